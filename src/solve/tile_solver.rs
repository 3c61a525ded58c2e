//! What a [`Solver`](super::Solver) asks of the code that solves one tile.

use super::centring::{Centred, Sources};
use super::cost::Bytes;
use super::error_bound::ColumnBound;
use super::error_bound::goal::{Goal, Measure};
use super::planner::Candidate;
use super::rows::Arena;
use crate::Result;
use crate::kernel::TileValues;
use crate::monitor::Monitor;

/// Solves the tiles of one problem. No bit of a column may depend on the other columns.
pub trait TileSolver: Send + Sync {
    /// The nodes of each coarse level that has been built.
    fn level_sizes(&self) -> Vec<usize> {
        Vec::new()
    }

    /// The memory that its plan takes with tiles of this width.
    fn bytes(&self, width: usize) -> Bytes;

    /// The memory with tiles of this width if columns fall back on a costlier plan.
    fn bytes_with_fallback(&self, width: usize) -> Bytes {
        self.bytes(width)
    }

    /// Solves a tile, to its goal where rounding allows, and hands the solution to `take`. It gives
    /// `None` if a column needs a fallback that the tile does not allow.
    fn solve(&self, tile: &Tile, arena: Arena, take: &mut Take) -> Result<Option<Solved>>;
}

/// A [`TileSolver`], with all that is needed to prepare tiles for it.
pub struct Parts {
    pub tile_solver: Box<dyn TileSolver>,
    /// The name of the plan that every column begins with.
    pub plan: &'static str,
    pub sources: Sources,
    pub measure: Measure,
    /// The fewest and the most columns that are worth a tile.
    pub widths: [usize; 2],
    /// Whether threads can share the rows of one tile.
    pub shares_rows: bool,
    /// The methods that the planner has weighed.
    pub candidates: Vec<Candidate>,
}

/// Up to `MAX_WIDTH` columns, in the solver's order.
pub struct Tile<'a> {
    pub y: &'a Centred<'a>,
    /// The lanes that hold a column. The others are zero.
    pub columns: usize,
    /// Whether these are all the columns of the request.
    pub is_alone: bool,
    /// A solution to start from, in the caller's units.
    pub guess: Option<TileValues<'a>>,
    pub goal: Goal<'a>,
    pub max_iterations: usize,
    /// Whether `take` needs the residual too.
    pub wants_residual: bool,
    /// Whether there is memory for a fallback.
    pub may_fall_back: bool,
    pub monitor: &'a Monitor,
}

/// Receives the centred and scaled solution, and its residual if that is wanted.
pub type Take<'a> = dyn FnMut(TileValues<'_>, Option<TileValues<'_>>) + 'a;

/// What a solve achieved.
#[derive(Debug)]
pub struct Solved {
    /// One for each column.
    pub bounds: Vec<ColumnBound>,
    /// The most passes over the graph that a tile took, not counting coarse levels.
    pub passes: usize,
    /// The name of the strongest plan that ran.
    pub plan: &'static str,
}
