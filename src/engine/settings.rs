//! The settings that smoothing and classification share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::partial_sums::PartialSums;
use crate::estimate::{Estimator, Groups, Step};
use crate::forest::{Problem, Sampler};
use crate::graph::directed::require_symmetry;
use crate::monitor::{Listener, Monitor};
use crate::solve::{Plan, Workload};
use crate::{Error, Graph, Result};

/// That of smoothing.
pub const DEFAULT_TOLERANCE: f64 = 1e-2;
const MOST_THREADS: usize = 1024;
/// With 15 degrees of freedom, two standard errors cover a normal estimate 94% of the time.
const GROUPS_FOR_ERRORS: usize = 16;

/// How a run by accuracy reaches its tolerance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Method {
    /// The plan that a model of the job expects to be fastest
    #[default]
    #[cfg_attr(feature = "cli", value(name = "auto", alias = "forest"))]
    Forest,
    /// Conjugate gradients with a diagonal preconditioner
    Cg,
    /// A Chebyshev polynomial, with the same preconditioner
    Chebyshev,
    /// Conjugate gradients under aggregation multigrid
    Multilevel,
    /// A sparse Cholesky factor
    Direct,
    /// Conjugate gradients under a modified incomplete Cholesky factor
    IncompleteCholesky,
}

impl Method {
    /// The default, under the name that the command and Python give it.
    pub const AUTO: Self = Self::Forest;
    const ALL: [Self; 6] = [
        Self::Forest,
        Self::Cg,
        Self::Chebyshev,
        Self::Multilevel,
        Self::Direct,
        Self::IncompleteCholesky,
    ];

    /// The plan, where the method fixes it.
    pub(crate) fn plan(self) -> Option<Plan> {
        match self {
            Self::Forest => None,
            Self::Cg => Some(Plan::Cg),
            Self::Chebyshev => Some(Plan::Chebyshev),
            Self::Multilevel => Some(Plan::Multilevel),
            Self::Direct => Some(Plan::Direct),
            Self::IncompleteCholesky => Some(Plan::IncompleteCholesky),
        }
    }

    /// The name in flags and reports.
    pub fn name(self) -> &'static str {
        self.plan().map_or("forest", Plan::name)
    }
}

impl std::str::FromStr for Method {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let named = Self::ALL.into_iter().find(|method| method.name() == text);
        named.or((text == "auto").then_some(Self::AUTO)).ok_or_else(|| {
Error::invalid("use one of 'auto', 'cg', 'chebyshev', 'multilevel', 'direct' or 'incomplete-cholesky'")
})
    }
}

/// The type of the values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Precision {
    /// About 7 digits, in half the memory
    F32,
    /// About 16 digits
    #[default]
    F64,
}

/// How a job is done, as one value for a front end to fill in. Each field is that of the builder
/// method of its name, on [`Smoother`](crate::Smoother) and [`Classifier`](crate::Classifier).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Settings {
    pub forests: Option<usize>,
    pub step: Option<Step>,
    pub steps: Option<usize>,
    pub groups: Option<usize>,
    pub estimator: Estimator,
    pub standard_errors: bool,
    pub tolerance: Option<f64>,
    pub method: Method,
    pub seed: u64,
    pub threads: Option<usize>,
    pub memory: Option<u64>,
    pub cancel_on: Option<Arc<AtomicBool>>,
    pub variance: bool,
    pub leave_one_out: bool,
    pub diagonal_tolerance: Option<f64>,
    /// The forests of the diagonal, where they are not those of the smoothing.
    #[doc(hidden)]
    pub diagonal_forests: Option<usize>,
    pub(crate) listener: Option<Listener>,
    /// The forests held at once. It affects memory and speed, never a result.
    pub(crate) batch: Option<usize>,
    /// The position of the first column, in a job that goes through its columns in panels.
    pub(crate) first_column: usize,
    /// What the variances are multiplied by.
    pub(crate) variance_unit: Option<f64>,
    /// Where the sums of a run by budget go to and come from.
    #[doc(hidden)]
    pub stored_sums: Option<Arc<dyn PartialSums>>,
    #[doc(hidden)]
    pub column_sample: ColumnSample,
    /// The memory that the caller will fill while the job runs.
    #[doc(hidden)]
    pub reserved_bytes: u64,
}

/// The rule for the columns that q is chosen on. Stored sums fix the rule that they were made with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ColumnSample {
    #[default]
    ByRoughness,
    /// The columns are cut into equal runs, and each gives one that varies.
    OneOfEachRun,
    /// The first column of each run.
    EvenlySpaced,
}

/// N forests, then S steps.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Budget {
    pub forests: usize,
    pub groups: usize,
    pub step: Step,
    pub steps: usize,
}

impl Budget {
    /// Its forests, dealt into groups.
    pub fn groups(self) -> Groups {
        Groups { forests: 0..self.forests, count: self.groups }
    }
}

impl Settings {
    /// Refuses values out of range, and settings that contradict each other.
    pub fn check(&self) -> Result<()> {
        let tunes_steps = self.step.is_some()
            || self.steps.is_some()
            || self.groups.is_some()
            || self.estimator != Estimator::Mean;
        let problem = if [self.forests, self.diagonal_forests].contains(&Some(0)) {
            "the number of forests must be at least 1"
        } else if self.stored_sums.is_some() && self.tolerance.is_some() {
            "forests on the residual of a solve cannot be split or resumed; leave out the tolerance"
        } else if self.is_by_budget() && self.method != Method::Forest {
            "a number of forests goes with the method auto only; give a tolerance instead"
        } else if self.forests.is_none() && tunes_steps {
            "the estimator, step rule, steps and groups apply to a run by budget; give a number of forests too"
        } else if self.groups.is_some_and(|groups| groups == 0 || Some(groups) > self.forests) {
            "the number of groups must be from 1 to the number of forests"
        } else if self.standard_errors && self.budget().is_some_and(|budget| budget.groups < 2) {
            "standard errors come from the spread of the groups; give at least 2 forests and groups"
        } else if [self.tolerance, self.diagonal_tolerance]
            .iter()
            .flatten()
            .any(|&tolerance| !(tolerance > 0.0 && tolerance < 1.0))
        {
            "the tolerance is a relative error and must lie between 0 and 1, such as 1e-4"
        } else if matches!(self.step, Some(Step::Fixed(alpha)) if !alpha.is_finite()) {
            "a step size must be finite"
        } else if self.threads.is_some_and(|threads| !(1..=MOST_THREADS).contains(&threads)) {
            "the number of threads must be from 1 to 1024"
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }

    /// Refuses a tolerance beside a number of forests, which only smoothing can take.
    #[doc(hidden)]
    pub fn check_single_goal(&self) -> Result<()> {
        match self.forests.and(self.tolerance) {
            Some(_) => {
                Err(Error::invalid("ask for a number of forests or for a tolerance, not both"))
            }
            None => self.check(),
        }
    }

    /// Refuses what needs symmetry, if the graph is directed.
    pub(crate) fn check_for(&self, graph: &Graph) -> Result<()> {
        let step = self
            .budget()
            .map(|budget| budget.step)
            .filter(|step| !matches!(step, Step::Jacobi | Step::None));
        match (self.method, step) {
            _ if self.variance || self.leave_one_out => {
                require_symmetry(graph, "a variance or a leave-one-out prediction", "leave it out")
            }
            _ if self.forests.and(self.tolerance).is_some() => require_symmetry(
                graph,
                "a tolerance with forests on its residual",
                "give one of the two",
            ),
            (_, Some(step)) => {
                require_symmetry(graph, &format!("the step rule {step}"), "use jacobi or none")
            }
            (Method::AUTO, _) => Ok(()),
            (method, _) => require_symmetry(
                graph,
                &format!("the method {}", method.name()),
                "leave the method at auto",
            ),
        }
    }

    /// Whether the forests do all the work, with no solver.
    pub(crate) fn is_by_budget(&self) -> bool {
        self.forests.is_some() && self.tolerance.is_none()
    }

    /// The matrices in a result, each in the shape of the signals.
    pub(crate) fn result_matrices(&self) -> u64 {
        1 + [self.standard_errors, self.variance, self.leave_one_out]
            .map(u64::from)
            .iter()
            .sum::<u64>()
    }

    /// Sets the function that hears of progress.
    pub fn on_progress(&mut self, listener: impl Fn(crate::Progress) + Send + Sync + 'static) {
        self.listener = Some(Listener(Arc::new(listener)));
    }

    /// What a solver is asked for by these settings, in a job of so many columns.
    pub(crate) fn workload(&self, columns: usize, tolerance: f64, memory: u64) -> Workload {
        Workload { columns, repeats: 1, tolerance, forced: self.method.plan(), memory }
    }

    /// The budget, with its defaults, if there is one.
    #[doc(hidden)]
    pub fn budget(&self) -> Option<Budget> {
        let forests = self.forests?;
        let steps = self.steps.unwrap_or(1);
        let step = if steps == 0 { Step::None } else { self.step.unwrap_or_default() };
        let groups =
            self.groups.unwrap_or(if self.standard_errors { GROUPS_FOR_ERRORS } else { 2 });
        Some(Budget { forests, groups: groups.min(forests), step, steps })
    }

    /// Refuses the steps that divide by q, for a problem in which some q are zero.
    pub(crate) fn check_step_for_gaps(&self) -> Result<()> {
        match self.budget().map(|budget| budget.step) {
            None | Some(Step::Jacobi | Step::None) => Ok(()),
            Some(step) => Err(Error::invalid(format!(
                "the step rule {step} divides by q, which is zero where a value is missing; use jacobi or none"
            ))),
        }
    }

    /// The same threads, seed and limits, for a helping run to this tolerance.
    pub(crate) fn helping(&self, tolerance: f64) -> Self {
        let Self { method, seed, batch, memory, .. } = *self;
        let (listener, cancel) = (self.listener.clone(), self.cancel_on.clone());
        Self {
            tolerance: Some(tolerance),
            method,
            seed,
            batch,
            memory,
            listener,
            cancel_on: cancel,
            ..Self::default()
        }
    }

    /// Enough forests to keep every worker busy, and to share each pass over the graph: up to as
    /// much memory as its neighbour lists take.
    pub(crate) fn batch(&self, graph: &Graph) -> usize {
        self.batch_for(graph, rayon::current_num_threads())
    }

    pub(crate) fn batch_for(&self, graph: &Graph, threads: usize) -> usize {
        let mean_degree = 2 * graph.edge_count() / graph.node_count().max(1);
        let is_small = graph.node_count() <= 1 << 16;
        let shared = if is_small { 32 } else { 1 << mean_degree.clamp(8, 32).ilog2() };
        self.batch.unwrap_or((4 * threads).min(32).max(shared).next_multiple_of(threads))
    }

    pub(crate) fn sampler<'a>(&self, problem: Problem<'a>) -> Sampler<'a> {
        let mut sampler = Sampler::new(problem, self.seed);
        sampler.keeps_roots = self.estimator == Estimator::Root || problem.graph.is_directed();
        sampler
    }

    /// Whether the run draws a share of its forests, and has no result of its own.
    pub(crate) fn is_partial(&self) -> bool {
        self.stored_sums.as_ref().is_some_and(|stored_sums| stored_sums.share().is_some())
    }

    pub(crate) fn monitor(&self) -> Monitor {
        Monitor::new(self.listener.clone(), self.cancel_on.clone())
    }

    /// Checks the settings, and runs `job` on the threads that they ask for.
    pub(crate) fn install<R: Send>(&self, job: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        let (mut job, mut result) = (Some(job), None);
        self.on_threads(&mut || result = job.take().map(|job| job()))?;
        result.expect("the job has run")
    }

    /// Not generic, so that rayon's machinery is compiled once.
    fn on_threads(&self, job: &mut (dyn FnMut() + Send)) -> Result<()> {
        self.check()?;
        if let Some(threads) = self.threads {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            pool.map_err(|error| {
                Error::invalid(format!("cannot start {threads} threads: {error}"))
            })?
            .install(job);
        } else {
            rayon::scope(|_| job());
        }
        Ok(())
    }
}
