//! A q for each lane, so that columns with different gaps can share a tile.
//!
//! A column's matrix is A_c = A less the q of its gaps, and A's incomplete factor serves all. Where
//! the gaps are scattered, A_c is not much smaller than A. A rough solution of A_c v = q proves it:
//! if A_c v ≥ ρq, Picone's identity gives A_c ≥ θQ for θ = ρ/max v. As A_c ≥ L too, every bound on
//! the error under A holds under A_c when multiplied by √(1 + θ)/θ, the column's *looseness*.

use crate::kernel::{Float, MAX_WIDTH, lanes};

/// One bit for each lane of a row.
pub type LaneMask = u16;
const _: () = assert!(LaneMask::BITS as usize >= MAX_WIDTH);

/// 1 in the lanes of the mask, and 0 in the others.
#[inline(always)]
pub fn indicator<T: Float, const W: usize>(mask: LaneMask) -> [T; W] {
    lanes(|c| if u32::from(mask) & 1 << c == 0 { T::ZERO } else { T::narrow(1.0) })
}
