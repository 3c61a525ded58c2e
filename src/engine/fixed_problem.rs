//! A graph and a q, with what their columns share: the solver, or the kept forests.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::assemble::select_columns;
use super::column_scaling::ColumnRanges;
use super::job::{Accurate, Job};
use super::kept_forests::KeptForests;
use super::residual_forests::{Correction, solver_tolerance};
use super::settings::{Budget, Settings};
use super::smoothed::{Part, Smoothed};

use crate::forest::{OwnedQ, Problem, Q};
use crate::kernel::parallel::Lazy;
use crate::kernel::{Columns, Float, Tile};
use crate::solve::{ColumnBound, Objective, PreparedGraph, Solve, Solver, Workload};
use crate::{Error, Result};

/// A graph and a q, which may be zero at some nodes.
pub struct FixedProblem {
    graph: Arc<PreparedGraph>,
    pub q: OwnedQ,
    workload: Workload,
    pub objective: Objective,
    solver: Lazy<Box<dyn Solve>>,
    for_scattered_gaps: Lazy<Option<Solver>>,
    kept: Option<Arc<KeptForests>>,
}

impl FixedProblem {
    /// Does no work yet. The objective is that of signals.
    pub fn new(
        graph: Arc<PreparedGraph>,
        q: OwnedQ,
        workload: Workload,
        kept: Option<Arc<KeptForests>>,
    ) -> Self {
        Self {
            graph,
            q,
            workload,
            objective: Objective::Variation,
            solver: Lazy::default(),
            for_scattered_gaps: Lazy::default(),
            kept,
        }
    }

    /// Makes the solver, and returns the name of its plan.
    pub fn set_up(&self, settings: &Settings) -> Result<&'static str> {
        self.solver(&self.job(settings, &[])).map(|solver| solver.plan().name())
    }

    fn job<'a>(&'a self, settings: &'a Settings, columns: &[usize]) -> Job<'a> {
        Job::new(Problem::new(self.graph.graph(), self.q.view()), settings, columns.to_vec())
    }

    fn solver(&self, job: &Job<'_>) -> Result<&dyn Solve> {
        Ok(&**self
            .solver
            .get_or_try(|| job.solver(&self.graph, &self.q, &self.objective, self.workload))?)
    }

    /// Smooths finite signals, which are these columns of the panel.
    pub fn smooth<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        columns: &[usize],
        settings: &Settings,
    ) -> Result<Part<T>> {
        match settings.budget().filter(|_| settings.is_by_budget()) {
            Some(budget) => self.estimate(y, columns, settings, budget),
            None => self.solve(T::columns(y), columns, settings),
        }
    }

    /// Smooths finite signals of either precision by accuracy, and then by any forests on the residual.
    pub fn solve<T: Float>(
        &self,
        y: Columns<'_>,
        columns: &[usize],
        settings: &Settings,
    ) -> Result<Part<T>> {
        let (mut job, tolerance) = (self.job(settings, columns), self.tolerance(settings));
        let has_gaps = || self.q.view().least() == 0.0;
        let aim = settings
            .forests
            .map_or(tolerance, |forests| solver_tolerance(tolerance, forests, has_gaps()));
        let mut solved = job.solve::<T>(self.solver(&job)?, y, None, aim)?;
        solved.require(tolerance, |bound| bound.of_norm)?;
        let Some((u, budget)) = solved.residual.take().zip(settings.budget()) else {
            return Ok(part(solved, job));
        };
        let (estimate, errors) = self.estimate(u.view(), columns, settings, budget)?;
        drop(u);
        let closer = Settings { forests: None, standard_errors: false, ..settings.clone() };
        let solve_closely = |tolerance| {
            let mut job = self.job(&closer, columns);
            job.solve::<T>(self.solver(&job)?, y, None, tolerance)
        };
        Correction { tolerance, aim, has_gaps: has_gaps() }.apply(
            solved,
            job.finish(),
            (estimate, errors),
            &solve_closely,
        )
    }

    /// Solves columns that each have gaps of their own, in shared tiles. The result holds only those
    /// that reached the tolerance so, and comes with their places in `y`.
    pub fn solve_scattered<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        settings: &Settings,
    ) -> Result<Option<(Vec<usize>, Part<T>)>> {
        let (mut job, tolerance) = (self.job(settings, &[]), self.tolerance(settings));
        let make = || {
            Solver::for_scattered_gaps(
                &self.graph,
                &self.q,
                self.workload.beside_another(),
                &settings.monitor(),
            )
        };
        let Some(solver) = self.for_scattered_gaps.get_or_try(make)? else { return Ok(None) };
        let Accurate { mut values, mut bounds, .. } =
            job.solve::<T>(solver, T::columns(y), None, tolerance)?;
        let is_kept = |bound: &ColumnBound| bound.of_objective <= tolerance;
        let places = Vec::from_iter((0..bounds.len()).filter(|&place| is_kept(&bounds[place])));
        if places.len() < bounds.len() {
            values = select_columns(values.view(), &places);
            bounds.retain(is_kept);
        }
        let errors = Vec::from_iter(bounds.iter().map(|bound| bound.of_norm));
        (job.report.columns, job.report.column_errors, job.report.error_estimate) =
            (places.len(), None, None);
        job.report.add_columns(None, Some(&errors), 0);
        Ok((!places.is_empty())
            .then(|| (places, part(Accurate { values, residual: None, bounds }, job))))
    }

    pub fn tolerance(&self, settings: &Settings) -> f64 {
        settings.tolerance.unwrap_or(self.workload.tolerance)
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
        let answer = job.estimate(&y, offsets, budget, self.kept.as_deref())?;
        drop(y);
        let restored = |mut tiles: Vec<Tile<'static, T>>| {
            tiles.iter_mut().zip(&ranges).for_each(|(tile, ranges)| ranges.restore(tile));
            Tile::join(tiles, signals.nrows())
        };
        let scales = ranges.iter().flat_map(ColumnRanges::scales);
        let errors =
            answer.absolute_errors.iter().zip(scales).map(|(error, scale)| error * scale).collect();
        let standard_errors = settings.standard_errors.then(|| restored(answer.errors));
        Ok((Smoothed::new(restored(answer.values), standard_errors, job.finish()), errors))
    }
}

/// The result of a job by accuracy.
pub fn part<T: Float>(solved: Accurate<T>, mut job: Job<'_>) -> Part<T> {
    job.report.error_of_variation =
        solved.bounds.iter().map(|bound| bound.of_objective).reduce(f64::max);
    let standard_errors = job.settings.standard_errors.then(|| {
        Array2::from_shape_fn(solved.values.dim(), |(row, column)| {
            T::narrow(solved.entry_error(row, column))
        })
    });
    let errors = solved.bounds.iter().map(|bound| bound.absolute).collect();
    (Smoothed::new(solved.values, standard_errors, job.finish()), errors)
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
