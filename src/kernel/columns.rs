//! The caller's columns, of either precision and any layout, on their way into and out of a tile.

use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use super::tile::{gather_rows, store_row};
use super::{
    ByPrecision, Columns, ColumnsMut, Float, Lanes, Span, TileValues, parallel, prefetch_far,
    with_width,
};

const ROWS_PER_TASK: usize = 4096;

impl<'a> Columns<'a> {
    /// The number of columns.
    pub fn count(&self) -> usize {
        match self {
            Self::Single(view) => view.ncols(),
            Self::Double(view) => view.ncols(),
        }
    }

    /// Some of the columns as a tile, whose row i is row `order[i]` here. They are copied to
    /// `memory`, unless they are such a tile already.
    pub fn tile<'t>(
        self,
        span: Span,
        order: Option<&[u32]>,
        memory: &'t mut super::Buffer<f64>,
    ) -> TileValues<'t>
    where
        'a: 't,
    {
        match self {
            Self::Single(view) => ByPrecision::Single(gather(view, span, order, memory)),
            Self::Double(view) => ByPrecision::Double(gather(view, span, order, memory)),
        }
    }
}

fn gather<'t, 'a: 't, T: Float>(
    mut view: ArrayView2<'a, T>,
    span: Span,
    order: Option<&[u32]>,
    memory: &'t mut super::Buffer<f64>,
) -> &'t [T] {
    view.slice_axis_inplace(Axis(1), span.columns().into());
    if let Some(values) = view.to_slice().filter(|_| order.is_none() && span.len == span.width()) {
        return values;
    }
    let tile = memory.reuse_as::<T>(view.nrows() * span.width());
    parallel::map(tile.chunks_mut(ROWS_PER_TASK * span.width()), |task, block| {
        with_width!(span.width(), W => gather_rows::<T, W>(view, order, task * ROWS_PER_TASK, block));
    });
    tile
}

impl ColumnsMut<'_> {
    /// The distance from 1 to the next value.
    pub fn rounding(&self) -> f64 {
        if let Self::Single(_) = self { f32::ROUNDING } else { f64::ROUNDING }
    }

    /// The first `count` columns, and the rest.
    pub fn split(self, count: usize) -> (Self, Self) {
        match self {
            Self::Single(view) => {
                let (head, rest) = view.split_at(Axis(1), count);
                (Self::Single(head), Self::Single(rest))
            }
            Self::Double(view) => {
                let (head, rest) = view.split_at(Axis(1), count);
                (Self::Double(head), Self::Double(rest))
            }
        }
    }

    /// Fills the columns from a tile of this width. `rows(first, block)` makes some of its rows.
    pub fn fill(&mut self, width: usize, rows: &(dyn Fn(usize, &mut [f64]) + Sync)) {
        match self {
            Self::Single(view) => scatter(view.view_mut(), width, rows),
            Self::Double(view) => scatter(view.view_mut(), width, rows),
        }
    }
}

fn scatter<T: Float>(
    mut view: ArrayViewMut2<'_, T>,
    width: usize,
    rows: &(dyn Fn(usize, &mut [f64]) + Sync),
) {
    const BLOCK_ROWS: usize = 128;
    parallel::map(view.axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK), |task, mut view| {
        let mut block = [0.0; BLOCK_ROWS * super::MAX_WIDTH];
        for (index, view) in view.axis_chunks_iter_mut(Axis(0), BLOCK_ROWS).enumerate() {
            let block = &mut block[..view.nrows() * width];
            // A row of the tile may lie on two cache lines.
            for row in 0..view.nrows() {
                prefetch_far(std::slice::from_ref(&view[[row, 0]]), 0);
                prefetch_far(std::slice::from_ref(&view[[row, view.ncols() - 1]]), 0);
            }
            rows(task * ROWS_PER_TASK + index * BLOCK_ROWS, block);
            with_width!(width, W => scatter_rows::<T, W>(block, view));
        }
    });
}

fn scatter_rows<T: Float, const W: usize>(block: &[f64], mut view: ArrayViewMut2<'_, T>) {
    for (index, row) in block.as_chunks::<W>().0.iter().enumerate() {
        store_row::<T, W>(row.rounded(), view.row_mut(index));
    }
}
