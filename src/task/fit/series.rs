//! Fits a series. A cell's link is its node's level, plus a change whose mean over time is zero.
//!
//! The changes are a fit on the product graph, with the levels as offsets. The levels are a fit on the graph itself, to
//! each node's readings pooled over time. The two take turns. The first also has a part that is constant over time,
//! with the variance φqḠ/T, where Ḡ = (Q + L)⁻¹ for the mean Q of the T times. The second takes the place of that part.

use ndarray::{Axis, aview1};

use super::covariates::Covariates;
use super::fitted::Fit;
use super::model::Model;
use super::responses::{BYTES_BEYOND_SMOOTHING, Fitter};
use super::run::FitSink;
use crate::Result;
use crate::engine::model::family::Family;
use crate::engine::model::posterior::Estimates;
use crate::engine::model::readings::{Data, Reading};
use crate::engine::model::rules::{Failure, Part, Rules};
use crate::engine::model::vectors::matrix_of;
use crate::engine::run::Run;
use crate::engine::series::cells::{Cells, Series, Timing, usual_weight, working};
use crate::engine::series::choice::SAMPLE;
use crate::engine::series::levels::{Anderson, MOST_PASSES, Totals};
use crate::engine::series::windows::Window;
use crate::kernel::parallel::tabulate;

/// The sample from which changing covariates get their coefficients. A larger one would add little.
const COVARIATE_SAMPLE: [usize; 2] = [1 << 21, 32];
/// The bytes for each cell and changing covariate.
const COVARIATE_BYTES: f64 = 100.0;
/// The levels have their own q and τ, whose choice moves them by about this many standard errors.
const LEAST_TOLERANCE: f64 = 0.02;

/// A series on its way through the fit.
struct SeriesFit<'a> {
    model: &'a Model,
    series: Series<'a>,
    steady: Covariates,
    changing: Covariates,
    /// The rules of the changes. Their q and noise level serve every window.
    rules: Rules,
    /// What holds for the whole series.
    estimates: Estimates,
}

/// The levels, once they have settled.
struct Levels {
    /// What each node's links gain after the fit of the changes.
    shifts: Vec<f64>,
    /// The mean of each node's Q over time.
    mean_q: Vec<f64>,
    fit: Fit,
}

impl Model {
    /// The columns are one response.
    pub(super) fn fit_series<'a>(
        &'a self,
        data: Data<'a>,
        timing: &Timing,
        run: &'a Run,
        write: &mut FitSink<'_>,
    ) -> Result<()> {
        let mut series = Series::new(data, timing, self.q, run)?;
        let nodes = series.nodes();
        let [steady, changing] = Covariates::of(self).split(nodes);
        series.further_bytes =
            BYTES_BEYOND_SMOOTHING as f64 + COVARIATE_BYTES * changing.places.len() as f64;
        let zeros = vec![0.0; steady.places.len() + changing.places.len()];
        let mut fit = SeriesFit {
            model: self,
            rules: Rules { part: Part::Changes { nodes }, ..self.rules() },
            estimates: Estimates {
                coefficients: zeros.clone(),
                coefficient_stderr: zeros,
                ..Estimates::default()
            },
            series,
            steady,
            changing,
        };
        fit.choose(timing)?;
        fit.series.levels = fit.series.first_levels()?;
        let windows = fit.series.windows()?;
        let levels = fit.settle_levels(&windows)?;
        fit.write(&windows, &levels, write)
    }
}

impl<'a> SeriesFit<'a> {
    /// Some cells, ready for any readings. Only a fit `with_covariates` moves their coefficients.
    fn fitter(&self, cells: &Cells, with_covariates: bool, run: Run) -> Result<Fitter<'a>> {
        let x =
            with_covariates.then(|| self.changing.centred_at(self.series.nodes(), &cells.times));
        let graph = self.series.product(self.series.weight, &cells.times)?;
        Fitter::new(self.model, &graph, x.unwrap_or_default(), 1, run)
    }

    /// Sets the time weight, the noise level, q and the effects of the changing covariates, all from samples.
    fn choose(&mut self, timing: &Timing) -> Result<()> {
        let has_covariates = !self.changing.places.is_empty();
        if has_covariates {
            // The effects would pass for noise, so a first fit takes them out.
            let readings = self.series.sample(SAMPLE)?.readings;
            let weights: f64 =
                readings.iter().map(|cell| working(self.model.family, cell)[1]).sum();
            let usual = usual_weight(self.series.data.graph) * readings.len() as f64 / weights;
            self.fit_sample(Rules { q: self.rules.q.or(Some(usual)), ..self.rules })?;
        }
        if timing.weight.is_none() {
            self.series.choose([true, self.rules.q.is_none()])?;
        }
        if !self.model.family.is_of_counts() && self.rules.noise_sd.is_none() {
            self.rules.noise_sd = Some(self.series.noise_sd()?);
        }
        if self.rules.q.is_none() {
            self.rules.q = Some(self.fit_sample(self.rules)?[0]);
        } else if has_covariates || self.rules.noise_sd != self.model.noise_sd {
            // Under too small a q, what it smooths away must count as noise, or the intervals would miss it.
            let [_, likely] =
                self.fit_sample(Rules { noise_sd: self.model.noise_sd, ..self.rules })?;
            self.rules.noise_sd = self.rules.noise_sd.map(|noise| noise.max(likely));
        }
        self.series.q = self.rules.q;
        self.estimates.q = self.rules.q.expect("it is given or chosen");
        self.estimates.noise_sd = self.rules.noise_sd.unwrap_or(1.0);
        Ok(())
    }

    /// Fits the changes of a sample, and moves what its covariates explain into the offsets. Returns its q and its noise level.
    fn fit_sample(&mut self, rules: Rules) -> Result<[f64; 2]> {
        let has_covariates = !self.changing.places.is_empty();
        let cells = self.series.sample(if has_covariates { COVARIATE_SAMPLE } else { SAMPLE })?;
        let fitter =
            self.fitter(&cells, true, self.series.helper(cells.times.len(), rules.tolerance))?;
        let fit = fitter.optimum(rules, &cells.readings)?;
        let chosen = [fit.q, fit.noise_sd];
        // Only the variances of the links need the diagonal, and none is wanted here.
        let found = fit.finish(&vec![0.0; cells.readings.len()]).estimates;
        self.changing.add_to(&mut self.estimates, &found);
        if has_covariates {
            let coefficients =
                aview1(&self.estimates.coefficients).select(Axis(0), &self.changing.places);
            self.series.effects = self.changing.values.dot(&coefficients).to_vec();
            self.series.count_readings()?;
        }
        Ok(chosen)
    }

    /// Lets the changes and the levels take turns, until the levels have settled.
    fn settle_levels(&mut self, windows: &[Window]) -> Result<Levels> {
        let (graph, family, nodes) =
            (self.series.data.graph, self.model.family, self.series.nodes());
        let (times, quiet) = (self.series.times() as f64, self.series.run.clone().silent_if(true));
        let mut of_nodes =
            Fitter::new(self.model, graph, self.steady.clone(), 1, self.series.run.clone())?;
        for node in (0..nodes).filter(|&node| !self.steady.describes(node)) {
            self.series.levels[node] = f64::NAN;
        }
        let of_levels = if family.is_of_counts() { family } else { Family::Gaussian };
        let rules = Rules { family: of_levels, q: None, part: Part::Levels, ..self.rules };
        let (mut anderson, mut kept) = (Anderson::default(), None);
        for _ in 0..MOST_PASSES {
            let (series, offsets) = (&self.series, &self.series.levels);
            let (mut totals, mut centres, mut mean_q) =
                (vec![Totals::default(); nodes], vec![0.0; nodes], vec![0.0; nodes]);
            for window in windows {
                let cells = series.cells(&window.times)?;
                let prepare = || self.fitter(&cells, windows.len() == 1, quiet.clone());
                let fitter = kept.take().map_or_else(prepare, Ok)?;
                let fit = fitter.optimum(self.rules, &cells.readings)?;
                for cell in window.core_cells(nodes) {
                    let (node, mut reading) = (cell % nodes, cells.readings[cell]);
                    let at = fitter.arranged.order.position_of(cell);
                    let [weight, slope] = fit.working[at];
                    if !family.is_of_counts() && weight > 0.0 {
                        // Huber's loss has weighed the outliers down.
                        (reading.y, reading.weight) = (fit.link[at] + slope / weight, weight);
                    }
                    totals[node].add(family, &reading, fit.link[at]);
                    centres[node] += (fit.link[at] - reading.offset) / times;
                    mean_q[node] += self.estimates.q * weight / times;
                }
                kept = Some(fitter).filter(|_| windows.len() == 1);
            }
            let pooled =
                tabulate(nodes, |node| pooled(family, totals[node], offsets[node] + centres[node]));
            let fit = of_nodes.fit(rules, 0, &pooled)?;
            let levels = tabulate(nodes, |node| fit.link[[node, 0]] - pooled[node].offset);
            let correction = tabulate(nodes, |node| levels[node] - offsets[node]);
            // A node without readings has had no offset.
            let offset = |node: usize| if offsets[node].is_nan() { 0.0 } else { offsets[node] };
            let shifts = tabulate(nodes, |node| levels[node] - centres[node] - offset(node));
            let is_near = |node: usize| {
                let stiffness = mean_q[node] + graph.degree(node) + 2.0 * series.weight;
                let of_change = self.estimates.noise_sd * (self.estimates.q / stiffness).sqrt();
                let allowed =
                    rules.tolerance.max(LEAST_TOLERANCE) * fit.stderr[[node, 0]].hypot(of_change);
                let leverage =
                    (1.0 / series.coverage(node) - 1.0).max(f64::from(family.is_of_counts()));
                correction[node].is_nan() || correction[node].abs() * leverage <= allowed
            };
            if (0..nodes).all(is_near) {
                return Ok(Levels { shifts, mean_q, fit });
            }
            anderson.advance(&mut self.series.levels, &correction);
        }
        Err(of_nodes.explain(Failure::OutOfSteps, 0))
    }

    /// Fits each window once more, with its standard errors, and hands it to `write`.
    fn write(&self, windows: &[Window], levels: &Levels, write: &mut FitSink<'_>) -> Result<()> {
        let (series, Levels { shifts, mean_q, fit: of_nodes }) = (&self.series, levels);
        let (nodes, times) = (series.nodes(), series.times() as f64);
        let constant = series.diagonal_of_nodes(mean_q)?;
        let constant_edf: f64 =
            (0..nodes).map(|node| (mean_q[node] * constant[node]).max(0.0)).sum();
        let (run, is_whole) = (series.run.clone().silent_if(windows.len() > 1), windows.len() == 1);
        let of_levels = &of_nodes.responses[0];
        let mut estimates = Estimates { tau: of_levels.tau, ..self.estimates.clone() };
        self.steady.add_to(&mut estimates, of_levels);
        for window @ Window { core, .. } in windows {
            let cells = series.cells(&window.times)?;
            let mut fit =
                self.fitter(&cells, is_whole, run.clone())?.fit(self.rules, 0, &cells.readings)?;
            let unit =
                fit.posteriors[0].as_ref().expect("a single response has a fit").unit.powi(2);
            let estimate = |node: usize, time: usize| {
                let cell = (time - window.times.start) * nodes + node;
                let effect = series.effects.get(time * nodes + node).copied().unwrap_or(0.0);
                if effect.is_nan() {
                    return [f64::NAN; 2];
                }
                let drift =
                    if cells.readings[cell].weight > 0.0 { 0.0 } else { series.drift(node) };
                let of_change = (fit.stderr[[cell, 0]].powi(2) - unit * constant[node] / times)
                    .max(0.0)
                    + unit * drift;
                // The cells of a node without readings have had no offsets.
                let lost = if series.levels[node].is_nan() { effect } else { 0.0 };
                let link = fit.link[[cell, 0]] + shifts[node] + lost;
                [link, of_change.sqrt().hypot(of_nodes.stderr[[node, 0]])]
            };
            [fit.link, fit.stderr] = [0, 1].map(|which| {
                matrix_of([nodes, core.len()], |node, time| {
                    estimate(node, core.start + time)[which]
                })
            });
            let of_changes = &fit.responses[0];
            estimates.edf += of_changes.edf * core.len() as f64 / cells.times.len() as f64
                + (of_levels.edf - constant_edf) * core.len() as f64 / times;
            estimates.steps = estimates.steps.max(of_changes.steps);
            estimates.missing += series.missing(core);
            self.changing.add_to(&mut estimates, of_changes);
            fit.responses[0].clone_from(&estimates);
            fit.report.time_weight = Some(series.weight);
            fit.posteriors.retain(|_| is_whole);
            let levels = is_whole.then(|| of_nodes.posteriors[0].clone()).flatten();
            write(core.start, Fit { first: core.start, levels, ..fit })?;
            if !is_whole {
                series.run.monitor().columns(core.end, series.times());
            }
        }
        Ok(())
    }
}

/// All readings of a node as one. Its offset is what the changes add to the node's present level.
fn pooled(family: Family, Totals { y, size, expected }: Totals, level: f64) -> Reading {
    let offset = family.link(expected / size) - level;
    match family.is_of_counts() {
        _ if size == 0.0 => Reading::default(),
        true => Reading { y, size, weight: 1.0, offset },
        false => Reading { y: y / size, size: 1.0, weight: size, offset },
    }
}
