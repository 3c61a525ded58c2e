//! The settings that smoothing and classification share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::partial_sums::PartialSums;
use crate::estimate::{Estimator, Groups, Step};
use crate::graph::directed::require_symmetry;
use crate::monitor::Listener;
use crate::{Error, Graph, Result};

/// The default tolerance of a smoothing job.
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
    /// The default, under the name that the command and Python give it. It is [`Method::Forest`].
    #[allow(non_upper_case_globals)]
    pub const Auto: Self = Self::Forest;
    /// Another spelling of [`Method::Auto`].
    pub const AUTO: Self = Self::Forest;
    const ALL: [Self; 6] = [
        Self::Forest,
        Self::Cg,
        Self::Chebyshev,
        Self::Multilevel,
        Self::Direct,
        Self::IncompleteCholesky,
    ];

    /// The name of the solver's method, unless the planner is to choose one.
    pub(crate) fn forced(self) -> Option<&'static str> {
        (self != Self::Auto).then(|| self.name())
    }

    /// The name in flags and reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Forest => "forest",
            Self::Cg => "cg",
            Self::Chebyshev => "chebyshev",
            Self::Multilevel => "multilevel",
            Self::Direct => "direct",
            Self::IncompleteCholesky => "incomplete-cholesky",
        }
    }
}

impl std::str::FromStr for Method {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let named = Self::ALL.into_iter().find(|method| method.name() == text);
        let remedy =
            "use one of 'auto', 'cg', 'chebyshev', 'multilevel', 'direct' or 'incomplete-cholesky'";
        named.or((text == "auto").then_some(Self::Auto)).ok_or_else(|| Error::invalid(remedy))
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
    pub max_iterations: Option<usize>,
    pub start: Option<Arc<ndarray::Array2<f64>>>,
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
    /// So many forests in one group, and one step.
    pub(crate) fn of_forests(forests: usize) -> Self {
        Self { forests, groups: 1, step: Step::Jacobi, steps: 1 }
    }

    /// The budget's forests, dealt into groups.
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
        let is_by_budget = self.forests.is_some() && self.tolerance.is_none();
        let problem = if [self.forests, self.diagonal_forests].contains(&Some(0)) {
            "the number of forests must be at least 1"
        } else if self.stored_sums.is_some() && self.tolerance.is_some() {
            "forests on the residual of a solve cannot be split or resumed; leave out the tolerance"
        } else if is_by_budget && self.method != Method::Auto {
            "a number of forests goes with the method auto only; give a tolerance instead"
        } else if is_by_budget && (self.start.is_some() || self.max_iterations.is_some()) {
            "a first guess and a limit on the iterations apply to a run by accuracy; give a tolerance"
        } else if self.max_iterations == Some(0) {
            "the limit on the iterations must be at least 1"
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
            (Method::Auto, _) => Ok(()),
            (method, _) => require_symmetry(
                graph,
                &format!("the method {}", method.name()),
                "leave the method at auto",
            ),
        }
    }

    /// Sets the function that hears of progress.
    pub fn on_progress(&mut self, listener: impl Fn(crate::Progress) + Send + Sync + 'static) {
        self.listener = Some(Listener(Arc::new(listener)));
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

    #[cfg(feature = "knn")]
    pub(crate) fn monitor(&self) -> crate::monitor::Monitor {
        crate::monitor::Monitor::new(self.listener.clone(), self.cancel_on.clone())
    }
}

/// Refuses a first guess, which this task cannot use.
pub fn refuse_start<T>(start: &Option<T>, task: &str) -> Result<()> {
    match start {
        Some(_) => Err(Error::invalid(format!("{task} takes no first guess; leave it out"))),
        None => Ok(()),
    }
}
