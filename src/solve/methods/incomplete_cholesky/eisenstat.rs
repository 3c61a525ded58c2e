//! The passes of CG under the [incomplete factor](crate::solve::incomplete_factor), in Eisenstat's form.
//!
//! M has the edges of A, so a step of CG on (E − W_<)⁻¹A(E − W_>)⁻¹ reads each edge once, as a step
//! under the diagonal does, and takes less than half as many.
//!
//! A step is two sweeps and no other pass. The backward one finds the direction t, and with it the
//! curvature tᵀAt = Σ E_i t_i (2p_i + (Δ_i/E_i − 2)t_i). So the forward one can take the step while
//! it works out u = (E − W_<)⁻¹At − t, which it stores over t.

use crate::kernel::{Float, Isa, Lanes, with_width};
use crate::solve::block::{Block, CutCursor};
use crate::solve::block_matrix::Sweep;
use crate::solve::conjugate_gradient::{CgPasses, Direction};
use crate::solve::incomplete_factor::IncompleteFactor;
use crate::solve::iteration::{Estimate, Vectors};
use crate::solve::method::TileSystem;
use crate::solve::rows::{
    Arena, NO_SUMS, PerColumn, Shape, Sums, leading, prefetch_stream, ratios, rows, rows_mut,
    sum_rows,
};
use crate::solve::scattered_gaps::{LaneMask, indicator};
use crate::solve::swept::Swept;
use crate::solve::triangle::with_padding;

/// What the sweeps read.
#[derive(Clone, Copy)]
struct Sweeps<'a, T> {
    factor: &'a IncompleteFactor<T>,
    /// The lanes of each row in which q is zero, if there are any.
    gaps: &'a [LaneMask],
}

/// The vectors of CG. Their residual is (E − W_<)⁻¹r.
pub struct Eisenstat<'a, T> {
    sweeps: Sweeps<'a, T>,
    shape: Shape,
    /// E⁻¹(E − W_>)t
    p: &'a mut [T],
    t: &'a mut [T],
    /// w_ij t_j for each arc between blocks.
    inflows: &'a mut [T],
    /// rᵀM⁻¹r
    energy: PerColumn,
}

impl<'a, T: Float> Eisenstat<'a, T> {
    pub fn new(
        factor: &'a IncompleteFactor<T>,
        tile: TileSystem<'a>,
        mut arena: Arena<'a>,
    ) -> Self {
        let TileSystem { shape, gaps, .. } = tile;
        let [p, t, inflows] = [shape.nodes, shape.nodes, factor.matrix.cuts()]
            .map(|rows| arena.take(rows * shape.width));
        let sweeps = Sweeps { factor, gaps };
        Self { sweeps, shape, p, t, inflows, energy: NO_SUMS[0] }
    }

    fn estimate(&self, squares: PerColumn, total: PerColumn) -> Estimate {
        Estimate { energy: self.energy.scaled(self.sweeps.factor.slack), squares, total }
    }
}

impl<T: Float> Sweeps<'_, T> {
    /// p ← r + βp and t ← (E − W_>)⁻¹Ep, on the rows of a block. Without β, p holds nothing. Returns
    /// their share of tᵀAt, the cuts apart.
    #[inline(never)]
    fn backward<const W: usize, const P: usize>(
        self,
        block: &Block<T>,
        beta: Option<[T; W]>,
        r: &[[T; W]],
        p: &mut [[T; W]],
        mut t: Swept<'_, [T; W]>,
    ) -> Sums {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (first, count) = (block.nodes.start, t.len());
                let later = block.triangles::<P>()[1].checked_for(count, t.reachable());
                let diagonals = &self.factor.diagonals(block)[..count];
                let (gaps, q) = (self.gaps.get(first..).unwrap_or_default(), &block.q[..count]);
                let (r, p, mut previous) = (&r[first..][..count], &mut p[..count], [T::ZERO; W]);
                t[count - 1] = previous;
                sum_rows(
                    count,
                    #[inline(always)]
                    move |step| {
                        let row = count - 1 - step;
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

    /// On the rows of a block, d ← d + αt, r ← r − α(t + u) and t ← u. Returns rᵀEr, dᵀd and 1ᵀd.
    #[inline(never)]
    fn forward<const W: usize, const P: usize>(
        self,
        block: &Block<T>,
        alpha: [T; W],
        [p, inflows]: [&[[T; W]]; 2],
        mut t: Swept<'_, [T; W]>,
        [d, r]: [&mut [[T; W]]; 2],
    ) -> Sums {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (first, count) = (block.nodes.start, t.len());
                let earlier = block.triangles::<P>()[0].checked_for(count, t.reachable());
                let diagonals = &self.factor.diagonals(block)[..count];
                let (gaps, q) = (self.gaps.get(first..).unwrap_or_default(), &block.q[..count]);
                let (p, d, r) = (&p[first..][..count], &mut d[..count], &mut r[..count]);
                let (mut cuts, mut previous) = (CutCursor::<T>::new(&block.cuts), [T::ZERO; W]);
                sum_rows(
                    count,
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

impl<T: Float> CgPasses<T> for Eisenstat<'_, T> {
    fn start(&mut self, Vectors { b, r, d, passes }: &mut Vectors<'_, T>) -> Estimate {
        self.shape.sum_blocks(4096, [r, d], &|first, [r, d]| {
            b(first, r);
            d.fill(T::ZERO);
            NO_SUMS
        });
        self.energy = self.sweeps.factor.energy(self.shape.width, None, r);
        *passes += 1;
        self.estimate(NO_SUMS[0], NO_SUMS[0])
    }

    fn update_direction(&mut self, r: &[T], last: Option<&Direction>) -> Direction {
        let sweeps = self.sweeps;
        let beta = last.map(|last| ratios(&self.energy, &last.slope));
        let (matrix, width) = (&sweeps.factor.matrix, self.shape.width);
        let [within, ..] = matrix.sweep(Sweep::Backwards, self.t, [self.p], &|_, block, t, [p]| {
            with_width!(width, W => with_padding!(block, [T; W], P => {
                sweeps.backward::<W, P>(block, beta.as_ref().map(leading), rows(r), rows_mut(p), t.rows())
            }))
        });
        let across = matrix.list_inflows(width, 0.0, self.t, self.inflows);
        Direction { slope: self.energy, curvature: within.minus(across) }
    }

    fn advance(&mut self, alpha: &PerColumn, vectors: &mut Vectors<'_, T>) -> Estimate {
        let sweeps = self.sweeps;
        let (matrix, width) = (&sweeps.factor.matrix, self.shape.width);
        let inflows = matrix.split_by_cuts(width, self.inflows);
        let [energy, squares, total] = matrix.sweep(Sweep::Forwards, self.t, [vectors.d, vectors.r], &|index, block, t, [d, r]| {
            with_width!(width, W => with_padding!(block, [T; W], P => {
                let given = [&*self.p, &*inflows[index]].map(rows);
                sweeps.forward::<W, P>(block, leading(alpha), given, t.rows(), [rows_mut(d), rows_mut(r)])
            }))
        });
        self.energy = energy;
        vectors.passes += 1;
        self.estimate(squares, total)
    }
}
