//! Moves q between Newton steps, and tells when it has settled or has run to an end of its range.

use super::newton::Newton;
use super::search::Boundary;
use crate::engine::model::family::Loss;
use crate::kernel::parallel::sums;

/// Forests locate log q no closer than this.
const NOISY_Q_TOLERANCE: f64 = 0.03;
/// A Huber fit keeps q times the mean weight below this many mean degrees. Beyond, an outlier would pass for signal.
const MOST_ROBUST_Q: f64 = 1.0;
/// With fewer degrees of freedom than this, z is flat.
const LEAST_FREEDOM: f64 = 0.01;

impl Newton<'_> {
    /// `before` holds the working weights that the trace was taken with.
    pub(super) fn move_q(&mut self, before: &[[f64; 2]], trace_error: f64, is_exact: bool) {
        let [values, live, _] = self.counts;
        let [drift, squares] = sums(before.len(), |node| {
            let [new, old] = [self.working[node][0], before[node][0]];
            let change = if new + old > 0.0 { 2.0 * (new - old) / (new + old) } else { 0.0 };
            [change, change * change]
        });
        // The weights have moved on since, which leaves about this much doubt in what follows.
        let doubt = (drift.abs() + squares) / values + 0.1 * (squares / values).sqrt();
        let closeness =
            if is_exact { self.rules.tolerance.clamp(1e-5, 0.01) } else { NOISY_Q_TOLERANCE };
        let freedom = self.edf - live - self.beta.len() as f64;
        let change = match self.rules.q {
            None => {
                (self.penalty() / (self.dispersion() * freedom * self.q)).ln().clamp(-30.0, 30.0)
            }
            Some(_) => 0.0,
        };
        let noise = trace_error / freedom.abs().max(LEAST_FREEDOM);
        if doubt > (change.abs() / 2.0).max(closeness / 10.0).max(noise) {
            return;
        }
        let is_spent = |freedom: f64, least: f64| freedom <= least.max(2.0 * trace_error);
        self.boundary = if self.rules.q.is_some() {
            None
        } else if change.is_nan()
            || self.is_at_rounding(self.noise_sd)
            || (change < 0.0 || !is_exact) && is_spent(freedom, LEAST_FREEDOM)
        {
            Some(Boundary::Flat)
        } else {
            (change > 0.0 && is_spent(values - self.edf, 1e-3 * (values - live)))
                .then_some(Boundary::Unsmoothed)
        };
        let search = self.search.as_mut().expect("a trace is asked for by the search");
        let is_done = change == 0.0 || self.boundary.is_some();
        let step = if is_done { 0.0 } else { search.step(self.q.ln(), change) };
        let step = match self.rules.family.loss() {
            Loss::Huber if !is_done => {
                let graph = self.arranged.graph();
                let [degrees, weights] =
                    sums(before.len(), |node| [graph.degree(node), self.readings[node].weight]);
                step.min((MOST_ROBUST_Q * degrees / weights / self.q).ln())
            }
            _ => step,
        };
        self.q *= step.exp();
        self.search.take_if(|_| step.abs() <= closeness);
    }
}
