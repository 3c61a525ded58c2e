//! The passes of CG under the [incomplete factor](crate::solve::incomplete_factor), in Eisenstat's form.
//!
//! M has the edges of A, so a step of CG on (E − W_<)⁻¹A(E − W_>)⁻¹ reads each edge once, as a step
//! under the diagonal does, and takes less than half as many.
//!
//! A step is two sweeps and no other pass. The backward one finds the direction t, and with it the
//! curvature tᵀAt = Σ E_i t_i (2p_i + (Δ_i/E_i − 2)t_i). So the forward one can take the step while
//! it works out u = (E − W_<)⁻¹At − t, which it stores over t.

use std::ops::Range;

use super::drift::Drift;
use super::leaves::{self, Run};
use crate::kernel::{Float, Lanes, parallel, with_width};
use crate::solve::block::{Block, CutCursor};
use crate::solve::block_matrix::{BlockMatrix, Sweep};
use crate::solve::conjugate_gradient::{CgPasses, Direction};
use crate::solve::incomplete_factor::IncompleteFactor;
use crate::solve::iteration::{Estimate, Vectors};
use crate::solve::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, prefetch_backwards, prefetch_stream, ratios, rows,
    rows_mut, sum_over, sum_rows,
};
use crate::solve::scattered_gaps::{LaneMask, indicator};
use crate::solve::swept::Swept;
use crate::solve::triangle::with_padding;

/// What the sweeps read.
#[derive(Clone, Copy)]
pub struct Sweeps<'a, T> {
    pub shape: Shape,
    pub matrix: &'a BlockMatrix<T>,
    pub factor: &'a IncompleteFactor<T>,
    /// The lanes of each row in which q is zero, if there are any.
    pub gaps: &'a [LaneMask],
    /// The runs of each block. Without them, no row is taken as a leaf.
    pub runs: &'a [Vec<Run>],
}

/// The vectors of CG. Their residual is (E − W_<)⁻¹r.
pub struct Eisenstat<'a, T> {
    sweeps: Sweeps<'a, T>,
    /// What turns rᵀM⁻¹r into a bound on the energy.
    slack: f64,
    /// E⁻¹(E − W_>)t
    p: &'a mut [T],
    t: &'a mut [T],
    /// w_ij t_j for each arc between blocks.
    inflows: &'a mut [T],
    /// rᵀM⁻¹r
    energy: PerColumn,
    drift_rate: Option<f64>,
    drift: Option<Drift>,
    half_passes: usize,
}

impl<'a, T: Float> Eisenstat<'a, T> {
    pub fn new(
        sweeps: Sweeps<'a, T>,
        slack: f64,
        drift_rate: Option<f64>,
        [p, t, inflows]: [&'a mut [T]; 3],
    ) -> Self {
        let (energy, drift) = (NO_SUMS[0], None);
        Self { sweeps, slack, p, t, inflows, energy, drift_rate, drift, half_passes: 0 }
    }

    fn estimate(&self, squares: PerColumn, total: PerColumn) -> Estimate {
        let drift = self.drift.as_ref().map(|drift| drift.bound);
        Estimate { energy: self.energy.scaled(self.slack), squares, total, drift }
    }
}

impl<T: Float> Sweeps<'_, T> {
    /// Adds up `work` over the runs of a block, in the order of a sweep.
    fn sum_runs(self, index: usize, direction: Sweep, work: &mut dyn FnMut(Run) -> Sums) -> Sums {
        let Some(runs) = self.runs.get(index) else {
            return work(Run::whole(&self.matrix.blocks[index]));
        };
        (0..runs.len()).fold(NO_SUMS, |totals, step| {
            let place = if direction == Sweep::Forwards { step } else { runs.len() - 1 - step };
            let sums = work(runs[place].clone());
            std::array::from_fn(|which| totals[which].plus(sums[which]))
        })
    }

    /// p ← r + βp and t ← (E − W_>)⁻¹Ep, on some rows of a block. Without β, p holds nothing. Returns
    /// their share of tᵀAt, the cuts apart.
    #[inline(never)]
    fn backward<const W: usize, const P: usize>(
        self,
        block: &Block<T>,
        own: Range<usize>,
        beta: Option<[T; W]>,
        r: &[[T; W]],
        p: &mut [[T; W]],
        mut t: Swept<'_, [T; W]>,
    ) -> Sums {
        self.shape.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (first, count) = (block.nodes.start, own.end);
                assert!(count <= t.len());
                let later = block.triangles::<P>()[1].checked_for(count, t.reachable());
                let diagonals = &self.factor.diagonals(block)[..count];
                let (gaps, q) = (self.gaps.get(first..).unwrap_or_default(), &block.q[..count]);
                let (r, p, mut previous) = (&r[first..][..count], &mut p[..count], [T::ZERO; W]);
                t[count - 1] = previous;
                sum_over(
                    own.clone(),
                    #[inline(always)]
                    move |step| {
                        let row = count - 1 - (step - own.start);
                        prefetch_backwards(&r[row]);
                        prefetch_backwards(&p[row]);
                        prefetch_backwards(&t[row]);
                        let [inverse, pivot, excess] = diagonals[row];
                        let right = match beta {
                            Some(beta) => r[row].plus(p[row].times(beta)),
                            None => r[row],
                        };
                        p[row] = right;
                        let solved = later.substitute(row, right, inverse, t.reachable(), previous);
                        (t[row], previous) = (solved, solved);
                        let mut image = right.plus(right).plus(solved.scaled(excess)).scaled(pivot);
                        if let Some(&mask) = gaps.get(row) {
                            image = image.minus(solved.scaled(q[row]).times(indicator(mask)));
                        }
                        [solved.times(image)]
                    },
                )
            },
        )
    }

    /// On some rows of a block, d ← d + αt, r ← r − α(t + u) and t ← u. Returns rᵀEr, dᵀd and 1ᵀd.
    #[inline(never)]
    fn forward<const W: usize, const P: usize>(
        self,
        block: &Block<T>,
        own: Range<usize>,
        alpha: [T; W],
        [p, inflows]: [&[[T; W]]; 2],
        mut t: Swept<'_, [T; W]>,
        [d, r]: [&mut [[T; W]]; 2],
    ) -> Sums {
        self.shape.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (first, count) = (block.nodes.start, own.end);
                assert!(count <= t.len());
                let earlier = block.triangles::<P>()[0].checked_for(count, t.reachable());
                let diagonals = &self.factor.diagonals(block)[..count];
                let (gaps, q) = (self.gaps.get(first..).unwrap_or_default(), &block.q[..count]);
                let (p, d, r) = (&p[first..][..count], &mut d[..count], &mut r[..count]);
                let (mut cuts, mut previous) = (CutCursor::new(&block.cuts), [T::ZERO; W]);
                sum_over(
                    own,
                    #[inline(always)]
                    move |row| {
                        prefetch_stream(&p[row]);
                        prefetch_stream(&t[row]);
                        prefetch_stream(&d[row]);
                        prefetch_stream(&r[row]);
                        let (direction, [inverse, pivot, excess]) = (t[row], diagonals[row]);
                        let mut right = p[row].plus(direction.scaled(excess));
                        if let Some(&mask) = gaps.get(row) {
                            let held = direction.scaled(q[row] * inverse);
                            right = right.minus(held.times(indicator(mask)));
                        }
                        while let Some(place) = cuts.next_in(row) {
                            right = right.minus(inflows[place].scaled(inverse));
                        }
                        let u = earlier.substitute(row, right, inverse, t.reachable(), previous);
                        let moved = d[row].plus(alpha.times(direction));
                        let left = r[row].minus(alpha.times(direction.plus(u)));
                        (t[row], d[row], r[row], previous) = (u, moved, left, u);
                        [left.scaled(pivot).times(left), moved.times(moved), moved]
                    },
                )
            },
        )
    }
}

/// Fills in w_ij t_j for each of a block's cuts, and returns Σ w_ij t_i t_j.
fn list_inflows<T: Float, const W: usize>(
    block: &Block<T>,
    t: &[[T; W]],
    inflows: &mut [[T; W]],
) -> Sums {
    sum_rows(inflows.len(), |place| {
        let cut = block.cuts[place];
        inflows[place] = t[cut.to as usize].scaled(cut.weight);
        [inflows[place].times(t[block.nodes.start + cut.row as usize])]
    })
}

impl<T: Float> CgPasses<T> for Eisenstat<'_, T> {
    fn start(&mut self, Vectors { b, r, d }: &mut Vectors<'_, T>) -> Estimate {
        let Sweeps { shape, matrix, factor, .. } = self.sweeps;
        let sweeps = self.sweeps;
        shape.sum_blocks(4096, [r, d], &|first, [r, d]| {
            b(first, r);
            d.fill(T::ZERO);
            NO_SUMS
        });
        let [energy, of_leaves, _] =
            matrix.sweep(Sweep::Forwards, r, [d], &|index, block, mut r, [d]| {
                sweeps.sum_runs(index, Sweep::Forwards, &mut |run| {
                    let values = run.rows.start * shape.width..run.rows.end * shape.width;
                    let mut sums = factor.solve_forwards(shape, block, run.rows, None, r.lent());
                    if run.is_of_leaves {
                        d[values.clone()].copy_from_slice(&r.own()[values]);
                        sums.swap(0, 1);
                    }
                    sums
                })
            });
        self.energy = energy;
        self.drift = self.drift_rate.map(|rate| Drift::new(rate, &energy.plus(of_leaves)));
        self.half_passes += 1;
        self.estimate(NO_SUMS[0], NO_SUMS[0])
    }

    fn update_direction(&mut self, r: &[T], last: Option<&Direction>) -> Direction {
        let sweeps = self.sweeps;
        let beta = last.map(|last| ratios(&self.energy, &last.slope));
        let (matrix, width) = (sweeps.matrix, sweeps.shape.width);
        let [within, ..] = matrix.sweep(Sweep::Backwards, self.t, [self.p], &|index, block, mut t, [p]| {
            sweeps.sum_runs(index, Sweep::Backwards, &mut |run| with_width!(width, W => {
                let t = t.lent().rows::<W>();
                if run.is_of_leaves {
                    return leaves::backward(sweeps.shape, block, sweeps.factor.diagonals(block), run.rows, t);
                }
                let beta = beta.as_ref().map(leading);
                with_padding!(block, [T; W], P => sweeps.backward::<W, P>(block, run.rows, beta, rows(r), rows_mut(p), t))
            }))
        });
        if self.inflows.is_empty() {
            return Direction { slope: self.energy, curvature: within };
        }
        let lengths = matrix.blocks.iter().map(|block| block.cuts.len() * width);
        let [across, ..] = parallel::sum(
            parallel::pieces(self.inflows, lengths),
            |index, inflows| with_width!(width, W => list_inflows::<T, W>(&matrix.blocks[index], rows(self.t), rows_mut(inflows))),
        );
        Direction { slope: self.energy, curvature: within.minus(across) }
    }

    fn advance(
        &mut self,
        alpha: &PerColumn,
        Vectors { r, d, .. }: &mut Vectors<'_, T>,
    ) -> Estimate {
        let sweeps = self.sweeps;
        let (matrix, width) = (sweeps.matrix, sweeps.shape.width);
        let lengths = matrix.blocks.iter().map(|block| block.cuts.len() * width);
        let inflows = Vec::from_iter(parallel::pieces(self.inflows, lengths));
        let [energy, squares, total] = matrix.sweep(Sweep::Forwards, self.t, [d, r], &|index, block, mut t, [d, r]| {
            sweeps.sum_runs(index, Sweep::Forwards, &mut |run| with_width!(width, W => {
                let (alpha, t, d) = (leading(alpha), t.lent().rows::<W>(), rows_mut(d));
                if run.is_of_leaves {
                    return leaves::forward(sweeps.shape, alpha, &t.own()[run.rows.clone()], &mut d[run.rows]);
                }
                let given = [&*self.p, &*inflows[index]].map(rows);
                with_padding!(block, [T; W], P => sweeps.forward::<W, P>(block, run.rows, alpha, given, t, [d, rows_mut(r)]))
            }))
        });
        if let Some(drift) = &mut self.drift {
            drift.add_step(alpha, &self.energy, &energy);
        }
        self.energy = energy;
        self.half_passes += 2;
        self.estimate(squares, total)
    }

    fn count(&self) -> usize {
        self.half_passes.div_ceil(2)
    }
}
