//! The caller's columns, of either precision and any layout, on their way into and out of a tile.

use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use super::tile::{gather, scatter};
use super::{Buffer, ByPrecision, Columns, ColumnsMut, Float, Span, TileValues};

impl Columns<'_> {
    pub fn count(&self) -> usize {
        match self {
            Self::Single(view) => view.ncols(),
            Self::Double(view) => view.ncols(),
        }
    }

    /// Some of the columns as a tile, whose row i is row `order[i]` here. They are copied to
    /// `memory`, unless they are such a tile already.
    pub fn tile<'a>(
        &'a self,
        span: Span,
        order: Option<&[u32]>,
        memory: &'a mut Buffer<f64>,
    ) -> TileValues<'a> {
        match self {
            Self::Single(view) => ByPrecision::Single(tile_of(view.view(), span, order, memory)),
            Self::Double(view) => ByPrecision::Double(tile_of(view.view(), span, order, memory)),
        }
    }
}

fn tile_of<'a, T: Float>(
    mut view: ArrayView2<'a, T>,
    span: Span,
    order: Option<&[u32]>,
    memory: &'a mut Buffer<f64>,
) -> &'a [T] {
    view.slice_axis_inplace(Axis(1), span.columns().into());
    if let Some(values) = view.to_slice().filter(|_| order.is_none() && span.len == span.width()) {
        return values;
    }
    let tile = memory.reuse_as::<T>(view.nrows() * span.width());
    gather(view, order, span.width(), tile);
    tile
}

fn chunks_of<'a, T: Float>(view: &'a mut ArrayViewMut2<T>, width: usize) -> Vec<ColumnsMut<'a>> {
    view.axis_chunks_iter_mut(Axis(1), width).map(T::columns_mut).collect()
}

impl ColumnsMut<'_> {
    /// The distance from 1 to the next value.
    pub fn rounding(&self) -> f64 {
        if let Self::Single(_) = self { f32::ROUNDING } else { f64::ROUNDING }
    }

    /// The columns, `width` at a time.
    pub fn chunks(&mut self, width: usize) -> Vec<ColumnsMut<'_>> {
        match self {
            Self::Single(view) => chunks_of(view, width),
            Self::Double(view) => chunks_of(view, width),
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
