//! Splits G group means into their mean x̄ and G − 1 contrasts.
//!
//! Contrast g is the gap between group g and the mean of the groups before it, scaled as in
//! Welford's update. Then, for any linear maps A and B, the trace of the covariance of Ax̄_g and
//! Bx̄_g over the groups, weighted by size, is Σ ⟨Ah, Bh⟩ over the contrasts h. With two equal
//! groups the one contrast is half their difference δ.

use super::Groups;
use crate::kernel::{Float, Lanes, Tile, lanes, parallel};

/// Where only every so many blocks of a contrast are stepped for the error estimate.
const SAMPLING_STRIDE: usize = 8;
/// Sampling needs the spread to lie on this many blocks, in effect.
const BLOCKS_FOR_SAMPLING: f64 = 256.0;

/// x̄, and how the groups vary around it.
pub struct Spread<T: 'static, const W: usize> {
    pub mean: Tile<'static, T>,
    pub contrasts: Vec<Tile<'static, T>>,
    /// The columns whose contrasts are spread evenly enough for a sample of blocks to measure them.
    is_even: [bool; W],
}

impl<T: Float, const W: usize> Spread<T, W> {
    /// Works in place, on blocks of `rows` rows.
    pub fn of(mut means: Vec<Tile<'static, T>>, groups: &Groups, rows: usize) -> Self {
        let mut mean = means.remove(0);
        let mut is_even = [true; W];
        let mut before = groups.size(0) as f64;
        for (tile, group) in means.iter_mut().zip(1..) {
            let size = groups.size(group) as f64;
            let share = size / (before + size);
            let scale = T::narrow((share * before / groups.forests.len() as f64).sqrt());
            let blocks =
                mean.rows_mut::<W>().chunks_mut(rows).zip(tile.rows_mut::<W>().chunks_mut(rows));
            let [energy, concentration] = parallel::sum(blocks, |_, (mean, own)| {
                let mut energy = [T::ZERO; W];
                for (mean, own) in mean.iter_mut().zip(own) {
                    let gap = own.minus(*mean);
                    *mean = mean.plus(gap.scaled(T::narrow(share)));
                    *own = gap.scaled(scale);
                    energy = energy.plus(own.times(*own));
                }
                [energy.widened(), energy.widened().times(energy.widened())]
            });
            is_even = lanes(|c| {
                is_even[c] && energy[c] * energy[c] >= BLOCKS_FOR_SAMPLING * concentration[c]
            });
            before += size;
        }
        Self { mean, contrasts: means, is_even }
    }

    /// The mean, then the contrasts.
    pub fn layers(&self) -> impl Iterator<Item = &Tile<'static, T>> {
        std::iter::once(&self.mean).chain(&self.contrasts)
    }

    /// The mean, then the contrasts.
    pub fn layers_mut(&mut self) -> impl Iterator<Item = &mut Tile<'static, T>> {
        std::iter::once(&mut self.mean).chain(&mut self.contrasts)
    }

    /// The weight of a block in each column's sum of squared contrasts. Stepping the contrasts of
    /// every block would double the cost of the pass, for digits of the error that nobody needs.
    pub fn block_weights(&self, block: usize) -> [f64; W] {
        let sampled =
            if block.is_multiple_of(SAMPLING_STRIDE) { SAMPLING_STRIDE as f64 } else { 0.0 };
        self.is_even.map(|is_even| if is_even { sampled } else { 1.0 })
    }
}
