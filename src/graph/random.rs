//! Seeded random numbers. Every conversion is written out here, so that a seed keeps its meaning
//! when a dependency changes.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};

/// A xoshiro256++ stream.
#[derive(Clone, Debug)]
pub struct Random(Xoshiro256PlusPlus);

/// The finaliser of SplitMix64: a bijection that spreads every input bit over the output.
#[inline]
pub fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// One of a seed's many streams. Different arguments give different generator states.
    pub fn stream(seed: u64, major: u64, minor: u64) -> Self {
        const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
        let mut state = [seed, major, minor, GOLDEN];
        // Each round is invertible, and after two laps every word depends on every argument.
        for round in 0..8 {
            state[round % 4] = mix(state[round % 4].wrapping_add(GOLDEN) ^ state[(round + 3) % 4]);
        }
        Self(Xoshiro256PlusPlus::from_seed(bytemuck::cast(state)))
    }

    /// 64 random bits.
    #[inline(always)]
    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform in `0..bound`, to within `bound`/2⁶⁴.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.word()) * bound as u128) >> 64) as usize
    }

    /// Uniform in [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        (self.word() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Standard normal, by Marsaglia's polar method.
    pub fn normal(&mut self) -> f64 {
        loop {
            let (u, v) = (2.0 * self.uniform() - 1.0, 2.0 * self.uniform() - 1.0);
            let radius = u * u + v * v;
            if radius > 0.0 && radius < 1.0 {
                return u * (-2.0 * radius.ln() / radius).sqrt();
            }
        }
    }

    /// Puts `items` in a uniformly random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
