//! The solver of a directed graph, where CG does not apply. With r the true residual of x:
//!
//! - for A = Q + L, ‖e‖_∞ ≤ max |r_i|/f_i. The floor f is q. Where that has gaps, it comes from a
//!   rough solution of Av = Δ, since v_i is the length of a walk from i;
//! - for Aᵀ, ‖Qe‖₁ ≤ ‖r‖₁.
//!
//! Where walks under A are too long for the sweeps, an [`elimination`] takes their place.

mod bicgstab;
mod elimination;
mod push;
mod refinement;

use std::sync::Arc;

use elimination::{Budget, ENTRY_BYTES, Elimination};
use push::PushMatrix;
use refinement::{Ending, Refinement};

use super::centring::{Centred, Sources};
use super::error_bound::limits::Limits;
use super::interface::{Objective, Outputs, Request, Solve, Solved};
use super::iterative_refinement::check::norms_of;
use super::iterative_refinement::goal::{Evidence, Goal, RowWeights};
use super::plan::{FALLBACK_FACTOR_WORK, Plan};
use super::prepared_graph::Numbering;
use super::rows::{Arena, NO_SUMS, Shape, rows_mut};
use crate::Result;
use crate::forest::{OwnedQ, Problem};
use crate::graph::Graph;
use crate::graph::ordering::Order;
use crate::kernel::{Buffer, Isa, Lanes, MAX_WIDTH, Pool, Span, TileValues, lanes, with_width};
use crate::monitor::Monitor;

/// One cache line of `f64`.
const WIDEST_TILE: usize = 8;
/// If some node is this much stiffer than the mean, q is a poor floor.
const MOST_UNEVENNESS: f64 = 1e4;
/// Walks that may be longer than this are tried by sweeps, and if those are slow, eliminated.
const MOST_STEPS_UNTRIED: f64 = 1e4;
/// The bound multiplies rounding errors by the length of a walk, so longer walks are eliminated too.
const MOST_STEPS: f64 = 1e6;
/// The passes of that trial.
const TRIAL_PASSES: usize = 200;

#[derive(Default)]
struct TileMemory {
    y: Buffer<f64>,
    guess: Buffer<f64>,
    x: Buffer<f64>,
    vectors: Vec<Buffer<f64>>,
}

pub struct DirectedSolver {
    numbering: Arc<Numbering>,
    matrix: PushMatrix,
    /// The factors and q, if sweeps are too slow.
    elimination: Option<(Elimination, Vec<f64>)>,
    sources: Sources,
    is_of_variation: bool,
    row_weights: Option<RowWeights>,
    /// What turns the residual's norm into a bound on ‖e‖₂, and into one on any entry.
    gain: f64,
    entry_gain: f64,
    most_bytes: u64,
    memory: Pool<TileMemory>,
}

impl DirectedSolver {
    /// Every node must have a path to one with q > 0, and in a transposed system have one itself.
    pub fn new(
        graph: &Graph,
        q: &OwnedQ,
        objective: &Objective,
        most_bytes: u64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (receivers, is_sum, nodes) =
            (graph.receivers()?, graph.is_transposed(), graph.node_count());
        let order = Arc::new(Order::reverse_postorder(&receivers));
        let numbering = Numbering::new(order.apply(&receivers), Some(order.clone()));
        let in_order = |value: &dyn Fn(usize) -> f64| {
            Vec::from_iter(order.nodes.iter().map(|&node| value(node as usize)))
        };
        let own_q = in_order(&|node| q.view().at(node));
        let work = |node| (1 + graph.row(node).len()) as f64 / (nodes + graph.edge_count()) as f64;
        let mut matrix = PushMatrix {
            receivers: numbering.graph.clone(),
            diagonal: in_order(&|node| q.view().at(node) + graph.degree(node)),
            is_sum,
            bars: if is_sum { in_order(&work) } else { own_q.clone() },
            isa: Isa::best(),
        };
        let limits = Limits::of(Problem::new(graph, q.view()), q.view());
        let needs_floor = !is_sum && limits.condition > MOST_UNEVENNESS * limits.mean_condition;
        let mut floor = None;
        let mut elimination = None;
        if needs_floor || (!is_sum && limits.mean_condition > MOST_STEPS_UNTRIED) {
            floor = find_floor(&mut matrix, TRIAL_PASSES, monitor)?;
            let is_firm = floor.as_ref().is_some_and(|floor| {
                floor.iter().zip(&matrix.diagonal).all(|(f, diagonal)| f * MOST_STEPS >= *diagonal)
            });
            if !is_firm && (graph.edge_count() as f64).powf(1.5) <= FALLBACK_FACTOR_WORK {
                let left = most_bytes.saturating_sub(Plan::Push.bytes(graph, false, 1).total(1));
                let budget = Budget {
                    entries: (left / 2 / ENTRY_BYTES) as usize,
                    work: FALLBACK_FACTOR_WORK / 4.0,
                };
                elimination = Elimination::of(&order.apply(graph), &own_q, budget, monitor)?;
            }
        }
        if needs_floor && floor.is_none() && elimination.is_none() {
            floor = find_floor(&mut matrix, usize::MAX, monitor)?;
        }
        let has_floor = !needs_floor || floor.is_some() || elimination.is_some();
        if let Some(floor) = floor.filter(|_| needs_floor) {
            matrix.bars = floor;
        }
        let entry_gain = if is_sum { 1.0 / limits.least_floor } else { 1.0 / f64::from(has_floor) };
        let row_weights = RowWeights::of(objective, &numbering, |weights| match is_sum {
            true => {
                weights.iter().zip(&own_q).map(|(weight, q)| weight.sqrt() / q).fold(0.0, f64::max)
            }
            false => weights.iter().sum::<f64>().sqrt(),
        });
        Ok(Self {
            sources: Sources::of(objective, &numbering, q, is_sum),
            numbering,
            matrix,
            elimination: elimination.map(|factors| (factors, own_q)),
            is_of_variation: matches!(objective, Objective::Variation),
            row_weights,
            gain: if is_sum { entry_gain } else { entry_gain * (nodes as f64).sqrt() },
            entry_gain,
            most_bytes,
            memory: Pool::default(),
        })
    }
}

/// The floor f = Δ(1 − ρ)/max v, if so many passes find a v with Av ≥ (1 − ρ)Δ.
fn find_floor(
    matrix: &mut PushMatrix,
    most_passes: usize,
    monitor: &Monitor,
) -> Result<Option<Vec<f64>>> {
    let bars = std::mem::replace(&mut matrix.bars, matrix.diagonal.clone());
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
        refinement.run(&mut lengths, false, &mut Vec::new())?.0[0];
    let share =
        (1.0 - residual - allowance) / lengths.iter().fold(1.0, |most, [length]| length.max(most));
    matrix.bars = bars;
    let is_found = residual + allowance <= 0.25 || (share > 0.0 && most_passes == usize::MAX);
    Ok(is_found.then(|| matrix.diagonal.iter().map(|diagonal| diagonal * share).collect()))
}

/// Solves a tile by the factors. `x` holds Qy at first.
fn eliminate<const W: usize>(
    (factors, q): &(Elimination, Vec<f64>),
    x: &mut [[f64; W]],
    memory: &mut Vec<Buffer<f64>>,
) -> (Vec<Ending>, usize) {
    let mut largest = [0.0; W];
    for (row, &q) in x.iter_mut().zip(q).filter(|own| *own.1 > 0.0) {
        *row = row.map(|value| value / q);
        largest = largest.larger(row.magnitudes());
    }
    factors.solve(x, rows_mut(Arena::new(memory).take(x.len() * W)));
    (largest.map(|size| Ending { allowance: factors.error * size, ..Ending::default() }).into(), 1)
}

impl Solve for DirectedSolver {
    fn plan(&self) -> Plan {
        if self.elimination.is_some() { Plan::Direct } else { Plan::Push }
    }

    /// A sweep cannot be shared, so each thread gets a tile.
    fn schedule(&self, columns: usize) -> (usize, usize) {
        let threads = rayon::current_num_threads();
        let fits = |width, tiles| {
            Plan::Push.bytes(&self.numbering.graph, false, width).total(tiles) <= self.most_bytes
        };
        let wanted = columns.div_ceil(threads).clamp(1, WIDEST_TILE);
        let width = [wanted, wanted.min(4)]
            .into_iter()
            .find(|&len| fits(Span { first: 0, len }.width(), 1))
            .unwrap_or(1);
        (
            width,
            (2..=threads)
                .rev()
                .find(|&tiles| fits(Span { first: 0, len: width }.width(), tiles))
                .unwrap_or(1),
        )
    }

    fn solve_tile(
        &self,
        span: Span,
        Request { y, guess, tolerance }: Request<'_, '_>,
        outputs: &mut Outputs<'_>,
        monitor: &Monitor,
    ) -> Result<Solved> {
        let order = self.numbering.order.as_deref().expect("the sweeps have an order");
        let shape = Shape { nodes: order.nodes.len(), width: span.width(), isa: self.matrix.isa };
        let goal = Goal {
            tolerance,
            is_of_variation: self.is_of_variation,
            row_weights: self.row_weights.as_ref(),
            gain: self.gain,
            looseness: self.entry_gain,
            output_rounding: outputs.x.rounding() / 2.0,
        };
        let row_weights = self.row_weights.as_ref().map_or(&[][..], |rows| &rows.weights);
        self.memory.lend(|memory| {
            let y = y.tile(span, Some(&order.nodes), &mut memory.y);
            let y = Centred::new(y, shape, &self.sources, self.numbering.pieces());
            let x = memory.x.reuse(shape.len());
            match guess {
                Some(guess) => y.centre(guess.tile(span, Some(&order.nodes), &mut memory.guess), x),
                None => x.fill(0.0),
            }
            let refinement = Refinement {
                matrix: &self.matrix,
                b: &|b| {
                    shape.sum_blocks(4096, [b], &|first, [b]| {
                        y.right_hand_side(first, b);
                        NO_SUMS
                    });
                },
                allowed: &|x| match self.gain.is_finite() {
                    true => norms_of(&y, row_weights, x).map(|norms| goal.allowed(&norms)),
                    false => [f64::INFINITY; MAX_WIDTH],
                },
                tolerance,
                most_passes: usize::MAX,
                monitor,
            };
            let (endings, passes) = with_width!(@among 1 4 8; shape.width, W => match &self.elimination {
                Some(factors) => {
                    (refinement.b)(x);
                    eliminate::<W>(factors, rows_mut(x), &mut memory.vectors)
                }
                None => refinement.run::<W>(rows_mut(x), guess.is_some(), &mut memory.vectors)?,
            });
            let norms = norms_of(&y, row_weights, x);
            let bounds: [_; MAX_WIDTH] = lanes(|c| {
                let Ending { residual, allowance, has_stalled } = endings.get(c).copied().unwrap_or_default();
                goal.bound(&Evidence { residual, allowance, entries: [residual, allowance], ..norms[c] }, y.scales[c], has_stalled)
            });
            outputs.x.fill(shape.width, &|first, rows| y.restore(TileValues::Double(x), Some(&order.positions), first, rows));
            Ok(Solved { bounds: bounds[..span.len].to_vec(), passes, plan: self.plan() })
        })
    }
}
