//! The noise level of a fit, and what Huber's loss does to its variance.
//!
//! A Huber fit behaves as a Gaussian one whose q is scaled by κ, the share of the residuals that are not
//! clipped, and whose noise has the variance Eψ²/κ² (Huber 1981, section 7.6).

use super::family::{Family, HUBER_WIDTH, clipped_variance};
use super::newton::Newton;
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

    /// The sum of the readings' weights.
    pub(super) fn total_weight(&self) -> f64 {
        sums(self.readings.len(), |node| [self.readings[node].weight])[0]
    }

    /// zᵀLz
    pub(super) fn penalty(&self) -> f64 {
        sums(self.z.len(), |node| [self.z[node] * self.flows[node]])[0].max(0.0)
    }

    /// Follows the noise level, unless it is given, or chosen together with q.
    pub(super) fn update_noise(&mut self) {
        let (values, left) = (self.values, (self.values - self.edf).max(1e-9));
        self.noise_sd = match self.rules.family {
            _ if self.rules.noise_sd.is_some() || self.chooses_noise() => return,
            Family::Gaussian => {
                ((self.squares(f64::INFINITY)[0] + self.penalty() / self.q) / values).sqrt()
            }
            // Huber's second proposal, for residuals that the fit has shrunk.
            Family::Huber => {
                let [inside, clipped] = self.squares(HUBER_WIDTH * self.noise_sd);
                let expected = left * clipped_variance(HUBER_WIDTH * (values / left).sqrt());
                let room = expected - clipped * HUBER_WIDTH * HUBER_WIDTH;
                let next = if room > 0.0 { (inside / room).sqrt() } else { f64::INFINITY };
                next.min(2.0 * self.noise_sd).max(self.noise_sd / 4.0)
            }
            _ => return,
        };
    }

    /// φ, which scales the prior's variance and the posterior's.
    pub(super) fn dispersion(&self) -> f64 {
        if self.rules.family != Family::Huber {
            return self.noise_sd.powi(2);
        }
        let (values, clipped) = (self.values, self.squares(HUBER_WIDTH * self.noise_sd)[1]);
        let width = HUBER_WIDTH * (values / (values - self.edf).max(1e-9)).sqrt();
        self.noise_sd.powi(2) * clipped_variance(width) / (1.0 - clipped / values).max(0.5)
    }
}
