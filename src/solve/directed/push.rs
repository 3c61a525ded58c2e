//! The system Bx = b of a directed graph, by columns of B: a residual at node j, once it is taken
//! into x_j, is pushed to the nodes that take from j. In node order that is Gauss–Seidel's method.
//!
//! Threads can share a sweep by [`Blocks`]. Each pushes within its own block, and then
//! collects what the others have pushed towards it.

use super::blocks::{Block, Blocks};
use crate::graph::Graph;
use crate::kernel::{Buffer, Isa, Lanes, Pool, lanes, parallel};
use crate::solve::rows::rows_mut;

/// The allowance for a residual is this many times ε, times the size of its terms.
const ROUNDINGS: f64 = 4.0;
pub const ROWS_PER_TASK: usize = 8192;

/// B, with the norm of the residual that bounds the error.
#[derive(Debug)]
pub struct PushMatrix {
    /// Row j lists the nodes that take from j.
    pub receivers: Graph,
    pub blocks: Blocks,
    /// Δ_i = q_i + d_i
    pub diagonal: Vec<f64>,
    /// Whether that norm is Σ|r_i|, for the transposed system, or else max |r_i|/f_i.
    pub is_sum: bool,
    /// The floor f; or, for the sum, each node's share of the work. A sweep passes over a residual
    /// that is small beside this.
    pub thresholds: Vec<f64>,
    /// Room for what each node has pushed, where there are several blocks.
    pub steps: Pool<Buffer<f64>>,
}

impl PushMatrix {
    /// Takes each residual above `least` times its node's threshold into x, which may be empty. What
    /// stays behind so has a norm of at most `least`.
    pub fn sweep<const W: usize>(&self, x: &mut [[f64; W]], r: &mut [[f64; W]], least: [f64; W]) {
        let blocks = &self.blocks;
        self.steps.lend(|steps| {
            let steps = rows_mut(steps.reuse(usize::from(blocks.are_several()) * r.len() * W));
            let parts = blocks.split(x).zip(blocks.split(r)).zip(blocks.split(steps));
            parallel::map(parts, |block, ((x, r), steps)| {
                self.sweep_block(&blocks.0[block], least, [x, r, steps])
            });
            blocks.collect(steps, r);
        });
    }

    #[inline(never)]
    fn sweep_block<const W: usize>(
        &self,
        block: &Block,
        least: [f64; W],
        [x, r, steps]: [&mut [[f64; W]]; 3],
    ) {
        let (push, first) = (block.pusher(&self.receivers), block.nodes.start);
        let thresholds = &self.thresholds[first..][..r.len()];
        let diagonal = &self.diagonal[first..][..r.len()];
        steps.fill([0.0; W]);
        Isa::best().run_on::<[f64; W], _>(
            #[inline(always)]
            move || {
                for row in 0..r.len() {
                    let (residual, threshold) = (r[row], least.scaled(thresholds[row]));
                    let is_above: [bool; W] = lanes(|c| residual[c].abs() > threshold[c]);
                    if is_above != [false; W] {
                        let taken: [f64; W] =
                            lanes(|c| if is_above[c] { residual[c] } else { 0.0 });
                        let step = taken.scaled(1.0 / diagonal[row]);
                        r[row] = residual.minus(taken);
                        if let Some(x) = x.get_mut(row) {
                            *x = x.plus(step);
                        }
                        if let Some(kept) = steps.get_mut(row) {
                            *kept = step;
                        }
                        push(row, step, r);
                    }
                }
            },
        )
    }

    /// r ← r − Bx. Returns the allowance for the rounding of that, in the residual's norm.
    #[inline(never)]
    pub fn subtract<const W: usize>(&self, x: &[[f64; W]], r: &mut [[f64; W]]) -> [f64; W] {
        let sizes = parallel::map(self.blocks.split(r), |block, r| {
            let block = &self.blocks.0[block];
            let (push, nodes) = (block.pusher(&self.receivers), block.nodes.clone());
            let (diagonal, floor) =
                (&self.diagonal[nodes.clone()], &self.thresholds[nodes.clone()]);
            Isa::best().run_on::<[f64; W], _>(
                #[inline(always)]
                move || {
                    let (mut sum, mut largest, mut stiffness) = ([0.0; W], [0.0; W], 0.0);
                    for (row, &value) in x[nodes].iter().enumerate() {
                        stiffness = f64::max(stiffness, diagonal[row] / floor[row]);
                        if value != [0.0; W] {
                            let held = value.scaled(diagonal[row]);
                            r[row] = r[row].minus(held);
                            push(row, value, r);
                            sum = sum.plus(held.magnitudes());
                            largest = largest.larger(value.magnitudes());
                        }
                    }
                    (sum, largest, stiffness)
                },
            )
        });
        self.blocks.collect(x, r);
        let (sum, largest, stiffness) =
            sizes.into_iter().fold(([0.0; W], [0.0; W], 0.0), |all, block| {
                (all.0.plus(block.0), all.1.larger(block.1), block.2.max(all.2))
            });
        let size = if self.is_sum { sum } else { largest.scaled(stiffness) };
        size.scaled(2.0 * ROUNDINGS * f64::EPSILON)
    }

    #[inline(never)]
    pub fn norm<const W: usize>(&self, r: &[[f64; W]]) -> [f64; W] {
        let tasks = r.chunks(ROWS_PER_TASK).zip(self.thresholds.chunks(ROWS_PER_TASK));
        let norms = parallel::map(tasks, |_, (r, floor)| {
            Isa::best().run_on::<[f64; W], _>(
                #[inline(always)]
                || {
                    let mut norm = [0.0; W];
                    for (residual, floor) in r.iter().zip(floor) {
                        norm = match self.is_sum {
                            true => norm.plus(residual.magnitudes()),
                            false => norm.larger(residual.magnitudes().scaled(1.0 / floor)),
                        };
                    }
                    norm
                },
            )
        });
        norms.into_iter().fold([0.0; W], if self.is_sum { Lanes::plus } else { Lanes::larger })
    }
}
