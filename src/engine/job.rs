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
    SparseAverager, Step, Stepped, Stepping, Tally, squared_error, take_steps, transposed_step,
};
use crate::forest::Problem;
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
    /// Forests to apply in place of new ones.
    kept: Option<&'a KeptForests>,
    start: Instant,
}

/// The tiles of a result by budget.
#[derive(Default)]
pub struct Estimated<T: 'static> {
    pub values: Vec<Tile<'static, T>>,
    /// The standard error of each value. Empty unless asked for.
    pub errors: Vec<Tile<'static, T>>,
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
        require::<T>(self.bounds.iter(), tolerance, &error, None)
    }

    /// A bound on the error of one value.
    pub fn entry_error(&self, row: usize, column: usize) -> f64 {
        self.bounds[column].entry + T::ROUNDING * self.values[[row, column]].widen().abs()
    }
}

/// Fails unless the `error` of each bound is within the tolerance. `max_iterations` is a limit to blame.
fn require<'a, T: Float>(
    bounds: impl Iterator<Item = &'a ColumnBound>,
    tolerance: f64,
    error: &dyn Fn(&ColumnBound) -> f64,
    max_iterations: Option<usize>,
) -> Result<()> {
    let failures = bounds.filter(|bound| error(bound) > tolerance);
    let Some(worst) = failures.max_by(|a, b| error(a).total_cmp(&error(b))) else { return Ok(()) };
    Err(Error::ToleranceNotReached {
        tolerance,
        reached: error(worst),
        precision: T::NAME,
        has_stalled: worst.limit == Limit::Stalled,
        max_iterations,
    })
}

impl<'a> Job<'a> {
    pub fn new(
        problem: Problem<'a>,
        run: &'a Run,
        columns: Vec<usize>,
        kept: Option<&'a KeptForests>,
    ) -> Self {
        let report = Report::of(problem.graph, columns.len(), run);
        Self { problem, report, columns, run, monitor: run.monitor(), kept, start: Instant::now() }
    }

    /// The paper's estimator: N forests, then S steps. `offsets` are those of [`DenseAverager`].
    pub fn estimate<T: Float>(
        &mut self,
        y: &[Tile<'_, T>],
        offsets: Vec<f64>,
        budget: Budget,
    ) -> Result<Estimated<T>> {
        let problem = self.problem;
        let mut averager: Box<dyn Averager<T>> = match problem.graph.is_transposed() {
            true => Box::new(RootSums::new(problem, y)),
            false => Box::new(DenseAverager::new(problem, y, offsets)),
        };
        let fingerprints = || partial_sums::of_signals(&problem, y);
        let means = self.group_means(&mut *averager, budget, &fingerprints)?;
        drop(averager);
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
    ) -> Result<Estimated<T>> {
        if self.problem.graph.is_directed() {
            return self.estimate(&tiles(), vec![0.0; y.classes], budget);
        }
        let fingerprints = move || partial_sums::of_labels(&y.problem, y.labels, y.classes);
        let sparse = SparseAverager::new(y, &budget.groups(), self.stepping(budget));
        let Some(mut sparse) = sparse.filter(|_| !self.run.extras.is_partial()) else {
            let means = self.group_means(&mut y, budget, &fingerprints)?;
            return self.stepped(means, &tiles(), budget);
        };
        if self.run.extras.stored_sums.is_some() {
            sparse.load(self.group_means(&mut y, budget, &fingerprints)?);
        } else {
            self.group_means(&mut sparse, budget, &fingerprints)?;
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
        let Budget { step: rule, steps, .. } = budget;
        Stepping { rule, steps, standard_errors: self.run.extras.standard_errors }
    }

    fn group_means<T: Float>(
        &mut self,
        averager: &mut dyn Averager<T>,
        budget: Budget,
        fingerprints: &dyn Fn() -> Vec<u32>,
    ) -> Result<GroupMeans<T>> {
        let Self { problem, run, monitor, report, .. } = self;
        let sampler;
        let (forests, algorithm) = match self.kept {
            Some(kept) => (Forests::Kept(&kept.partitions), kept.algorithm),
            None => {
                sampler = monitor.time(Phase::Sampling, || run.sampler(*problem));
                (Forests::Sampled(&sampler), sampler.algorithm)
            }
        };
        report.sampler = Some(algorithm.into());
        (report.forests, report.groups) = (budget.forests, budget.groups);
        (report.plan, report.step) = (Some("forests"), Some(budget.step));
        report.estimator =
            Some(if problem.graph.is_directed() { Estimator::Root } else { run.estimator });
        report.unbiased = budget.step != Step::Adaptive || budget.groups == 1;

        let batch = run.batch_for(problem.graph, rayon::current_num_threads());
        let reduction = Reduction { forests, batch, monitor };
        let Some(stored_sums) = run.extras.stored_sums.as_deref() else {
            let tally = Tally::new(averager, &budget.groups(), 0);
            return reduction.complete(averager, &budget.groups(), tally, &|_| Ok(()));
        };
        let (index, count) = stored_sums.share().unwrap_or((0, 1));
        let groups = budget.groups().share(index, count);
        let column = |(index, fingerprint)| Column { index: run.first_column + index, fingerprint };
        let columns: Vec<_> =
            self.columns.iter().copied().zip(fingerprints()).map(column).collect();
        let blank = |done| Tally::new(averager, &groups, done);
        let tally = partial_sums::resume(stored_sums, &columns, &groups, blank)?;
        let offer = |tally: &Tally<T>| partial_sums::offer(stored_sums, &columns, &groups, tally);
        reduction.complete(averager, &groups, tally, &offer)
    }

    fn record<T: Float>(&mut self, stepped: Stepped<T>, answer: &mut Estimated<T>) -> Result<()> {
        let mut errors = Vec::new();
        for [scatter, norm] in stepped.squares {
            if !T::narrow(norm.sqrt()).widen().is_finite() {
                return Err(Error::invalid(format!(
                    "the steps overflowed {}; use the jacobi or the safe step, in f64",
                    T::NAME
                )));
            } else if let Some(error) = squared_error(scatter, self.report.groups) {
                self.report.absolute_errors.push(error.sqrt());
                errors.push(if error == 0.0 { 0.0 } else { (error / norm).sqrt() });
            }
        }
        self.report.add_columns(stepped.alpha.as_deref(), (!errors.is_empty()).then_some(&errors));
        self.report.laplacian_passes = stepped.passes;
        answer.values.push(stepped.values);
        answer.errors.extend(stepped.standard_errors);
        Ok(())
    }

    /// Solves until the columns are within the tolerance, or rounding stops them.
    pub fn solve<T: Float>(
        &mut self,
        solver: &Solver,
        y: Columns<'_>,
        guess: Option<&Array2<f64>>,
        tolerance: f64,
    ) -> Result<Accurate<T>> {
        let mut values = Buffer::zeroed_array(self.report.nodes, y.count());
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
        require::<T>(cut_short, tolerance, &|bound| bound.of_objective, max_iterations)?;

        self.report.set_errors(bounds.iter().map(|bound| bound.of_norm));
        self.report.laplacian_passes = passes;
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
