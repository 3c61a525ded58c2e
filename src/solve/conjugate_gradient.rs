//! Preconditioned conjugate gradients. Every column of a tile has its own coefficients.

use super::iteration::{Active, Estimate, Iteration, Vectors};
use super::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, prefetch_stream, ratios, rows, rows_mut, sum_rows,
};
use crate::kernel::{Float, Lanes, lanes, with_width};

const BLOCK_ROWS: usize = 2048;

/// The last search direction p, as a preconditioner needs it to choose the next.
pub struct LastDirection<'a, T> {
    /// Ap
    pub product: &'a [T],
    /// pᵀAp
    pub curvature: PerColumn,
    /// pᵀr, before the step along p.
    pub slope: PerColumn,
}

/// An approximation M of A, with the copy of A that it keeps.
pub trait Preconditioner<T> {
    /// p ← M⁻¹r + βp, for the β that makes p conjugate to the last direction if there is one.
    /// Returns pᵀr. `weighted` is Σ r_i² times [`Preconditioner::norm_weights`]'s second entry.
    fn turn(
        &mut self,
        r: &[T],
        weighted: &PerColumn,
        last: Option<LastDirection<'_, T>>,
        p: &mut [T],
    ) -> PerColumn;

    /// Computes Ap. Returns pᵀAp, and pᵀr where the value from `turn` is not to be trusted.
    fn multiply(&self, p: &[T], r: &[T], product: &mut [T]) -> (PerColumn, Option<PerColumn>);

    /// For each node, 1/f_i of the error bound, and a weight of the preconditioner's own.
    fn norm_weights(&self) -> &[[T; 2]];

    /// The length of the step along p. That of CG minimises the error's energy.
    fn step_length(&self, slope: &PerColumn, curvature: &PerColumn) -> PerColumn {
        ratios(slope, curvature)
    }

    /// The passes over the graph in one step.
    fn passes(&self) -> usize;
}

pub struct ConjugateGradient<'a, T> {
    shape: Shape,
    preconditioner: Box<dyn Preconditioner<T> + 'a>,
    p: &'a mut [T],
    product: &'a mut [T],
    weighted: PerColumn,
    /// The slope and the curvature of the last direction, once there is one.
    last: Option<(PerColumn, PerColumn)>,
    passes: usize,
}

impl<'a, T: Float> ConjugateGradient<'a, T> {
    pub fn new(
        shape: Shape,
        preconditioner: Box<dyn Preconditioner<T> + 'a>,
        [p, product]: [&'a mut [T]; 2],
    ) -> Self {
        Self { shape, preconditioner, p, product, weighted: NO_SUMS[0], last: None, passes: 0 }
    }

    /// Begins from the correction that `d` holds.
    pub fn resume(&mut self, vectors: &mut Vectors<'_, T>) {
        self.preconditioner.multiply(vectors.d, vectors.d, self.product);
        self.passes += 1;
        self.load_residual(vectors, true);
    }

    /// r ← b − `product` if `has_guess`, and otherwise r ← b and d ← 0.
    fn load_residual(&mut self, Vectors { b, r, d }: &mut Vectors<'_, T>, has_guess: bool) -> Sums {
        let (shape, weights, product) =
            (self.shape, self.preconditioner.norm_weights(), &*self.product);
        let sums = shape.sum_blocks(BLOCK_ROWS, [r, d], &|first, [r, d]| {
            b(first, r);
            if has_guess {
                r.iter_mut()
                    .zip(&product[first * shape.width..])
                    .for_each(|(r, product)| *r -= *product);
            } else {
                d.fill(T::ZERO);
            }
            with_width!(shape.width, W => weighted_squares::<T, W>(rows(r), &weights[first..]))
        });
        (self.weighted, self.last) = (sums[1], None);
        sums
    }
}

impl<T: Float> Iteration<T> for ConjugateGradient<'_, T> {
    fn start(&mut self, vectors: &mut Vectors<'_, T>, _: &dyn Fn(&Estimate) -> Active) -> Estimate {
        Estimate { energy: self.load_residual(vectors, false)[0], ..Estimate::default() }
    }

    fn step(&mut self, Vectors { r, d, .. }: &mut Vectors<'_, T>, active: &Active) -> Estimate {
        let last = self.last.map(|(slope, curvature)| LastDirection {
            product: self.product,
            curvature,
            slope,
        });
        let slope = self.preconditioner.turn(r, &self.weighted, last, self.p);
        let (curvature, measured) = self.preconditioner.multiply(self.p, r, self.product);
        let slope = measured.unwrap_or(slope);
        let alpha = self.preconditioner.step_length(&slope, &curvature);
        let alpha = lanes(|c| if active[c] { alpha[c] } else { 0.0 });
        let (shape, weights) = (self.shape, self.preconditioner.norm_weights());
        let (p, product) = (&*self.p, &*self.product);
        let sums = crate::kernel::parallel::sum(
            d.chunks_mut(BLOCK_ROWS * shape.width).zip(r.chunks_mut(BLOCK_ROWS * shape.width)),
            |block, (d, r)| {
                let (first, start) = (block * BLOCK_ROWS, block * BLOCK_ROWS * shape.width);
                let direction = [&p[start..], &product[start..]];
                with_width!(shape.width, W => advance::<T, W>(shape, &alpha, direction, &weights[first..], [d, r]))
            },
        );
        let [energy, weighted, squares, total] = sums;
        // A column that rests starts afresh, so that its direction cannot grow without bound.
        let resting = |values: PerColumn| lanes(|c| if active[c] { values[c] } else { 0.0 });
        (self.weighted, self.last) = (weighted, Some((resting(slope), resting(curvature))));
        self.passes += self.preconditioner.passes();
        Estimate { energy, squares, total }
    }

    fn passes(&self) -> usize {
        self.passes
    }
}

fn weighted_squares<T: Float, const W: usize>(r: &[[T; W]], weights: &[[T; 2]]) -> Sums {
    sum_rows(
        r.len(),
        #[inline(always)]
        |row| {
            let [first, second] = weights[row];
            [r[row].scaled(first).times(r[row]), r[row].scaled(second).times(r[row])]
        },
    )
}

/// d ← d + αp and r ← r − αAp. Returns the two weighted squares of r, dᵀd and 1ᵀd.
fn advance<T: Float, const W: usize>(
    shape: Shape,
    alpha: &PerColumn,
    [p, product]: [&[T]; 2],
    weights: &[[T; 2]],
    [d, r]: [&mut [T]; 2],
) -> [PerColumn; 4] {
    let (d, r, alpha) = (rows_mut::<T, W>(d), rows_mut::<T, W>(r), leading::<T, W>(alpha));
    let directions = rows::<T, W>(p).iter().zip(rows::<T, W>(product)).zip(weights);
    let sums = shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            let mut sums = [[T::ZERO; W]; 4];
            for ((d, r), ((p, product), &[first, second])) in d.iter_mut().zip(r).zip(directions) {
                [&*d, &*r, p, product].into_iter().for_each(prefetch_stream);
                *d = d.plus(alpha.times(*p));
                *r = r.minus(alpha.times(*product));
                sums = [
                    sums[0].plus(r.scaled(first).times(*r)),
                    sums[1].plus(r.scaled(second).times(*r)),
                    sums[2].plus(d.times(*d)),
                    sums[3].plus(*d),
                ];
            }
            sums
        },
    );
    sums.map(super::rows::padded)
}

/// p ← z + βp, where `scales` turns each row of `z` into that of M⁻¹r. Without β, p holds nothing.
pub fn turn<T: Float>(
    shape: Shape,
    z: &[T],
    scales: &[[T; 2]],
    beta: Option<&PerColumn>,
    p: &mut [T],
) {
    shape.sum_blocks(BLOCK_ROWS, [p], &|first, [p]| {
        let (z, scales) = (&z[first * shape.width..], scales.get(first..).unwrap_or_default());
        with_width!(shape.width, W => turn_rows::<T, W>(shape, rows(z), scales, beta.map(leading), rows_mut(p)));
        NO_SUMS
    });
}

fn turn_rows<T: Float, const W: usize>(
    shape: Shape,
    z: &[[T; W]],
    scales: &[[T; 2]],
    beta: Option<[T; W]>,
    p: &mut [[T; W]],
) {
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            for (row, (p, z)) in p.iter_mut().zip(z).enumerate() {
                [&*p, z].into_iter().for_each(prefetch_stream);
                let z = if let Some(&[_, scale]) = scales.get(row) { z.scaled(scale) } else { *z };
                *p = if let Some(beta) = beta { z.plus(p.times(beta)) } else { z };
            }
        },
    );
}
