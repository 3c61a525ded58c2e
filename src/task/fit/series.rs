//! Fits a series. A cell's link is its node's level, plus a change whose mean over time is zero.
//!
//! The changes are a fit on the product graph, with the levels as offsets. The levels are a fit on the graph itself, to
//! each node's readings pooled over time. The two take turns. The first also has a part that is constant over time,
//! with the variance φqḠ/T, where Ḡ = (Q + L)⁻¹ for the mean Q of the T times. The second takes the place of that part.

use std::sync::Arc;

use ndarray::{Array2, Axis, aview1};

use super::fitted::{Draws, Fit};
use super::model::Model;
use super::responses::{BYTES_BEYOND_SMOOTHING, Fitter};
use super::run::FitSink;
use super::series_covariates::Covariates;
use crate::Result;
use crate::engine::diagonal::Diagonal;
use crate::engine::model::family::Family;
use crate::engine::model::newton::{Failure, Part, Rules};
use crate::engine::model::posterior::{Estimates, Fitted};
use crate::engine::model::readings::{Data, Reading};
use crate::engine::model::vectors::matrix_of;
use crate::engine::run::Run;
use crate::engine::series::cells::{Series, Timing, working};
use crate::engine::series::choice::{Hold, SAMPLE};
use crate::engine::series::levels::{Anderson, MOST_PASSES, Totals};
use crate::engine::series::windows::Window;
use crate::forest::OwnedQ;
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
    weight: f64,
    /// What holds for the whole series.
    estimates: Estimates,
}

/// The levels, once they have settled.
struct Levels<'a> {
    /// The offsets of the changes.
    offsets: Vec<f64>,
    /// What each node's links gain after that fit.
    shifts: Vec<f64>,
    /// The sum of each node's working weights.
    weights: Vec<f64>,
    fitter: Fitter<'a>,
    fit: Fitted,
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
        let mut series = Series::new(data, timing, run)?;
        let nodes = series.nodes();
        let none = Array2::zeros((nodes, 0));
        let [steady, changing] =
            Covariates::split(self.covariates.as_deref().unwrap_or(&none).view(), nodes);
        series.further_bytes =
            BYTES_BEYOND_SMOOTHING as f64 + COVARIATE_BYTES * changing.places.len() as f64;
        let zeros = vec![0.0; steady.places.len() + changing.places.len()];
        let mut fit = SeriesFit {
            model: self,
            rules: Rules { part: Part::Changes { nodes }, ..self.rules() },
            weight: timing.weight.unwrap_or_else(|| series.usual_weight()),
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
        let first = fit.series.first_levels()?;
        let windows = fit.series.windows([fit.weight, fit.estimates.q], &first)?;
        let levels = fit.settle_levels(first, &windows)?;
        fit.write(&windows, levels, write)
    }
}

impl<'a> SeriesFit<'a> {
    fn explain(&self, failure: Failure, covariates: &Covariates) -> crate::Error {
        self.model.explain(covariates.renumbered(failure), "the series".into())
    }

    /// The cells of some times, ready for any readings. Only a fit of `with_covariates` moves their coefficients.
    fn fitter<'r>(
        &self,
        times: &[usize],
        with_covariates: bool,
        run: &'r Run,
    ) -> Result<Fitter<'r>> {
        let x = with_covariates.then(|| self.changing.centred_at(self.series.nodes(), times));
        Fitter::new(&self.series.product(self.weight, times)?, x.as_ref(), 1, run)
    }

    /// Sets the time weight, the noise level, q and the effects of the changing covariates, all from samples.
    fn choose(&mut self, timing: &Timing) -> Result<()> {
        let has_covariates = !self.changing.places.is_empty();
        if has_covariates {
            // The effects would pass for noise, so a first fit takes them out.
            let readings = self.series.read_sample(&self.series.sample(SAMPLE)?)?;
            let weights: f64 =
                readings.iter().map(|cell| working(self.model.family, cell)[1]).sum();
            let usual = self.series.usual_weight() * readings.len() as f64 / weights;
            self.fit_sample(Rules { q: self.rules.q.or(Some(usual)), ..self.rules })?;
        }
        if timing.weight.is_none() {
            self.weight =
                self.series.choose(None, self.rules.q.map_or(Hold::Chosen, Hold::Given))?.weight;
        }
        if !self.model.family.is_of_counts() && self.rules.noise_sd.is_none() {
            let times = self.series.sample(SAMPLE)?;
            let found = self.series.noise_sd(&self.series.read_sample(&times)?, &times);
            self.rules.noise_sd =
                Some(found.ok_or_else(|| self.explain(Failure::TooFewReadings, &self.steady))?);
        }
        if self.rules.q.is_none() {
            self.rules.q = Some(self.fit_sample(self.rules)?[0]);
        } else if has_covariates || self.rules.noise_sd != self.model.noise_sd {
            // Under too small a q, what it smooths away must count as noise, or the intervals would miss it.
            let [_, likely] =
                self.fit_sample(Rules { noise_sd: self.model.noise_sd, ..self.rules })?;
            self.rules.noise_sd = self.rules.noise_sd.map(|noise| noise.max(likely));
        }
        self.estimates.q = self.rules.q.expect("it is given or chosen");
        self.estimates.noise_sd = self.rules.noise_sd.unwrap_or(1.0);
        Ok(())
    }

    /// Fits the changes of a sample, and moves what its covariates explain into the offsets. Returns its q and its noise level.
    fn fit_sample(&mut self, rules: Rules) -> Result<[f64; 2]> {
        let has_covariates = !self.changing.places.is_empty();
        let times = self.series.sample(if has_covariates { COVARIATE_SAMPLE } else { SAMPLE })?;
        let run = self.series.helper(times.len(), rules.tolerance);
        let fitter = self.fitter(&times, true, &run)?;
        let fit =
            fitter.converged(rules, &self.series.read_sample(&times)?, &run)?.0.swap_remove(0);
        let fit = fit.map_err(|failure| self.explain(failure, &self.changing))?;
        let chosen = [fit.q, fit.noise_sd];
        // Only the variances of the links need the diagonal, and none is wanted here.
        let found = fit.finish(&vec![0.0; times.len() * self.series.nodes()]).estimates;
        self.changing.add_to(&mut self.estimates, &found);
        if has_covariates {
            let coefficients =
                aview1(&self.estimates.coefficients).select(Axis(0), &self.changing.places);
            self.series.effects = self.changing.values.dot(&coefficients).to_vec();
            self.series.count_readings()?;
        }
        Ok(chosen)
    }

    /// Lets the changes and the levels take turns, from these levels on, until those have settled.
    fn settle_levels(&self, mut offsets: Vec<f64>, windows: &[Window]) -> Result<Levels<'a>> {
        let (series, family, nodes) = (&self.series, self.model.family, offsets.len());
        let (times, quiet) = (series.times() as f64, series.run.clone().silent_if(true));
        let fitter = Fitter::new(series.data.graph, Some(&self.steady.values), 1, series.run)?;
        let position = |node: usize| fitter.arranged.position_of(node);
        (0..nodes)
            .filter(|&node| !fitter.is_described[position(node)])
            .for_each(|node| offsets[node] = f64::NAN);
        let of_levels = if family.is_of_counts() { family } else { Family::Gaussian };
        let rules = Rules { family: of_levels, q: None, part: Part::Levels, ..self.rules };
        let (mut anderson, mut kept) = (Anderson::default(), None);
        for _ in 0..MOST_PASSES {
            let (mut totals, mut centres, mut weights) =
                (vec![Totals::default(); nodes], vec![0.0; nodes], vec![0.0; nodes]);
            for window in windows {
                let listed = window.listed();
                let cells = kept
                    .take()
                    .map_or_else(|| self.fitter(&listed, windows.len() == 1, &quiet), Ok)?;
                let readings = series.read_about(&offsets, &listed)?;
                let fit = cells.converged(self.rules, &readings, &quiet)?.0.swap_remove(0);
                let fit = fit.map_err(|failure| self.explain(failure, &self.changing))?;
                for cell in window.core_cells(nodes) {
                    let (node, mut reading) = (cell % nodes, readings[cell]);
                    let at = cells.arranged.position_of(cell);
                    let [weight, slope] = fit.working[at];
                    if !family.is_of_counts() && weight > 0.0 {
                        // Huber's loss has weighed the outliers down.
                        (reading.y, reading.weight) = (fit.link[at] + slope / weight, weight);
                    }
                    totals[node].add(family, &reading, fit.link[at]);
                    centres[node] += (fit.link[at] - reading.offset) / times;
                    weights[node] += weight;
                }
                kept = Some(cells).filter(|_| windows.len() == 1);
            }
            let pooled =
                tabulate(nodes, |node| pooled(family, totals[node], offsets[node] + centres[node]));
            let fit = fitter.fit(rules, 0..1, &pooled)?.0.swap_remove(0);
            let fit = fit.map_err(|failure| self.explain(failure, &self.steady))?;
            let levels = tabulate(nodes, |node| fit.link[position(node)] - pooled[node].offset);
            let correction = tabulate(nodes, |node| levels[node] - offsets[node]);
            // A node without readings has had no offset.
            let offset = |node: usize| if offsets[node].is_nan() { 0.0 } else { offsets[node] };
            let shifts = tabulate(nodes, |node| levels[node] - centres[node] - offset(node));
            let mut next = offsets.clone();
            anderson.advance(&mut next, &correction);
            let is_near = |node: usize| {
                let stiffness = self.estimates.q * weights[node] / times
                    + series.data.graph.degree(node)
                    + 2.0 * self.weight;
                let of_change = self.estimates.noise_sd * (self.estimates.q / stiffness).sqrt();
                let allowed = rules.tolerance.max(LEAST_TOLERANCE)
                    * fit.stderr[position(node)].hypot(of_change);
                let leverage =
                    (1.0 / series.coverage(node) - 1.0).max(f64::from(family.is_of_counts()));
                correction[node].is_nan() || correction[node].abs() * leverage <= allowed
            };
            if (0..nodes).all(is_near) {
                return Ok(Levels { offsets, shifts, weights, fitter, fit });
            }
            offsets = next;
        }
        Err(self.explain(Failure::OutOfSteps, &self.steady))
    }

    /// Fits each window once more, with its standard errors, and hands it to `write`.
    fn write(&self, windows: &[Window], levels: Levels<'_>, write: &mut FitSink<'_>) -> Result<()> {
        let series = &self.series;
        let (nodes, times) = (series.nodes(), series.times() as f64);
        let mean_q =
            Arc::new(tabulate(nodes, |node| self.estimates.q * levels.weights[node] / times));
        let q = OwnedQ::PerNode(mean_q.clone());
        let constant = Diagonal::with_gaps_at_zero_q(series.data.graph, &q, series.run)?.variances;
        let constant_edf: f64 =
            (0..nodes).map(|node| (mean_q[node] * constant[node]).max(0.0)).sum();
        let (run, is_whole) = (series.run.clone().silent_if(windows.len() > 1), windows.len() == 1);
        for window in windows {
            let (listed, core) = (window.listed(), &window.core);
            let cells = self.fitter(&listed, is_whole, &run)?;
            let readings = series.read_about(&levels.offsets, &listed)?;
            let (mut outcomes, mut report) = cells.fit(self.rules, 0..1, &readings)?;
            let fit =
                outcomes.swap_remove(0).map_err(|failure| self.explain(failure, &self.changing))?;
            let unit = fit.posterior.unit.powi(2);
            let estimate = |node: usize, time: usize| {
                let cell = (time - window.times.start) * nodes + node;
                let at = cells.arranged.position_of(cell);
                let of_node = levels.fitter.arranged.position_of(node);
                let effect = series.effects.get(time * nodes + node).copied().unwrap_or(0.0);
                if effect.is_nan() || !levels.fitter.is_described[of_node] {
                    return [f64::NAN; 2];
                }
                let drift =
                    if readings[cell].weight > 0.0 { 0.0 } else { series.drift(self.weight, node) };
                let of_change = (fit.stderr[at].powi(2) - unit * constant[node] / times).max(0.0)
                    + unit * drift;
                // The cells of a node without readings have had no offsets.
                let lost = if levels.offsets[node].is_nan() { effect } else { 0.0 };
                let link = fit.link[at] + levels.shifts[node] + lost;
                [link, of_change.sqrt().hypot(levels.fit.stderr[of_node])]
            };
            let [link, stderr] = [0, 1].map(|which| {
                matrix_of([nodes, core.len()], |node, time| {
                    estimate(node, core.start + time)[which]
                })
            });
            let mut estimates = Estimates {
                tau: levels.fit.estimates.tau,
                edf: fit.estimates.edf * core.len() as f64 / listed.len() as f64
                    + (levels.fit.estimates.edf - constant_edf) * core.len() as f64 / times,
                steps: fit.estimates.steps,
                missing: series.missing(core),
                ..self.estimates.clone()
            };
            self.steady.add_to(&mut estimates, &levels.fit.estimates);
            self.changing.add_to(&mut estimates, &fit.estimates);
            report.missing = estimates.missing;
            report.time_weight = Some(self.weight);
            let draws = is_whole.then(|| Draws {
                arranged: cells.arranged.clone(),
                posteriors: vec![fit.posterior],
                levels: Some((levels.fitter.arranged.clone(), levels.fit.posterior.clone())),
            });
            let (model, first) = (self.model.clone(), core.start);
            let responses = vec![estimates];
            write(first, Fit { link, stderr, responses, report, model, first, draws })?;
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
