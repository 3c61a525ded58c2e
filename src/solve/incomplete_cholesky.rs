//! The modified incomplete Cholesky factor (Gustafsson), and CG under it in Eisenstat's form.
//!
//! Eliminating a node passes its q on to its later neighbours, and joins them by new edges. This
//! factor keeps the first and drops the second. With A = Δ − W_< − W_>, that gives
//!
//! M = (E − W_<) E⁻¹ (E − W_>), where E_i = g_i + Σ_{j>i} w_ij and g_i = q_i + Σ_{j<i} w_ij g_j/E_j.
//!
//! A − M is the Laplacian of the dropped edges. So M ≤ A, and rᵀM⁻¹r is a sure bound on the energy
//! of the error, far tighter than rᵀQ⁻¹r. On a tree that is ordered from its leaves, M = A.
//!
//! M has the edges of A, so a step of CG on (E − W_<)⁻¹A(E − W_>)⁻¹ reads each edge once, as a step
//! under the diagonal does, and takes less than half as many.

use super::block_matrix::{Block, BlockMatrix};
use super::iteration::{Active, Estimate, Iteration, Vectors};
use super::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, prefetch_stream, ratios, rows, rows_mut, sum_rows,
};
use crate::kernel::{Buffer, Float, Lanes, lanes, parallel, with_width};

/// The factor of each block of a matrix. The edges between blocks are dropped too.
#[derive(Debug)]
pub struct IncompleteFactor<T> {
    /// 1/E_i, E_i, and Δ_i/E_i − 2.
    pivots: Buffer<T>,
}

impl<T: Float> IncompleteFactor<T> {
    /// `ground(node)` is the q that the factor is made for, which must be positive.
    pub fn of(matrix: &BlockMatrix<T>, ground: &(dyn Fn(usize) -> f64 + Sync)) -> Self {
        let mut pivots = Buffer::zeroed(3 * matrix.nodes());
        parallel::map(matrix.split(3, &mut pivots), |index, pivots| {
            let (block, rows) = (&matrix.blocks[index], matrix.blocks[index].rows());
            let mut shares = vec![0.0; block.nodes.len()];
            for (row, pivots) in rows_mut::<T, 3>(pivots).iter_mut().enumerate() {
                let (mut grounded, mut earlier) = (ground(block.nodes.start + row), 0.0);
                for (from, weight) in rows.arcs.each(rows.earlier(row)) {
                    grounded += weight.widen() * shares[from];
                    earlier += weight.widen();
                }
                let later: f64 = rows.arcs.each(rows.later(row)).map(|arc| arc.1.widen()).sum();
                let (pivot, inverse) = (grounded + later, 1.0 / (grounded + later));
                shares[row] = grounded * inverse;
                *pivots =
                    [inverse, pivot, (block.q[row].widen() + earlier + later) * inverse - 2.0]
                        .rounded();
            }
        });
        Self { pivots }
    }

    fn of_block(&self, block: &Block<T>) -> &[[T; 3]] {
        &rows(&self.pivots)[block.nodes.clone()]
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
            with_width!(shape.width, W => forward_solve::<T, W>(shape, block, self.of_block(block), r.map(rows), rows_mut(solved)))
        })[0]
    }
}

fn forward_solve<T: Float, const W: usize>(
    shape: Shape,
    block: &Block<T>,
    pivots: &[[T; 3]],
    r: Option<&[[T; W]]>,
    x: &mut [[T; W]],
) -> Sums {
    let block = block.rows();
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            sum_rows(
                x.len(),
                #[inline(always)]
                |row| {
                    let own = if let Some(r) = r { r[row] } else { x[row] };
                    let sum = own.plus(block.arcs.sum(
                        block.earlier(row),
                        #[inline(always)]
                        |from| x[from],
                    ));
                    x[row] = sum.scaled(pivots[row][0]);
                    [x[row].times(sum)]
                },
            )
        },
    )
}

/// CG on a matrix of one block. Its residual is (E − W_<)⁻¹r.
pub struct Eisenstat<'a, T> {
    shape: Shape,
    matrix: &'a BlockMatrix<T>,
    factor: &'a IncompleteFactor<T>,
    /// What turns rᵀM⁻¹r into a bound on the energy.
    slack: f64,
    /// E⁻¹(E − W_>)t
    p: &'a mut [T],
    /// The search direction.
    t: &'a mut [T],
    /// (E − W_<)⁻¹At − t
    u: &'a mut [T],
    energy: PerColumn,
    /// `None` before the first step of a round.
    beta: Option<PerColumn>,
    half_passes: usize,
}

impl<'a, T: Float> Eisenstat<'a, T> {
    pub fn new(
        shape: Shape,
        matrix: &'a BlockMatrix<T>,
        factor: &'a IncompleteFactor<T>,
        slack: f64,
        [p, t, u]: [&'a mut [T]; 3],
    ) -> Self {
        assert_eq!(matrix.blocks.len(), 1);
        Self {
            shape,
            matrix,
            factor,
            slack,
            p,
            t,
            u,
            energy: NO_SUMS[0],
            beta: None,
            half_passes: 0,
        }
    }

    fn step_rows<const W: usize>(
        &mut self,
        r: &mut [[T; W]],
        d: &mut [[T; W]],
        active: &Active,
    ) -> Sums {
        let (isa, block) = (self.shape.isa, self.matrix.blocks[0].rows());
        let pivots = self.factor.of_block(&self.matrix.blocks[0]);
        let (p, t, u) =
            (rows_mut::<T, W>(self.p), rows_mut::<T, W>(self.t), rows_mut::<T, W>(self.u));
        let beta = self.beta.as_ref().map(leading::<T, W>);

        isa.run_on::<[T; W], _>(
            #[inline(always)]
            || {
                for row in (0..t.len()).rev() {
                    let own = if let Some(beta) = beta {
                        r[row].plus(p[row].times(beta))
                    } else {
                        r[row]
                    };
                    p[row] = own;
                    let later = block.arcs.sum(
                        block.later(row),
                        #[inline(always)]
                        |to| t[to],
                    );
                    t[row] = own.plus(later.scaled(pivots[row][0]));
                }
            },
        );
        let [curvature, ..] = isa.run_on::<[T; W], _>(
            #[inline(always)]
            || {
                sum_rows(
                    u.len(),
                    #[inline(always)]
                    |row| {
                        let [inverse, pivot, excess] = pivots[row];
                        [&p[row], &t[row], &u[row]].into_iter().for_each(prefetch_stream);
                        let earlier = block.arcs.sum(
                            block.earlier(row),
                            #[inline(always)]
                            |from| u[from],
                        );
                        u[row] = p[row].plus(t[row].scaled(excess)).plus(earlier.scaled(inverse));
                        [p[row].scaled(pivot).times(t[row].plus(u[row]))]
                    },
                )
            },
        );
        let alpha = ratios(&self.energy, &curvature);
        let alpha = leading::<T, W>(&lanes(|c| if active[c] { alpha[c] } else { 0.0 }));
        isa.run_on::<[T; W], _>(
            #[inline(always)]
            || {
                sum_rows(
                    r.len(),
                    #[inline(always)]
                    |row| {
                        [&d[row], &r[row], &t[row], &u[row]].into_iter().for_each(prefetch_stream);
                        d[row] = d[row].plus(alpha.times(t[row]));
                        r[row] = r[row].minus(alpha.times(t[row].plus(u[row])));
                        [r[row].scaled(pivots[row][1]).times(r[row]), d[row].times(d[row]), d[row]]
                    },
                )
            },
        )
    }
}

impl<T: Float> Iteration<T> for Eisenstat<'_, T> {
    fn start(
        &mut self,
        Vectors { b, r, d }: &mut Vectors<'_, T>,
        _: &dyn Fn(&Estimate) -> Active,
    ) -> Estimate {
        b(0, r);
        d.fill(T::ZERO);
        (self.energy, self.beta) = (self.factor.energy(self.matrix, self.shape, None, r), None);
        self.half_passes += 1;
        Estimate { energy: self.energy.scaled(self.slack), ..Estimate::default() }
    }

    fn step(&mut self, Vectors { r, d, .. }: &mut Vectors<'_, T>, active: &Active) -> Estimate {
        let [energy, squares, total] = with_width!(self.shape.width, W => self.step_rows::<W>(rows_mut(r), rows_mut(d), active));
        let beta = ratios(&energy, &self.energy);
        (self.energy, self.beta) = (energy, Some(lanes(|c| if active[c] { beta[c] } else { 0.0 })));
        self.half_passes += 2;
        Estimate { energy: energy.scaled(self.slack), squares, total }
    }

    fn passes(&self) -> usize {
        self.half_passes.div_ceil(2)
    }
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
        IncompleteFactor::of(&matrix, &|_| 0.01).energy(&matrix, shape, None, &mut r)[0] / energy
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
