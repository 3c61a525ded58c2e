//! CG under the [modified incomplete factor](crate::solve::incomplete_factor). It suits most networks,
//! and meshes with even weights.

mod eisenstat;

use std::sync::Arc;

use crate::Result;
use crate::graph::schedule::Schedule;
use crate::kernel::{Float, MAX_WIDTH};
use crate::monitor::Monitor;
use crate::solve::conjugate_gradient::ConjugateGradient;
use crate::solve::cost::{Access, CostModel, THREADS};
use crate::solve::incomplete_factor::{IncompleteFactor, MOST_SLACK};
use crate::solve::iteration::Iteration;
use crate::solve::method::{Method, Role, Setup, TileSystem, fits_block_matrix, steps_to_cross};
use crate::solve::prepared_graph::{BLOCKS, Numbering};
use crate::solve::rows::Arena;
use crate::solve::system::System;
use eisenstat::Eisenstat;

/// The factor is cut into blocks only if they are this large, and cut this few arcs.
const LEAST_BLOCK_ROWS: usize = 1 << 14;
const MOST_CUT_SHARE: f64 = 0.06;
/// A graph that is renumbered anyway gets stages from so many nodes and arcs on, unless the columns alone
/// can keep many threads busy.
const LEAST_STAGED_SIZE: f64 = 5e5;
const MOST_STAGED_COLUMNS: usize = 8 * MAX_WIDTH;

pub const INCOMPLETE_CHOLESKY: Method = Method {
    name: "incomplete-cholesky",
    role: Role::Candidate,
    memory: |size| size.bytes(size.renumbered + size.matrix() + 8 * size.nodes, 5),
    analyse: fits_block_matrix,
    nanoseconds,
    ordering,
    shares_rows: |model| {
        block_rows(model).is_some()
            || model.fixed_order.as_ref().is_some_and(|fixed| fixed.schedule.is_some())
    },
    takes_scattered_gaps: true,
    slow_after: Some(36),
    patience: steps_to_cross,
    build: (build, build),
};

fn nanoseconds(model: &CostModel) -> f64 {
    let profile = model.graph.profile();
    let has_poor_order = model
        .fixed_order
        .as_ref()
        .is_some_and(|fixed| fixed.order.is_none() && !profile.has_later_neighbours);
    // The errors of a sweep reach every row, so none stays zero.
    if has_poor_order || model.keeps_zeros {
        return f64::INFINITY;
    }
    let shares_rows = block_rows(model).is_some();
    let (pace, power, threads) = match (shares_rows, profile.is_mesh_like) {
        (true, _) => (1.1, 0.25, THREADS),
        (false, true) => (0.8, 0.25, 1.0),
        (false, false) => (0.5, 0.3, 1.0),
    };
    let growth = model.stats.mean_condition.powf(power + 0.15 * model.unevenness());
    let access = if renumbers(model) { Access::Renumbered } else { Access::AsGiven };
    model.linear([15.0, 3.0]) / threads
        + model.passes(pace * model.digits() * growth, access, shares_rows)
}

fn ordering(model: &CostModel) -> &Arc<Numbering> {
    let has_few_tiles = model.workload.columns <= MOST_STAGED_COLUMNS;
    match renumbers(model) {
        true if has_few_tiles && model.linear([1.0, 1.0]) >= LEAST_STAGED_SIZE => {
            model.graph.in_stages()
        }
        true => model.graph.breadth_first(),
        false => model.graph.as_given(),
    }
}

/// The factor needs an order in which neighbours are close, and nearly every node has a later one.
fn renumbers(model: &CostModel) -> bool {
    !(model.graph.profile().is_local && model.graph.profile().has_later_neighbours)
}

/// The rows in each block, if the factor is cut. Blocks cost some steps, but let threads share a tile,
/// which pays where there are few tiles.
fn block_rows(model: &CostModel) -> Option<usize> {
    let (graph, cut_share) = (model.graph.graph(), model.graph.profile().cut_share);
    let rows = graph.node_count().div_ceil(BLOCKS);
    // Each cut arc takes a row of memory, and together they have the room of one vector.
    let has_room = cut_share * 3.0 * graph.edge_count() as f64 <= graph.node_count() as f64;
    let can_cut = !renumbers(model) && cut_share <= MOST_CUT_SHARE && has_room;
    (can_cut && rows >= LEAST_BLOCK_ROWS && model.workload.columns <= MAX_WIDTH).then_some(rows)
}

fn build<T: Float>(system: &System, _: &Monitor) -> Result<Box<dyn Setup<T>>> {
    let block_rows = block_rows(&system.model).unwrap_or(usize::MAX);
    let matrix = match &system.numbering.schedule {
        Some(schedule) => system.matrix(schedule),
        None => system.matrix(&Schedule::side_by_side(system.nodes(), block_rows)),
    };
    Ok(Box::new(system.incomplete_factor(Arc::new(matrix))))
}

impl<T: Float> Setup<T> for IncompleteFactor<T> {
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        arena: Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a> {
        Box::new(ConjugateGradient::new(Eisenstat::new(self, tile, arena)))
    }

    fn factor_bound(&self, _: &System) -> Option<&Self> {
        (self.slack <= MOST_SLACK).then_some(self)
    }
}
