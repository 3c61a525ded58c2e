//! The gradient step z̄ = x̄ − αr, where r = K⁻¹x̄ − y = x̄ − y + Q⁻¹Lx̄.
//!
//! The step is linear, so it is taken once, after the reduction. The contrasts between the groups
//! take the same step with y = 0. One pass over the graph thus gives z̄, the traces for α̂, and the
//! spread of the stepped groups.

use ndarray::{ArrayView2, ArrayViewMut2};

use super::contrasts::Spread;
use super::row_sample::RowSample;
use super::rule::{relative_error, safe_alpha, squared_error};
use super::{Groups, Operator, Step, gradient, standard_errors};
use crate::forest::Problem;
use crate::graph::laplacian::{Laplacian, Product};
use crate::kernel::{Buffer, Float, Lanes, Pool, Tile, lanes, parallel, with_width};
use crate::monitor::Monitor;

/// The estimate for the columns of one tile.
#[derive(Debug)]
pub struct Stepped<T: 'static> {
    /// z̄
    pub values: Tile<'static, T>,
    /// The α of each column in the last step, under the rules that have one.
    pub alpha: Option<Vec<f64>>,
    /// The estimate of ‖z̄ − x̂‖/‖z̄‖ for each column, if there are several groups.
    pub errors: Option<Vec<f64>>,
    /// That of ‖z̄ − x̂‖, or nothing.
    pub absolute_errors: Vec<f64>,
    /// The standard error of each value, if it was asked for.
    pub standard_errors: Option<Tile<'static, T>>,
    /// Whether every value is finite.
    pub finite: bool,
    /// The passes over the graph.
    pub passes: usize,
}

/// The steps to take.
#[derive(Clone, Copy, Debug)]
pub struct Stepping {
    /// Their rule.
    pub rule: Step,
    /// Their number.
    pub steps: usize,
    /// Whether to work out the standard error of each value. That needs several groups.
    pub standard_errors: bool,
}

/// Merges the means of the groups, and takes the steps. A job that is cancelled takes no further ones.
pub fn take_steps<T: Float>(
    problem: &Problem<'_>,
    groups: &Groups,
    means: Vec<Tile<'static, T>>,
    y: &Tile<'_, T>,
    Stepping { rule, steps, standard_errors }: Stepping,
    monitor: &Monitor,
) -> Stepped<T> {
    let rule = match rule {
        _ if steps == 0 => Step::None,
        Step::Safe => Step::Fixed(safe_alpha(problem)),
        Step::Adaptive if groups.count == 1 => Step::Fixed(safe_alpha(problem)),
        rule => rule,
    };
    with_width!(y.span.width(), W => {
        let (laplacian, rows) = (Laplacian::new(problem.graph, problem.isa), problem.graph.block_rows());
        let stepper = Stepper { problem, laplacian, rows, rule, y: y.rows::<W>(), monitor };
        stepper.run(Spread::of(means, groups, rows, problem.isa), steps, standard_errors)
    })
}

struct Stepper<'a, T, const W: usize> {
    problem: &'a Problem<'a>,
    laplacian: Laplacian<'a>,
    /// The rows in a block.
    rows: usize,
    rule: Step,
    y: &'a [[T; W]],
    monitor: &'a Monitor,
}

impl<T: Float, const W: usize> Stepper<'_, T, W> {
    fn run(&self, mut spread: Spread<T, W>, steps: usize, standard_errors: bool) -> Stepped<T> {
        let (span, groups) = (spread.mean.span, spread.contrasts.len() + 1);
        let mut alpha = if let Step::Fixed(alpha) = self.rule { Some([alpha; W]) } else { None };
        let mut scatters = standard_errors.then(|| Tile::zeroed(span, self.y.len()));
        let [scatter, norm] = if let Step::None | Step::Adaptive = self.rule {
            let or_safe = |alpha: Option<f64>| alpha.unwrap_or_else(|| safe_alpha(self.problem));
            for _ in (0..steps)
                .take_while(|_| self.rule == Step::Adaptive && !self.monitor.is_cancelled())
            {
                alpha = Some(gradient::step(self, &mut spread, self.y, self.problem.isa, &or_safe));
            }
            self.measure(&spread, scatters.as_mut())
        } else {
            let mut spare = Vec::new();
            for _ in (1..steps).take_while(|_| !self.monitor.is_cancelled()) {
                self.step_all(&mut spread, &mut spare);
            }
            drop(spare);
            self.last_step(&mut spread, scatters.as_mut())
        };
        spread.contrasts.clear();
        Stepped {
            values: spread.mean,
            alpha: alpha.map(|alpha| alpha[..span.len].to_vec()),
            errors: (0..span.len).map(|c| relative_error(scatter[c], norm[c], groups)).collect(),
            absolute_errors: (0..span.len)
                .filter_map(|c| squared_error(scatter[c], groups))
                .map(f64::sqrt)
                .collect(),
            standard_errors: scatters.map(|scatters| {
                standard_errors::from_scatter::<T, W>(*self.problem, scatters, groups)
            }),
            finite: norm.iter().all(|norm| norm.is_finite()),
            passes: self.laplacian.passes(),
        }
    }

    /// The blocks of the scatter of each value, or empty ones if it is not wanted.
    fn blocks<'s>(
        &self,
        scatters: Option<&'s mut Tile<'static, T>>,
    ) -> impl Iterator<Item = &'s mut [[T; W]]> {
        let blocks = scatters.map_or(&mut [][..], Tile::rows_mut).chunks_mut(self.rows);
        blocks.chain(std::iter::repeat_with(Default::default))
    }

    /// The scatter of the contrasts as they are, and ‖x‖².
    fn measure(
        &self,
        spread: &Spread<T, W>,
        scatters: Option<&mut Tile<'static, T>>,
    ) -> [[f64; W]; 2] {
        parallel::sum(
            spread.mean.rows().chunks(self.rows).zip(self.blocks(scatters)),
            |block, (x, scatters)| {
                let mut scatter = [0.0; W];
                for contrast in &spread.contrasts {
                    let h = &contrast.rows()[block * self.rows..][..x.len()];
                    scatter = scatter.plus(self.dot(h, h));
                    add_squares(scatters, h);
                }
                [scatter, self.dot(x, x)]
            },
        )
    }

    /// Steps the mean, and only measures the stepped contrasts. Returns their scatter and ‖z̄‖².
    fn last_step(
        &self,
        spread: &mut Spread<T, W>,
        scatters: Option<&mut Tile<'static, T>>,
    ) -> [[f64; W]; 2] {
        let mut stepped = spread.mean.blank_like();
        let products = self.pass(spread);
        let scratch = Pool::<Buffer<T>>::default();
        let blocks = stepped.rows_mut().chunks_mut(self.rows).zip(self.blocks(scatters));
        let sums = parallel::sum(blocks, |block, (z, scatters)| {
            let first = block * self.rows;
            let is_sampled = spread.is_even.contains(&true);
            let is_counted = spread.is_even != [true; W] || !scatters.is_empty();
            let sample = if is_sampled {
                RowSample::of(self.problem.graph, first..first + z.len())
            } else {
                RowSample::default()
            };
            let mut scatter = [0.0; W];
            for contrast in &products[1..] {
                scratch.lend(|scratch| {
                    let h = scratch.reuse(z.len() * W).as_chunks_mut().0;
                    let mut counted = [0.0; W];
                    if is_counted {
                        self.step_rows(contrast, false, first, h);
                        add_squares(scatters, h);
                        counted = self.dot(h, h);
                    }
                    let estimated =
                        self.sampled_scatter(contrast, &sample, &mut h[..sample.nodes.len()]);
                    scatter = scatter
                        .plus(lanes(|c| if spread.is_even[c] { estimated[c] } else { counted[c] }));
                });
            }
            self.step_rows(&products[0], true, first, z);
            [scatter, self.dot(z, z)]
        });
        spread.mean = stepped;
        sums
    }

    /// Steps the mean and the contrasts, by way of `spare`.
    fn step_all(&self, spread: &mut Spread<T, W>, spare: &mut Vec<Tile<'static, T>>) {
        let products = self.pass(spread);
        spare.resize_with(products.len(), || spread.mean.blank_like());
        self.fill(&products, spare.iter_mut().map(Tile::rows_mut).collect());
        spread.layers_mut().zip(spare).for_each(|(x, next)| std::mem::swap(x, next));
    }

    fn pass<'x>(&'x self, spread: &'x Spread<T, W>) -> Vec<Product<'x, T, W>> {
        self.laplacian.pass(&spread.layers().map(Tile::rows).collect::<Vec<_>>())
    }

    fn fill(&self, products: &[Product<'_, T, W>], outputs: Vec<&mut [[T; W]]>) {
        let blocks =
            parallel::abreast(outputs.into_iter().map(|output| output.chunks_mut(self.rows)));
        parallel::map(blocks, |block, outputs| {
            for (layer, (output, product)) in outputs.into_iter().zip(products).enumerate() {
                self.step_rows(product, layer == 0, block * self.rows, output);
            }
        });
    }

    /// Some rows of x − αr. Under `Adaptive`, whose α is not known yet, it is K⁻¹x.
    #[inline(never)]
    fn step_rows(
        &self,
        product: &Product<'_, T, W>,
        is_mean: bool,
        first: usize,
        out: &mut [[T; W]],
    ) {
        let (rule, Problem { graph, q, isa }) = (self.rule, *self.problem);
        let is_adaptive = rule == Step::Adaptive;
        product.rows(first, out);
        isa.run_on::<[T; W], _>(
            #[inline(always)]
            || {
                let rows = out.iter_mut().zip(&product.x[first..]).zip(&self.y[first..]);
                for (((lx, x), y), node) in rows.zip(first..) {
                    let (q, alpha_over_q) =
                        (q.at(node), alpha_over_q(rule, q.at(node), graph.degree(node)));
                    let misfit = if is_mean && !is_adaptive { x.minus(*y) } else { *x };
                    let step = misfit
                        .scaled(T::narrow(q * alpha_over_q))
                        .plus(lx.scaled(T::narrow(alpha_over_q)));
                    *lx = if is_adaptive { step } else { x.minus(step) };
                }
            },
        );
    }

    /// An unbiased estimate of a stepped contrast's sum of squares, from a sample of its rows.
    #[inline(never)]
    fn sampled_scatter(
        &self,
        product: &Product<'_, T, W>,
        sample: &RowSample,
        rows: &mut [[T; W]],
    ) -> [f64; W] {
        let Problem { graph, q, .. } = *self.problem;
        product.listed_rows(&sample.nodes, rows);
        for ((row, &node), &scale) in rows.iter_mut().zip(&sample.nodes).zip(&sample.scales) {
            let (q, h) = (q.at(node as usize), product.x[node as usize]);
            let alpha_over_q = alpha_over_q(self.rule, q, graph.degree(node as usize));
            *row = h
                .scaled(T::narrow(scale * (1.0 - q * alpha_over_q)))
                .minus(row.scaled(T::narrow(scale * alpha_over_q)));
        }
        self.dot(rows, rows)
    }

    fn dot(&self, a: &[[T; W]], b: &[[T; W]]) -> [f64; W] {
        crate::kernel::dot(self.problem.isa, a, b)
    }
}

/// α/q at a node. Under `Adaptive` it is for α = 1.
#[inline(always)]
fn alpha_over_q(rule: Step, q: f64, degree: f64) -> f64 {
    match rule {
        Step::Jacobi => 1.0 / (q + degree),
        Step::Fixed(alpha) => alpha / q,
        _ => 1.0 / q,
    }
}

fn add_squares<T: Float, const W: usize>(sums: &mut [[T; W]], rows: &[[T; W]]) {
    sums.iter_mut().zip(rows).for_each(|(sum, row)| *sum = sum.plus(row.times(*row)));
}

/// K⁻¹, for the adaptive rule. Every matrix is a tile.
impl<T: Float, const W: usize> Operator<T> for Stepper<'_, T, W> {
    fn apply(&self, x: ArrayView2<'_, T>, product: ArrayViewMut2<'_, T>) {
        self.apply_all(&[x], &mut [product]);
    }

    fn apply_all(&self, x: &[ArrayView2<'_, T>], products: &mut [ArrayViewMut2<'_, T>]) {
        let x: Vec<_> = x.iter().map(|x| x.as_slice().expect("a tile").as_chunks().0).collect();
        let outputs =
            products.iter_mut().map(|out| out.as_slice_mut().expect("a tile").as_chunks_mut().0);
        self.fill(&self.laplacian.pass(&x), outputs.collect());
    }
}
