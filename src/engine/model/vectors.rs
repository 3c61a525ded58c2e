//! Work on one value for each node, with the same bits at any thread count.

use ndarray::Array2;

use crate::engine::assemble::matrix;
use crate::graph::Graph;
use crate::graph::laplacian::Product;
use crate::kernel::{Float, Isa, parallel};

const ROWS_PER_TASK: usize = 8192;

/// The largest of the absolute values. It is NaN if any is.
pub fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values
        .map(f64::abs)
        .fold(0.0, |most, size| if size > most || size.is_nan() { size } else { most })
}

/// The weighted mean of each group of nodes, or NaN if it has no weight. `term` gives a node's value and weight.
pub fn group_means(groups: &[u32], term: impl Fn(usize) -> [f64; 2]) -> Vec<f64> {
    let mut means = vec![[0.0; 2]; groups.iter().max().map_or(0, |&last| last as usize + 1)];
    for (node, &group) in groups.iter().enumerate() {
        let [value, weight] = term(node);
        let [mean, mass] = &mut means[group as usize];
        // A running mean keeps a constant exact.
        if weight > 0.0 {
            *mass += weight;
            *mean += (value - *mean) * (weight / *mass);
        }
    }
    means.iter().map(|&[mean, mass]| if mass > 0.0 { mean } else { f64::NAN }).collect()
}

/// The sum of `term(node)` over each group of nodes.
pub fn group_sums(groups: &[u32], term: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut sums = vec![0.0; groups.iter().max().map_or(0, |&last| last as usize + 1)];
    groups.iter().enumerate().for_each(|(node, &group)| sums[group as usize] += term(node));
    sums
}

/// The number of groups that have a marked node.
pub fn marked_groups(groups: &[u32], is_marked: impl Fn(usize) -> bool) -> usize {
    group_sums(groups, |node| is_marked(node).into()).iter().filter(|&&marks| marks > 0.0).count()
}

/// The matrix of `value(node, column)`, made in parallel.
pub fn matrix_of<T: Float>(
    shape: [usize; 2],
    value: impl Fn(usize, usize) -> f64 + Sync,
) -> Array2<T> {
    matrix(shape[0], shape[1], &|node, row: &mut [T]| {
        row.iter_mut().zip(0..).for_each(|(cell, column)| *cell = T::narrow(value(node, column)));
    })
}

/// Lx
pub fn laplacian(graph: &Graph, x: &[f64]) -> Vec<f64> {
    let product = Product::<f64, 1>::new(graph, Isa::best(), x.as_chunks().0, 0..x.len());
    let mut values = vec![0.0; x.len()];
    parallel::map(values.chunks_mut(ROWS_PER_TASK), |task, block| {
        product.rows(task * ROWS_PER_TASK, block.as_chunks_mut().0);
    });
    values
}
