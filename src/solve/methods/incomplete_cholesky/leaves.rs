//! The rows without an earlier neighbour: the *leaves* of the elimination. On a network they are up to
//! half of all rows.
//!
//! A leaf has E_i = Δ_i. Its residual can be moved into d at the start, and then r_i and p_i stay zero.
//! So the [sweeps](super::eisenstat) need not touch those, and u_i = −t_i.

use std::ops::Range;

use crate::kernel::{Float, Lanes};
use crate::solve::block::Block;
use crate::solve::rows::{Shape, Sums, prefetch_backwards, prefetch_stream, sum_rows};
use crate::solve::swept::Swept;

/// Fewer leaves in a row are swept like any other rows.
const SHORTEST_RUN: usize = 32;

/// Consecutive rows of a block.
#[derive(Clone)]
pub struct Run {
    pub rows: Range<usize>,
    pub is_of_leaves: bool,
}

impl Run {
    /// All rows of a block, none of them taken as a leaf.
    pub fn whole<T>(block: &Block<T>) -> Self {
        Self { rows: 0..block.nodes.len(), is_of_leaves: false }
    }

    /// The runs that make up a block. One with cuts or links is left whole.
    pub fn all_of<T: Float>(block: &Block<T>) -> Vec<Self> {
        if block.padded > 0 || !block.cuts.is_empty() {
            return vec![Self::whole(block)];
        }
        let ([earlier, _], count) = (block.triangles::<0>(), block.nodes.len());
        let (mut runs, mut taken, mut first_leaf) = (Vec::new(), 0, 0);
        for row in (0..=count).filter(|&row| row == count || !earlier.is_empty(row)) {
            if row - first_leaf >= SHORTEST_RUN {
                runs.push(Self { rows: taken..first_leaf, is_of_leaves: false });
                runs.push(Self { rows: first_leaf..row, is_of_leaves: true });
                taken = row;
            }
            first_leaf = row + 1;
        }
        runs.push(Self { rows: taken..count, is_of_leaves: false });
        runs.retain(|run| !run.rows.is_empty());
        runs
    }
}

/// Finds t on some leaves, and stores u = −t at once, since no other row reads t there. Returns their
/// share of tᵀAt.
#[inline(never)]
pub fn backward<T: Float, const W: usize>(
    shape: Shape,
    block: &Block<T>,
    diagonals: &[[T; 3]],
    rows: Range<usize>,
    mut t: Swept<'_, [T; W]>,
) -> Sums {
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            let later = block.triangles::<0>()[1].checked_for(rows.end, t.reachable());
            let zero = [T::ZERO; W];
            sum_rows(
                rows.len(),
                #[inline(always)]
                move |step| {
                    let row = rows.end - 1 - step;
                    prefetch_backwards(&t[row]);
                    let [inverse, pivot, _] = diagonals[row];
                    let direction = later.substitute(row, zero, inverse, t.reachable(), zero);
                    t[row] = zero.minus(direction);
                    [t[row].scaled(pivot).times(direction)]
                },
            )
        },
    )
}

/// d ← d − αu on some leaves. Returns their rᵀEr, which is zero, dᵀd and 1ᵀd.
#[inline(never)]
pub fn forward<T: Float, const W: usize>(
    shape: Shape,
    alpha: [T; W],
    u: &[[T; W]],
    d: &mut [[T; W]],
) -> Sums {
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            sum_rows(
                d.len(),
                #[inline(always)]
                move |row| {
                    prefetch_stream(&u[row]);
                    prefetch_stream(&d[row]);
                    let moved = d[row].minus(alpha.times(u[row]));
                    d[row] = moved;
                    [[T::ZERO; W], moved.times(moved), moved]
                },
            )
        },
    )
}
