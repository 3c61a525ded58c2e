//! The values that disagree most with their leave-one-out predictions.

use ndarray::ArrayView1;

use super::report::{MOST_OUTLIERS, Outlier};
use crate::graph::Graph;
use crate::kernel::Float;

/// The standard deviation of a normal variable, over the median of its size.
const NORMAL_SPREAD: f64 = 1.4826;

/// The outliers of one column. `weights` bring the differences at all nodes to one variance.
///
/// The scale is the column's own, from a median that the outliers do not inflate.
pub fn of_column<T: Float>(
    graph: &Graph,
    column: usize,
    y: ArrayView1<'_, T>,
    predictions: ArrayView1<'_, T>,
    weights: &[f64],
) -> Vec<Outlier> {
    let difference =
        |((y, predicted), weight): ((&T, &T), &f64)| (y.widen() - predicted.widen()) * weight;
    let scores = Vec::from_iter(y.iter().zip(predictions).zip(weights).map(difference));
    let mut sizes =
        Vec::from_iter(scores.iter().map(|score| score.abs()).filter(|size| size.is_finite()));
    let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
    if sizes.is_empty() || mean == 0.0 {
        return Vec::new();
    }
    let middle = sizes.len() / 2;
    let median = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
    // Where most of a column is quiet, the median is only rounding.
    let scale = (NORMAL_SPREAD * median).max(mean / 2.0);

    let mut found: Vec<usize> = Vec::new();
    for (node, &score) in scores.iter().enumerate() {
        let least = found.get(MOST_OUTLIERS - 1).map_or(0.0, |&last| scores[last].abs());
        if score.abs() > least && !is_echo(graph, &scores, node) {
            found.insert(found.partition_point(|&other| scores[other].abs() >= score.abs()), node);
            found.truncate(MOST_OUTLIERS);
        }
    }
    let outlier = |node: usize| Outlier {
        node,
        id: graph.node_id(node).into_owned(),
        column,
        value: y[node].widen(),
        prediction: predictions[node].widen(),
        score: scores[node] / scale,
    };
    found.into_iter().map(outlier).collect()
}

/// A faulty value pulls the predictions around it, which gives those nodes scores of the opposite
/// sign that fade with the distance. So an echo is known by where its scores grow to.
fn is_echo(graph: &Graph, scores: &[f64], mut node: usize) -> bool {
    loop {
        let ratio = |to: u32| scores[to as usize] / scores[node];
        let larger = || graph.neighbours(node).iter().copied().filter(|&to| ratio(to).abs() > 1.0);
        if larger().any(|to| ratio(to) < 0.0) {
            return true;
        }
        let Some(next) = larger().max_by(|&a, &b| ratio(a).total_cmp(&ratio(b))) else {
            return false;
        };
        node = next as usize;
    }
}
