//! The noise level of a fit, and what Huber's loss does to its variance.
//!
//! A Huber fit behaves as a Gaussian one whose q is scaled by κ, the share of the residuals that are not
//! clipped, and whose noise has the variance Eψ²/κ² (Huber 1981, section 7.6).

use super::family::{HUBER_WIDTH, clipped_variance};
use super::newton::Newton;
use crate::engine::model::family::Loss;
use crate::kernel::parallel::sums;

impl Newton<'_> {
    /// The sum of the weighted squared residuals that are within `width`, and the number of the others.
    pub(super) fn squares(&self, width: f64) -> [f64; 2] {
        sums(self.link.len(), |node| {
            let square =
                self.readings[node].weight * (self.readings[node].y - self.link[node]).powi(2);
            if square <= width * width { [square, 0.0] } else { [0.0, 1.0] }
        })
    }

    /// zᵀLz. The level of z is taken off, since its product with Lz would be all rounding.
    pub(super) fn penalty(&self) -> f64 {
        let Some(&level) =
            self.z.get(self.readings.iter().position(|reading| reading.weight > 0.0).unwrap_or(0))
        else {
            return 0.0;
        };
        sums(self.z.len(), |node| [(self.z[node] - level) * self.flows[node]])[0].max(0.0)
    }

    /// The noise level that the likelihood gives for the q in hand, whatever the degrees of freedom.
    pub fn profiled_noise_sd(&self) -> f64 {
        let squares = match self.rules.family.loss() {
            Loss::Huber => self.noise_sd.powi(2) * (self.counts[0] - self.edf),
            Loss::Squares | Loss::Counts => self.squares(f64::INFINITY)[0],
        };
        ((squares + self.penalty() / self.q) / self.counts[0]).sqrt()
    }

    pub(super) fn update_noise(&mut self, has_edf: bool) {
        let (values, left) = (self.counts[0], (self.counts[0] - self.edf).max(1e-9));
        self.noise_sd = match self.rules.family.loss() {
            _ if self.rules.noise_sd.is_some() => return,
            Loss::Squares if has_edf => (self.squares(f64::INFINITY)[0] / left).sqrt(),
            Loss::Squares => self.profiled_noise_sd(),
            // Huber's second proposal, for residuals that the fit has shrunk.
            Loss::Huber => {
                let [inside, clipped] = self.squares(HUBER_WIDTH * self.noise_sd);
                let expected = left * clipped_variance(HUBER_WIDTH * (values / left).sqrt());
                let room = expected - clipped * HUBER_WIDTH * HUBER_WIDTH;
                let next = if room > 0.0 { (inside / room).sqrt() } else { f64::INFINITY };
                next.min(2.0 * self.noise_sd).max(self.noise_sd / 4.0)
            }
            Loss::Counts => return,
        };
    }

    /// φ, which scales the prior's variance and the posterior's.
    pub(super) fn dispersion(&self) -> f64 {
        if self.rules.family.loss() != Loss::Huber {
            return self.noise_sd.powi(2);
        }
        let (values, clipped) = (self.counts[0], self.squares(HUBER_WIDTH * self.noise_sd)[1]);
        let width = HUBER_WIDTH * (values / (values - self.edf).max(1e-9)).sqrt();
        self.noise_sd.powi(2) * clipped_variance(width) / (1.0 - clipped / values).max(0.5)
    }
}
