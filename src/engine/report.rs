//! What a run did, and how right its result is.

use super::options::Method;
use crate::Graph;
use crate::engine::run::Run;
use crate::estimate::{Estimator, Step};
use crate::solve::{Candidate, strength};

pub(super) const MOST_OUTLIERS: usize = 10;

/// The names of the plans, from the weakest. A report names the strongest that any column needed.
pub fn plans() -> Vec<&'static str> {
    ["hops", "forests"].into_iter().chain(crate::solve::plan_names()).collect()
}

/// What a run did, and how right its result is. With the feature `serde`, it serialises under the
/// keys of the command's `--report`.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Report {
    /// The nodes of the graph.
    pub nodes: usize,
    /// The edges of the graph, or its arcs.
    pub edges: usize,
    /// The signals, or the classes.
    pub columns: usize,
    /// The method that was asked for.
    pub method: Method,
    pub(crate) plan: Option<&'static str>,
    /// The methods that the planner weighed, with the time and memory that it predicted for each.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Vec::is_empty"))]
    pub candidates: Vec<Candidate>,
    /// The forests that were averaged.
    pub forests: usize,
    /// The groups that they were dealt into.
    pub groups: usize,
    /// The sampler that drew them, for information: the names may change.
    pub sampler: Option<&'static str>,
    /// The nodes of each coarse level, if the run built a multigrid hierarchy.
    pub levels: Vec<usize>,
    /// The seed.
    pub seed: u64,
    /// The estimator of a run by budget.
    pub estimator: Option<Estimator>,
    /// The step rule of a run by budget.
    pub step: Option<Step>,
    /// The α of each column in the last step, under the rules that have a single one.
    pub alpha: Option<Vec<f64>>,
    /// The products with L that a column went through, at most, not counting coarse levels.
    pub laplacian_passes: usize,
    /// Whether the expected result is exactly x̂.
    pub unbiased: bool,
    /// The largest of `column_errors`.
    pub error_estimate: Option<f64>,
    /// ‖x − x̂‖₂/‖x̂‖₂ for each column: a bound in a run by accuracy, and an estimate from the
    /// spread of the groups in a run by budget. A single group gives none.
    pub column_errors: Option<Vec<f64>>,
    /// ‖x − x̂‖₂ for each column, until that has been put in terms of its variation.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) absolute_errors: Vec<f64>,
    /// For signals, the largest ‖x − x̂‖₂/‖x̂ − c‖₂, where c is the mean of x̂ on each component. It is
    /// a bound or an estimate, as `column_errors` are.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub error_of_variation: Option<f64>,
    /// With forests on the residual, where that is an estimate, a bound on it.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub error_bound: Option<f64>,
    /// How the diagonal behind the variances and the leave-one-out predictions was found.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub diagonal: Option<DiagonalReport>,
    /// Up to ten values that disagree most with their leave-one-out predictions, the worst first.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub outliers: Option<Vec<Outlier>>,
    /// The values that were missing from the signals.
    pub missing: usize,
    /// The missing values that stay empty, because their component has no value in that column.
    pub unfilled: usize,
    /// How q or μ was chosen, if it was not given.
    pub choice: Option<Choice>,
    /// The weight of the edges between consecutive times, as given or chosen, if the columns were times.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub time_weight: Option<f64>,
    /// The null sets that each column was compared with, if any.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub nulls: Option<usize>,
    /// What the result lacks, or what may not be as the caller meant it.
    pub warnings: Vec<String>,
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub(crate) parameters: Option<Parameters>,
    /// The time taken.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub seconds: Seconds,
}

/// What was done to the signals. The q is that of all nodes, if they have only one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(untagged))]
pub enum Parameters {
    Smoothing { q: Option<f64>, precision: &'static str },
    Propagation { damping: f64, sigma: f64, precision: &'static str },
    Heat { t: f64, precision: &'static str },
}

/// How the diagonal of (Q + L)⁻¹ was found. Over several patterns of gaps, it is the least exact one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct DiagonalReport {
    /// `steps` or `draws` from forests, or `factor`.
    pub method: &'static str,
    /// Whether it is exact up to rounding.
    pub exact: bool,
    /// The forests that were drawn for it.
    pub forests: usize,
    /// The relative standard error of an entry, as a root mean square. A single forest gives none.
    pub error: Option<f64>,
}

/// A value that disagrees with what the other nodes predict for it.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Outlier {
    /// The index of its node.
    pub node: usize,
    /// The id of its node.
    pub id: String,
    /// The value's column, counted from 0.
    pub column: usize,
    /// The value.
    pub value: f64,
    /// The leave-one-out prediction.
    pub prediction: f64,
    /// The value less the prediction, in standard deviations of that column's such differences.
    pub score: f64,
}

/// The choice of a parameter from the data.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Choice {
    /// The chosen q or μ.
    pub value: f64,
    /// `gcv` or `sure` for q, or `hiding readings` with a time weight. For μ it is `cross-validation` or
    /// `validation`.
    pub criterion: &'static str,
    /// Under `sure`, the standard deviation of the noise: as given, or as measured in the signals.
    pub noise_sd: Option<f64>,
    /// The values that were tried, ascending.
    pub curve: Vec<Trial>,
}

/// One value that was tried.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Trial {
    /// The q or μ.
    pub value: f64,
    /// The criterion, of which less is better: an estimate of the squared error of a value (under
    /// `gcv`, plus the variance of the noise), or the share of held-out labels that were wrong.
    pub score: f64,
    /// tr K, for a q.
    pub trace: Option<f64>,
}

impl Choice {
    /// Whether a better value may lie outside those that were tried.
    pub fn is_at_an_end(&self) -> bool {
        [self.curve.first(), self.curve.last()].iter().flatten().any(|end| end.value == self.value)
    }
}

/// Wall-clock times.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Seconds {
    /// All work that depends on q or on the signals, allocation included.
    pub solve: f64,
    /// The part of `solve` that drew forests, or built a factor or a hierarchy.
    pub sampling: f64,
    /// Averaging the signals over the parts.
    pub part_means: f64,
    /// Adding those means to the rows.
    pub reduction: f64,
    /// Passes over the graph, and the vector work around them.
    pub steps: f64,
    /// Reading the inputs, where a front end has timed that.
    pub load: Option<f64>,
    /// Writing the outputs, beyond what was written while the engine worked, where a front end has timed that.
    pub write: Option<f64>,
}

impl Seconds {
    fn add(&mut self, more: &Self) {
        self.solve += more.solve;
        self.sampling += more.sampling;
        self.part_means += more.part_means;
        self.reduction += more.reduction;
        self.steps += more.steps;
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Seconds {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let stages = [("load", self.load), ("solve", Some(self.solve)), ("write", self.write)];
        let timed = stages.into_iter().filter_map(|(stage, seconds)| Some((stage, seconds?)));
        let phases = std::collections::BTreeMap::from([
            ("sampling", self.sampling),
            ("part_means", self.part_means),
            ("reduction", self.reduction),
            ("steps", self.steps),
        ]);
        serializer.collect_map([("seconds", timed.collect()), ("solve_seconds", phases)])
    }
}

impl Report {
    /// The report of a job on so many columns, before its work.
    pub(crate) fn of(graph: &Graph, columns: usize, run: &Run) -> Self {
        let (nodes, edges) = (graph.node_count(), graph.edge_count());
        let (method, seed, plan) = (run.method, run.seed, Some(Method::Cg.name()));
        Self { nodes, edges, columns, method, seed, plan, ..Self::default() }
    }

    /// What the run did: `forests` by budget, and by accuracy the name of a [`Method`], or on a directed
    /// graph `push`. It is `hops` for those, and `chebyshev` for heat. Later versions may add plans.
    pub fn plan(&self) -> &'static str {
        self.plan.unwrap_or(Method::Cg.name())
    }

    /// The q of all nodes, if they have only one.
    pub(crate) fn q(&self) -> Option<f64> {
        if let Some(Parameters::Smoothing { q, .. }) = self.parameters { q } else { None }
    }

    /// Adds a run on further columns of the same job.
    pub(crate) fn extend(&mut self, more: &Self) {
        if self.plan.is_none() {
            *self = Self { choice: self.choice.take(), ..more.clone() };
            return;
        }
        if more.plan.map(strength) > self.plan.map(strength) {
            self.candidates.clone_from(&more.candidates);
        }
        if more.levels.len() > self.levels.len() {
            self.levels.clone_from(&more.levels);
        }
        self.columns += more.columns;
        self.missing += more.missing;
        self.unfilled += more.unfilled;
        self.sampler = self.sampler.or(more.sampler);
        self.add_columns(more.alpha.as_deref(), more.column_errors.as_deref());
        self.absolute_errors.extend(&more.absolute_errors);
        self.error_of_variation =
            self.error_of_variation.into_iter().chain(more.error_of_variation).reduce(f64::max);
        self.error_bound = self.error_bound.into_iter().chain(more.error_bound).reduce(f64::max);
        self.unbiased &= more.unbiased;
        more.outliers.iter().for_each(|outliers| self.add_outliers(outliers.iter().cloned()));
        self.add_effort(more);
    }

    /// Adds the work of further fits.
    pub(crate) fn add_fits(&mut self, more: &Self) {
        self.forests += more.forests;
        self.add_effort(more);
    }

    /// Adds the plan, the passes, the diagonal and the time of a run on other columns.
    fn add_effort(&mut self, more: &Self) {
        self.plan = std::cmp::max_by_key(self.plan, more.plan, |plan| plan.map(strength));
        self.laplacian_passes = self.laplacian_passes.max(more.laplacian_passes);
        more.diagonal.into_iter().for_each(|diagonal| self.add_diagonal(diagonal));
        self.seconds.add(&more.seconds);
    }

    pub(crate) fn add_diagonal(&mut self, more: DiagonalReport) {
        let rank = |report: &DiagonalReport| (!report.exact, report.error);
        self.diagonal = self.diagonal.filter(|earlier| rank(earlier) >= rank(&more)).or(Some(more));
    }

    pub(crate) fn add_outliers(&mut self, more: impl Iterator<Item = Outlier>) {
        let all = self.outliers.get_or_insert_default();
        all.extend(more);
        all.sort_by(|a, b| b.score.abs().total_cmp(&a.score.abs()).then(a.column.cmp(&b.column)));
        all.truncate(MOST_OUTLIERS);
    }

    /// Adds the work of an earlier run on the same columns.
    pub(crate) fn add_work(&mut self, earlier: &Self) {
        self.laplacian_passes += earlier.laplacian_passes;
        self.seconds.add(&earlier.seconds);
    }

    /// The lists that have one entry for each column.
    pub(crate) fn per_column(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.alpha.iter_mut().chain(&mut self.column_errors).chain([&mut self.absolute_errors])
    }

    /// Puts the columns in order. They were added in the order of `columns`.
    pub(crate) fn sort_columns(&mut self, columns: &[usize]) {
        for values in self.per_column() {
            let added = values.clone();
            columns.iter().zip(added).for_each(|(&column, value)| values[column] = value);
        }
    }

    /// Replaces the errors of the columns.
    pub(crate) fn set_errors(&mut self, errors: impl IntoIterator<Item = f64>) {
        (self.column_errors, self.error_estimate) = (None, None);
        self.add_columns(None, Some(&Vec::from_iter(errors)));
    }

    /// Records the outcome of further columns.
    pub(crate) fn add_columns(&mut self, alpha: Option<&[f64]>, errors: Option<&[f64]>) {
        if let Some(alpha) = alpha {
            self.alpha.get_or_insert_default().extend(alpha);
        }
        if let Some(errors) = errors {
            self.column_errors.get_or_insert_default().extend(errors);
            self.error_estimate =
                errors.iter().copied().chain(self.error_estimate).reduce(f64::max);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Report;

    #[test]
    fn panels_merge_to_the_strongest_plan_in_any_order() {
        let panel = |plan, levels: &[usize]| Report {
            plan: Some(plan),
            levels: levels.into(),
            ..Report::default()
        };
        let mut panels = [panel("cg", &[]), panel("direct", &[]), panel("multilevel", &[90, 9])];
        for _ in 0..3 {
            let mut whole = Report::default();
            panels.iter().for_each(|panel| whole.extend(panel));
            assert_eq!((whole.plan(), &whole.levels[..]), ("direct", &[90, 9][..]));
            panels.rotate_left(1);
        }
    }
}
