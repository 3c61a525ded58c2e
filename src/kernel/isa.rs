//! Run-time choice of the instruction set, and cache prefetching.

/// An instruction set that this machine can run.
#[derive(Clone, Copy, Debug)]
pub struct Isa(pulp::Arch);

impl Isa {
    /// The widest one.
    pub fn best() -> Self {
        Self(pulp::Arch::new())
    }

    /// All of them, for testing each against the plain code.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        let mut all = vec![Self(pulp::Arch::Scalar), Self::best()];
        #[cfg(target_arch = "x86_64")]
        all.extend(pulp::x86::V3::try_new().map(|v3| Self(pulp::Arch::V3(v3))));
        all.sort_by_key(|isa| isa.name());
        all.dedup_by_key(|isa| isa.name());
        all
    }

    /// The usual name of the instruction set.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(_) => "neon",
            _ => "baseline",
        }
    }

    /// Runs `kernel` compiled for this instruction set. The closure, and all that it calls in its
    /// hot loop, must be `#[inline(always)]`, or it is compiled for the baseline.
    #[inline(always)]
    pub fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        self.0.dispatch(kernel)
    }

    /// Runs a kernel that is written on `pulp`'s vectors.
    #[inline(always)]
    pub fn run_simd<K: pulp::WithSimd>(self, kernel: K) -> K::Output {
        self.0.dispatch(kernel)
    }

    /// [`Isa::run`] for a kernel on rows of type `Row`. It gets no vectors that are wider than a row,
    /// since the compiler would shuffle unrelated rows together to fill them.
    #[inline(always)]
    pub fn run_on<Row, R>(self, kernel: impl FnOnce() -> R) -> R {
        if const { size_of::<Row>() < 16 } {
            return kernel();
        }
        #[cfg(target_arch = "x86_64")]
        if const { size_of::<Row>() <= 32 } {
            let avx2 = match self.0 {
                pulp::Arch::V4(wide) => Some(*wide),
                pulp::Arch::V3(avx2) => Some(avx2),
                _ => None,
            };
            return if let Some(avx2) = avx2 { avx2.vectorize(kernel) } else { kernel() };
        }
        self.run(kernel)
    }
}

/// Starts loading `slice[index]` into the first-level cache, for use within a few dozen loads. An
/// index out of range is harmless.
#[inline(always)]
pub fn prefetch<T>(slice: &[T], index: usize) {
    request::<T, true>(slice, index);
}

/// The same for the second-level cache, and for use about [`FAR`] loads later. That cache can wait
/// for several times as many lines at once, which makes a long run of random loads a third faster.
#[inline(always)]
pub fn prefetch_far<T>(slice: &[T], index: usize) {
    request::<T, false>(slice, index);
}

/// How many loads ahead [`prefetch_far`] works best. Where most loads hit the cache, as within communities, fewer
/// would pass before a line arrives from memory.
pub const FAR: usize = 256;

/// [`prefetch`] if `NEAR`, else [`prefetch_far`].
#[inline(always)]
pub fn request<T, const NEAR: bool>(slice: &[T], index: usize) {
    let first = slice.as_ptr().wrapping_add(index).cast::<i8>();
    for line in 0..size_of::<T>().div_ceil(64) {
        let address = first.wrapping_add(64 * line);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch is a hint: it reads nothing and cannot fault at any address.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
            if NEAR {
                _mm_prefetch::<_MM_HINT_T0>(address)
            } else {
                _mm_prefetch::<_MM_HINT_T1>(address)
            }
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch is a hint: it reads nothing and cannot fault at any address.
        unsafe {
            if NEAR {
                std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
            } else {
                std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
            }
        }
        let _ = address;
    }
}

/// Lets a closure that is bound to a name be `#[inline(always)]`, which only an argument can be.
pub use std::convert::identity as inlined;
