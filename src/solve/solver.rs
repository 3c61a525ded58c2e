//! The solver of an undirected graph.

use super::centring::{Centred, Sources};
use super::error_bound::floor;
use super::error_bound::limits::Limits;
use super::interface::{Objective, Outputs, Request, Solve, Solved};
use super::iterative_refinement::goal::{Goal, RowWeights};
use super::iterative_refinement::{Refinement, Strategy, Workspace};
use super::plan::{Plan, Planner, Workload, factor_entries_within};
use super::prepared_graph::PreparedGraph;
use super::rows::Arena;
use super::scattered_gaps::TileGaps;
use super::system::System;
use crate::Result;
use crate::forest::{OwnedQ, Problem, Q};
use crate::graph::Graph;
use crate::kernel::{Buffer, ColumnsMut, MAX_WIDTH, Pool, Span, TileValues};
use crate::monitor::Monitor;

/// A tile of up to this many values stays in the cache of one core, and is best solved there.
const CACHED_VALUES: usize = 1 << 21;

#[derive(Debug, Default)]
struct TileMemory {
    y: Buffer<f64>,
    guess: Buffer<f64>,
    filled: Buffer<f64>,
    residual: Buffer<f64>,
    refinement: Workspace,
}

/// Solves Ax = Qy for one graph and q.
#[derive(Debug)]
pub struct Solver {
    system: System,
    first: Strategy,
    may_change_plan: bool,
    is_of_variation: bool,
    sources: Sources,
    /// Whether y may hold NaN.
    takes_gaps: bool,
    row_weights: Option<RowWeights>,
    /// The most columns in a tile.
    widest: usize,
    factor_entries: usize,
    /// Whether threads can share the rows of one tile.
    splits_rows: bool,
    memory: Pool<TileMemory>,
}

impl Solver {
    /// Chooses the plan, and makes all that it needs.
    pub fn new(
        graph: &PreparedGraph,
        q: &OwnedQ,
        objective: &Objective,
        workload: Workload,
        monitor: &Monitor,
    ) -> Result<Self> {
        let capped = (!matches!(objective, Objective::Rescaled(_)))
            .then(|| capped(graph.graph(), q))
            .flatten();
        let q = capped.as_ref().unwrap_or(q);
        let limits = Limits::of(Problem::new(graph.graph(), q.view()), q.view());
        let keeps_zeros = matches!(objective, Objective::WeightedNorm(_));
        let mut planner = Planner { graph, limits, workload, keeps_zeros };
        let (mut plan, numbering) = planner.choose(None, monitor)?;
        let mut system = System::new(numbering.clone(), q, limits, workload.memory);
        (system.keeps_zeros, system.block_rows) = (keeps_zeros, planner.block_rows());
        if limits.least_floor == 0.0 {
            let is_mesh_like = graph.traits().is_mesh_like;
            system.set_floor(floor::find(&system, is_mesh_like, monitor)?);
            // Only the floor tells how stiff wide gaps make the problem.
            planner.limits = system.limits;
            plan = planner.choose(Some(&numbering), monitor)?.0;
            // The diagonal has just failed on one column, whatever the mean condition says.
            let needed_levels = is_mesh_like && !system.level_sizes().is_empty();
            if plan == Plan::GaussSeidel
                && needed_levels
                && planner.fitting_width(Plan::Multilevel, 0).is_some()
            {
                plan = Plan::Multilevel;
            }
        }
        // On one narrow tile, `f32` saves less than it costs to replace the floor's hierarchy.
        let keeps_levels = plan == Plan::Multilevel
            && workload.columns * workload.repeats <= 4
            && !system.level_sizes().is_empty()
            && system.can_fall_back_on(plan, false, 4, monitor)?;
        let first = Strategy { plan, is_single: system.limits.allow_single() && !keeps_levels };
        if first != (Strategy { plan: Plan::Multilevel, is_single: false }) {
            system.drop_hierarchy();
        }
        match first.is_single {
            true => system.prepare::<f32>(plan, monitor)?,
            false => system.prepare::<f64>(plan, monitor)?,
        }
        let row_weights = RowWeights::of(objective, &numbering, |weights| {
            let floor = system.floor();
            let ratios = weights.iter().enumerate().map(|(node, weight)| weight / floor.at(node));
            ratios.fold(0.0, f64::max).sqrt()
        });
        let pattern = (plan == Plan::Direct).then(|| numbering.pattern(usize::MAX, monitor));
        let factor_entries = pattern.transpose()?.flatten().map_or(0, |pattern| pattern.entries());
        Ok(Self {
            widest: planner.fitting_width(plan, factor_entries).unwrap_or(1),
            factor_entries,
            splits_rows: planner.splits_rows(plan),
            sources: Sources::of(objective, &numbering, q, false),
            system,
            first,
            may_change_plan: workload.forced.is_none(),
            is_of_variation: matches!(objective, Objective::Variation),
            takes_gaps: false,
            row_weights,
            memory: Pool::default(),
        })
    }

    /// A solver for signals in which each column has gaps of its own, if sharing tiles pays. A column
    /// whose gaps are too wide for it gets no bound.
    pub fn for_scattered_gaps(
        graph: &PreparedGraph,
        q: &OwnedQ,
        workload: Workload,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let limits = Limits::of(Problem::new(graph.graph(), q.view()), q.view());
        if !(Planner { graph, limits, workload, keeps_zeros: false }).shares_tiles() {
            return Ok(None);
        }
        let workload = Workload { forced: Some(Plan::IncompleteCholesky), ..workload };
        let solver = Self::new(graph, q, &Objective::Variation, workload, monitor)?;
        Ok(Some(Self { takes_gaps: true, ..solver }))
    }
}

/// q, cut down where it exceeds d_i/ε, if it does anywhere. Such a node keeps its own value to the last
/// bit either way, but the rounding of q_i y_i would swamp the bound at the nodes with a small q.
fn capped(graph: &Graph, q: &OwnedQ) -> Option<OwnedQ> {
    let Q::PerNode(values) = q.view() else { return None };
    let cap = |node: usize| match graph.degree(node) {
        0.0 => 4.0 / f64::EPSILON,
        degree => 4.0 * degree / f64::EPSILON,
    };
    let is_needed = values.iter().enumerate().any(|(node, &q)| q > cap(node));
    is_needed.then(|| {
        OwnedQ::PerNode(
            Vec::from_iter(values.iter().enumerate().map(|(node, q)| q.min(cap(node)))).into(),
        )
    })
}

impl Solve for Solver {
    fn plan(&self) -> Plan {
        self.first.plan
    }

    fn level_sizes(&self) -> Vec<usize> {
        self.system.level_sizes()
    }

    /// With few tiles, the threads share the rows of each; or, where a plan cannot, they get narrower
    /// tiles.
    fn schedule(&self, columns: usize) -> (usize, usize) {
        let (threads, graph) = (rayon::current_num_threads(), &self.system.numbering.graph);
        let Strategy { plan, is_single } = self.first;
        let mut width = self.widest;
        while !self.splits_rows
            && width > 4
            && columns.div_ceil(width) < threads
            && columns > width / 2
        {
            width /= 2;
        }
        let is_small = graph.node_count() * MAX_WIDTH <= CACHED_VALUES;
        let wanted = if !self.splits_rows || (is_small && columns.div_ceil(width) >= threads) {
            threads
        } else {
            1
        };
        let mut bytes = plan.bytes(graph, is_single, width);
        if self.may_change_plan {
            bytes = bytes.beside(Plan::Multilevel.bytes(graph, false, width));
        }
        (
            width,
            (2..=wanted)
                .rev()
                .find(|&tiles| {
                    factor_entries_within(self.system.memory.saturating_sub(bytes.total(tiles)))
                        > self.factor_entries
                })
                .unwrap_or(1),
        )
    }

    fn solve_tile(
        &self,
        span: Span,
        Request { y, guess, tolerance }: Request<'_, '_>,
        Outputs { x, residual }: &mut Outputs<'_>,
        monitor: &Monitor,
    ) -> Result<Solved> {
        let goal = Goal {
            tolerance,
            is_of_variation: self.is_of_variation,
            row_weights: self.row_weights.as_ref(),
            gain: self.system.limits.least_floor.sqrt().recip(),
            looseness: 1.0,
            output_rounding: x.rounding() / 2.0,
        };
        let (system, width, order) =
            (&self.system, span.width(), self.system.numbering.order.as_deref());
        let nodes = order.map(|order| &order.nodes[..]);
        self.memory.lend(|memory| {
            let (q, pieces) = (system.problem().q, system.numbering.pieces());
            let mut y = y.tile(span, nodes, &mut memory.y);
            let guess = guess.map(|guess| guess.tile(span, nodes, &mut memory.guess));
            let (mut gaps, mut goals) = (TileGaps::default(), [goal; MAX_WIDTH]);
            if self.takes_gaps {
                let filled = memory.filled.reuse(system.shape(width).len());
                gaps = TileGaps::fill(y, width, q, pieces, filled);
                y = TileValues::Double(filled);
                let arena = &mut Arena::new(&mut memory.refinement.vectors);
                let looseness = floor::looseness(system, width, &gaps.masks, arena, monitor)?;
                goals = looseness.map(|looseness| Goal {
                    gain: goal.gain * looseness,
                    looseness,
                    ..goal
                });
            }
            let y = Centred::new(y, system.shape(width), &self.sources, pieces);
            let y = &if residual.is_some() { y.without_range() } else { y };
            let refinement = Refinement {
                system,
                y,
                gaps: &gaps.masks,
                width,
                columns: span.len,
                goals,
                first: self.first,
                may_change_plan: self.may_change_plan,
                keeps_residual: matches!(residual, Some(ColumnsMut::Single(_))),
                monitor,
            };
            let positions = order.map(|order| &order.positions[..]);
            refinement.run(guess, &mut memory.refinement, &mut |solution, kept| {
                x.fill(width, &|first, rows| {
                    y.restore(solution, positions, first, rows);
                    let node_of =
                        |row| positions.map_or(first + row, |all| all[first + row] as usize);
                    gaps.blank_out(pieces, node_of, width, rows);
                });
                if let Some(u) = residual {
                    let r =
                        kept.unwrap_or_else(|| refinement.residual(solution, &mut memory.residual));
                    u.fill(width, &|first, rows| y.restore_residual(r, positions, first, rows));
                }
            })
        })
    }
}
