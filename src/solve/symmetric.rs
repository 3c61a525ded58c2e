//! Solves the tiles of an undirected graph: it plans, builds, and then refines each tile.

use std::sync::Arc;

use super::centring::Sources;
use super::cost::{Bytes, CostModel, Size, Workload};
use super::error_bound::goal::Measure;
use super::floor;
use super::iterative_refinement::Refinement;
use super::objective::Objective;
use super::planner::{self, Strategy};
use super::prepared_graph::PreparedGraph;
use super::rows::Arena;
use super::setups::Setups;
use super::system::System;
use super::tile_solver::{Parts, Solved, Take, Tile, TileSolver};
use crate::Result;
use crate::forest::{OwnedQ, Q};
use crate::graph::Graph;
use crate::kernel::{Float, parallel};
use crate::monitor::Monitor;

/// A narrower tile leaves so much of a vector register idle that a further thread gains nothing.
const NARROWEST_TILE: usize = 4;

/// Chooses the plan, and builds all that it needs.
pub fn set_up(
    graph: &Arc<PreparedGraph>,
    q: &OwnedQ,
    objective: &Objective,
    workload: Workload,
    monitor: &Monitor,
) -> Result<Parts> {
    let is_rescaled = matches!(objective, Objective::Rescaled(_));
    let q = &if is_rescaled { q.clone() } else { capped(graph.graph(), q) };
    let keeps_zeros = matches!(objective, Objective::WeightedNorm(_));
    let model = CostModel { keeps_zeros, ..CostModel::new(graph, q, workload) };
    let plan = planner::plan(&model, None, monitor)?;
    let numbering = (plan.first.method.ordering)(&model).clone();
    let mut setups = Setups::new(System::new(model, numbering.clone(), q), plan);
    if setups.system.model.stats.least_floor == 0.0 {
        // Only the floor tells how stiff wide gaps make the problem, so the plan is made again.
        let (floor, fallback) = floor::find(&setups, monitor)?;
        setups.system.set_floor(floor);
        setups.plan = planner::plan(&setups.system.model, fallback, monitor)?;
        let Strategy { method, is_single } = setups.plan.first;
        setups.free_except(fallback.filter(|&built| built == method && !is_single));
    }
    let first = setups.plan.first;
    match first.is_single {
        true => build::<f32>(&setups, first, monitor)?,
        false => build::<f64>(&setups, first, monitor)?,
    }
    let (model, floor) = (&setups.system.model, setups.system.floor());
    let measure =
        Measure::of(objective, &numbering, model.stats.least_floor.sqrt().recip(), |weights| {
            let ratios = weights.iter().enumerate().map(|(node, weight)| weight / floor.at(node));
            ratios.fold(0.0, f64::max).sqrt()
        });
    Ok(Parts {
        sources: Sources::of(objective, numbering, q),
        measure,
        widths: [NARROWEST_TILE, setups.plan.prediction.width],
        shares_rows: (first.method.shares_rows)(model),
        plan: first.method.name,
        candidates: setups.plan.candidates.clone(),
        tile_solver: Box::new(setups),
    })
}

/// Builds a method with every thread, before the tiles take one thread each.
fn build<T: Float>(setups: &Setups, strategy: Strategy, monitor: &Monitor) -> Result<()> {
    let system = &setups.system;
    let build =
        || setups.get::<T>(strategy.method, monitor).map(|setup| _ = setup.factor_bound(system));
    parallel::join(|| system.numbering.components(), build).1
}

/// q, cut down where it exceeds d_i/ε. Such a node keeps its own value to the last bit either way, but
/// the rounding of q_i y_i would swamp the bound at the nodes with a small q.
fn capped(graph: &Graph, q: &OwnedQ) -> OwnedQ {
    let cap = |node: usize| match graph.degree(node) {
        0.0 => 4.0 / f64::EPSILON,
        degree => 4.0 * degree / f64::EPSILON,
    };
    match q.view() {
        Q::PerNode(values) if values.iter().enumerate().any(|(node, &q)| q > cap(node)) => {
            let values = values.iter().enumerate().map(|(node, q)| q.min(cap(node)));
            OwnedQ::PerNode(Arc::new(values.collect()))
        }
        _ => q.clone(),
    }
}

impl TileSolver for Setups {
    fn level_sizes(&self) -> Vec<usize> {
        let single = self.single.iter().filter_map(|setup| Some(setup.get()?.level_sizes()));
        let double = self.double.iter().filter_map(|setup| Some(setup.get()?.level_sizes()));
        single.chain(double).find(|sizes| !sizes.is_empty()).unwrap_or_default()
    }

    fn bytes(&self, width: usize) -> Bytes {
        let size = Size::of(self.system.model.graph.graph(), self.plan.first.is_single, width);
        let mut bytes = (self.plan.first.method.memory)(size);
        bytes.shared += self.plan.prediction.analysed_bytes;
        bytes
    }

    fn bytes_with_fallback(&self, width: usize) -> Bytes {
        let model = &self.system.model;
        // A column that stalls goes on in `f64`, under the next fallback or else its own method.
        let method = self.plan.first.method;
        let next = method.fallbacks().next().filter(|_| model.workload.forced.is_none());
        let size = Size::of(model.graph.graph(), false, width);
        let [first, then] = [self.bytes(width), (next.unwrap_or(method).memory)(size)];
        Bytes { shared: first.shared + then.shared, per_tile: first.per_tile.max(then.per_tile) }
    }

    fn solve(&self, tile: &Tile, arena: Arena, take: &mut Take) -> Result<Option<Solved>> {
        Refinement::solve(self, tile, arena, take)
    }
}
