//! The uncertainty of a fit. With φ the variance of the noise, Cov β = φqS⁻¹, and the smoothed part has
//! Var s_i = φq(G_ii + r_iᵀS⁻¹r_i). With b = 1/(1 + τ²v), Var η = bτ² + b² Var s. Uncertain q and τ add to both.
//!
//! G(Q^½ε₁ + BᵀW^½ε₂) has the covariance G, for the incidence matrix B and standard normal ε₁ and ε₂ on the
//! nodes and the edges. So a draw from the posterior is one more right-hand side.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1, concatenate};

use super::family::Family;
use super::newton::Newton;
use super::rules::Boundary;
use super::systems::{Arranged, GeneralSolver};
use crate::Result;
use crate::engine::run::Run;
use crate::graph::random::Random;
use crate::kernel::parallel::{self, sums, tabulate};

/// The streams of the draws count down from here, clear of those of the forests.
const FIRST_STREAM: u64 = u64::MAX - 16;

/// What a fit has estimated for one response, beside the links.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Estimates {
    /// The q that was given or chosen. A smaller q smooths more.
    pub q: f64,
    /// The standard deviation of the nodes' own effects. It is 0 in a model without them.
    pub tau: f64,
    /// The effective degrees of freedom.
    pub edf: f64,
    /// The standard deviation of the noise at a weight of 1. It is 1 for counts.
    pub noise_sd: f64,
    /// The coefficient of each covariate.
    pub coefficients: Vec<f64>,
    /// The standard error of each coefficient.
    pub coefficient_stderr: Vec<f64>,
    /// The pattern or the noise, if q was chosen and the data do not clearly show it.
    pub boundary: Option<Boundary>,
    /// Newton's steps.
    pub steps: usize,
    /// The nodes without a reading.
    pub missing: usize,
    /// Why this response, of several, has no fit. All its numbers are then NaN.
    pub failure: Option<String>,
}

/// The normal approximation of one response's posterior, in the order of the [`Arranged`] graph.
#[derive(Clone)]
pub struct Posterior {
    pub arranged: Arc<Arranged>,
    /// The diagonal of Q.
    pub precision: Arc<Vec<f64>>,
    /// Rows that turn standard normal values into the part of a draw that comes from β, q and τ.
    effects: Array2<f32>,
    /// The share of each link that is the smoothed value.
    borrowed: Vec<f32>,
    /// √(φq)
    pub unit: f64,
    tau: f64,
    /// How far the mean of the links lies above their mode. Without it, draws would overstate a total of counts.
    shift: f64,
}

/// A response's links and standard errors, in the order of the [`Arranged`] graph.
pub struct Fitted {
    pub link: Vec<f64>,
    pub stderr: Vec<f64>,
    pub estimates: Estimates,
    pub posterior: Posterior,
}

impl Newton<'_> {
    /// Completes a fit that has converged, given the diagonal of G for its precision. A component without readings gets NaN.
    pub fn finish(mut self, diagonal: &[f64]) -> Fitted {
        let (nodes, borrowed) = (diagonal.len(), self.borrowed_shares());
        let smoothed = self.effects.pow2().sum_axis(Axis(0)) + aview1(diagonal);
        let [edf] = sums(nodes, |node| {
            let q = self.precision[node] - self.islands.tie(node);
            let of_reading = 1.0 - borrowed[node] * (1.0 - q * smoothed[node]);
            [f64::from(self.readings[node].weight > 0.0) * of_reading]
        });
        // Where nearly all readings are spent, the residuals tell less than the likelihood does.
        if self.rules.family == Family::Gaussian
            && self.rules.noise_sd.is_none()
            && !self.chooses_noise()
            && self.values - edf > 0.05 * edf
        {
            self.noise_sd = (self.squares(f64::INFINITY)[0] / (self.values - edf)).sqrt();
        }
        self.edf = edf;
        let unit = (self.q * self.dispersion()).sqrt();
        let tau = (self.own_variance * self.dispersion()).sqrt();
        let (of_links, of_coefficients) = self.averaging.view().split_at(Axis(1), nodes);
        let added = of_links.pow2().sum_axis(Axis(0));
        let where_live = |value: &(dyn Fn(usize) -> f64 + Sync)| {
            tabulate(nodes, |node| if self.islands.is_live(node) { value(node) } else { f64::NAN })
        };
        let stderr = where_live(&|node| {
            let share = borrowed[node];
            (share * tau * tau + (share * unit).powi(2) * smoothed[node] + added[node]).sqrt()
        });
        let variance = |link| self.rules.family.residual_and_variance(0.0, 1.0, link)[1];
        // The slope of the working weight in the link, over that weight.
        let skew = |link: f64| (variance(link + 1e-3) / variance(link)).ln() / 1e-3;
        let [skew, weight] = sums(nodes, |node| match self.working[node][0] {
            0.0 => [0.0; 2],
            weight => [weight * skew(self.link[node]) * stderr[node].powi(2), weight],
        });
        let root = concatenate![Axis(1), &self.root * unit, of_coefficients.t()];
        let root = self.design.to_original.dot(&root);
        let estimates = Estimates {
            q: self.q,
            tau,
            edf,
            noise_sd: self.noise_sd,
            coefficients: self.design.to_original.dot(&self.beta).to_vec(),
            coefficient_stderr: root.pow2().sum_axis(Axis(1)).sqrt().to_vec(),
            boundary: self.boundary,
            steps: self.steps,
            missing: nodes - self.values as usize,
            failure: None,
        };
        let of_beta = &self.effects * &aview1(&borrowed) * unit;
        let posterior = Posterior {
            arranged: self.arranged.clone(),
            precision: self.precision.clone(),
            effects: concatenate![Axis(0), of_beta, of_links].mapv(|value| value as f32),
            borrowed: borrowed.iter().map(|&share| share as f32).collect(),
            unit,
            tau,
            shift: -skew / weight / 2.0,
        };
        Fitted { link: where_live(&|node| self.link[node]), stderr, estimates, posterior }
    }
}

impl Posterior {
    /// Prepares `count` draws of this response, with `memory` bytes for their solver. The function that is returned
    /// makes any of them, as one row of distances from the fit for each.
    pub fn draws(
        &self,
        response: usize,
        count: usize,
        memory: u64,
        run: &Run,
    ) -> impl Fn(Range<usize>) -> Result<Array2<f64>> {
        let (graph, workload) = (self.arranged.graph(), run.workload(count, memory));
        let solver = GeneralSolver::new(&self.arranged.prepared, &self.precision, workload);
        let stream = FIRST_STREAM - response as u64;
        move |draws| {
            let mut b = Array2::zeros((draws.len(), graph.node_count()));
            let streams = parallel::map(b.axis_iter_mut(Axis(0)), |place, mut b| {
                let mut random = Random::stream(run.seed, stream, (draws.start + place) as u64);
                for node in 0..graph.node_count() {
                    b[node] += self.precision[node].sqrt() * random.normal();
                    for (to, weight) in graph.edges_of(node).filter(|edge| edge.0 as usize > node) {
                        let flow = weight.sqrt() * random.normal();
                        b[node] += flow;
                        b[to as usize] -= flow;
                    }
                }
                random
            });
            let (mut x, _) = solver.solve(&b, &run.clone().silent_if(true))?;
            parallel::map(x.axis_iter_mut(Axis(0)).zip(streams), |_, (mut x, mut random)| {
                let normals =
                    Array1::from_shape_fn(self.effects.nrows(), |_| random.normal() as f32);
                let shared = normals.dot(&self.effects);
                for ((x, &share), &shared) in x.iter_mut().zip(&self.borrowed).zip(&shared) {
                    let own = if self.tau > 0.0 { self.tau * random.normal() } else { 0.0 };
                    let share = f64::from(share);
                    *x = share * self.unit * *x
                        + share.sqrt() * own
                        + f64::from(shared)
                        + self.shift;
                }
            });
            Ok(x)
        }
    }
}
