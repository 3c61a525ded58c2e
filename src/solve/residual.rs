//! The solution so far, in `f64`, and its true residual r = Q(y − x) − Lx.

use std::any::Any;

use super::PerColumn;
use crate::forest::{Problem, Q};
use crate::graph::laplacian::Product;
use crate::kernel::{Buffer, Float, Lanes, Pool, Tile, lanes, parallel, with_width};

/// An approximate solution.
#[derive(Debug)]
pub enum Guess {
    /// One value a column. It takes no memory, and its residual no pass over the graph.
    Constant(PerColumn),
    /// One value a column, plus these differences. Its residual reads half as much as that of
    /// `Values`, and is just as exact.
    Single(PerColumn, Tile<'static, f32>),
    /// Any values.
    Values(Tile<'static, f64>),
}

/// The rows of a guess: the sum of its terms, of which the absent ones are empty.
#[derive(Clone, Copy)]
struct Terms<'a, const W: usize> {
    constant: [f64; W],
    single: &'a [[f32; W]],
    double: &'a [[f64; W]],
}

impl<const W: usize> Terms<'_, W> {
    #[inline(always)]
    fn at(self, node: usize) -> [f64; W] {
        match (self.double.get(node), self.single.get(node)) {
            (Some(row), _) => *row,
            (_, Some(row)) => self.constant.plus(row.widened()),
            _ => self.constant,
        }
    }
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

    fn terms<const W: usize>(&self) -> Terms<'_, W> {
        let (constant, single, double) = match self {
            Self::Constant(values) => (values, &[][..], &[][..]),
            Self::Single(values, x) => (values, x.rows(), &[][..]),
            Self::Values(x) => (&PerColumn::default(), &[][..], x.rows()),
        };
        Terms { constant: lanes(|c| constant[c]), single, double }
    }

    /// Writes the residual of the `chosen` columns to `r`, if there is one, and zeros for the others.
    pub(super) fn residual<T: Float, I: Float>(
        &self,
        problem: &Problem<'_>,
        floor: Q<'_>,
        y: &Tile<'_, T>,
        chosen: &[bool],
        r: Option<&mut Tile<'_, I>>,
    ) -> Sums {
        let Problem { graph, q, isa } = *problem;
        let [preconditioned, residual, solution, misfit] = with_width!(y.span.width(), W => {
            let (y, rows, scratch) = (y.rows::<W>(), graph.block_rows(), Pool::<Buffer<f64>>::default());
            let terms = self.terms::<W>();
            let single = (!terms.single.is_empty()).then(|| Product::new(graph, isa, terms.single, 0..y.len()));
            let double = (!terms.double.is_empty()).then(|| Product::new(graph, isa, terms.double, 0..y.len()));
            let mask: [f64; W] = lanes(|c| f64::from(chosen[c]));
            let kept = r.map_or(&mut [][..], Tile::rows_mut::<W>).chunks_mut(rows).chain(std::iter::repeat_with(Default::default));
            let sums = parallel::sum(y.chunks(rows).zip(kept), |block, (y, r)| scratch.lend(|scratch| {
                let (first, product) = (block * rows, scratch.reuse(y.len() * W).as_chunks_mut::<W>().0);
                single.iter().for_each(|pass| pass.rows(first, product));
                double.iter().for_each(|pass| pass.rows(first, product));
                isa.run(#[inline(always)] || {
                    let mut sums = [[0.0; W]; 4];
                    for ((y, lx), node) in y.iter().zip(&*product).zip(first..) {
                        let (x, q) = (terms.at(node), q.at(node));
                        let misfit = y.widened().minus(x);
                        let residual = misfit.scaled(q).minus(*lx).times(mask);
                        r.get_mut(node - first).into_iter().for_each(|r| *r = residual.rounded());
                        let squared = residual.times(residual);
                        sums = [
                            sums[0].plus(squared.scaled(1.0 / (q + graph.degree(node)))),
                            sums[1].plus(squared.scaled(1.0 / floor.at(node))),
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

    /// The values of this plus `factors` times the correction: in its own memory, if that holds
    /// values of the same type.
    pub(super) fn plus<I: Float, U: Float>(
        mut self,
        problem: &Problem<'_>,
        correction: &Tile<'_, I>,
        factors: &PerColumn,
    ) -> Tile<'static, U> {
        let own: Option<&mut dyn Any> = match &mut self {
            Self::Constant(_) => None,
            Self::Single(_, x) => Some(x),
            Self::Values(x) => Some(x),
        };
        let own = own
            .and_then(|own| own.downcast_mut())
            .map(|own| std::mem::replace(own, Tile::zeroed(correction.span, 0)));
        let (is_own, is_corrected) = (own.is_some(), factors.iter().any(|&factor| factor != 0.0));
        let mut sum: Tile<'static, U> =
            own.unwrap_or_else(|| Tile::zeroed(correction.span, correction.height()));
        with_width!(sum.span.width(), W => {
            let (correction, factors) = (correction.rows::<W>(), lanes::<f64, W>(|c| factors[c]));
            let terms = self.terms::<W>();
            parallel::map(sum.rows_mut::<W>().chunks_mut(4096), |block, sum| problem.isa.run(#[inline(always)] || {
                for (sum, node) in sum.iter_mut().zip(4096 * block..) {
                    let x = if is_own { terms.constant.plus(sum.widened()) } else { terms.at(node) };
                    *sum = if is_corrected { x.plus(correction[node].widened().times(factors)) } else { x }.rounded();
                }
            }));
        });
        sum
    }
}
