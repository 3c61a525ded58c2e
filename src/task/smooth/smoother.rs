//! The builder of a smoothing: its q, and its settings.

use std::sync::Arc;

use super::choose_q::choose_q;
use crate::engine::memory_plan::{Demand, Flow};
use crate::engine::report::Choice;
use crate::engine::settings::{Settings, settings_builders};
use crate::engine::source::ColumnSource;
use crate::forest::{OwnedQ, Problem, check_q};
use crate::graph::Graph;
use crate::kernel::Float;
use crate::solve::PreparedGraph;
use crate::{Error, Result};

/// Smooths signals on a graph: each column y becomes the minimiser of Σ q_i (z_i − y_i)² + zᵀLz.
///
/// With no further setting it works to an error of 1e-2 of the variation. A NaN is a missing value, which is
/// filled from the graph; it stays NaN where its component has no value at all.
///
/// ```
/// use rsforest::{Graph, Smoother, ndarray::array};
///
/// let edge = Graph::from_edges(2, [(0, 1)])?;
/// let y = array![[3.0_f64], [0.0]];
///
/// let by_accuracy = Smoother::new(1.0).tolerance(1e-9).run(&edge, y.view())?;
/// assert!((by_accuracy.values[[0, 0]] - 2.0).abs() < 1e-8);
///
/// let by_budget = Smoother::new(1.0).forests(10_000).run(&edge, y.view())?;
/// assert!((by_budget.values[[0, 0]] - 2.0).abs() < 0.02);
/// assert_eq!(by_budget.report.laplacian_passes, 1);
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Smoother {
    pub(crate) q: Fidelity,
    pub(crate) noise_sd: Option<f64>,
    pub(crate) settings: Settings,
}

#[derive(Clone, Debug)]
pub(crate) enum Fidelity {
    Given(OwnedQ),
    Chosen,
    Clamped,
}

impl Smoother {
    /// Smooths with the same q at every node. A smaller q smooths more.
    pub fn new(q: f64) -> Self {
        Self::with(Fidelity::Given(OwnedQ::Uniform(q)))
    }

    /// Smooths with one q a node. A node with a larger q stays closer to its own value.
    pub fn per_node(q: impl Into<Vec<f64>>) -> Self {
        Self::with(Fidelity::Given(OwnedQ::PerNode(Arc::new(q.into()))))
    }

    /// Chooses one q from the signals: by generalised cross-validation, or by Stein's unbiased risk
    /// estimate if [`Smoother::noise_sd`] is given. The second also overrules the first where the
    /// signals show their noise level. [`Report::choice`](crate::Report::choice) tells of it.
    ///
    /// ```
    /// use rsforest::{Smoother, generate};
    ///
    /// let graph = generate::grid(40, 40)?;
    /// let clean = generate::smooth_signals(&graph, 1, 0.05, 1)?;
    /// let chosen = |noise| {
    ///     let noisy = generate::with_noise(clean.clone(), noise, 2)?;
    ///     Smoother::auto().run(&graph, noisy.view()).map(|result| result.report.choice.unwrap().value)
    /// };
    /// assert!(chosen(2.0)? < chosen(0.3)?, "more noise calls for more smoothing");
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn auto() -> Self {
        Self::with(Fidelity::Chosen)
    }

    /// Holds the known values fixed, and gives each missing one the weighted mean of its
    /// neighbours: harmonic interpolation.
    ///
    /// ```
    /// use rsforest::{Smoother, generate, ndarray::array};
    ///
    /// let y = array![[0.0], [f64::NAN], [f64::NAN], [3.0]];
    /// let x = Smoother::clamped().tolerance(1e-9).run(&generate::grid(1, 4)?, y.view())?.values;
    /// assert!((x[[1, 0]] - 1.0).abs() < 1e-8 && x[[3, 0]] == 3.0);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn clamped() -> Self {
        Self::with(Fidelity::Clamped)
    }

    pub(crate) fn with(q: Fidelity) -> Self {
        Self { q, noise_sd: None, settings: Settings::default() }
    }

    /// The standard deviation of the noise in the signals, for [`Smoother::auto`].
    #[must_use]
    pub fn noise_sd(self, deviation: f64) -> Self {
        Self { noise_sd: Some(deviation), ..self }
    }

    settings_builders!();

    /// Refuses a q that is out of range, as a run would. That needs no graph.
    pub fn check_q(q: f64) -> Result<()> {
        check_q(q)
    }

    /// Makes the choice of [`Smoother::auto`] alone, for a job that is split between machines.
    pub fn choose_q(&self, graph: &Graph, signals: ndarray::ArrayView2<'_, f64>) -> Result<Choice> {
        check_rows("the signal matrix", signals.nrows(), graph)?;
        let graph = Arc::new(PreparedGraph::new(graph.clone()));
        self.settings.install(|| choose_q(&graph, &signals, self.noise_sd, &self.settings))
    }

    /// The q, checked against the graph, or `None` where the known values are clamped.
    pub(crate) fn checked_q(&self, graph: &Graph) -> Result<Option<&OwnedQ>> {
        match &self.q {
            Fidelity::Chosen => {
                return Err(Error::invalid("an automatic q depends on the signals; give a q"));
            }
            _ if self.noise_sd.is_some() => {
                return Err(Error::invalid(
                    "the noise level serves to choose q; leave it out, or leave q to auto",
                ));
            }
            Fidelity::Clamped => return Ok(None),
            Fidelity::Given(OwnedQ::Uniform(q)) => check_q(*q)?,
            Fidelity::Given(OwnedQ::PerNode(q)) => {
                check_rows("q", q.len(), graph)?;
                for (node, &q) in q.iter().enumerate() {
                    check_q(q).map_err(|error| {
                        Error::invalid(format!(
                            "at node {}, {error}",
                            graph.node_id(node).escape_debug()
                        ))
                    })?;
                }
            }
        }
        Ok(if let Fidelity::Given(q) = &self.q { Some(q) } else { None })
    }

    /// The q of a task that has forests and no signals.
    pub(crate) fn given_q(&self, graph: &Graph) -> Result<&OwnedQ> {
        let q = if let Fidelity::Chosen = self.q { None } else { self.checked_q(graph)? };
        q.ok_or_else(|| Error::invalid("these forests would depend on the signals; give a q"))
    }

    pub(crate) fn problem<'a>(&'a self, graph: &'a Graph) -> Result<Problem<'a>> {
        Ok(Problem::new(graph, self.given_q(graph)?.view()))
    }

    /// The forests that such a task can draw at once, beside `kept` that it holds.
    pub(crate) fn batch_for_sampling(&self, graph: &Graph, kept: usize) -> Result<usize> {
        let settings = Settings {
            forests: Some(1),
            groups: None,
            standard_errors: false,
            ..self.settings.clone()
        };
        let kept_bytes = (kept as u64).saturating_mul(5).min(1 << 40);
        let demand = Demand {
            graph,
            settings: &settings,
            columns: 1,
            value_bytes: 8,
            flow: Flow::Streamed,
            has_gaps: false,
            kept_bytes,
        };
        Ok(demand.plan()?.batch)
    }

    /// This smoother with its q chosen from the signals, where it is automatic.
    pub(crate) fn with_chosen_q<T: Float>(
        &self,
        graph: &Arc<PreparedGraph>,
        signals: &dyn ColumnSource<T>,
    ) -> Result<(Self, Option<Choice>)> {
        let Fidelity::Chosen = self.q else { return Ok((self.clone(), None)) };
        let choice = choose_q(graph, signals, self.noise_sd, &self.settings)?;
        Ok((Self::new(choice.value).with_settings(self.settings.clone()), Some(choice)))
    }
}

pub(crate) fn check_rows(what: &str, rows: usize, graph: &Graph) -> Result<()> {
    let nodes = graph.node_count();
    if rows != nodes {
        let message =
            format!("{what} has {rows} rows and the graph has {nodes} nodes; give one row a node");
        return Err(Error::invalid(message));
    }
    Ok(())
}
