//! Fits the responses of one panel side by side, within the memory.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2, Axis};

use super::covariates::Covariates;
use super::fitted::Fit;
use super::model::Model;
use crate::engine::model::newton::{Newton, converge};
use crate::engine::model::posterior::{Estimates, Fitted};
use crate::engine::model::readings::Reading;
use crate::engine::model::rules::{Failure, Rules};
use crate::engine::model::systems::{Arranged, LANES, Systems};
use crate::engine::model::vectors::matrix_of;
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::graph::Graph;
use crate::kernel::parallel;
use crate::solve::least_bytes;
use crate::task::smooth::choose_q::Fits;
use crate::{Error, Result};

/// The bytes for each node of a response at work, and those for each of its covariates.
const WORKING_BYTES: [u64; 2] = [240, 72];
/// The bytes for each node of a response in a panel, with what the caller makes of its result.
const PANEL_BYTES: [u64; 2] = [132, 4];
/// The bytes for each node that the probes of a trace or the forests of a diagonal take.
const FOREST_BYTES: u64 = 420;
/// The bytes for each node that a fit without covariates takes beside its solver.
pub const BYTES_BEYOND_SMOOTHING: u64 = WORKING_BYTES[0] + PANEL_BYTES[0] + FOREST_BYTES;

/// At the top of its spectrum, about two thirds of the model's own pattern passes for white noise.
const SHARES_OF_PATTERNS: Range<f64> = 0.5..0.9;
/// Fewer readings cannot show that share, but the prior keeps their noise from vanishing beside such a pattern.
const MANY_READINGS: f64 = 500.0;
/// The share of few and of many readings beyond which a fit that spends them has found next to no noise.
const UNSMOOTHED_SHARES: [f64; 2] = [0.92, 0.75];

/// A graph with its covariates, ready for any responses.
pub struct Fitter<'a> {
    model: &'a Model,
    pub arranged: Arc<Arranged>,
    covariates: Covariates,
    run: Run,
    /// The responses in all.
    total: usize,
    /// The responses that one worker takes at once, and the workers.
    lanes: usize,
    workers: usize,
    /// The bytes for each worker's solver.
    solver_bytes: u64,
    /// The bytes for each worker's diagonal.
    diagonal_bytes: u64,
    /// The responses that a panel may hold.
    pub panel: usize,
    /// Why the responses so far have no fit.
    failures: Vec<Error>,
}

impl<'a> Fitter<'a> {
    pub fn new(
        model: &'a Model,
        graph: &Graph,
        covariates: Covariates,
        total: usize,
        run: Run,
    ) -> Result<Self> {
        let (nodes, count) = (graph.node_count(), covariates.places.len());
        let bytes = |[fixed, each]: [u64; 2]| nodes as u64 * (fixed + each * count as u64) + 1;
        let (working, in_panel) = (bytes(WORKING_BYTES), bytes(PANEL_BYTES));
        let ledger = run.ledger.reserving(graph.bytes() as u64 + bytes([40, 8]) + in_panel);
        let solving = least_bytes(graph, 4 + count) + nodes as u64 * FOREST_BYTES;
        ledger.require(working + solving, "this fit")?;
        // Half is left to what the caller makes of a panel, such as its draws.
        let left = (ledger.left() / 2).max(working + solving);
        let arranged = Arranged::new(graph, total, left / 2, &run)?;
        let per_lane =
            working + arranged.exact.as_ref().map_or(solving, |exact| exact.bytes_per_lane());
        let has_lanes = arranged.exact.is_some()
            && total > 2
            && 2 * LANES as u64 * (per_lane + in_panel) <= left;
        let lanes = if has_lanes { LANES } else { 1 };
        let room = if arranged.exact.is_some() { 2 } else { 16 };
        let fitting = (left / (room * lanes as u64 * (per_lane + in_panel))) as usize;
        let workers = fitting.min(rayon::current_num_threads()).max(1);
        let rounds = (left / 4 / ((lanes * workers) as u64 * in_panel)).clamp(1, 16) as usize;
        Ok(Self {
            model,
            covariates,
            solver_bytes: (left.saturating_sub(working) / 2).min(8 * per_lane).max(solving),
            diagonal_bytes: (left / 2 / workers as u64).max(solving),
            panel: lanes * workers * rounds,
            arranged: Arc::new(arranged),
            run,
            total,
            lanes,
            workers,
            failures: Vec::new(),
        })
    }

    /// Fits the responses from `first` on. Their readings come one response after another, in the caller's order of nodes.
    /// A response that has no fit gets NaN, but it is an error if none of the job has one.
    pub fn fit(&mut self, rules: Rules, first: usize, readings: &[Reading]) -> Result<Fit> {
        let nodes = self.arranged.graph().node_count();
        let batches = Vec::from_iter(readings.chunks(self.lanes * nodes));
        let results = Vec::from_iter(batches.iter().map(|_| OnceLock::new()));
        let done = AtomicUsize::new(first);
        let mut run = self.run.clone().silent_if(self.total > 1);
        run.ledger = run.ledger.leaving(self.diagonal_bytes);
        parallel::run_nested(batches.len(), self.workers, &|batch| {
            let result = results[batch].get_or_init(|| self.fit_batch(rules, batches[batch], &run));
            if result.is_ok() && self.total > 1 {
                let count = batches[batch].len() / nodes;
                let before = done.fetch_add(count, Ordering::Relaxed);
                self.run.monitor().columns(before + count, self.total);
            }
        });
        let (mut fits, mut responses, mut report) = (Vec::new(), Vec::new(), Report::default());
        for result in results.into_iter().filter_map(OnceLock::into_inner) {
            let (outcomes, of_batch) = result?;
            report.add_fits(&of_batch);
            for outcome in outcomes {
                match outcome.map_err(|failure| self.explain(failure, first + fits.len())) {
                    Ok(fit) => {
                        responses.push(fit.estimates.clone());
                        fits.push(Some(fit));
                    }
                    Err(error @ (Error::Cancelled | Error::MemoryLimit { .. })) => {
                        return Err(error);
                    }
                    Err(error) => {
                        responses.push(self.unfitted(&error));
                        fits.push(None);
                        self.failures.push(error);
                    }
                }
            }
        }
        if self.failures.len() == self.total {
            return Err(self.failures.swap_remove(0));
        }
        let [link, stderr] = [0, 1].map(|which| {
            matrix_of([nodes, fits.len()], |node, column| {
                let position = self.arranged.order.position_of(node);
                let fit = fits[column].as_ref().filter(|_| self.covariates.describes(node));
                fit.map_or(f64::NAN, |fit| [&fit.link, &fit.stderr][which][position])
            })
        });
        let posteriors = fits.into_iter().map(|fit| Some(fit?.posterior)).collect();
        let model = self.model.clone();
        Ok(Fit { link, stderr, responses, report, model, first, posteriors, levels: None })
    }

    /// The optimum of a single response, without its standard errors.
    pub fn optimum(&self, rules: Rules, readings: &[Reading]) -> Result<Newton<'_>> {
        let fit = self.converged(rules, readings, &self.run)?.0.swap_remove(0);
        fit.map_err(|failure| self.explain(failure, 0))
    }

    fn unfitted(&self, error: &Error) -> Estimates {
        Estimates {
            q: f64::NAN,
            tau: f64::NAN,
            edf: f64::NAN,
            noise_sd: f64::NAN,
            coefficients: vec![f64::NAN; self.covariates.places.len()],
            coefficient_stderr: vec![f64::NAN; self.covariates.places.len()],
            failure: Some(error.to_string()),
            ..Estimates::default()
        }
    }

    /// Runs Newton's method on a few responses, until each has converged or failed.
    fn converged<'s>(
        &'s self,
        rules: Rules,
        readings: &[Reading],
        run: &'s Run,
    ) -> Result<(Vec<Result<Newton<'s>, Failure>>, Systems<'s>)> {
        let (arranged, covariates) = (&self.arranged, &self.covariates);
        let nodes = arranged.graph().node_count();
        let start = |given: &[Reading]| {
            let used =
                |node| if covariates.describes(node) { given[node] } else { Reading::default() };
            let readings =
                (0..nodes).map(|position| used(arranged.order.node_at(position))).collect();
            let value =
                |(row, position)| covariates.values[[arranged.order.node_at(position), row]];
            let x = Array2::from_shape_fn((covariates.places.len(), nodes), value);
            Newton::new(arranged, rules, readings, x, &run.monitor())
        };
        let mut fits = Vec::from_iter(readings.chunks(nodes).map(start));
        let mut systems = Systems::new(&self.arranged, fits.len(), self.solver_bytes, run);
        converge(&mut fits, &mut systems, &run.monitor())?;
        for fit in fits.iter_mut().flatten() {
            self.measure_lost_noise(fit, run)?;
        }
        converge(&mut fits, &mut systems, &run.monitor())?;
        Ok((fits, systems))
    }

    /// The likelihood finds no noise beside a pattern that is smoother than the model's. It is then measured at the
    /// top of the spectrum, unless that looks as the model's pattern alone would.
    fn measure_lost_noise(&self, fit: &mut Newton<'_>, run: &Run) -> Result<()> {
        let has_many = fit.values > MANY_READINGS;
        let spent = UNSMOOTHED_SHARES[usize::from(has_many)];
        let Some((y, variance)) = fit.unsmoothed(spent) else { return Ok(()) };
        let fits = Fits::new(&self.arranged.prepared, run, Array1::from(y).insert_axis(Axis(1)))?;
        let (top, share) = if fits.is_empty() { (0.0, 0.0) } else { fits.tops_of_spectrum()?[0] };
        let is_pattern = has_many && SHARES_OF_PATTERNS.contains(&share);
        if top / variance.sqrt() > fit.noise_sd && !is_pattern {
            fit.fix_noise(top / variance.sqrt());
        }
        Ok(())
    }

    fn fit_batch(
        &self,
        rules: Rules,
        readings: &[Reading],
        run: &Run,
    ) -> Result<(Vec<Result<Fitted, Failure>>, Report)> {
        let (fits, mut systems) = self.converged(rules, readings, run)?;
        let wanted = Vec::from_iter(fits.iter().flatten().map(|fit| &fit.precision));
        let mut diagonals = systems.diagonals(&wanted)?.into_iter();
        let mut finish =
            |fit: Newton<'_>| fit.finish(&diagonals.next().expect("each fit has a diagonal"));
        Ok((fits.into_iter().map(|fit| fit.map(&mut finish)).collect(), systems.report))
    }

    /// Words the failure of a response.
    pub fn explain(&self, failure: Failure, column: usize) -> Error {
        let column = self.model.response_name(column);
        let name = |covariate: usize| self.model.covariate_name(self.covariates.places[covariate]);
        let not_converged = |cause| Error::NotConverged { column: column.clone(), cause };
        match failure {
            Failure::TooFewReadings => Error::invalid(format!(
                "{column} has too few readings for its covariates, its components and its noise; give more"
            )),
            Failure::Unbounded { is_zero } => Error::invalid(format!(
                "in {column} {}, so its rate has no finite estimate; leave it out",
                if is_zero { "every count is zero" } else { "every trial is a success" }
            )),
            Failure::Dependent { covariate, on } if on.is_empty() => Error::invalid(format!(
                "in the rows where {column} has a reading, {} is constant within each component, so it is collinear with their levels; leave it out",
                name(covariate)
            )),
            Failure::Dependent { covariate, on } => Error::invalid(format!(
                "in the rows where {column} has a reading, {} is collinear with {}; leave it out",
                name(covariate),
                Vec::from_iter(on.into_iter().map(name)).join(" and ")
            )),
            Failure::RunsAway(Some(covariate)) => not_converged(format!(
                "the coefficient of {} keeps growing, as it does where a level has only zeros, or a covariate separates the zeros from the other counts; merge that level with another, or leave the covariate out",
                name(covariate)
            )),
            Failure::RunsAway(None) => not_converged(String::from(
                "its links keep growing; check the readings and the covariates, or give a smaller q",
            )),
            Failure::OutOfSteps => not_converged(format!(
                "it needs more than {} steps; allow more iterations, or give a q",
                self.model.rules().most_steps
            )),
            Failure::Solver(error @ Error::ToleranceNotReached { .. }) => {
                not_converged(format!("in one of its steps {error}"))
            }
            Failure::Solver(other) => other,
        }
    }
}
