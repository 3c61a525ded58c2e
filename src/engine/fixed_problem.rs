//! A graph and a q, with what their columns share: the solver, or the kept forests.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};

use super::assemble::{matrix, select_columns};
use super::column_scaling::ColumnRanges;
use super::flat::flatten_failures;
use super::job::{Accurate, Job};
use super::kept_forests::KeptForests;
use super::options::Budget;
use super::pipeline::Panels;
use super::residual_forests::{Correction, solver_tolerance};
use super::run::{Goal, Run};
use super::smoothed::Smoothed;

use crate::forest::{OwnedQ, Problem, Q};
use crate::kernel::parallel::Lazy;
use crate::kernel::{Columns, Float, MAX_WIDTH, Recycler, Tile};
use crate::monitor::Monitor;
use crate::solve::{ColumnBound, Objective, PreparedGraph, Rescaling, Solver, Workload};
use crate::{Error, Graph, Result};

/// A graph and a q, which may be zero at some nodes. Every task solves through one of these.
pub struct FixedProblem {
    graph: Arc<PreparedGraph>,
    pub q: OwnedQ,
    workload: Workload,
    pub objective: Objective,
    solver: Lazy<Solver>,
    for_scattered_gaps: Lazy<Option<Solver>>,
    pub kept: Option<Arc<KeptForests>>,
    /// The node in the caller's graph of each node here. It is empty if they are the same.
    pub nodes: Vec<u32>,
    /// The tiles of a run on kept forests.
    recycler: Recycler,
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
            nodes: Vec::new(),
            recycler: Recycler::default(),
        }
    }

    /// The problem of the heat kernel, whose solver has no use for a q.
    pub fn of_heat(graph: Arc<PreparedGraph>, time: f64, workload: Workload) -> Result<Self> {
        let problem = Self::new(graph, OwnedQ::Uniform(1.0), workload, None);
        problem.solver.get_or_try(|| Solver::for_heat(&problem.graph, time, workload.memory))?;
        Ok(Self { objective: Objective::Norm, ..problem })
    }

    pub fn graph(&self) -> &Graph {
        self.graph.graph()
    }

    /// A job on these columns of the panel.
    pub fn job<'a>(&'a self, run: &'a Run, columns: &[usize]) -> Job<'a> {
        let problem = Problem::new(self.graph(), self.q.view());
        Job::new(problem, run, columns.to_vec(), self.kept.as_deref())
    }

    /// The solver, which is made now if it is needed for the first time.
    pub fn solver(&self, monitor: &Monitor) -> Result<&Solver> {
        let Self { graph, q, objective, workload, .. } = self;
        self.solver.get_or_try(|| Solver::new(graph, q, objective, *workload, monitor))
    }

    /// The caller's first guess for these columns of the panel, if there is one.
    fn guess(&self, columns: &[usize], run: &Run) -> Option<Array2<f64>> {
        let start = run.extras.start.as_ref()?;
        Some(matrix(self.graph().node_count(), columns.len(), &|node, row: &mut [f64]| {
            let given = start.row(self.nodes.get(node).map_or(node, |&whole| whole as usize));
            let scale = match &self.objective {
                Objective::Rescaled(Rescaling { scales, .. }) => scales[node],
                _ => 1.0,
            };
            for (value, column) in row.iter_mut().zip(columns) {
                *value = given[run.first_column + column] / scale;
            }
        }))
    }

    /// Smooths finite signals, which are these columns of the panel.
    pub fn smooth<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        columns: &[usize],
        run: &Run,
    ) -> Result<Smoothed<T>> {
        match run.goal {
            Goal::Budget(budget) => self.estimate(y, columns, run, budget),
            _ => self.solve(T::columns(y), columns, run),
        }
    }

    /// Smooths finite signals of either precision by accuracy, and then by any forests on the residual.
    pub fn solve<T: Float>(
        &self,
        y: Columns<'_>,
        columns: &[usize],
        run: &Run,
    ) -> Result<Smoothed<T>> {
        let (mut job, tolerance) = (self.job(run, columns), self.tolerance(run));
        let has_gaps = || self.q.view().least() == 0.0;
        let aim = match run.goal {
            Goal::Both(_, budget) => solver_tolerance(tolerance, budget.forests, has_gaps()),
            _ => tolerance,
        };
        let guess = self.guess(columns, run);
        let mut solved = job.solve::<T>(self.solver(&job.monitor)?, y, guess.as_ref(), aim)?;
        // The rounding of a wild guess stays in the bound, and may be all that keeps it from the goal.
        if guess.is_some() && solved.bounds.iter().any(|bound| bound.of_objective > aim) {
            drop(solved);
            job = self.job(run, columns);
            solved = job.solve::<T>(self.solver(&job.monitor)?, y, None, aim)?;
        }
        if matches!(self.objective, Objective::Variation)
            && solved.require(tolerance, |bound| bound.of_norm).is_err()
        {
            flatten_failures(job.problem, y, tolerance, &mut solved);
            job.report.set_errors(solved.bounds.iter().map(|bound| bound.of_norm));
        }
        solved.require(tolerance, |bound| bound.of_norm)?;
        let Some((u, budget)) = solved.residual.take().zip(run.goal.budget()) else {
            return Ok(result_of(solved, job));
        };
        let estimate = self.estimate(u.view(), columns, run, budget)?;
        drop(u);
        let closer = run.helping(Goal::Accuracy(None));
        let solve_closely = |tolerance| {
            let mut job = self.job(&closer, columns);
            job.solve::<T>(self.solver(&job.monitor)?, y, None, tolerance)
        };
        let correction = Correction { tolerance, aim, has_gaps: has_gaps() };
        correction.apply(solved, job.finish(), estimate, &solve_closely)
    }

    /// Solves columns that each have gaps of their own, in shared tiles. The result holds only those
    /// that reached the tolerance so, and comes with their numbers.
    pub fn solve_scattered<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        columns: &[usize],
        run: &Run,
    ) -> Result<Option<(Vec<usize>, Smoothed<T>)>> {
        let (mut job, tolerance) = (self.job(run, &[]), self.tolerance(run));
        let workload = self.workload.beside_another();
        let make = || Solver::for_scattered_gaps(&self.graph, &self.q, workload, &run.monitor());
        let Some(solver) = self.for_scattered_gaps.get_or_try(make)? else { return Ok(None) };
        let guess = self.guess(columns, run);
        let mut solved = job.solve(solver, T::columns(y), guess.as_ref(), tolerance)?;
        let is_kept = |bound: &ColumnBound| bound.of_objective <= tolerance;
        let places = Vec::from_iter((0..y.ncols()).filter(|&place| is_kept(&solved.bounds[place])));
        if places.len() < y.ncols() {
            solved.values = select_columns(solved.values.view(), &places);
            solved.bounds.retain(is_kept);
        }
        job.report.columns = places.len();
        job.report.set_errors(solved.bounds.iter().map(|bound| bound.of_norm));
        let kept = Vec::from_iter(places.iter().map(|&place| columns[place]));
        Ok((!kept.is_empty()).then(|| (kept, result_of(solved, job))))
    }

    pub fn tolerance(&self, run: &Run) -> f64 {
        run.goal.tolerance().unwrap_or(self.workload.tolerance)
    }

    /// Runs the estimator, with extreme columns brought into range on the way.
    fn estimate<T: Float>(
        &self,
        signals: ArrayView2<'_, T>,
        columns: &[usize],
        run: &Run,
        budget: Budget,
    ) -> Result<Smoothed<T>> {
        let mut job = self.job(run, columns);
        check_weighable::<T>(job.problem.q)?;
        let (nodes, width) = signals.dim();
        // Kept forests need not serve all tiles at once, so each tile takes over the memory of the last.
        let takes_turns =
            self.kept.is_some() && width > MAX_WIDTH && run.extras.stored_sums.is_none();
        let [mut values, mut standard_errors] = [(); 2].map(|()| Array2::default((nodes, 0)));
        for turn in Panels::in_turn(width, if takes_turns { MAX_WIDTH } else { width }).ranges() {
            let recycler = takes_turns.then_some(&self.recycler);
            let mut y = Tile::split(signals.slice(s![.., turn.clone()]), recycler);
            let ranges: Vec<_> = y.iter_mut().map(ColumnRanges::take).collect();
            let offsets = ranges.iter().flat_map(|ranges| ranges.offset.clone()).collect();
            let answer = job.estimate(&y, offsets, budget)?;
            drop(y);
            let results = [(&mut values, answer.values), (&mut standard_errors, answer.errors)];
            for (whole, tiles) in results {
                for (tile, ranges) in tiles.into_iter().zip(&ranges) {
                    ranges.restore(tile).place(whole, turn.start, width);
                }
            }
            let scales = ranges.iter().flat_map(|ranges| &ranges.scale);
            let errors = job.report.absolute_errors.iter_mut().skip(turn.start);
            errors.zip(scales).for_each(|(error, scale)| *error *= scale);
        }
        let standard_errors = run.extras.standard_errors.then_some(standard_errors);
        Ok(Smoothed::new(values, standard_errors, job.finish()))
    }
}

/// The result of a job by accuracy.
fn result_of<T: Float>(solved: Accurate<T>, mut job: Job<'_>) -> Smoothed<T> {
    job.report.error_of_variation =
        solved.bounds.iter().map(|bound| bound.of_objective).reduce(f64::max);
    let standard_errors = job.run.extras.standard_errors.then(|| {
        Array2::from_shape_fn(solved.values.dim(), |(row, column)| {
            T::narrow(solved.entry_error(row, column))
        })
    });
    job.report.absolute_errors = solved.bounds.iter().map(|bound| bound.absolute).collect();
    Smoothed::new(solved.values, standard_errors, job.finish())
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
