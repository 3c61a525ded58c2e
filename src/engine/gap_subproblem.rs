//! The problem that is left when only some nodes have a value.
//!
//! A missing value is q_i = 0. A node with no path to a value has no answer, and is left out.
//!
//! A clamped node, q_i = ∞, is left out too. Its edges then act on their other ends just as a q
//! does: node i gets q_i = Σ w_ij and y_i = Σ w_ij y_j / q_i, over its clamped neighbours j. The
//! solution is the same, and a forest's estimate varies less, since it averages over those j.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::assemble::matrix;
use crate::Result;
use crate::forest::Q;
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::Float;
use crate::solve::PreparedGraph;

/// The nodes that have to be solved for.
pub struct Restriction {
    /// The subgraph on these nodes.
    pub graph: Graph,
    /// The indices of these nodes in the whole graph, ascending.
    pub nodes: Vec<u32>,
    /// The q of these nodes.
    pub q: Arc<Vec<f64>>,
}

impl Restriction {
    /// `q` is that of the known nodes, or `None` to clamp them.
    pub fn new(
        graph: &Graph,
        components: &Components,
        is_known: &[bool],
        q: Option<Q<'_>>,
    ) -> Result<Self> {
        let has_path = components.reached_from(graph, is_known.to_vec())?;
        let is_open =
            |&node: &u32| has_path[node as usize] && (q.is_some() || !is_known[node as usize]);
        let nodes: Vec<_> = (0..graph.node_count() as u32).filter(is_open).collect();
        let q_of = |node: usize| match q {
            Some(q) => q.at(node) * f64::from(is_known[node]),
            None => known_edges(graph, is_known, node).fold(0.0, |sum, (_, weight)| sum + weight),
        };
        let q = Arc::new(nodes.iter().map(|&node| q_of(node as usize)).collect());
        let is_whole = nodes.len() == graph.node_count();
        Ok(Self { graph: if is_whole { graph.clone() } else { graph.subgraph(&nodes) }, nodes, q })
    }

    /// The graph on these nodes, with what is known of `whole` if they are all of it.
    pub fn prepared(&self, whole: &Arc<PreparedGraph>) -> Arc<PreparedGraph> {
        match self.nodes.len() == whole.graph().node_count() {
            true => whole.clone(),
            false => Arc::new(PreparedGraph::new(self.graph.clone())),
        }
    }

    /// Under clamping, the known nodes that make up y at one of the nodes here, with their shares.
    pub fn sources<'a>(
        &'a self,
        whole: &'a Graph,
        is_known: &'a [bool],
        index: usize,
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        known_edges(whole, is_known, self.nodes[index] as usize)
            .map(move |(node, weight)| (node, weight / self.q[index]))
    }

    /// The y of these nodes, in some columns. Where q is zero any value will do; the mean of the others
    /// leaves the column's range and centre as they are.
    pub fn signals<T: Float, U: Float>(
        &self,
        whole: &Graph,
        is_known: &[bool],
        signals: ArrayView2<'_, T>,
        columns: &[usize],
    ) -> Array2<U> {
        let clamped_mean = |index: usize, column: usize| {
            // Differences from the first keep a constant exact; halves cannot overflow.
            let half = |node: usize| signals[[node, column]].widen() / 2.0;
            let sources = || self.sources(whole, is_known, index);
            let first = sources().next().map_or(0.0, |(node, _)| half(node));
            2.0 * (first + sources().map(|(node, share)| share * (half(node) - first)).sum::<f64>())
        };
        let mut y = matrix(self.nodes.len(), columns.len(), &|index, row: &mut [U]| {
            let node = self.nodes[index] as usize;
            for (value, &column) in row.iter_mut().zip(columns).filter(|_| self.q[index] > 0.0) {
                *value = U::narrow(match is_known[node] {
                    true => signals[[node, column]].widen(),
                    false => clamped_mean(index, column),
                });
            }
        });
        let (mut means, mut count) = (vec![0.0; columns.len()], 0.0);
        for (row, _) in y.rows().into_iter().zip(self.q.iter()).filter(|&(_, &q)| q > 0.0) {
            count += 1.0;
            let share = 1.0 / count;
            means
                .iter_mut()
                .zip(row)
                .for_each(|(mean, y)| *mean += share * y.widen() - share * *mean);
        }
        for (mut row, _) in y.rows_mut().into_iter().zip(self.q.iter()).filter(|&(_, &q)| q == 0.0)
        {
            row.iter_mut().zip(&means).for_each(|(y, &mean)| *y = U::narrow(mean));
        }
        y
    }
}

fn known_edges<'a>(
    graph: &'a Graph,
    is_known: &'a [bool],
    node: usize,
) -> impl Iterator<Item = (usize, f64)> + 'a {
    graph.edges_of(node).map(|(to, weight)| (to as usize, weight)).filter(|&(to, _)| is_known[to])
}
