//! What the choice of q measures: how well each q fits the signals, and how noisy they are.
//!
//! tr K comes from forests or a factor. The residual comes from a close solve, also in a run by budget: an
//! average of forests would add its own variance to ‖y − x‖², more so at a small q, and that would
//! push the choice towards too little smoothing.

use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use super::sample::MOST_COLUMNS;
use crate::engine::gaps::Pattern;
use crate::engine::inverse::{Inverse, Wanted};
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::model::vectors::marked_groups;
use crate::engine::prepared::PreparedProblem;
use crate::engine::run::{Goal, Run};
use crate::estimate::{Statistic, Survey};
use crate::forest::{OwnedQ, check_q};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::graph::random::Random;
use crate::solve::{PreparedGraph, Workload};
use crate::{Error, Result};

/// The tolerance of the solves.
const TOLERANCE: f64 = 1e-4;
/// The error of tr K may move a score by this share of the squared error that it estimates.
const TRACE_NOISE: f64 = 0.01;
/// But no trace gets more random steps than about this, beyond its first two forests.
const TRACE_WORK: f64 = 1e7;
/// Counting the roots of this many forests takes no longer than a better estimator's first ones.
const FEW_FORESTS: f64 = 64.0;
/// Where a smaller share of the nodes has a value, the trace comes from so many probes.
const FEW_VALUES: f64 = 0.05;
const TRACE_PROBES: usize = 16;
/// A solve's error must be this far below its residual.
const RESIDUAL_SHARE: f64 = 5e-3;
/// A noise level is believed if it explains this share of the power at the top of the spectrum.
const NOISE_SHARE: f64 = 0.65;
/// The values of white noise that the filters are measured on.
const PROBE_VALUES: usize = 30_000;
/// The differences along edges are taken at about so many nodes.
const SAMPLED_NODES: usize = 20_000;
/// A quarter of the differences between two standard normal values are smaller than this.
const QUARTILE_DIFFERENCE: f64 = 0.4506;

/// The smoothing of all columns with one q.
pub struct Fit {
    pub q: f64,
    /// For each column with a value: its position, ‖y − x̂‖/√n, tr K, and n.
    pub columns: Vec<(usize, f64, f64, f64)>,
    /// Whether a smaller q would change next to nothing, or take too long to sample.
    pub is_last: bool,
}

/// Signals that are ready to be fitted.
pub struct Fits<'a> {
    prepared: &'a Arc<PreparedGraph>,
    graph: &'a Graph,
    components: Components,
    /// The columns, centred, and divided by their `scales`.
    y: Array2<f64>,
    scales: Vec<f64>,
    patterns: Vec<Pattern>,
    plan: MemoryPlan,
    /// That of the nodes that have an edge.
    pub mean_degree: f64,
}

/// The sample is held twice, beside the components and the problem that each pattern of gaps leaves.
fn demand<'a>(graph: &'a Graph, run: &'a Run, columns: usize, has_gaps: bool) -> Demand<'a> {
    let columns = if has_gaps { columns.max(TRACE_PROBES) } else { columns };
    let kept_bytes = 16 * columns as u64 + 24;
    let streamed = Demand::new(graph, run, columns, Flow::Streamed);
    Demand { has_gaps, kept_bytes, measures: true, ..streamed }
}

/// The least memory in which q can be chosen for a job of so many columns.
pub fn least_bytes(graph: &Graph, run: &Run, columns: usize, has_gaps: bool) -> u64 {
    demand(graph, &run.quiet(TOLERANCE), columns.min(MOST_COLUMNS), has_gaps).least_bytes()
}

impl<'a> Fits<'a> {
    pub fn new(prepared: &'a Arc<PreparedGraph>, run: &Run, mut y: Array2<f64>) -> Result<Self> {
        let mut patterns = Pattern::all(y.view(), 0)?;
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
        let (graph, run) = (prepared.graph(), run.helping(Goal::Accuracy(Some(TOLERANCE))));
        let plan = demand(graph, &run, y.ncols(), has_gaps).plan()?;
        let degrees = (0..graph.node_count()).map(|node| graph.degree(node));
        let (components, mean_degree) =
            (Components::of(graph), mean(degrees.filter(|&degree| degree > 0.0)));
        Ok(Self { prepared, graph, components, y, scales, patterns, plan, mean_degree })
    }

    /// The smoothing with one q, for so many solves of all columns.
    fn prepare(&self, q: f64, repeats: usize) -> PreparedProblem {
        let workload = Workload { repeats, ..self.plan.workload };
        PreparedProblem::new(self.prepared.clone(), Some(OwnedQ::Uniform(q)), workload, None)
    }

    /// Whether there are no values or no edges.
    pub fn is_empty(&self) -> bool {
        self.patterns.is_empty() || self.mean_degree == 0.0
    }

    pub fn at(&self, q: f64) -> Result<Fit> {
        check_q(q)?;
        let prepared = self.prepare(q, 1);
        let (mut columns, mut is_flat, mut is_slow) = (Vec::new(), true, false);
        for pattern in &self.patterns {
            let is_known = pattern.known(self.y.nrows());
            let values = (self.y.nrows() - pattern.missing()) as f64;
            let (trace, draws) = match values < FEW_VALUES * self.y.nrows() as f64 {
                true => (self.probed_trace(&prepared, &is_known)?, 0.0),
                false => self.trace(
                    &Inverse::with_gaps(self.prepared, Some(&OwnedQ::Uniform(q)), &is_known)?,
                    values,
                )?,
            };
            is_flat &=
                trace < marked_groups(&self.components.of_node, |node| is_known[node]) as f64 + 0.2;
            is_slow |= draws > TRACE_WORK / 10.0 + 50.0 * self.y.nrows() as f64;
            for panel in pattern.columns.chunks(self.plan.panels.width.max(1)) {
                for (squares, &column) in self.residuals(&prepared, panel)?.into_iter().zip(panel) {
                    let misfit = self.scales[column] * (squares / values).sqrt();
                    columns.push((column, misfit, trace, values));
                }
            }
        }
        Ok(Fit { q, columns, is_last: is_flat || is_slow })
    }

    /// tr K, and the random steps of a forest. The variance of a count of roots is at most
    /// v = t(1 − t/n), and a score's error is 2/v of that of t. Counting is enough on a large graph.
    fn trace(&self, inverse: &Inverse, values: f64) -> Result<(f64, f64)> {
        let mut count = inverse.survey(Statistic::Roots, &self.plan.run);
        count.draw_until(2)?;
        let (variance, draws) = ((count.mean * (1.0 - count.mean / values)).max(1.0), count.draws);
        let most = (4.0 / (TRACE_NOISE.powi(2) * variance)).min(TRACE_WORK / (200.0 + draws));
        if most <= FEW_FORESTS {
            return count.draw_until(most as usize).map(|()| (count.mean, draws));
        }
        drop(count);
        let allowed = TRACE_NOISE * variance / 2.0;
        let needed = |survey: &Survey<'_>| most.min(survey.variance() / allowed.powi(2));
        Ok((inverse.measure(Wanted::Trace, &self.plan.run, &needed)?.total, draws))
    }

    /// tr K from solves, since walks would take long to meet few values. Those are dealt over the probes with random
    /// signs, so with no more values than probes the trace is exact.
    fn probed_trace(&self, prepared: &PreparedProblem, is_known: &[bool]) -> Result<f64> {
        let mut random = Random::stream(self.plan.run.seed, u64::MAX - 3, 1);
        let known = (0..is_known.len()).filter(|&node| is_known[node]);
        let mut probes = Array2::from_elem((is_known.len(), TRACE_PROBES), f64::NAN);
        for (node, probe) in known.zip((0..TRACE_PROBES).cycle()) {
            probes.row_mut(node).fill(0.0);
            probes[[node, probe]] = (random.word() & 2) as f64 - 1.0;
        }
        let products = self.smoothed(prepared, probes.view(), TOLERANCE)? * probes;
        Ok(products.iter().filter(|product| !product.is_nan()).sum())
    }

    fn smoothed(
        &self,
        prepared: &PreparedProblem,
        y: ArrayView2<'_, f64>,
        tolerance: f64,
    ) -> Result<Array2<f64>> {
        Ok(prepared.smooth(y, &self.plan.run.with_goal(Goal::Accuracy(Some(tolerance))))?.values)
    }

    /// ‖y − x̂‖² of some columns, over their known values.
    fn residuals(&self, prepared: &PreparedProblem, columns: &[usize]) -> Result<Vec<f64>> {
        let y = self.y.select(Axis(1), columns);
        let solve = |y: ArrayView2<'_, f64>, tolerance| {
            Ok::<_, Error>(powers(y, self.smoothed(prepared, y, tolerance)?.view()))
        };
        let mut squares = Vec::new();
        for (column, [residual, norm]) in solve(y.view(), TOLERANCE)?.into_iter().enumerate() {
            let needed = (RESIDUAL_SHARE * (residual / norm).sqrt()).max(1e-9);
            let alone = y.slice_axis(Axis(1), (column..=column).into());
            let is_too_loose = needed < TOLERANCE && norm > 0.0;
            squares.push(if is_too_loose { solve(alone, needed)?[0][0] } else { residual });
        }
        Ok(squares)
    }

    /// A level that each column's noise is not above, or 0 if ties hide it. Steps in a signal leave the small
    /// differences along its edges alone. Spikes do too, but they differ from all their neighbours.
    pub fn noise_ceilings(&self) -> Vec<f64> {
        let ceiling = |(y, scale): (ArrayView1<'_, f64>, &f64)| {
            let (mut differences, mut nearest) = (Vec::new(), Vec::new());
            for node in (0..y.len()).step_by(y.len().div_ceil(SAMPLED_NODES)) {
                let others =
                    self.graph.neighbours(node).iter().map(|&to| (y[node] - y[to as usize]).abs());
                let known = others.filter(|difference| !difference.is_nan());
                nearest.extend(known.clone().reduce(f64::min).map(|least| least * least));
                differences.extend(known.take(32));
            }
            differences.sort_unstable_by(f64::total_cmp);
            let quartile =
                differences.get(differences.len() / 4).filter(|&&quartile| quartile > 0.0);
            let of_spikes = (nearest.iter().sum::<f64>() / nearest.len() as f64).sqrt();
            quartile.map_or(0.0, |quartile| scale * of_spikes.max(quartile / QUARTILE_DIFFERENCE))
        };
        self.y.columns().into_iter().zip(&self.scales).map(ceiling).collect()
    }

    /// The standard deviation of each column's noise, if the top of the spectrum shows it.
    pub fn noise_levels(&self) -> Result<Option<Vec<f64>>> {
        let tops = self.tops_of_spectrum()?;
        let shares = mean(tops.iter().filter(|top| top.0 > 0.0).map(|top| top.1));
        let level = |&(top, share): &(f64, f64)| top * share.max(0.1).sqrt();
        Ok((shares > NOISE_SHARE).then(|| tops.iter().map(level).collect()))
    }

    /// The root of each column's power at the top of the spectrum, and the share of that power that is white noise.
    ///
    /// H = I − K, with q the mean degree, passes the high frequencies, and H⁵ higher ones than H².
    /// The power of a column is taken to be σ² + c/λ² there, and the two filters give σ² and c.
    /// White noise goes through them too, to measure what they pass of each term.
    pub fn tops_of_spectrum(&self) -> Result<Vec<(f64, f64)>> {
        let mut tops = vec![(0.0, 0.0); self.y.ncols()];
        let mut random = Random::stream(self.plan.run.seed, u64::MAX - 3, 0);
        let prepared = self.prepare(self.mean_degree, 10);
        for pattern in &self.patterns {
            let is_known = pattern.known(self.y.nrows());
            let (values, mut white) = (self.y.nrows() - pattern.missing(), [[0.0_f64; 2]; 2]);
            let probes = PROBE_VALUES.div_ceil(values).min(16);
            let sign = |(node, _): (usize, usize)| {
                if is_known[node] { (random.word() & 2) as f64 - 1.0 } else { f64::NAN }
            };
            let noise = Array2::from_shape_fn((is_known.len(), probes), sign);
            for powers in self.filtered(&prepared, noise)? {
                let terms = white.as_flattened_mut().iter_mut().zip(powers.as_flattened());
                terms.for_each(|(mean, power)| *mean += power / probes as f64);
            }
            let [wide, narrow] = white.map(|[noise, signal]| signal / noise);
            let of_pattern = self.filtered(&prepared, self.y.select(Axis(1), &pattern.columns))?;
            let columns = of_pattern.iter().zip(&pattern.columns);
            for (powers, &column) in columns.filter(|(powers, _)| powers[0][0] > 0.0) {
                let [lower, top] = [0, 1].map(|filter| powers[filter][0] / white[filter][0]);
                let variance = top - (lower - top).max(0.0) * narrow / (wide - narrow);
                let share = if wide > 1.01 * narrow { (variance / top).max(0.0) } else { 0.0 };
                tops[column] = (self.scales[column] * top.sqrt(), share);
            }
        }
        Ok(tops)
    }

    /// For each column, and p = 2 and 5: ‖Hᵖy‖², and ‖KHᵖ⁻¹y‖², which is the same over (λ/q)².
    fn filtered(&self, prepared: &PreparedProblem, y: Array2<f64>) -> Result<Vec<[[f64; 2]; 2]>> {
        let mut all = Vec::new();
        for panel in y.axis_chunks_iter(Axis(1), self.plan.panels.width.max(1)) {
            let (mut rest, mut passes) = (panel.to_owned(), Vec::new());
            for _ in 0..5 {
                let smoothed = self.smoothed(prepared, rest.view(), TOLERANCE)?;
                passes.push(powers(rest.view(), smoothed.view()));
                rest -= &smoothed;
            }
            all.extend(passes[1].iter().zip(&passes[4]).map(|(&second, &fifth)| [second, fifth]));
        }
        Ok(all)
    }
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

/// ‖y − x‖² and ‖x‖² of each column, over the known values of y.
fn powers(y: ArrayView2<'_, f64>, x: ArrayView2<'_, f64>) -> Vec<[f64; 2]> {
    let mut sums = vec![[0.0; 2]; y.ncols()];
    for (x, y) in x.rows().into_iter().zip(y.rows()) {
        for ((sum, x), y) in sums.iter_mut().zip(x).zip(y).filter(|(_, y)| !y.is_nan()) {
            *sum = [sum[0] + (y - x).powi(2), sum[1] + x * x];
        }
    }
    sums
}
