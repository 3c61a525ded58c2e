//! The solution so far, in `f64`, and its true residual r = Q(y − x) − Lx.

use super::PerColumn;
use crate::forest::Problem;
use crate::graph::laplacian::Laplacian;
use crate::kernel::{Buffer, Float, Lanes, Pool, Tile, lanes, parallel, with_width};

/// An approximate solution.
#[derive(Debug)]
pub enum Guess {
    /// One value a column. It takes no memory, and its residual no pass over the graph.
    Constant(PerColumn),
    /// Any values.
    Values(Tile<'static, f64>),
}

/// Sums over the nodes.
pub struct Sums {
    /// rᵀM⁻¹r
    pub preconditioned: PerColumn,
    /// rᵀQ⁻¹r
    pub residual: PerColumn,
    /// xᵀx
    pub solution: PerColumn,
    /// ‖y − x‖²
    pub misfit: PerColumn,
}

impl Guess {
    /// The constant columns with these values.
    pub fn constant(values: &[f64]) -> Self {
        Self::Constant(lanes(|c| values.get(c).copied().unwrap_or(0.0)))
    }

    /// Writes the residual of the `chosen` columns to `r`, and zeros for the others.
    pub(super) fn residual<T: Float, I: Float>(
        &self,
        problem: &Problem<'_>,
        y: &Tile<'_, T>,
        chosen: &[bool],
        r: &mut Tile<'_, I>,
    ) -> Sums {
        let Problem { graph, q, isa } = *problem;
        let [preconditioned, residual, solution, misfit] = with_width!(y.span.width(), W => {
            let (y, rows, scratch) = (y.rows::<W>(), graph.block_rows(), Pool::<Buffer<f64>>::default());
            let (constant, pass) = match self {
                Self::Constant(values) => (lanes(|c| values[c]), None),
                Self::Values(x) => ([0.0; W], Laplacian::new(graph, isa).pass(&[x.rows::<W>()]).pop()),
            };
            let mask: [f64; W] = lanes(|c| f64::from(chosen[c]));
            let sums = parallel::sum(r.rows_mut::<W>().chunks_mut(rows), |block, r| scratch.lend(|scratch| {
                let (first, product) = (block * rows, scratch.reuse(r.len() * W).as_chunks_mut::<W>().0);
                pass.iter().for_each(|pass| pass.rows(first, product));
                isa.run(#[inline(always)] || {
                    let mut sums = [[0.0; W]; 4];
                    for ((r, lx), node) in r.iter_mut().zip(&*product).zip(first..) {
                        let (x, q) = (if let Some(pass) = &pass { pass.x[node] } else { constant }, q.at(node));
                        let misfit = y[node].widened().minus(x);
                        let residual = misfit.scaled(q).minus(*lx).times(mask);
                        *r = residual.rounded();
                        let squared = residual.times(residual);
                        sums = [
                            sums[0].plus(squared.scaled(1.0 / (q + graph.degree(node)))),
                            sums[1].plus(squared.scaled(1.0 / q)),
                            sums[2].plus(x.times(x)),
                            sums[3].plus(misfit.times(misfit)),
                        ];
                    }
                    sums
                })
            }));
            sums.map(|sum| lanes(|c| if c < W { sum[c] } else { 0.0 }))
        });
        Sums { preconditioned, residual, solution, misfit }
    }

    /// Adds `factors` times the correction.
    pub(super) fn add<I: Float>(&mut self, correction: &Tile<'_, I>, factors: &PerColumn) {
        let Self::Values(x) = self else {
            let mut x = Tile::zeroed(correction.span, correction.view().nrows());
            self.plus(correction, factors, &mut x);
            return *self = Self::Values(x);
        };
        with_width!(x.span.width(), W => {
            let blocks = x.rows_mut::<W>().chunks_mut(4096).zip(correction.rows::<W>().chunks(4096));
            parallel::map(blocks, |_, (x, d)| {
                x.iter_mut().zip(d).for_each(|(x, d)| *x = x.plus(d.widened().times(lanes(|c| factors[c]))));
            });
        });
    }

    /// The values of this plus `factors` times the correction.
    pub(super) fn plus<I: Float, U: Float>(
        &self,
        correction: &Tile<'_, I>,
        factors: &PerColumn,
        sum: &mut Tile<'_, U>,
    ) {
        with_width!(sum.span.width(), W => {
            let (correction, factors) = (correction.rows::<W>(), lanes::<f64, W>(|c| factors[c]));
            let (constant, values) = match self {
                Self::Constant(values) => (lanes(|c| values[c]), &[][..]),
                Self::Values(x) => ([0.0; W], x.rows::<W>()),
            };
            parallel::map(sum.rows_mut::<W>().chunks_mut(4096), |block, sum| {
                for (sum, node) in sum.iter_mut().zip(4096 * block..) {
                    *sum = values.get(node).unwrap_or(&constant).plus(correction[node].widened().times(factors)).rounded();
                }
            });
        });
    }
}
