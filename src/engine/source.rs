//! Signals that the engine takes a few columns at a time.

use std::ops::Range;

use half::f16;
use ndarray::{ArrayView2, ArrayViewMut2, s};
use sprs::{CsMatViewI, SpIndex};

use super::gaps::is_complete;
use crate::Result;
use crate::kernel::{Float, parallel, widen};

/// Signals that can be read by columns, for [`Smoother::stream`](crate::Smoother::stream).
pub trait ColumnSource<T>: Sync {
    /// The rows and the columns.
    fn shape(&self) -> (usize, usize);

    /// Writes some columns to `panel`, which is row-major. NaN is a missing value.
    fn read(&self, columns: Range<usize>, panel: ArrayViewMut2<'_, T>) -> Result<()>;

    /// Whether [`ColumnSource::read_rows`] is quick for a few rows, so that no whole panel need be held.
    fn has_rows(&self) -> bool {
        false
    }

    /// Writes some columns of the rows from `first` on, row after row, until `block` is full. It is called only if
    /// the source [has rows](ColumnSource::has_rows).
    fn read_rows(&self, _columns: Range<usize>, _first: usize, _block: &mut [T]) -> Result<()> {
        Err(crate::Error::invalid("these signals cannot be read by rows"))
    }

    /// The row and the value of each stored entry of a column, if the signals are sparse.
    fn entries(&self, _column: usize) -> Option<Vec<(u32, f64)>> {
        None
    }

    /// All columns, if they can be had without a copy.
    fn whole(&self) -> Option<ArrayView2<'_, T>> {
        None
    }

    /// `false` if no value is missing. It is asked only where memory is short, so it may be slow.
    fn may_have_gaps(&self) -> bool {
        true
    }
}

impl<T: Float> ColumnSource<T> for ArrayView2<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.dim()
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, T>) -> Result<()> {
        panel.assign(&self.slice(s![.., columns]));
        Ok(())
    }

    fn has_rows(&self) -> bool {
        true
    }

    fn read_rows(&self, columns: Range<usize>, first: usize, block: &mut [T]) -> Result<()> {
        copy_rows(self.view(), columns, first, block);
        Ok(())
    }

    fn whole(&self) -> Option<ArrayView2<'_, T>> {
        Some(self.view())
    }

    fn may_have_gaps(&self) -> bool {
        !is_complete(self.view())
    }
}

/// Values of 16 bits are widened as they are read.
impl<T: Float> ColumnSource<T> for ArrayView2<'_, f16> {
    fn shape(&self) -> (usize, usize) {
        self.dim()
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, T>) -> Result<()> {
        self.read_rows(columns, 0, panel.as_slice_mut().expect("a panel is row-major"))
    }

    fn has_rows(&self) -> bool {
        true
    }

    fn read_rows(&self, columns: Range<usize>, first: usize, block: &mut [T]) -> Result<()> {
        let mut halves = vec![f16::ZERO; block.len()];
        copy_rows(self.view(), columns, first, &mut halves);
        widen(&halves, block);
        Ok(())
    }
}

fn copy_rows<V: Copy>(
    all: ArrayView2<'_, V>,
    columns: Range<usize>,
    first: usize,
    block: &mut [V],
) {
    let rows = all.slice(s![first.., columns.clone()]);
    for (to, from) in block.chunks_exact_mut(columns.len().max(1)).zip(rows.rows()) {
        match from.as_slice() {
            Some(from) => to.copy_from_slice(from),
            None => to.iter_mut().zip(from).for_each(|(to, &from)| *to = from),
        }
    }
}

/// A sparse matrix in either layout, of which CSC is the quicker. An entry that is not stored is zero.
impl<T: Float, I: SpIndex, P: SpIndex> ColumnSource<T> for CsMatViewI<'_, T, I, P> {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.cols())
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, T>) -> Result<()> {
        clear(panel.view_mut());
        let lines = if self.is_csc() { columns.clone() } else { 0..self.rows() };
        for line in lines {
            for (index, &value) in self.outer_view(line).expect("the line exists").iter() {
                let (row, column) = if self.is_csc() { (index, line) } else { (line, index) };
                if columns.contains(&column) {
                    panel[[row, column - columns.start]] = value;
                }
            }
        }
        Ok(())
    }

    fn entries(&self, column: usize) -> Option<Vec<(u32, f64)>> {
        let stored = self.outer_view(column).filter(|_| self.is_csc())?;
        Some(stored.iter().map(|(row, value)| (row as u32, value.widen())).collect())
    }

    fn may_have_gaps(&self) -> bool {
        self.data().iter().any(|value| value.widen().is_nan())
    }
}

/// Fills a row-major panel with zeros.
pub fn clear<T: Float>(mut panel: ArrayViewMut2<'_, T>) {
    let values = panel.as_slice_mut().expect("a panel is row-major");
    parallel::map(values.chunks_mut(1 << 19), |_, block| block.fill(T::ZERO));
}

/// Signals of either precision, read as `f64`.
pub struct Widened<'a, T>(pub &'a dyn ColumnSource<T>);

impl<T: Float> ColumnSource<f64> for Widened<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, f64>) -> Result<()> {
        let mut narrow = ndarray::Array2::default(panel.dim());
        self.0.read(columns, narrow.view_mut())?;
        panel.zip_mut_with(&narrow, |to, from: &T| *to = from.widen());
        Ok(())
    }
}
