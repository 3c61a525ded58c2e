//! What a method tells the planner of itself, and what it builds.

use std::sync::Arc;

use super::block_matrix::can_index;
use super::cost::{Bytes, CostModel, Size};
use super::incomplete_factor::IncompleteFactor;
use super::iteration::Iteration;
use super::prepared_graph::Numbering;
use super::rows::{Arena, Shape};
use super::scattered_gaps::LaneMask;
use super::system::System;
use crate::Result;
use crate::monitor::Monitor;

/// When a method runs without being asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Never.
    OnRequest,
    /// Where it is predicted to be the fastest.
    Candidate,
    /// There, and for a column on which a weaker method is slow or stalls.
    Fallback,
}

/// A way to solve a symmetric system. Nothing that it claims is trusted, so it cannot break the
/// promise of the tolerance.
pub struct Method {
    /// The method's name in flags and reports.
    pub name: &'static str,
    pub role: Role,
    /// An upper bound on its memory.
    pub memory: fn(Size) -> Bytes,
    /// Does any costly work that its prediction needs, and returns the bytes that it takes beyond
    /// [`Method::memory`]. It returns `None` if it cannot take this graph, or has seen that it would
    /// exceed the memory or the given time of a rival.
    pub analyse: fn(&CostModel, f64, &Monitor) -> Result<Option<u64>>,
    /// The time that it is expected to take for the whole workload, or infinity if it does not suit
    /// the problem. [`Method::analyse`] has been called before.
    pub nanoseconds: fn(&CostModel) -> f64,
    /// The graph in the order that suits it.
    pub ordering: fn(&CostModel) -> &Arc<Numbering>,
    /// Whether threads can share the rows of one tile.
    pub shares_rows: fn(&CostModel) -> bool,
    /// Whether the columns of a tile may have [different gaps](super::scattered_gaps).
    pub takes_scattered_gaps: bool,
    /// The steps after which its pace tells whether a fallback would finish sooner.
    pub slow_after: Option<usize>,
    /// The method gives up on a column whose error bound does not halve within so many steps.
    pub patience: fn(&CostModel) -> usize,
    pub build: (Build<f32>, Build<f64>),
}

/// Makes what all tiles share, such as a factor.
pub type Build<T> = fn(&System, &Monitor) -> Result<Box<dyn Setup<T>>>;

/// The analysis of a method that needs only a [`BlockMatrix`](super::block_matrix::BlockMatrix).
pub fn fits_block_matrix(model: &CostModel, _: f64, _: &Monitor) -> Result<Option<u64>> {
    Ok(can_index(model.graph.graph().edge_count()).then_some(0))
}

/// The patience of a method without coarse levels.
pub fn steps_to_cross(model: &CostModel) -> usize {
    // A bound may stand still while the iteration crosses the graph. Only
    // uneven weights hold it up for longer, and they get a few seconds' worth of steps.
    let nodes = model.linear([1.0, 0.0]);
    let crossing = match model.graph.graph().is_weighted() {
        true => (1.5e9 / (model.linear([1.0, 1.0]) + 1e4)).max(4.0 * nodes.sqrt()),
        false => 10.0 * nodes + 2e4,
    };
    crossing.min(30.0 * model.stats.condition.sqrt()) as usize + 50
}

/// A method that has been built for one system.
pub trait Setup<T>: Send + Sync {
    /// The method at work on one tile. It takes its vectors from the arena.
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        arena: Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a>;

    /// A factor that bounds the error more tightly than the diagonal, if it has the matrix for one.
    fn factor_bound(&self, _system: &System) -> Option<&IncompleteFactor<T>> {
        None
    }

    /// The nodes of each coarse level.
    fn level_sizes(&self) -> Vec<usize> {
        Vec::new()
    }
}

#[derive(Clone, Copy)]
pub struct TileSystem<'a> {
    pub system: &'a System,
    pub shape: Shape,
    /// The lanes of each row in which q is zero. It is empty unless the method takes scattered gaps.
    pub gaps: &'a [LaneMask],
}
