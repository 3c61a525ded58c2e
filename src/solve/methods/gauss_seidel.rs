//! CG under the diagonal Q + D, and over-relaxed Gauss–Seidel sweeps as a first guess for it. Both work on
//! the graph as it is, and need no set-up.
//!
//! Where walks mix quickly, a sweep gains nearly a digit, half as much again as a step of CG. It
//! also works in place, and so moves a quarter of the vectors. The one slow mode there is the
//! constant on the giant component, which is taken out after each sweep.
//!
//! The nodes are taken in a fixed number of stages. Those of one stage are updated together from
//! the values before it, so the threads have no say in the result.

use std::sync::Arc;

use crate::Result;
use crate::forest::Problem;
use crate::graph::laplacian::Product;
use crate::kernel::{Buffer, Float, Lanes, MAX_WIDTH, Pool, lanes, parallel, with_width};
use crate::monitor::Monitor;
use crate::solve::component_index::ComponentIndex;
use crate::solve::conjugate_gradient::ConjugateGradient;
use crate::solve::cost::{Access, CostModel};
use crate::solve::iteration::{Active, Estimate, Iteration, RightHandSide, Vectors};
use crate::solve::method::{Method, Setup, TileSystem, steps_to_cross};
use crate::solve::methods::Role;
use crate::solve::preconditioner::SeparatePasses;
use crate::solve::prepared_graph::Numbering;
use crate::solve::rows::{Arena, NO_SUMS, PerColumn, Shape, leading, padded, rows, rows_mut};
use crate::solve::system::System;

/// Off an expander, the steps were measured at this many times the model's.
const EXCESS_STEPS: f64 = 1.6;

const STAGES: usize = 32;
/// A sweep that leaves more of the residual than this hands over to CG.
const SLOW_RATIO: f64 = 0.45;

/// What a sweep adds up: rᵀF⁻¹r as each node met it, dᵀd and 1ᵀd; and on the giant component,
/// Σ(b − qd) and Σq.
type SweepSums = [PerColumn; 5];

pub const GAUSS_SEIDEL: Method = Method {
    name: "gauss-seidel",
    role: Role::Candidate,
    memory: |size| size.bytes(0, 4),
    analyse: |_, _, _| Ok(Some(0)),
    nanoseconds,
    ordering,
    shares_rows: |_| true,
    takes_scattered_gaps: false,
    slow_after: Some(24),
    patience: steps_to_cross,
    build: (build::<f32, true>, build::<f64, false>),
};

/// CG alone. A few sweeps first are never much slower, and often faster.
pub const CG: Method = Method {
    name: "cg",
    role: Role::OnRequest,
    build: (build::<f32, false>, build::<f64, false>),
    ..GAUSS_SEIDEL
};

fn nanoseconds(model: &CostModel) -> f64 {
    // Off a mesh few modes are slow under the diagonal, and on an expander only the constant.
    let most_condition = match model.graph.profile() {
        profile if profile.is_expander => 2.0,
        profile if !profile.is_mesh_like => 100.0,
        _ => f64::INFINITY,
    };
    let condition = model.stats.mean_condition.min(most_condition);
    let steps = 0.6 * model.digits() * condition.powf(0.5 + 0.1 * model.unevenness());
    let excess = if model.graph.profile().is_expander { 1.0 } else { EXCESS_STEPS };
    model.passes(excess * steps, Access::Prefetched, true)
}

/// Other steps of a job may bring the graph's own arcs back into memory, so there must be room for both.
fn ordering(model: &CostModel) -> &Arc<Numbering> {
    let solving = (CG.memory)(model.size(MAX_WIDTH)).total(1);
    let has_room = solving + 2 * model.graph.graph().bytes() as u64 <= model.workload.memory;
    if has_room { model.graph.by_community() } else { model.graph.as_given() }
}

fn build<T: Float, const SWEEPS: bool>(system: &System, _: &Monitor) -> Result<Box<dyn Setup<T>>> {
    system.inverse_diagonals::<T>();
    Ok(Box::new(Diagonal::<SWEEPS>))
}

/// CG under the diagonal, with or without sweeps. A problem that needs `f64` is too stiff for them.
struct Diagonal<const SWEEPS: bool>;

impl<T: Float, const SWEEPS: bool> Setup<T> for Diagonal<SWEEPS> {
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        arena: Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a> {
        let mut passes = SeparatePasses::diagonal(tile, arena);
        passes.has_guess = SWEEPS;
        let then = ConjugateGradient::new(passes);
        if SWEEPS {
            return Box::new(SweepsThenCg { tile, then, has_handed_over: false });
        }
        Box::new(then)
    }
}

struct SweepsThenCg<'a, T> {
    tile: TileSystem<'a>,
    then: ConjugateGradient<SeparatePasses<'a, T>>,
    has_handed_over: bool,
}

struct Sweeper<'a, T> {
    problem: Problem<'a>,
    shape: Shape,
    /// 1/f_i and 1/(q_i + d_i).
    diagonals: &'a [[T; 2]],
    /// The components, if the constant is to be taken out. That leaves errors where x̂ is nearly 0.
    components: Option<&'a ComponentIndex>,
    b: &'a RightHandSide<'a, T>,
    /// The guess is d, plus this on the giant component. L does not see that, so it takes no pass.
    shift: PerColumn,
    relaxation: PerColumn,
}

impl<T: Float> Iteration<T> for SweepsThenCg<'_, T> {
    fn start(
        &mut self,
        vectors: &mut Vectors<'_, T>,
        is_done: &dyn Fn(&Estimate) -> Active,
    ) -> Estimate {
        let TileSystem { system, shape, .. } = self.tile;
        let mut sweeper = Sweeper {
            problem: system.problem(),
            shape,
            diagonals: system.inverse_diagonals(),
            components: (!system.model.keeps_zeros).then(|| system.numbering.components()),
            b: vectors.b,
            shift: NO_SUMS[0],
            relaxation: [1.0; MAX_WIDTH],
        };
        let (relaxation, mut staged) = (relaxation(system), Buffer::default());
        let mut sums = sweeper.stage(None, 0, vectors.d);
        let mut estimate = Estimate { energy: sums[0], squares: sums[1], total: sums[2] };
        let mut active: Active = lanes(|c| sums[0][c] > 0.0);
        let earlier_passes = vectors.passes;
        while active.contains(&true) {
            let [before, _, _, misfit, mass] = sums;
            sweeper.relaxation = active.map(|is_active| f64::from(is_active) * relaxation);
            for c in (0..MAX_WIDTH).filter(|&c| active[c] && mass[c] > 0.0) {
                sweeper.shift[c] += misfit[c] / mass[c];
            }
            sums = sweeper.sweep(vectors.d, &mut staged);
            vectors.passes += 1;
            // The sweep met the residual that the one before left, and has shrunk it as much again.
            let gain: PerColumn = lanes(|c| sums[0][c] / before[c]);
            for c in (0..MAX_WIDTH).filter(|&c| active[c]) {
                estimate.energy[c] = sums[0][c] * gain[c].min(1.0);
                (estimate.squares[c], estimate.total[c]) = (sums[1][c], sums[2][c]);
            }
            let (is_done, is_first) = (is_done(&estimate), vectors.passes == earlier_passes + 1);
            active =
                lanes(|c| active[c] && !is_done[c] && (is_first || gain[c].sqrt() < SLOW_RATIO));
        }
        sweeper.add_shift(vectors.d);
        self.has_handed_over = false;
        estimate
    }

    fn step(&mut self, vectors: &mut Vectors<'_, T>, active: &Active) -> Estimate {
        if !std::mem::replace(&mut self.has_handed_over, true) {
            self.then.start(vectors, &|_| [false; MAX_WIDTH]);
        }
        self.then.step(vectors, active)
    }
}

/// The best over-relaxation on a random graph of this mean degree. It is close to 1.
fn relaxation(system: &System) -> f64 {
    let neighbours = 2.0 * system.numbering.graph.edge_count() as f64 / system.nodes() as f64;
    1.0 + (1.0 - 1.0 / system.model.stats.mean_condition).powi(2) / neighbours.max(8.0)
}

impl<T: Float> Sweeper<'_, T> {
    /// One sweep, by way of `staged`.
    fn sweep(&self, d: &mut [T], staged: &mut Buffer<T>) -> SweepSums {
        let (block, mut totals) = (self.problem.graph.block_rows(), [NO_SUMS[0]; 5]);
        let Shape { nodes, width } = self.shape;
        let stage_rows = block * nodes.div_ceil(STAGES * block).max(4);
        for first in (0..nodes).step_by(stage_rows) {
            let next = staged.reuse(stage_rows.min(nodes - first) * width);
            let sums = self.stage(Some(d), first, next);
            totals = std::array::from_fn(|index| totals[index].plus(sums[index]));
            let blocks = d[first * width..].chunks_mut(4 * block * width);
            parallel::map(blocks.zip(next.chunks(4 * block * width)), |_, (d, next)| {
                d[..next.len()].copy_from_slice(next)
            });
        }
        totals
    }

    /// Writes the next rows of d from node `first` on. Without d, it starts from zero and reads no edge.
    fn stage(&self, d: Option<&[T]>, first: usize, next: &mut [T]) -> SweepSums {
        with_width!(self.shape.width, W => self.stage_rows::<W>(d.map(rows), first, next))
    }

    fn stage_rows<const W: usize>(
        &self,
        d: Option<&[[T; W]]>,
        first: usize,
        next: &mut [T],
    ) -> SweepSums {
        let Problem { graph, isa, .. } = self.problem;
        let (block, scratch) = (graph.block_rows(), Pool::<Buffer<T>>::default());
        let laplacian =
            d.map(|d| Product::<T, W>::new(graph, isa, d, first..first + next.len() / W));
        parallel::sum(next.chunks_mut(block * W), |index, next| {
            scratch.lend(|scratch| {
                let (first, b_rows) = (first + index * block, scratch.reuse(next.len()));
                (self.b)(first, b_rows);
                laplacian.iter().for_each(|laplacian| laplacian.rows(first, rows_mut(next)));
                self.relax(first, rows(b_rows), d, rows_mut::<T, W>(next))
            })
        })
    }

    /// Turns the rows of Ld in `next` into d + ω(Q + D)⁻¹r.
    #[inline(never)]
    fn relax<const W: usize>(
        &self,
        first: usize,
        b: &[[T; W]],
        d: Option<&[[T; W]]>,
        next: &mut [[T; W]],
    ) -> SweepSums {
        let (q, components, zero) = (self.problem.q, self.components, [T::ZERO; W]);
        let (shift, omega) = (leading::<T, W>(&self.shift), leading::<T, W>(&self.relaxation));
        let inputs = b.iter().zip(&self.diagonals[first..]).zip(first..);
        let (sums, mass) = self.problem.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (mut sums, mut mass) = ([zero; 4], T::ZERO);
                for (row, ((b, &[over_floor, inverse]), node)) in next.iter_mut().zip(inputs) {
                    let (current, product) =
                        if let Some(d) = d { (d[node], *row) } else { (zero, zero) };
                    let q = T::narrow(q.at(node));
                    let is_shifted = T::narrow(f64::from(
                        components.is_some_and(|components| components.is_in_giant(node)),
                    ));
                    let shift = shift.scaled(is_shifted);
                    let residual = b.minus(current.plus(shift).scaled(q)).minus(product);
                    *row = current.plus(residual.times(omega).scaled(inverse));
                    let value = row.plus(shift);
                    sums = [
                        sums[0].plus(residual.scaled(over_floor).times(residual)),
                        sums[1].plus(value.times(value)),
                        sums[2].plus(value),
                        sums[3].plus(b.minus(value.scaled(q)).scaled(is_shifted)),
                    ];
                    mass += q * is_shifted;
                }
                (sums, mass)
            },
        );
        let [energy, squares, total, misfit] = sums.map(padded);
        [energy, squares, total, misfit, [mass.widen(); MAX_WIDTH]]
    }

    fn add_shift(&self, d: &mut [T]) {
        let Some(components) = self.components else { return };
        self.shape.sum_blocks(4096, [d], &|first, [d]| {
            with_width!(self.shape.width, W => {
                let giant = rows_mut::<T, W>(d).iter_mut().zip(first..).filter(|row| components.is_in_giant(row.1));
                let shift = leading(&self.shift);
                giant.for_each(|(row, _)| *row = row.plus(shift));
            });
            NO_SUMS
        });
    }
}
