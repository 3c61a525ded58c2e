//! The course of a run, which is the same for signals and for labels.

use std::time::Instant;

use super::partial_sums::{self, Column};
use super::report::{Report, Seconds};
use super::settings::Budget;
use super::settings::Settings;
use crate::estimate::{
    Averager, Estimator, Forests, GroupMeans, OneHotAverager, Reduction, SparseAverager, Step,
    Stepped, Stepping, Tally, take_steps,
};
use crate::forest::{Partition, Problem, Sampler};
use crate::kernel::{Float, Tile, parallel};
use crate::monitor::{Monitor, Phase};
use crate::solve::{Guess, Solved, Solver};
use crate::{Error, Result};

/// One run, and its report so far.
pub struct Job<'a> {
    pub problem: Problem<'a>,
    pub report: Report,
    /// The position of each column among the caller's.
    columns: Vec<usize>,
    pub settings: &'a Settings,
    monitor: Monitor,
    start: Instant,
}

/// The tiles of a result.
pub struct Answer<T: 'static> {
    pub values: Vec<Tile<'static, T>>,
    /// The standard error of each value, or a bound on its error. Empty unless asked for.
    pub errors: Vec<Tile<'static, T>>,
    /// By accuracy, a bound on every entry's error.
    pub entry_error: f64,
}

impl<T> Answer<T> {
    pub fn of(values: Vec<Tile<'static, T>>) -> Self {
        Self { values, errors: Vec::new(), entry_error: 0.0 }
    }
}

/// The sampler that the settings ask for.
pub fn sampler<'a>(problem: Problem<'a>, settings: &Settings) -> Sampler<'a> {
    let mut sampler = Sampler::new(problem, settings.seed);
    sampler.keeps_roots = settings.estimator == Estimator::Root;
    sampler
}

impl<'a> Job<'a> {
    pub fn new(problem: Problem<'a>, settings: &'a Settings, columns: Vec<usize>) -> Self {
        let report = Report {
            nodes: problem.graph.node_count(),
            edges: problem.graph.edge_count(),
            columns: columns.len(),
            method: settings.method,
            seed: settings.seed,
            ..Report::default()
        };
        Self {
            problem,
            report,
            columns,
            settings,
            monitor: settings.monitor(),
            start: Instant::now(),
        }
    }

    /// The paper's estimator: N forests, then S steps.
    pub fn estimate<T: Float>(
        &mut self,
        mut averager: impl Averager<T>,
        y: &[Tile<'_, T>],
        budget: Budget,
        kept: Option<&[Partition]>,
    ) -> Result<Answer<T>> {
        let means = self.group_means(&mut averager, budget, kept, &|problem| {
            partial_sums::of_signals(problem, y)
        })?;
        drop(averager);
        self.stepped(means, y, budget)
    }

    fn stepped<T: Float>(
        &mut self,
        mut means: GroupMeans<T>,
        y: &[Tile<'_, T>],
        budget: Budget,
    ) -> Result<Answer<T>> {
        if self.settings.is_partial() {
            return Ok(Answer::of(means.swap_remove(0)));
        }
        let (groups, stepping, mut answer) =
            (budget.groups(), self.stepping(budget), Answer::of(Vec::new()));
        for (means, y) in parallel::abreast(means.into_iter().map(Vec::into_iter)).zip(y) {
            self.monitor.check()?;
            let stepped = self
                .monitor
                .time(Phase::Steps, || take_steps(&self.problem, &groups, means, y, stepping));
            self.record(stepped, &mut answer)?;
        }
        Ok(answer)
    }

    /// The same for labels. `tiles` makes Y, where the sparse path does not apply.
    pub fn estimate_labels<T: Float>(
        &mut self,
        mut y: OneHotAverager<'_>,
        tiles: impl FnOnce() -> Vec<Tile<'static, T>>,
        budget: Budget,
    ) -> Result<Answer<T>> {
        let fingerprints =
            move |problem: &Problem<'_>| partial_sums::of_labels(problem, y.labels, y.classes);
        let sparse = SparseAverager::new(y, &budget.groups(), self.stepping(budget));
        let Some(mut sparse) = sparse.filter(|_| !self.settings.is_partial()) else {
            let means = self.group_means(&mut y, budget, None, &fingerprints)?;
            return self.stepped(means, &tiles(), budget);
        };
        if self.settings.stored_sums.is_some() {
            sparse.load(self.group_means(&mut y, budget, None, &fingerprints)?);
        } else {
            self.group_means(&mut sparse, budget, None, &fingerprints)?;
        }
        let mut answer = Answer::of(Vec::new());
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
            standard_errors: self.settings.standard_errors,
        }
    }

    fn group_means<T: Float>(
        &mut self,
        averager: &mut dyn Averager<T>,
        budget: Budget,
        kept: Option<&[Partition]>,
        fingerprints: &dyn Fn(&Problem<'_>) -> Vec<u32>,
    ) -> Result<GroupMeans<T>> {
        let sampler = kept
            .is_none()
            .then(|| self.monitor.time(Phase::Sampling, || sampler(self.problem, self.settings)));
        self.report.sampler = sampler.as_ref().map(|sampler| sampler.algorithm.name());
        (self.report.forests, self.report.groups) = (budget.forests, budget.groups);
        self.report.step = Some(budget.step);
        self.report.estimator = Some(self.settings.estimator);
        self.report.unbiased = budget.step != Step::Adaptive || budget.groups == 1;
        let reduction = Reduction {
            forests: sampler
                .as_ref()
                .map_or(Forests::Kept(kept.unwrap_or_default()), Forests::Sampled),
            batch: self.settings.batch(self.problem.graph),
            nodes: self.report.nodes,
            monitor: &self.monitor,
        };
        let Some(stored_sums) = self.settings.stored_sums.as_deref() else {
            return reduction.group_means(averager, &budget.groups());
        };
        let (index, count) = stored_sums.share().unwrap_or((0, 1));
        let (groups, spans) = (budget.groups().share(index, count), averager.spans());
        let column = |(index, fingerprint)| Column {
            index: self.settings.first_column + index,
            fingerprint,
        };
        let columns: Vec<_> =
            self.columns.iter().copied().zip(fingerprints(&self.problem)).map(column).collect();
        let blank = |done| Tally::new(&spans, reduction.nodes, &groups, done);
        let mut tally = partial_sums::resume(stored_sums, &columns, &groups, blank)?;
        let offer = |tally: &Tally<T>| partial_sums::offer(stored_sums, &columns, &groups, tally);
        reduction.complete(averager, &groups, &mut tally, &offer)?;
        offer(&tally).map(|()| tally.means)
    }

    fn record<T: Float>(&mut self, stepped: Stepped<T>, answer: &mut Answer<T>) -> Result<()> {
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
        answer.errors.extend(stepped.standard_errors);
        Ok(())
    }

    /// The solver of a run by accuracy.
    pub fn solver(&self) -> Result<Solver<'a>> {
        let mut solver = Solver::new(
            self.problem,
            self.settings.method.iteration(),
            self.settings.seed,
            &self.monitor,
        )?;
        solver.memory = self.settings.memory;
        solver.bounds_entries = self.settings.standard_errors;
        Ok(solver)
    }

    /// Improves the guesses until they are within the tolerance, or rounding stops them.
    pub fn improve<T: Float>(
        &mut self,
        solver: &Solver<'_>,
        guesses: Vec<Guess>,
        y: &[Tile<'_, T>],
        tolerance: f64,
    ) -> Result<Answer<T>> {
        let earlier_passes = self.report.laplacian_passes;
        (self.report.column_errors, self.report.error_estimate) = (None, None);
        let mut answer = Answer::of(Vec::new());
        for (guess, y) in guesses.into_iter().zip(y) {
            let Solved { x, errors, entry_errors, passes } =
                solver.solve(y, guess, tolerance, &self.monitor)?;
            self.report.add_columns(None, Some(&errors), earlier_passes + passes);
            let bound = |lane: usize, value: f64| entry_errors[lane] + T::ROUNDING * value.abs();
            answer.errors.extend(self.settings.standard_errors.then(|| x.map(bound)));
            answer.entry_error = entry_errors.into_iter().fold(answer.entry_error, f64::max);
            answer.values.push(x);
        }
        self.report.levels = solver.level_sizes();
        Ok(answer)
    }

    /// Fails unless every column is within the tolerance.
    pub fn require<T: Float>(&self, tolerance: f64) -> Result<()> {
        match self.report.error_estimate {
            Some(reached) if reached > tolerance => {
                Err(Error::ToleranceNotReached { tolerance, reached, precision: T::NAME })
            }
            _ => Ok(()),
        }
    }

    pub fn finish(self) -> Report {
        let seconds = Seconds {
            solve: self.start.elapsed().as_secs_f64(),
            sampling: self.monitor.seconds(Phase::Sampling),
            part_means: self.monitor.seconds(Phase::PartMeans),
            reduction: self.monitor.seconds(Phase::Reduction),
            steps: self.monitor.seconds(Phase::Steps),
        };
        Report { seconds, ..self.report }
    }
}
