//! A run's settings once they have been checked: its goal, its threads, and where it stands.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::settings::{Budget, DEFAULT_TOLERANCE, Settings};
use crate::estimate::{Estimator, Step};
use crate::forest::{Problem, Sampler};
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

/// A pool of threads, which a later run with the same number of them can take over.
#[derive(Clone, Debug, Default)]
pub struct Workers {
    /// `None` for the pool that the caller is on.
    pool: Option<Arc<ThreadPool>>,
    /// The process that started the threads. A forked child has none of them.
    process: u32,
}

impl Workers {
    fn set_count(&mut self, threads: Option<usize>) -> Result<()> {
        if std::mem::replace(&mut self.process, std::process::id()) != self.process {
            std::mem::forget(self.pool.take());
        }
        if self.pool.as_ref().map(|pool| pool.current_num_threads()) != threads {
            let start = |count| {
                let pool = ThreadPoolBuilder::new().num_threads(count).build();
                pool.map_err(|error| {
                    Error::invalid(format!("cannot start {count} threads: {error}"))
                })
            };
            self.pool = threads.map(start).transpose()?.map(Arc::new);
        }
        Ok(())
    }
}

/// One run. It dereferences to its settings, of which [`Context::goal`] replaces the forests, the steps
/// and the tolerance.
#[derive(Clone, Debug)]
pub struct Context {
    pub goal: Goal,
    pub settings: Settings,
    /// The forests that are held at once, if the plan of memory has set that. It changes no result.
    pub batch: Option<usize>,
    /// The position of the first column, in a job that goes through its columns in panels.
    pub first_column: usize,
    /// What the variances are multiplied by.
    pub variance_unit: f64,
    workers: Workers,
}

impl std::ops::Deref for Context {
    type Target = Settings;

    fn deref(&self) -> &Settings {
        &self.settings
    }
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
        let (settings, workers) = (settings.clone(), workers.clone());
        Ok(Self { goal, settings, batch: None, first_column: 0, variance_unit: 1.0, workers })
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
        let mut context = self.clone();
        context.first_column = first_column;
        context
    }

    /// The context of a helping solve to this tolerance, which tells of no progress.
    pub fn quiet(&self, tolerance: f64) -> Self {
        let mut helping = self.helping(Goal::Accuracy(Some(tolerance)));
        helping.settings.listener = None;
        helping
    }

    /// A run that serves this one, such as a trial of some q. It has the same threads, seed and limit
    /// on the memory, and no further outputs.
    pub fn helping(&self, goal: Goal) -> Self {
        let Settings { method, seed, estimator, memory, .. } = self.settings;
        let (listener, cancel_on) = (self.listener.clone(), self.cancel_on.clone());
        let settings = Settings {
            method,
            seed,
            estimator,
            memory,
            listener,
            cancel_on,
            ..Settings::default()
        };
        Self { goal, settings, first_column: 0, ..self.clone() }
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
        self.install_boxed(&mut || result = job.take().map(|job| job()));
        result.expect("the job has run")
    }

    /// This is not generic, so that rayon's machinery is compiled once.
    fn install_boxed(&self, job: &mut (dyn FnMut() + Send)) {
        match &self.workers.pool {
            Some(pool) => pool.install(job),
            None => rayon::scope(|_| job()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_run_takes_over_the_threads_if_it_wants_as_many() {
        let mut workers = Workers::default();
        let mut threads_of_run = |threads| {
            let settings = Settings { threads: Some(threads), ..Settings::default() };
            let context = Context::on(&settings, &mut workers).unwrap();
            context.install(|| rayon::broadcast(|_| std::thread::current().id()))
        };
        let [first, second, third] = [3, 3, 2].map(&mut threads_of_run);
        assert!(first == second && first.len() == 3 && third.len() == 2);
    }
}
