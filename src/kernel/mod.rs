//! What every hot loop stands on: aligned memory, fixed-width rows and run-time vectorisation.

mod buffer;
mod columns;
mod float;
mod isa;
pub mod parallel;
mod pool;
mod recycler;
mod stored;
mod tile;

pub use buffer::Buffer;
pub use float::{
    ByPrecision, Columns, ColumnsMut, Float, Lanes, TileValues, dot, in_precision, lanes,
};
pub use isa::{FAR, Isa, inlined, prefetch, prefetch_far, request};
pub use pool::Pool;
pub use recycler::{Loan, Recycler};
pub use stored::{Stored, has_half_vectors, widen};
pub(crate) use tile::with_width;
pub use tile::{MAX_WIDTH, Span, Tile};
