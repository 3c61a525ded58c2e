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
//! Blocks of nodes are factored and swept side by side, and M drops the edges between them too.
//!
//! M has the edges of A, so a step of CG on (E − W_<)⁻¹A(E − W_>)⁻¹ reads each edge once, as a step
//! under the diagonal does, and takes less than half as many.

use super::block_matrix::{Block, BlockMatrix};
use super::iteration::{Active, Estimate, Iteration, Vectors};
use super::rows::{
    NO_SUMS, PerColumn, Shape, Sums, leading, prefetch_stream, ratios, rows, rows_mut, sum_rows,
};
use super::scattered_gaps::{LaneMask, indicator};
use crate::kernel::{Buffer, Float, Lanes, lanes, parallel, with_width};

/// The factor of each block of a matrix.
#[derive(Debug)]
pub struct IncompleteFactor<T> {
    /// 1/E_i, E_i, and Δ_i/E_i − 2.
    diagonals: [Buffer<T>; 3],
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
                    let sum = earlier.sum::<W, false>(
                        row,
                        own,
                        #[inline(always)]
                        |from| x[from],
                    );
                    x[row] = sum.scaled(inverses[row]);
                    [x[row].times(sum)]
                },
            )
        },
    )
}

/// CG under the factor. Its residual is (E − W_<)⁻¹r.
pub struct Eisenstat<'a, T> {
    shape: Shape,
    matrix: &'a BlockMatrix<T>,
    factor: &'a IncompleteFactor<T>,
    /// What turns rᵀM⁻¹r into a bound on the energy.
    slack: f64,
    /// The lanes of each row in which q is zero, if there are any.
    gaps: &'a [LaneMask],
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
        gaps: &'a [LaneMask],
        [p, t, u]: [&'a mut [T]; 3],
    ) -> Self {
        Self {
            shape,
            matrix,
            factor,
            slack,
            gaps,
            p,
            t,
            u,
            energy: NO_SUMS[0],
            beta: None,
            half_passes: 0,
        }
    }
}

/// p ← r + βp and t ← (E − W_>)⁻¹Ep, on one block. Without β, p holds nothing.
fn backward_sweep<T: Float, const W: usize>(
    shape: Shape,
    block: &Block<T>,
    inverses: &[T],
    beta: Option<[T; W]>,
    r: &[[T; W]],
    [p, t]: [&mut [[T; W]]; 2],
) {
    let (later, nodes) = (block.later.arcs(), block.nodes.clone());
    let (r, inverses) = (&r[nodes.clone()], &inverses[nodes]);
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            let (p, t, inverses) = (&mut p[..r.len()], &mut t[..r.len()], &inverses[..r.len()]);
            for row in (0..r.len()).rev() {
                let own =
                    if let Some(beta) = beta { r[row].plus(p[row].times(beta)) } else { r[row] };
                p[row] = own;
                let sum = later.sum::<W, true>(
                    row,
                    [T::ZERO; W],
                    #[inline(always)]
                    |to| t[to],
                );
                t[row] = own.plus(sum.scaled(inverses[row]));
            }
        },
    );
}

/// u ← (E − W_<)⁻¹At − t, on one block. Returns its share of tᵀAt.
fn forward_sweep<T: Float, const W: usize>(
    shape: Shape,
    block: &Block<T>,
    diagonals: &[Buffer<T>; 3],
    gaps: &[LaneMask],
    [p, whole_t]: [&[[T; W]]; 2],
    u: &mut [[T; W]],
) -> Sums {
    let (earlier, mut cuts, first) = (block.earlier.arcs(), &block.cuts[..], block.nodes.start);
    let [inverses, pivots, excesses] = diagonals.each_ref().map(|values| &values[first..]);
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            let (count, gaps, q) = (u.len(), gaps.get(first..).unwrap_or_default(), &block.q[..]);
            let (inverses, pivots, excesses) =
                (&inverses[..count], &pivots[..count], &excesses[..count]);
            let (p, t) = (&p[first..][..count], &whole_t[first..][..count]);
            sum_rows(
                count,
                #[inline(always)]
                move |row| {
                    let mut sum = [T::ZERO; W];
                    if let Some(&mask) = gaps.get(row) {
                        sum = sum.minus(t[row].scaled(q[row]).times(indicator(mask)));
                    }
                    while let [cut, rest @ ..] = cuts
                        && cut.row as usize == row
                    {
                        sum = sum.minus(whole_t[cut.to as usize].scaled(cut.weight));
                        cuts = rest;
                    }
                    let sum = earlier.sum::<W, false>(
                        row,
                        sum,
                        #[inline(always)]
                        |from| u[from],
                    );
                    let (p, t) = (p[row], t[row]);
                    let own = p.plus(t.scaled(excesses[row])).plus(sum.scaled(inverses[row]));
                    u[row] = own;
                    [p.scaled(pivots[row]).times(t.plus(own))]
                },
            )
        },
    )
}

/// d ← d + αt and r ← r − α(t + u). Returns rᵀEr, dᵀd and 1ᵀd.
fn advance<T: Float, const W: usize>(
    shape: Shape,
    alpha: [T; W],
    pivots: &[T],
    [t, u]: [&[[T; W]]; 2],
    [d, r]: [&mut [[T; W]]; 2],
) -> Sums {
    shape.isa.run_on::<[T; W], _>(
        #[inline(always)]
        move || {
            let count = d.len();
            let (pivots, t, u, r) = (&pivots[..count], &t[..count], &u[..count], &mut r[..count]);
            sum_rows(
                count,
                #[inline(always)]
                move |row| {
                    [&d[row], &r[row], &t[row], &u[row]].into_iter().for_each(prefetch_stream);
                    let own = d[row].plus(alpha.times(t[row]));
                    let left = r[row].minus(alpha.times(t[row].plus(u[row])));
                    (d[row], r[row]) = (own, left);
                    [left.scaled(pivots[row]).times(left), own.times(own), own]
                },
            )
        },
    )
}

impl<T: Float> Iteration<T> for Eisenstat<'_, T> {
    fn start(
        &mut self,
        Vectors { b, r, d }: &mut Vectors<'_, T>,
        _: &dyn Fn(&Estimate) -> Active,
    ) -> Estimate {
        self.matrix.sum_block_pairs(self.shape.width, [r, d], &|block, [r, d]| {
            b(block.nodes.start, r);
            d.fill(T::ZERO);
            NO_SUMS
        });
        (self.energy, self.beta) = (self.factor.energy(self.matrix, self.shape, None, r), None);
        self.half_passes += 1;
        Estimate { energy: self.energy.scaled(self.slack), ..Estimate::default() }
    }

    fn step(&mut self, Vectors { r, d, .. }: &mut Vectors<'_, T>, active: &Active) -> Estimate {
        let Self { shape, matrix, factor: IncompleteFactor { diagonals }, beta, gaps, .. } = *self;
        matrix.sum_block_pairs(shape.width, [self.p, self.t], &|block, vectors| {
            with_width!(shape.width, W => backward_sweep::<T, W>(shape, block, &diagonals[0], beta.as_ref().map(leading), rows(r), vectors.map(rows_mut)));
            NO_SUMS
        });
        let (p, t) = (&*self.p, &*self.t);
        let [curvature, ..] = matrix.sum_blocks(shape.width, self.u, &|_, block, u| {
            with_width!(shape.width, W => forward_sweep::<T, W>(shape, block, diagonals, gaps, [p, t].map(rows), rows_mut(u)))
        });
        let (alpha, u) = (ratios(&self.energy, &curvature), &*self.u);
        let alpha = lanes(|c| if active[c] { alpha[c] } else { 0.0 });
        let [energy, squares, total] = matrix.sum_block_pairs(shape.width, [d, r], &|block, vectors| {
            let (first, start) = (block.nodes.start, block.nodes.start * shape.width);
            with_width!(shape.width, W => advance::<T, W>(shape, leading(&alpha), &diagonals[1][first..], [&t[start..], &u[start..]].map(rows), vectors.map(rows_mut)))
        });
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
