//! What needs a graph and a q but no signals: the trace and the diagonal of K, the posterior
//! variances, and the log-determinant.

use std::sync::Arc;
use std::time::Instant;

use super::smooth::smoother::Smoother;
use crate::engine::diagonal::Variance;
use crate::engine::inverse::{Inverse, Measured, Wanted};
use crate::engine::options::{DEFAULT_TOLERANCE, Extras};
use crate::engine::run::Run;
use crate::estimate::Survey;
use crate::graph::Graph;
use crate::graph::directed::require_symmetry;
use crate::solve::PreparedGraph;
use crate::task::smooth::choose_q::check_noise_sd;
use crate::{Error, Result};

const LOGDET_FORESTS: f64 = 64.0;

/// An estimate of tr K, the effective number of parameters of the smoothing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The estimate.
    pub trace: f64,
    /// The standard error of the estimate. A single forest gives none.
    pub standard_error: Option<f64>,
    /// The estimate of each K_ii, from [`Smoother::diagonal`].
    pub diagonal: Option<Vec<f64>>,
    /// The standard error of each of those. A single forest gives NaN.
    pub diagonal_errors: Option<Vec<f64>>,
    /// The forests that were drawn. With none, the result is exact up to rounding.
    pub forests: usize,
    /// `steps`, `draws` or `roots` from forests, or `factor`.
    pub method: &'static str,
    /// The time taken.
    pub seconds: f64,
}

/// An estimate of log det(Q + L).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogDet {
    /// The estimate, as a natural logarithm.
    pub logdet: f64,
    /// The standard error of the estimate. A single forest gives none.
    pub standard_error: Option<f64>,
    /// The forests that were drawn. With none, the result is exact up to rounding.
    pub forests: usize,
    /// `loops` from forests, or `factor`.
    pub method: &'static str,
    /// The time taken.
    pub seconds: f64,
}

impl Smoother {
    /// Estimates tr K: from [`Smoother::forests`] forests, or else from as many as bring two
    /// standard errors within the [`Smoother::tolerance`], 1e-2 by default, of the estimate. In
    /// that case it is exact if a factor is cheaper, or under [`Method::Direct`](crate::Method).
    /// A q of zero marks a gap.
    ///
    /// ```
    /// // On one edge, K has the eigenvalues 1 and q/(q + 2).
    /// let edge = rsforest::Graph::from_edges(2, [(0, 1)])?;
    /// let estimate = rsforest::Smoother::new(2.0).forests(4000).trace(&edge)?;
    /// assert!((estimate.trace - 1.5).abs() < 4.0 * estimate.standard_error.unwrap());
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn trace(&self, graph: &Graph) -> Result<Trace> {
        self.trace_with(graph, Wanted::Trace)
    }

    /// [`Smoother::trace`], with an estimate of every K_ii from the same forests.
    pub fn diagonal(&self, graph: &Graph) -> Result<Trace> {
        self.trace_with(graph, Wanted::Diagonal)
    }

    /// Estimates log det(Q + L) in the same way, but by default from 64 forests. Some q may be zero.
    ///
    /// ```
    /// let edge = rsforest::Graph::from_edges(2, [(0, 1)])?;
    /// let estimate = rsforest::Smoother::new(2.0).forests(4000).logdet(&edge)?;
    /// assert!((estimate.logdet - 8f64.ln()).abs() < 4.0 * estimate.standard_error.unwrap());
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn logdet(&self, graph: &Graph) -> Result<LogDet> {
        let (start, (inverse, run)) = (Instant::now(), self.inverse(graph)?);
        if let Some(&node) = inverse.left_out.first() {
            return Err(Error::invalid(format!(
                "q is zero throughout the component of node {}, or all that its arcs reach, so the determinant is zero and has no logarithm; give some node there a positive q",
                graph.node_id(node).escape_debug()
            )));
        }
        let needed = |survey: &Survey<'_>| {
            self.options
                .tol
                .map_or(LOGDET_FORESTS, |tolerance| forests_for(tolerance, graph, survey))
        };
        let Measured { total, standard_error, forests, method, .. } =
            run.install(|| inverse.measure(Wanted::LogDeterminant, &run, &needed))?;
        let seconds = start.elapsed().as_secs_f64();
        Ok(LogDet { logdet: total, standard_error, forests, method, seconds })
    }

    /// The variances of [`Smoother::variance`] without any signals. A q of zero marks a gap. Here
    /// the [`Smoother::tolerance`] is that of the diagonal.
    ///
    /// ```
    /// // Each edge away from the only value adds 1 to the variance.
    /// let path = rsforest::generate::grid(1, 3)?;
    /// let variance = rsforest::Smoother::per_node([4.0, 0.0, 0.0]).posterior_variance(&path)?;
    /// assert!(variance.report.exact && (variance.values[2] - 2.25).abs() < 1e-12);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn posterior_variance(&self, graph: &Graph) -> Result<Variance> {
        self.noise_sd.map(check_noise_sd).transpose()?;
        require_symmetry(graph, "a variance", "ask for the diagonal of K")?;
        let (inverse, mut run) = self.inverse(graph)?;
        run.check_single_goal()?;
        let diagonal_tol = run.extras.diagonal_tol.or(self.options.tol);
        run.extras = Extras { diagonal_tol, ..Extras::default() };
        let unit = self.system.as_ref().and_then(|system| self.variance_unit(system));
        run.install(|| inverse.variance(unit.unwrap_or(1.0), &run))
    }

    fn trace_with(&self, graph: &Graph, wanted: Wanted) -> Result<Trace> {
        let (start, (inverse, run)) = (Instant::now(), self.inverse(graph)?);
        let (problem, tolerance) =
            (inverse.problem(), self.options.tol.unwrap_or(DEFAULT_TOLERANCE));
        if problem.graph.node_count() == 0 && graph.node_count() > 0 {
            return Err(Error::invalid("q is zero at every node; give some node a positive q"));
        }
        run.install(|| {
            let Measured { total: trace, standard_error, excesses, forests, method } = inverse
                .measure(wanted, &run, &|survey| forests_for(tolerance, problem.graph, survey))?;
            // K_ii is zero at a node that has no path to a positive q.
            let entries = |of_excess: fn([f64; 2]) -> f64| {
                let entry =
                    |node| problem.q.at(node) / problem.diagonal(node) * of_excess(excesses[node]);
                (wanted == Wanted::Diagonal).then(|| inverse.on_whole_graph(0.0, &entry))
            };
            let diagonal = entries(|excess| 1.0 + excess[0]);
            let diagonal_errors = entries(|excess| excess[1]);
            let seconds = start.elapsed().as_secs_f64();
            Ok(Trace { trace, standard_error, diagonal, diagonal_errors, forests, method, seconds })
        })
    }

    fn inverse(&self, graph: &Graph) -> Result<(Inverse, Run)> {
        let (q, run) = self.given_q(graph, true)?;
        Ok((run.install(|| Inverse::new(&Arc::new(PreparedGraph::new(graph.clone())), q))?, run))
    }
}

/// The forests that bring two standard errors within this share of the mean.
fn forests_for(tolerance: f64, graph: &Graph, survey: &Survey<'_>) -> f64 {
    // Equal values so far may hide a rare event, so one such is assumed.
    let variance = survey.variance().max(f64::from(graph.edge_count() > 0) / survey.forests as f64);
    4.0 * variance / (tolerance * survey.mean).powi(2)
}
