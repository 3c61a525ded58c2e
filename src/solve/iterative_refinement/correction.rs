//! Decides which columns a round has finished, by the cheapest check that can tell, and how the
//! others go on: as before, in `f64`, or under a stronger method.

use super::Refinement;
use super::round::Ending;
use crate::Result;
use crate::kernel::{Float, Lanes, MAX_WIDTH, lanes, parallel, with_width};
use crate::solve::error_bound::Limit;
use crate::solve::error_bound::goal::{ResidualBounds, TileBounds};
use crate::solve::incomplete_factor::IncompleteFactor;
use crate::solve::iteration::Active;
use crate::solve::planner::Strategy;
use crate::solve::rows::{NO_SUMS, ONES, PerColumn, leading, ratios, rows, rows_mut};

/// From a tolerance of this many ε up, a first residual in the working precision is likely to do.
const IN_PLACE_ROUNDINGS: f64 = 500.0;
const BLOCK_ROWS: usize = 2048;

impl Refinement<'_> {
    /// Checks the correction `d` of a round, and decides how each of its columns goes on. It overwrites
    /// the method's residual `r`.
    pub(super) fn check<T: Float>(
        &mut self,
        strategy: Strategy,
        endings: &[Ending; MAX_WIDTH],
        bound: Option<&IncompleteFactor<T>>,
        [r, d]: [&mut [T]; 2],
    ) -> Result<()> {
        let (y, goal, chosen) = (self.tile.y, self.tile.goal, self.under(strategy));
        let scales = self.scales(&chosen, &self.known);
        let mut factors = ratios(&ONES, &scales);
        for c in (0..y.shape.width).filter(|&c| endings[c] == Ending::Overflowed) {
            d[c..].iter_mut().step_by(y.shape.width).for_each(|value| *value = T::ZERO);
            factors[c] = 0.0;
        }
        // A first correction is the solution itself, and is stored only if another must follow.
        let is_first = !self.has_begun;
        let norms = if is_first {
            y.norms(&goal.measure.weights, d)
        } else {
            self.add(d, &factors);
            y.norms(&goal.measure.weights, self.x)
        };

        // The columns that look done are tried first, without storing their residual.
        let looks_done: Active = lanes(|c| chosen[c] && endings[c] == Ending::Reached);
        let is_precise = !is_first || goal.tolerance >= IN_PLACE_ROUNDINGS * T::ROUNDING;
        if is_precise && looks_done.contains(&true) {
            let b = |first: usize, b: &mut [T]| self.input(&scales, first, b);
            let size =
                self.system.residual(&b, d, &ONES, if bound.is_some() { r } else { &mut [] });
            let mut known = size.bounds(&factors, &norms, &self.known);
            if let Some(bound) = bound.filter(|_| self.any_fails(&looks_done, &known)) {
                known = self.tightened(known, bound, &scales, r);
            }
            self.passes += 1;
            self.end_those_within(&looks_done, &known);
        }
        let unfinished = self.under(strategy);
        if !unfinished.contains(&true) {
            return Ok(());
        }

        let mut known = self.store(d, &factors, &norms);
        if let Some(bound) = bound.filter(|_| self.any_fails(&unfinished, &known)) {
            let scales = self.scales(&unfinished, &known);
            parallel::map(r.chunks_mut(BLOCK_ROWS * y.shape.width), |block, r| {
                self.input(&scales, block * BLOCK_ROWS, r)
            });
            known = self.tightened(known, bound, &scales, r);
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

    /// Ends the chosen columns that these bounds put within their goal.
    pub(super) fn end_those_within(&mut self, chosen: &Active, known: &TileBounds) {
        for c in 0..self.tile.columns {
            if chosen[c] && self.is_within(c, &known[c]) {
                (self.known[c], self.strategies[c]) = (known[c], None);
            }
        }
    }

    /// Adds d · `factors` to the stored solution.
    fn add<T: Float>(&mut self, d: &[T], factors: &PerColumn) {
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
    fn tightened<T: Float>(
        &self,
        known: TileBounds,
        bound: &IncompleteFactor<T>,
        scales: &PerColumn,
        r: &mut [T],
    ) -> TileBounds {
        let energies = bound.energy(self.system.shape.width, None, r).scaled(bound.slack);
        lanes(|c| {
            // The triangular solve is itself rounded, in proportion to the residual.
            let plain = known[c].residual;
            let tighter = 1.001 * energies[c].sqrt() / scales[c] + 16.0 * T::ROUNDING * plain;
            let residual = if self.is_within(c, &known[c]) { plain } else { plain.min(tighter) };
            ResidualBounds { residual, ..known[c] }
        })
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
