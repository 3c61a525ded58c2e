//! The passes of CG for a preconditioner that only applies itself, and for the diagonal Q + D.

use super::block_matrix::BlockMatrix;
use super::conjugate_gradient::{CgPasses, Direction};
use super::iteration::{Estimate, Vectors};
use super::method::TileSystem;
use super::rows::{
    Arena, NO_SUMS, PerColumn, Shape, Sums, leading, padded, prefetch_stream, ratios, rows,
    rows_mut, sum_kernel,
};
use crate::forest::Problem;
use crate::graph::laplacian::Product;
use crate::kernel::{Float, Isa, Lanes, parallel, with_width};

const BLOCK_ROWS: usize = 2048;

/// Given r, another vector and z, it sets z ← M⁻¹r and returns the product of z with that other one.
/// M approximates A. It need not be linear, since CG runs in its flexible form.
pub type Preconditioner<'a, T> = Box<dyn FnMut(&[T], &[T], &mut [T]) -> PerColumn + 'a>;

/// The vectors of CG, with a pass for each operation on them.
pub struct SeparatePasses<'a, T> {
    problem: Problem<'a>,
    shape: Shape,
    /// 1/f_i and 1/(q_i + d_i) for each node.
    diagonals: &'a [[T; 2]],
    /// With its copy of A, which is then in the cache for CG's product too. `None` for the diagonal.
    preconditioner: Option<(Preconditioner<'a, T>, &'a BlockMatrix<T>)>,
    /// M⁻¹r. It is empty under the diagonal.
    z: &'a mut [T],
    p: &'a mut [T],
    product: &'a mut [T],
    /// rᵀ(Q + D)⁻¹r
    diagonal_slope: PerColumn,
    /// Whether `d` holds a first guess at the start.
    pub has_guess: bool,
}

impl<'a, T: Float> SeparatePasses<'a, T> {
    /// The passes under the diagonal Q + D.
    pub fn diagonal(tile: TileSystem<'a>, mut arena: Arena<'a>) -> Self {
        let TileSystem { system, shape, .. } = tile;
        Self {
            problem: system.problem(),
            shape,
            diagonals: system.inverse_diagonals(),
            preconditioner: None,
            z: &mut [],
            p: arena.take(shape.len()),
            product: arena.take(shape.len()),
            diagonal_slope: NO_SUMS[0],
            has_guess: false,
        }
    }

    /// The passes under another preconditioner, which counts as a sweep each way over its `matrix`.
    pub fn under(
        preconditioner: Preconditioner<'a, T>,
        matrix: &'a BlockMatrix<T>,
        tile: TileSystem<'a>,
        mut arena: Arena<'a>,
    ) -> Self {
        let z = arena.take(tile.shape.len());
        Self { preconditioner: Some((preconditioner, matrix)), z, ..Self::diagonal(tile, arena) }
    }
}

impl<T: Float> CgPasses<T> for SeparatePasses<'_, T> {
    fn start(&mut self, Vectors { b, r, d, passes }: &mut Vectors<'_, T>) -> Estimate {
        let has_guess = self.has_guess;
        if has_guess {
            multiply(self.problem, self.shape, d, self.product);
            *passes += 1;
        }
        let (shape, diagonals, product) = (self.shape, self.diagonals, &*self.product);
        let [energy, slope, _] = shape.sum_blocks(BLOCK_ROWS, [r, d], &|first, [r, d]| {
            b(first, r);
            if has_guess {
                let product = &product[first * shape.width..];
                r.iter_mut().zip(product).for_each(|(r, product)| *r -= *product);
            } else {
                d.fill(T::ZERO);
            }
            with_width!(shape.width, W => weighted_squares::<T, W>(rows(r), &diagonals[first..]))
        });
        self.diagonal_slope = slope;
        Estimate { energy, ..Estimate::default() }
    }

    fn update_direction(&mut self, r: &[T], last: Option<&Direction>) -> Direction {
        let shape = self.shape;
        let Some((preconditioner, matrix)) = &mut self.preconditioner else {
            let slope = self.diagonal_slope;
            let beta = last.map(|last| ratios(&slope, &last.slope));
            update(shape, r, self.diagonals, beta.as_ref(), self.p);
            let curvature = multiply(self.problem, shape, self.p, self.product);
            return Direction { slope, curvature };
        };
        let (other, result) =
            if last.is_some() { (&*self.product, &mut *self.z) } else { (r, &mut *self.p) };
        let overlap = preconditioner(r, other, result);
        if let Some(last) = last {
            let beta = ratios(&overlap, &last.curvature).scaled(-1.0);
            update(shape, self.z, &[], Some(&beta), self.p);
        }
        // A nearly exact preconditioner repeats the last direction, and p is then mostly rounding. Only
        // its measured slope keeps the step from diverging.
        let [curvature, slope, _] = matrix.multiply(shape.width, self.p, r, self.product);
        Direction { slope, curvature }
    }

    fn advance(&mut self, alpha: &PerColumn, vectors: &mut Vectors<'_, T>) -> Estimate {
        let (shape, values) = (self.shape, BLOCK_ROWS * self.shape.width);
        let (p, product, diagonals) = (&*self.p, &*self.product, self.diagonals);
        let blocks = vectors.d.chunks_mut(values).zip(vectors.r.chunks_mut(values));
        let [energy, slope, squares, total] = parallel::sum(blocks, |block, (d, r)| {
            let direction = [p, product].map(|vector| &vector[block * values..]);
            let diagonals = &diagonals[block * BLOCK_ROWS..];
            with_width!(shape.width, W => advance::<T, W>(alpha, direction, diagonals, [d, r]))
        });
        self.diagonal_slope = slope;
        vectors.passes += if self.preconditioner.is_some() { 3 } else { 1 };
        Estimate { energy, squares, total }
    }
}

/// Computes Ap from the graph itself, and returns pᵀAp.
fn multiply<T: Float>(problem: Problem<'_>, shape: Shape, p: &[T], product: &mut [T]) -> PerColumn {
    with_width!(shape.width, W => multiply_rows::<T, W>(problem, shape, rows(p), product))
}

fn multiply_rows<T: Float, const W: usize>(
    Problem { graph, q, isa }: Problem<'_>,
    shape: Shape,
    p: &[[T; W]],
    product: &mut [T],
) -> PerColumn {
    let laplacian = Product::<T, W>::new(graph, isa, p, 0..p.len());
    shape.sum_blocks(graph.block_rows(), [product], &|first, [product]| {
        let (product, p) = (rows_mut::<T, W>(product), &p[first..]);
        laplacian.rows(first, product);
        sum_kernel(
            product.len(),
            #[inline(always)]
            move |row| {
                product[row] = product[row].plus(p[row].scaled(T::narrow(q.at(first + row))));
                [product[row].times(p[row])]
            },
        )
    })[0]
}

fn weighted_squares<T: Float, const W: usize>(r: &[[T; W]], weights: &[[T; 2]]) -> Sums {
    sum_kernel(
        r.len(),
        #[inline(always)]
        move |row| {
            let [first, second] = weights[row];
            [r[row].scaled(first).times(r[row]), r[row].scaled(second).times(r[row])]
        },
    )
}

/// d ← d + αp and r ← r − αAp. Returns the two weighted squares of r, dᵀd and 1ᵀd.
fn advance<T: Float, const W: usize>(
    alpha: &PerColumn,
    [p, product]: [&[T]; 2],
    weights: &[[T; 2]],
    [d, r]: [&mut [T]; 2],
) -> [PerColumn; 4] {
    let (d, r, alpha) = (rows_mut::<T, W>(d), rows_mut::<T, W>(r), leading::<T, W>(alpha));
    let directions = rows::<T, W>(p).iter().zip(rows::<T, W>(product)).zip(weights);
    let sums = Isa::best().run_on::<[T; W], _>(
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
    sums.map(padded)
}

/// Sets p ← z + βp, where the second of each row's `scales`, if there are any, first multiplies z.
fn update<T: Float>(
    shape: Shape,
    z: &[T],
    scales: &[[T; 2]],
    beta: Option<&PerColumn>,
    p: &mut [T],
) {
    shape.sum_blocks(BLOCK_ROWS, [p], &|first, [p]| {
        let (z, scales) = (&z[first * shape.width..], scales.get(first..).unwrap_or_default());
        with_width!(shape.width, W => update_rows::<T, W>(rows(z), scales, beta.map(leading), rows_mut(p)));
        NO_SUMS
    });
}

fn update_rows<T: Float, const W: usize>(
    z: &[[T; W]],
    scales: &[[T; 2]],
    beta: Option<[T; W]>,
    p: &mut [[T; W]],
) {
    Isa::best().run_on::<[T; W], _>(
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
