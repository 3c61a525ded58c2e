//! Column tiles: k columns are cut into matrices whose rows have a width known at compile time.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::recycler::{Loan, Recycler};
use super::{Buffer, Float, Lanes, parallel, prefetch_far};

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
    pub first: usize,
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

    pub fn columns(self) -> Range<usize> {
        self.first..self.first + self.len
    }
}

#[derive(Debug)]
enum Values<'a, T> {
    Borrowed(&'a [T]),
    Owned(Buffer<T>),
    /// So many values, at the start of a loan.
    Lent(Loan, usize),
}

/// A row-major matrix of `span.width()` columns.
#[derive(Debug)]
pub struct Tile<'a, T> {
    /// Where the columns belong in the whole matrix.
    pub span: Span,
    values: Values<'a, T>,
}

impl<'a, T: Float> Tile<'a, T> {
    pub fn zeroed(span: Span, rows: usize) -> Self {
        Self { span, values: Values::Owned(Buffer::zeroed(rows * span.width())) }
    }

    /// A tile of this shape with unspecified content, from the same [`Recycler`] if this one has any.
    pub fn blank_like(&self) -> Tile<'static, T> {
        Tile::blank(self.span, self.height(), self.recycler())
    }

    fn blank(span: Span, rows: usize, recycler: Option<&Recycler>) -> Self {
        let Some(recycler) = recycler else { return Self::zeroed(span, rows) };
        let len = rows * span.width();
        Self { span, values: Values::Lent(recycler.lend::<T>(len), len) }
    }

    /// The recycler that it came from, if any.
    pub fn recycler(&self) -> Option<&Recycler> {
        if let Values::Lent(loan, _) = &self.values { Some(&loan.lender) } else { None }
    }

    pub fn height(&self) -> usize {
        self.values().len() / self.span.width()
    }

    /// Cuts a matrix of any layout into tiles, in the memory of any `recycler`. Without one, a matrix that
    /// already is a tile is not copied.
    pub fn split(matrix: ArrayView2<'a, T>, recycler: Option<&Recycler>) -> Vec<Self> {
        let tile = |span: Span| {
            let columns = matrix.slice_move(s![.., span.columns()]);
            let is_tile = recycler.is_none() && span.len == span.width();
            if let Some(values) = columns.to_slice().filter(|_| is_tile) {
                return Self { span, values: Values::Borrowed(values) };
            }
            let mut tile = Self::blank(span, matrix.nrows(), recycler);
            gather(columns, None, span.width(), tile.values_mut());
            tile
        };
        Span::cover(matrix.ncols()).map(tile).collect()
    }

    /// Puts the tile into a matrix of so many `columns`, where its span counts from column `first`. The matrix
    /// has no columns before its first tile, and a tile that is all of it is not copied.
    pub fn place(mut self, matrix: &mut Array2<T>, first: usize, columns: usize) {
        let (span, nodes) = (self.span, self.height());
        if let Values::Owned(buffer) = &mut self.values
            && span.len == columns
            && span.width() == columns
        {
            *matrix = std::mem::take(buffer).into_array(nodes, columns);
            return;
        }
        if matrix.ncols() < columns {
            *matrix = Buffer::zeroed_array(nodes, columns);
        }
        let first = first + span.first;
        let place = matrix.slice_mut(s![.., first..first + span.len]);
        scatter(place, span.width(), &|row, block: &mut [T]| {
            block.copy_from_slice(&self.values()[row * span.width()..][..block.len()]);
        });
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
            Values::Lent(loan, len) => &bytemuck::cast_slice(&loan.buffer)[..*len],
        }
    }

    /// All values, padding included. Only an input is ever borrowed, and inputs are not written.
    pub fn values_mut(&mut self) -> &mut [T] {
        match &mut self.values {
            Values::Borrowed(_) => unreachable!("the caller's signals are read-only"),
            Values::Owned(values) => values,
            Values::Lent(loan, len) => loan.buffer.reuse_as(*len),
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

/// Fills a tile of this width. Its row i is row `order[i]` of the view.
pub(super) fn gather<T: Float>(
    view: ArrayView2<'_, T>,
    order: Option<&[u32]>,
    width: usize,
    tile: &mut [T],
) {
    parallel::map(tile.chunks_mut(ROWS_PER_TASK * width), |task, block| {
        with_width!(width, W => gather_rows::<T, W>(view, order, task * ROWS_PER_TASK, block));
    });
}

fn gather_rows<T: Float, const W: usize>(
    view: ArrayView2<'_, T>,
    order: Option<&[u32]>,
    first: usize,
    block: &mut [T],
) {
    let source = |row: usize| order.map_or(row, |order| order[row] as usize);
    let last = view.nrows() - 1;
    for (row, index) in block.as_chunks_mut::<W>().0.iter_mut().zip(first..) {
        prefetch_row(view, source(last.min(index + LOOKAHEAD)));
        let values = view.row(source(index));
        match values.to_slice().and_then(|values| values.get(..W)) {
            Some(whole) => row.copy_from_slice(whole),
            None => (0..W).for_each(|lane| row[lane] = *values.get(lane).unwrap_or(&T::ZERO)),
        }
    }
}

/// Fills a view from a tile of this width. `rows(first, block)` makes some of the tile's rows.
pub(super) fn scatter<T: Float, U: Float>(
    mut view: ArrayViewMut2<'_, T>,
    width: usize,
    rows: &(dyn Fn(usize, &mut [U]) + Sync),
) {
    const BLOCK_ROWS: usize = 128;
    parallel::map(view.axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK), |task, mut view| {
        let mut block = [U::ZERO; BLOCK_ROWS * MAX_WIDTH];
        for (index, view) in view.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS).enumerate() {
            let block = &mut block[..view.nrows() * width];
            (0..view.nrows()).for_each(|row| prefetch_row(view.view(), row));
            rows(task * ROWS_PER_TASK + index * BLOCK_ROWS, block);
            with_width!(width, W => scatter_rows::<T, U, W>(block, view));
        }
    });
}

fn scatter_rows<T: Float, U: Float, const W: usize>(block: &[U], mut view: ArrayViewMut2<'_, T>) {
    for (index, row) in block.as_chunks::<W>().0.iter().enumerate() {
        let (row, mut to) = (row.rounded::<T>(), view.row_mut(index));
        match to.as_slice_mut().and_then(<[T]>::first_chunk_mut) {
            Some(whole) => *whole = row,
            None => to.iter_mut().zip(row).for_each(|(to, value)| *to = value),
        }
    }
}

/// Requests both ends of a row, which may lie on two cache lines.
#[inline(always)]
fn prefetch_row<T>(view: ArrayView2<'_, T>, row: usize) {
    prefetch_far(std::slice::from_ref(&view[[row, 0]]), 0);
    prefetch_far(std::slice::from_ref(&view[[row, view.ncols() - 1]]), 0);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_width_and_layout_survives_a_split_and_a_join() {
        for columns in [1, 2, 4, 7, 16, 17, 41] {
            let matrix = Array2::from_shape_fn((5000, columns), |(i, c)| (i * 100 + c) as f64);
            let column_major = matrix.t().as_standard_layout().into_owned().reversed_axes();
            for view in [matrix.view(), column_major.view()] {
                let mut joined = Array2::zeros((5000, 0));
                Tile::split(view, None)
                    .into_iter()
                    .for_each(|tile| tile.place(&mut joined, 0, columns));
                assert_eq!(joined, matrix);
            }
        }
    }
}
