//! The course of a run, which is the same for signals and for labels.

use std::time::Instant;

use super::settings::Budget;
use super::{Method, Report, Seconds, Settings};
use crate::estimate::{Averager, Forests, Groups, Reduction, Step, take_steps};
use crate::forest::{Partition, Problem, Sampler};
use crate::kernel::{Float, Tile, parallel};
use crate::solve::{Solved, Solver};
use crate::watch::{Phase, Watch};
use crate::{Error, Result};

/// The forests of a first guess. Beyond a few, steps cut the error faster.
const FIRST_GUESS_FORESTS: usize = 8;
/// A first guess is not worth more draws a node and forest than this.
const FIRST_GUESS_DRAWS: u64 = 30;

/// One run, and its report so far.
pub struct Job<'a> {
    pub problem: Problem<'a>,
    pub report: Report,
    settings: &'a Settings,
    watch: Watch,
    start: Instant,
}

impl<'a> Job<'a> {
    pub fn new(
        problem: Problem<'a>,
        settings: &'a Settings,
        columns: usize,
        start: Instant,
    ) -> Self {
        let report = Report {
            nodes: problem.graph.node_count(),
            edges: problem.graph.edge_count(),
            columns,
            method: settings.method,
            seed: settings.seed,
            ..Report::default()
        };
        Self { problem, report, settings, watch: Watch::new(settings.listener.clone()), start }
    }

    /// The paper's estimator: N forests, then S steps.
    pub fn estimate<T: Float>(
        &mut self,
        mut averager: impl Averager<T>,
        y: &[Tile<'_, T>],
        budget: Budget,
        kept: Option<&[Partition]>,
    ) -> Result<Vec<Tile<'static, T>>> {
        let sampler = kept.is_none().then(|| self.sampler());
        self.report.sampler = sampler.as_ref().map(|sampler| sampler.algorithm.name());
        let forests =
            sampler.as_ref().map_or(Forests::Kept(kept.unwrap_or_default()), Forests::Sampled);
        let groups = Groups { forests: 0..budget.forests, count: budget.groups };
        let means = self.reduction(forests).group_means(&mut averager, &groups)?;
        let is_sparse = averager.is_sparse();
        drop((averager, sampler));
        self.report.forests = budget.forests;
        self.report.step = Some(budget.step);
        self.report.unbiased = budget.step != Step::Adaptive || budget.groups == 1;

        let step = |(means, y)| {
            let Budget { step, steps, .. } = budget;
            let stepped = (self.watch).time(Phase::Steps, || {
                take_steps(&self.problem, &groups, means, y, step, steps, is_sparse)
            });
            self.report.add_columns(
                stepped.alpha.as_deref(),
                stepped.errors.as_deref(),
                stepped.passes,
            );
            stepped.finite.then_some(stepped.values).ok_or_else(|| {
                Error::invalid(format!(
                    "the steps overflowed {}; use the jacobi or the safe step, in f64",
                    T::NAME
                ))
            })
        };
        parallel::abreast(means.into_iter().map(Vec::into_iter)).zip(y).map(step).collect()
    }

    fn reduction<'r>(&'r self, forests: Forests<'r>) -> Reduction<'r> {
        Reduction {
            forests,
            batch: self.settings.batch(self.problem.graph),
            nodes: self.report.nodes,
            watch: &self.watch,
        }
    }

    fn sampler(&self) -> Sampler<'a> {
        self.watch.time(Phase::Sampling, || Sampler::new(self.problem, self.settings.seed))
    }

    /// x̄ from a few forests, if the method uses them and they come cheaply.
    pub fn first_guess<T: Float>(
        &mut self,
        mut averager: impl Averager<T>,
    ) -> Option<Vec<Tile<'static, T>>> {
        if self.settings.method != Method::Forest {
            return None;
        }
        let mut sampler = self.sampler();
        sampler.draw_limit = FIRST_GUESS_DRAWS * self.report.nodes as u64 + 100_000;
        let groups = Groups { forests: 0..FIRST_GUESS_FORESTS, count: 1 };
        let mut means =
            self.reduction(Forests::Sampled(&sampler)).group_means(&mut averager, &groups).ok()?;
        self.report.forests = FIRST_GUESS_FORESTS;
        self.report.sampler = Some(sampler.algorithm.name());
        means.pop()
    }

    /// Steps from `x` until it is within the tolerance, or rounding stops it. Returns a bound on
    /// every entry's error.
    pub fn improve<T: Float>(
        &mut self,
        x: &mut [Tile<'static, T>],
        y: &[Tile<'_, T>],
        tolerance: f64,
    ) -> f64 {
        let solver = Solver {
            problem: self.problem,
            tolerance,
            is_chebyshev: self.settings.method == Method::Chebyshev,
            watch: &self.watch,
        };
        let earlier_passes = self.report.laplacian_passes;
        (self.report.column_errors, self.report.error_estimate) = (None, None);
        let solve = |(x, y)| {
            let Solved { errors, entry_error, passes } =
                self.watch.time(Phase::Steps, || solver.solve(x, y));
            self.report.add_columns(None, Some(&errors), earlier_passes + passes);
            entry_error
        };
        x.iter_mut().zip(y).map(solve).fold(0.0, f64::max)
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
            sampling: self.watch.seconds(Phase::Sampling),
            part_means: self.watch.seconds(Phase::PartMeans),
            reduction: self.watch.seconds(Phase::Reduction),
            steps: self.watch.seconds(Phase::Steps),
        };
        Report { seconds, ..self.report }
    }
}
