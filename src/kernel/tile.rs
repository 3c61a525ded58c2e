//! Column tiles: k columns are cut into matrices whose rows have a width known at compile time.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut1, ArrayViewMut2, Axis};

use super::recycler::{Loan, Recycler};
use super::{Buffer, Float, parallel, prefetch_far};

/// The widest tile: one cache line of `f32`.
pub const MAX_WIDTH: usize = 16;
const ROWS_PER_TASK: usize = 4096;
/// How many rows ahead a copy requests its part of a wide matrix.
const LOOKAHEAD: usize = 24;

/// Evaluates `$body` with the constant `$W` set to a tile's width. `@among` lists the places in
/// [`Span::WIDTHS`] that can occur.
macro_rules! with_width {
    ($width:expr, $W:ident => $body:expr) => {
        with_width!(@among 0 1 2 3; $width, $W => $body)
    };
    (@among $($place:literal)*; $width:expr, $W:ident => $body:expr) => {
        match $width {
            $(width if width == $crate::kernel::Span::WIDTHS[$place] => {
                const $W: usize = $crate::kernel::Span::WIDTHS[$place];
                $body
            })*
            other => unreachable!("no tile is {other} wide"),
        }
    };
}
pub(crate) use with_width;

/// The columns that one tile holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The first column.
    pub first: usize,
    /// The number of columns.
    pub len: usize,
}

impl Span {
    /// The widths that a tile can have, and that the kernels are compiled for.
    pub const WIDTHS: [usize; 4] = [1, MAX_WIDTH / 4, MAX_WIDTH / 2, MAX_WIDTH];

    /// Cuts `columns` columns into tiles.
    pub fn cover(columns: usize) -> impl Iterator<Item = Self> {
        (0..columns)
            .step_by(MAX_WIDTH)
            .map(move |first| Self { first, len: (columns - first).min(MAX_WIDTH) })
    }

    /// The length of a stored row. Lanes past `len` hold zeros.
    pub fn width(self) -> usize {
        Self::WIDTHS.into_iter().find(|&width| width >= self.len).unwrap_or(MAX_WIDTH)
    }

    /// The columns, as a range.
    pub fn columns(self) -> Range<usize> {
        self.first..self.first + self.len
    }
}

#[derive(Debug)]
enum Values<'a, T> {
    Borrowed(&'a [T]),
    Owned(Buffer<T>),
    Lent(Loan),
}

/// A row-major matrix of `span.width()` columns.
#[derive(Debug)]
pub struct Tile<'a, T> {
    /// Where the columns belong in the whole matrix.
    pub span: Span,
    values: Values<'a, T>,
}

impl<'a, T: Float> Tile<'a, T> {
    /// A tile of zeros.
    pub fn zeroed(span: Span, rows: usize) -> Self {
        Self { span, values: Values::Owned(Buffer::zeroed(rows * span.width())) }
    }

    /// A tile of this shape with unspecified content, from the same [`Recycler`] if this one has any.
    pub fn blank_like(&self) -> Tile<'static, T> {
        let Values::Lent(loan) = &self.values else {
            return Tile::zeroed(self.span, self.height());
        };
        Tile { span: self.span, values: Values::Lent(loan.lender.lend::<T>(self.values().len())) }
    }

    /// The recycler that it came from, or a new one.
    pub fn recycler(&self) -> Recycler {
        let Values::Lent(loan) = &self.values else { return Recycler::default() };
        loan.lender.clone()
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.values().len() / self.span.width()
    }

    /// Cuts a matrix of any layout into tiles. One that already is a tile is not copied.
    pub fn split(matrix: ArrayView2<'a, T>) -> Vec<Self> {
        let tile = |span: Span| match matrix.to_slice() {
            Some(values) if span.width() == matrix.ncols() && span.len == matrix.ncols() => {
                Self { span, values: Values::Borrowed(values) }
            }
            _ => Self::zeroed(span, matrix.nrows()).filled_from(matrix),
        };
        Span::cover(matrix.ncols()).map(tile).collect()
    }

    /// A copy of a matrix of up to [`MAX_WIDTH`] columns, in recycled memory.
    pub fn recycled(matrix: ArrayView2<'_, T>, recycler: &Recycler) -> Self {
        let span = Span { first: 0, len: matrix.ncols() };
        let values = Values::Lent(recycler.lend::<T>(matrix.nrows() * span.width()));
        Self { span, values }.filled_from(matrix)
    }

    fn filled_from(mut self, matrix: ArrayView2<'_, T>) -> Self {
        let span = self.span;
        let columns = matrix.slice_axis(Axis(1), span.columns().into());
        parallel::map(self.blocks_mut(ROWS_PER_TASK), |task, rows| {
            with_width!(span.width(), W => gather_rows::<T, W>(columns, None, task * ROWS_PER_TASK, rows));
        });
        self
    }

    /// Copies the columns to a matrix that has as many.
    pub fn copy_to(&self, mut matrix: ArrayViewMut2<'_, T>) {
        parallel::map(matrix.axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK), |task, mut block| {
            with_width!(self.span.width(), W => {
                let rows = &self.rows::<W>()[task * ROWS_PER_TASK..];
                for (index, row) in rows.iter().enumerate().take(block.nrows()) {
                    if let Some(soon) = block.get([index + LOOKAHEAD, 0]) {
                        prefetch_far(std::slice::from_ref(soon), 0);
                    }
                    store_row(*row, block.row_mut(index));
                }
            });
        });
    }

    /// The inverse of [`Tile::split`].
    pub fn join(mut tiles: Vec<Self>, rows: usize) -> Array2<T> {
        let columns = tiles.iter().map(|tile| tile.span.len).sum();
        if let [Self { span, values: Values::Owned(buffer) }] = &mut tiles[..]
            && span.width() == columns
        {
            return std::mem::take(buffer).into_array(rows, columns);
        }
        let mut matrix = Buffer::zeroed(rows * columns);
        parallel::map(matrix.chunks_mut(ROWS_PER_TASK * columns.max(1)), |task, block| {
            for (row, index) in block.chunks_exact_mut(columns).zip(task * ROWS_PER_TASK..) {
                for tile in &tiles {
                    row[tile.span.columns()].copy_from_slice(tile.row(index));
                }
            }
        });
        matrix.into_array(rows, columns)
    }

    /// A copy in which each value is replaced by `change(lane, value)`.
    pub fn map<U: Float>(&self, change: impl Fn(usize, f64) -> f64 + Sync) -> Tile<'static, U> {
        let width = self.span.width();
        let mut changed = Tile::zeroed(self.span, self.height());
        let tasks =
            changed.blocks_mut(ROWS_PER_TASK).zip(self.values().chunks(ROWS_PER_TASK * width));
        parallel::map(tasks, |_, (to, from)| {
            for (to, from) in to.chunks_exact_mut(width).zip(from.chunks_exact(width)) {
                for lane in 0..self.span.len {
                    to[lane] = U::narrow(change(lane, from[lane].widen()));
                }
            }
        });
        changed
    }

    /// All values, padding included.
    #[inline]
    pub fn values(&self) -> &[T] {
        match &self.values {
            Values::Borrowed(values) => values,
            Values::Owned(values) => values,
            Values::Lent(loan) => loan.values(),
        }
    }

    /// All values, padding included. Only an input is ever borrowed, and inputs are not written.
    pub fn values_mut(&mut self) -> &mut [T] {
        match &mut self.values {
            Values::Borrowed(_) => unreachable!("the caller's signals are read-only"),
            Values::Owned(values) => values,
            Values::Lent(loan) => loan.values_mut(),
        }
    }

    /// The values, padding included, in blocks of so many rows.
    pub fn blocks_mut(&mut self, rows: usize) -> std::slice::ChunksMut<'_, T> {
        let width = self.span.width();
        self.values_mut().chunks_mut(rows * width)
    }

    /// The matrix, padding included.
    pub fn view(&self) -> ArrayView2<'_, T> {
        ArrayView2::from_shape((self.height(), self.span.width()), self.values())
            .expect("whole rows")
    }

    /// The matrix, padding included.
    pub fn view_mut(&mut self) -> ArrayViewMut2<'_, T> {
        let (width, values) = (self.span.width(), self.values_mut());
        ArrayViewMut2::from_shape((values.len() / width, width), values).expect("whole rows")
    }

    /// One row, without its padding.
    #[inline]
    pub fn row(&self, index: usize) -> &[T] {
        &self.values()[index * self.span.width()..][..self.span.len]
    }

    /// The rows; `W` is the width.
    pub fn rows<const W: usize>(&self) -> &[[T; W]] {
        assert_eq!(W, self.span.width());
        self.values().as_chunks().0
    }

    /// The rows; `W` is the width.
    pub fn rows_mut<const W: usize>(&mut self) -> &mut [[T; W]] {
        assert_eq!(W, self.span.width());
        self.values_mut().as_chunks_mut().0
    }
}

/// Fills the rows of a tile from `first` on. Its row i is row `order[i]` of the view.
pub(super) fn gather_rows<T: Float, const W: usize>(
    view: ArrayView2<'_, T>,
    order: Option<&[u32]>,
    first: usize,
    block: &mut [T],
) {
    let source = |row: usize| order.map_or(row, |order| order[row] as usize);
    let last = view.nrows() - 1;
    for (row, index) in block.as_chunks_mut::<W>().0.iter_mut().zip(first..) {
        let soon = source(last.min(index + LOOKAHEAD));
        prefetch_far(std::slice::from_ref(&view[[soon, 0]]), 0);
        prefetch_far(std::slice::from_ref(&view[[soon, view.ncols() - 1]]), 0);
        let values = view.row(source(index));
        match values.to_slice().and_then(|values| values.get(..W)) {
            Some(whole) => row.copy_from_slice(whole),
            None => (0..W).for_each(|lane| row[lane] = *values.get(lane).unwrap_or(&T::ZERO)),
        }
    }
}

/// Writes a row of a tile, without its padding.
#[inline(always)]
pub(super) fn store_row<T: Float, const W: usize>(row: [T; W], mut to: ArrayViewMut1<'_, T>) {
    match to.as_slice_mut().and_then(<[T]>::first_chunk_mut) {
        Some(whole) => *whole = row,
        None => to.iter_mut().zip(row).for_each(|(to, value)| *to = value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_width_and_layout_survives_a_split_and_a_join() {
        for columns in [1, 2, 4, 7, 16, 17, 41] {
            let matrix = Array2::from_shape_fn((5000, columns), |(i, c)| (i * 100 + c) as f64);
            let column_major = matrix.t().as_standard_layout().into_owned().reversed_axes();
            assert_eq!(Tile::join(Tile::split(matrix.view()), 5000), matrix);
            assert_eq!(Tile::join(Tile::split(column_major.view()), 5000), matrix);
        }
    }
}
