//! The builder of a smoothing: its q, and its settings.

use std::sync::Arc;

use ndarray::Array2;

use super::choose_q::{check_noise_sd, choose_q};
use crate::engine::context::Context;
use crate::engine::filter::{Filter, Seeds};
use crate::engine::propagation::Propagation;
use crate::engine::report::Choice;
use crate::engine::series::cells::Timing;
use crate::engine::settings::{Method, Settings, refuse_start};
use crate::engine::source::ColumnSource;
use crate::forest::{OwnedQ, Problem, check_q};
use crate::graph::Graph;
use crate::graph::directed::require_symmetry;
use crate::kernel::Float;
use crate::solve::PreparedGraph;
use crate::task::builders::{settings_builders, time_builders};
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
    pub(crate) timing: Option<Timing>,
    pub(crate) settings: Settings,
}

#[derive(Clone, Debug)]
pub(crate) enum Fidelity {
    Given(OwnedQ),
    PerValue(Arc<Array2<f64>>),
    Chosen,
    Clamped,
    Propagation(Propagation),
    Heat(f64),
}

impl Smoother {
    /// Smooths with the same q at every node. A smaller q smooths more.
    pub fn new(q: f64) -> Self {
        Self::with(Fidelity::Given(OwnedQ::Uniform(q)))
    }

    /// Smooths with one q a node. A node with a larger q stays closer to its own value, and one with
    /// a q of zero is a gap.
    pub fn per_node(q: impl Into<Vec<f64>>) -> Self {
        Self::with(Fidelity::Given(OwnedQ::PerNode(Arc::new(q.into()))))
    }

    /// Smooths with one q for each node and column, in the shape of the signals. A q of zero is a gap.
    ///
    /// ```
    /// use rsforest::{Graph, Smoother, ndarray::array};
    ///
    /// let (edge, y) = (Graph::from_edges(2, [(0, 1)])?, array![[3.0_f64, 3.0], [0.0, 0.0]]);
    /// let x = Smoother::per_value(array![[1.0, 1.0], [1.0, 0.0]]).tolerance(1e-9).run(&edge, y.view())?;
    /// assert!((x.values - array![[2.0, 3.0], [1.0, 3.0]]).abs().sum() < 1e-8);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn per_value(q: Array2<f64>) -> Self {
        Self::with(Fidelity::PerValue(Arc::new(q)))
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

    /// Propagates each column: F = (1 − α)(I − αS)⁻¹Y, with S = D^(−σ) W D^(σ−1). Self-loops count
    /// here. A NaN is zero, and the tolerance is a share of each column's norm.
    ///
    /// ```
    /// use rsforest::{Graph, Propagation, Smoother, ndarray::array};
    ///
    /// // PageRank from node 0 of a ring of arcs.
    /// let ring = Graph::from_arcs(3, [(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)])?;
    /// let walk = Smoother::propagating(Propagation::new(0.5)).tolerance(1e-9);
    /// let ranks = walk.run(&ring, array![[7.0_f64], [0.0], [0.0]].view())?.values;
    /// assert!((ranks - array![[4.0], [2.0], [1.0]]).abs().sum() < 1e-8);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn propagating(propagation: Propagation) -> Self {
        Self::with(Fidelity::Propagation(propagation))
    }

    /// Lets each column diffuse for a time t: exp(−tL)y. It works by accuracy, on an undirected graph,
    /// and allows no gaps.
    ///
    /// ```
    /// use rsforest::{Graph, Smoother, ndarray::array};
    ///
    /// let (edge, y) = (Graph::from_edges(2, [(0, 1)])?, array![[1.0_f64], [-1.0]]);
    /// let x = Smoother::heat(0.5).tolerance(1e-9).run(&edge, y.view())?.values;
    /// assert!((x[[0, 0]] - (-1.0_f64).exp()).abs() < 1e-9);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn heat(time: f64) -> Self {
        Self::with(Fidelity::Heat(time))
    }

    pub(crate) fn with(q: Fidelity) -> Self {
        Self { q, noise_sd: None, timing: None, settings: Settings::default() }
    }

    /// The standard deviation of the noise in the signals, for [`Smoother::auto`] and for the
    /// variances.
    #[must_use]
    pub fn noise_sd(self, deviation: f64) -> Self {
        Self { noise_sd: Some(deviation), ..self }
    }

    /// Whether the result holds the posterior variance of every value, also in gaps: the diagonal
    /// of (Q + L)⁻¹, which takes the noise at node i to have the variance 1/q_i. Given
    /// [`Smoother::noise_sd`], it is scaled so that the mean of those is that variance.
    #[must_use]
    pub fn variance(mut self, wanted: bool) -> Self {
        self.settings.variance = wanted;
        self
    }

    /// Whether the result holds what every node would get if its own value were missing.
    /// [`Report::outliers`](crate::Report::outliers) then lists the values furthest from that.
    ///
    /// ```
    /// use rsforest::{Smoother, generate, ndarray::array};
    ///
    /// let y = array![[1.0_f64], [1.0], [9.0], [1.0], [1.0]];
    /// let smoother = Smoother::new(1.0).tolerance(1e-9).leave_one_out(true);
    /// let result = smoother.run(&generate::grid(1, 5)?, y.view())?;
    /// assert!((result.leave_one_out.unwrap()[[2, 0]] - 1.0).abs() < 1e-6);
    /// assert_eq!(result.report.outliers.unwrap()[0].node, 2);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    #[must_use]
    pub fn leave_one_out(mut self, wanted: bool) -> Self {
        self.settings.leave_one_out = wanted;
        self
    }

    /// The relative standard error of the diagonal behind those two, as a root mean square over the
    /// nodes. Without it, a run with a number of forests draws as many, and any other works to 0.03.
    #[must_use]
    pub fn diagonal_tolerance(mut self, tolerance: f64) -> Self {
        self.settings.diagonal_tolerance = Some(tolerance);
        self
    }

    /// A first guess at the result of a run by accuracy, in the shape of the signals. A close one, such
    /// as the result for yesterday's signals, saves iterations. The tolerance holds whatever it is.
    ///
    /// ```
    /// use rsforest::{Method, Smoother, generate};
    ///
    /// let graph = generate::grid(30, 30)?;
    /// let y = generate::smooth_signals(&graph, 2, 1.0, 1)?.mapv(f64::from);
    /// let smoother = Smoother::new(0.1).method(Method::Cg);
    /// let close = smoother.clone().tolerance(1e-6).run(&graph, y.view())?;
    /// assert_eq!(smoother.start(close.values).run(&graph, y.view())?.report.laplacian_passes, 1);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    #[must_use]
    pub fn start(mut self, guess: Array2<f64>) -> Self {
        self.settings.start = Some(Arc::new(guess));
        self
    }

    time_builders!();
    settings_builders!();

    /// Refuses a q that is out of range, as a run would. That needs no graph.
    pub fn check_q(q: f64) -> Result<()> {
        check_q(q)
    }

    /// Makes the choice of [`Smoother::auto`] alone, for a job that is split between machines.
    pub fn choose_q(&self, graph: &Graph, signals: ndarray::ArrayView2<'_, f64>) -> Result<Choice> {
        check_rows("the signal matrix", signals.nrows(), graph)?;
        let graph = Arc::new(PreparedGraph::new(graph.clone()));
        let context = Context::new(&self.settings)?;
        context.install(|| choose_q(&graph, &signals, self.noise_sd, &context))
    }

    /// What is to be done to each column, checked against the graph and the settings.
    pub(crate) fn filter(&self, graph: &Graph) -> Result<Filter> {
        let Settings { variance, leave_one_out, forests, method, .. } = self.settings;
        let refuse = |message: &str| Err(Error::invalid(message));
        match self.q {
            _ if self.timing.is_some() => {
                refuse("a time weight goes with the smoothing of a whole series; leave it out")
            }
            Fidelity::PerValue(ref q) => {
                self.settings.check_for(graph).and(check_per_value(q, graph))?;
                Ok(Filter::PerValue(q.clone()))
            }
            Fidelity::Given(_) | Fidelity::Chosen | Fidelity::Clamped => {
                Ok(Filter::Smoothing(self.checked_q(graph)?.cloned()))
            }
            _ if variance || leave_one_out || self.noise_sd.is_some() => {
                refuse("only a smoothing has a model of the noise; give a q, or leave that out")
            }
            Fidelity::Propagation(propagation) => {
                self.settings.check_single_goal().and(self.settings.check_for(graph))?;
                let seeds = Seeds { are_excluded: propagation.excludes_seeds };
                match propagation.hops_on(graph)? {
                    Some(_)
                        if forests.is_some()
                            || self.settings.standard_errors
                            || self.settings.start.is_some() =>
                    {
                        refuse(
                            "so many hops are exact, and take no forests, standard errors or first guess; leave that out",
                        )
                    }
                    Some(hops) => Ok(Filter::Hops(Box::new(hops), seeds)),
                    None => Ok(Filter::Propagation(Box::new(propagation.on(graph)?), seeds)),
                }
            }
            Fidelity::Heat(time) if !(0.0..f64::INFINITY).contains(&time) => {
                refuse(&format!("t is {time:?}; it must be finite and not negative"))
            }
            Fidelity::Heat(_)
                if forests.is_some() || !matches!(method, Method::Auto | Method::Chebyshev) =>
            {
                refuse("heat has no forests, and no method but its series; give only a tolerance")
            }
            Fidelity::Heat(time) => {
                refuse_start(&self.settings.start, "heat")?;
                require_symmetry(graph, "heat", "propagate instead").map(|()| Filter::Heat(time))
            }
        }
    }

    /// The q, checked against the graph, or `None` where the known values are clamped.
    fn checked_q(&self, graph: &Graph) -> Result<Option<&OwnedQ>> {
        self.settings.check_for(graph)?;
        match &self.q {
            Fidelity::Propagation(_) | Fidelity::Heat(_) => {
                return Err(Error::invalid("only a smoothing has this; give a q"));
            }
            Fidelity::PerValue(_) => {
                return Err(Error::invalid(
                    "this needs one q for all columns; give a number, or one for each node",
                ));
            }
            Fidelity::Chosen => {
                return Err(Error::invalid("an automatic q depends on the signals; give a q"));
            }
            _ if self.noise_sd.is_some() && !self.settings.variance => {
                return Err(Error::invalid(
                    "the noise level serves to choose q, or to scale the variances; leave it out, or leave q to auto",
                ));
            }
            Fidelity::Clamped if self.noise_sd.is_some() || self.settings.leave_one_out => {
                return Err(Error::invalid(
                    "clamped values have no noise, and none can be left out; give a q",
                ));
            }
            Fidelity::Clamped => return Ok(None),
            Fidelity::Given(q) => check_each(q, graph, true)?,
        }
        Ok(if let Fidelity::Given(q) = &self.q { Some(q) } else { None })
    }

    /// The q of a task that has forests and no signals.
    pub(crate) fn given_q(&self, graph: &Graph) -> Result<&OwnedQ> {
        let q = if let Fidelity::Chosen = self.q { None } else { self.checked_q(graph)? };
        let q =
            q.ok_or_else(|| Error::invalid("these forests would depend on the signals; give a q"))?;
        check_each(q, graph, false).map(|()| q)
    }

    /// The q of such a task, where a q of zero marks a gap.
    pub(crate) fn q_with_gaps(&self, graph: &Graph) -> Result<&OwnedQ> {
        match &self.q {
            Fidelity::Given(q) => check_each(q, graph, true).map(|()| q),
            _ => self.given_q(graph),
        }
    }

    /// What the diagonal of (Q + L)⁻¹ is multiplied by, to be a variance in the units of the signals.
    pub(crate) fn variance_unit(&self) -> Result<f64> {
        let Some(deviation) = self.noise_sd else { return Ok(1.0) };
        check_noise_sd(deviation)?;
        let harmonic_mean = |all: &mut dyn Iterator<Item = &f64>| {
            let known = all.filter(|&&q| q > 0.0);
            let (count, sum) =
                known.fold((0.0, 0.0), |(count, sum), q| (count + 1.0, sum + 1.0 / q));
            count / sum
        };
        let typical = match &self.q {
            Fidelity::Given(OwnedQ::Uniform(q)) => *q,
            Fidelity::Given(OwnedQ::PerNode(q)) => harmonic_mean(&mut q.iter()),
            Fidelity::PerValue(q) => harmonic_mean(&mut q.iter()),
            _ => return Ok(1.0),
        };
        Ok(deviation * deviation * typical)
    }

    pub(crate) fn problem<'a>(&'a self, graph: &'a Graph) -> Result<Problem<'a>> {
        Ok(Problem::new(graph, self.given_q(graph)?.view()))
    }

    /// This smoother with its q chosen from the signals, where it is automatic.
    pub(crate) fn with_chosen_q<T: Float>(
        &self,
        graph: &Arc<PreparedGraph>,
        signals: &dyn ColumnSource<T>,
        context: &Context,
    ) -> Result<(Self, Option<Choice>)> {
        let Fidelity::Chosen = self.q else { return Ok((self.clone(), None)) };
        let choice = choose_q(graph, signals, self.noise_sd, context)?;
        let q = Fidelity::Given(OwnedQ::Uniform(choice.value));
        let noise_sd = self.noise_sd.filter(|_| self.settings.variance);
        Ok((Self { q, noise_sd, ..self.clone() }, Some(choice)))
    }
}

fn check_each(q: &OwnedQ, graph: &Graph, allows_gaps: bool) -> Result<()> {
    let each = match q {
        OwnedQ::Uniform(q) => return check_q(*q),
        OwnedQ::PerNode(each) => each,
    };
    check_rows("q", each.len(), graph)?;
    for (node, &q) in each.iter().enumerate().filter(|&(_, &q)| !(allows_gaps && q == 0.0)) {
        check_q(q).map_err(|error| {
            Error::invalid(format!("at node {}, {error}", graph.node_id(node).escape_debug()))
        })?;
    }
    Ok(())
}

fn check_per_value(q: &Array2<f64>, graph: &Graph) -> Result<()> {
    let check = |column: ndarray::ArrayView1<'_, f64>| {
        check_each(&OwnedQ::PerNode(Arc::new(column.to_vec())), graph, true)
    };
    q.columns().into_iter().try_for_each(check)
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
