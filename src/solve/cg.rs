//! Conjugate gradients on A = Q + L, preconditioned by M = Q + D, for a tile of columns at once.
//!
//! Each column has its own coefficients and stops on its own, by a bound on its true error e:
//!
//! - ‖e‖₂² ≤ ‖e‖²_A / min q, because A ≥ Q;
//! - ‖e‖²_A ≤ rᵀQ⁻¹r, for the same reason;
//! - ‖e‖²_A ≤ φ · rᵀM⁻¹r / λ, where λ = min q_i/(q_i + d_i) lies below the spectrum of M⁻¹A and
//!   1/φ grows with each step (the Gauss–Radau bound, as simplified by Meurant and Tichý).

use super::chebyshev::Chebyshev;
use crate::forest::Problem;
use crate::graph::laplacian::Laplacian;
use crate::kernel::{Buffer, Float, Lanes, lanes, parallel};

/// The state of the iteration.
pub struct Cg<'a, T, const W: usize> {
    problem: &'a Problem<'a>,
    /// Counts the passes.
    pub laplacian: Laplacian<'a>,
    least_q: f64,
    least_eigenvalue: f64,
    residual: Buffer<T>,
    direction: Buffer<T>,
    product: Buffer<T>,
    norms: Norms<W>,
    phi: [f64; W],
    beta: [f64; W],
    /// Chebyshev's iteration has the same vector updates, with coefficients of its own.
    chebyshev: Option<[Chebyshev; W]>,
}

/// Squared norms of each column.
#[derive(Clone, Copy)]
struct Norms<const W: usize> {
    /// rᵀM⁻¹r
    preconditioned: [f64; W],
    /// rᵀQ⁻¹r
    residual: [f64; W],
    /// xᵀx
    solution: [f64; W],
}

impl<const W: usize> From<[[f64; W]; 3]> for Norms<W> {
    fn from([preconditioned, residual, solution]: [[f64; W]; 3]) -> Self {
        Self { preconditioned, residual, solution }
    }
}

impl<'a, T: Float, const W: usize> Cg<'a, T, W> {
    pub fn new(problem: &'a Problem<'a>, is_chebyshev: bool) -> Self {
        let vector = || Buffer::zeroed(problem.graph.node_count() * W);
        Self {
            problem,
            laplacian: Laplacian::new(problem.graph, problem.isa),
            least_q: problem.q.least(),
            least_eigenvalue: 1.0 / (1.0 + problem.stiffness()),
            residual: vector(),
            direction: vector(),
            product: vector(),
            norms: [[0.0; W]; 3].into(),
            phi: [1.0; W],
            beta: [0.0; W],
            chebyshev: is_chebyshev.then(|| {
                [Chebyshev::new(
                    1.0 / (1.0 + problem.walk_length()),
                    1.0 / (1.0 + problem.stiffness()),
                ); W]
            }),
        }
    }

    /// The bound on ‖x − x̂‖₂ of each column.
    pub fn error_bound(&self) -> [f64; W] {
        lanes(|c| {
            let radau = self.phi[c] * self.norms.preconditioned[c] / self.least_eigenvalue;
            (radau.min(self.norms.residual[c]) / self.least_q).sqrt()
        })
    }

    /// ‖x‖₂ of each column.
    pub fn solution_norm(&self) -> [f64; W] {
        self.norms.solution.map(f64::sqrt)
    }

    /// max |r_i|/q_i over all columns. K is a contraction, so this bounds every entry of x − x̂.
    pub fn entry_bound(&self) -> f64 {
        let largest = |row: &[T]| row.iter().fold(0.0, |most: f64, r| most.max(r.widen().abs()));
        let blocks = parallel::map(self.residual.chunks(4096 * W), |block, rows| {
            let rows = rows.chunks_exact(W).zip(4096 * block..);
            rows.map(|(row, node)| largest(row) / self.problem.q.at(node)).fold(0.0, f64::max)
        });
        blocks.into_iter().fold(0.0, f64::max)
    }

    /// Starts afresh from the true residual r = Q(y − x) − Lx.
    pub fn restart(&mut self, x: &[[T; W]], y: &[[T; W]]) {
        let (problem, rows) = (self.problem, self.problem.graph.block_rows());
        let pass = self.laplacian.pass(&[x]).remove(0);
        let blocks = self.residual.as_chunks_mut().0.chunks_mut(rows);
        let norms = parallel::sum(blocks, |block, residual| {
            pass.rows(block * rows, residual);
            let mut norms = [[0.0; W]; 3];
            for (r, node) in residual.iter_mut().zip(block * rows..) {
                *r = y[node].minus(x[node]).scaled(T::narrow(problem.q.at(node))).minus(*r);
                add_norms(&mut norms, problem, node, *r, x[node]);
            }
            norms
        });
        (self.norms, self.phi, self.beta) = (norms.into(), [1.0; W], [0.0; W]);
        self.chebyshev.iter_mut().flatten().for_each(Chebyshev::restart);
    }

    /// Takes one step in the active columns of `x`. The others keep their bits.
    pub fn step(&mut self, x: &mut [[T; W]], active: [bool; W]) {
        if let Some(columns) = &mut self.chebyshev {
            let next: [_; W] = lanes(|c| {
                if active[c] { columns[c].next(self.norms.preconditioned[c]) } else { (0.0, 0.0) }
            });
            self.beta = next.map(|(_, beta)| beta);
            self.turn();
            self.multiply();
            return self.advance(x, next.map(|(alpha, _)| alpha));
        }
        self.turn();
        let curvature = self.multiply();
        let before = self.norms.preconditioned;
        let moves = lanes::<bool, W>(|c| active[c] && curvature[c] > 0.0);
        self.advance(x, lanes(|c| if moves[c] { before[c] / curvature[c] } else { 0.0 }));
        self.beta =
            lanes(|c| if moves[c] { self.norms.preconditioned[c] / before[c] } else { 0.0 });
        self.phi = lanes(|c| self.phi[c] / if moves[c] { self.phi[c] + self.beta[c] } else { 1.0 });
    }

    /// p ← M⁻¹r + βp
    fn turn(&mut self) {
        let (problem, rows) = (self.problem, self.problem.graph.block_rows());
        let beta: [T; W] = self.beta.rounded();
        let residual = self.residual.as_chunks::<W>().0;
        let blocks = self.direction.as_chunks_mut::<W>().0.chunks_mut(rows);
        parallel::map(blocks, |block, direction| {
            for (p, node) in direction.iter_mut().zip(block * rows..) {
                let inverse = 1.0 / (problem.q.at(node) + problem.graph.degree(node));
                *p = residual[node].scaled(T::narrow(inverse)).plus(p.times(beta));
            }
        });
    }

    /// Computes Ap, and returns pᵀAp.
    fn multiply(&mut self) -> [f64; W] {
        let (problem, rows) = (self.problem, self.problem.graph.block_rows());
        let direction = self.direction.as_chunks::<W>().0;
        let pass = self.laplacian.pass(&[direction]).remove(0);
        let blocks = self.product.as_chunks_mut().0.chunks_mut(rows);
        let [curvature] = parallel::sum(blocks, |block, product| {
            pass.rows(block * rows, product);
            problem.isa.run(
                #[inline(always)]
                || {
                    let mut curvature = [0.0; W];
                    for (ap, node) in product.iter_mut().zip(block * rows..) {
                        *ap = ap.plus(direction[node].scaled(T::narrow(problem.q.at(node))));
                        curvature = curvature.plus(ap.widened().times(direction[node].widened()));
                    }
                    [curvature]
                },
            )
        });
        curvature
    }

    /// x ← x + αp and r ← r − αAp
    fn advance(&mut self, x: &mut [[T; W]], alpha: [f64; W]) {
        let (problem, rows) = (self.problem, self.problem.graph.block_rows());
        let alpha: [T; W] = alpha.rounded();
        let (direction, product) = (self.direction.as_chunks().0, self.product.as_chunks().0);
        let residual = self.residual.as_chunks_mut::<W>().0;
        let blocks = x.chunks_mut(rows).zip(residual.chunks_mut(rows));
        let norms = parallel::sum(blocks, |block, (x, residual)| {
            problem.isa.run(
                #[inline(always)]
                || {
                    let mut norms = [[0.0; W]; 3];
                    for ((x, r), node) in x.iter_mut().zip(residual).zip(block * rows..) {
                        *x = x.plus(alpha.times(direction[node]));
                        *r = r.minus(alpha.times(product[node]));
                        add_norms(&mut norms, problem, node, *r, *x);
                    }
                    norms
                },
            )
        });
        self.norms = norms.into();
    }
}

#[inline(always)]
fn add_norms<T: Float, const W: usize>(
    norms: &mut [[f64; W]; 3],
    problem: &Problem<'_>,
    node: usize,
    r: [T; W],
    x: [T; W],
) {
    let (q, squared) = (problem.q.at(node), r.widened().times(r.widened()));
    norms[0] = norms[0].plus(squared.scaled(1.0 / (q + problem.graph.degree(node))));
    norms[1] = norms[1].plus(squared.scaled(1.0 / q));
    norms[2] = norms[2].plus(x.widened().times(x.widened()));
}
