//! The types in which a tile is stored. Past the cache a pass costs one line for each arc, so 16 bits double
//! the columns that it serves.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{_MM_FROUND_TO_NEAREST_INT as NEAREST, _mm256_cvtph_ps, _mm256_cvtps_ph};

use bytemuck::Pod;
use half::f16;

use super::{Float, Isa, Lanes};

/// A type that values are kept in between passes, with the type that they are summed in.
pub trait Stored: Pod + Send + Sync {
    type Sum: Float;

    /// Reads a row. It must be called within [`Stored::run`].
    fn load<const W: usize>(row: &[Self; W]) -> [Self::Sum; W];
    /// Rounds a row. It must be called within [`Stored::run`].
    fn store<const W: usize>(row: [Self::Sum; W]) -> [Self; W];
    /// Runs a kernel on rows of this type, as [`Isa::run`] does.
    fn run<const W: usize, R>(kernel: impl FnOnce() -> R) -> R;
}

impl<T: Float> Stored for T {
    type Sum = T;

    #[inline(always)]
    fn load<const W: usize>(row: &[T; W]) -> [T; W] {
        *row
    }

    #[inline(always)]
    fn store<const W: usize>(row: [T; W]) -> [T; W] {
        row
    }

    #[inline(always)]
    fn run<const W: usize, R>(kernel: impl FnOnce() -> R) -> R {
        Isa::best().run_on::<[T; W], R>(kernel)
    }
}

/// Converts values of 16 bits. The library's own loop makes a call for every eight.
pub fn widen<T: Float>(halves: &[f16], values: &mut [T]) {
    let done = if has_half_vectors() { halves.len() / 8 * 8 } else { 0 };
    let eights = values[..done].as_chunks_mut::<8>().0.iter_mut().zip(halves.as_chunks().0);
    if done > 0 {
        f16::run::<8, _>(
            #[inline(always)]
            || eights.for_each(|(to, from)| *to = f16::load(from).rounded()),
        );
    }
    values.iter_mut().zip(halves).skip(done).for_each(|(to, from)| *to = T::narrow(from.to_f64()));
}

/// Whether this machine converts 16-bit floats in its vector registers. Only then may tiles hold them.
pub fn has_half_vectors() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("f16c");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// The width of a row must be a multiple of 8.
impl Stored for f16 {
    type Sum = f32;

    #[inline(always)]
    fn load<const W: usize>(row: &[f16; W]) -> [f32; W] {
        let mut wide = [0.0; W];
        for (to, from) in wide.as_chunks_mut::<8>().0.iter_mut().zip(row.as_chunks::<8>().0) {
            *to = widen_eight(*from);
        }
        wide
    }

    #[inline(always)]
    fn store<const W: usize>(row: [f32; W]) -> [f16; W] {
        let mut narrow = [f16::ZERO; W];
        for (to, from) in narrow.as_chunks_mut::<8>().0.iter_mut().zip(row.as_chunks::<8>().0) {
            *to = narrow_eight(*from);
        }
        narrow
    }

    #[inline(always)]
    fn run<const W: usize, R>(kernel: impl FnOnce() -> R) -> R {
        #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,f16c"))]
        unsafe fn compiled<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        assert!(has_half_vectors() || cfg!(not(target_arch = "x86_64")));
        // SAFETY: the machine has these instructions, as has just been checked.
        unsafe { compiled(kernel) }
    }
}

#[inline(always)]
fn widen_eight(values: [f16; 8]) -> [f32; 8] {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it is called within `Stored::run`, which has checked for the instruction.
    return bytemuck::cast(unsafe { _mm256_cvtph_ps(bytemuck::cast(values)) });
    #[cfg(not(target_arch = "x86_64"))]
    values.map(f16::to_f32)
}

#[inline(always)]
fn narrow_eight(values: [f32; 8]) -> [f16; 8] {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as in `widen_eight`.
    return unsafe { bytemuck::cast(_mm256_cvtps_ph::<NEAREST>(bytemuck::cast(values))) };
    #[cfg(not(target_arch = "x86_64"))]
    values.map(f16::from_f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vectors_convert_every_half_as_plain_code_does() {
        for first in (0..0x7c00).step_by(16).filter(|_| has_half_vectors()) {
            let row: [f16; 16] = std::array::from_fn(|lane| f16::from_bits(first + lane as u16));
            let nudged = row.map(|value| -1.0003 * value.to_f32_const());
            let found = f16::run::<16, _>(|| (f16::load(&row), f16::store(nudged)));
            assert_eq!(found, (row.map(f16::to_f32_const), nudged.map(f16::from_f32_const)));
        }
    }
}
