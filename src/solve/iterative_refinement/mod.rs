//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round solves for a correction, in `f32` where the problem allows, and then takes the true
//! residual. A round's rounding is in proportion to its correction, so the next one starts where it
//! had to stop. A column that gains too little goes on in `f64`, or under a stronger method. Every
//! choice is made for each column alone, so none depends on its neighbours in the tile.

mod correction;
mod round;

use correction::{Correction, scale_columns};
use round::{Ending, Round, TighterBound};

use super::error_bound::Limit;
use super::error_bound::goal::{Goal, ResidualBounds, TileBounds};
use super::floor;
use super::iteration::{Estimate, Iteration, Vectors};
use super::method::TileSystem;
use super::planner::Strategy;
use super::rows::{Arena, ONES, PerColumn};
use super::setups::Setups;
use super::tile_solver::{Solved, Take, Tile};
use crate::Result;
use crate::kernel::{Float, Lanes, MAX_WIDTH, TileValues, lanes};

/// The columns of one tile, between rounds.
pub struct Refinement<'a> {
    setups: &'a Setups,
    tile: &'a Tile<'a>,
    system: TileSystem<'a>,
    /// The goal of each lane. They differ where the columns have different gaps.
    goals: [Goal<'a>; MAX_WIDTH],
    /// `None` once a column is done.
    strategies: [Option<Strategy>; MAX_WIDTH],
    known: TileBounds,
    limits: [Limit; MAX_WIDTH],
    iterations_left: [usize; MAX_WIDTH],
    /// The sum of the corrections so far, and the residual of that sum before it was rounded.
    x: &'a mut [f64],
    r: &'a mut [f64],
    /// Whether `x` and `r` hold anything yet.
    has_begun: bool,
    passes: usize,
}

impl Refinement<'_> {
    /// Solves a tile, beginning with the strategy `first`. It gives `None` if a column needs another
    /// that the tile does not allow.
    pub fn solve(
        setups: &Setups,
        first: Strategy,
        tile: &Tile,
        mut arena: Arena,
        take: &mut Take,
    ) -> Result<Option<Solved>> {
        let Tile { y, goal, columns, .. } = *tile;
        let [x, r] = [(); 2].map(|()| arena.take(y.shape.len()));
        let mut goals = [goal; MAX_WIDTH];
        if !y.gaps.is_empty() {
            let looseness = floor::looseness(setups, first.method, tile, arena.rest())?;
            goals = looseness.map(|by| Goal { gain: goal.gain * by, entry_gain: by, ..goal });
        }
        let mut state = Refinement {
            setups,
            tile,
            system: TileSystem { system: &setups.system, shape: y.shape, gaps: &y.gaps },
            goals,
            strategies: lanes(|c| (c < columns && goals[c].gain.is_finite()).then_some(first)),
            known: [ResidualBounds::default(); MAX_WIDTH],
            limits: [Limit::Rounding; MAX_WIDTH],
            iterations_left: [tile.max_iterations; MAX_WIDTH],
            x,
            r,
            has_begun: false,
            passes: 0,
        };
        if let Some(guess) = tile.guess {
            let d = arena.rest().take::<f64>(y.shape.len());
            y.centre(guess, d);
            state.known = state.store(d, &ONES, &y.norms(goal.row_weights(), d));
            state.strategies =
                lanes(|c| state.strategies[c].filter(|_| !state.is_within(c, &state.known[c])));
        }
        let mut strongest = first.method;
        while let Some(&strategy) = state.strategies.iter().flatten().next() {
            if strategy != first && !tile.may_fall_back {
                return Ok(None);
            }
            match strategy.is_single {
                true => state.rounds::<f32>(strategy, arena.rest(), take)?,
                false => state.rounds::<f64>(strategy, arena.rest(), take)?,
            }
            strongest = strongest.max(strategy.method);
        }
        if state.has_begun {
            let x = std::mem::take(&mut state.x);
            state.hand_over(x, take);
        }
        let bound = |c: usize| goals[c].bound(&state.known[c], y.scales[c], state.limits[c]);
        let bounds = (0..columns).map(bound).collect();
        Ok(Some(Solved { bounds, passes: state.passes, plan: strongest.name() }))
    }

    /// Hands a solution to `take`, with its residual if that is wanted.
    fn hand_over<T: Float>(&mut self, x: &[T], take: &mut Take) {
        let Tile { y, wants_residual, .. } = *self.tile;
        if wants_residual {
            self.system.residual(&|first, b| y.right_hand_side(first, b), x, &ONES, self.r);
        }
        take(T::tile(x), wants_residual.then_some(TileValues::Double(self.r)));
    }

    fn is_within(&self, column: usize, known: &ResidualBounds) -> bool {
        known.residual + known.allowance <= self.goals[column].allowed(known)
    }

    /// Runs rounds while any column has this strategy. If the first finishes all, it goes to `take`.
    fn rounds<T: Float>(
        &mut self,
        strategy: Strategy,
        mut arena: Arena,
        take: &mut Take,
    ) -> Result<()> {
        let Tile { y, goal, monitor, .. } = *self.tile;
        let TileSystem { system, shape, .. } = self.system;
        let [r, d, spare] = [(); 3].map(|()| arena.take::<T>(shape.len()));
        let setup = self.setups.get::<T>(strategy.method, monitor)?;
        let mut iteration = setup.iteration(self.system, arena);
        let bound = setup.factor_bound(system);
        // A cycle over coarse levels costs enough to be worth a pass that may spare the next.
        let mut tighter_bound = (bound.filter(|_| !setup.level_sizes().is_empty()))
            .map(|bound| |r: &[T]| bound.energy(shape.width, Some(r), spare).scaled(bound.slack));
        while self.strategies.contains(&Some(strategy)) {
            let unfinished = self.strategies.map(|next| next == Some(strategy));
            let scales = lanes(|c| f64::from(unfinished[c]) * self.scale(&self.known[c]));
            let tighter = tighter_bound.as_mut().map(|bound| bound as &mut TighterBound<'_, T>);
            let endings = self.round(strategy, &scales, &mut *iteration, [r, d], tighter)?;
            monitor.check()?;

            let mut factors = lanes(|c| if unfinished[c] { 1.0 / scales[c] } else { 0.0 });
            for c in (0..shape.width).filter(|&c| endings[c] == Ending::Overflowed) {
                d[c..].iter_mut().step_by(shape.width).for_each(|value| *value = T::ZERO);
                factors[c] = 0.0;
            }
            // A first correction is the solution itself, and is stored only if another must follow.
            let norms = if self.has_begun {
                self.add(d, &factors);
                y.norms(goal.row_weights(), self.x)
            } else {
                y.norms(goal.row_weights(), d)
            };
            let mut correction =
                Correction { d, scratch: r, bound, unfinished, endings, scales, factors, norms };
            self.check_in_place(&mut correction);
            if correction.unfinished.contains(&true) {
                self.store_and_check(strategy, correction)?;
            }
            if !self.has_begun {
                self.hand_over(d, take);
            }
        }
        self.passes += iteration.passes();
        Ok(())
    }

    /// Writes the rows of a round's right-hand side, from node `first` on.
    fn input<T: Float>(&self, scales: &PerColumn, first: usize, b: &mut [T]) {
        let width = self.system.shape.width;
        match self.has_begun {
            true => scale_columns(width, &self.r[first * width..], scales, b),
            false => self.tile.y.right_hand_side(first, b),
        }
    }

    /// The power of two that brings a residual back to the size of the first, or 1 before any is known.
    fn scale(&self, known: &ResidualBounds) -> f64 {
        let exponent = (known.residual / self.setups.system.model.stats.least_floor.sqrt()).log2();
        if exponent.is_finite() { 2f64.powi(-exponent.clamp(-500.0, 500.0) as i32) } else { 1.0 }
    }

    /// Iterates for one round on the columns that have this strategy. Returns their endings.
    fn round<T: Float>(
        &mut self,
        strategy: Strategy,
        scales: &PerColumn,
        iteration: &mut dyn Iteration<T>,
        [r, d]: [&mut [T]; 2],
        tighter_bound: Option<&mut TighterBound<'_, T>>,
    ) -> Result<[Ending; MAX_WIDTH]> {
        let (model, monitor) = (&self.setups.system.model, self.tile.monitor);
        let (nodes, offset) = (self.system.shape.nodes, self.tile.y.offset());
        let target = |Estimate { squares, total, .. }: &Estimate| {
            lanes(|c| match (&self.goals[c], &self.known[c]) {
                // A round must at least gain enough to be told from one that has stalled.
                (goal, known) if self.has_begun => {
                    goal.target(known).min(known.residual.powi(2) / 8.0) * scales[c] * scales[c]
                }
                (goal, _) => goal.first_target(squares[c], total[c], nodes, offset[c]),
            })
        };
        let slow_after = match strategy.method.slow_after() {
            Some(steps) => self.fallback(strategy, 1)?.and(Some(steps)),
            None => None,
        };
        let roundings = (model.stats.mean_condition.sqrt() / 2.0).clamp(1.0, 1e6);
        let round = Round {
            target: &target,
            least_share: (T::ROUNDING * roundings).powi(2),
            slow_after,
            patience: strategy.method.patience(model),
            on_progress: &|passes, excess| {
                monitor.steps(self.passes + passes, self.goals[0].tolerance * excess.sqrt())
            },
            monitor,
        };
        let chosen = self.strategies.map(|next| next == Some(strategy));
        let vectors = &mut Vectors { b: &|first, b| self.input(scales, first, b), r, d };
        let mut iterations_left = self.iterations_left;
        let endings = round.run(iteration, vectors, tighter_bound, &chosen, &mut iterations_left);
        self.iterations_left = iterations_left;
        Ok(endings)
    }
}
