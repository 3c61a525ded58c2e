//! Work on one value for each node, with the same bits at any thread count.

use ndarray::{Array2, ArrayView2};

use crate::graph::Graph;
use crate::graph::laplacian::Product;
use crate::kernel::{Isa, parallel};

const ROWS_PER_TASK: usize = 8192;

/// The largest of the absolute values. It is NaN if any is.
pub fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values
        .map(f64::abs)
        .fold(0.0, |most, size| if size > most || size.is_nan() { size } else { most })
}

/// The product of L with each row of a row-major matrix.
pub fn laplacian_of_rows(graph: &Graph, x: ArrayView2<'_, f64>) -> Array2<f64> {
    let rows =
        x.rows().into_iter().flat_map(|row| laplacian(graph, row.to_slice().expect("row-major")));
    Array2::from_shape_vec(x.dim(), rows.collect()).expect("the shape matches")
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
