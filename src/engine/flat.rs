//! The result for a q so small that Q + L is singular to rounding.
//!
//! Let c be the q-weighted mean of y on a component of n nodes. Then x̂ − c has that mean zero, and
//! (Q + L)(x̂ − c) = Q(y − c). No two nodes are more than a resistance of n/w apart, where w is the least
//! weight, so no entry of x̂ − c exceeds Σ q_i |y_i − c| · n/w.

use super::job::Accurate;
use crate::forest::Problem;
use crate::graph::components::Components;
use crate::kernel::{Columns, Float};
use crate::solve::{ColumnBound, Limit};

/// Gives each column that the solver has left beyond the tolerance its means, if those are within it.
pub fn flatten_failures<T: Float>(
    Problem { graph, q, .. }: Problem<'_>,
    y: Columns<'_>,
    tolerance: f64,
    solved: &mut Accurate<T>,
) {
    if graph.is_directed() {
        return;
    }
    let Components { of_node, sizes } = Components::of(graph);
    let nodes = || of_node.iter().map(|&component| component as usize).enumerate();
    let least_weight = graph.weights().iter().copied().reduce(f64::min).unwrap_or(1.0);
    for (column, bound) in solved.bounds.iter_mut().enumerate() {
        let value = |node: usize| match y {
            Columns::Single(y) => f64::from(y[[node, column]]),
            Columns::Double(y) => y[[node, column]],
        };
        let [mut masses, mut means] = [(); 2].map(|()| vec![0.0; sizes.len()]);
        for (node, component) in nodes().filter(|&(node, _)| q.at(node) > 0.0) {
            masses[component] += q.at(node);
            means[component] += q.at(node) / masses[component] * (value(node) - means[component]);
        }
        let count = of_node.len() as f64;
        // Each step of a running mean may round by ε of the distances.
        let per_distance = |node| q.at(node) * count / least_weight + 2.0 * f64::EPSILON;
        let entry: f64 =
            nodes().map(|(node, at)| per_distance(node) * (value(node) - means[at]).abs()).sum();
        let norm = nodes().fold(0.0, |norm: f64, (_, component)| norm.hypot(means[component]));
        let absolute = entry * count.sqrt() + T::ROUNDING.max(count * f64::EPSILON) * norm;
        let of_norm = absolute / (norm - absolute).max(0.0);
        if bound.of_norm > tolerance && of_norm <= tolerance {
            let (of_objective, limit) = (f64::INFINITY, Limit::Rounding);
            *bound = ColumnBound { absolute, of_norm, of_objective, entry, limit };
            nodes().for_each(|(node, at)| solved.values[[node, column]] = T::narrow(means[at]));
            solved.residual.iter_mut().for_each(|u| u.column_mut(column).fill(T::ZERO));
        }
    }
}
