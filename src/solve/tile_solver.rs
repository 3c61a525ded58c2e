//! What a [`Solver`](super::Solver) asks of the code that solves one tile.

use std::sync::Arc;

use super::centring::{Centred, Sources};
use super::cost::Bytes;
use super::error_bound::ColumnBound;
use super::error_bound::goal::{Goal, Measure};
use super::planner::Candidate;
use super::prepared_graph::Numbering;
use super::scattered_gaps::LaneMask;
use crate::Result;
use crate::kernel::{Buffer, TileValues};
use crate::monitor::Monitor;

/// Solves the tiles of one problem. No bit of a column may depend on the other columns.
pub trait TileSolver: Send + Sync {
    /// The name of the plan that every column begins with.
    fn plan(&self) -> &'static str;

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
    fn solve(
        &self,
        tile: &Tile<'_>,
        memory: &mut Workspace,
        take: &mut Take<'_>,
    ) -> Result<Option<Solved>>;
}

/// A [`TileSolver`], with all that is needed to prepare tiles for it.
pub struct Parts {
    pub tile_solver: Box<dyn TileSolver>,
    /// The order in which it wants the rows.
    pub numbering: Arc<Numbering>,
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
    /// A solution to start from, in the caller's units.
    pub guess: Option<TileValues<'a>>,
    /// The lanes of each row in which q is zero. It is empty unless the columns have different gaps.
    pub gaps: &'a [LaneMask],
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

/// The memory for one tile, which the next tile takes over.
#[derive(Debug, Default)]
pub struct Workspace {
    pub x: Buffer<f64>,
    pub r: Buffer<f64>,
    /// The vectors that an [`Arena`](super::rows::Arena) hands out.
    pub vectors: Vec<Buffer<f64>>,
}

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
