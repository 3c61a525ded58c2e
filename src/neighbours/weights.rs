//! The weights of the edges that the points have chosen.

use super::Knn;
use crate::Result;
use crate::engine::options::Parameter;
use crate::graph::Graph;

/// Keeps the edges of an outlier from vanishing.
const LEAST_WEIGHT: f64 = 1e-12;

impl Knn {
    /// `chosen` gives the lengths and the ends of a row's edges, the shortest first.
    pub(super) fn weighted_graph<I: Iterator<Item = (f64, u32)>>(
        &self,
        rows: usize,
        chosen: impl Fn(usize) -> I,
    ) -> Result<Graph> {
        let mean_longest = || {
            let longest = (0..rows).filter_map(|row| chosen(row).last());
            let (sum, count) =
                longest.fold((0.0, 0.0), |(sum, count), kth| (sum + kth.0, count + 1.0));
            sum / count
        };
        // Copies of a point would give it a bandwidth of zero.
        let local_bandwidth = |row: usize| {
            let from_third = chosen(row).skip(chosen(row).count().div_ceil(3).saturating_sub(1));
            from_third.map(|edge| edge.0).find(|&length| length > 0.0).unwrap_or(0.0)
        };
        let bandwidths = match self.bandwidth {
            None if self.is_gaussian => vec![mean_longest()],
            None => vec![f64::INFINITY],
            Some(Parameter::Given(sigma)) => vec![sigma],
            Some(Parameter::Auto) => (0..rows).map(local_bandwidth).collect(),
        };
        let kernel = |length: f64, row: usize| match length > 0.0 {
            true => (-0.5 * (length / bandwidths[row.min(bandwidths.len() - 1)]).powi(2)).exp(),
            false => 1.0,
        };
        let edge = |row: usize, (length, to): (f64, u32)| {
            let weight = kernel(length, row).midpoint(kernel(length, to as usize));
            (row as u32, to, weight.max(LEAST_WEIGHT))
        };
        let edges = (0..rows).flat_map(|row| chosen(row).map(move |choice| edge(row, choice)));
        Graph::from_weighted_edges(rows, edges)
    }
}
