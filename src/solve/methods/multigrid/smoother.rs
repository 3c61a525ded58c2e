//! The Gauss–Seidel sweeps around a coarse correction, fused with the transfers between levels.
//!
//! Blocks are swept side by side, and each sees the old values of the others.

use std::convert::identity;

use super::hierarchy::{DAMPING, Level};
use crate::kernel::{Float, Isa, Lanes, parallel, with_width};
use crate::solve::block::{Block, CutCursor, beside};
use crate::solve::rows::{
    NO_SUMS, PerColumn, Sums, leading, prefetch_stream, rows, rows_mut, sum_rows,
};
use crate::solve::triangle::with_padding;

impl<T: Float> Level<T> {
    /// Sweeps forwards on Az = r from z = 0, and sums the residual that is left over each aggregate.
    pub(super) fn sweep_and_restrict(&self, width: usize, r: &[T], z: &mut [T], coarse: &mut [T]) {
        let lengths = || self.aggregates.iter().map(|aggregates| aggregates.len() * width);
        let parts = self.matrix.split(width, z).zip(parallel::pieces(coarse, lengths()));
        parallel::map(parts, |index, (z, coarse)| {
            coarse.fill(T::ZERO);
            let block = &self.matrix.blocks[index];
            with_width!(width, W => with_padding!(block, [T; W], P => {
                self.forwards::<W, P>(block, rows(r), rows_mut(z), rows_mut(coarse))
            }));
        });
        if self.matrix.blocks.len() > 1 {
            parallel::map(parallel::pieces(coarse, lengths()), |index, coarse| {
                with_width!(width, W => self.restrict_cuts::<W>(&self.matrix.blocks[index], rows(z), rows_mut(coarse)));
            });
        }
    }

    /// Adds a coarse vector, times the `factors`, to z.
    pub(super) fn prolong(&self, width: usize, coarse: &[T], factors: &PerColumn, z: &mut [T]) {
        self.matrix.sum_blocks(width, z, &|index, block, z| {
            let coarse = &coarse[self.aggregates[index].start * width..];
            let aggregate_of = &self.aggregate_of[block.nodes.clone()];
            with_width!(width, W => prolong_rows::<T, W>(aggregate_of, rows(coarse), leading(factors), rows_mut(z)));
            NO_SUMS
        });
    }

    /// Sweeps backwards on Az = r, given r and another vector. Returns their products with z.
    pub(super) fn sweep_back(
        &self,
        width: usize,
        given: [&[T]; 2],
        inflows: &mut [T],
        z: &mut [T],
    ) -> Sums {
        self.matrix.list_inflows(width, DAMPING, z, inflows);
        let inflows = self.matrix.split_by_cuts(width, inflows);
        self.matrix.sum_blocks(width, z, &|index, block, z| {
            with_width!(width, W => with_padding!(block, [T; W], P => {
                self.backwards::<W, P>(block, given.map(rows), rows(inflows[index]), rows_mut(z))
            }))
        })
    }

    #[inline(never)]
    fn forwards<const W: usize, const P: usize>(
        &self,
        block: &Block<T>,
        r: &[[T; W]],
        z: &mut [[T; W]],
        coarse: &mut [[T; W]],
    ) {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (first, count) = (block.nodes.start, z.len());
                let (r, inverses) =
                    (&r[first..][..count], &self.inverse_diagonal[first..][..count]);
                let [earlier, later] = block.triangles::<P>();
                let earlier = earlier.checked_for(count, z[..].into());
                let mut previous = [T::ZERO; W];
                z[0] = previous;
                for row in 0..count {
                    prefetch_stream(&r[row]);
                    prefetch_stream(&z[row]);
                    let right = r[row].scaled(inverses[row]);
                    previous =
                        earlier.substitute(row, right, inverses[row], z[..].into(), previous);
                    z[row] = previous;
                }
                // A row's equation held when it was swept, so only its later neighbours leave a residual.
                let (z, later) = (&*z, later.checked_for(count, z[..].into()));
                for (row, &aggregate) in self.aggregate_of[first..][..count].iter().enumerate() {
                    if let Some(sum) = coarse.get_mut(aggregate as usize) {
                        let left =
                            later.sum(row, [T::ZERO; W], z.into(), beside(z, row)[1], identity);
                        *sum = sum.plus(left);
                    }
                }
            },
        );
    }

    fn restrict_cuts<const W: usize>(&self, block: &Block<T>, z: &[[T; W]], coarse: &mut [[T; W]]) {
        for cut in &block.cuts {
            let aggregate = self.aggregate_of[block.nodes.start + cut.row as usize];
            if let Some(sum) = coarse.get_mut(aggregate as usize) {
                *sum = sum.plus(block.inflow(cut, DAMPING, z));
            }
        }
    }

    #[inline(never)]
    fn backwards<const W: usize, const P: usize>(
        &self,
        block: &Block<T>,
        [r, other]: [&[[T; W]]; 2],
        inflows: &[[T; W]],
        z: &mut [[T; W]],
    ) -> Sums {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (first, count) = (block.nodes.start, z.len());
                let (r, other) = (&r[first..][..count], &other[first..][..count]);
                let inverses = &self.inverse_diagonal[first..][..count];
                let [earlier, later] = block.triangles::<P>();
                let earlier = earlier.checked_for(count, z[..].into());
                let later = later.checked_for(count, z[..].into());
                let mut cuts = CutCursor::<T, true>::new(&block.cuts);
                let mut previous = [T::ZERO; W];
                sum_rows(
                    count,
                    #[inline(always)]
                    |step| {
                        let row = count - 1 - step;
                        let mut sum =
                            earlier.sum(row, r[row], z[..].into(), beside(z, row)[0], identity);
                        while let Some(place) = cuts.next_in(row) {
                            sum = sum.plus(inflows[place]);
                        }
                        let right = sum.scaled(inverses[row]);
                        previous =
                            later.substitute(row, right, inverses[row], z[..].into(), previous);
                        z[row] = previous;
                        [previous.times(r[row]), previous.times(other[row])]
                    },
                )
            },
        )
    }
}

fn prolong_rows<T: Float, const W: usize>(
    aggregate_of: &[u32],
    coarse: &[[T; W]],
    factors: [T; W],
    z: &mut [[T; W]],
) {
    Isa::best().run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            for (z, &aggregate) in z.iter_mut().zip(aggregate_of) {
                prefetch_stream(z);
                if let Some(correction) = coarse.get(aggregate as usize) {
                    *z = z.plus(correction.times(factors));
                }
            }
        },
    );
}
