//! Sums down the columns of a matrix, with the same bits at any thread count.

use ndarray::{ArrayView2, Axis};

use crate::kernel::{Float, parallel};

const ROWS_PER_TASK: usize = 2048;

/// Folds each column from zero, by `add(so far, column, value)` in blocks that `merge` joins.
pub fn fold_columns<T: Float>(
    x: ArrayView2<'_, T>,
    add: impl Fn(f64, usize, f64) -> f64 + Sync,
    merge: fn(f64, f64) -> f64,
) -> Vec<f64> {
    let blocks = parallel::map(x.axis_chunks_iter(Axis(0), ROWS_PER_TASK), |_, block| {
        let mut sums = vec![0.0; x.ncols()];
        for row in block.rows() {
            sums.iter_mut()
                .zip(row)
                .enumerate()
                .for_each(|(column, (sum, value))| *sum = add(*sum, column, value.widen()));
        }
        sums
    });
    (0..x.ncols()).map(|column| blocks.iter().map(|sums| sums[column]).fold(0.0, merge)).collect()
}

pub fn column_sums<T: Float>(x: ArrayView2<'_, T>) -> Vec<f64> {
    fold_columns(x, |sum, _, value| sum + value, |a, b| a + b)
}

pub fn column_norms<T: Float>(x: ArrayView2<'_, T>) -> Vec<f64> {
    let units =
        fold_columns(x, |most, _, value| value.abs().max(most).max(f64::MIN_POSITIVE), f64::max);
    let squares =
        fold_columns(x, |sum, column, value| sum + (value / units[column]).powi(2), |a, b| a + b);
    squares.iter().zip(units).map(|(squares, unit)| squares.sqrt() * unit).collect()
}
