//! The distributions of a reading, given its link.

use std::f64::consts::{PI, SQRT_2};

use crate::{Error, Result};

/// Huber's loss is quadratic within this many standard deviations of the noise.
pub const HUBER_WIDTH: f64 = 1.345;

/// How a reading depends on the link of its node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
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

impl std::str::FromStr for Family {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let all = [Self::Gaussian, Self::Poisson, Self::Binomial, Self::Huber];
        all.into_iter().find(|family| family.name() == text).ok_or_else(|| {
            Error::invalid("use one of 'gaussian', 'poisson', 'binomial' or 'huber'")
        })
    }
}

impl Family {
    /// The name in flags and reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gaussian => "gaussian",
            Self::Poisson => "poisson",
            Self::Binomial => "binomial",
            Self::Huber => "huber",
        }
    }

    /// The value, the rate or the probability that a link stands for.
    pub fn mean(self, link: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Huber => link,
            Self::Poisson => link.exp(),
            Self::Binomial => 1.0 / (1.0 + (-link).exp()),
        }
    }

    /// Whether the mean fixes the variance, so that there is no level of noise to estimate.
    pub(crate) fn is_of_counts(self) -> bool {
        matches!(self, Self::Poisson | Self::Binomial)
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
            _ => size * (link.max(0.0) + (-link.abs()).exp().ln_1p()) - y * link,
        }
    }
}

/// E min(Z², width²) for a standard normal Z.
pub(super) fn clipped_variance(width: f64) -> f64 {
    let outside = libm::erfc(width / SQRT_2);
    1.0 - outside - width * (2.0 / PI).sqrt() * (-width * width / 2.0).exp()
        + width * width * outside
}
