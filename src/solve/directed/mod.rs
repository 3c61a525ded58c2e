//! The solver of a directed graph, where CG does not apply. With r the true residual of x:
//!
//! - for A = Q + L, ‖e‖_∞ ≤ max |r_i|/f_i. The floor f is q. Where that has gaps, it comes from a
//!   rough solution of Av = Δ, since v_i is the length of a walk from i;
//! - for Aᵀ, ‖Qe‖₁ ≤ ‖r‖₁.
//!
//! Where walks under A are too long for the sweeps, or a column stalls, an [`elimination`] takes their place.

mod bicgstab;
mod blocks;
mod elimination;
mod push;
mod refinement;

use std::sync::Arc;

use blocks::Blocks;
use elimination::{Budget, ENTRY_BYTES, Elimination};
use push::PushMatrix;
use refinement::{Ending, Refinement};

use super::centring::{Centres, Sources};
use super::cost::{Bytes, FACTOR_MULTIPLICATION, FALLBACK_FACTOR, Size, Workload};
use super::error_bound::Limit;
use super::error_bound::diagonal_stats::DiagonalStats;
use super::error_bound::goal::Measure;
use super::objective::Objective;
use super::prepared_graph::Numbering;
use super::rows::{Arena, NO_SUMS, rows_mut};
use super::tile_solver::{Parts, Solved, Take, Tile, TileSolver};
use crate::Result;
use crate::forest::{OwnedQ, Problem};
use crate::graph::Graph;
use crate::graph::ordering::Order;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Lanes, MAX_WIDTH, Pool, TileValues, parallel, with_width};
use crate::monitor::Monitor;

/// The name of the plan by sweeps.
pub const NAME: &str = "push";
/// A row of a tile is one cache line, and here it holds `f64`.
const WIDEST_TILE: usize = MAX_WIDTH / 2;
/// With more columns, each thread sweeps some of them by itself.
const MOST_SHARED_COLUMNS: usize = WIDEST_TILE / 2;
/// If some node is this much stiffer than the mean, q is a poor floor.
const MOST_UNEVENNESS: f64 = 1e4;
/// Walks that may be longer than this are tried by sweeps, and if those are slow, eliminated.
const MOST_STEPS_UNTRIED: f64 = 1e4;
/// The bound multiplies rounding errors by the length of a walk, so longer walks are eliminated too.
const MOST_STEPS: f64 = 1e6;
/// The passes of that trial.
const TRIAL_PASSES: usize = 200;

struct Directed {
    matrix: PushMatrix,
    /// The graph in the caller's order.
    graph: Graph,
    order: Arc<Order>,
    /// q in the solver's order.
    q: Vec<f64>,
    most_bytes: u64,
    /// The elimination, which is made only once sweeps have failed.
    factors: Lazy<Option<Elimination>>,
    /// Whether a trial has shown that sweeps are too slow for every column.
    eliminates_all: bool,
}

impl Directed {
    /// The factors, unless the system is transposed or they would take too much time or memory.
    fn factors(&self, monitor: &Monitor) -> Result<Option<&Elimination>> {
        let Self { graph, order, q, .. } = self;
        let most_work = FALLBACK_FACTOR / FACTOR_MULTIPLICATION;
        if graph.is_transposed() || (graph.edge_count() as f64).powf(1.5) > most_work {
            return Ok(None);
        }
        let left = self.most_bytes.saturating_sub(bytes(graph, 1).total(1));
        let budget = Budget { entries: (left / 2 / ENTRY_BYTES) as usize, work: most_work / 6.0 };
        let factors =
            self.factors.get_or_try(|| Elimination::of(&order.apply(graph), q, budget, monitor));
        Ok(factors?.as_ref())
    }
}

/// The memory of the sweeps, for tiles of this width.
pub fn bytes(graph: &Graph, width: usize) -> Bytes {
    let size = Size::of(graph, false, width);
    size.bytes(2 * size.renumbered + 72 * size.nodes, 7)
}

/// Every node must have a path to one with q > 0, and in a transposed system have one itself.
pub fn set_up(
    graph: &Graph,
    q: &OwnedQ,
    objective: &Objective,
    Workload { columns, memory: most_bytes, .. }: Workload,
    monitor: &Monitor,
) -> Result<Parts> {
    let receivers = graph.receivers()?;
    let (is_sum, nodes) = (graph.is_transposed(), graph.node_count());
    let has_room = bytes(graph, columns).total(1) + Blocks::bytes(graph) <= most_bytes;
    let shared =
        (columns <= MOST_SHARED_COLUMNS && has_room).then(|| Blocks::for_threads(&receivers));
    let rows = shared.flatten().unwrap_or_else(|| Vec::from_iter(std::iter::once(0..nodes)));
    let order = Arc::new(Order::reverse_postorder(&receivers, &rows));
    let numbering = Arc::new(Numbering::new(order.apply(&receivers), Some(order.clone())));
    if let Objective::Rescaled(_) = objective {
        // Such columns are not centred, and their variation is not measured.
        numbering.count_as_connected();
    }
    let in_order = |value: &(dyn Fn(usize) -> f64 + Sync)| {
        parallel::tabulate(nodes, |position| value(order.nodes[position] as usize))
    };
    let sorted_q = in_order(&|node| q.view().at(node));
    let work = |node| (1 + graph.row(node).len()) as f64 / (nodes + graph.edge_count()) as f64;
    let (_, blocks) =
        parallel::join(|| numbering.components(), || Blocks::of(&numbering.graph, rows));
    let shares_rows = blocks.are_several();
    let matrix = PushMatrix {
        receivers: numbering.graph.clone(),
        blocks,
        steps: Pool::default(),
        diagonal: in_order(&|node| q.view().at(node) + graph.degree(node)),
        is_sum,
        thresholds: if is_sum { in_order(&work) } else { sorted_q.clone() },
    };
    let stats = DiagonalStats::of(Problem::new(graph, q.view()), q.view());
    let needs_floor = !is_sum && stats.condition > MOST_UNEVENNESS * stats.mean_condition;
    let mut floor = None;
    let mut solver = Directed {
        matrix,
        graph: graph.clone(),
        order,
        q: sorted_q,
        most_bytes,
        factors: Lazy::default(),
        eliminates_all: false,
    };
    if needs_floor || (!is_sum && stats.mean_condition > MOST_STEPS_UNTRIED) {
        floor = find_floor(&mut solver.matrix, TRIAL_PASSES, monitor)?;
        let is_firm = floor.as_ref().is_some_and(|floor| {
            floor.iter().zip(&solver.matrix.diagonal).all(|(f, total)| f * MOST_STEPS >= *total)
        });
        solver.eliminates_all = !is_firm && solver.factors(monitor)?.is_some();
    }
    if needs_floor && floor.is_none() && !solver.eliminates_all {
        floor = find_floor(&mut solver.matrix, usize::MAX, monitor)?;
    }
    let has_floor = !needs_floor || floor.is_some() || solver.eliminates_all;
    if let Some(floor) = floor.filter(|_| needs_floor) {
        solver.matrix.thresholds = floor;
    }
    let entry_gain = if is_sum { 1.0 / stats.least_floor } else { 1.0 / f64::from(has_floor) };
    let gain = if is_sum { entry_gain } else { entry_gain * (nodes as f64).sqrt() };
    let mut measure = Measure::of(objective, &numbering, gain, |weights| match is_sum {
        true => weights.iter().zip(&solver.q).map(|(s, q)| s.sqrt() / q).fold(0.0, f64::max),
        false => weights.iter().sum::<f64>().sqrt(),
    });
    measure.entry_gain = entry_gain;
    let fits = |&width: &usize| bytes(graph, width).total(1) <= most_bytes;
    let mut sources = Sources::of(objective, numbering, q);
    if is_sum {
        // The transposed system does not keep constants.
        sources.centres = Centres::None;
    }
    Ok(Parts {
        plan: if solver.eliminates_all { "direct" } else { NAME },
        tile_solver: Box::new(solver),
        sources,
        measure,
        widths: [1, [WIDEST_TILE, WIDEST_TILE / 2].into_iter().find(fits).unwrap_or(1)],
        shares_rows,
        candidates: Vec::new(),
    })
}

/// The floor f = Δ(1 − ρ)/max v, if so many passes find a v with Av ≥ (1 − ρ)Δ.
fn find_floor(
    matrix: &mut PushMatrix,
    most_passes: usize,
    monitor: &Monitor,
) -> Result<Option<Vec<f64>>> {
    let thresholds = std::mem::replace(&mut matrix.thresholds, matrix.diagonal.clone());
    let mut lengths = vec![[0.0]; matrix.diagonal.len()];
    let refinement = Refinement {
        matrix,
        b: &|b| b.copy_from_slice(&matrix.diagonal),
        allowed: &|_| [0.25; MAX_WIDTH],
        tolerance: 0.25,
        most_passes,
        monitor: &monitor.silent(),
    };
    let Ending { residual, allowance, .. } =
        refinement.run(&mut lengths, false, Arena::new(&mut Vec::new()))?.0[0];
    let share =
        (1.0 - residual - allowance) / lengths.iter().fold(1.0, |most, [length]| length.max(most));
    matrix.thresholds = thresholds;
    let is_found = residual + allowance <= 0.25 || (share > 0.0 && most_passes == usize::MAX);
    Ok(is_found.then(|| matrix.diagonal.iter().map(|diagonal| diagonal * share).collect()))
}

/// Solves a tile by the factors. `x` holds Qy at first.
fn eliminate<const W: usize>(
    factors: &Elimination,
    q: &[f64],
    x: &mut [[f64; W]],
    mut arena: Arena,
) -> Vec<Ending> {
    let mut largest = [0.0; W];
    for (row, &q) in x.iter_mut().zip(q).filter(|pair| *pair.1 > 0.0) {
        *row = row.map(|value| value / q);
        largest = largest.larger(row.magnitudes());
    }
    factors.solve(x, rows_mut(arena.take(x.len() * W)));
    largest.map(|size| Ending { allowance: factors.error * size, ..Ending::default() }).into()
}

impl TileSolver for Directed {
    fn bytes(&self, width: usize) -> Bytes {
        let PushMatrix { receivers, blocks, .. } = &self.matrix;
        let mut bytes = bytes(receivers, width);
        bytes.shared += u64::from(blocks.are_several()) * Blocks::bytes(receivers);
        bytes
    }

    fn solve(&self, tile: &Tile, mut arena: Arena, take: &mut Take) -> Result<Option<Solved>> {
        let Tile { y, goal, guess, monitor, .. } = *tile;
        let x = arena.take(y.shape.len());
        match guess {
            Some(guess) => y.centre(guess, x),
            None => x.fill(0.0),
        }
        let refinement = Refinement {
            matrix: &self.matrix,
            b: &|b| {
                y.shape.sum_blocks(4096, [b], &|first, [b]| {
                    y.right_hand_side(first, b);
                    NO_SUMS
                });
            },
            allowed: &|x| match goal.gain().is_finite() {
                true => y.norms(&goal.measure.weights, x).map(|norms| goal.allowed(&norms)),
                false => [f64::INFINITY; MAX_WIDTH],
            },
            tolerance: goal.tolerance,
            most_passes: tile.max_iterations,
            monitor,
        };
        let width = y.shape.width;
        let (mut endings, mut passes) = match self.eliminates_all {
            true => (vec![Ending { limit: Limit::Stalled, ..Ending::default() }; width], 0),
            false => with_width!(@among 0 1 2; width, W => {
                refinement.run::<W>(rows_mut(x), guess.is_some(), arena.rest())?
            }),
        };
        let stalled =
            Vec::from_iter((0..tile.columns).filter(|&c| endings[c].limit == Limit::Stalled));
        let mut plan = NAME;
        if !stalled.is_empty()
            && let Some(factors) = self.factors(monitor)?
        {
            let exact = arena.take::<f64>(x.len());
            (refinement.b)(exact);
            let closer = with_width!(@among 0 1 2; width, W => {
                eliminate::<W>(factors, &self.q, rows_mut(exact), arena)
            });
            for c in stalled {
                endings[c] = closer[c];
                (c..x.len()).step_by(width).for_each(|place| x[place] = exact[place]);
            }
            (passes, plan) = (passes + 1, "direct");
        }
        let norms = y.norms(&goal.measure.weights, x);
        let bound = |c: usize| {
            let Ending { residual, allowance, limit } = endings[c];
            goal.bound(&norms[c].with_error(residual, allowance), y.scales[c], limit)
        };
        take(TileValues::Double(x), None);
        Ok(Some(Solved { bounds: (0..tile.columns).map(bound).collect(), passes, plan }))
    }
}
