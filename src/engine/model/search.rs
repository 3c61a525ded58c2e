//! Finds the q at which the marginal likelihood is stationary.
//!
//! Fellner and Schall's update proposes q' = zᵀLz/(φ · the degrees of freedom of z). Repeating it
//! converges slowly, so the root of log(q'/q) is found in log q: by secants, within a bracket once there is one.

/// The longest step in log q.
const LONGEST_STEP: f64 = 2.5;
/// The first step assumes this slope.
const USUAL_SLOPE: f64 = -0.5;
/// After so many values the secants have failed, and the bracket is halved instead.
const MOST_SECANTS: usize = 14;

/// An end of the range of q, at which its search has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
#[non_exhaustive]
pub enum Boundary {
    /// The data show no variation over the graph beyond the noise and the covariates, so q has run to zero.
    Flat,
    /// The data show no noise, so q has run to infinity and the fit follows every reading.
    Unsmoothed,
}

/// The values of log q that have been tried, each with its log(q'/q).
#[derive(Default)]
pub struct Search(Vec<[f64; 2]>);

impl Search {
    /// Takes in the proposed change at `log_q`, and returns the step to the next value.
    pub fn step(&mut self, log_q: f64, change: f64) -> f64 {
        let slope =
            self.0.last().map_or(USUAL_SLOPE, |last| (change - last[1]) / (log_q - last[0]));
        self.0.push([log_q, change]);
        let secant = if slope < 0.0 { -change / slope } else { change.signum() * LONGEST_STEP };
        let next = log_q + secant.clamp(-LONGEST_STEP, LONGEST_STEP);
        let with_sign = |sign: f64| {
            self.0.iter().filter(move |point| point[1] * sign > 0.0).map(|point| point[0])
        };
        match with_sign(1.0).reduce(f64::max).zip(with_sign(-1.0).reduce(f64::min)) {
            Some((low, high)) if !(low..=high).contains(&next) || self.0.len() > MOST_SECANTS => {
                low.midpoint(high) - log_q
            }
            _ => next - log_q,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Search;

    #[test]
    fn the_root_is_found_where_the_function_is_flat_or_steep() {
        for (slope, start) in [(0.02, 9.0), (0.3, -6.0), (30.0, 5.0)] {
            let (mut search, mut at) = (Search::default(), start);
            let rounds = (1..40).find(|_| {
                let step = search.step(at, -(slope * (at - 1.0_f64)).tanh());
                at += step;
                step.abs() < 1e-4
            });
            assert!(
                rounds.is_some_and(|rounds| rounds < 20) && (at - 1.0).abs() < 1e-3,
                "{slope} {at}"
            );
        }
    }
}
