//! What the uncertainty of the levels adds to the variances of a smoothed series, and so to the weight of each
//! reading in its own result.
//!
//! Let E copy the levels to all times, and A = (I − K)E. The levels have the precision H = EᵀQA, and add the
//! diagonal of AH⁺Aᵀ. Without gaps that is (1/q − Ḡ_ii)/T at each of the T times, where Ḡ = (Q + L)⁻¹ on the graph
//! alone. A long series with gaps takes the same for T the number of a node's readings.

use std::sync::Arc;

use ndarray::{Array2, Axis, aview1};

use super::cells::{Cells, Series, per_cell};
use crate::Result;
use crate::engine::inverse::Inverse;
use crate::engine::model::design::inverse_root;
use crate::engine::prepared::PreparedProblem;
use crate::solve::PreparedGraph;

/// A is made whole if it has at most so many entries.
const MOST_ENTRIES: usize = 1 << 20;

impl Series<'_> {
    /// The diagonal of Ḡ, for one q at each node.
    pub fn diagonal_of_nodes(&self, q: &[f64]) -> Result<Vec<f64>> {
        let graph = Arc::new(PreparedGraph::new(self.data.graph.clone()));
        Ok(Inverse::new(&graph, &per_cell(q.to_vec()))?.variance(1.0, self.run)?.values)
    }

    /// What a node's level adds at its readings, and in its gaps. Without a q, the readings are clamped.
    pub(super) fn level_variances(&self) -> Result<Vec<[f64; 2]>> {
        let mut added = vec![0.0; self.nodes()];
        if let Some(q) = self.q {
            let typical = |&[sum, squares]: &[f64; 2]| (q * squares / sum).max(0.0);
            let typical = Vec::from_iter(self.weights.iter().map(typical));
            let diagonal = self.diagonal_of_nodes(&typical)?;
            for node in (0..self.nodes()).filter(|&node| typical[node] > 0.0) {
                let foreign = (1.0 - typical[node] * diagonal[node]).max(0.0);
                added[node] = foreign / (q * self.weights[node][0]);
            }
        }
        Ok((0..self.nodes()).map(|node| [added[node], added[node] + self.drift(node)]).collect())
    }

    /// The exact addition at every cell, for a whole series that has a q and gaps, and is small.
    pub(super) fn exact_level_variances(&self, all: &Cells) -> Result<Option<Vec<f64>>> {
        let (nodes, cells) = (self.nodes(), all.readings.len());
        let is_small = all.times.len() == self.times() && cells * nodes <= MOST_ENTRIES;
        let Some(q) = self.q.filter(|_| is_small && self.is_uneven()) else { return Ok(None) };
        let rates = Vec::from_iter(all.readings.iter().map(|reading| q * reading.weight));
        let graph = Arc::new(PreparedGraph::new(self.product(self.weight, &all.times)?));
        let run = self.run.quiet(1e-9);
        let workload = run.workload(nodes, u64::MAX);
        let problem = PreparedProblem::new(graph, Some(per_cell(rates.clone())), workload, None);
        let copies =
            Array2::from_shape_fn((cells, nodes), |(cell, node)| f64::from(cell % nodes == node));
        let mut left = &copies - &problem.smooth(copies.view(), &run)?.values;
        // A node without readings has no level of its own to be unsure of.
        for (cell, mut row) in left.rows_mut().into_iter().enumerate() {
            if self.weights[cell % nodes][0] == 0.0 {
                row.fill(0.0);
            }
        }
        let mut precision = (&copies.t() * &aview1(&rates)).dot(&left);
        precision = (&precision + &precision.t()) / 2.0;
        // The level of a whole component is free in H, but A takes none of it.
        let ridge = 1e-7 * precision.diag().fold(f64::MIN_POSITIVE, |most, &entry| most.max(entry));
        precision.diag_mut().mapv_inplace(|entry| entry + ridge);
        Ok(inverse_root(&precision).map(|root| left.dot(&root).pow2().sum_axis(Axis(1)).to_vec()))
    }
}
