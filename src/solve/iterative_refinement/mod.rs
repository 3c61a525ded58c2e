//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round solves for a correction, in `f32` where the problem allows, and then takes the true
//! residual, unless the method's bound on its own rounding is enough. A round's rounding is in proportion to its correction, so the next one starts where it
//! had to stop. A column that gains too little goes on in `f64`, or under a stronger method. Every
//! choice is made for each column alone, so none depends on its neighbours in the tile.

pub mod check;
mod fallback;
mod round;

use check::{Accumulated, Checker, TileBounds, bounds_after_round, norms_of, scale_columns};
use round::{Ending, Round, TighterBound};

use super::error_bound::Limit;
use super::error_bound::goal::{Goal, ResidualBounds};
use super::error_bound::residual::ResidualSize;
use super::incomplete_factor::FactorBound;
use super::iteration::{Active, Estimate, Vectors};
use super::method::TileSystem;
use super::planner::Strategy;
use super::rows::{Arena, NO_SUMS, PerColumn, Shape};
use super::setups::{Precision, Setups};
use super::system::Working;
use super::tile_solver::{Solved, Take, Tile, Workspace};
use crate::Result;
use crate::kernel::{Lanes, MAX_WIDTH, TileValues, lanes};

/// From a tolerance of this many ε up, a first residual in the working precision is likely to do.
const IN_PLACE_ROUNDINGS: f64 = 500.0;
/// Steps make room for a drift of up to this share of the error. For more, the true residual is cheaper.
const MOST_DRIFT: f64 = 1.0 / 3.0;
const ONES: PerColumn = [1.0; MAX_WIDTH];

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
    sum: Accumulated<'a>,
    passes: usize,
}

/// What a round has found, until it has been checked.
struct Correction<'a, T> {
    d: &'a mut [T],
    /// The method's residual, which the checks overwrite.
    scratch: &'a mut [T],
    bound: Option<&'a FactorBound<'a, T>>,
    /// The columns of the round that are not known to be done.
    unfinished: Active,
    endings: [Ending; MAX_WIDTH],
    /// What each column's right-hand side was multiplied by, and what brings `d` back from that.
    scales: PerColumn,
    factors: PerColumn,
    /// The norms of the solution with `d`. A first correction is added only if another must follow.
    norms: Option<TileBounds>,
}

impl<T> Correction<'_, T> {
    fn looks_done(&self) -> Active {
        lanes(|c| self.unfinished[c] && self.endings[c] == Ending::Reached)
    }
}

impl Refinement<'_> {
    /// Solves the tile, beginning with the strategy `first`.
    pub fn run(
        &self,
        first: Strategy,
        memory: &mut Workspace,
        take: &mut Take<'_>,
    ) -> Result<Solved> {
        let (tile, len) = (self.tile, self.shape().len());
        let mut state = State {
            strategies: lanes(|c| {
                (c < tile.columns && self.goals[c].gain.is_finite()).then_some(first)
            }),
            known: [ResidualBounds::default(); MAX_WIDTH],
            limits: [Limit::Rounding; MAX_WIDTH],
            iterations_left: [tile.max_iterations; MAX_WIDTH],
            sum: Accumulated { x: memory.x.reuse(len), r: memory.r.reuse(len), has_begun: false },
            passes: 0,
        };
        if let Some(guess) = tile.guess {
            let d = Arena::new(&mut memory.vectors).take::<f64>(len);
            tile.y.centre(guess, d);
            let norms = self.checker().update_solution(d, &ONES, &mut state.sum);
            let size = self.checker().update_residual(d, &ONES, &mut state.sum);
            state.known = bounds_after_round(&norms, &size, &ONES, &state.known);
            state.passes += 1;
            for c in 0..tile.columns {
                state.strategies[c].take_if(|_| self.is_within(c, &state.known[c]));
            }
        }
        let mut strongest = first.method;
        while let Some(&strategy) = state.strategies.iter().flatten().next() {
            let mut arena = Arena::new(&mut memory.vectors);
            match strategy.is_single {
                true => self.rounds::<f32>(strategy, &mut state, &mut arena, take)?,
                false => self.rounds::<f64>(strategy, &mut state, &mut arena, take)?,
            }
            strongest = strongest.max(strategy.method);
        }
        if state.sum.has_begun {
            self.hand_over(state.sum.x, state.sum.r, take);
        }
        let bound =
            |c: usize| self.goals[c].bound(&state.known[c], tile.y.scales[c], state.limits[c]);
        let bounds = (0..tile.columns).map(bound).collect();
        Ok(Solved { bounds, passes: state.passes, plan: strongest.name() })
    }

    /// Hands a solution to `take`, with its residual if that is wanted. The residual is summed in `r`.
    fn hand_over<T: Working>(&self, x: &[T], r: &mut [f64], take: &mut Take<'_>) {
        let mut sum = Accumulated { x: &mut [], r, has_begun: false };
        if self.tile.wants_residual {
            self.checker().update_residual(x, &ONES, &mut sum);
        }
        take(T::tile(x), self.tile.wants_residual.then_some(TileValues::Double(sum.r)));
    }

    fn shape(&self) -> Shape {
        self.tile.y.shape
    }

    fn checker(&self) -> Checker<'_> {
        let Tile { y, gaps, goal, .. } = *self.tile;
        let system = &self.setups.system;
        Checker { system, shape: y.shape, y, row_weights: goal.row_weights(), gaps }
    }

    fn is_within(&self, column: usize, known: &ResidualBounds) -> bool {
        known.residual + known.allowance <= self.goals[column].allowed(known)
    }

    /// Runs rounds while any column has this strategy. If the first finishes all, it goes to `take`.
    fn rounds<'m, T: Precision>(
        &'m self,
        strategy: Strategy,
        state: &mut State<'_>,
        arena: &mut Arena<'m>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        let (system, shape) = (&self.setups.system, self.shape());
        let [r, d, spare] = [(); 3].map(|()| arena.take::<T>(shape.len()));
        let setup = self.setups.get::<T>(strategy.method, self.tile.monitor)?;
        let mut iteration =
            setup.iteration(TileSystem { system, shape, gaps: self.tile.gaps }, arena);
        let factor_bound = setup.factor_bound(system);
        let bound = factor_bound.as_ref();
        // A cycle over coarse levels costs enough to be worth a pass that may spare the next.
        let mut tighter_bound = (bound.filter(|_| !setup.level_sizes().is_empty()))
            .map(|bound| |r: &[T]| bound.energy(shape, Some(r), spare));
        while state.strategies.contains(&Some(strategy)) {
            let unfinished = state.strategies.map(|next| next == Some(strategy));
            let (scales, mut iterations_left) =
                (self.scales(state, &unfinished), state.iterations_left);
            let b = |first: usize, b: &mut [T]| self.round_input(state, &scales, first, b);
            let tighter_bound =
                tighter_bound.as_mut().map(|bound| bound as &mut TighterBound<'_, T>);
            let (endings, estimate) =
                self.with_round::<T, _>(strategy, state, &scales, |round| {
                    let vectors = &mut Vectors { b: &b, r, d };
                    round.run(
                        &mut *iteration,
                        vectors,
                        tighter_bound,
                        &unfinished,
                        &mut iterations_left,
                    )
                })?;
            state.iterations_left = iterations_left;
            self.tile.monitor.check()?;

            let mut factors: PerColumn =
                lanes(|c| if unfinished[c] { 1.0 / scales[c] } else { 0.0 });
            for c in (0..shape.width).filter(|&c| endings[c] == Ending::Overflowed) {
                d[c..].iter_mut().step_by(shape.width).for_each(|value| *value = T::ZERO);
                factors[c] = 0.0;
            }
            let norms = (state.sum.has_begun)
                .then(|| self.checker().update_solution(d, &factors, &mut state.sum));
            let mut correction =
                Correction { d, scratch: r, bound, unfinished, endings, scales, factors, norms };
            self.trust_estimate(&estimate, &mut correction, state);
            self.check_in_place(&mut correction, state);
            if correction.unfinished.contains(&true) {
                self.store_and_check(strategy, correction, state)?;
            } else if !state.sum.has_begun {
                self.hand_over(d, state.sum.r, take);
            }
        }
        state.passes += iteration.passes();
        Ok(())
    }

    /// Ends the columns that are done by the method's own estimate with its drift. That says nothing
    /// of single entries.
    fn trust_estimate<T: Working>(
        &self,
        estimate: &Estimate,
        correction: &mut Correction<'_, T>,
        state: &mut State<'_>,
    ) {
        let Some(drift) = estimate.drift.filter(|_| !self.tile.wants_entry_bounds) else { return };
        // The energy is itself a rounded sum.
        let energies = [estimate.energy.scaled(1.002), drift.times(drift)];
        let size = ResidualSize { energies, entries: [[f64::INFINITY; MAX_WIDTH]; 2] };
        let norms = self.norms(correction);
        let known = bounds_after_round(&norms, &size, &correction.factors, &state.known);
        self.end_those_within(&known, correction, state);
    }

    /// Checks the columns that look done, without storing their residual. Most tiles end here.
    fn check_in_place<T: Working>(
        &self,
        correction: &mut Correction<'_, T>,
        state: &mut State<'_>,
    ) {
        let is_precise =
            state.sum.has_begun || self.goals[0].tolerance >= IN_PLACE_ROUNDINGS * T::ROUNDING;
        let looks_done = correction.looks_done();
        if !(is_precise && looks_done.contains(&true)) {
            return;
        }
        let norms = self.norms(correction);
        let Correction { d, scratch, bound, scales, factors, .. } = correction;
        let b = |first: usize, b: &mut [T]| self.round_input(state, scales, first, b);
        let kept = if bound.is_some() { &mut **scratch } else { &mut [] };
        let size = self.checker().check_in_place(&b, d, kept);
        let mut known = bounds_after_round(&norms, &size, factors, &state.known);
        self.tighten(*bound, &looks_done, &mut known, scales, None, scratch);
        state.passes += 1;
        self.end_those_within(&known, correction, state);
    }

    fn norms<T: Working>(&self, correction: &mut Correction<'_, T>) -> TileBounds {
        let find = || norms_of(self.tile.y, self.checker().row_weights, correction.d);
        *correction.norms.get_or_insert_with(find)
    }

    fn end_those_within<T>(
        &self,
        known: &TileBounds,
        correction: &mut Correction<'_, T>,
        state: &mut State<'_>,
    ) {
        let looks_done = correction.looks_done();
        for c in (0..self.tile.columns).filter(|&c| looks_done[c] && self.is_within(c, &known[c])) {
            (state.known[c], state.strategies[c]) = (known[c], None);
            correction.unfinished[c] = false;
        }
    }

    /// Stores the solution and its true residual in `f64`, and decides how each column goes on.
    fn store_and_check<T: Working>(
        &self,
        strategy: Strategy,
        Correction { d, scratch, bound, unfinished, endings, factors, norms, .. }: Correction<
            '_,
            T,
        >,
        state: &mut State<'_>,
    ) -> Result<()> {
        let (checker, is_first) = (self.checker(), !state.sum.has_begun);
        let norms = (norms.filter(|_| !is_first))
            .unwrap_or_else(|| checker.update_solution(d, &factors, &mut state.sum));
        let size = checker.update_residual(d, &factors, &mut state.sum);
        let mut known = bounds_after_round(&norms, &size, &ONES, &state.known);
        state.passes += 1;
        let scales = known.map(|known| self.scale(&known));
        self.tighten(bound, &unfinished, &mut known, &scales, Some(state.sum.r), scratch);
        for c in (0..self.tile.columns).filter(|&c| unfinished[c]) {
            let has_gained = is_first || known[c].residual < state.known[c].residual / 2.0;
            state.known[c] = known[c];
            (state.strategies[c], state.limits[c]) = match state.iterations_left[c] {
                0 => (None, Limit::Iterations),
                _ => self.next_strategy(c, strategy, endings[c], has_gained, &known[c])?,
            };
        }
        Ok(())
    }

    /// Writes the rows of a round's right-hand side, from node `first` on.
    fn round_input<T: Working>(
        &self,
        state: &State<'_>,
        scales: &PerColumn,
        first: usize,
        b: &mut [T],
    ) {
        match state.sum.has_begun {
            true => scale_columns(
                self.shape().width,
                &state.sum.r[first * self.shape().width..],
                scales,
                b,
            ),
            false => self.checker().right_hand_side(first, b),
        }
    }

    /// The power of two that brings each chosen column's residual back to the size of the first.
    fn scales(&self, state: &State<'_>, chosen: &Active) -> PerColumn {
        lanes(|c| {
            f64::from(chosen[c])
                * if state.sum.has_begun { self.scale(&state.known[c]) } else { 1.0 }
        })
    }

    fn scale(&self, known: &ResidualBounds) -> f64 {
        let exponent = (known.residual / self.setups.system.model.stats.least_floor.sqrt()).log2();
        if exponent.is_finite() { 2f64.powi(-exponent.clamp(-500.0, 500.0) as i32) } else { 1.0 }
    }

    /// Sets up the rules of a round under this strategy, and lends them to `run`.
    fn with_round<T: Working, R>(
        &self,
        strategy: Strategy,
        state: &State<'_>,
        scales: &PerColumn,
        run: impl FnOnce(&Round<'_>) -> R,
    ) -> Result<R> {
        let stats = self.setups.system.model.stats;
        let (nodes, offset) = (self.shape().nodes, self.tile.y.offset());
        let target = |estimate: &Estimate| {
            let target: PerColumn = lanes(|c| match &state.known[c] {
                // A round must at least gain enough to be told from one that has stalled.
                known if state.sum.has_begun => {
                    self.goals[c].target(known).min(known.residual.powi(2) / 8.0)
                        * scales[c]
                        * scales[c]
                }
                _ => self.goals[c].first_target(
                    estimate.squares[c],
                    estimate.total[c],
                    nodes,
                    offset[c],
                ),
            });
            let Some(drift) = estimate.drift else { return target };
            lanes(|c| match target[c].sqrt() {
                error if drift[c] <= MOST_DRIFT * error => (error - drift[c]).powi(2),
                _ => target[c],
            })
        };
        let slow_after = match strategy.method.slow_after() {
            Some(steps) => self.fallback(strategy, 1)?.and(Some(steps)),
            None => None,
        };
        Ok(run(&Round {
            target: &target,
            least_share: (T::ROUNDING * (stats.mean_condition.sqrt() / 2.0).clamp(1.0, 1e6))
                .powi(2),
            slow_after,
            patience: strategy.method.patience(&self.setups.system.model),
            on_progress: &|passes, excess| {
                self.tile
                    .monitor
                    .steps(state.passes + passes, self.goals[0].tolerance * excess.sqrt())
            },
            monitor: self.tile.monitor,
        }))
    }

    /// Tries the bound through the factor, on the columns that fail without it. The residual is
    /// `wide`, or else it is in `scratch`, times the scales. It overwrites `scratch`.
    fn tighten<T: Working>(
        &self,
        bound: Option<&FactorBound<'_, T>>,
        chosen: &Active,
        known: &mut TileBounds,
        scales: &PerColumn,
        wide: Option<&[f64]>,
        scratch: &mut [T],
    ) {
        let fails: Active = lanes(|c| chosen[c] && !self.is_within(c, &known[c]));
        let Some(bound) = bound.filter(|_| fails.contains(&true)) else { return };
        let shape = self.shape();
        if let Some(wide) = wide {
            shape.sum_blocks(4096, [&mut *scratch], &|first, [to]| {
                scale_columns(self.shape().width, &wide[first * self.shape().width..], scales, to);
                NO_SUMS
            });
        }
        let energies = bound.energy(shape, None, scratch);
        for c in (0..self.tile.columns).filter(|&c| fails[c]) {
            // The triangular solve is itself rounded, in proportion to the residual.
            let tighter =
                1.001 * energies[c].sqrt() / scales[c] + 16.0 * T::ROUNDING * known[c].residual;
            known[c].residual = known[c].residual.min(tighter);
        }
    }
}
