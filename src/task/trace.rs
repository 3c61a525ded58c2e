//! The trace and the diagonal of K, to a number of forests or to a standard error.

use std::time::Instant;

use super::smooth::smoother::Smoother;
use crate::estimate::RootCount;
use crate::graph::Graph;
use crate::{Error, Result};

const DEFAULT_TOLERANCE: f64 = 1e-2;
/// Enough for a standard error that can be trusted.
const FIRST_FORESTS: usize = 32;
/// A tolerance that would take more nodes times forests, some hours' worth, is refused.
const MOST_WORK: f64 = 1e12;

/// An estimate of tr K, the effective number of parameters of the smoothing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The estimate.
    pub trace: f64,
    /// Its standard error. A single forest gives none.
    pub standard_error: Option<f64>,
    /// The estimate of each K_ii, from [`Smoother::diagonal`].
    pub diagonal: Option<Vec<f64>>,
    /// The forests that were drawn.
    pub forests: usize,
    /// The time taken.
    pub seconds: f64,
}

impl Smoother {
    /// Estimates tr K: from [`Smoother::forests`] forests, or else from as many as bring two
    /// standard errors within the [`Smoother::tolerance`], 1e-2 by default, of the estimate.
    ///
    /// ```
    /// // On one edge, K has the eigenvalues 1 and q/(q + 2).
    /// let edge = rsforest::Graph::from_edges(2, [(0, 1)])?;
    /// let estimate = rsforest::Smoother::new(2.0).forests(4000).trace(&edge)?;
    /// assert!((estimate.trace - 1.5).abs() < 4.0 * estimate.standard_error.unwrap());
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn trace(&self, graph: &Graph) -> Result<Trace> {
        self.settings.install(|| self.count_roots(graph, false))
    }

    /// [`Smoother::trace`], with an estimate of every K_ii from the same forests.
    pub fn diagonal(&self, graph: &Graph) -> Result<Trace> {
        self.settings.install(|| self.count_roots(graph, true))
    }

    fn count_roots(&self, graph: &Graph, keeps_diagonal: bool) -> Result<Trace> {
        let start = Instant::now();
        let batch = self.batch_for_sampling(graph, 0)?;
        let mut count = RootCount::new(
            self.problem(graph)?,
            self.settings.seed,
            batch,
            self.settings.monitor(),
        );
        count.shares = keeps_diagonal.then(|| vec![0.0; graph.node_count()]);
        count.draw_until(self.settings.forests.unwrap_or(FIRST_FORESTS))?;

        let tolerance = self.settings.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        while self.settings.forests.is_none() {
            // Equal counts so far may hide a rare event, so one such is assumed.
            let variance =
                count.variance().max(f64::from(graph.edge_count() > 0) / count.forests as f64);
            let needed = 4.0 * variance / (tolerance * count.mean).powi(2);
            if needed <= count.forests as f64 || variance == 0.0 {
                break;
            } else if count.scatter > 0.0 && needed * (graph.node_count() + 100) as f64 > MOST_WORK
            {
                return Err(Error::invalid(format!(
                    "the tolerance {tolerance:e} would take about {needed:.0e} forests; ask for a larger one, or for a number of forests"
                )));
            }
            count.draw_until(((1.1 * needed).ceil() as usize).min(8 * count.forests))?;
        }
        let forests = count.forests as f64;
        Ok(Trace {
            trace: count.mean,
            standard_error: (count.forests > 1).then(|| (count.variance() / forests).sqrt()),
            diagonal: count
                .shares
                .map(|shares| shares.into_iter().map(|sum| sum / forests).collect()),
            forests: count.forests,
            seconds: start.elapsed().as_secs_f64(),
        })
    }
}
