//! Plain functions for the most common calls. The builders behind them have every other setting.

use ndarray::{Array2, ArrayView2};

use super::classify::classifier::Classifier;
use super::smooth::run::Real;
use super::smooth::smoother::Smoother;
use crate::engine::propagation::Propagation;
use crate::{Graph, Result};

/// Smooths every column of `signals` to an error of 1% of its variation, and fills each NaN. A smaller q
/// smooths more. See [`Smoother`] for the settings and the report.
///
/// ```
/// use rsforest::{Graph, ndarray::array};
///
/// let edge = Graph::from_edges(2, [(0, 1)])?;
/// let x = rsforest::smooth(&edge, array![[3.0_f64], [0.0]].view(), 1.0)?;
/// assert!((x - array![[2.0], [1.0]]).abs().sum() < 0.01);
/// # Ok::<(), rsforest::Error>(())
/// ```
pub fn smooth<T: Real>(graph: &Graph, signals: ArrayView2<'_, T>, q: f64) -> Result<Array2<T>> {
    Ok(Smoother::new(q).run(graph, signals)?.values)
}

/// The class of every node, from some `(node, class)` pairs. A node with no path to a label has none. See
/// [`Classifier`] for the settings and the scores.
///
/// ```
/// let path = rsforest::generate::grid(1, 4)?;
/// assert_eq!(rsforest::classify(&path, &[(0, 0), (3, 1)])?, [0, 0, 1, 1].map(Some));
/// # Ok::<(), rsforest::Error>(())
/// ```
pub fn classify(graph: &Graph, labels: &[(u32, u32)]) -> Result<Vec<Option<u32>>> {
    Ok(Classifier::new().run(graph, labels)?.classes)
}

/// The PageRank of every node, to a relative error of 1e-6. A walk goes on with probability `alpha`, and
/// restarts from a node with no way out. See [`Propagation`] for seeds of your own.
///
/// ```
/// let arc = rsforest::Graph::from_arcs(2, [(0, 1, 1.0)])?;
/// assert!((rsforest::pagerank(&arc, 0.5)?[1] - 0.6).abs() < 1e-6);
/// # Ok::<(), rsforest::Error>(())
/// ```
pub fn pagerank(graph: &Graph, alpha: f64) -> Result<Vec<f64>> {
    let seeds = Array2::from_elem((graph.node_count(), 1), 1.0 / graph.node_count() as f64);
    let walk = Smoother::propagating(Propagation::new(alpha).restart_when_dangling(true));
    Ok(walk.tolerance(1e-6).run(graph, seeds.view())?.values.into_iter().collect())
}
