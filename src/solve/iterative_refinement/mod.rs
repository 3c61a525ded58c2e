//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round solves for a correction, in `f32` where the problem allows, and then takes the true
//! residual. A round's rounding is in proportion to its correction, so the next one starts where it
//! had to stop. A column that gains too little goes on in `f64`, or under a stronger method. Every
//! choice is made for each column alone, so none depends on its neighbours in the tile.

mod correction;
mod round;

use round::{Ending, Round, TighterBound};

use super::error_bound::Limit;
use super::error_bound::goal::{Goal, ResidualBounds, TileBounds};
use super::floor;
use super::iteration::{Active, Estimate, Iteration, Vectors};
use super::method::TileSystem;
use super::planner::Strategy;
use super::rows::{Arena, ONES, PerColumn, rows, rows_mut};
use super::setups::Setups;
use super::tile_solver::{Solved, Take, Tile};
use crate::Result;
use crate::kernel::{Float, Lanes, MAX_WIDTH, TileValues, lanes, with_width};

/// Smaller vectors are kept for the next call.
const LEAST_FREED_BYTES: usize = 64 << 20;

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
    /// Solves a tile by the plan. It gives `None` if a column needs a fallback that the tile forbids.
    pub fn solve(
        setups: &Setups,
        tile: &Tile,
        mut arena: Arena,
        take: &mut Take,
    ) -> Result<Option<Solved>> {
        let Tile { y, goal, columns, .. } = *tile;
        let first = setups.plan.first;
        let [x, r] = [(); 2].map(|()| arena.take(y.shape.len()));
        let mut goals = [goal; MAX_WIDTH];
        if !y.gaps.is_empty() {
            let looseness = floor::looseness(setups, tile, arena.rest())?;
            goals = looseness.map(|looseness| Goal { looseness, ..goal });
        }
        let mut state = Refinement {
            setups,
            tile,
            system: TileSystem { system: &setups.system, shape: y.shape, gaps: &y.gaps },
            goals,
            strategies: lanes(|c| (c < columns && goals[c].gain().is_finite()).then_some(first)),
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
            state.known = state.store(d, &ONES, &y.norms(&goal.measure.weights, d));
            state.end_those_within(&[true; MAX_WIDTH], &state.known.clone());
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
        Ok(Some(Solved { bounds, passes: state.passes, plan: strongest.name }))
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
        let TileSystem { system, shape, .. } = self.system;
        let [r, d, spare] = [(); 3].map(|()| arena.take::<T>(shape.len()));
        let setup = self.setups.get::<T>(strategy.method, self.tile.monitor)?;
        let mut iteration = setup.iteration(self.system, arena.rest());
        let bound = setup.factor_bound(system);
        // A cycle over coarse levels costs enough to be worth a pass that may spare the next.
        let mut tighter_bound = (bound.filter(|_| !setup.level_sizes().is_empty()))
            .map(|bound| |r: &[T]| bound.energy(shape.width, Some(r), spare).scaled(bound.slack));
        while self.strategies.contains(&Some(strategy)) {
            let tighter = tighter_bound.as_mut().map(|bound| bound as &mut TighterBound<'_, T>);
            let endings = self.round(strategy, &mut *iteration, [r, d], tighter)?;
            self.tile.monitor.check()?;
            self.check(strategy, &endings, bound, [r, d])?;
        }
        drop(iteration);
        if !self.has_begun {
            // The result takes over the method's pages, which come much sooner than untouched ones.
            if self.tile.is_alone && size_of_val(d) >= LEAST_FREED_BYTES {
                arena.free();
            }
            self.hand_over(d, take);
        }
        Ok(())
    }

    /// Writes the rows of a round's right-hand side, from node `first` on. After the first round, a column
    /// whose scale is 0 gets zeros, whatever its residual holds.
    fn input<T: Float>(&self, scales: &PerColumn, first: usize, b: &mut [T]) {
        if !self.has_begun {
            return self.tile.y.right_hand_side(first, b);
        }
        with_width!(self.system.shape.width, W => {
            for (b, r) in rows_mut::<T, W>(b).iter_mut().zip(rows::<f64, W>(&self.r[first * W..])) {
                *b = lanes(|c| T::narrow(if scales[c] == 0.0 { 0.0 } else { r[c] * scales[c] }));
            }
        });
    }

    /// The power of two that brings each chosen residual back to the size of the first, or 1 before any
    /// is known. The other columns get 0.
    fn scales(&self, chosen: &Active, known: &TileBounds) -> PerColumn {
        let unit = self.setups.system.model.stats.least_floor.sqrt();
        lanes(|c| match (known[c].residual / unit).log2() {
            exponent if chosen[c] && exponent.is_finite() => {
                2f64.powi(-exponent.clamp(-500.0, 500.0) as i32)
            }
            _ => f64::from(chosen[c]),
        })
    }

    /// Which columns have this strategy.
    fn under(&self, strategy: Strategy) -> Active {
        self.strategies.map(|next| next == Some(strategy))
    }

    /// Iterates for one round on the columns that have this strategy. Returns their endings.
    fn round<T: Float>(
        &mut self,
        strategy: Strategy,
        iteration: &mut dyn Iteration<T>,
        [r, d]: [&mut [T]; 2],
        tighter_bound: Option<&mut TighterBound<'_, T>>,
    ) -> Result<[Ending; MAX_WIDTH]> {
        let (model, monitor) = (&self.setups.system.model, self.tile.monitor);
        let (nodes, offset) = (self.system.shape.nodes, self.tile.y.offset());
        let chosen = self.under(strategy);
        let scales = &self.scales(&chosen, &self.known);
        let target = |Estimate { squares, total, .. }: &Estimate| {
            lanes(|c| match (&self.goals[c], &self.known[c]) {
                // A round must at least gain enough to be told from one that has stalled.
                (goal, known) if self.has_begun => {
                    goal.target(known).min(known.residual.powi(2) / 8.0) * scales[c] * scales[c]
                }
                (goal, _) => goal.first_target(squares[c], total[c], nodes, offset[c]),
            })
        };
        let slow_after = match strategy.method.slow_after {
            Some(steps) => self.fallback(strategy, 1)?.and(Some(steps)),
            None => None,
        };
        let roundings = (model.stats.mean_condition.sqrt() / 2.0).clamp(1.0, 1e6);
        let round = Round {
            target: &target,
            least_share: (T::ROUNDING * roundings).powi(2),
            slow_after,
            patience: (strategy.method.patience)(model),
            tolerance: self.tile.goal.tolerance,
            monitor,
        };
        let b = |first: usize, b: &mut [T]| self.input(scales, first, b);
        let vectors = &mut Vectors { b: &b, r, d, passes: self.passes };
        let mut iterations_left = self.iterations_left;
        let endings = round.run(iteration, vectors, tighter_bound, &chosen, &mut iterations_left);
        (self.passes, self.iterations_left) = (vectors.passes, iterations_left);
        Ok(endings)
    }
}
