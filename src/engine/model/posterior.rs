//! The uncertainty of a fit. With φ the variance of the noise, Cov β = φqS⁻¹ and
//! Var η_i = φq(G_ii + r_iᵀS⁻¹r_i).
//!
//! G(Q^½ε₁ + BᵀW^½ε₂) has the covariance G, for the incidence matrix B and standard normal ε₁ and ε₂ on the
//! nodes and the edges. So a draw from the posterior is one more right-hand side.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};

use super::newton::Newton;
use super::search::Boundary;
use super::systems::{Arranged, GeneralSolver};
use crate::Result;
use crate::engine::model::family::Loss;
use crate::engine::run::Run;
use crate::graph::random::Random;
use crate::kernel::parallel::{sums, tabulate};
use crate::kernel::{MAX_WIDTH, parallel};

/// The streams of the draws count down from here, clear of those of the forests.
const FIRST_STREAM: u64 = u64::MAX - 16;

/// What a fit has estimated for one response, beside the links.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Estimates {
    /// The q that was given or chosen. A smaller q smooths more.
    pub q: f64,
    /// The effective degrees of freedom.
    pub edf: f64,
    /// The standard deviation of the noise at a weight of 1. It is 1 for counts.
    pub noise_sd: f64,
    /// The coefficient of each covariate.
    pub coefficients: Vec<f64>,
    /// The standard error of each coefficient.
    pub coefficient_stderr: Vec<f64>,
    /// The end of its range at which the search for q has stopped, if it found no value within.
    pub boundary: Option<Boundary>,
    /// Newton's steps.
    pub steps: usize,
    /// The nodes without a reading.
    pub missing: usize,
    /// Why this response, of several, has no fit. All its numbers are then NaN.
    pub failure: Option<String>,
}

impl Estimates {
    /// Adds the estimates of a further window of the same series.
    pub(crate) fn add_window(&mut self, more: &Self) {
        self.edf += more.edf;
        self.missing += more.missing;
        self.steps = self.steps.max(more.steps);
    }
}

/// The normal approximation of one response's posterior, in the order of the [`Arranged`] graph.
#[derive(Clone, Debug, Default)]
pub struct Posterior {
    /// The diagonal of Q.
    precision: Arc<Vec<f64>>,
    /// The rows of CᵀRᵀ, which turn standard normal values into the part of a draw that comes from β.
    effects: Array2<f32>,
    /// √(φq)
    unit: f64,
}

/// A response's links and standard errors, in the order of the [`Arranged`] graph.
pub struct Fitted {
    pub link: Vec<f64>,
    pub stderr: Vec<f64>,
    pub estimates: Estimates,
    pub posterior: Posterior,
}

impl Newton<'_> {
    /// The diagonal of Q, for which [`Newton::finish`] needs that of G.
    pub fn precision(&self) -> &Arc<Vec<f64>> {
        &self.precision
    }

    /// Completes a fit that has converged. A component without readings gets NaN.
    pub fn finish(mut self, diagonal: &[f64]) -> Fitted {
        let nodes = diagonal.len();
        let is_live = |node: usize| self.is_live[self.arranged.components.of_node[node] as usize];
        let [trace] =
            sums(nodes, |node| [f64::from(is_live(node)) * self.precision[node] * diagonal[node]]);
        let edf = trace + self.effects.freedom;
        // The search has a closer edf where nearly all readings are spent, and its noise level stands.
        if self.rules.family.loss() == Loss::Squares
            && self.rules.noise_sd.is_none()
            && self.counts[0] - edf > 0.05 * edf
        {
            self.noise_sd = (self.squares(f64::INFINITY)[0] / (self.counts[0] - edf)).sqrt();
        }
        self.edf = edf;
        let unit = (self.q * self.dispersion()).sqrt();
        let effects = self.effects.root.t().dot(&self.effects.rough);
        let stderr = tabulate(nodes, |node| {
            let of_beta = effects.column(node).fold(0.0, |sum, value| sum + value * value);
            if is_live(node) { unit * (diagonal[node] + of_beta).sqrt() } else { f64::NAN }
        });
        let root = self.design.to_original.dot(&self.effects.root);
        let estimates = Estimates {
            q: self.q,
            edf,
            noise_sd: self.noise_sd,
            coefficients: self.design.to_original.dot(&self.beta).to_vec(),
            coefficient_stderr: root
                .rows()
                .into_iter()
                .map(|row| unit * row.dot(&row).sqrt())
                .collect(),
            boundary: self.boundary,
            steps: self.steps,
            missing: nodes - self.counts[0] as usize,
            failure: None,
        };
        Fitted {
            link: tabulate(nodes, |node| if is_live(node) { self.link[node] } else { f64::NAN }),
            stderr,
            estimates,
            posterior: Posterior {
                effects: effects.mapv(|value| value as f32),
                precision: self.precision,
                unit,
            },
        }
    }
}

/// Takes the first of some draws, and their distances from the fit, with one row for each draw.
pub type DrawSink<'a> = dyn FnMut(usize, Array2<f64>) -> Result<()> + 'a;

impl Posterior {
    /// Makes some of the draws of this response. `memory` is what their solver may take.
    pub fn draw(
        &self,
        arranged: &Arranged,
        response: usize,
        draws: Range<usize>,
        memory: u64,
        run: &Run,
        take: &mut DrawSink<'_>,
    ) -> Result<()> {
        let (graph, workload) = (arranged.graph(), run.workload(draws.len(), memory / 2));
        let solver = GeneralSolver::new(&arranged.prepared, &self.precision, workload);
        let fitting = (memory / 2 / (40 * graph.node_count() as u64 + 1)) as usize;
        let at_once = fitting.clamp(1, 4 * MAX_WIDTH);
        let quiet = run.clone().silent_if(true);
        for first in draws.clone().step_by(at_once) {
            let mut b = Array2::zeros((at_once.min(draws.end - first), graph.node_count()));
            let normals = parallel::map(b.axis_iter_mut(Axis(0)), |place, mut b| {
                let mut random = Random::stream(
                    run.seed,
                    FIRST_STREAM - response as u64,
                    (first + place) as u64,
                );
                for node in 0..graph.node_count() {
                    b[node] += self.precision[node].sqrt() * random.normal();
                    for (to, weight) in graph.edges_of(node).filter(|edge| edge.0 as usize > node) {
                        let flow = weight.sqrt() * random.normal();
                        b[node] += flow;
                        b[to as usize] -= flow;
                    }
                }
                Array1::from_shape_fn(self.effects.nrows(), |_| random.normal() as f32)
            });
            let (mut x, _) = solver.solve(&b, &quiet)?;
            for (mut x, normals) in x.rows_mut().into_iter().zip(normals) {
                x.zip_mut_with(&normals.dot(&self.effects), |x, &of_beta| {
                    *x = self.unit * (*x + f64::from(of_beta))
                });
            }
            run.monitor().columns(first + x.nrows() - draws.start, draws.len());
            take(first, x)?;
        }
        Ok(())
    }
}
