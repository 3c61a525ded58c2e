//! The modified incomplete Cholesky factor (Gustafsson).
//!
//! Eliminating a node passes its q on to its later neighbours, and joins them by new edges. This
//! factor keeps the first and drops the second. With A = Δ − W_< − W_>, that gives
//!
//! M = (E − W_<) E⁻¹ (E − W_>), where E_i = g_i + Σ_{j>i} w_ij and g_i = q_i + Σ_{j<i} w_ij g_j/E_j.
//!
//! A − M is the Laplacian of the dropped edges. So M ≤ A, and rᵀM⁻¹r is a sure bound on the energy
//! of the error, far tighter than rᵀQ⁻¹r. On a tree that is ordered from its leaves, M = A.
//!
//! The blocks of a stage are factored and swept side by side, and M drops any edges between them too.

use std::sync::Arc;

use super::block::Block;
use super::block_matrix::{BlockMatrix, Sweep};
use super::rows::{NO_SUMS, PerColumn, Sums, rows, rows_mut, sum_rows};
use super::swept::Swept;
use super::triangle::with_padding;
use crate::kernel::{Buffer, Float, Isa, Lanes, with_width};

/// A factor with more slack is useless for the bound.
pub const MOST_SLACK: f64 = 2.0;

/// The factor of each block of a matrix.
#[derive(Debug)]
pub struct IncompleteFactor<T> {
    pub matrix: Arc<BlockMatrix<T>>,
    /// M is at most this times A.
    pub slack: f64,
    diagonals: Buffer<T>,
}

impl<T: Float> IncompleteFactor<T> {
    /// `ground(node)` is the q that the factor is made for, which must be positive.
    pub fn of(
        matrix: Arc<BlockMatrix<T>>,
        slack: f64,
        ground: impl Fn(usize) -> f64 + Sync,
    ) -> Self {
        let mut diagonals = Buffer::zeroed(3 * matrix.nodes());
        // g_i/E_i
        let mut shares = Buffer::<f64>::zeroed(matrix.nodes());
        matrix.sweep(Sweep::Forwards, &mut shares, [&mut diagonals], &|_, block, shares, [part]| {
            with_padding!(block, [T; 1], P => Self::factor::<P>(block, &ground, shares, rows_mut(part)));
            NO_SUMS
        });
        Self { matrix, slack, diagonals }
    }

    fn factor<const P: usize>(
        block: &Block<T>,
        ground: impl Fn(usize) -> f64,
        mut shares: Swept<'_, f64>,
        diagonals: &mut [[T; 3]],
    ) {
        let ([earlier, later], mut previous) = (block.triangles::<P>(), 0.0);
        for (row, (diagonal, q)) in diagonals.iter_mut().zip(block.q.iter()).enumerate() {
            let [passed_on, before] = earlier.widened_sum(row, shares.reachable(), previous);
            let grounded = ground(block.nodes.start + row) + passed_on;
            let after = later.weight(row);
            let (pivot, inverse) = (grounded + after, 1.0 / (grounded + after));
            previous = grounded * inverse;
            shares[row] = previous;
            *diagonal = [inverse, pivot, (q.widen() + before + after) * inverse - 2.0].rounded();
        }
        for cut in &block.cuts {
            let [inverse, _, excess] = &mut diagonals[cut.row as usize];
            *excess += cut.weight * *inverse;
        }
    }

    /// 1/E_i, E_i, and Δ_i/E_i − 2 for each row of a block.
    #[inline(always)]
    pub fn diagonals(&self, block: &Block<T>) -> &[[T; 3]] {
        &rows(&self.diagonals)[block.nodes.clone()]
    }

    /// rᵀM⁻¹r. It leaves (E − W_<)⁻¹r in `solved`, which holds r at first if `r` is `None`.
    pub fn energy(&self, width: usize, r: Option<&[T]>, solved: &mut [T]) -> PerColumn {
        self.matrix.sweep(Sweep::Forwards, solved, [], &|_, block, solved, []| {
            let r = r.map(|r| &r[block.nodes.start * width..]);
            with_width!(width, W => with_padding!(block, [T; W], P => {
                self.solve_rows::<W, P>(block, r.map(rows), solved.rows())
            }))
        })[0]
    }

    #[inline(never)]
    fn solve_rows<const W: usize, const P: usize>(
        &self,
        block: &Block<T>,
        r: Option<&[[T; W]]>,
        mut x: Swept<'_, [T; W]>,
    ) -> Sums {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let count = x.len();
                let diagonals = &self.diagonals(block)[..count];
                let earlier = block.triangles::<P>()[0].checked_for(count, x.reachable());
                if let Some(r) = r {
                    x[0] = r[0];
                }
                let mut previous = [T::ZERO; W];
                sum_rows(
                    count,
                    #[inline(always)]
                    move |row| {
                        let [inverse, pivot, _] = diagonals[row];
                        let right = if let Some(r) = r { r[row] } else { x[row] }.scaled(inverse);
                        previous = earlier.substitute(row, right, inverse, x.reachable(), previous);
                        x[row] = previous;
                        [previous.scaled(pivot).times(previous)]
                    },
                )
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::{Problem, Q};
    use crate::graph::Graph;
    use crate::graph::{ordering::Order, random::Random, schedule::Schedule};

    /// With r = Ax, the error's energy is xᵀr. Returns the bound over that.
    fn looseness(graph: &Graph, block_rows: usize, random: &mut Random) -> f64 {
        let matrix = BlockMatrix::<f64>::of(
            Problem::new(graph, Q::Uniform(0.01)),
            &Schedule::side_by_side(graph.node_count(), block_rows),
            true,
        );
        let x: Vec<_> = (0..graph.node_count()).map(|_| 5.0 + 0.01 * random.normal()).collect();
        let mut r = x.clone();
        let energy = matrix.multiply(1, &x, &x, &mut r)[0][0];
        IncompleteFactor::of(matrix.into(), 1.0, |_| 0.01).energy(1, None, &mut r)[0] / energy
    }

    #[test]
    fn the_bound_is_exact_on_a_tree_and_sure_on_any_blocks() {
        let mut random = Random::new(1);
        let parents = (0..299).map(|node| {
            (node, node + 1 + random.below(299 - node as usize) as u32, 0.1 + random.uniform())
        });
        let tree = Graph::from_weighted_edges(300, parents).unwrap();
        assert!((looseness(&tree, 300, &mut random) - 1.0).abs() < 1e-10);
        let grid = crate::generate::grid(20, 20).unwrap();
        let [whole, cut, diagonal] =
            [400, 70, 1].map(|rows| looseness(&grid, rows, &mut Random::new(2)));
        assert!(1.0 < whole && whole < cut && cut < diagonal, "{whole} {cut} {diagonal}");
    }

    #[test]
    fn stages_give_the_bits_of_a_single_sweep() {
        let given = crate::generate::barabasi_albert(200_000, 3, 1).unwrap();
        let (order, _) = Order::reverse_breadth_first(&given);
        let (order, schedule) = Schedule::independent(&given, &order).unwrap();
        let graph = order.apply(&given);
        let (problem, nodes) = (Problem::new(&graph, Q::Uniform(0.1)), graph.node_count());
        let matrices = [schedule, Schedule::side_by_side(nodes, nodes)]
            .map(|stages| BlockMatrix::of(problem, &stages, false));
        let [staged, single] = matrices.map(|matrix| {
            let mut r = Vec::from_iter((0..4 * nodes).map(|place| (place as f32).sin()));
            IncompleteFactor::of(matrix.into(), 1.0, |_| 0.1).energy(4, None, &mut r);
            r
        });
        assert!(staged == single);
    }
}
