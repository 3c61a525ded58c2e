//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round solves for a correction, in `f32` where the problem allows, and then takes the true
//! residual. A round's rounding is in proportion to its correction, so the next one starts where it
//! had to stop. A column that gains too little goes on in `f64`, or under a stronger method. Every
//! choice is made for each column alone, so none depends on its neighbours in the tile.

pub mod check;
mod correction;
mod round;

use check::scale_columns;
use correction::Correction;
use round::{Ending, Round, TighterBound};

use super::error_bound::Limit;
use super::error_bound::goal::{Goal, ResidualBounds, TileBounds};
use super::iteration::{Estimate, Iteration, Vectors};
use super::method::TileSystem;
use super::planner::Strategy;
use super::rows::{Arena, ONES, PerColumn, Shape};
use super::setups::Setups;
use super::tile_solver::{Solved, Take, Tile, Workspace};
use crate::Result;
use crate::kernel::{Float, MAX_WIDTH, TileValues, lanes};

/// The refinement of one tile.
pub struct Refinement<'a> {
    pub setups: &'a Setups,
    pub tile: &'a Tile<'a>,
    /// The goal of each lane. They differ where the columns have different gaps.
    pub goals: [Goal<'a>; MAX_WIDTH],
}

/// The columns, between rounds.
struct State<'a> {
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
    /// Solves the tile, beginning with the strategy `first`. It gives `None` if a column needs another
    /// that the tile does not allow.
    pub fn run(
        &self,
        first: Strategy,
        memory: &mut Workspace,
        take: &mut Take<'_>,
    ) -> Result<Option<Solved>> {
        let (tile, len) = (self.tile, self.shape().len());
        let is_solvable = |c: usize| c < tile.columns && self.goals[c].gain.is_finite();
        let mut state = State {
            strategies: lanes(|c| is_solvable(c).then_some(first)),
            known: [ResidualBounds::default(); MAX_WIDTH],
            limits: [Limit::Rounding; MAX_WIDTH],
            iterations_left: [tile.max_iterations; MAX_WIDTH],
            x: memory.x.reuse(len),
            r: memory.r.reuse(len),
            has_begun: false,
            passes: 0,
        };
        if let Some(guess) = tile.guess {
            let d = Arena::new(&mut memory.vectors).take::<f64>(len);
            tile.y.centre(guess, d);
            let norms = self.update_solution(d, &ONES, &mut state);
            state.known = self.update_residual(d, &ONES, &norms, &mut state);
            for c in 0..tile.columns {
                state.strategies[c].take_if(|_| self.is_within(c, &state.known[c]));
            }
        }
        let mut strongest = first.method;
        while let Some(&strategy) = state.strategies.iter().flatten().next() {
            if strategy != first && !tile.may_fall_back {
                return Ok(None);
            }
            let mut arena = Arena::new(&mut memory.vectors);
            match strategy.is_single {
                true => self.rounds::<f32>(strategy, &mut state, &mut arena, take)?,
                false => self.rounds::<f64>(strategy, &mut state, &mut arena, take)?,
            }
            strongest = strongest.max(strategy.method);
        }
        if state.has_begun {
            self.hand_over(state.x, state.r, take);
        }
        let bound =
            |c: usize| self.goals[c].bound(&state.known[c], tile.y.scales[c], state.limits[c]);
        let bounds = (0..tile.columns).map(bound).collect();
        Ok(Some(Solved { bounds, passes: state.passes, plan: strongest.name() }))
    }

    /// Hands a solution to `take`, with its residual if that is wanted. The residual is summed in `r`.
    fn hand_over<T: Float>(&self, x: &[T], r: &mut [f64], take: &mut Take<'_>) {
        if self.tile.wants_residual {
            self.system().residual(&|first, b| self.right_hand_side(first, b), x, &ONES, r);
        }
        take(T::tile(x), self.tile.wants_residual.then_some(TileValues::Double(r)));
    }

    fn shape(&self) -> Shape {
        self.tile.y.shape
    }

    fn system(&self) -> TileSystem<'_> {
        TileSystem { system: &self.setups.system, shape: self.shape(), gaps: self.tile.gaps }
    }

    fn is_within(&self, column: usize, known: &ResidualBounds) -> bool {
        known.residual + known.allowance <= self.goals[column].allowed(known)
    }

    /// Runs rounds while any column has this strategy. If the first finishes all, it goes to `take`.
    fn rounds<'m, T: Float>(
        &'m self,
        strategy: Strategy,
        state: &mut State<'_>,
        arena: &mut Arena<'m>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        let (system, shape) = (&self.setups.system, self.shape());
        let [r, d, spare] = [(); 3].map(|()| arena.take::<T>(shape.len()));
        let setup = self.setups.get::<T>(strategy.method, self.tile.monitor)?;
        let mut iteration = setup.iteration(self.system(), arena);
        let factor_bound = setup.factor_bound(system);
        let bound = factor_bound.as_ref();
        // A cycle over coarse levels costs enough to be worth a pass that may spare the next.
        let mut tighter_bound = (bound.filter(|_| !setup.level_sizes().is_empty()))
            .map(|bound| |r: &[T]| bound.energy(shape, Some(r), spare));
        while state.strategies.contains(&Some(strategy)) {
            let unfinished = state.strategies.map(|next| next == Some(strategy));
            let scales = lanes(|c| f64::from(unfinished[c]) * self.scale(&state.known[c]));
            let tighter = tighter_bound.as_mut().map(|bound| bound as &mut TighterBound<'_, T>);
            let endings = self.round(strategy, state, &scales, &mut *iteration, [r, d], tighter)?;
            self.tile.monitor.check()?;

            let mut factors = lanes(|c| if unfinished[c] { 1.0 / scales[c] } else { 0.0 });
            for c in (0..shape.width).filter(|&c| endings[c] == Ending::Overflowed) {
                d[c..].iter_mut().step_by(shape.width).for_each(|value| *value = T::ZERO);
                factors[c] = 0.0;
            }
            let norms = state.has_begun.then(|| self.update_solution(d, &factors, state));
            let mut correction =
                Correction { d, scratch: r, bound, unfinished, endings, scales, factors, norms };
            self.check_in_place(&mut correction, state);
            if correction.unfinished.contains(&true) {
                self.store_and_check(strategy, correction, state)?;
            }
            if !state.has_begun {
                self.hand_over(d, state.r, take);
            }
        }
        state.passes += iteration.passes();
        Ok(())
    }

    /// Writes the rows of a round's right-hand side, from node `first` on.
    fn input<T: Float>(&self, state: &State<'_>, scales: &PerColumn, first: usize, b: &mut [T]) {
        let width = self.shape().width;
        match state.has_begun {
            true => scale_columns(width, &state.r[first * width..], scales, b),
            false => self.right_hand_side(first, b),
        }
    }

    /// The power of two that brings a residual back to the size of the first, or 1 before any is known.
    fn scale(&self, known: &ResidualBounds) -> f64 {
        let exponent = (known.residual / self.setups.system.model.stats.least_floor.sqrt()).log2();
        if exponent.is_finite() { 2f64.powi(-exponent.clamp(-500.0, 500.0) as i32) } else { 1.0 }
    }

    /// Iterates for one round on the columns that have this strategy. Returns their endings.
    fn round<T: Float>(
        &self,
        strategy: Strategy,
        state: &mut State<'_>,
        scales: &PerColumn,
        iteration: &mut dyn Iteration<T>,
        [r, d]: [&mut [T]; 2],
        tighter_bound: Option<&mut TighterBound<'_, T>>,
    ) -> Result<[Ending; MAX_WIDTH]> {
        let (model, monitor) = (&self.setups.system.model, self.tile.monitor);
        let (nodes, offset) = (self.shape().nodes, self.tile.y.offset());
        let target = |Estimate { squares, total, .. }: &Estimate| {
            lanes(|c| match (&self.goals[c], &state.known[c]) {
                // A round must at least gain enough to be told from one that has stalled.
                (goal, known) if state.has_begun => {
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
                monitor.steps(state.passes + passes, self.goals[0].tolerance * excess.sqrt())
            },
            monitor,
        };
        let chosen = state.strategies.map(|next| next == Some(strategy));
        let vectors = &mut Vectors { b: &|first, b| self.input(state, scales, first, b), r, d };
        let mut iterations_left = state.iterations_left;
        let endings = round.run(iteration, vectors, tighter_bound, &chosen, &mut iterations_left);
        state.iterations_left = iterations_left;
        Ok(endings)
    }
}
