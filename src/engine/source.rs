//! Signals that the engine takes a few columns at a time.

use std::ops::Range;

use ndarray::{ArrayView2, ArrayViewMut2, s};

use super::gaps::is_complete;
use crate::Result;
use crate::kernel::Float;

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
