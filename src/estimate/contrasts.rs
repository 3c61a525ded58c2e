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

/// x̄, and how the groups vary around it.
pub struct Spread<T: 'static, const W: usize> {
    pub mean: Tile<'static, T>,
    pub contrasts: Vec<Tile<'static, T>>,
    /// The columns whose contrasts are spread evenly enough for a sample to measure them.
    pub is_even: [bool; W],
}

impl<T: Float, const W: usize> Spread<T, W> {
    /// Works in place, on blocks of `rows` rows.
    pub fn of(mut means: Vec<Tile<'static, T>>, groups: &Groups, rows: usize, isa: Isa) -> Self {
        let mut mean = means.remove(0);
        let mut is_even = [true; W];
        for (tile, (share, scale)) in means.iter_mut().zip(factors(groups)) {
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
        Self { mean, contrasts: means, is_even }
    }

    /// The mean, then the contrasts.
    pub fn layers(&self) -> impl Iterator<Item = &Tile<'static, T>> {
        std::iter::once(&self.mean).chain(&self.contrasts)
    }

    /// A tile of zeros for each layer.
    pub fn zeroed_layers(&self) -> Vec<Tile<'static, T>> {
        self.layers().map(|tile| Tile::zeroed(tile.span, tile.height())).collect()
    }

    /// The mean, then the contrasts.
    pub fn layers_mut(&mut self) -> impl Iterator<Item = &mut Tile<'static, T>> {
        std::iter::once(&mut self.mean).chain(&mut self.contrasts)
    }
}
