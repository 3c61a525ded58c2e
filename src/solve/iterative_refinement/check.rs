//! Takes the true residual of a round's correction, and the norms of the solution that it gives.

use super::{Refinement, State};
use crate::kernel::{Float, Lanes, lanes, with_width};
use crate::solve::centring::Centred;
use crate::solve::error_bound::goal::{ResidualBounds, TileBounds};
use crate::solve::error_bound::residual::ResidualSize;
use crate::solve::rows::{ONES, PerColumn, Shape, Sums, leading, rows, rows_mut, sum_rows};
use crate::solve::scattered_gaps::clear_gaps;

const BLOCK_ROWS: usize = 2048;

impl Refinement<'_> {
    /// Writes the rows of b from node `first` on.
    pub(super) fn right_hand_side<S: Float>(&self, first: usize, b: &mut [S]) {
        self.tile.y.right_hand_side(first, b);
        clear_gaps(self.tile.gaps.get(first..).unwrap_or_default(), self.shape().width, b);
    }

    /// Subtracts A·d·`factors` from the stored residual, or at first from b. Returns what is then known
    /// of the solution, which has these norms.
    pub(super) fn update_residual<T: Float>(
        &self,
        d: &[T],
        factors: &PerColumn,
        norms: &TileBounds,
        state: &mut State<'_>,
    ) -> TileBounds {
        let is_first = !std::mem::replace(&mut state.has_begun, true);
        let b = |first: usize, r: &mut [f64]| {
            if is_first {
                self.right_hand_side(first, r);
            }
        };
        let size = self.system().residual(&b, d, factors, state.r);
        state.passes += 1;
        bounds_after_round(norms, &size, &ONES, &state.known)
    }

    /// Adds d · `factors` to the stored solution, and returns the norms of that.
    pub(super) fn update_solution<T: Float>(
        &self,
        d: &[T],
        factors: &PerColumn,
        state: &mut State<'_>,
    ) -> TileBounds {
        let y = self.tile.y;
        let sums = y.shape.sum_blocks(BLOCK_ROWS, [&mut *state.x], &|first, [x]| {
            if !state.has_begun {
                x.fill(0.0);
            }
            with_width!(y.shape.width, W => {
                add_multiple::<T, W>(rows(&d[first * W..]), leading(factors), rows_mut(x));
                moments::<f64, W>(y, self.tile.goal.row_weights(), first, rows(x))
            })
        });
        y.norms(f64::tile(state.x), sums)
    }
}

/// The norms of a solution for the tile `y`. Nothing is known of its residual yet.
pub fn norms_of<T: Float>(y: &Centred<'_>, row_weights: &[f64], x: &[T]) -> TileBounds {
    let Shape { nodes, width, .. } = y.shape;
    let sums = y.shape.sum_blocks::<T, 0>(BLOCK_ROWS, [], &|first, []| {
        let block = &x[first * width..nodes.min(first + BLOCK_ROWS) * width];
        with_width!(width, W => moments::<T, W>(y, row_weights, first, rows(block)))
    });
    y.norms(T::tile(x), sums)
}

/// For some rows of x from node `first` on: Σx², Σx on the giant component, and Σ s_i x_i².
fn moments<T: Float, const W: usize>(
    &Centred { shape, components, .. }: &Centred<'_>,
    row_weights: &[f64],
    first: usize,
    x: &[[T; W]],
) -> Sums {
    shape.isa.run_on::<[f64; W], _>(
        #[inline(always)]
        move || {
            sum_rows(
                x.len(),
                #[inline(always)]
                |row| {
                    let x = x[row].widened();
                    let weight = row_weights.get(first + row).copied().unwrap_or(0.0);
                    let in_giant = f64::from(components.is_in_giant(first + row));
                    [x.times(x), x.scaled(in_giant), x.scaled(weight).times(x)]
                },
            )
        },
    )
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
