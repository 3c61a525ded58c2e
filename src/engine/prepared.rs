//! A smoothing that is ready for any columns, whatever their gaps.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::assemble::{matrix, select_columns};
use super::fixed_problem::FixedProblem;
use super::gap_subproblem::Restriction;
use super::gaps::{Latest, Pattern, is_complete};
use super::kept_forests::KeptForests;
use super::report::Report;
use super::run::Run;
use super::smoothed::Smoothed;
use super::uncertainty::{Diagonals, add_uncertainty};
use crate::Result;
use crate::forest::OwnedQ;
use crate::graph::components::Components;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Columns, Float};
use crate::solve::{PreparedGraph, Workload, variations};

/// Columns with the same gaps fill tiles of their own from this number on.
const LEAST_SHARED_PATTERN: usize = 4;

/// The problem that one pattern of gaps leaves.
struct GapProblem {
    is_known: Vec<bool>,
    restriction: Restriction,
    problem: FixedProblem,
}

/// A smoothing, ready for any columns.
pub struct PreparedProblem {
    graph: Arc<PreparedGraph>,
    workload: Workload,
    /// `None` if the known values are clamped.
    complete: Option<FixedProblem>,
    /// The nodes whose q is zero. They are gaps in every column, and `complete` has a stand-in there.
    weightless: Vec<usize>,
    components: Lazy<Components>,
    last_gaps: Latest<Vec<u64>, GapProblem>,
    diagonals: Diagonals,
}

impl PreparedProblem {
    /// Does no work yet. Without a q, the known values are clamped.
    pub fn new(
        graph: Arc<PreparedGraph>,
        mut q: Option<OwnedQ>,
        workload: Workload,
        kept: Option<Arc<KeptForests>>,
    ) -> Self {
        let mut weightless = Vec::new();
        if let Some(OwnedQ::PerNode(each)) = &mut q {
            weightless.extend((0..each.len()).filter(|&node| each[node] == 0.0));
            let stand_in =
                each.iter().copied().filter(|&q| q > 0.0).reduce(f64::min).unwrap_or(1.0);
            weightless.iter().for_each(|&node| Arc::make_mut(each)[node] = stand_in);
        }
        let complete = q.map(|q| FixedProblem::new(graph.clone(), q, workload, kept));
        Self {
            graph,
            workload,
            complete,
            weightless,
            components: Lazy::default(),
            last_gaps: Latest::none(),
            diagonals: Latest::none(),
        }
    }

    fn graph(&self) -> &crate::Graph {
        self.graph.graph()
    }

    /// The problem of columns without gaps, unless the q or clamping leaves no such columns.
    pub fn without_gaps(&self) -> Option<&FixedProblem> {
        self.complete.as_ref().filter(|_| self.weightless.is_empty())
    }

    /// Smooths columns that have one row a node.
    pub fn smooth<T: Float>(&self, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
        let masked = (!self.weightless.is_empty()).then(|| {
            let mut copy = y.to_owned();
            self.weightless.iter().for_each(|&node| copy.row_mut(node).fill(T::narrow(f64::NAN)));
            copy
        });
        let y = masked.as_ref().map_or(y.view(), |copy| copy.view());
        let mut smoothed = match &self.complete {
            Some(complete) if is_complete(y) => {
                complete.smooth(y, &Vec::from_iter(0..y.ncols()), run)?
            }
            _ => {
                let patterns = Pattern::all(y, run.first_column)?;
                let missing = Pattern::total_missing(&patterns);
                let mut filled = self.with_gaps(y, patterns, run)?;
                let count = |count, value: &T| count + usize::from(value.widen().is_nan());
                filled.report =
                    Report { missing, unfilled: filled.values.fold(0, count), ..filled.report };
                filled
            }
        };
        let errors = std::mem::take(&mut smoothed.report.absolute_errors);
        // Only a solver with a q measures the variation itself, so the other results are measured here.
        if !errors.is_empty() && (run.goal.is_by_budget() || self.complete.is_none()) {
            // In units of its error, a column's squares exist.
            let units = Vec::from_iter(errors.iter().map(|error| 1.0 / error.max(1e-300)));
            let sizes = variations(&self.graph, smoothed.values.view(), &units);
            let is_bound = f64::from(!run.goal.is_by_budget());
            let relative = |(&error, variation): (&f64, f64)| {
                let in_units = (error / 1e-300).min(1.0);
                let least_variation = (variation - is_bound * in_units).max(0.0);
                if error == 0.0 { 0.0 } else { in_units / least_variation }
            };
            let report = &mut smoothed.report;
            report.error_of_variation = errors.iter().zip(sizes).map(relative).reduce(f64::max);
            // The solver's bound leaves out the rounding of gaps that needed no solve.
            report.error_bound = (report.error_bound.zip(report.error_of_variation))
                .map(|(bound, measured)| bound.max(measured));
        }
        if run.extras.variance || run.extras.leave_one_out {
            let q = self.complete.as_ref().map(|complete| &complete.q);
            add_uncertainty(&mut smoothed, y, &self.graph, q, &self.diagonals, run)?;
        }

        Ok(smoothed)
    }

    fn with_gaps<T: Float>(
        &self,
        signals: ArrayView2<'_, T>,
        mut patterns: Vec<Pattern>,
        run: &Run,
    ) -> Result<Smoothed<T>> {
        let (nodes, width) = signals.dim();
        run.check_step_for_gaps()?;
        let scattered = match self.solve_scattered(signals, &mut patterns, run)? {
            Some((columns, part)) if columns.len() == width => return Ok(part),
            scattered => scattered,
        };
        // What no job overwrites is either clamped, or missing for good.
        let copy = |change: fn(f64) -> f64| {
            matrix(nodes, width, &|node, row| {
                for (to, from) in row.iter_mut().zip(signals.row(node)) {
                    *to = T::narrow(change(from.widen()));
                }
            })
        };
        let mut values = copy(|value| value);
        let mut standard_errors =
            run.extras.standard_errors.then(|| copy(|value| 0.0 * value.abs()));
        let mut report = Report::default();
        let (mut order, every_node) = (Vec::new(), Vec::from_iter(0..nodes as u32));
        let mut place = |nodes: &[u32], columns: &[usize], part: Smoothed<T>| {
            let errors_too = standard_errors.as_mut().zip(part.standard_errors.as_ref());
            for (whole, part) in [(&mut values, &part.values)].into_iter().chain(errors_too) {
                for (row, &node) in part.rows().into_iter().zip(nodes) {
                    let mut to = whole.row_mut(node as usize);
                    row.iter().zip(columns).for_each(|(&value, &column)| to[column] = value);
                }
            }
            report.extend(&part.report);
            order.extend_from_slice(columns);
        };
        if let Some((columns, part)) = scattered {
            place(&every_node, &columns, part);
        }
        for pattern in &patterns {
            let columns = &pattern.columns;
            if let Some(complete) = self.complete.as_ref().filter(|_| pattern.missing() == 0) {
                let part =
                    complete.smooth(select_columns(signals, columns).view(), columns, run)?;
                place(&every_node, columns, part);
            } else {
                let open = self
                    .last_gaps
                    .get(pattern.gaps.clone(), || self.gap_problem(pattern, width))?;
                let part = self.smooth_pattern(&open, signals, columns, run)?;
                place(&open.restriction.nodes, columns, part);
            }
        }
        (report.nodes, report.edges) = (nodes, self.graph().edge_count());
        report.sort_columns(&order);
        Ok(Smoothed::new(values, standard_errors, report))
    }

    /// Solves the columns whose gaps few others have, where they can share tiles, and takes them out
    /// of the patterns. Returns those columns, ascending, and their result.
    fn solve_scattered<T: Float>(
        &self,
        signals: ArrayView2<'_, T>,
        patterns: &mut Vec<Pattern>,
        run: &Run,
    ) -> Result<Option<(Vec<usize>, Smoothed<T>)>> {
        let is_rare = |pattern: &&Pattern| {
            pattern.columns.len() < LEAST_SHARED_PATTERN && pattern.missing() > 0
        };
        let is_wanted = run.goal.budget().is_none()
            && !self.graph().is_directed()
            && patterns.iter().filter(is_rare).count() > 1;
        let Some(complete) = self.complete.as_ref().filter(|_| is_wanted) else { return Ok(None) };
        let rare = patterns.iter().filter(is_rare).flat_map(|pattern| &pattern.columns);
        let mut columns = Vec::from_iter(rare.copied());
        columns.sort_unstable();
        let copy = (columns.len() < signals.ncols()).then(|| select_columns(signals, &columns));
        let y = copy.as_ref().map_or(signals.view(), |copy| copy.view());
        let Some((solved, part)) = complete.solve_scattered(y, &columns, run)? else {
            return Ok(None);
        };
        patterns.retain_mut(|pattern| {
            pattern.columns.retain(|column| solved.binary_search(column).is_err());
            !pattern.columns.is_empty()
        });
        Ok(Some((solved, part)))
    }

    fn smooth_pattern<T: Float>(
        &self,
        GapProblem { is_known, restriction, problem, .. }: &GapProblem,
        signals: ArrayView2<'_, T>,
        columns: &[usize],
        run: &Run,
    ) -> Result<Smoothed<T>> {
        if self.complete.is_none() && !run.goal.is_by_budget() {
            // The means of clamped neighbours must not be rounded to `f32` behind the bound's back.
            let y: Array2<f64> = restriction.signals(self.graph(), is_known, signals, columns);
            let mut solved: Smoothed<T> = problem.solve(Columns::Double(y.view()), columns, run)?;
            // Where the gaps do not touch, those means are the result, and rounding is its only error.
            let errors = solved.report.absolute_errors.iter_mut().enumerate();
            for (column, error) in errors.filter(|pair| *pair.1 == 0.0) {
                let pairs = solved.values.column(column).into_iter().zip(y.column(column));
                *error = pairs.fold(0.0, |norm, (x, y)| f64::hypot(norm, x.widen() - y));
            }
            return Ok(solved);
        }
        let y = restriction.signals(self.graph(), is_known, signals, columns);
        problem.smooth(y.view(), columns, run)
    }

    /// The problem that a pattern leaves, in a panel of `width` columns.
    fn gap_problem(&self, pattern: &Pattern, width: usize) -> Result<GapProblem> {
        let is_known = pattern.known(self.graph().node_count());
        let q = self.complete.as_ref().map(|complete| complete.q.view());
        let components = self.components.get_or(|| Components::of(self.graph()));
        let restriction = Restriction::new(self.graph(), components, &is_known, q)?;
        let graph = restriction.prepared(&self.graph);
        // Gaps that a whole panel shares are taken to be those of the whole job.
        let of_pattern = Workload { columns: pattern.columns.len(), repeats: 1, ..self.workload };
        let is_shared = pattern.columns.len() == width && (width > 1 || q.is_none());
        let workload = if is_shared { self.workload } else { of_pattern };
        let may_have_complete = q.is_some() && self.workload.columns * self.workload.repeats > 1;
        let workload = if may_have_complete { workload.beside_another() } else { workload };
        let mut problem =
            FixedProblem::new(graph, OwnedQ::PerNode(restriction.q.clone()), workload, None);
        problem.nodes.clone_from(&restriction.nodes);
        Ok(GapProblem { is_known, restriction, problem })
    }
}
