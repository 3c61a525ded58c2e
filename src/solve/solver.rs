//! A problem that is ready for any number of columns.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::centring::Centred;
use super::error_bound::limits::Limits;
use super::error_bound::{ColumnBound, floor};
use super::iterative_refinement::goal::{Goal, RowWeights};
use super::iterative_refinement::{Refined, Refinement, Strategy, Workspace};
use super::plan::{Plan, Planner, Workload};
use super::prepared_graph::PreparedGraph;
use super::rows::Arena;
use super::scattered_gaps::TileGaps;
use super::system::System;
use crate::Result;
use crate::forest::{OwnedQ, Problem};
use crate::kernel::{Buffer, Columns, ColumnsMut, MAX_WIDTH, Pool, Span, TileValues, parallel};
use crate::monitor::Monitor;

/// A tile of up to this many values stays in the cache of one core, and is best solved there.
const CACHED_VALUES: usize = 1 << 21;

/// What the tolerance is relative to.
#[derive(Clone, Debug)]
pub enum Objective {
    /// The variation of x̂ about its mean on each component.
    Variation,
    /// The norm of x̂.
    Norm,
    /// That, and the norm √(Σ s_i x̂_i²) for these s. Rows that no iteration has reached stay zero.
    WeightedNorm(Arc<Vec<f64>>),
}

/// What a solve achieved.
#[derive(Debug)]
pub struct Solved {
    /// One for each column.
    pub bounds: Vec<ColumnBound>,
    /// The most passes over the graph that a tile took.
    pub passes: usize,
    /// The strongest plan that ran.
    pub plan: Plan,
}

/// Where a solution goes.
pub struct Outputs<'a> {
    pub x: ColumnsMut<'a>,
    /// For u = Q⁻¹(Qy − Ax), so that x̂ − x = Ku. It is taken before x is rounded for the output.
    pub residual: Option<ColumnsMut<'a>>,
}

impl Outputs<'_> {
    /// The first `count` columns, and the rest.
    fn split(self, count: usize) -> (Self, Self) {
        let (x, residual) =
            (self.x.split(count), self.residual.map(|all| all.split(count)).unzip());
        (Self { x: x.0, residual: residual.0 }, Self { x: x.1, residual: residual.1 })
    }
}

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
    /// Whether y may hold NaN.
    takes_gaps: bool,
    row_weights: Option<RowWeights>,
    /// The most columns in a tile.
    widest: usize,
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
        let limits = Limits::of(Problem::new(graph.graph(), q.view()), q.view());
        let keeps_zeros = matches!(objective, Objective::WeightedNorm(_));
        let mut planner = Planner { graph, limits, workload, keeps_zeros };
        let (mut plan, numbering) = planner.choose(None, monitor)?;
        let mut system = System::new(numbering.clone(), q, limits, workload.memory);
        (system.keeps_zeros, system.block_rows) = (keeps_zeros, planner.block_rows());
        if limits.least_floor == 0.0 {
            system.set_floor(floor::find(&system, monitor)?);
            // Only the floor tells how stiff wide gaps make the problem.
            planner.limits = system.limits;
            plan = planner.choose(Some(&numbering), monitor)?.0;
        }
        let first = Strategy { plan, is_single: system.limits.allow_single() };
        if first != (Strategy { plan: Plan::Multilevel, is_single: false }) {
            system.drop_hierarchy();
        }
        match first.is_single {
            true => system.prepare::<f32>(plan, monitor)?,
            false => system.prepare::<f64>(plan, monitor)?,
        }
        let row_weights = if let Objective::WeightedNorm(weights) = objective {
            Some(row_weights(&system, weights))
        } else {
            None
        };
        Ok(Self {
            widest: planner.widest_tile(plan),
            splits_rows: planner.splits_rows(plan),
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

    /// The plan that every column begins with.
    pub fn plan(&self) -> Plan {
        self.first.plan
    }

    /// The nodes of each coarse level that has been built.
    pub fn level_sizes(&self) -> Vec<usize> {
        self.system.level_sizes()
    }

    /// Writes the solution for the columns `y`, within the tolerance where rounding
    /// allows. The thread count decides how the columns are tiled, which changes no bit.
    pub fn solve(
        &self,
        y: Columns<'_>,
        guess: Option<Columns<'_>>,
        mut outputs: Outputs<'_>,
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<Solved> {
        let goal = Goal {
            tolerance,
            is_of_variation: self.is_of_variation,
            row_weights: self.row_weights.as_ref(),
            gain: self.system.limits.least_floor.sqrt().recip(),
            looseness: 1.0,
            output_rounding: outputs.x.rounding() / 2.0,
        };
        let (total, (tile_columns, at_once)) = (y.count(), self.schedule(y.count()));
        let mut tiles = Vec::new();
        for first in (0..total).step_by(tile_columns) {
            let span = Span { first, len: tile_columns.min(total - first) };
            let (own, rest) = outputs.split(span.len);
            tiles.push(Mutex::new((span, own, None)));
            outputs = rest;
        }
        // Tiles that run side by side would tell of their steps all at once.
        let (silent, done) = (monitor.silent(), AtomicUsize::new(0));
        let tile_monitor = if tiles.len() > at_once { &silent } else { monitor };
        parallel::run_nested(tiles.len(), at_once, &|index| {
            let (span, outputs, outcome) =
                &mut *tiles[index].lock().expect("each tile has one task");
            *outcome = Some(
                monitor
                    .check()
                    .and_then(|()| self.solve_tile(*span, y, guess, outputs, goal, tile_monitor)),
            );
            if tiles.len() > at_once {
                monitor.columns(done.fetch_add(span.len, Ordering::Relaxed) + span.len, total);
            }
        });
        let mut solved = Solved { bounds: Vec::new(), passes: 0, plan: self.first.plan };
        for tile in tiles {
            let Refined { bounds, passes, plan } =
                tile.into_inner().expect("no task panics").2.expect("every task has run")?;
            solved.bounds.extend(bounds);
            (solved.passes, solved.plan) = (solved.passes.max(passes), solved.plan.max(plan));
        }
        Ok(solved)
    }

    /// The columns in a tile, and the tiles that are solved at once. With few tiles, the threads
    /// share the rows of each instead; or, where a plan cannot, they get narrower tiles.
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
            (2..=wanted).rev().find(|&tiles| bytes.total(tiles) <= self.system.memory).unwrap_or(1),
        )
    }

    fn solve_tile(
        &self,
        span: Span,
        y: Columns<'_>,
        guess: Option<Columns<'_>>,
        Outputs { x, residual }: &mut Outputs<'_>,
        goal: Goal<'_>,
        monitor: &Monitor,
    ) -> Result<Refined> {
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
            let y = &Centred::new(
                y,
                system.shape(width),
                (q, system.limits.most_q),
                pieces,
                !self.is_of_variation,
            );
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

fn row_weights(system: &System, weights: &Arc<Vec<f64>>) -> RowWeights {
    let (weights, floor) = (system.numbering.arrange(weights), system.floor());
    let most = weights
        .iter()
        .enumerate()
        .map(|(node, weight)| weight / floor.at(node))
        .fold(0.0, f64::max);
    RowWeights {
        gain: most.sqrt(),
        typical: (weights.iter().sum::<f64>() / weights.len() as f64).sqrt(),
        weights,
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::kernel::Isa;

    #[test]
    fn every_plan_gives_the_bits_of_the_plain_code_on_every_instruction_set() {
        let graph = PreparedGraph::new(crate::generate::grid(40, 30).unwrap());
        let y = Array2::from_shape_fn((1200, 16), |(node, column)| (node % (column + 2)) as f64);
        let monitor = Monitor::default();
        for plan in [Plan::GaussSeidel, Plan::IncompleteCholesky, Plan::Multilevel, Plan::Direct] {
            let workload = Workload {
                columns: 16,
                repeats: 1,
                tolerance: 1e-9,
                forced: Some(plan),
                memory: u64::MAX,
            };
            let mut solver = Solver::new(
                &graph,
                &OwnedQ::Uniform(0.05),
                &Objective::Variation,
                workload,
                &monitor,
            )
            .unwrap();
            let solve = |isa| {
                solver.system.isa = isa;
                let mut x = Array2::zeros(y.dim());
                let solved = solver.solve(
                    Columns::Double(y.view()),
                    None,
                    Outputs { x: ColumnsMut::Double(x.view_mut()), residual: None },
                    1e-9,
                    &monitor,
                );
                assert!(solved.unwrap().bounds.iter().all(|bound| bound.of_objective <= 1e-9));
                x
            };
            let solutions: Vec<_> = Isa::all().into_iter().map(solve).collect();
            assert!(solutions.iter().all(|x| x == solutions[0]), "{plan:?}");
        }
    }
}
