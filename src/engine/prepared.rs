//! A smoothing problem with all that its columns share: the solver, or the kept forests.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::column_range::ColumnRanges;
use super::gaps::{Pattern, is_complete, open_signals, scatter};
use super::job::Job;
use super::kept_forests::KeptForests;
use super::matrices::matrix;
use super::report::Report;
use super::restriction::Restriction;
use super::settings::{Budget, Settings};
use crate::estimate::DenseAverager;
use crate::forest::{OwnedQ, Problem, Q};
use crate::graph::components::Components;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Columns, Float, Tile};
use crate::solve::{Objective, PreparedGraph, Solver, Workload};
use crate::{Error, Result};

/// Smoothed signals.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Smoothed<T> {
    /// One row a node, one column a signal.
    pub values: Array2<T>,
    /// The error of each value, if [`Smoother::standard_errors`](crate::Smoother::standard_errors)
    /// asked for it.
    pub standard_errors: Option<Array2<T>>,
    /// What was done, and how right the values are.
    pub report: Report,
}

/// A graph and a q, for columns without gaps.
struct Complete {
    graph: Arc<PreparedGraph>,
    q: OwnedQ,
    workload: Workload,
    solver: Lazy<Solver>,
    kept: Option<Arc<KeptForests>>,
}

/// The problem that one pattern of gaps leaves.
struct Open {
    gaps: Vec<u64>,
    is_known: Vec<bool>,
    restriction: Restriction,
    problem: Complete,
}

/// A smoothing, ready for any columns.
pub struct PreparedProblem {
    graph: Arc<PreparedGraph>,
    workload: Workload,
    /// `None` if the known values are clamped.
    complete: Option<Complete>,
    components: Lazy<Components>,
    /// Later columns are likely to have the gaps of the last ones.
    last_open: Mutex<Option<Arc<Open>>>,
}

/// Some columns' result, with the error ‖x − x̂‖₂ of each where that is known.
type Part<T> = (Smoothed<T>, Vec<f64>);

impl PreparedProblem {
    /// Does no work yet. Without a q, the known values are clamped.
    pub fn new(
        graph: Arc<PreparedGraph>,
        q: Option<OwnedQ>,
        workload: Workload,
        kept: Option<Arc<KeptForests>>,
    ) -> Self {
        let complete = q.map(|q| Complete {
            graph: graph.clone(),
            q,
            workload,
            solver: Lazy::default(),
            kept,
        });
        Self { graph, workload, complete, components: Lazy::default(), last_open: Mutex::default() }
    }

    pub fn graph(&self) -> &crate::Graph {
        self.graph.graph()
    }

    /// Makes the solver of a run by accuracy now, and returns the name of its plan.
    pub fn set_up(&self, settings: &Settings) -> Result<Option<&'static str>> {
        match &self.complete {
            _ if settings.forests.is_some() => Ok(Some("forests")),
            Some(complete) => complete
                .solver(&complete.job(settings, &[]))
                .map(|solver| Some(solver.plan().name())),
            None => Ok(None),
        }
    }

    /// Smooths columns that have one row a node.
    pub fn smooth<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        settings: &Settings,
    ) -> Result<Smoothed<T>> {
        let start = Instant::now();
        let (mut smoothed, errors) = match &self.complete {
            Some(complete) if is_complete(y) => {
                complete.smooth(y, &Vec::from_iter(0..y.ncols()), settings)?
            }
            _ => self.with_gaps(y, settings)?,
        };
        // Forests know no variation, and a solver knows none of the clamped values.
        if !errors.is_empty() && (settings.forests.is_some() || self.complete.is_none()) {
            let sizes = self.graph.norms_and_variations(T::columns(smoothed.values.view()));
            let is_bound = f64::from(settings.forests.is_none());
            let relative = |(&error, [_, variation]): (&f64, [f64; 2])| {
                if error == 0.0 { 0.0 } else { error / (variation - is_bound * error).max(0.0) }
            };
            smoothed.report.error_of_variation =
                errors.iter().zip(sizes).map(relative).reduce(f64::max);
        }
        smoothed.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(smoothed)
    }

    fn with_gaps<T: Float>(
        &self,
        signals: ArrayView2<'_, T>,
        settings: &Settings,
    ) -> Result<Part<T>> {
        let (patterns, (nodes, width)) =
            (Pattern::all(signals, settings.first_column)?, signals.dim());
        settings.check_step_for_gaps()?;
        // What no job overwrites is either clamped, or missing for good.
        let copy = |change: fn(f64) -> f64| {
            matrix(nodes, width, &|node, row| {
                row.iter_mut()
                    .zip(signals.row(node))
                    .for_each(|(to, from)| *to = T::narrow(change(from.widen())))
            })
        };
        let mut values = copy(|value| value);
        let mut standard_errors = settings.standard_errors.then(|| copy(|value| 0.0 * value.abs()));
        let (mut report, mut errors) = (Report::default(), vec![0.0; width]);
        for pattern in &patterns {
            let (columns, open) = (&pattern.columns, self.open(pattern, width));
            let (mut part, part_errors) = self.smooth_open(&open, signals, pattern, settings)?;
            let nodes = &open.restriction.nodes;
            scatter(&mut values, &part.values, nodes, columns);
            if let (Some(all), Some(errors)) = (&mut standard_errors, &part.standard_errors) {
                scatter(all, errors, nodes, columns);
            }
            columns.iter().zip(part_errors).for_each(|(&column, error)| errors[column] = error);
            let filled = nodes.iter().filter(|&&node| !open.is_known[node as usize]).count();
            part.report.missing = pattern.missing() * columns.len();
            part.report.unfilled = part.report.missing - filled * columns.len();
            report.extend(&part.report);
        }
        errors.truncate(report.column_errors.as_ref().map_or(0, Vec::len));
        (report.nodes, report.edges) = (nodes, self.graph().edge_count());
        report.sort_columns(
            &patterns.into_iter().flat_map(|pattern| pattern.columns).collect::<Vec<_>>(),
        );
        Ok((Smoothed { values, standard_errors, report }, errors))
    }

    fn smooth_open<T: Float>(
        &self,
        open: &Open,
        signals: ArrayView2<'_, T>,
        pattern: &Pattern,
        settings: &Settings,
    ) -> Result<Part<T>> {
        let (graph, columns, is_clamped) =
            (self.graph(), &pattern.columns, self.complete.is_none());
        let problem =
            self.complete.as_ref().filter(|_| pattern.missing() == 0).unwrap_or(&open.problem);
        if is_clamped && settings.forests.is_none() {
            // The means of clamped neighbours must not be rounded to `f32` behind the bound's back.
            let y: Array2<f64> =
                open_signals(graph, &open.restriction, &open.is_known, signals, columns, true);
            return problem.solve(Columns::Double(y.view()), columns, settings);
        }
        let y =
            open_signals(graph, &open.restriction, &open.is_known, signals, columns, is_clamped);
        problem.smooth(y.view(), columns, settings)
    }

    /// The problem that a pattern leaves, in a panel of `width` columns.
    fn open(&self, pattern: &Pattern, width: usize) -> Arc<Open> {
        let last = || self.last_open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(open) = last().clone().filter(|open| open.gaps == pattern.gaps) {
            return open;
        }
        *last() = None;
        let (is_known, q) = (
            pattern.known(self.graph().node_count()),
            self.complete.as_ref().map(|complete| complete.q.view()),
        );
        let restriction = Restriction::new(
            self.graph(),
            self.components.get_or(|| Components::of(self.graph())),
            &is_known,
            q,
        );
        let is_whole = restriction.nodes.len() == is_known.len();
        let graph = if is_whole {
            self.graph.clone()
        } else {
            Arc::new(PreparedGraph::new(restriction.graph.clone()))
        };
        // Gaps that a whole panel shares are taken to be those of the whole job.
        let own = Workload { columns: pattern.columns.len(), repeats: 1, ..self.workload };
        let workload = if pattern.columns.len() == width && (width > 1 || q.is_none()) {
            self.workload
        } else {
            own
        };
        let problem = Complete {
            graph,
            q: OwnedQ::PerNode(restriction.q.clone()),
            workload,
            solver: Lazy::default(),
            kept: None,
        };
        let open = Arc::new(Open { gaps: pattern.gaps.clone(), is_known, restriction, problem });
        last().insert(open).clone()
    }
}

impl Complete {
    fn job<'a>(&'a self, settings: &'a Settings, columns: &[usize]) -> Job<'a> {
        Job::new(Problem::new(self.graph.graph(), self.q.view()), settings, columns.to_vec())
    }

    fn solver(&self, job: &Job<'_>) -> Result<&Solver> {
        self.solver
            .get_or_try(|| job.solver(&self.graph, &self.q, &Objective::Variation, self.workload))
    }

    /// Smooths finite signals, which are these columns of the panel.
    fn smooth<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        columns: &[usize],
        settings: &Settings,
    ) -> Result<Part<T>> {
        match settings.budget() {
            Some(budget) => self.estimate(y, columns, settings, budget),
            None => self.solve(T::columns(y), columns, settings),
        }
    }

    fn solve<T: Float>(
        &self,
        y: Columns<'_>,
        columns: &[usize],
        settings: &Settings,
    ) -> Result<Part<T>> {
        let (mut job, tolerance) =
            (self.job(settings, columns), settings.tolerance.unwrap_or(self.workload.tolerance));
        let solved = job.solve::<T>(self.solver(&job)?, y, None, tolerance)?;
        solved.require(tolerance, |bound| bound.of_norm)?;
        job.report.error_of_variation =
            solved.bounds.iter().map(|bound| bound.of_objective).reduce(f64::max);
        let standard_errors = settings.standard_errors.then(|| {
            Array2::from_shape_fn(solved.values.dim(), |(row, column)| {
                T::narrow(solved.entry_error(row, column))
            })
        });
        let errors = solved.bounds.iter().map(|bound| bound.absolute).collect();
        Ok((Smoothed { values: solved.values, standard_errors, report: job.finish() }, errors))
    }

    fn estimate<T: Float>(
        &self,
        signals: ArrayView2<'_, T>,
        columns: &[usize],
        settings: &Settings,
        budget: Budget,
    ) -> Result<Part<T>> {
        let mut job = self.job(settings, columns);
        check_weighable::<T>(job.problem.q)?;
        let mut y = Tile::split(signals);
        let ranges: Vec<_> = y.iter_mut().map(ColumnRanges::take).collect();
        let offsets = ranges.iter().flat_map(|ranges| ranges.offset.clone()).collect();
        let answer = job.estimate(
            DenseAverager::new(job.problem, &y, offsets),
            &y,
            budget,
            self.kept.as_deref(),
        )?;
        drop(y);
        let restored = |mut tiles: Vec<Tile<'static, T>>| {
            tiles.iter_mut().zip(&ranges).for_each(|(tile, ranges)| ranges.restore(tile));
            Tile::join(tiles, signals.nrows())
        };
        let scales = ranges.iter().flat_map(ColumnRanges::scales);
        let errors =
            answer.absolute_errors.iter().zip(scales).map(|(error, scale)| error * scale).collect();
        let standard_errors = settings.standard_errors.then(|| restored(answer.errors));
        Ok((
            Smoothed { values: restored(answer.values), standard_errors, report: job.finish() },
            errors,
        ))
    }
}

fn check_weighable<T: Float>(q: Q<'_>) -> Result<()> {
    let Q::PerNode(each) = q else { return Ok(()) };
    let least = q.most() / 1e20;
    if T::NAME == "f32" && each.iter().any(|&q| q > 0.0 && q < least) {
        return Err(Error::invalid(
            "q spans more than 20 decades, which f32 cannot weigh; use f64",
        ));
    }
    Ok(())
}
