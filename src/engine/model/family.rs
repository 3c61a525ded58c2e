//! The distributions of a reading, given its link. All that differs between the families of counts is in this file.

use std::f64::consts::{PI, SQRT_2};

/// Huber's loss is quadratic within this many standard deviations of the noise.
pub const HUBER_WIDTH: f64 = 1.345;

/// How a reading depends on the link of its node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "lowercase")
)]
#[non_exhaustive]
pub enum Family {
    /// Numbers with normal noise
    #[default]
    Gaussian,
    /// Counts, each with an exposure such as a population; the link is the logarithm of the rate
    Poisson,
    /// Successes among trials; the link is the logarithm of the odds
    Binomial,
    /// Numbers with normal noise and some outliers
    Huber,
}

impl Family {
    /// Whether the mean fixes the variance, so that there is no level of noise to estimate.
    pub(crate) fn is_of_counts(self) -> bool {
        matches!(self, Self::Poisson | Self::Binomial)
    }

    /// Whether a count is out of some trials, which it cannot exceed. Other counts have an exposure.
    pub(crate) fn has_trials(self) -> bool {
        self == Self::Binomial
    }

    /// The value, the rate or the probability that a link stands for.
    pub fn mean(self, link: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Huber => link,
            Self::Poisson => link.exp(),
            Self::Binomial => 1.0 / (1.0 + (-link).exp()),
        }
    }

    /// The link that stands for a mean. It is infinite for a mean at or beyond the end of the family's range.
    pub(crate) fn link(self, mean: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Huber => mean,
            Self::Poisson => mean.max(0.0).ln(),
            Self::Binomial => mean.max(0.0).ln() - (1.0 - mean).max(0.0).ln(),
        }
    }

    /// What the exponential of a coefficient is called, in a family of counts.
    pub(crate) fn ratio_name(self) -> Option<&'static str> {
        match self {
            Self::Gaussian | Self::Huber => None,
            Self::Poisson => Some("rate ratio"),
            Self::Binomial => Some("odds ratio"),
        }
    }

    /// The link of the mean `y`/`size`. Counts first gain about one event at the mean `prior`, which keeps
    /// the link finite.
    pub(crate) fn empirical_link(self, y: f64, size: f64, prior: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Huber => y / size,
            Self::Poisson => ((y + 1.0) / (size + 1.0 / prior)).ln(),
            Self::Binomial => ((y + 1.0 / (1.0 - prior)) / (size - y + 1.0 / prior)).ln(),
        }
    }

    /// The link of many readings together, from their sums.
    pub(crate) fn pooled_link(self, y: f64, size: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Huber => y / size,
            Self::Poisson => (y.max(0.5) / size).ln(),
            Self::Binomial => (y.max(0.5) / (size - y).max(0.5)).ln(),
        }
    }

    /// y − μ, and the variance of y if the noise has unit variance.
    pub(crate) fn residual_and_variance(self, y: f64, size: f64, link: f64) -> [f64; 2] {
        match self {
            Self::Gaussian | Self::Huber => [y - link, 1.0],
            Self::Poisson => {
                let mean = size * link.exp();
                [y - mean, mean]
            }
            Self::Binomial => {
                let odds = (-link.abs()).exp();
                let rare = size * odds / (1.0 + odds);
                [if link < 0.0 { y - rare } else { rare - (size - y) }, rare / (1.0 + odds)]
            }
        }
    }

    /// The loss ℓ of a count, up to a constant.
    pub(super) fn loss_of_count(self, y: f64, size: f64, link: f64) -> f64 {
        match self {
            Self::Poisson => size * link.exp() - y * link,
            Self::Binomial => size * (link.max(0.0) + (-link.abs()).exp().ln_1p()) - y * link,
            Self::Gaussian | Self::Huber => (y - link).powi(2) / 2.0,
        }
    }

    /// The chance of a new count of `count` + 1 over that of `count`, for a link with the variance `spread`.
    /// A gamma or beta law with the link's mode and curvature stands in for the rate.
    pub(super) fn next_chance(self, count: f64, size: f64, [link, spread]: [f64; 2]) -> f64 {
        match self {
            Self::Poisson => {
                let mean = size * link.exp();
                (count * spread + 1.0) * mean / (1.0 + mean * spread) / (count + 1.0)
            }
            Self::Binomial => {
                let [hits, misses] = [link, -link].map(|side| (1.0 + side.exp()) / spread);
                (size - count) * (count + hits) / ((count + 1.0) * (size - count - 1.0 + misses))
            }
            Self::Gaussian | Self::Huber => f64::NAN,
        }
    }
}

/// E min(Z², width²) for a standard normal Z.
pub(super) fn clipped_variance(width: f64) -> f64 {
    let outside = libm::erfc(width / SQRT_2);
    1.0 - outside - width * (2.0 / PI).sqrt() * (-width * width / 2.0).exp()
        + width * width * outside
}
