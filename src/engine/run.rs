//! A job's options once they have been checked and resolved: its goal, its threads and its memory.

use super::options::{Budget, DEFAULT_TOLERANCE, Extras, Host, Method, Options, Precision};
use crate::estimate::Estimator;
use crate::forest::{Problem, Sampler};
use crate::monitor::Monitor;
use crate::solve::Workload;
use crate::system::memory::Ledger;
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

/// One run. The engine reads this, and never the options that it was made from.
#[derive(Clone, Debug)]
pub struct Run {
    pub goal: Goal,
    pub extras: Extras,
    pub max_iterations: Option<usize>,
    pub method: Method,
    pub estimator: Estimator,
    pub seed: u64,
    /// That of a classification by budget. Signals bring their own.
    pub precision: Precision,
    pub ledger: Ledger,
    /// The position of the first column, in a job that goes through its columns in panels.
    pub first_column: usize,
    /// What the variances are multiplied by, unless each column is to show that.
    pub variance_unit: Option<f64>,
    /// The forests that are held at once, if the plan of memory has set that. It changes no result.
    pub batch: Option<usize>,
    host: Host,
}

impl Run {
    /// Checks the options of a job on this graph, and starts the threads that they ask for.
    pub fn new(options: &Options, graph: &Graph) -> Result<Self> {
        options.check().and(options.check_for(graph))?;
        if options.precision == Some(Precision::F16) {
            return Err(Error::invalid(
                "only the whole result of some hops has the precision f16; choose f32",
            ));
        }
        let mut host = options.host.clone();
        host.workers.set_count(host.threads)?;
        Ok(Self {
            goal: match (options.budget(), options.tol) {
                (Some(budget), None) => Goal::Budget(budget),
                (Some(budget), Some(tolerance)) => Goal::Both(tolerance, budget),
                (None, tolerance) => Goal::Accuracy(tolerance),
            },
            extras: options.extras.clone(),
            max_iterations: options.max_iter,
            method: options.method,
            estimator: options.estimator.unwrap_or_default(),
            precision: options.precision.unwrap_or_default(),
            seed: options.seed.unwrap_or(0),
            ledger: options.host.ledger(graph),
            first_column: 0,
            variance_unit: None,
            batch: None,
            host,
        })
    }

    /// This run with another goal.
    pub fn with_goal(&self, goal: Goal) -> Self {
        Self { goal, ..self.clone() }
    }

    /// This run, beside so many more bytes that its caller holds.
    pub fn reserving(&self, bytes: u64) -> Self {
        Self { ledger: self.ledger.reserving(bytes), ..self.clone() }
    }

    /// This run, at the panel that starts with this column.
    pub fn at_column(&self, first_column: usize) -> Self {
        Self { first_column, ..self.clone() }
    }

    /// This run, which tells of no progress if `is_silent`.
    pub fn silent_if(mut self, is_silent: bool) -> Self {
        self.host.listener.take_if(|_| is_silent);
        self
    }

    /// A helping solve to this tolerance, which tells of no progress.
    pub fn quiet(&self, tolerance: f64) -> Self {
        self.helping(Goal::Accuracy(Some(tolerance))).silent_if(true)
    }

    /// A run that serves this one, such as a trial of some q. It has the same threads, seed and ledger,
    /// and no extras.
    pub fn helping(&self, goal: Goal) -> Self {
        let extras = Extras::default();
        Self { goal, extras, max_iterations: None, first_column: 0, ..self.clone() }
    }

    /// New stopwatches, with this run's progress function and its flag for cancelling.
    pub fn monitor(&self) -> Monitor {
        self.host.monitor()
    }

    /// What a solver is asked for, in a job of so many columns.
    pub fn workload(&self, columns: usize, memory: u64) -> Workload {
        let tolerance = self.goal.tolerance().unwrap_or(DEFAULT_TOLERANCE);
        let forced = (self.method != Method::Auto).then(|| self.method.name());
        Workload { columns, repeats: 1, tolerance, forced, memory }
    }

    /// Refuses a tolerance beside a number of forests, which only smoothing can take.
    pub fn check_single_goal(&self) -> Result<()> {
        let message = "ask for a number of forests or for a tolerance, not both";
        if let Goal::Both(..) = self.goal { Err(Error::invalid(message)) } else { Ok(()) }
    }

    /// Refuses the steps that divide by q, for a problem in which some q are zero.
    pub fn check_step_for_gaps(&self) -> Result<()> {
        match self.goal.budget().map(|budget| budget.step).filter(|step| !step.allows_gaps()) {
            None => Ok(()),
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
        self.host.workers.install(job)
    }
}
