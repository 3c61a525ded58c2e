//! Takes the true residual of a round's correction, and the norms of the solution that it gives.

use crate::kernel::{Buffer, Float, Lanes, MAX_WIDTH, Pool, lanes, parallel, with_width};
use crate::solve::centring::Centred;
use crate::solve::error_bound::goal::ResidualBounds;
use crate::solve::error_bound::residual::{Residual, ResidualSize, moments};
use crate::solve::iteration::RightHandSide;
use crate::solve::rows::{PerColumn, Shape, Sums, leading, rows, rows_mut};
use crate::solve::scattered_gaps::{LaneMask, clear_gaps};
use crate::solve::system::{System, Working};

const BLOCK_ROWS: usize = 2048;

pub type TileBounds = [ResidualBounds; MAX_WIDTH];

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
    pub gaps: &'a [LaneMask],
}

impl Checker<'_> {
    fn residual(&self) -> Residual<'_> {
        let reach = self.system.floor.as_ref().map(|floor| floor.reach);
        Residual {
            problem: self.system.problem(),
            shape: self.shape,
            floor: self.system.floor(),
            reach,
            gaps: self.gaps,
        }
    }

    /// Writes the rows of b from node `first` on.
    pub fn right_hand_side<S: Float>(&self, first: usize, b: &mut [S]) {
        self.y.right_hand_side(first, b);
        clear_gaps(self.gaps.get(first..).unwrap_or_default(), self.shape.width, b);
    }

    fn block_values(&self) -> usize {
        self.system.numbering.graph.block_rows() * self.shape.width
    }

    /// The size of b − Ad, with sums in `T`. It stores only the residual in `kept`, which may be empty.
    pub fn check_in_place<T: Float>(
        &self,
        b: &RightHandSide<'_, T>,
        d: &[T],
        kept: &mut [T],
    ) -> ResidualSize {
        let (residual, values, scratch) =
            (self.residual(), self.block_values(), Pool::<Buffer<T>>::default());
        let kept = kept.chunks_mut(values).chain(std::iter::repeat_with(Default::default));
        let blocks = parallel::map(d.chunks(values).zip(kept), |block, (rows_of_d, kept)| {
            let first = block * values / self.shape.width;
            scratch.lend(|scratch| {
                let r = if kept.is_empty() { scratch.reuse(rows_of_d.len()) } else { kept };
                b(first, r);
                residual.subtract(d, &[1.0; MAX_WIDTH], first, r)
            })
        });
        blocks.into_iter().fold(ResidualSize::ZERO, ResidualSize::merged)
    }

    /// Subtracts A·d·`factors` from the stored residual, or at first from b.
    pub fn update_residual<T: Float>(
        &self,
        d: &[T],
        factors: &PerColumn,
        sum: &mut Accumulated<'_>,
    ) -> ResidualSize {
        let (residual, values, is_first) = (self.residual(), self.block_values(), !sum.has_begun);
        sum.has_begun = true;
        let blocks = parallel::map(sum.r.chunks_mut(values), |block, r| {
            let first = block * values / self.shape.width;
            if is_first {
                self.right_hand_side(first, r);
            }
            residual.subtract(d, factors, first, r)
        });
        blocks.into_iter().fold(ResidualSize::ZERO, ResidualSize::merged)
    }

    /// Adds d · `factors` to the stored solution, and returns the norms of that.
    pub fn update_solution<T: Float>(
        &self,
        d: &[T],
        factors: &PerColumn,
        sum: &mut Accumulated<'_>,
    ) -> TileBounds {
        let (shape, is_first) = (self.shape, !sum.has_begun);
        let sums = shape.sum_blocks(BLOCK_ROWS, [&mut *sum.x], &|first, [x]| {
            if is_first {
                x.fill(0.0);
            }
            with_width!(shape.width, W => add_multiple::<T, W>(rows(&d[first * W..]), leading(factors), rows_mut(x)));
            moments(shape, self.system.numbering.components(), self.row_weights, first, x)
        });
        norms_from(self.y, sum.x, sums)
    }
}

/// The norms of a solution for the tile `y`. Nothing is known of its residual yet.
pub fn norms_of<T: Working>(y: &Centred<'_>, row_weights: &[f64], x: &[T]) -> TileBounds {
    let Shape { nodes, width, .. } = y.shape;
    let sums = y.shape.sum_blocks::<T, 0>(BLOCK_ROWS, [], &|first, []| {
        let block = &x[first * width..nodes.min(first + BLOCK_ROWS) * width];
        moments(y.shape, y.components, row_weights, first, block)
    });
    norms_from(y, x, sums)
}

fn norms_from<T: Working>(
    y: &Centred<'_>,
    x: &[T],
    [squares, total, weighted]: Sums,
) -> TileBounds {
    let norms = y.norms(T::tile(x), [squares, total]);
    lanes(|c| ResidualBounds {
        norm: norms.whole[c],
        variation: norms.variation[c],
        weighted_norm: weighted[c].sqrt(),
        centred_norm: squares[c].sqrt(),
        ..ResidualBounds::default()
    })
}

/// What is known after a round: the norms, the size of the residual times `factors`, and the
/// rounding of the rounds `before`.
pub fn bounds_after_round(
    norms: &TileBounds,
    size: &ResidualSize,
    factors: &PerColumn,
    before: &TileBounds,
) -> TileBounds {
    lanes(|c| ResidualBounds {
        residual: factors[c] * size.energies[0][c].sqrt(),
        allowance: before[c].allowance + factors[c] * size.energies[1][c].sqrt(),
        entries: [
            factors[c] * size.entries[0][c],
            before[c].entries[1] + factors[c] * size.entries[1][c],
        ],
        summing: before[c].summing + f64::EPSILON,
        ..norms[c]
    })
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
