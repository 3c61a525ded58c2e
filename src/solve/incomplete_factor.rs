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
//! Blocks of nodes are factored and swept side by side, and M drops the edges between them too.

use super::block_matrix::{Block, BlockMatrix};
use super::rows::{PerColumn, Shape, Sums, rows, rows_mut, sum_rows};
use crate::kernel::{Buffer, Float, Lanes, parallel, with_width};

/// The factor of each block of a matrix.
#[derive(Debug)]
pub struct IncompleteFactor<T> {
    /// 1/E_i, E_i, and Δ_i/E_i − 2.
    pub diagonals: [Buffer<T>; 3],
}

impl<T: Float> IncompleteFactor<T> {
    /// `ground(node)` is the q that the factor is made for, which must be positive.
    pub fn of(matrix: &BlockMatrix<T>, ground: impl Fn(usize) -> f64 + Sync) -> Self {
        let mut diagonals = [(); 3].map(|()| Buffer::zeroed(matrix.nodes()));
        let [inverses, pivots, excesses] =
            diagonals.each_mut().map(|values| matrix.split(1, values));
        parallel::map(
            inverses.zip(pivots).zip(excesses),
            |index, ((inverses, pivots), excesses)| {
                let block = &matrix.blocks[index];
                let ([earlier, later], mut shares) =
                    (block.triangles(), Buffer::zeroed(pivots.len()));
                let (shares, q): (&mut [f64], _) = (&mut shares, &block.q[..]);
                for row in 0..pivots.len() {
                    let (mut grounded, mut before) = (ground(block.nodes.start + row), 0.0);
                    for (from, weight) in earlier.each(row) {
                        grounded += weight.widen() * shares[from];
                        before += weight.widen();
                    }
                    let after = later.weight(row);
                    let (pivot, inverse) = (grounded + after, 1.0 / (grounded + after));
                    shares[row] = grounded * inverse;
                    [inverses[row], pivots[row], excesses[row]] =
                        [inverse, pivot, (q[row].widen() + before + after) * inverse - 2.0]
                            .rounded();
                }
                for cut in &block.cuts {
                    excesses[cut.row as usize] += cut.weight * inverses[cut.row as usize];
                }
            },
        );
        Self { diagonals }
    }

    /// rᵀM⁻¹r. It leaves (E − W_<)⁻¹r in `solved`, which holds r at first if `r` is `None`.
    pub fn energy(
        &self,
        matrix: &BlockMatrix<T>,
        shape: Shape,
        r: Option<&[T]>,
        solved: &mut [T],
    ) -> PerColumn {
        matrix.sum_blocks(shape.width, solved, &|_, block, solved| {
            let r = r.map(|r| &r[block.nodes.start * shape.width..]);
            with_width!(shape.width, W => forward_solve::<T, W>(shape, block, &self.diagonals[0][block.nodes.clone()], r.map(rows), rows_mut(solved)))
        })[0]
    }
}

/// The bound on the error's energy through an incomplete factor.
pub struct FactorBound<'a, T> {
    matrix: &'a BlockMatrix<T>,
    factor: &'a IncompleteFactor<T>,
    slack: f64,
}

impl<'a, T: Float> FactorBound<'a, T> {
    /// The bound for a factor with M ≤ `slack` · A, unless that slack makes it useless.
    pub fn new(
        matrix: &'a BlockMatrix<T>,
        factor: impl FnOnce() -> &'a IncompleteFactor<T>,
        slack: f64,
    ) -> Option<Self> {
        (slack <= 2.0).then(|| Self { matrix, factor: factor(), slack })
    }

    /// The bound for the residual `r`, or else for the one in `scratch`. It overwrites `scratch`.
    pub fn energy(&self, shape: Shape, r: Option<&[T]>, scratch: &mut [T]) -> PerColumn {
        self.factor.energy(self.matrix, shape, r, scratch).scaled(self.slack)
    }
}

fn forward_solve<T: Float, const W: usize>(
    shape: Shape,
    block: &Block<T>,
    inverses: &[T],
    r: Option<&[[T; W]]>,
    x: &mut [[T; W]],
) -> Sums {
    let (earlier, inverses) = (block.earlier.arcs(), &inverses[..x.len()]);
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            sum_rows(
                x.len(),
                #[inline(always)]
                move |row| {
                    let own = if let Some(r) = r { r[row] } else { x[row] };
                    let sum = earlier.sum::<W, false>(row, own, x);
                    x[row] = sum.scaled(inverses[row]);
                    [x[row].times(sum)]
                },
            )
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::{Problem, Q};
    use crate::graph::Graph;
    use crate::graph::random::Random;
    use crate::kernel::Isa;

    /// With r = Ax, the error's energy is xᵀr. Returns the bound over that.
    fn looseness(graph: &Graph, block_rows: usize, random: &mut Random) -> f64 {
        let shape = Shape { nodes: graph.node_count(), width: 1, isa: Isa::best() };
        let matrix = BlockMatrix::<f64>::of(Problem::new(graph, Q::Uniform(0.01)), block_rows);
        let x: Vec<_> = (0..shape.nodes).map(|_| 5.0 + 0.01 * random.normal()).collect();
        let mut r = x.clone();
        let energy = matrix.multiply(shape, &x, &x, &mut r)[0][0];
        IncompleteFactor::of(&matrix, |_| 0.01).energy(&matrix, shape, None, &mut r)[0] / energy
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
}
