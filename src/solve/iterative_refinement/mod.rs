//! Makes the tolerance a promise about the true error, rounding included.
//!
//! Each round solves for a correction, in `f32` where the problem allows, and then takes the true
//! residual. A round's rounding is in proportion to its correction, so the next one starts where it
//! had to stop. A column that gains too little goes on in `f64`, or under a stronger method. Every
//! choice is made for each column alone, so none depends on its neighbours in the tile.

pub mod check;
mod round;

use check::{Accumulated, Checker, TileBounds, bounds_after_round, norms_of, scale_columns};
use round::{Ending, Round, Sharpen};

use super::error_bound::Limit;
use super::error_bound::goal::{Goal, ResidualBounds};
use super::incomplete_factor::FactorBound;
use super::iteration::{Active, Estimate, Vectors};
use super::method::TileSystem;
use super::planner::Strategy;
use super::rows::{Arena, NO_SUMS, PerColumn, Shape};
use super::setups::{Precision, Setups};
use super::system::Working;
use super::tile_solver::{Solved, Take, Tile, Workspace};
use crate::Result;
use crate::kernel::{MAX_WIDTH, TileValues, lanes};

/// From a tolerance of this many ε up, a first residual in the working precision is likely to do.
const IN_PLACE_ROUNDINGS: f64 = 500.0;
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
        let bound = setup.factor_bound(system);
        // A cycle over coarse levels costs enough to be worth a pass that may spare the next.
        let sharpens = !setup.level_sizes().is_empty();
        while state.strategies.contains(&Some(strategy)) {
            let (is_first, mut chosen) =
                (!state.sum.has_begun, state.strategies.map(|next| next == Some(strategy)));
            let scales = self.scales(state, &chosen);
            let b = |first: usize, b: &mut [T]| self.round_input(state, &scales, first, b);
            let mut sharpen = bound
                .as_ref()
                .filter(|_| sharpens)
                .map(|bound| |r: &[T]| bound.energy(shape, Some(r), spare));
            let sharpen = sharpen.as_mut().map(|sharpen| sharpen as &mut Sharpen<'_, T>);
            let mut left = state.iterations_left;
            let endings = self.with_round::<T, _>(strategy, state, &scales, |round| {
                round.run(
                    &mut *iteration,
                    &mut Vectors { b: &b, r, d },
                    sharpen,
                    &chosen,
                    &mut left,
                )
            })?;
            state.iterations_left = left;
            self.tile.monitor.check()?;

            let mut factors: PerColumn = lanes(|c| if chosen[c] { 1.0 / scales[c] } else { 0.0 });
            for c in (0..self.shape().width).filter(|&c| endings[c] == Ending::Overflowed) {
                d[c..].iter_mut().step_by(self.shape().width).for_each(|value| *value = T::ZERO);
                factors[c] = 0.0;
            }
            // Most tiles are done now, so their last correction is first checked without storing anything.
            let can_check_in_place =
                !is_first || self.goals[0].tolerance >= IN_PLACE_ROUNDINGS * T::ROUNDING;
            let looks_done: Active =
                lanes(|c| can_check_in_place && chosen[c] && endings[c] == Ending::Reached);
            let (checker, before) = (self.checker(), state.known);
            let later_norms =
                (!is_first).then(|| checker.update_solution(d, &factors, &mut state.sum));
            if looks_done.contains(&true) {
                let kept = if bound.is_some() { &mut *r } else { &mut [] };
                let size = checker.check_in_place(
                    &|first, b| self.round_input(state, &scales, first, b),
                    d,
                    kept,
                );
                let mut known = bounds_after_round(
                    &later_norms.unwrap_or_else(|| norms_of(self.tile.y, checker.row_weights, d)),
                    &size,
                    &factors,
                    &before,
                );
                self.tighten(bound.as_ref(), &looks_done, &mut known, &scales, None, r);
                state.passes += 1;
                for c in (0..self.tile.columns)
                    .filter(|&c| looks_done[c] && self.is_within(c, &known[c]))
                {
                    (state.known[c], state.strategies[c], chosen[c]) = (known[c], None, false);
                }
                // Only this round's columns have changed, so the stored residual stays right for the rest.
                if !chosen.contains(&true) {
                    if is_first {
                        self.hand_over(d, state.sum.r, take);
                    }
                    break;
                }
            }
            let norms =
                later_norms.unwrap_or_else(|| checker.update_solution(d, &factors, &mut state.sum));
            let mut known = bounds_after_round(
                &norms,
                &checker.update_residual(d, &factors, &mut state.sum),
                &ONES,
                &before,
            );
            state.passes += 1;
            let scales = known.map(|known| self.scale(&known));
            self.tighten(bound.as_ref(), &chosen, &mut known, &scales, Some(state.sum.r), r);
            for c in (0..self.tile.columns).filter(|&c| chosen[c]) {
                let has_gained = is_first || known[c].residual < state.known[c].residual / 2.0;
                state.known[c] = known[c];
                (state.strategies[c], state.limits[c]) = match state.iterations_left[c] {
                    0 => (None, Limit::Iterations),
                    _ => self.next(c, strategy, endings[c], has_gained, &known[c])?,
                };
            }
        }
        state.passes += iteration.passes();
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

    fn with_round<T: Working, R>(
        &self,
        strategy: Strategy,
        state: &State<'_>,
        scales: &PerColumn,
        run: impl FnOnce(&Round<'_>) -> R,
    ) -> Result<R> {
        let (stats, graph, offset) = (
            self.setups.system.model.stats,
            &self.setups.system.numbering.graph,
            self.tile.y.offset(),
        );
        let target = |estimate: &Estimate| {
            lanes(|c| match &state.known[c] {
                // A round must at least gain enough to be told from one that has stalled.
                known if state.sum.has_begun => {
                    self.goals[c].target(known).min(known.residual.powi(2) / 8.0)
                        * scales[c]
                        * scales[c]
                }
                _ => self.goals[c].first_target(
                    estimate.squares[c],
                    estimate.total[c],
                    graph.node_count(),
                    offset[c],
                ),
            })
        };
        let slow_after = match strategy.method.slow_after() {
            Some(steps) => self.next_fallback(strategy, strategy.is_single, 1)?.and(Some(steps)),
            None => None,
        };
        Ok(run(&Round {
            target: &target,
            least_share: (T::ROUNDING * (stats.mean_condition.sqrt() / 2.0).clamp(1.0, 1e6))
                .powi(2),
            slow_after,
            patience: strategy.method.patience(&self.setups.system.model),
            tell: &|passes, excess| {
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
            let sharp =
                1.001 * energies[c].sqrt() / scales[c] + 16.0 * T::ROUNDING * known[c].residual;
            known[c].residual = known[c].residual.min(sharp);
        }
    }

    /// The first of so many fallbacks that can take over a column from `strategy`, in this precision.
    fn next_fallback(
        &self,
        strategy: Strategy,
        is_single: bool,
        most: usize,
    ) -> Result<Option<Strategy>> {
        let is_forced = self.setups.system.model.workload.forced.is_some();
        for method in strategy.method.fallbacks().take(if is_forced { 0 } else { most }) {
            if self.setups.can_fall_back_on(
                method,
                is_single,
                self.shape().width,
                self.tile.monitor,
            )? {
                return Ok(Some(Strategy { method, is_single }));
            }
        }
        Ok(None)
    }

    /// The strategy with which a column goes on after a round, or else what has stopped it.
    fn next(
        &self,
        column: usize,
        strategy: Strategy,
        ending: Ending,
        has_gained: bool,
        known: &ResidualBounds,
    ) -> Result<(Option<Strategy>, Limit)> {
        if self.is_within(column, known) || known.residual <= known.allowance / 4.0 {
            return Ok((None, Limit::Rounding));
        }
        let next = if ending == Ending::Slow {
            self.next_fallback(strategy, strategy.is_single, 1)?
        } else if has_gained && matches!(ending, Ending::Reached | Ending::Rounding) {
            Some(strategy)
        } else if strategy.is_single
            && self.setups.can_fall_back_on(
                strategy.method,
                false,
                self.shape().width,
                self.tile.monitor,
            )?
        {
            Some(Strategy { is_single: false, ..strategy })
        } else {
            self.next_fallback(strategy, false, usize::MAX)?
        };
        Ok((next, if next.is_some() { Limit::Rounding } else { Limit::Stalled }))
    }
}
