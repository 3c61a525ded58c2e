//! The Gauss–Seidel sweeps around a coarse correction, fused with the transfers between levels.
//!
//! Blocks are swept side by side, and each sees the old values of the others.

use super::aggregation::NO_AGGREGATE;
use super::hierarchy::{DAMPING, Level};
use crate::kernel::{Float, Lanes, parallel, with_width};
use crate::solve::block::{Block, Cut, CutCursor, beside};
use crate::solve::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, prefetch_stream, rows, rows_mut, sum_rows,
};
use crate::solve::triangle::with_padding;

/// A coarse vector, as a combination of up to two others.
pub struct Correction<'a, T> {
    pub directions: [&'a [T]; 2],
    pub factors: [PerColumn; 2],
}

impl<T: Float> Level<T> {
    /// Sweeps forwards on Az = r from z = 0, and sums the residual that is left over each aggregate.
    pub(super) fn sweep_and_restrict(&self, shape: Shape, r: &[T], z: &mut [T], coarse: &mut [T]) {
        let width = shape.width;
        let lengths = || self.aggregates.iter().map(|aggregates| aggregates.len() * width);
        let parts = self.matrix.split(width, z).zip(parallel::pieces(coarse, lengths()));
        parallel::map(parts, |index, (z, coarse)| {
            coarse.fill(T::ZERO);
            let block = &self.matrix.blocks[index];
            with_width!(width, W => with_padding!(block, [T; W], P => {
                self.forwards::<W, P>(shape, block, rows(r), rows_mut(z), rows_mut(coarse))
            }));
        });
        if self.matrix.blocks.len() > 1 {
            parallel::map(parallel::pieces(coarse, lengths()), |index, coarse| {
                with_width!(width, W => self.restrict_cuts::<W>(&self.matrix.blocks[index], rows(z), rows_mut(coarse)));
            });
        }
    }

    /// Adds the correction to z, and sweeps backwards on Az = r. Returns zᵀr and zᵀ`other`.
    pub(super) fn prolong_and_sweep(
        &self,
        shape: Shape,
        correction: &Correction<'_, T>,
        given: [&[T]; 2],
        inflows: &mut [T],
        z: &mut [T],
    ) -> Sums {
        let (width, blocks) = (shape.width, &self.matrix.blocks);
        self.matrix.sum_blocks(width, z, &|index, _, z| {
            with_width!(width, W => self.prolong::<W>(shape, index, correction, rows_mut(z)));
            NO_SUMS
        });
        let lengths = blocks.iter().map(|block| block.cuts.len() * width);
        let mut inflows = Vec::from_iter(parallel::pieces(inflows, lengths));
        if blocks.len() > 1 {
            parallel::map(inflows.iter_mut(), |index, inflows| {
                with_width!(width, W => list_inflows::<T, W>(&blocks[index], rows(z), rows_mut(inflows)));
            });
        }
        self.matrix.sum_blocks(width, z, &|index, block, z| {
            with_width!(width, W => with_padding!(block, [T; W], P => {
                self.backwards::<W, P>(shape, block, given.map(rows), rows(inflows[index]), rows_mut(z))
            }))
        })
    }

    #[inline(never)]
    fn forwards<const W: usize, const P: usize>(
        &self,
        shape: Shape,
        block: &Block<T>,
        r: &[[T; W]],
        z: &mut [[T; W]],
        coarse: &mut [[T; W]],
    ) {
        shape.isa.run_on::<[T; W], _>(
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
                        let left = later.sum(row, [T::ZERO; W], z.into(), beside(z, row)[1], same);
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
                *sum = sum.plus(inflow(block, cut, z));
            }
        }
    }

    fn prolong<const W: usize>(
        &self,
        shape: Shape,
        index: usize,
        correction: &Correction<'_, T>,
        z: &mut [[T; W]],
    ) {
        let aggregates = &self.aggregates[index];
        let [first, second] = correction.directions.map(|x| &rows::<T, W>(x)[aggregates.clone()]);
        let [a, b] = correction.factors.each_ref().map(leading::<T, W>);
        let aggregate_of = &self.aggregate_of[self.matrix.blocks[index].nodes.clone()];
        shape.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                for (z, &aggregate) in z.iter_mut().zip(aggregate_of) {
                    prefetch_stream(z);
                    if aggregate != NO_AGGREGATE {
                        let node = aggregate as usize;
                        *z = z.plus(first[node].times(a).plus(second[node].times(b)));
                    }
                }
            },
        );
    }

    #[inline(never)]
    fn backwards<const W: usize, const P: usize>(
        &self,
        shape: Shape,
        block: &Block<T>,
        [r, other]: [&[[T; W]]; 2],
        inflows: &[[T; W]],
        z: &mut [[T; W]],
    ) -> Sums {
        shape.isa.run_on::<[T; W], _>(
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
                            earlier.sum(row, r[row], z[..].into(), beside(z, row)[0], same);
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

#[inline(always)]
fn same<R>(row: R) -> R {
    row
}

/// What a cut adds to the right-hand side of its row, the damping included.
#[inline(always)]
fn inflow<T: Float, const W: usize>(block: &Block<T>, cut: &Cut<T>, z: &[[T; W]]) -> [T; W] {
    let inside = z[block.nodes.start + cut.row as usize];
    z[cut.to as usize].plus(inside.scaled(T::narrow(DAMPING))).scaled(cut.weight)
}

fn list_inflows<T: Float, const W: usize>(block: &Block<T>, z: &[[T; W]], inflows: &mut [[T; W]]) {
    inflows.iter_mut().zip(&block.cuts).for_each(|(slot, cut)| *slot = inflow(block, cut, z));
}

/// r ← r − `factors` · `product`
pub fn subtract_multiple<T: Float>(shape: Shape, factors: &PerColumn, product: &[T], r: &mut [T]) {
    with_width!(shape.width, W => {
        let factors = leading::<T, W>(factors);
        rows_mut(r).iter_mut().zip(rows(product)).for_each(|(r, product)| *r = r.minus(product.times(factors)));
    });
}
