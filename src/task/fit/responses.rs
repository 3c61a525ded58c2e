//! Fits the responses of one panel side by side, within the memory.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use ndarray::Array2;

use super::model::Model;
use crate::engine::model::newton::{Failure, Newton, Rules, converge};
use crate::engine::model::posterior::Fitted;
use crate::engine::model::readings::Reading;
use crate::engine::model::systems::{Arranged, LANES, Systems};
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::graph::Graph;
use crate::kernel::parallel;
use crate::solve::least_bytes;
use crate::{Error, Result};

/// The bytes for each node of a response at work, and those for each of its covariates.
const WORKING_BYTES: [u64; 2] = [240, 72];
/// The bytes for each node of a response in a panel, with what the caller makes of its result.
const PANEL_BYTES: [u64; 2] = [132, 4];
/// The bytes for each node that the probes of a trace or the forests of a diagonal take.
const FOREST_BYTES: u64 = 420;
/// The bytes for each node that a fit without covariates takes beside its solver.
pub const BYTES_BEYOND_SMOOTHING: u64 = WORKING_BYTES[0] + PANEL_BYTES[0] + FOREST_BYTES;

/// The fit of one response, or why there is none.
pub type Outcome = Result<Fitted, Failure>;

/// A graph with its covariates, ready for any responses.
pub struct Fitter<'a> {
    pub arranged: Arc<Arranged>,
    /// One row for each covariate, in the arranged order.
    x: Array2<f64>,
    /// Whether each position has all its covariates.
    pub is_described: Vec<bool>,
    run: &'a Run,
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
}

impl<'a> Fitter<'a> {
    pub fn new(
        graph: &Graph,
        covariates: Option<&Array2<f64>>,
        total: usize,
        run: &'a Run,
    ) -> Result<Self> {
        let (nodes, count) = (graph.node_count(), covariates.map_or(0, Array2::ncols));
        let bytes = |[fixed, each]: [u64; 2]| nodes as u64 * (fixed + each * count as u64) + 1;
        let (working, in_panel) = (bytes(WORKING_BYTES), bytes(PANEL_BYTES));
        let ledger = run.ledger.reserving(graph.bytes() as u64 + bytes([40, 8]) + in_panel);
        let solving = least_bytes(graph, 4 + count) + nodes as u64 * FOREST_BYTES;
        ledger.require(working + solving, "this fit")?;
        // Half is left to what the caller makes of a panel, such as its draws.
        let left = (ledger.left() / 2).max(working + solving);
        let arranged = Arranged::new(graph, total, left / 2, run)?;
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
        let value = |(covariate, position): (usize, usize)| {
            covariates.map_or(0.0, |x| x[[arranged.node_at(position), covariate]])
        };
        let x = Array2::from_shape_fn((count, nodes), value);
        let is_described = |position| !x.column(position).iter().any(|x| x.is_nan());
        Ok(Self {
            is_described: (0..nodes).map(is_described).collect(),
            solver_bytes: (left.saturating_sub(working) / 2).min(8 * per_lane).max(solving),
            diagonal_bytes: (left / 2 / workers as u64).max(solving),
            panel: lanes * workers * rounds,
            arranged: Arc::new(arranged),
            x,
            run,
            total,
            lanes,
            workers,
        })
    }

    /// Fits these responses. Their readings come one response after another, in the caller's order of nodes.
    pub fn fit(
        &self,
        rules: Rules,
        responses: Range<usize>,
        readings: &[Reading],
    ) -> Result<(Vec<Outcome>, Report)> {
        let batches = Vec::from_iter(readings.chunks(self.lanes * self.is_described.len()));
        let results = Vec::from_iter(batches.iter().map(|_| OnceLock::new()));
        let done = AtomicUsize::new(responses.start);
        let mut run = self.run.clone().silent_if(self.total > 1);
        run.ledger = run.ledger.leaving(self.diagonal_bytes);
        parallel::run_nested(batches.len(), self.workers, &|batch| {
            let result = results[batch].get_or_init(|| self.fit_batch(rules, batches[batch], &run));
            if let (Ok((outcomes, _)), true) = (result, self.total > 1) {
                let before = done.fetch_add(outcomes.len(), Ordering::Relaxed);
                self.run.monitor().columns(before + outcomes.len(), self.total);
            }
        });
        let (mut outcomes, mut report) = (Vec::new(), Report::default());
        for result in results.into_iter().filter_map(OnceLock::into_inner) {
            let (more, fit_reports) = result?;
            outcomes.extend(more);
            report.add_fits(&fit_reports);
        }
        Ok((outcomes, report))
    }

    /// Runs Newton's method on a few responses, until each has converged or failed.
    pub fn converged<'s>(
        &'s self,
        rules: Rules,
        readings: &[Reading],
        run: &'s Run,
    ) -> Result<(Vec<Result<Newton<'s>, Failure>>, Systems<'s>)> {
        let start = |given: &[Reading]| {
            let arranged = |position: usize| match self.is_described[position] {
                true => given[self.arranged.node_at(position)],
                false => Reading::default(),
            };
            let readings = (0..given.len()).map(arranged).collect();
            Newton::new(&self.arranged, rules, readings, self.x.view(), &run.monitor())
        };
        let mut fits = Vec::from_iter(readings.chunks(self.is_described.len()).map(start));
        let mut systems = Systems::new(&self.arranged, fits.len(), self.solver_bytes, run);
        converge(&mut fits, &mut systems, &run.monitor())?;
        Ok((fits, systems))
    }

    fn fit_batch(
        &self,
        rules: Rules,
        readings: &[Reading],
        run: &Run,
    ) -> Result<(Vec<Outcome>, Report)> {
        let (fits, mut systems) = self.converged(rules, readings, run)?;
        let wanted = Vec::from_iter(fits.iter().flatten().map(|fit| &fit.precision));
        let mut diagonals = systems.diagonals(&wanted)?.into_iter();
        let mut finish =
            |fit: Newton<'_>| fit.finish(&diagonals.next().expect("each fit has a diagonal"));
        Ok((fits.into_iter().map(|fit| fit.map(&mut finish)).collect(), systems.report))
    }
}

impl Model {
    /// Words the failure of a response.
    pub(super) fn explain(&self, failure: Failure, column: String) -> Error {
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
                self.covariate_name(covariate)
            )),
            Failure::Dependent { covariate, on } => Error::invalid(format!(
                "in the rows where {column} has a reading, {} is collinear with {}; leave it out",
                self.covariate_name(covariate),
                Vec::from_iter(on.iter().map(|&other| self.covariate_name(other))).join(" and ")
            )),
            Failure::RunsAway(Some(covariate)) => not_converged(format!(
                "{} keeps growing, as it does where a level has only zeros, or a covariate separates the zeros from the other counts; merge that level with another, or leave the covariate out",
                self.coefficient_name(covariate)
            )),
            Failure::RunsAway(None) => not_converged(String::from(
                "its links keep growing; check the readings and the covariates, or give a smaller q",
            )),
            Failure::OutOfSteps => not_converged(format!(
                "it needs more than {} steps; allow more iterations, or give a q",
                self.rules().most_steps
            )),
            Failure::Solver(error @ Error::ToleranceNotReached { .. }) => {
                not_converged(format!("in one of its steps {error}"))
            }
            Failure::Solver(other) => other,
        }
    }
}
