//! A run's settings once they have been checked: its goal, its threads, and where it stands.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::Array2;

use super::partial_sums::PartialSums;
use super::settings::{Budget, ColumnSample, DEFAULT_TOLERANCE, Method, Settings};
use super::workers::Workers;
use crate::estimate::{Estimator, Step};
use crate::forest::{Problem, Sampler};
use crate::monitor::{Listener, Monitor};
use crate::solve::Workload;
use crate::{Error, Graph, Result};

/// When a run is done.
#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// After some forests and steps.
    Budget(Budget),
    /// At this tolerance, or else at the task's default.
    Accuracy(Option<f64>),
    /// At this tolerance, and then after some forests on the residual.
    Both(f64, Budget),
}

impl Goal {
    /// The forests and steps of the run, if it has any.
    pub fn budget(self) -> Option<Budget> {
        match self {
            Self::Budget(budget) | Self::Both(_, budget) => Some(budget),
            Self::Accuracy(_) => None,
        }
    }

    /// The tolerance, if one was given.
    pub fn tolerance(self) -> Option<f64> {
        match self {
            Self::Budget(_) => None,
            Self::Accuracy(tolerance) => tolerance,
            Self::Both(tolerance, _) => Some(tolerance),
        }
    }

    /// Whether the forests do all the work, with no solver.
    pub fn is_by_budget(self) -> bool {
        matches!(self, Self::Budget(_))
    }
}

/// What the caller asks for beyond a plain result. A run that only helps another has none of it.
/// Each field is the [setting](Settings) of its name.
#[derive(Clone, Debug, Default)]
pub struct Extras {
    pub standard_errors: bool,
    pub variance: bool,
    pub leave_one_out: bool,
    pub diagonal_tolerance: Option<f64>,
    pub diagonal_forests: Option<usize>,
    pub start: Option<Arc<Array2<f64>>>,
    pub max_iterations: Option<usize>,
    pub stored_sums: Option<Arc<dyn PartialSums>>,
    pub column_sample: ColumnSample,
    pub reserved_bytes: u64,
}

impl Extras {
    /// The matrices in a result, each in the shape of the signals.
    pub fn result_matrices(&self) -> u64 {
        1 + u64::from(self.standard_errors)
            + u64::from(self.variance)
            + u64::from(self.leave_one_out)
    }

    /// Whether the run draws a share of its forests, and has no result of its own.
    pub fn is_partial(&self) -> bool {
        self.stored_sums.as_ref().is_some_and(|stored_sums| stored_sums.share().is_some())
    }
}

/// One run. The engine reads this, and never the settings that it was made from.
#[derive(Clone, Debug)]
pub struct Context {
    pub goal: Goal,
    pub extras: Extras,
    pub method: Method,
    pub estimator: Estimator,
    pub seed: u64,
    /// The limit on the memory of the process, in bytes.
    pub memory: Option<u64>,
    /// The position of the first column, in a job that goes through its columns in panels.
    pub first_column: usize,
    /// What the variances are multiplied by.
    pub variance_unit: f64,
    /// The forests that are held at once, if the plan of memory has set that. It changes no result.
    batch: Option<usize>,
    listener: Option<Listener>,
    cancel: Option<Arc<AtomicBool>>,
    workers: Workers,
}

impl Context {
    /// Checks the settings, and starts the threads that they ask for.
    pub fn new(settings: &Settings) -> Result<Self> {
        Self::on(settings, &mut Workers::default())
    }

    /// Checks the settings, and uses `workers` if they are as many as those ask for.
    pub fn on(settings: &Settings, workers: &mut Workers) -> Result<Self> {
        settings.check()?;
        workers.set_count(settings.threads)?;
        let goal = match (settings.budget(), settings.tolerance) {
            (Some(budget), None) => Goal::Budget(budget),
            (Some(budget), Some(tolerance)) => Goal::Both(tolerance, budget),
            (None, tolerance) => Goal::Accuracy(tolerance),
        };
        let extras = Extras {
            standard_errors: settings.standard_errors,
            variance: settings.variance,
            leave_one_out: settings.leave_one_out,
            diagonal_tolerance: settings.diagonal_tolerance,
            diagonal_forests: settings.diagonal_forests,
            start: settings.start.clone(),
            max_iterations: settings.max_iterations,
            stored_sums: settings.stored_sums.clone(),
            column_sample: settings.column_sample,
            reserved_bytes: settings.reserved_bytes,
        };
        Ok(Self {
            goal,
            extras,
            method: settings.method,
            estimator: settings.estimator,
            seed: settings.seed,
            memory: settings.memory,
            first_column: 0,
            variance_unit: 1.0,
            batch: None,
            listener: settings.listener.clone(),
            cancel: settings.cancel_on.clone(),
            workers: workers.clone(),
        })
    }

    /// This run with another goal.
    pub fn with_goal(&self, goal: Goal) -> Self {
        Self { goal, ..self.clone() }
    }

    /// This run, holding so many forests at once.
    pub fn with_batch(&self, batch: usize) -> Self {
        Self { batch: Some(batch), ..self.clone() }
    }

    /// This run, at the panel that starts with this column.
    pub fn at_column(&self, first_column: usize) -> Self {
        Self { first_column, ..self.clone() }
    }

    /// This run, which tells of no progress if `is_silent`.
    pub fn silent_if(self, is_silent: bool) -> Self {
        Self { listener: self.listener.filter(|_| !is_silent), ..self }
    }

    /// The context of a helping solve to this tolerance, which tells of no progress.
    pub fn quiet(&self, tolerance: f64) -> Self {
        self.helping(Goal::Accuracy(Some(tolerance))).silent_if(true)
    }

    /// A run that serves this one, such as a trial of some q. It has the same threads, seed and limit
    /// on the memory, and no extras.
    pub fn helping(&self, goal: Goal) -> Self {
        Self { goal, extras: Extras::default(), first_column: 0, ..self.clone() }
    }

    /// New stopwatches, with this run's progress function and its flag for cancelling.
    pub fn monitor(&self) -> Monitor {
        Monitor::new(self.listener.clone(), self.cancel.clone())
    }

    /// What a solver is asked for, in a job of so many columns.
    pub fn workload(&self, columns: usize, memory: u64) -> Workload {
        let tolerance = self.goal.tolerance().unwrap_or(DEFAULT_TOLERANCE);
        Workload { columns, repeats: 1, tolerance, forced: self.method.forced(), memory }
    }

    /// Refuses the steps that divide by q, for a problem in which some q are zero.
    pub fn check_step_for_gaps(&self) -> Result<()> {
        match self.goal.budget().map(|budget| budget.step) {
            None | Some(Step::Jacobi | Step::None) => Ok(()),
            Some(step) => Err(Error::invalid(format!(
                "the step rule {step} divides by q, which is zero where a value is missing; use jacobi or none"
            ))),
        }
    }

    /// The forests to draw at once: enough to keep every thread busy, and to share each pass over the
    /// graph, in up to as much memory as its neighbour lists take.
    pub fn batch_for(&self, graph: &Graph, threads: usize) -> usize {
        let mean_degree = 2 * graph.edge_count() / graph.node_count().max(1);
        let is_small = graph.node_count() <= 1 << 16;
        let shared = if is_small { 32 } else { 1 << mean_degree.clamp(8, 32).ilog2() };
        self.batch.unwrap_or((4 * threads).min(32).max(shared).next_multiple_of(threads))
    }

    pub fn sampler<'a>(&self, problem: Problem<'a>) -> Sampler<'a> {
        let mut sampler = Sampler::new(problem, self.seed);
        sampler.keeps_roots = self.estimator == Estimator::Root || problem.graph.is_directed();
        sampler
    }

    /// Runs `job` on this run's threads.
    pub fn install<R: Send>(&self, job: impl FnOnce() -> R + Send) -> R {
        let (mut job, mut result) = (Some(job), None);
        self.workers.install(&mut || result = job.take().map(|job| job()));
        result.expect("the job has run")
    }
}
