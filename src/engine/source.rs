//! Signals that the engine takes a few columns at a time.

use std::ops::Range;

use ndarray::{ArrayView2, ArrayViewMut2, s};

use sprs::{CsMatViewI, SpIndex};

use super::gaps::is_complete;
use crate::Result;
use crate::kernel::{Float, parallel};

/// Signals that can be read by columns, for [`Smoother::stream`](crate::Smoother::stream).
pub trait ColumnSource<T>: Sync {
    /// The rows and the columns.
    fn shape(&self) -> (usize, usize);

    /// Writes some columns to `panel`, which is row-major. NaN is a missing value.
    fn read(&self, columns: Range<usize>, panel: ArrayViewMut2<'_, T>) -> Result<()>;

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

    fn whole(&self) -> Option<ArrayView2<'_, T>> {
        Some(self.view())
    }

    fn may_have_gaps(&self) -> bool {
        !is_complete(self.view())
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
