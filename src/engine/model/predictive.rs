//! Intervals for a new reading.

use std::f64::consts::{PI, SQRT_2};

use super::family::Family;

/// A count with a larger standard deviation is taken to be normal on the scale of the link.
const MOST_SUMMED_DEVIATION: f64 = 30.0;

/// The z for which a standard normal variable lies within ±z with this chance.
pub fn normal_quantile(level: f64) -> f64 {
    // The chance is concave in z, so Newton's steps rise towards the answer.
    (0..100).fold(0.0, |z: f64, _| {
        z + (libm::erfc(z / SQRT_2) - (1.0 - level)) / ((2.0 / PI).sqrt() * (-z * z / 2.0).exp())
    })
}

impl Family {
    /// The central interval of a new count, over its exposure or its trials. `z` is the normal quantile
    /// of the level. Each chance of a count follows from the one before.
    pub(crate) fn count_interval(
        self,
        [link, stderr]: [f64; 2],
        size: f64,
        [level, z]: [f64; 2],
    ) -> [f64; 2] {
        if (link + stderr + size).is_nan() || size <= 0.0 {
            return [f64::NAN; 2];
        }
        let (spread, mean) = (stderr.max(1e-6).powi(2), size * self.mean(link));
        let [_, variance] = self.residual_and_variance(0.0, size, link);
        let deviation = (variance + variance * variance * spread).sqrt();
        if deviation > MOST_SUMMED_DEVIATION {
            return [-z, z].map(|side| self.mean(link + side * (spread + 1.0 / variance).sqrt()));
        }
        let ratio = |count: f64| self.next_chance(count, size, [link, spread]);
        let first = (mean - 12.0 * deviation - 12.0).max(0.0).floor();
        let most = if self.has_trials() { size } else { f64::MAX };
        let last = (mean + 20.0 * deviation + 20.0).min(most);
        // Logarithms, since the first chance may be very far below the largest.
        let mut logs = vec![0.0];
        while first + logs.len() as f64 <= last {
            logs.push(logs[logs.len() - 1] + ratio(first + (logs.len() - 1) as f64).ln());
        }
        let (top, mut total) = (logs.iter().copied().fold(0.0, f64::max), 0.0);
        let below = Vec::from_iter(logs.iter().map(|log| {
            total += (log - top).exp();
            total
        }));
        [1.0 - level, 1.0 + level].map(|twice| {
            (first + below.partition_point(|&sum| sum < total * twice / 2.0) as f64) / size
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_known_rate_gives_the_quantiles_of_the_tables() {
        let level = [0.95, normal_quantile(0.95)];
        assert!((level[1] - 1.959_963_985).abs() < 1e-8);
        assert_eq!(Family::Poisson.count_interval([10_f64.ln(), 0.0], 1.0, level), [4.0, 17.0]);
        assert_eq!(Family::Binomial.count_interval([0.0, 0.0], 100.0, level), [0.4, 0.6]);
        // With a shape of 1 the count is geometric: P(count > k) = (4/5)^(k + 1).
        assert_eq!(Family::Poisson.count_interval([4_f64.ln(), 1.0], 1.0, level), [0.0, 16.0]);
    }
}
