//! What the uncertainty of the levels adds to the variances of a smoothed series, and so to the weight of each
//! reading in its own result.
//!
//! Let E copy the levels to all times, and A = (I − K)E. The levels have the precision H = EᵀQA, and add the
//! diagonal of AH⁺Aᵀ. Without gaps that is (1/q − Ḡ_ii)/T at each of the T times, where Ḡ = (Q + L)⁻¹ on the graph
//! alone. A long series with gaps takes the same for T the number of a node's readings.

use std::sync::Arc;

use ndarray::{Array2, Axis, aview1};

use super::cells::Series;
use crate::Result;
use crate::engine::diagonal::Diagonal;
use crate::engine::model::design::inverse_root;
use crate::engine::model::readings::Reading;
use crate::engine::prepared::PreparedProblem;
use crate::forest::OwnedQ;
use crate::solve::PreparedGraph;

/// A is made whole if it has at most so many entries.
const MOST_ENTRIES: usize = 1 << 20;

impl Series<'_> {
    /// What a node's level adds at its readings, and in its gaps. Without a q, the readings are clamped.
    pub(super) fn level_variances(&self, weight: f64, q: Option<f64>) -> Result<Vec<[f64; 2]>> {
        let mut added = vec![0.0; self.nodes()];
        if let Some(q) = q {
            let typical = |&[sum, squares]: &[f64; 2]| (q * squares / sum).max(0.0);
            let typical = Arc::new(Vec::from_iter(self.weights.iter().map(typical)));
            let rates = OwnedQ::PerNode(typical.clone());
            let diagonal = Diagonal::with_gaps_at_zero_q(self.data.graph, &rates, self.run)?;
            for node in (0..self.nodes()).filter(|&node| typical[node] > 0.0) {
                let foreign = (1.0 - typical[node] * diagonal.variances[node]).max(0.0);
                added[node] = foreign / (q * self.weights[node][0]);
            }
        }
        let both = |node: usize| [added[node], added[node] + self.drift(weight, node)];
        Ok((0..self.nodes()).map(both).collect())
    }

    /// The exact addition at every cell, for a whole series that has a q and gaps, and is small.
    pub(super) fn exact_level_variances(
        &self,
        weight: f64,
        q: Option<f64>,
        readings: &[Reading],
    ) -> Result<Option<Vec<f64>>> {
        let (nodes, cells) = (self.nodes(), readings.len());
        let is_small = cells >= nodes * self.times() && cells * nodes <= MOST_ENTRIES;
        let Some(q) = q.filter(|_| is_small && self.is_uneven()) else { return Ok(None) };
        let rates = Arc::new(Vec::from_iter(readings.iter().map(|reading| q * reading.weight)));
        let graph =
            Arc::new(PreparedGraph::new(self.product(weight, &Vec::from_iter(0..self.times()))?));
        let run = self.run.quiet(1e-9);
        let workload = run.workload(nodes, u64::MAX);
        let problem =
            PreparedProblem::new(graph, Some(OwnedQ::PerNode(rates.clone())), workload, None);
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
