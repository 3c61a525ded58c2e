//! Estimates sums over the diagonal of G = (Q + L)⁻¹ from a few right-hand sides with random signs (Hutchinson 1989).
//!
//! Unlike a forest, a probe costs no more where Q is tiny or mostly zero. Every step of a fit gets the same signs.

use ndarray::ArrayView2;

use super::vectors::{group_means, laplacian};
use crate::graph::Graph;
use crate::graph::random::mix;
use crate::kernel::parallel::tabulate;

/// The probes of one system.
pub(super) struct Probes<'a> {
    pub graph: &'a Graph,
    pub q: &'a [f64],
    /// The group of each node. A group's level would be all noise to a probe, so it is left out of it.
    pub groups: &'a [u32],
}

impl Probes<'_> {
    /// The right-hand side of one of a seed's probes.
    pub fn source(&self, seed: u64, probe: u64) -> Vec<f64> {
        let key = mix(mix(seed) ^ probe);
        let sign = |node: usize| (mix(key.wrapping_add(node as u64)) & 2) as f64 - 1.0;
        let values = tabulate(self.q.len(), |node| sign(node) / self.q[node].sqrt());
        let means = group_means(self.groups, |node| [values[node], self.q[node]]);
        tabulate(self.q.len(), |node| match self.q[node] {
            0.0 => 0.0,
            q => q * (values[node] - means[self.groups[node] as usize]),
        })
    }

    /// Estimates of Q_i G_ii, which count one for the level of each group. Only their sums are close.
    pub fn leverages(&self, sources: ArrayView2<'_, f64>, solved: ArrayView2<'_, f64>) -> Vec<f64> {
        let mut masses = vec![0.0; self.q.len()];
        self.groups.iter().zip(self.q).for_each(|(&group, q)| masses[group as usize] += q);
        let mut leverages = tabulate(self.q.len(), |node| {
            self.q[node] / masses[self.groups[node] as usize].max(f64::MIN_POSITIVE)
        });
        for (b, x) in sources.rows().into_iter().zip(solved.rows()) {
            let flows = laplacian(self.graph, x.as_slice().expect("row-major"));
            for (node, leverage) in leverages.iter_mut().enumerate() {
                // This form of bᵀGb has only the square of the solver's error.
                let product = x[node] * (2.0 * b[node] - self.q[node] * x[node] - flows[node]);
                *leverage += product / sources.nrows() as f64;
            }
        }
        leverages
    }
}
