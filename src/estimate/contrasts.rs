//! Splits G group means into their mean x̄ and G − 1 contrasts.
//!
//! Contrast g is the gap between group g and the mean of the groups before it, scaled as in
//! Welford's update. Then, for any linear maps A and B, the trace of the covariance of Ax̄_g and
//! Bx̄_g over the groups, weighted by size, is Σ ⟨Ah, Bh⟩ over the contrasts h. With two equal
//! groups the one contrast is half their difference δ.

use super::Groups;
use crate::kernel::{Float, Isa, Lanes, Tile, lanes, parallel};

/// The spread is measured on this many pieces of each block.
const PIECES: usize = 8;
/// Sampling needs the spread to lie on this many pieces, in effect.
const PIECES_FOR_SAMPLING: f64 = 256.0;

/// For each group after the first, the multiples of its gap that move the mean and that make its
/// contrast.
pub fn factors(groups: &Groups) -> impl Iterator<Item = (f64, f64)> {
    (1..groups.count).scan(groups.size(0) as f64, |before, group| {
        let size = groups.size(group) as f64;
        let share = size / (*before + size);
        let scale = (share * *before / groups.forests.len() as f64).sqrt();
        *before += size;
        Some((share, scale))
    })
}

/// Turns the means of the groups into x̄ and then the contrasts, in blocks of `rows` rows. Returns which
/// columns have their contrasts spread evenly enough for a sample to measure them.
pub fn split<T: Float, const W: usize>(
    means: &mut [Tile<'_, T>],
    groups: &Groups,
    rows: usize,
    isa: Isa,
) -> [bool; W] {
    let (mean, contrasts) = means.split_first_mut().expect("there is a group");
    let mut is_even = [true; W];
    for (tile, (share, scale)) in contrasts.iter_mut().zip(factors(groups)) {
        let scale = T::narrow(scale);
        let blocks = mean.rows_mut::<W>().chunks_mut(rows);
        let blocks = blocks.zip(tile.rows_mut::<W>().chunks_mut(rows));
        let [energy, concentration] = parallel::sum(blocks, |_, (mean, h)| {
            isa.run_on::<[T; W], _>(
                #[inline(always)]
                || {
                    let (mut sums, piece) = ([[0.0; W]; 2], rows.div_ceil(PIECES));
                    for (mean, h) in mean.chunks_mut(piece).zip(h.chunks_mut(piece)) {
                        let mut energy = [T::ZERO; W];
                        for (mean, h) in mean.iter_mut().zip(h) {
                            let gap = h.minus(*mean);
                            *mean = mean.plus(gap.scaled(T::narrow(share)));
                            *h = gap.scaled(scale);
                            energy = energy.plus(h.times(*h));
                        }
                        let energy = energy.widened();
                        sums = [sums[0].plus(energy), sums[1].plus(energy.times(energy))];
                    }
                    sums
                },
            )
        });
        is_even = lanes(|c| {
            is_even[c] && energy[c] * energy[c] >= PIECES_FOR_SAMPLING * concentration[c]
        });
    }
    is_even
}
