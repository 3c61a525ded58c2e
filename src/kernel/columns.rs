//! The caller's columns, of either precision and any layout, on their way into and out of a tile.

use ndarray::{ArrayView2, Axis};

use super::tile::{gather, scatter};
use super::{Buffer, ByPrecision, Columns, ColumnsMut, Float, Span, TileValues};

impl<'a> Columns<'a> {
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
        memory: &'t mut Buffer<f64>,
    ) -> TileValues<'t>
    where
        'a: 't,
    {
        match self {
            Self::Single(view) => ByPrecision::Single(tile_of(view, span, order, memory)),
            Self::Double(view) => ByPrecision::Double(tile_of(view, span, order, memory)),
        }
    }
}

fn tile_of<'t, 'a: 't, T: Float>(
    mut view: ArrayView2<'a, T>,
    span: Span,
    order: Option<&[u32]>,
    memory: &'t mut Buffer<f64>,
) -> &'t [T] {
    view.slice_axis_inplace(Axis(1), span.columns().into());
    if let Some(values) = view.to_slice().filter(|_| order.is_none() && span.len == span.width()) {
        return values;
    }
    let tile = memory.reuse_as::<T>(view.nrows() * span.width());
    gather(view, order, span.width(), tile);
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
