//! Estimates sums over the diagonal of G = (Q + L)⁻¹ from a few right-hand sides with random signs (Hutchinson 1989).
//!
//! Unlike a forest, a probe costs no more where Q is tiny or mostly zero. Every step of a fit gets the same signs.
//! The level of a group of nodes would be all noise to a probe, so it is left out of it.

use ndarray::ArrayView2;

use super::vectors::{group_means, group_sums, laplacian};
use crate::graph::Graph;
use crate::graph::random::mix;
use crate::kernel::parallel::tabulate;

/// The right-hand side of one of a seed's probes. `groups` has the group of each node.
pub fn source(q: &[f64], groups: &[u32], seed: u64, probe: u64) -> Vec<f64> {
    let key = mix(mix(seed) ^ probe);
    let sign = |node: usize| (mix(key.wrapping_add(node as u64)) & 2) as f64 - 1.0;
    let values = tabulate(q.len(), |node| sign(node) / q[node].sqrt());
    let means = group_means(groups, |node| [values[node], q[node]]);
    tabulate(q.len(), |node| match q[node] {
        0.0 => 0.0,
        q => q * (values[node] - means[groups[node] as usize]),
    })
}

/// Estimates of Q_i G_ii, which count one for the level of each group. Only their sums are close.
pub fn leverages(
    graph: &Graph,
    q: &[f64],
    groups: &[u32],
    [sources, solved]: [ArrayView2<'_, f64>; 2],
) -> Vec<f64> {
    let masses = group_sums(groups, |node| q[node]);
    let mut leverages =
        tabulate(q.len(), |node| q[node] / masses[groups[node] as usize].max(f64::MIN_POSITIVE));
    for (b, x) in sources.rows().into_iter().zip(solved.rows()) {
        let flows = laplacian(graph, x.as_slice().expect("row-major"));
        for (node, leverage) in leverages.iter_mut().enumerate() {
            // This form of bᵀGb has only the square of the solver's error.
            let product = x[node] * (2.0 * b[node] - q[node] * x[node] - flows[node]);
            *leverage += product / sources.nrows() as f64;
        }
    }
    leverages
}
