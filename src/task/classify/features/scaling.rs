//! Brings features of any units and offsets to a common scale.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis};

use crate::engine::column_sums::fold_columns;
use crate::engine::pipeline::for_each_panel;
use crate::engine::source::ColumnSource;
use crate::kernel::{Buffer, Float, parallel};
use crate::{Error, Result};

const PANEL_VALUES: usize = 1 << 23;
const ROWS_PER_TASK: usize = 1024;

/// Features whose columns are standardised, and whose rows then have a length of about 1.
///
/// A column of mostly zeros, such as a word's counts, keeps its zeros, and its other values get a
/// root mean square of 1. A missing value becomes zero.
pub struct ScaledFeatures<'a, T> {
    source: &'a dyn ColumnSource<T>,
    /// The centre of each column, and its factor.
    columns: Vec<[f64; 2]>,
    row_factors: Vec<f64>,
}

impl<'a, T: Float> ScaledFeatures<'a, T> {
    /// Reads the features once.
    pub fn of(source: &'a dyn ColumnSource<T>) -> Result<Self> {
        let (nodes, width) = source.shape();
        let (mut columns, mut squares, ones) = (Vec::new(), vec![0.0; nodes], vec![1.0; nodes]);
        for_each_panel(source, panel_width(nodes), &mut |range, mut panel| {
            columns.extend(centres_and_factors(panel.view(), range.start)?);
            scale(panel.view_mut(), &columns[range], &ones);
            add_squares(&mut squares, panel.view());
            Ok(())
        })?;
        if squares.iter().all(|&square| square == 0.0) {
            return Err(Error::invalid(
                "no feature differs between the nodes; check their columns, or classify without them",
            ));
        }
        Ok(Self { source, columns, row_factors: row_factors(squares, width) })
    }

    /// The scaled features times a matrix.
    pub fn times(&self, right: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let mut product = Buffer::zeroed_array(self.row_factors.len(), right.ncols());
        for_each_panel(self, panel_width(product.nrows()), &mut |range, panel| {
            let right = right.slice_axis(Axis(0), range.into());
            let blocks = product
                .axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK)
                .zip(panel.axis_chunks_iter(Axis(0), ROWS_PER_TASK));
            parallel::map(blocks, |_, (mut sums, left)| sums += &left.mapv(T::widen).dot(&right));
            Ok(())
        })?;
        Ok(product)
    }
}

impl<T: Float> ColumnSource<T> for ScaledFeatures<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.source.shape()
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, T>) -> Result<()> {
        self.source.read(columns.clone(), panel.view_mut())?;
        scale(panel, &self.columns[columns], &self.row_factors);
        Ok(())
    }

    fn may_have_gaps(&self) -> bool {
        false
    }
}

/// Adds the squared length of each row.
pub fn add_squares<T: Float>(squares: &mut [f64], panel: ArrayView2<'_, T>) {
    parallel::map(
        squares.chunks_mut(ROWS_PER_TASK).zip(panel.axis_chunks_iter(Axis(0), ROWS_PER_TASK)),
        |_, (squares, block)| {
            for (square, row) in squares.iter_mut().zip(block.rows()) {
                *square = row.fold(*square, |sum, value| sum + value.widen().powi(2));
            }
        },
    );
}

/// One over the length of each row, from its square. A typical entry is added to that, so that
/// with only a few columns the lengths still tell.
pub fn row_factors(mut squares: Vec<f64>, columns: usize) -> Vec<f64> {
    let typical = squares.iter().sum::<f64>() / (squares.len() * columns) as f64;
    squares.iter_mut().for_each(|square| *square = (*square + typical).sqrt().recip());
    squares
}

fn panel_width(nodes: usize) -> usize {
    (PANEL_VALUES / nodes.max(1)).max(16)
}

fn centres_and_factors<T: Float>(panel: ArrayView2<'_, T>, first: usize) -> Result<Vec<[f64; 2]>> {
    fn sum<T: Float>(
        panel: ArrayView2<'_, T>,
        term: impl Fn(usize, f64) -> f64 + Sync,
    ) -> Vec<f64> {
        fold_columns(
            panel,
            |sum, column, value| if value.is_nan() { sum } else { sum + term(column, value) },
            |a, b| a + b,
        )
    }
    let (known, filled) = (sum(panel, |_, _| 1.0), sum(panel, |_, value| f64::from(value != 0.0)));
    let is_sparse = |column: usize| 2.0 * filled[column] <= known[column];
    let totals = sum(panel, |_, value| value);
    let centres = Vec::from_iter(
        (0..totals.len())
            .map(|column| if is_sparse(column) { 0.0 } else { totals[column] / known[column] }),
    );
    let squares = sum(panel, |column, value| (value - centres[column]).powi(2));
    let of_column = |column: usize| match (squares[column]
        / if is_sparse(column) { filled[column] } else { known[column] })
    .sqrt()
    {
        _ if !squares[column].is_finite() => Err(Error::invalid(format!(
            "feature {} (counted from 0) is infinite or too large; mend or rescale it",
            first + column
        ))),
        // The mean of a constant is rounded.
        spread if spread > 1e-12 * centres[column].abs() => Ok([centres[column], 1.0 / spread]),
        _ => Ok([0.0, 0.0]),
    };
    (0..squares.len()).map(of_column).collect()
}

fn scale<T: Float>(mut panel: ArrayViewMut2<'_, T>, columns: &[[f64; 2]], row_factors: &[f64]) {
    let values = panel.as_slice_mut().expect("a panel is row-major");
    parallel::map(
        values.chunks_mut(ROWS_PER_TASK * columns.len()).zip(row_factors.chunks(ROWS_PER_TASK)),
        |_, (block, factors)| {
            for (row, row_factor) in block.chunks_exact_mut(columns.len()).zip(factors) {
                for (value, [centre, factor]) in row.iter_mut().zip(columns) {
                    let scaled = (value.widen() - centre) * factor * row_factor;
                    *value = T::narrow(if scaled.is_nan() { 0.0 } else { scaled });
                }
            }
        },
    );
}
