//! The vector operations of the iterations. Each is one pass over its arrays, with its inner
//! products taken on the way: in `T` within a block, and in `f64` over the blocks.

use super::PerColumn;
use super::aggregates::{Aggregates, NO_AGGREGATE};
use crate::forest::{Problem, Q};
use crate::graph::laplacian::Laplacian;
use crate::kernel::{Buffer, Float, Lanes, Tile, lanes, parallel, prefetch_far, with_width};

const LOOKAHEAD: usize = 48;

/// The operator A = Q + L of one level, with M = Q + D.
pub struct System<'a, T> {
    /// Counts the passes.
    pub laplacian: Laplacian<'a>,
    /// q, 1/q and 1/(q + d) of each node. In the second, a floor may stand in for q.
    diagonals: Buffer<T>,
    rows: usize,
}

/// Sums over the nodes, after a step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Norms {
    /// rᵀM⁻¹r
    pub preconditioned: PerColumn,
    /// rᵀQ⁻¹r
    pub residual: PerColumn,
    /// xᵀx
    pub solution: PerColumn,
    /// 1ᵀx
    pub total: PerColumn,
}

fn padded<const W: usize, const N: usize>(sums: [[f64; W]; N]) -> [PerColumn; N] {
    sums.map(|sum| lanes(|c| if c < W { sum[c] } else { 0.0 }))
}

/// Requests a row further on in the array that `row` lies in. The processor's own prefetching
/// stops at every page.
#[inline(always)]
fn prefetch_stream<R>(row: &R) {
    prefetch_far(std::slice::from_ref(row), 2048 / size_of::<R>());
}

#[inline(always)]
fn leading<T: Float, const W: usize>(values: &PerColumn) -> [T; W] {
    lanes(|c| T::narrow(values[c]))
}

/// Runs `$body` on every block of `$blocks`, with `$first` its first node and `$diagonals` its
/// diagonals, and adds up the sums that it gives.
macro_rules! sweep {
    ($system:expr, $blocks:expr, |$first:ident, $diagonals:ident, $block:pat_param| $($prelude:expr)? => $body:block) => {
        padded(parallel::sum($blocks, |index, $block| {
            let $first = index * $system.rows;
            let $diagonals: &[[T; 3]] = &$system.diagonals.as_chunks().0[$first..];
            $($prelude;)?
            $system.laplacian.isa.run(#[inline(always)] || $body.map(|sum: [T; W]| sum.widened()))
        }))
    };
}

impl<'a, T: Float> System<'a, T> {
    pub fn new(problem: Problem<'a>, floor: Q<'_>) -> Self {
        let Problem { graph, q, isa } = problem;
        let mut diagonals = Buffer::zeroed(3 * graph.node_count());
        parallel::map(diagonals.as_chunks_mut::<3>().0.chunks_mut(1 << 14), |block, diagonals| {
            for (diagonal, node) in diagonals.iter_mut().zip(block << 14..) {
                *diagonal =
                    [q.at(node), 1.0 / floor.at(node), 1.0 / (q.at(node) + graph.degree(node))]
                        .rounded();
            }
        });
        Self { laplacian: Laplacian::new(graph, isa), diagonals, rows: graph.block_rows() }
    }

    /// p ← M⁻¹r + βp, or without the old p if there is no β.
    pub fn turn_diagonally(&self, r: &Tile<'_, T>, p: &mut Tile<'_, T>, beta: Option<&PerColumn>) {
        with_width!(r.span.width(), W => {
            let (r, beta) = (r.rows::<W>(), beta.map(leading::<T, W>));
            let [] = sweep!(self, p.rows_mut::<W>().chunks_mut(self.rows), |first, diagonals, p| => {
                for ((p, r), &[.., inverse]) in p.iter_mut().zip(&r[first..]).zip(diagonals) {
                    [&*p, r].into_iter().for_each(prefetch_stream);
                    let z = r.scaled(inverse);
                    *p = if let Some(beta) = beta { z.plus(p.times(beta)) } else { z };
                }
                []
            });
        });
    }

    /// p ← z + βp
    pub fn turn(&self, z: &Tile<'_, T>, p: &mut Tile<'_, T>, beta: &PerColumn) {
        with_width!(z.span.width(), W => {
            let (z, beta) = (z.rows::<W>(), leading::<T, W>(beta));
            parallel::map(p.rows_mut::<W>().chunks_mut(self.rows), |block, p| {
                for (p, z) in p.iter_mut().zip(&z[block * self.rows..]) {
                    [&*p, z].into_iter().for_each(prefetch_stream);
                    *p = z.plus(p.times(beta));
                }
            });
        });
    }

    /// Computes Ap, and returns pᵀAp.
    pub fn multiply(&self, p: &Tile<'_, T>, product: &mut Tile<'_, T>) -> PerColumn {
        with_width!(p.span.width(), W => {
            let pass = self.laplacian.pass(&[p.rows::<W>()]).remove(0);
            let blocks = product.rows_mut::<W>().chunks_mut(self.rows);
            sweep!(self, blocks, |first, diagonals, product| pass.rows(first, product) => {
                let mut curvature = [T::ZERO; W];
                for ((product, p), &[q, ..]) in product.iter_mut().zip(&pass.x[first..]).zip(diagonals) {
                    *product = product.plus(p.scaled(q));
                    curvature = curvature.plus(product.times(*p));
                }
                [curvature]
            })[0]
        })
    }

    /// x ← x + αp and r ← r − αAp. In the first step x counts as zero.
    pub fn advance(
        &self,
        [x, r]: [&mut Tile<'_, T>; 2],
        [p, product]: [&Tile<'_, T>; 2],
        alpha: &PerColumn,
        is_first: bool,
    ) -> Norms {
        let [preconditioned, residual, solution, total] = with_width!(p.span.width(), W => {
            let (p, product, alpha) = (p.rows::<W>(), product.rows::<W>(), leading::<T, W>(alpha));
            let blocks = x.rows_mut::<W>().chunks_mut(self.rows).zip(r.rows_mut::<W>().chunks_mut(self.rows));
            sweep!(self, blocks, |first, diagonals, (x, r)| => {
                let mut sums = [[T::ZERO; W]; 4];
                let steps = p[first..].iter().zip(&product[first..]).zip(diagonals);
                for ((x, r), ((p, product), &[_, over_q, inverse])) in x.iter_mut().zip(r).zip(steps) {
                    [&*x, &*r, p, product].into_iter().for_each(prefetch_stream);
                    *x = if is_first { alpha.times(*p) } else { x.plus(alpha.times(*p)) };
                    *r = r.minus(alpha.times(*product));
                    let squared = r.times(*r);
                    sums = [
                        sums[0].plus(squared.scaled(inverse)),
                        sums[1].plus(squared.scaled(over_q)),
                        sums[2].plus(x.times(*x)),
                        sums[3].plus(*x),
                    ];
                }
                sums
            })
        });
        Norms { preconditioned, residual, solution, total }
    }

    /// left ← r − As
    pub fn remainder(&self, r: &Tile<'_, T>, s: &Tile<'_, T>, left: &mut Tile<'_, T>) {
        with_width!(r.span.width(), W => {
            let (r, pass) = (r.rows::<W>(), self.laplacian.pass(&[s.rows::<W>()]).remove(0));
            let [] = sweep!(self, left.rows_mut::<W>().chunks_mut(self.rows), |first, diagonals, left| pass.rows(first, left) => {
                for (((left, r), s), &[q, ..]) in left.iter_mut().zip(&r[first..]).zip(&pass.x[first..]).zip(diagonals) {
                    prefetch_stream(r);
                    *left = r.minus(left.plus(s.scaled(q)));
                }
                []
            });
        });
    }

    /// aᵀb
    pub fn dot(&self, a: &Tile<'_, T>, b: &Tile<'_, T>) -> PerColumn {
        with_width!(a.span.width(), W => {
            let blocks = a.rows::<W>().chunks(self.rows).zip(b.rows().chunks(self.rows));
            padded(parallel::sum(blocks, |_, (a, b)| [crate::kernel::dot(self.laplacian.isa, a, b)]))[0]
        })
    }
}

/// coarse ← Pᵀ fine
pub fn restrict<T: Float>(aggregates: &Aggregates, fine: &Tile<'_, T>, coarse: &mut Tile<'_, T>) {
    with_width!(fine.span.width(), W => {
        let fine = fine.rows::<W>();
        parallel::map(coarse.rows_mut::<W>().chunks_mut(1024), |block, coarse| {
            let mut ahead = aggregates.members[aggregates.starts[1024 * block] as usize..].iter().skip(LOOKAHEAD);
            for (row, aggregate) in coarse.iter_mut().zip(1024 * block..) {
                *row = aggregates.members_of(aggregate).iter().fold([T::ZERO; W], |sum, &node| {
                    prefetch_far(fine, ahead.next().map_or(0, |&soon| soon as usize));
                    sum.plus(fine[node as usize])
                });
            }
        });
    });
}

/// fine ← fine + P coarse
pub fn prolong<T: Float>(aggregates: &Aggregates, coarse: &Tile<'_, T>, fine: &mut Tile<'_, T>) {
    with_width!(fine.span.width(), W => {
        let coarse = coarse.rows::<W>();
        parallel::map(fine.rows_mut::<W>().chunks_mut(4096), |block, fine| {
            let of_node = &aggregates.of_node[4096 * block..];
            for (index, (row, &aggregate)) in fine.iter_mut().zip(of_node).enumerate() {
                prefetch_far(coarse, of_node.get(index + LOOKAHEAD).map_or(0, |&soon| soon as usize));
                prefetch_stream(row);
                if aggregate != NO_AGGREGATE {
                    *row = row.plus(coarse[aggregate as usize]);
                }
            }
        });
    });
}
