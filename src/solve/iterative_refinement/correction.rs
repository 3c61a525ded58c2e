//! Decides which columns a round has finished, by the cheapest check that can tell, and how the
//! others go on: as before, in `f64`, or under a stronger method.

use super::Refinement;
use super::round::Ending;
use crate::Result;
use crate::kernel::{Float, Lanes, MAX_WIDTH, lanes, with_width};
use crate::solve::error_bound::Limit;
use crate::solve::error_bound::goal::TileBounds;
use crate::solve::incomplete_factor::IncompleteFactor;
use crate::solve::iteration::Active;
use crate::solve::planner::Strategy;
use crate::solve::rows::{NO_SUMS, ONES, PerColumn, leading, rows, rows_mut};

/// From a tolerance of this many ε up, a first residual in the working precision is likely to do.
const IN_PLACE_ROUNDINGS: f64 = 500.0;
const BLOCK_ROWS: usize = 2048;

/// What a round has found, until it has been checked.
pub struct Correction<'a, T> {
    pub d: &'a mut [T],
    /// The method's residual, which the checks overwrite.
    pub scratch: &'a mut [T],
    pub bound: Option<&'a IncompleteFactor<T>>,
    /// The columns of the round that are not known to be done.
    pub unfinished: Active,
    pub endings: [Ending; MAX_WIDTH],
    /// What each column's right-hand side was multiplied by, and what brings `d` back from that.
    pub scales: PerColumn,
    pub factors: PerColumn,
    /// The norms of the solution with `d`.
    pub norms: TileBounds,
}

impl Refinement<'_> {
    /// Checks the columns that look done, without storing their residual, and ends those that pass.
    pub(super) fn check_in_place<T: Float>(&mut self, correction: &mut Correction<'_, T>) {
        let Correction { bound, unfinished, endings, scales, factors, norms, .. } = *correction;
        let is_precise =
            self.has_begun || self.goals[0].tolerance >= IN_PLACE_ROUNDINGS * T::ROUNDING;
        let looks_done: Active = lanes(|c| unfinished[c] && endings[c] == Ending::Reached);
        if !(is_precise && looks_done.contains(&true)) {
            return;
        }
        let b = |first: usize, b: &mut [T]| self.input(&scales, first, b);
        let kept = if bound.is_some() { &mut *correction.scratch } else { &mut [] };
        let size = self.system.residual(&b, correction.d, &ONES, kept);
        let mut known = size.bounds(&factors, &norms, &self.known);
        if let Some(bound) = bound.filter(|_| self.any_fails(&looks_done, &known)) {
            self.tighten(bound, &mut known, &scales, correction.scratch);
        }
        self.passes += 1;
        for c in 0..self.tile.columns {
            if looks_done[c] && self.is_within(c, &known[c]) {
                (self.known[c], self.strategies[c]) = (known[c], None);
                correction.unfinished[c] = false;
            }
        }
    }

    /// Stores the solution and its true residual in `f64`, and decides how each column goes on.
    pub(super) fn store_and_check<T: Float>(
        &mut self,
        strategy: Strategy,
        correction: Correction<'_, T>,
    ) -> Result<()> {
        let Correction { d, scratch, bound, unfinished, endings, factors, norms, .. } = correction;
        let (is_first, shape) = (!self.has_begun, self.system.shape);
        let mut known = self.store(d, &factors, &norms);
        if let Some(bound) = bound.filter(|_| self.any_fails(&unfinished, &known)) {
            let scales = known.map(|known| self.scale(&known));
            shape.sum_blocks(BLOCK_ROWS, [&mut *scratch], &|first, [to]| {
                self.input(&scales, first, to);
                NO_SUMS
            });
            self.tighten(bound, &mut known, &scales, scratch);
        }
        for c in (0..self.tile.columns).filter(|&c| unfinished[c]) {
            let has_gained = is_first || known[c].residual < self.known[c].residual / 2.0;
            self.known[c] = known[c];
            (self.strategies[c], self.limits[c]) = match self.iterations_left[c] {
                0 => (None, Limit::Iterations),
                _ => self.next_strategy(c, strategy, endings[c], has_gained)?,
            };
        }
        Ok(())
    }

    /// Adds d · `factors` to the stored solution.
    pub(super) fn add<T: Float>(&mut self, d: &[T], factors: &PerColumn) {
        let (shape, has_begun) = (self.system.shape, self.has_begun);
        shape.sum_blocks(BLOCK_ROWS, [&mut *self.x], &|first, [x]| {
            with_width!(shape.width, W => {
                let factors = leading(factors);
                for (x, d) in rows_mut::<f64, W>(x).iter_mut().zip(rows::<T, W>(&d[first * W..])) {
                    *x = if has_begun { *x } else { [0.0; W] }.plus(d.widened().times(factors));
                }
            });
            NO_SUMS
        });
    }

    /// Subtracts A·d·`factors` from the stored residual. A first d also becomes the solution, and is
    /// taken from b. Returns what is then known of the solution, which has these norms.
    pub(super) fn store<T: Float>(
        &mut self,
        d: &[T],
        factors: &PerColumn,
        norms: &TileBounds,
    ) -> TileBounds {
        let y = self.tile.y;
        let size = if self.has_begun {
            self.system.residual(&|_, _| (), d, factors, self.r)
        } else {
            self.add(d, factors);
            self.system.residual(&|first, b| y.right_hand_side(first, b), d, factors, self.r)
        };
        self.has_begun = true;
        self.passes += 1;
        size.bounds(&ONES, norms, &self.known)
    }

    fn any_fails(&self, chosen: &Active, known: &TileBounds) -> bool {
        (0..self.tile.columns).any(|c| chosen[c] && !self.is_within(c, &known[c]))
    }

    /// Tries the bound through the factor, on the columns that fail without it. It overwrites `r`,
    /// which holds the residual times the scales.
    fn tighten<T: Float>(
        &self,
        bound: &IncompleteFactor<T>,
        known: &mut TileBounds,
        scales: &PerColumn,
        r: &mut [T],
    ) {
        let energies = bound.energy(self.system.shape.width, None, r).scaled(bound.slack);
        for (c, known) in
            known.iter_mut().enumerate().filter(|(c, known)| !self.is_within(*c, known))
        {
            // The triangular solve is itself rounded, in proportion to the residual.
            let tighter =
                1.001 * energies[c].sqrt() / scales[c] + 16.0 * T::ROUNDING * known.residual;
            known.residual = known.residual.min(tighter);
        }
    }

    /// The strategy with which a column goes on after a round, or else what has stopped it.
    fn next_strategy(
        &self,
        column: usize,
        strategy: Strategy,
        ending: Ending,
        has_gained: bool,
    ) -> Result<(Option<Strategy>, Limit)> {
        let known = &self.known[column];
        if self.is_within(column, known) || known.residual <= known.allowance / 4.0 {
            return Ok((None, Limit::Rounding));
        }
        let (width, monitor) = (self.system.shape.width, self.tile.monitor);
        let in_double = Strategy { is_single: false, ..strategy };
        let next = if ending == Ending::Slow {
            self.fallback(strategy, 1)?
        } else if has_gained && matches!(ending, Ending::Reached | Ending::Rounding) {
            Some(strategy)
        } else if strategy.is_single && self.setups.can_take(in_double, width, monitor)? {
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
            if self.setups.can_take(fallback, self.system.shape.width, self.tile.monitor)? {
                return Ok(Some(fallback));
            }
        }
        Ok(None)
    }
}

/// Writes `from` · `factors` to `to`. A column whose factor is 0 gets zeros, whatever it holds.
pub fn scale_columns<T: Float>(width: usize, from: &[f64], factors: &PerColumn, to: &mut [T]) {
    with_width!(width, W => {
        for (to, from) in rows_mut::<T, W>(to).iter_mut().zip(rows::<f64, W>(from)) {
            *to = lanes(|c| T::narrow(if factors[c] == 0.0 { 0.0 } else { from[c] * factors[c] }));
        }
    });
}
