//! Takes the true residual of a round's correction, and the norms of the solution that it gives.

use super::goal::Evidence;
use crate::kernel::{Buffer, Float, Lanes, MAX_WIDTH, Pool, lanes, parallel, with_width};
use crate::solve::centring::Centred;
use crate::solve::error_bound::residual::{Residual, ResidualSize, moments};
use crate::solve::rows::{NO_SUMS, PerColumn, Shape, Sums, leading, rows, rows_mut};
use crate::solve::system::{System, Working};

pub type TileEvidence = [Evidence; MAX_WIDTH];

/// The sum of the corrections so far, and the residual of that sum before it was rounded.
pub struct Accumulated<'a> {
    pub x: &'a mut [f64],
    pub r: &'a mut [f64],
    /// Whether they hold anything yet.
    pub has_begun: bool,
}

#[derive(Clone, Copy)]
pub struct Checker<'a> {
    pub system: &'a System,
    pub shape: Shape,
    pub y: &'a Centred<'a>,
    pub row_weights: &'a [f64],
}

impl Checker<'_> {
    fn residual(&self) -> Residual<'_> {
        let reach = self.system.floor.as_ref().map(|floor| floor.reach);
        Residual {
            problem: self.system.problem(),
            shape: self.shape,
            floor: self.system.floor(),
            reach,
        }
    }

    fn block_values(&self) -> usize {
        self.system.numbering.graph.block_rows() * self.shape.width
    }

    /// Checks a first correction as the whole solution, with sums in `S`. It stores nothing but the
    /// residual in `kept`, which may be empty.
    pub fn glance<T: Working, S: Float>(&self, d: &[T], kept: &mut [T]) -> TileEvidence {
        let (residual, values, scratch) =
            (self.residual(), self.block_values(), Pool::<Buffer<S>>::default());
        let kept = kept.chunks_mut(values).chain(std::iter::repeat_with(Default::default));
        let blocks = parallel::map(d.chunks(values).zip(kept), |block, (own, kept)| {
            let first = block * values / self.shape.width;
            let size = scratch.lend(|scratch| {
                let r = scratch.reuse(own.len());
                self.y.right_hand_side(first, r);
                let size = residual.subtract(d, &[1.0; MAX_WIDTH], first, r);
                kept.iter_mut().zip(r).for_each(|(kept, r)| *kept = T::narrow(r.widen()));
                size
            });
            (
                size,
                moments(self.shape, self.system.numbering.pieces(), self.row_weights, first, own),
            )
        });
        self.evidence(d, blocks, &[Evidence::default(); MAX_WIDTH])
    }

    /// Adds d · `factors` to the solution, and checks that in `f64`.
    pub fn accumulate<T: Float>(
        &self,
        d: &[T],
        factors: &PerColumn,
        sum: &mut Accumulated<'_>,
        before: &TileEvidence,
    ) -> TileEvidence {
        let (residual, values, is_first) = (self.residual(), self.block_values(), !sum.has_begun);
        sum.has_begun = true;
        let blocks = parallel::map(
            sum.x.chunks_mut(values).zip(sum.r.chunks_mut(values)),
            |block, (x, r)| {
                let first = block * values / self.shape.width;
                if is_first {
                    self.y.right_hand_side(first, r);
                    x.fill(0.0);
                }
                with_width!(self.shape.width, W => add_multiple::<T, W>(rows(&d[block * values..]), leading(factors), rows_mut(x)));
                (
                    residual.subtract(d, factors, first, r),
                    moments(self.shape, self.system.numbering.pieces(), self.row_weights, first, x),
                )
            },
        );
        self.evidence(sum.x, blocks, before)
    }

    fn evidence<T: Working>(
        &self,
        x: &[T],
        blocks: Vec<(ResidualSize, Sums)>,
        before: &TileEvidence,
    ) -> TileEvidence {
        let size = blocks.iter().fold(ResidualSize::ZERO, |size, block| size.merged(block.0));
        let [squares, total, weighted] = [0, 1, 2]
            .map(|which| blocks.iter().fold(NO_SUMS[0], |sum, block| sum.plus(block.1[which])));
        let norms = self.y.norms(T::tile(x), [squares, total]);
        lanes(|c| Evidence {
            residual: size.energies[0][c].sqrt(),
            allowance: before[c].allowance + size.energies[1][c].sqrt(),
            entries: [size.entries[0][c], before[c].entries[1] + size.entries[1][c]],
            summing: before[c].summing + f64::EPSILON,
            norm: norms.whole[c],
            variation: norms.variation[c],
            weighted_norm: weighted[c].sqrt(),
            centred_norm: squares[c].sqrt(),
        })
    }
}

fn add_multiple<T: Float, const W: usize>(d: &[[T; W]], factors: [f64; W], x: &mut [[f64; W]]) {
    x.iter_mut().zip(d).for_each(|(x, d)| *x = x.plus(d.widened().times(factors)));
}

/// Writes `from` · `factors` to `to`. A column whose factor is 0 gets zeros, whatever it holds.
pub fn scale_columns<T: Float>(width: usize, from: &[f64], factors: &PerColumn, to: &mut [T]) {
    with_width!(width, W => {
        for (to, from) in rows_mut::<T, W>(to).iter_mut().zip(rows::<f64, W>(from)) {
            *to = lanes(|c| T::narrow(if factors[c] == 0.0 { 0.0 } else { from[c] * factors[c] }));
        }
    });
}
