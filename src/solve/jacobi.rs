//! The diagonal preconditioner M = Q + D. It works on the graph as it is, and splits by rows.

use super::chebyshev::Chebyshev;
use super::conjugate_gradient::{LastDirection, Preconditioner, turn};
use super::rows::{PerColumn, Shape, ratios, rows, rows_mut, sum_rows};
use crate::forest::{Problem, Q};
use crate::graph::laplacian::Product;
use crate::kernel::{Buffer, Float, Lanes, MAX_WIDTH, lanes, parallel, with_width};

/// 1/f_i and 1/(q_i + d_i) of each node, where f is the floor of the error bound.
pub fn inverse_diagonals<T: Float>(
    Problem { graph, q, .. }: Problem<'_>,
    floor: Q<'_>,
) -> Buffer<T> {
    const BLOCK_ROWS: usize = 1 << 13;
    let mut diagonals = Buffer::zeroed(2 * graph.node_count());
    parallel::map(diagonals.chunks_mut(2 * BLOCK_ROWS), |block, diagonals| {
        for (pair, node) in rows_mut::<T, 2>(diagonals).iter_mut().zip(block * BLOCK_ROWS..) {
            *pair = [1.0 / floor.at(node), 1.0 / (q.at(node) + graph.degree(node))].rounded();
        }
    });
    diagonals
}

pub struct Jacobi<'a, T> {
    pub problem: Problem<'a>,
    pub shape: Shape,
    /// From [`inverse_diagonals`].
    pub diagonals: &'a [[T; 2]],
    /// Under Chebyshev's iteration: its state before a round, and then in each column.
    pub chebyshev: Option<(Chebyshev, [Chebyshev; MAX_WIDTH])>,
}

impl<T: Float> Jacobi<'_, T> {
    fn multiply_rows<const W: usize>(&self, p: &[[T; W]], product: &mut [T]) -> PerColumn {
        let Problem { graph, q, isa } = self.problem;
        let laplacian = Product::<T, W>::new(graph, isa, p, 0..p.len());
        self.shape.sum_blocks(graph.block_rows(), [product], &|first, [product]| {
            let (product, p) = (rows_mut::<T, W>(product), &p[first..]);
            laplacian.rows(first, product);
            isa.run_on::<[T; W], _>(
                #[inline(always)]
                || {
                    sum_rows(
                        product.len(),
                        #[inline(always)]
                        |row| {
                            product[row] =
                                product[row].plus(p[row].scaled(T::narrow(q.at(first + row))));
                            [product[row].times(p[row])]
                        },
                    )
                },
            )
        })[0]
    }
}

impl<T: Float> Preconditioner<T> for Jacobi<'_, T> {
    fn turn(
        &mut self,
        r: &[T],
        weighted: &PerColumn,
        last: Option<LastDirection<'_, T>>,
        p: &mut [T],
    ) -> PerColumn {
        let mut beta = last.map(|last| ratios(weighted, &last.slope));
        if let Some((fresh, columns)) = &mut self.chebyshev {
            if beta.is_none() {
                columns.fill(*fresh);
            }
            let own = lanes(|c| columns[c].next(weighted[c]));
            beta = beta.and(Some(own));
        }
        turn(self.shape, r, self.diagonals, beta.as_ref(), p);
        *weighted
    }

    fn multiply(&self, p: &[T], _: &[T], product: &mut [T]) -> (PerColumn, Option<PerColumn>) {
        (with_width!(self.shape.width, W => self.multiply_rows::<W>(rows(p), product)), None)
    }

    fn norm_weights(&self) -> &[[T; 2]] {
        self.diagonals
    }

    fn step_length(&self, slope: &PerColumn, curvature: &PerColumn) -> PerColumn {
        self.chebyshev.as_ref().map_or_else(
            || ratios(slope, curvature),
            |(_, columns)| columns.map(|column| column.alpha),
        )
    }

    fn passes(&self) -> usize {
        1
    }
}
