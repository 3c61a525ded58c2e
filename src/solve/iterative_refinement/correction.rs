//! Decides which columns a round has finished, by the cheapest check that can tell, and how the
//! others go on: as before, in `f64`, or under a stronger method.

use super::check::{bounds_after_round, norms_of, scale_columns};
use super::round::Ending;
use super::{Refinement, State};
use crate::Result;
use crate::kernel::{Float, MAX_WIDTH, lanes};
use crate::solve::error_bound::Limit;
use crate::solve::error_bound::goal::{ResidualBounds, TileBounds};
use crate::solve::incomplete_factor::FactorBound;
use crate::solve::iteration::Active;
use crate::solve::planner::Strategy;
use crate::solve::rows::{NO_SUMS, ONES, PerColumn};
use crate::solve::tile_solver::Tile;

/// From a tolerance of this many ε up, a first residual in the working precision is likely to do.
const IN_PLACE_ROUNDINGS: f64 = 500.0;

/// What a round has found, until it has been checked.
pub struct Correction<'a, T> {
    pub d: &'a mut [T],
    /// The method's residual, which the checks overwrite.
    pub scratch: &'a mut [T],
    pub bound: Option<&'a FactorBound<'a, T>>,
    /// The columns of the round that are not known to be done.
    pub unfinished: Active,
    pub endings: [Ending; MAX_WIDTH],
    /// What each column's right-hand side was multiplied by, and what brings `d` back from that.
    pub scales: PerColumn,
    pub factors: PerColumn,
    /// The norms of the solution with `d`. A first correction is added only if another must follow.
    pub norms: Option<TileBounds>,
}

impl Refinement<'_> {
    /// Checks the columns that look done, without storing their residual, and ends those that pass.
    pub(super) fn check_in_place<T: Float>(
        &self,
        correction: &mut Correction<'_, T>,
        state: &mut State<'_>,
    ) {
        let is_precise =
            state.has_begun || self.goals[0].tolerance >= IN_PLACE_ROUNDINGS * T::ROUNDING;
        let looks_done: Active =
            lanes(|c| correction.unfinished[c] && correction.endings[c] == Ending::Reached);
        if !(is_precise && looks_done.contains(&true)) {
            return;
        }
        let Correction { d, scratch, bound, scales, factors, norms, .. } = correction;
        let norms =
            *norms.get_or_insert_with(|| norms_of(self.tile.y, self.tile.goal.row_weights(), d));
        let b = |first: usize, b: &mut [T]| self.input(state, scales, first, b);
        let kept = if bound.is_some() { &mut **scratch } else { &mut [] };
        let size = self.system().residual(&b, d, &ONES, kept);
        let mut known = bounds_after_round(&norms, &size, factors, &state.known);
        self.tighten(*bound, &looks_done, &mut known, scales, None, scratch);
        state.passes += 1;
        for c in (0..self.tile.columns).filter(|&c| looks_done[c] && self.is_within(c, &known[c])) {
            (state.known[c], state.strategies[c]) = (known[c], None);
            correction.unfinished[c] = false;
        }
    }

    /// Stores the solution and its true residual in `f64`, and decides how each column goes on.
    pub(super) fn store_and_check<T: Float>(
        &self,
        strategy: Strategy,
        correction: Correction<'_, T>,
        state: &mut State<'_>,
    ) -> Result<()> {
        let Correction { d, scratch, bound, unfinished, endings, factors, norms, .. } = correction;
        let is_first = !state.has_begun;
        let norms = (norms.filter(|_| !is_first))
            .unwrap_or_else(|| self.update_solution(d, &factors, state));
        let mut known = self.update_residual(d, &factors, &norms, state);
        let scales = known.map(|known| self.scale(&known));
        self.tighten(bound, &unfinished, &mut known, &scales, Some(state.r), scratch);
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

    /// Tries the bound through the factor, on the columns that fail without it. The residual is
    /// `wide`, or else it is in `scratch`, times the scales. It overwrites `scratch`.
    fn tighten<T: Float>(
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
                scale_columns(shape.width, &wide[first * shape.width..], scales, to);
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

    /// The strategy with which a column goes on after a round, or else what has stopped it.
    fn next_strategy(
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
        let Tile { y, monitor, .. } = *self.tile;
        let in_double = Strategy { is_single: false, ..strategy };
        let next = if ending == Ending::Slow {
            self.fallback(strategy, 1)?
        } else if has_gained && matches!(ending, Ending::Reached | Ending::Rounding) {
            Some(strategy)
        } else if strategy.is_single && self.setups.can_take(in_double, y.shape.width, monitor)? {
            Some(in_double)
        } else {
            self.fallback(in_double, usize::MAX)?
        };
        Ok((next, if next.is_some() { Limit::Rounding } else { Limit::Stalled }))
    }

    /// The first of so many fallbacks that can take over a column from `strategy`, in its precision.
    pub(super) fn fallback(&self, strategy: Strategy, most: usize) -> Result<Option<Strategy>> {
        let is_forced = self.setups.system.model.workload.forced.is_some();
        for method in strategy.method.fallbacks().take(if is_forced { 0 } else { most }) {
            let fallback = Strategy { method, ..strategy };
            if self.setups.can_take(fallback, self.shape().width, self.tile.monitor)? {
                return Ok(Some(fallback));
            }
        }
        Ok(None)
    }
}
