//! The gradient step z̄ = x̄ − αr, where r = K⁻¹x̄ − y = x̄ − y + Q⁻¹Lx̄.
//!
//! The step is linear, so it is taken once, after the reduction. The contrasts between the groups
//! take the same step with y = 0. One pass over the graph thus gives z̄, the traces for α̂, and the
//! spread of the stepped groups.

use super::row_sample::RowSample;
use super::rule::safe_alpha;
use super::standard_errors::from_scatter;
use super::{Groups, Step, contrasts};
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
    pub rule: Step,
    pub steps: usize,
    /// Whether to work out the standard error of each value. That needs several groups.
    pub standard_errors: bool,
}

/// Merges the means of the groups, and takes the steps. A job that is cancelled takes no further ones.
pub fn take_steps<T: Float>(
    problem: &Problem<'_>,
    groups: &Groups,
    mut means: Vec<Tile<'static, T>>,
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
        let is_even = contrasts::split::<T, W>(&mut means, groups, rows, problem.isa);
        let stepper = Stepper { problem: *problem, rows, rule, y: y.rows(), is_even, monitor };
        stepper.run(means, steps, standard_errors)
    })
}

/// The mean of the groups, and then their contrasts.
type Layers<T> = [Tile<'static, T>];
/// The scatter of each value, if it is wanted.
type Scatters<'a, T> = Option<&'a mut Tile<'static, T>>;

struct Stepper<'a, T, const W: usize> {
    problem: Problem<'a>,
    /// The rows in a block.
    rows: usize,
    rule: Step,
    y: &'a [[T; W]],
    /// The columns whose scatter a sample of the rows can measure.
    is_even: [bool; W],
    monitor: &'a Monitor,
}

impl<T: Float, const W: usize> Stepper<'_, T, W> {
    fn run(
        &self,
        mut layers: Vec<Tile<'static, T>>,
        steps: usize,
        standard_errors: bool,
    ) -> Stepped<T> {
        let (span, groups) = (layers[0].span, layers.len());
        let mut alpha = self.rule.alpha().map(|alpha| [alpha; W]);
        let mut scatters = standard_errors.then(|| Tile::zeroed(span, self.y.len()));
        // Under a rule that is known beforehand, the last step only measures the contrasts.
        let has_last_step = !matches!(self.rule, Step::None | Step::Adaptive);
        let mut passes = usize::from(has_last_step);
        let mut spare = Vec::new();
        while self.rule != Step::None && passes < steps && !self.monitor.is_cancelled() {
            spare.resize_with(groups, || layers[0].blank_like());
            self.pass(&layers, &mut spare);
            if self.rule == Step::Adaptive {
                alpha = Some(self.adaptive_step(&mut layers, &spare));
            } else {
                std::mem::swap(&mut layers, &mut spare);
            }
            passes += 1;
        }
        drop(spare);
        let [scatter, norm] = match has_last_step {
            true => self.last_step(&mut layers, scatters.as_mut()),
            false => self.measure(&layers, scatters.as_mut()),
        };
        layers.truncate(1);
        if let Some(scatters) = scatters.as_mut().filter(|_| !self.problem.graph.is_transposed()) {
            // Where all groups agree, they may all be wrong. One more step shows about how much.
            let mut next = [layers[0].blank_like()];
            Self { rule: Step::Jacobi, ..*self }.pass(&layers, &mut next);
            let changes = next[0].values().iter().zip(layers[0].values()).map(|(&a, &b)| a - b);
            let pairs = scatters.values_mut().iter_mut().zip(changes);
            for (scatter, change) in pairs.filter(|pair| *pair.0 == T::ZERO) {
                *scatter = T::narrow(change.widen().powi(2) * (groups - 1) as f64);
            }
        }
        Stepped {
            values: layers.remove(0),
            alpha: alpha.map(|alpha| alpha[..span.len].to_vec()),
            squares: (0..span.len).map(|c| [scatter[c], norm[c]]).collect(),
            standard_errors: scatters.map(|tile| from_scatter::<T, W>(self.problem, tile, groups)),
            passes,
        }
    }

    /// Steps the mean and the contrasts by α̂, and returns it. `images` has K⁻¹ times each layer. Where the
    /// groups are all alike, the safe α stands in.
    fn adaptive_step(&self, layers: &mut Layers<T>, images: &[Tile<'_, T>]) -> [f64; W] {
        let contrasts = layers[1..].iter().zip(&images[1..]);
        let blocks = contrasts
            .flat_map(|(h, image)| h.rows().chunks(self.rows).zip(image.rows().chunks(self.rows)));
        let [covariance, variance] = parallel::sum(blocks, |_, (h, image)| {
            [dot(self.problem.isa, h, image), self.squares(image)]
        });
        let alpha_hat =
            |c: usize| Some(covariance[c] / variance[c]).filter(|alpha| alpha.is_finite());
        let alpha = lanes(|c| alpha_hat(c).unwrap_or_else(|| safe_alpha(&self.problem)));
        for (layer, (x, image)) in layers.iter_mut().zip(images).enumerate() {
            parallel::map(x.rows_mut::<W>().chunks_mut(self.rows), |block, x| {
                let (first, alpha) = (block * self.rows, alpha.rounded());
                for ((x, image), y) in
                    x.iter_mut().zip(&image.rows::<W>()[first..]).zip(&self.y[first..])
                {
                    let gradient = if layer == 0 { image.minus(*y) } else { *image };
                    *x = x.minus(gradient.times(alpha));
                }
            });
        }
        alpha
    }

    /// The blocks of the scatter of each value, or empty ones if it is not wanted.
    fn blocks<'s>(&self, scatters: Scatters<'s, T>) -> impl Iterator<Item = &'s mut [[T; W]]> {
        let blocks = scatters.map_or(&mut [][..], Tile::rows_mut).chunks_mut(self.rows);
        blocks.chain(std::iter::repeat_with(Default::default))
    }

    /// The scatter of the contrasts as they are, and ‖x‖².
    fn measure(&self, layers: &Layers<T>, scatters: Scatters<'_, T>) -> [[f64; W]; 2] {
        let blocks = layers[0].rows().chunks(self.rows).zip(self.blocks(scatters));
        parallel::sum(blocks, |block, (x, scatters)| {
            let mut scatter = [0.0; W];
            for contrast in &layers[1..] {
                let h = &contrast.rows()[block * self.rows..][..x.len()];
                scatter = scatter.plus(self.squares(h));
                add_squares(scatters, h);
            }
            [scatter, self.squares(x)]
        })
    }

    /// Steps the mean, and only measures the stepped contrasts. Returns their scatter and ‖z̄‖².
    fn last_step(&self, layers: &mut Layers<T>, scatters: Scatters<'_, T>) -> [[f64; W]; 2] {
        let mut stepped = layers[0].blank_like();
        let products = self.products(layers);
        let scratch = Pool::<Buffer<T>>::default();
        let blocks = stepped.rows_mut().chunks_mut(self.rows).zip(self.blocks(scatters));
        let sums = parallel::sum(blocks, |block, (z, scatters)| {
            let first = block * self.rows;
            let is_counted = self.is_even != [true; W] || !scatters.is_empty();
            let sampled = if self.is_even.contains(&true) { z.len() } else { 0 };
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
                        .plus(lanes(|c| if self.is_even[c] { estimated[c] } else { counted[c] }));
                });
            }
            self.step_rows(&products[0], true, first, z);
            [scatter, self.squares(z)]
        });
        layers[0] = stepped;
        sums
    }

    /// L times each layer. The rows are taken block by block, while their edges are in cache.
    fn products<'x>(&'x self, layers: &'x Layers<T>) -> Vec<Product<'x, T, W>> {
        let Problem { graph, isa, .. } = self.problem;
        layers.iter().map(|x| Product::new(graph, isa, x.rows(), 0..x.height())).collect()
    }

    /// One pass over the graph, which fills an output for each layer by [`Self::step_rows`].
    fn pass(&self, layers: &Layers<T>, outputs: &mut [Tile<'static, T>]) {
        let products = self.products(layers);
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
