//! Whole results, from their rows or their panels.

use ndarray::{Array2, ArrayView2, Axis};

use crate::kernel::{Buffer, Float, parallel};

const ROWS_PER_TASK: usize = 4096;

/// A matrix whose rows are written by `fill(row, values)`, in parallel.
pub fn matrix<T: Float>(
    rows: usize,
    columns: usize,
    fill: &(dyn Fn(usize, &mut [T]) + Sync),
) -> Array2<T> {
    let mut matrix = Buffer::zeroed_array(rows, columns);
    update_rows(&mut matrix, fill);
    matrix
}

/// Calls `update(row, values)` for each row of a row-major matrix, in parallel.
pub fn update_rows<T: Float>(matrix: &mut Array2<T>, update: &(dyn Fn(usize, &mut [T]) + Sync)) {
    let columns = matrix.ncols().max(1);
    let values = matrix.as_slice_mut().expect("the layout is standard");
    parallel::map(values.chunks_mut(ROWS_PER_TASK * columns), |task, block| {
        let rows = block.chunks_exact_mut(columns).zip(task * ROWS_PER_TASK..);
        rows.for_each(|(values, row)| update(row, values));
    });
}

/// Puts a panel, if there is one, at column `first` of a matrix of so many columns.
pub fn place_panel<T: Float>(
    whole: &mut Option<Array2<T>>,
    columns: usize,
    first: usize,
    panel: Option<Array2<T>>,
) {
    match panel {
        Some(panel) if panel.ncols() < columns => {
            let whole = whole.get_or_insert_with(|| Buffer::zeroed_array(panel.nrows(), columns));
            whole.slice_axis_mut(Axis(1), (first..first + panel.ncols()).into()).assign(&panel);
        }
        panel => *whole = panel,
    }
}

/// A copy of some columns.
pub fn select_columns<T: Float>(whole: ArrayView2<'_, T>, columns: &[usize]) -> Array2<T> {
    matrix(whole.nrows(), columns.len(), &|row, values| {
        values.iter_mut().zip(columns).for_each(|(value, &column)| *value = whole[[row, column]]);
    })
}

/// A row of a matrix that is row-major.
pub fn row<T>(matrix: &Array2<T>, row: usize) -> &[T] {
    &matrix.as_slice().expect("the layout is standard")[row * matrix.ncols()..][..matrix.ncols()]
}
