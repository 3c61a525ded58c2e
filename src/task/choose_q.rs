//! Chooses q from the signals. For a column with n values,
//!
//! - GCV = (‖y − x̂‖²/n) / (1 − tr K/n)², and
//! - SURE = (‖y − x̂‖² + 2σ² tr K)/n − σ².
//!
//! tr K is a count of roots. The residual comes from a close solve, also in a run by budget: an
//! average of forests would add its own variance to ‖y − x‖², more so at a small q, and that would
//! push the choice towards too little smoothing.

use std::time::Instant;

use ndarray::{Array2, ArrayView2, Axis};

use super::gaps::Pattern;
use super::restriction::Restriction;
use super::smooth::{Fidelity, check_rows};
use super::trace::RootCount;
use super::{Choice, Real, Smoother, Trial};
use crate::forest::{Problem, Q};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::Float;
use crate::{Error, Result};

/// Of more columns than this, an evenly spaced sample is used.
const MOST_COLUMNS: usize = 16;
/// The search starts at this multiple of the mean degree, where K is nearly the identity.
const FIRST_Q: f64 = 16.0;
/// It divides q by this, until the score has risen twice.
const STRIDE: f64 = 4.0;
const MOST_STRIDES: usize = 24;
/// The error of tr K may move a score by this share of the squared error that it estimates.
const TRACE_NOISE: f64 = 0.01;
/// But no trace gets more random steps than about this.
const TRACE_WORK: f64 = 4e7;
/// A solve's error must be this far below its residual.
const RESIDUAL_SHARE: f64 = 5e-3;

/// The columns that q is chosen on.
pub fn columns_for_choice(columns: usize) -> Vec<usize> {
    let count = columns.min(MOST_COLUMNS);
    (0..count).map(|index| index * columns / count).collect()
}

impl Smoother {
    /// Makes the choice of [`Smoother::auto`] once, for a job that goes through its columns in
    /// parts. Returns a smoother with that q, the choice, and the seconds that it took.
    #[doc(hidden)]
    pub fn choose<T: Real>(
        &self,
        graph: &Graph,
        signals: ArrayView2<'_, T>,
    ) -> Result<(Self, Choice, f64)> {
        let start = Instant::now();
        check_rows("the signal matrix", signals.nrows(), graph)?;
        let (chosen, choice) = self.settings.install(|| self.choose_q(graph, signals))?;
        Ok((chosen, choice, start.elapsed().as_secs_f64()))
    }

    pub(super) fn choose_q<T: Float>(
        &self,
        graph: &Graph,
        signals: ArrayView2<'_, T>,
    ) -> Result<(Self, Choice)> {
        if self.noise_sd.is_some_and(|deviation| !(1e-150..=1e150).contains(&deviation)) {
            return Err(Error::invalid(
                "the standard deviation of the noise must be a positive, finite number",
            ));
        }
        let columns = columns_for_choice(signals.ncols());
        let y = Array2::from_shape_fn((signals.nrows(), columns.len()), |(node, c)| {
            signals[[node, columns[c]]].widen()
        });
        let choice = Search::new(self, graph, y)?.run()?;
        Ok((Self { q: Fidelity::Uniform(choice.value), noise_sd: None, ..self.clone() }, choice))
    }
}

struct Search<'a> {
    smoother: &'a Smoother,
    graph: &'a Graph,
    components: Components,
    /// The columns, centred, and divided by their `scales`.
    y: Array2<f64>,
    scales: Vec<f64>,
    patterns: Vec<Pattern>,
    /// The columns that fit in memory at once.
    panel: usize,
}

impl<'a> Search<'a> {
    fn new(smoother: &'a Smoother, graph: &'a Graph, mut y: Array2<f64>) -> Result<Self> {
        let mut patterns = Pattern::all(y.view())?;
        patterns.retain(|pattern| pattern.missing() < y.nrows());
        let mut scales = Vec::new();
        for mut column in y.columns_mut() {
            let known = || column.iter().filter(|value| !value.is_nan());
            let scale = known().fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
            let mean = known().map(|value| value / scale).sum::<f64>() / known().count() as f64;
            column.mapv_inplace(|value| value / scale - mean);
            scales.push(scale);
        }
        let has_gaps = patterns.iter().any(|pattern| pattern.missing() > 0);
        let mut solver = Smoother::auto().with_settings(smoother.settings.helping(0.1));
        let panel = solver.plan::<f64>(graph, y.ncols(), has_gaps)?.panel.max(1);
        Ok(Self { smoother, graph, components: Components::of(graph), y, scales, patterns, panel })
    }

    fn run(&self) -> Result<Choice> {
        let degrees = (0..self.graph.node_count())
            .map(|node| self.graph.degree(node))
            .filter(|&degree| degree > 0.0);
        let mean_degree = degrees.clone().sum::<f64>() / degrees.count() as f64;
        if mean_degree.is_nan() || self.patterns.is_empty() {
            return Err(Error::invalid(
                "there are no edges or no values to choose q from; give a q",
            ));
        }
        let best = |curve: &[Trial]| {
            (0..curve.len())
                .min_by(|&a, &b| curve[a].score.total_cmp(&curve[b].score))
                .expect("a q was tried")
        };
        let (mut curve, mut q) = (Vec::new(), FIRST_Q * mean_degree);
        while curve.len() < MOST_STRIDES {
            let (trial, is_flat) = match self.trial(q) {
                Err(Error::EndlessSampling { .. } | Error::ToleranceNotReached { .. })
                    if curve.len() > 1 =>
                {
                    break;
                }
                result => result?,
            };
            curve.push(trial);
            if is_flat || best(&curve) + 2 < curve.len() {
                break;
            }
            q /= STRIDE;
        }
        let tried = curve[curve.len() - 1].value..curve[0].value;
        for factor in [STRIDE.sqrt(), STRIDE.powf(0.25)] {
            let centre = curve[best(&curve)].value;
            for q in [centre * factor, centre / factor].into_iter().filter(|q| tried.contains(q)) {
                curve.push(self.trial(q)?.0);
            }
        }
        let value = curve[best(&curve)].value;
        curve.sort_by(|a, b| a.value.total_cmp(&b.value));
        Ok(Choice {
            value,
            criterion: if self.smoother.noise_sd.is_some() { "sure" } else { "gcv" },
            curve,
        })
    }

    /// Also tells whether x̂ is all but constant on each component, so that no smaller q differs.
    fn trial(&self, q: f64) -> Result<(Trial, bool)> {
        // Three digits are plenty, and make a q that is easy to give again.
        let q = format!("{q:.2e}").parse().expect("a number");
        Smoother::check_q(q)?;
        let (mut scores, mut traces, mut is_flat) = (Vec::new(), Vec::new(), true);
        for pattern in &self.patterns {
            let is_known = pattern.known(self.y.nrows());
            let open =
                Restriction::new(self.graph, &self.components, &is_known, Some(Q::Uniform(q)));
            let problem = if pattern.missing() == 0 {
                Problem::new(self.graph, Q::Uniform(q))
            } else {
                open.problem()
            };
            let values = (self.y.nrows() - pattern.missing()) as f64;
            let trace = self.trace(problem, values)?;
            let mut components: Vec<_> =
                open.nodes.iter().map(|&node| self.components.of_node[node as usize]).collect();
            components.sort_unstable();
            components.dedup();
            is_flat &= trace < components.len() as f64 + 0.2;
            for columns in pattern.columns.chunks(self.panel) {
                for (squares, &column) in self.residuals(q, columns)?.into_iter().zip(columns) {
                    let deviation = self.scales[column] * (squares / values).sqrt();
                    traces.push(trace);
                    scores.extend(match self.smoother.noise_sd {
                        Some(sigma) => {
                            Some(deviation.powi(2) + sigma.powi(2) * (2.0 * trace / values - 1.0))
                        }
                        // The logarithm gives columns of any scale an equal say. A constant has none.
                        None => (squares > 0.0)
                            .then(|| 2.0 * (deviation * values / (values - trace).max(1e-9)).ln()),
                    });
                }
            }
        }
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len().max(1) as f64;
        let score =
            if self.smoother.noise_sd.is_some() { mean(&scores) } else { mean(&scores).exp() };
        if !score.is_finite() || (score == 0.0 && self.smoother.noise_sd.is_none()) {
            return Err(Error::invalid(
                "the squares of these values do not fit a float; rescale the signals, or give a q",
            ));
        }
        Ok((Trial { value: q, score, trace: Some(mean(&traces)) }, is_flat))
    }

    /// The variance of a count is at most v = t(1 − t/n), and a score's error is 2/v of that of t.
    fn trace(&self, problem: Problem<'_>, values: f64) -> Result<f64> {
        let mut count = RootCount::new(problem, &self.smoother.settings);
        count.draw_until(2)?;
        let variance = (count.mean * (1.0 - count.mean / values)).max(1.0);
        let work = 200.0 + problem.graph.node_count() as f64 * (1.0 + problem.walk_length()).sqrt();
        count
            .draw_until((4.0 / (TRACE_NOISE.powi(2) * variance)).min(TRACE_WORK / work) as usize)?;
        Ok(count.mean)
    }

    /// ‖y − x̂‖² of some columns, over their known values.
    fn residuals(&self, q: f64, columns: &[usize]) -> Result<Vec<f64>> {
        let y = self.y.select(Axis(1), columns);
        let solve = |y: ArrayView2<'_, f64>, tolerance| {
            let smoother =
                Smoother::new(q).with_settings(self.smoother.settings.helping(tolerance));
            let x = smoother.smooth(self.graph, y, None)?.values;
            let mut sums = vec![[0.0; 2]; y.ncols()];
            for (x, y) in x.rows().into_iter().zip(y.rows()) {
                for ((sum, x), y) in sums.iter_mut().zip(x).zip(y).filter(|(_, y)| !y.is_nan()) {
                    *sum = [sum[0] + (y - x).powi(2), sum[1] + x * x];
                }
            }
            Ok::<_, Error>(sums)
        };
        let mut squares = Vec::new();
        for (column, [residual, norm]) in solve(y.view(), 1e-4)?.into_iter().enumerate() {
            let needed = (RESIDUAL_SHARE * (residual / norm).sqrt()).max(1e-9);
            let alone = y.slice_axis(Axis(1), (column..=column).into());
            squares.push(if needed < 1e-4 && norm > 0.0 {
                solve(alone, needed)?[0][0]
            } else {
                residual
            });
        }
        Ok(squares)
    }
}
