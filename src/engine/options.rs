//! The options that all tasks share. The command's flags and Python's keywords fill this one struct, and a
//! [`Run`](super::run::Run) resolves it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::Array2;

use super::partial_sums::PartialSums;
use super::workers::Workers;
use crate::estimate::{Estimator, Groups, Step};
use crate::graph::directed::require_symmetry;
use crate::monitor::{Listener, Monitor};
use crate::system::memory::Ledger;
use crate::{Error, Graph, Result};

/// The default tolerance of a smoothing job.
pub const DEFAULT_TOLERANCE: f64 = 1e-2;
const MOST_THREADS: usize = 1024;
/// With 15 degrees of freedom, two standard errors cover a normal estimate 94% of the time.
const GROUPS_FOR_ERRORS: usize = 16;

/// How a run by accuracy reaches its tolerance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize))]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Method {
    /// The plan that a model of the job expects to be fastest
    #[default]
    #[cfg_attr(feature = "cli", value(alias = "forest"))]
    #[cfg_attr(feature = "python", serde(alias = "forest"))]
    Auto,
    /// Conjugate gradients with a diagonal preconditioner
    Cg,
    /// Gauss–Seidel sweeps, and then those conjugate gradients
    GaussSeidel,
    /// Conjugate gradients under a modified incomplete Cholesky factor
    IncompleteCholesky,
    /// Conjugate gradients under aggregation multigrid
    Multilevel,
    /// A sparse Cholesky factor
    Direct,
}

impl Method {
    /// The name in flags and reports.
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// The type of the values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Precision {
    /// About 3 digits, for hops alone
    F16,
    /// About 7 digits, in half the memory
    F32,
    /// About 16 digits
    #[default]
    F64,
}

/// A parameter such as q: a number, or `auto`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parameter {
    Given(f64),
    Auto,
}

impl Parameter {
    pub fn given(self) -> Option<f64> {
        if let Self::Given(value) = self { Some(value) } else { None }
    }
}

impl std::str::FromStr for Parameter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            _ => text.parse().map(Self::Given).or(Err("give a number, or auto")),
        }
    }
}

impl std::fmt::Display for Parameter {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Given(value) => write!(formatter, "{value:?}"),
            Self::Auto => formatter.write_str("auto"),
        }
    }
}

/// How a job is done. The comment of a flag is its help.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Budget or accuracy"))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
pub struct Options {
    /// Budget: average N forests, take the steps, and stop
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub forests: Option<usize>,
    /// Accuracy: the error of every column, over its variation
    #[cfg_attr(feature = "cli", arg(long, value_name = "E", allow_negative_numbers = true))]
    pub tol: Option<f64>,
    /// Fail if a column needs more than N iterations
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub max_iter: Option<usize>,
    /// What a tree gives its nodes [default: mean]
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub estimator: Option<Estimator>,
    /// jacobi, safe, adaptive, none or a number [default: jacobi]
    #[cfg_attr(feature = "cli", arg(long, value_name = "RULE", allow_negative_numbers = true))]
    pub step: Option<Step>,
    /// The number of steps, each one pass over the graph [default: 1]
    #[cfg_attr(feature = "cli", arg(long, value_name = "S"))]
    pub steps: Option<usize>,
    /// Groups of forests, for the error [default: 2; 16 with --stderr]
    #[cfg_attr(feature = "cli", arg(long, value_name = "G"))]
    pub groups: Option<usize>,
    /// How an accuracy is reached
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", default_value = "auto"))]
    pub method: Method,
    /// The same seed gives the same result [default: 0]
    #[cfg_attr(feature = "cli", arg(long, value_name = "S"))]
    pub seed: Option<u64>,
    /// f32 or f64, and with --hops also f16 [default: that of a .npy input, else f64]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TYPE", hide_possible_values = true))]
    pub precision: Option<Precision>,
    #[cfg_attr(feature = "cli", arg(skip))]
    #[cfg_attr(feature = "python", serde(skip))]
    pub extras: Extras,
    #[cfg_attr(feature = "cli", arg(skip))]
    #[cfg_attr(feature = "python", serde(skip))]
    pub host: Host,
}

/// What the caller asks for beyond a plain result. A run that only helps another has none of it.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
pub struct Extras {
    pub standard_errors: bool,
    pub variance: bool,
    pub leave_one_out: bool,
    pub diagonal_tol: Option<f64>,
    /// The forests of the diagonal, where they are not those of the smoothing.
    pub diagonal_forests: Option<usize>,
    #[cfg_attr(feature = "python", serde(skip))]
    pub start: Option<Arc<Array2<f64>>>,
    /// What unknowns beside the system, such as the levels of a series, add to the diagonal of its inverse.
    #[cfg_attr(feature = "python", serde(skip))]
    pub added_variances: Option<Arc<Vec<f64>>>,
    /// Where the sums of a run by budget go to and come from.
    #[cfg_attr(feature = "python", serde(skip))]
    pub stored_sums: Option<Arc<dyn PartialSums>>,
}

impl Extras {
    /// The matrices in a result, each in the shape of the signals.
    pub fn result_matrices(&self) -> u64 {
        [self.standard_errors, self.variance, self.leave_one_out].map(u64::from).iter().sum::<u64>()
            + 1
    }

    /// Whether the run draws a share of its forests, and has no result of its own.
    pub fn is_partial(&self) -> bool {
        self.stored_sums.as_ref().is_some_and(|stored_sums| stored_sums.share().is_some())
    }

    /// Refuses a first guess, which this task cannot use.
    pub fn refuse_start(&self, task: &str) -> Result<()> {
        match self.start {
            Some(_) => Err(Error::invalid(format!("{task} takes no first guess; leave it out"))),
            None => Ok(()),
        }
    }
}

/// What a job may take of its process, and who follows it.
#[derive(Clone, Debug, Default)]
pub struct Host {
    pub threads: Option<usize>,
    /// The threads of an earlier job, which this one takes over if it asks for as many.
    pub workers: Workers,
    pub memory: Option<u64>,
    /// The job's ledger, if a front or an outer task has opened it already.
    pub ledger: Option<Ledger>,
    pub listener: Option<Listener>,
    pub cancel: Option<Arc<AtomicBool>>,
}

impl Host {
    /// The ledger of a job on this graph.
    pub fn ledger(&self, graph: &Graph) -> Ledger {
        self.ledger.unwrap_or_else(|| {
            Ledger::for_job(self.memory, graph.bytes() as u64, graph.is_mapped())
        })
    }

    /// Sets aside memory that the caller fills while the job runs, such as that of its outputs.
    pub fn reserve(&mut self, graph: &Graph, bytes: u64) {
        self.ledger = Some(self.ledger(graph).reserving(bytes));
    }

    /// New stopwatches, with the progress function and the flag that cancels.
    pub fn monitor(&self) -> Monitor {
        Monitor::new(self.listener.clone(), self.cancel.clone())
    }
}

/// N forests, then S steps.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub forests: usize,
    pub groups: usize,
    pub step: Step,
    pub steps: usize,
}

impl Budget {
    /// So many forests in one group, and one step.
    pub fn of_forests(forests: usize) -> Self {
        Self { forests, groups: 1, step: Step::Jacobi, steps: 1 }
    }

    /// The budget's forests, dealt into groups.
    pub fn groups(self) -> Groups {
        Groups { forests: 0..self.forests, count: self.groups }
    }
}

impl Options {
    /// Refuses values out of range, and options that contradict each other.
    pub fn check(&self) -> Result<()> {
        let extras = &self.extras;
        let tunes_steps = self.step.is_some()
            || self.steps.or(self.groups).is_some()
            || self.estimator == Some(Estimator::Root);
        let is_by_budget = self.forests.is_some() && self.tol.is_none();
        let is_no_share = |tolerance: &f64| !(*tolerance > 0.0 && *tolerance < 1.0);
        let problem = if [self.forests, extras.diagonal_forests].contains(&Some(0)) {
            "the number of forests must be at least 1"
        } else if extras.stored_sums.is_some() && self.tol.is_some() {
            "forests on the residual of a solve cannot be split or resumed; leave out the tolerance"
        } else if is_by_budget && self.method != Method::Auto {
            "a number of forests goes with the method auto only; give a tolerance instead"
        } else if is_by_budget && (extras.start.is_some() || self.max_iter.is_some()) {
            "a first guess and a limit on the iterations apply to a run by accuracy; give a tolerance"
        } else if self.max_iter == Some(0) {
            "the limit on the iterations must be at least 1"
        } else if self.forests.is_none() && tunes_steps {
            "the estimator, step rule, steps and groups apply to a run by budget; give a number of forests too"
        } else if self.groups.is_some_and(|groups| groups == 0 || Some(groups) > self.forests) {
            "the number of groups must be from 1 to the number of forests"
        } else if extras.standard_errors && self.budget().is_some_and(|budget| budget.groups < 2) {
            "standard errors come from the spread of the groups; give at least 2 forests and groups"
        } else if self.tol.iter().chain(&extras.diagonal_tol).any(is_no_share) {
            "the tolerance is a relative error and must lie between 0 and 1, such as 1e-4"
        } else if matches!(self.step, Some(Step::Fixed(alpha)) if !alpha.is_finite()) {
            "a step size must be finite"
        } else if self.host.threads.is_some_and(|count| !(1..=MOST_THREADS).contains(&count)) {
            "the number of threads must be from 1 to 1024"
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }

    /// Refuses what needs symmetry, if the graph is directed.
    pub fn check_for(&self, graph: &Graph) -> Result<()> {
        let (what, remedy) = match self.budget().map(|budget| budget.step) {
            _ if self.extras.variance || self.extras.leave_one_out => {
                ("a variance or a leave-one-out prediction".into(), "leave it out")
            }
            Some(_) if self.tol.is_some() => {
                ("a tolerance with forests on its residual".into(), "give one of the two")
            }
            Some(step) if !step.allows_gaps() => {
                (format!("the step rule {step}"), "use jacobi or none")
            }
            _ if self.method == Method::Auto => return Ok(()),
            _ => (format!("the method {}", self.method.name()), "leave the method at auto"),
        };
        require_symmetry(graph, &what, remedy)
    }

    /// The budget, with its defaults, if there is one.
    pub fn budget(&self) -> Option<Budget> {
        let forests = self.forests?;
        let steps = self.steps.unwrap_or(1);
        let step = if steps == 0 { Step::None } else { self.step.unwrap_or_default() };
        let usual_groups = if self.extras.standard_errors { GROUPS_FOR_ERRORS } else { 2 };
        let groups = self.groups.unwrap_or(usual_groups).min(forests);
        Some(Budget { forests, groups, step, steps })
    }
}
