//! The gradient step z̄ = x̄ − αr, where r = K⁻¹x̄ − y = x̄ − y + Q⁻¹Lx̄.
//!
//! The step is linear, so it is taken once, after the reduction. The contrasts between the groups
//! take the same step with y = 0. One pass over the graph thus gives z̄, the traces for α̂, and the
//! spread of the stepped groups.

use super::contrasts::Spread;
use super::row_sample::RowSample;
use super::rule::safe_alpha;
use super::standard_errors::from_scatter;
use super::{Groups, Step, gradient};
use crate::forest::Problem;
use crate::graph::laplacian::Product;
use crate::kernel::{Buffer, Float, Lanes, Pool, Tile, dot, lanes, parallel, with_width};
use crate::monitor::Monitor;

/// The estimate for the columns of one tile.
#[derive(Debug)]
pub struct Stepped<T: 'static> {
    /// z̄
    pub values: Tile<'static, T>,
    /// The α of each column in the last step, under the rules that have one.
    pub alpha: Option<Vec<f64>>,
    /// For each column, the scatter of the groups around z̄, and ‖z̄‖².
    pub squares: Vec<[f64; 2]>,
    /// The standard error of each value, if it was asked for.
    pub standard_errors: Option<Tile<'static, T>>,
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
    let rows = problem.graph.block_rows();
    with_width!(y.span.width(), W => {
        let stepper = Stepper { problem: *problem, rows, rule, y: y.rows::<W>(), monitor };
        stepper.run(Spread::of(means, groups, rows, problem.isa), steps, standard_errors)
    })
}

/// The scatter of each value, if it is wanted.
type Scatters<'a, T> = Option<&'a mut Tile<'static, T>>;

struct Stepper<'a, T, const W: usize> {
    problem: Problem<'a>,
    /// The rows in a block.
    rows: usize,
    rule: Step,
    y: &'a [[T; W]],
    monitor: &'a Monitor,
}

impl<T: Float, const W: usize> Stepper<'_, T, W> {
    fn run(&self, mut spread: Spread<T, W>, steps: usize, standard_errors: bool) -> Stepped<T> {
        let (span, groups) = (spread.mean.span, spread.contrasts.len() + 1);
        let mut alpha = self.rule.alpha().map(|alpha| [alpha; W]);
        let mut scatters = standard_errors.then(|| Tile::zeroed(span, self.y.len()));
        let mut passes = 0;
        let goes_on = |passes| passes < steps && !self.monitor.is_cancelled();
        let [scatter, norm] = if let Step::None | Step::Adaptive = self.rule {
            while self.rule == Step::Adaptive && goes_on(passes) {
                alpha = Some(self.adaptive_step(&mut spread));
                passes += 1;
            }
            self.measure(&spread, scatters.as_mut())
        } else {
            let mut spare = Vec::new();
            passes = 1; // That of the last step.
            while goes_on(passes) {
                spare.resize_with(groups, || spread.mean.blank_like());
                self.pass(&spread, &mut spare);
                spread.layers_mut().zip(&mut spare).for_each(|(x, next)| std::mem::swap(x, next));
                passes += 1;
            }
            drop(spare);
            self.last_step(&mut spread, scatters.as_mut())
        };
        spread.contrasts.clear();
        Stepped {
            values: spread.mean,
            alpha: alpha.map(|alpha| alpha[..span.len].to_vec()),
            squares: (0..span.len).map(|c| [scatter[c], norm[c]]).collect(),
            standard_errors: scatters.map(|tile| from_scatter::<T, W>(self.problem, tile, groups)),
            passes,
        }
    }

    /// Steps the mean and the contrasts by α̂, and returns it. Without one, the safe α stands in.
    fn adaptive_step(&self, spread: &mut Spread<T, W>) -> [f64; W] {
        let mut images = spread.zeroed_layers();
        self.pass(spread, &mut images);
        let or_safe = |alpha: Option<f64>| alpha.unwrap_or_else(|| safe_alpha(&self.problem));
        gradient::step(spread, &images, self.y, self.problem.isa, &or_safe)
    }

    /// The blocks of the scatter of each value, or empty ones if it is not wanted.
    fn blocks<'s>(&self, scatters: Scatters<'s, T>) -> impl Iterator<Item = &'s mut [[T; W]]> {
        let blocks = scatters.map_or(&mut [][..], Tile::rows_mut).chunks_mut(self.rows);
        blocks.chain(std::iter::repeat_with(Default::default))
    }

    /// The scatter of the contrasts as they are, and ‖x‖².
    fn measure(&self, spread: &Spread<T, W>, scatters: Scatters<'_, T>) -> [[f64; W]; 2] {
        let blocks = spread.mean.rows().chunks(self.rows).zip(self.blocks(scatters));
        parallel::sum(blocks, |block, (x, scatters)| {
            let mut scatter = [0.0; W];
            for contrast in &spread.contrasts {
                let h = &contrast.rows()[block * self.rows..][..x.len()];
                scatter = scatter.plus(self.squares(h));
                add_squares(scatters, h);
            }
            [scatter, self.squares(x)]
        })
    }

    /// Steps the mean, and only measures the stepped contrasts. Returns their scatter and ‖z̄‖².
    fn last_step(&self, spread: &mut Spread<T, W>, scatters: Scatters<'_, T>) -> [[f64; W]; 2] {
        let mut stepped = spread.mean.blank_like();
        let products = self.products(spread);
        let scratch = Pool::<Buffer<T>>::default();
        let blocks = stepped.rows_mut().chunks_mut(self.rows).zip(self.blocks(scatters));
        let sums = parallel::sum(blocks, |block, (z, scatters)| {
            let first = block * self.rows;
            let is_counted = spread.is_even != [true; W] || !scatters.is_empty();
            let sampled = if spread.is_even.contains(&true) { z.len() } else { 0 };
            let sample = RowSample::of(self.problem.graph, first..first + sampled);
            let mut scatter = [0.0; W];
            for contrast in &products[1..] {
                scratch.lend(|scratch| {
                    let h = scratch.reuse(z.len() * W).as_chunks_mut().0;
                    let mut counted = [0.0; W];
                    if is_counted {
                        self.step_rows(contrast, false, first, h);
                        add_squares(scatters, h);
                        counted = self.squares(h);
                    }
                    let estimated =
                        self.sampled_scatter(contrast, &sample, &mut h[..sample.nodes.len()]);
                    scatter = scatter
                        .plus(lanes(|c| if spread.is_even[c] { estimated[c] } else { counted[c] }));
                });
            }
            self.step_rows(&products[0], true, first, z);
            [scatter, self.squares(z)]
        });
        spread.mean = stepped;
        sums
    }

    /// L times each layer. The rows are taken block by block, while their edges are in cache.
    fn products<'x>(&'x self, spread: &'x Spread<T, W>) -> Vec<Product<'x, T, W>> {
        let Problem { graph, isa, .. } = self.problem;
        spread.layers().map(|x| Product::new(graph, isa, x.rows(), 0..x.height())).collect()
    }

    /// One pass over the graph, which fills an output for each layer by [`Self::step_rows`].
    fn pass(&self, spread: &Spread<T, W>, outputs: &mut [Tile<'static, T>]) {
        let products = self.products(spread);
        let blocks = outputs.iter_mut().map(|output| output.rows_mut().chunks_mut(self.rows));
        parallel::map(parallel::abreast(blocks), |block, outputs| {
            for (layer, (output, product)) in outputs.into_iter().zip(&products).enumerate() {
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
        let (rule, Problem { graph, q, isa }) = (self.rule, self.problem);
        let is_adaptive = rule == Step::Adaptive;
        product.rows(first, out);
        isa.run_on::<[T; W], _>(
            #[inline(always)]
            || {
                let rows = out.iter_mut().zip(&product.x[first..]).zip(&self.y[first..]);
                for (((lx, x), y), node) in rows.zip(first..) {
                    let q = q.at(node);
                    let alpha_over_q = alpha_over_q(rule, q, graph.degree(node));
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
        let Problem { graph, q, .. } = self.problem;
        product.listed_rows(&sample.nodes, rows);
        for ((row, &node), &scale) in rows.iter_mut().zip(&sample.nodes).zip(&sample.scales) {
            let (q, h) = (q.at(node as usize), product.x[node as usize]);
            let alpha_over_q = alpha_over_q(self.rule, q, graph.degree(node as usize));
            *row = h
                .scaled(T::narrow(scale * (1.0 - q * alpha_over_q)))
                .minus(row.scaled(T::narrow(scale * alpha_over_q)));
        }
        self.squares(rows)
    }

    /// The sum of the squares in each column.
    fn squares(&self, rows: &[[T; W]]) -> [f64; W] {
        dot(self.problem.isa, rows, rows)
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
