//! The course of a run, which is the same for signals and for labels.

use std::time::Instant;

use ndarray::Array2;

use super::kept_forests::KeptForests;
use super::options::Budget;
use super::partial_sums::{self, Column};
use super::report::{Report, Seconds};
use super::run::Run;
use crate::estimate::{
    Averager, DenseAverager, Estimator, Forests, GroupMeans, OneHotAverager, Reduction, RootSums,
    SparseAverager, Step, Stepped, Stepping, Tally, take_steps, transposed_step,
};
use crate::forest::{Algorithm, Problem};
use crate::kernel::{Buffer, Columns, Float, Tile, parallel};
use crate::monitor::{Monitor, Phase};
use crate::solve::{ColumnBound, Limit, Outputs, Request, Solved, Solver};
use crate::{Error, Result};

/// One run, and its report so far.
pub struct Job<'a> {
    pub problem: Problem<'a>,
    pub report: Report,
    /// The position of each column among the caller's.
    columns: Vec<usize>,
    pub run: &'a Run,
    pub monitor: Monitor,
    start: Instant,
}

/// The tiles of a result by budget.
#[derive(Default)]
pub struct Estimated<T: 'static> {
    pub values: Vec<Tile<'static, T>>,
    /// The standard error of each value. Empty unless asked for.
    pub errors: Vec<Tile<'static, T>>,
    /// The estimate of ‖z̄ − x̂‖₂ in each column. Empty for a single group, and for labels.
    pub absolute_errors: Vec<f64>,
}

/// A result by accuracy.
pub struct Accurate<T> {
    pub values: Array2<T>,
    /// Q⁻¹(Qy − Ax), if forests are to follow.
    pub residual: Option<Array2<T>>,
    pub bounds: Vec<ColumnBound>,
}

impl<T: Float> Accurate<T> {
    /// Fails unless the `error` of every column is within the tolerance.
    pub fn require(&self, tolerance: f64, error: impl Fn(&ColumnBound) -> f64) -> Result<()> {
        match self.bounds.iter().max_by(|a, b| error(a).total_cmp(&error(b))) {
            Some(worst) if error(worst) > tolerance => {
                Err(not_reached::<T>(tolerance, error(worst), worst.limit, None))
            }
            _ => Ok(()),
        }
    }

    /// A bound on the error of one value.
    pub fn entry_error(&self, row: usize, column: usize) -> f64 {
        self.bounds[column].entry + T::ROUNDING * self.values[[row, column]].widen().abs()
    }
}

fn not_reached<T: Float>(
    tolerance: f64,
    reached: f64,
    limit: Limit,
    max_iterations: Option<usize>,
) -> Error {
    let has_stalled = limit == Limit::Stalled;
    Error::ToleranceNotReached {
        tolerance,
        reached,
        precision: T::NAME,
        has_stalled,
        max_iterations,
    }
}

impl<'a> Job<'a> {
    pub fn new(problem: Problem<'a>, run: &'a Run, columns: Vec<usize>) -> Self {
        let report = Report::of(problem.graph, columns.len(), run);
        Self { problem, report, columns, run, monitor: run.monitor(), start: Instant::now() }
    }

    /// The paper's estimator: N forests, then S steps. `offsets` are those of [`DenseAverager`].
    pub fn estimate<T: Float>(
        &mut self,
        y: &[Tile<'_, T>],
        offsets: Vec<f64>,
        budget: Budget,
        kept: Option<&KeptForests>,
    ) -> Result<Estimated<T>> {
        let fingerprints = |problem: &Problem<'_>| partial_sums::of_signals(problem, y);
        let means = match self.problem.graph.is_transposed() {
            true => {
                self.group_means(&mut RootSums::new(self.problem, y), budget, kept, &fingerprints)?
            }
            false => self.group_means(
                &mut DenseAverager::new(self.problem, y, offsets),
                budget,
                kept,
                &fingerprints,
            )?,
        };
        self.stepped(means, y, budget)
    }

    fn stepped<T: Float>(
        &mut self,
        mut means: GroupMeans<T>,
        y: &[Tile<'_, T>],
        budget: Budget,
    ) -> Result<Estimated<T>> {
        if self.run.extras.is_partial() {
            return Ok(Estimated { values: means.swap_remove(0), ..Estimated::default() });
        }
        let (groups, mut stepping, mut answer) =
            (budget.groups(), self.stepping(budget), Estimated::default());
        // A transposed system has a step of its own, which each group takes before they are merged.
        let own_steps = match self.problem.graph.is_transposed() && budget.step != Step::None {
            true => std::mem::take(&mut stepping.steps),
            false => 0,
        };
        for (mut means, y) in parallel::abreast(means.into_iter().map(Vec::into_iter)).zip(y) {
            let stepped = self.monitor.time(Phase::Steps, || {
                for _ in (0..own_steps).take_while(|_| !self.monitor.is_cancelled()) {
                    parallel::map(means.iter_mut(), |_, x| {
                        *x = transposed_step(self.problem, x, y)
                    });
                }
                take_steps(&self.problem, &groups, means, y, stepping, &self.monitor)
            });
            self.monitor.check()?;
            self.record(Stepped { passes: stepped.passes + own_steps, ..stepped }, &mut answer)?;
        }
        Ok(answer)
    }

    /// The paper's estimator for labels. `tiles` makes Y, where the sparse path does not apply.
    pub fn estimate_labels<T: Float>(
        &mut self,
        mut y: OneHotAverager<'_>,
        tiles: impl FnOnce() -> Vec<Tile<'static, T>>,
        budget: Budget,
        kept: Option<&KeptForests>,
    ) -> Result<Estimated<T>> {
        if self.problem.graph.is_directed() {
            return self.estimate(&tiles(), vec![0.0; y.classes], budget, kept);
        }
        let fingerprints =
            move |problem: &Problem<'_>| partial_sums::of_labels(problem, y.labels, y.classes);
        let sparse = SparseAverager::new(y, &budget.groups(), self.stepping(budget));
        let Some(mut sparse) = sparse.filter(|_| !self.run.extras.is_partial()) else {
            let means = self.group_means(&mut y, budget, kept, &fingerprints)?;
            return self.stepped(means, &tiles(), budget);
        };
        if self.run.extras.stored_sums.is_some() {
            sparse.load(self.group_means(&mut y, budget, kept, &fingerprints)?);
        } else {
            self.group_means(&mut sparse, budget, kept, &fingerprints)?;
        }
        let mut answer = Estimated::default();
        for stepped in
            self.monitor.time(Phase::Steps, || sparse.step(&budget.groups(), budget.step))
        {
            self.record(stepped, &mut answer)?;
        }
        Ok(answer)
    }

    fn stepping(&self, budget: Budget) -> Stepping {
        Stepping {
            rule: budget.step,
            steps: budget.steps,
            standard_errors: self.run.extras.standard_errors,
        }
    }

    fn group_means<T: Float>(
        &mut self,
        averager: &mut dyn Averager<T>,
        budget: Budget,
        kept: Option<&KeptForests>,
        fingerprints: &dyn Fn(&Problem<'_>) -> Vec<u32>,
    ) -> Result<GroupMeans<T>> {
        let sampler = kept
            .is_none()
            .then(|| self.monitor.time(Phase::Sampling, || self.run.sampler(self.problem)));
        self.report.sampler = sampler
            .as_ref()
            .map(|sampler| sampler.algorithm)
            .or(kept.map(|kept| kept.algorithm))
            .map(Algorithm::name);
        (self.report.forests, self.report.groups) = (budget.forests, budget.groups);
        (self.report.plan, self.report.step) = (Some("forests"), Some(budget.step));
        self.report.estimator = Some(if self.problem.graph.is_directed() {
            Estimator::Root
        } else {
            self.run.estimator
        });
        self.report.unbiased = budget.step != Step::Adaptive || budget.groups == 1;
        let reduction = Reduction {
            forests: sampler
                .as_ref()
                .map_or(Forests::Kept(kept.map_or(&[], |kept| &kept.partitions)), Forests::Sampled),
            batch: self.run.batch_for(self.problem.graph, rayon::current_num_threads()),
            nodes: self.report.nodes,
            monitor: &self.monitor,
        };
        let Some(stored_sums) = self.run.extras.stored_sums.as_deref() else {
            return reduction.group_means(averager, &budget.groups());
        };
        let (index, count) = stored_sums.share().unwrap_or((0, 1));
        let (groups, spans) = (budget.groups().share(index, count), averager.spans());
        let column =
            |(index, fingerprint)| Column { index: self.run.first_column + index, fingerprint };
        let columns: Vec<_> =
            self.columns.iter().copied().zip(fingerprints(&self.problem)).map(column).collect();
        let blank = |done| Tally::new(&spans, reduction.nodes, &groups, done);
        let mut tally = partial_sums::resume(stored_sums, &columns, &groups, blank)?;
        let offer = |tally: &Tally<T>| partial_sums::offer(stored_sums, &columns, &groups, tally);
        reduction.complete(averager, &groups, &mut tally, &offer)?;
        offer(&tally).map(|()| tally.means)
    }

    fn record<T: Float>(&mut self, stepped: Stepped<T>, answer: &mut Estimated<T>) -> Result<()> {
        if !stepped.finite {
            return Err(Error::invalid(format!(
                "the steps overflowed {}; use the jacobi or the safe step, in f64",
                T::NAME
            )));
        }
        self.report.add_columns(
            stepped.alpha.as_deref(),
            stepped.errors.as_deref(),
            stepped.passes,
        );
        answer.values.push(stepped.values);
        answer.absolute_errors.extend(stepped.absolute_errors);
        answer.errors.extend(stepped.standard_errors);
        Ok(())
    }

    /// Solves until the columns are within the tolerance, or rounding stops them. `solver` may have to
    /// make it first, and the result gets its pages meanwhile.
    pub fn solve<'s, T: Float>(
        &mut self,
        solver: &(dyn Fn(&Monitor) -> Result<&'s Solver> + Sync),
        y: Columns<'_>,
        guess: Option<&Array2<f64>>,
        tolerance: f64,
    ) -> Result<Accurate<T>> {
        let (solver, mut values) = parallel::join(
            || solver(&self.monitor),
            || Buffer::faulted_array(self.report.nodes, y.count()),
        );
        let solver = solver?;
        let has_residual = self.run.goal.budget().is_some();
        let mut residual = has_residual.then(|| Buffer::zeroed_array(self.report.nodes, y.count()));
        let outputs = Outputs {
            x: T::columns_mut(values.view_mut()),
            residual: residual.as_mut().map(|u| T::columns_mut(u.view_mut())),
        };
        let guess = guess.map(|guess| Columns::Double(guess.view()));
        let max_iterations = self.run.max_iterations;
        let request = Request { y, guess, tolerance, max_iterations };
        let solve = || solver.solve(request, outputs, &self.monitor);
        let Solved { bounds, passes, plan } = self.monitor.time(Phase::Steps, solve)?;
        let cut_short = bounds.iter().filter(|bound| bound.limit == Limit::Iterations);
        let reached = cut_short.map(|bound| bound.of_objective).fold(0.0, f64::max);
        if reached > tolerance {
            return Err(not_reached::<T>(tolerance, reached, Limit::Iterations, max_iterations));
        }

        let errors: Vec<_> = bounds.iter().map(|bound| bound.of_norm).collect();
        self.report.add_columns(None, Some(&errors), passes);
        (self.report.plan, self.report.levels) = (Some(plan), solver.level_sizes());
        self.report.candidates = solver.candidates().to_vec();
        Ok(Accurate { values, residual, bounds })
    }

    pub fn finish(self) -> Report {
        let seconds = Seconds {
            solve: self.start.elapsed().as_secs_f64(),
            sampling: self.monitor.seconds(Phase::Sampling),
            part_means: self.monitor.seconds(Phase::PartMeans),
            reduction: self.monitor.seconds(Phase::Reduction),
            steps: self.monitor.seconds(Phase::Steps),
            ..Seconds::default()
        };
        Report { seconds, ..self.report }
    }
}
