//! How a column goes on after a round: as before, in `f64`, or under a stronger method.

use super::Refinement;
use super::round::Ending;
use crate::Result;
use crate::solve::error_bound::Limit;
use crate::solve::error_bound::goal::ResidualBounds;
use crate::solve::planner::Strategy;

impl Refinement<'_> {
    /// The strategy with which a column goes on after a round, or else what has stopped it.
    pub(super) fn next_strategy(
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
        let in_double = Strategy { is_single: false, ..strategy };
        let next = if ending == Ending::Slow {
            self.fallback(strategy, 1)?
        } else if has_gained && matches!(ending, Ending::Reached | Ending::Rounding) {
            Some(strategy)
        } else if strategy.is_single && self.can_take(in_double)? {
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
            if self.can_take(fallback)? {
                return Ok(Some(fallback));
            }
        }
        Ok(None)
    }

    fn can_take(&self, Strategy { method, is_single }: Strategy) -> Result<bool> {
        self.setups.can_fall_back_on(method, is_single, self.shape().width, self.tile.monitor)
    }
}
