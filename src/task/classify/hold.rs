//! How strongly a classification holds its labels, and whether it balances their classes.

use crate::engine::options::Parameter;
use crate::{Error, Graph, Propagation, Result};

/// What the scores are. The comment of a field is the help of its flag.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
pub struct Hold {
    /// A smaller mu spreads the labels further; or auto [default: 1]
    #[cfg_attr(feature = "cli", arg(long, allow_negative_numbers = true))]
    pub mu: Option<Parameter>,
    /// 0 is personalised PageRank, 0.5 is label spreading [default: 0]
    #[cfg_attr(feature = "cli", arg(long, allow_negative_numbers = true))]
    pub sigma: Option<f64>,
    /// scikit-learn's alpha, in place of mu, with sigma 0.5; or auto
    #[cfg_attr(feature = "cli", arg(long, value_name = "A", allow_negative_numbers = true))]
    pub alpha: Option<Parameter>,
    /// Hold the labels fixed: harmonic label propagation, balanced
    #[cfg_attr(feature = "cli", arg(long))]
    pub clamp: bool,
    /// Scale each class's scores to its share of the labels
    #[cfg_attr(feature = "cli", arg(long))]
    pub balance: bool,
    /// Leave the scores of --clamp as they are
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "balance"))]
    pub no_balance: bool,
}

impl Hold {
    /// Refuses parameters that contradict each other.
    pub fn check_choices(&self) -> Result<()> {
        let problem = match self.mu.and(self.alpha) {
            Some(_) => "mu and alpha say the same; give only one of them",
            None if self.clamp && self.is_chosen() => {
                "clamping holds the labels fixed, so there is no mu to choose"
            }
            None => return Ok(()),
        };
        Err(Error::invalid(problem))
    }

    /// Refuses parameters that contradict each other or are out of range.
    pub fn check(&self) -> Result<()> {
        self.check_choices()?;
        match self.mu.and_then(Parameter::given) {
            Some(mu) if !(1e-30..=1e30).contains(&mu) => Err(Error::invalid(format!(
                "mu is {mu:?}; it must be a positive number, from 1e-30 to 1e30"
            ))),
            _ => Propagation::new(self.alpha_or(0.5)).sigma(self.sigma.unwrap_or(0.0)).check(),
        }
    }

    /// Whether any of μ, α and σ has been given.
    pub fn is_stated(&self) -> bool {
        self.mu.or(self.alpha).is_some() || self.sigma.is_some()
    }

    /// Whether μ is to be chosen.
    pub fn is_chosen(&self) -> bool {
        self.mu.or(self.alpha) == Some(Parameter::Auto)
    }

    /// Whether the scores are balanced. Under clamping, one class would often take nearly all nodes otherwise.
    pub fn balances(&self) -> bool {
        self.balance || (self.clamp && !self.no_balance)
    }

    /// The α that has been given, as such or as a μ, or else `usual`.
    pub fn alpha_or(&self, usual: f64) -> f64 {
        let of_mu = |mu: f64| (2.0 / (2.0 + mu)).min(1.0 - f64::EPSILON);
        let alpha = self.alpha.and_then(Parameter::given);
        self.mu.and_then(Parameter::given).map(of_mu).or(alpha).unwrap_or(usual)
    }

    /// The μ that has been given, as such or as an α.
    pub fn given_mu(&self) -> Option<f64> {
        let alpha = self.alpha.and_then(Parameter::given);
        self.mu.and_then(Parameter::given).or(alpha.map(|alpha| 2.0 * (1.0 - alpha) / alpha))
    }

    /// The σ as given, or the usual one without features.
    pub fn sigma_on(&self, graph: &Graph) -> f64 {
        self.sigma.unwrap_or(if self.alpha.is_some() && !graph.is_directed() { 0.5 } else { 0.0 })
    }
}
