//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round takes the true residual in `f64`, and solves for a correction, in `f32` where the
//! problem allows. A round's own rounding is in proportion to its correction, so the next round
//! starts where it had to stop. A column that stalls in `f32` goes on in `f64`, and one that stalls
//! there has reached what the precision allows.

use std::sync::OnceLock;

use super::floor::Floor;
use super::hierarchy::{self, Level};
use super::krylov::Krylov;
use super::round::{Column, Round};
use super::sweeps::Sweeps;
use super::vectors::Norms;
use super::{Guess, Iteration, Limits, PerColumn, Strategy};
use crate::Result;
use crate::forest::{Problem, Q};
use crate::kernel::{Float, MAX_WIDTH, Tile, lanes, parallel};
use crate::monitor::{Monitor, Phase};
use crate::system::memory;

/// What a solve achieved.
#[derive(Debug)]
pub struct Solved<T: 'static> {
    /// The solution.
    pub x: Tile<'static, T>,
    /// The bound on ‖x − x̂‖₂/‖x̂‖₂ of each column. It is above the tolerance where rounding won.
    pub errors: Vec<f64>,
    /// For each column, a bound on every entry of x − x̂ before x is rounded to `T`. It is loose
    /// unless it was asked for.
    pub entry_errors: Vec<f64>,
    /// The passes over the graph itself, not over its coarse levels.
    pub passes: usize,
}

/// Solves tile after tile of one problem, with one hierarchy.
#[derive(Debug)]
pub struct Solver<'a> {
    /// How every column begins.
    pub strategy: Strategy,
    /// Whether to work out [`Solved::entry_errors`] closely.
    pub bounds_entries: bool,
    /// Whether rows that the iteration has not reached from a guess of zero must stay zero.
    pub keeps_zeros: bool,
    /// A limit on the process's memory, for the work that the strategy does not foresee.
    pub memory: Option<u64>,
    problem: Problem<'a>,
    seed: u64,
    floor: Option<Floor>,
    limits: Limits,
    levels: OnceLock<Vec<Level>>,
}

/// One column over the rounds.
#[derive(Clone, Copy)]
struct Standing {
    /// `None` once it is done.
    strategy: Option<Strategy>,
    relative: f64,
    absolute: f64,
    entry: f64,
}

/// One tile over the rounds.
struct Task<'a, T: 'static> {
    y: &'a Tile<'a, T>,
    guess: Guess,
    standings: Vec<Standing>,
    tolerance: f64,
    passes: usize,
    /// Whether the guess is likely to need no correction.
    looks_done: bool,
    monitor: &'a Monitor,
}

impl<'a> Solver<'a> {
    /// `None` leaves the choice of the iteration to the problem and the progress.
    pub fn new(
        problem: Problem<'a>,
        iteration: Option<Iteration>,
        seed: u64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (mut limits, mut floor, levels) =
            (Limits::of(&problem, problem.q), None, OnceLock::new());
        if limits.least_q == 0.0 {
            let levels = || &levels.get_or_init(|| hierarchy::build(&problem, seed))[..];
            let floor =
                floor.insert(monitor.time(Phase::Steps, || Floor::of(problem, levels, monitor))?);
            limits = Limits::of(&problem, Q::PerNode(&floor.diagonal));
        }
        let strategy = Strategy::of(problem.graph, &limits, iteration);
        Ok(Self {
            strategy,
            bounds_entries: false,
            keeps_zeros: false,

            memory: None,
            problem,
            seed,
            floor,
            limits,
            levels,
        })
    }

    /// The nodes of each coarse level that was built.
    pub fn level_sizes(&self) -> Vec<usize> {
        self.levels.get().into_iter().flatten().map(|level| level.graph.node_count()).collect()
    }

    /// Improves a guess.
    pub fn solve<T: Float>(
        &self,
        y: &Tile<'_, T>,
        guess: Guess,
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<Solved<T>> {
        let standing = Standing {
            strategy: Some(self.strategy),
            relative: f64::INFINITY,
            absolute: f64::INFINITY,
            entry: 0.0,
        };
        // The result is rounded to `T` at the end.
        let tolerance = (tolerance - T::ROUNDING / 2.0).max(T::ROUNDING / 2.0);
        let (guess, passes, looks_done) =
            monitor.time(Phase::Steps, || self.first_guess(y, guess, tolerance, monitor));
        let mut task = Task {
            y,
            guess,
            standings: vec![standing; y.span.len],
            tolerance,
            passes,
            looks_done,
            monitor,
        };
        let mut x = loop {
            let strategy = task
                .standings
                .iter()
                .find_map(|standing| standing.strategy)
                .expect("a column is open");
            if strategy != self.strategy || self.floor.is_some() {
                let needed = strategy.bytes(self.problem.graph, y.span.width());
                memory::require(
                    memory::resident().unwrap_or(0) + needed,
                    self.memory.unwrap_or(u64::MAX),
                    "this slow problem",
                )?;
            }
            let levels = match strategy.iteration {
                Iteration::Multilevel => &monitor.time(Phase::Sampling, || {
                    self.levels.get_or_init(|| hierarchy::build(&self.problem, self.seed))
                })[..],
                _ => &[],
            };
            let finished = monitor.time(Phase::Steps, || match strategy.is_single {
                true => self.rounds::<T, f32>(&mut task, strategy, levels),
                false => self.rounds::<T, f64>(&mut task, strategy, levels),
            });
            monitor.check()?;
            if let Some(x) = finished {
                break x;
            }
        };
        // An isolated node's answer is known, and people expect to see it exactly.
        let (graph, width) = (self.problem.graph, y.span.width());
        for node in (0..graph.node_count()).filter(|&node| graph.neighbours(node).is_empty()) {
            x.values_mut()[node * width..][..y.span.len].copy_from_slice(y.row(node));
        }
        let error = |standing: &Standing| {
            if standing.relative == 0.0 { 0.0 } else { standing.relative + T::ROUNDING / 2.0 }
        };

        Ok(Solved {
            x,
            errors: task.standings.iter().map(error).collect(),
            entry_errors: task.standings.iter().map(|standing| standing.entry).collect(),
            passes: task.passes,
        })
    }

    fn floor(&self) -> Q<'_> {
        self.floor.as_ref().map_or(self.problem.q, |floor| Q::PerNode(&floor.diagonal))
    }

    /// Sweeps from a constant, where the strategy has them. See [`Sweeps::run`].
    fn first_guess<T: Float>(
        &self,
        y: &Tile<'_, T>,
        guess: Guess,
        tolerance: f64,
        monitor: &Monitor,
    ) -> (Guess, usize, bool) {
        let sweeps = Strategy { iteration: Iteration::DiagonalFirst, is_single: true };
        match guess {
            Guess::Constant(base) if self.strategy == sweeps => {
                let (floor, walk_length) =
                    ((self.floor(), self.limits.least_q), self.limits.mean_condition - 1.0);
                Sweeps {
                    problem: self.problem,
                    walk_length,
                    floor,
                    shifts: !self.keeps_zeros,
                    tolerance,
                    monitor,
                }
                .run(y, &base)
            }
            guess => (guess, 0, false),
        }
    }

    /// Runs rounds while any column has this strategy. Returns the solution once all are done.
    fn rounds<T: Float, I: Float>(
        &self,
        task: &mut Task<'_, T>,
        strategy: Strategy,
        levels: &[Level],
    ) -> Option<Tile<'static, T>> {
        let mut krylov = Krylov::<I>::new(self.problem, self.floor(), levels, task.y.span);
        let iteration = match strategy.iteration {
            Iteration::Multilevel if levels.is_empty() => Iteration::Diagonal,
            iteration => iteration,
        };
        loop {
            let round = Round {
                limits: self.limits,
                iteration,
                tolerance: task.tolerance,
                monitor: task.monitor,
                passes: task.passes,
            };
            let chosen: [_; MAX_WIDTH] =
                lanes(|c| task.standings.get(c).is_some_and(|s| s.strategy == Some(strategy)));
            if !chosen.contains(&true) || task.monitor.is_cancelled() {
                task.passes += krylov.passes();
                return None;
            }
            // A guess that looks done is only checked, which leaves the memory of r untouched.
            let mut keeps_residual = !std::mem::take(&mut task.looks_done) || self.bounds_entries;
            let (mut columns, scales) = loop {
                let (mut columns, scales) = self.begin(task, &chosen, &mut krylov, keeps_residual);
                round.review(&krylov, &mut columns, None);
                if std::mem::replace(&mut keeps_residual, true)
                    || !columns.iter().any(|column| column.is_active)
                {
                    break (columns, scales);
                }
            };
            task.passes += round.run(&mut krylov, &mut columns);

            let entries = if self.bounds_entries {
                self.largest_ratios(&krylov.r)
            } else {
                [f64::INFINITY; MAX_WIDTH]
            };
            for (c, (standing, column)) in
                task.standings.iter_mut().zip(&columns).enumerate().filter(|(c, _)| chosen[*c])
            {
                standing.entry = (entries[c].min(column.bound) + column.drift) / scales[c];
                standing.update(column, scales[c], &round);
            }
            let factors = scales.map(|scale| f64::from(krylov.has_moved()) / scale);
            if task.standings.iter().all(|standing| standing.strategy.is_none()) {
                task.passes += krylov.passes();
                let guess = std::mem::replace(&mut task.guess, Guess::constant(&[]));
                return Some(guess.plus(&self.problem, &krylov.into_solution(), &factors));
            }
            let guess = std::mem::replace(&mut task.guess, Guess::constant(&[]));
            task.guess = Guess::Values(guess.plus(&self.problem, &krylov.x, &factors));
        }
    }

    /// Puts the true residual into the iteration, scaled by a power of two where its squares might
    /// leave the range of `f32`.
    fn begin<T: Float, I: Float>(
        &self,
        task: &mut Task<'_, T>,
        chosen: &[bool],
        krylov: &mut Krylov<'_, I>,
        keeps_residual: bool,
    ) -> (Vec<Column>, PerColumn) {
        let r = Some(&mut krylov.r).filter(|_| keeps_residual);
        let sums = task.guess.residual(&self.problem, self.floor(), task.y, chosen, r);
        task.passes += usize::from(!matches!(task.guess, Guess::Constant(_)));
        let scales: PerColumn =
            lanes(|c| match (sums.residual[c] / self.limits.nodes as f64).log2() / 2.0 {
                size if size.is_finite() && size.abs() > 20.0 => 2f64.powi(-size as i32),
                _ => 1.0,
            });
        if scales != [1.0; MAX_WIDTH] && keeps_residual {
            krylov.r = krylov.r.map(|c, r| r * scales[c]);
        }
        let scaled = |sums: PerColumn| lanes(|c| sums[c] * scales[c] * scales[c]);
        krylov.restart(Norms {
            preconditioned: scaled(sums.preconditioned),
            residual: scaled(sums.residual),
            ..Norms::default()
        });
        let column = |c: usize| {
            let constant = if let Guess::Constant(values) = &task.guess {
                Some(values[c] * scales[c])
            } else {
                None
            };
            // Rounding y − x changes the solution by as much as itself, and no round can see it.
            let floor = f64::EPSILON * sums.misfit[c].sqrt() * scales[c];
            Column::new(
                chosen[c],
                (sums.solution[c].sqrt() * scales[c], constant),
                floor,
                &self.limits,
            )
        };
        ((0..task.standings.len()).map(column).collect(), scales)
    }

    /// max |r_i|/q_i of each column. K is a contraction, so this bounds every entry of the error.
    fn largest_ratios<I: Float>(&self, r: &Tile<'_, I>) -> PerColumn {
        let width = r.span.width();
        let blocks = parallel::map(r.values().chunks(4096 * width), |block, rows| {
            let mut largest = [0.0; MAX_WIDTH];
            for (row, node) in rows.chunks_exact(width).zip(4096 * block..) {
                let over_q = self
                    .floor
                    .as_ref()
                    .map_or_else(|| 1.0 / self.problem.q.at(node), |floor| floor.reach);
                for (largest, ratio) in
                    largest.iter_mut().zip(row.iter().map(|r| r.widen().abs() * over_q))
                {
                    *largest = if ratio > *largest { ratio } else { *largest };
                }
            }
            largest
        });
        lanes(|c| blocks.iter().map(|block| block[c]).fold(0.0, f64::max))
    }
}

impl Standing {
    fn update(&mut self, column: &Column, scale: f64, round: &Round<'_>) {
        let absolute = (column.bound + column.drift) / scale;
        let has_gained = absolute < self.absolute / 2.0;
        (self.relative, self.absolute) = (column.relative_error(), absolute);
        self.strategy =
            self.strategy.filter(|_| self.relative > round.tolerance).and_then(|strategy| {
                if round.gave_up(column) {
                    Some(Strategy { iteration: Iteration::Multilevel, ..strategy })
                } else if has_gained {
                    Some(strategy)
                } else {
                    strategy.is_single.then_some(Strategy { is_single: false, ..strategy })
                }
            });
    }
}
