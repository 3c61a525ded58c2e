//! The estimators and step rules, and the formulas behind them.

use std::str::FromStr;

use crate::Error;
use crate::forest::Problem;

/// What a forest gives to each node of a tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize))]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Estimator {
    /// x̄, the q-weighted mean over the tree
    #[default]
    Mean,
    /// x̃, the value at the root, which varies more
    Root,
}

impl Estimator {
    /// The name in flags and reports.
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// The rule for the gradient step that follows the averaging.
///
/// ```
/// use rsforest::Step;
///
/// assert_eq!("safe".parse::<Step>()?, Step::Safe);
/// assert_eq!("0.05".parse::<Step>()?, Step::Fixed(0.05));
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Step {
    /// No step: the plain average x̄.
    None,
    /// This α.
    Fixed(f64),
    /// α = 2/(1 + 2 max d_i/q_i), which never increases the error in the Q-norm.
    Safe,
    /// The α̂ that is best for the sample, column by column. Its bias is of order 1/N.
    Adaptive,
    /// α_i = q_i/(q_i + d_i) at each node: unbiased, and strong even where degrees vary.
    #[default]
    Jacobi,
}

impl Step {
    /// Whether the rule is defined where q is zero, and on a directed graph.
    pub(crate) fn allows_gaps(self) -> bool {
        matches!(self, Self::Jacobi | Self::None)
    }

    /// The α of a fixed step.
    pub(super) fn alpha(self) -> Option<f64> {
        if let Self::Fixed(alpha) = self { Some(alpha) } else { None }
    }
}

impl FromStr for Step {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "none" => Ok(Self::None),
            "safe" => Ok(Self::Safe),
            "adaptive" => Ok(Self::Adaptive),
            "jacobi" => Ok(Self::Jacobi),
            _ => (text.parse().ok().filter(|alpha: &f64| alpha.is_finite()).map(Self::Fixed))
                .ok_or_else(|| Error::invalid("use none, safe, adaptive, jacobi or a number")),
        }
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::None => formatter.write_str("none"),
            Self::Fixed(alpha) => alpha.fmt(formatter),
            Self::Safe => formatter.write_str("safe"),
            Self::Adaptive => formatter.write_str("adaptive"),
            Self::Jacobi => formatter.write_str("jacobi"),
        }
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Step {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The largest α for which ‖I − αK⁻¹‖_Q ≤ 1 is sure.
pub fn safe_alpha(problem: &Problem<'_>) -> f64 {
    2.0 / (1.0 + 2.0 * problem.stiffness())
}

/// E‖z̄ − x̂‖², from the scatter of G groups around their mean.
pub fn squared_error(scatter: f64, groups: usize) -> Option<f64> {
    (groups > 1).then(|| scatter.max(0.0) / (groups - 1) as f64)
}
