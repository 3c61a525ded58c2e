//! The builder of a smoothing: its q, and its options.

use std::sync::Arc;

use ndarray::Array2;

use super::choose_q::{check_noise_sd, choose_q};
use crate::engine::builders::{goal_builders, time_builders};
use crate::engine::kept_forests::KeptForests;
use crate::engine::options::{Extras, Options};
use crate::engine::prepared_system::PreparedSystem;
use crate::engine::propagation::Propagation;
use crate::engine::report::Choice;
use crate::engine::run::Run;
use crate::engine::series::cells::Timing;
use crate::engine::system::{System, check_each, check_rows};
use crate::forest::{OwnedQ, check_q};
use crate::graph::Graph;
use crate::solve::PreparedGraph;
use crate::{Error, Result};

/// Smooths signals on a graph: each column y becomes the minimiser of Σ q_i (z_i − y_i)² + zᵀLz.
///
/// With no further option it works to an error of 1e-2 of the variation. A NaN is a missing value, which is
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
#[must_use]
pub struct Smoother {
    /// `None` for a smoothing whose q is to be chosen.
    pub(crate) system: Option<System>,
    pub(crate) noise_sd: Option<f64>,
    pub(crate) timing: Option<Timing>,
    pub(crate) options: Options,
    /// Forests to apply in place of new ones.
    pub(crate) kept: Option<Arc<KeptForests>>,
    /// The system, if it has been checked and set up on the graph before.
    pub(crate) prepared: Option<Arc<PreparedSystem>>,
}

impl Smoother {
    /// Smooths with the same q at every node. A smaller q smooths more.
    pub fn new(q: f64) -> Self {
        Self::with(System::Smoothing(OwnedQ::Uniform(q)))
    }

    /// Smooths with one q a node. A node with a larger q stays closer to its own value, and one with
    /// a q of zero is a gap.
    pub fn per_node(q: impl Into<Vec<f64>>) -> Self {
        Self::with(System::Smoothing(OwnedQ::PerNode(Arc::new(q.into()))))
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
        Self::with(System::PerValue(Arc::new(q)))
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
        Self { system: None, ..Self::clamped() }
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
        Self::with(System::Clamped)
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
        Self::with(System::Propagation(propagation))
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
        Self::with(System::Heat(time))
    }

    pub(crate) fn with(system: System) -> Self {
        let (noise_sd, timing, options, kept, prepared) = Default::default();
        Self { system: Some(system), noise_sd, timing, options, kept, prepared }
    }

    /// The standard deviation of the noise in the signals, for [`Smoother::auto`] and for the
    /// variances.
    pub fn noise_sd(self, deviation: f64) -> Self {
        Self { noise_sd: Some(deviation), ..self }
    }

    /// Whether the result holds the posterior variance of every value, also in gaps, in the units
    /// of the signals. It is the diagonal of (Q + L)⁻¹, scaled to the noise that each column shows,
    /// or so that the noise has the mean variance that [`Smoother::noise_sd`] gives.
    pub fn variance(mut self, wanted: bool) -> Self {
        self.options.extras.variance = wanted;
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
    pub fn leave_one_out(mut self, wanted: bool) -> Self {
        self.options.extras.leave_one_out = wanted;
        self
    }

    /// The relative standard error of the diagonal behind the variances and the predictions, as a root mean square over the
    /// nodes. Without it, a run with a number of forests draws as many, and any other works to 0.03.
    pub fn diagonal_tolerance(mut self, tolerance: f64) -> Self {
        self.options.extras.diagonal_tol = Some(tolerance);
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
    pub fn start(mut self, guess: Array2<f64>) -> Self {
        self.options.extras.start = Some(Arc::new(guess));
        self
    }

    /// Takes the sums of the forests from the shards of a job, in place of drawing them. The graph, the signals,
    /// q and the options must be those of that job.
    #[cfg(feature = "io")]
    pub fn merging(mut self, shards: crate::io::Merge) -> Self {
        self.options.extras.stored_sums = Some(Arc::new(shards));
        self
    }

    time_builders!();
    goal_builders!();

    /// Makes the choice of [`Smoother::auto`] alone, for a job that is split between machines.
    pub fn choose_q(&self, graph: &Graph, signals: ndarray::ArrayView2<'_, f64>) -> Result<Choice> {
        check_rows("the signal matrix", signals.nrows(), graph)?;
        let run = Run::new(&self.options, graph)?;
        let graph = Arc::new(PreparedGraph::new(graph.clone()));
        run.install(|| choose_q(&graph, &signals, self.noise_sd, &run))
    }

    /// Refuses what contradicts itself, whatever the graph.
    pub(crate) fn check(&self) -> Result<()> {
        let Extras { variance, leave_one_out, .. } = self.options.extras;
        let has_noise = self.noise_sd.map(check_noise_sd).transpose()?.is_some();
        let problem = match self.system {
            Some(System::Propagation(_) | System::Heat(_)) if self.timing.is_some() => {
                "only a smoothing takes a time weight; give a q"
            }
            Some(System::Propagation(_) | System::Heat(_))
                if variance || leave_one_out || has_noise =>
            {
                "only a smoothing has a model of the noise; give a q, or leave that out"
            }
            Some(System::Clamped) if has_noise || leave_one_out => {
                "clamped values have no noise, and none can be left out; give a q"
            }
            Some(_) if has_noise && !variance => {
                "the noise level serves to choose q, or to scale the variances; leave it out, or leave q to auto"
            }
            Some(System::Smoothing(OwnedQ::Uniform(q))) => {
                return check_q(q).and(self.options.check());
            }
            _ => return self.options.check(),
        };
        Err(Error::invalid(problem))
    }

    /// Checks this smoother against a graph, and starts its run.
    pub(crate) fn run_on(&self, graph: &Graph) -> Result<Run> {
        self.check()?;
        let run = Run::new(&self.options, graph)?;
        let unchecked = self.system.as_ref().filter(|_| self.prepared.is_none());
        unchecked.map_or(Ok(()), |system| system.check(graph, &run)).map(|()| run)
    }

    /// The q and the run of a task that has forests and no signals. Only some such tasks allow a q of zero.
    pub(crate) fn given_q(&self, graph: &Graph, allows_gaps: bool) -> Result<(&OwnedQ, Run)> {
        let problem = match &self.system {
            Some(System::Smoothing(q)) => {
                check_each(q, graph, allows_gaps)?;
                return Ok((q, Run::new(&self.options, graph)?));
            }
            Some(System::Propagation(_) | System::Heat(_)) => "only a smoothing has this; give a q",
            Some(System::PerValue(_)) => {
                "this needs one q for all columns; give a number, or one for each node"
            }
            Some(System::Clamped) | None => {
                "this has no signals to choose q from or to clamp; give a q, such as one that a smoothing has chosen"
            }
        };
        Err(Error::invalid(problem))
    }

    /// What the diagonal of (Q + L)⁻¹ is multiplied by, to be a variance in the units of the signals. Without
    /// a noise level, it is estimated.
    pub(crate) fn variance_unit(&self, system: &System) -> Option<f64> {
        let deviation = self.noise_sd?;
        let harmonic_mean = |all: &mut dyn Iterator<Item = &f64>| {
            let known = all.filter(|&&q| q > 0.0);
            let (count, sum) =
                known.fold((0.0, 0.0), |(count, sum), q| (count + 1.0, sum + 1.0 / q));
            count / sum
        };
        let typical = match system {
            System::Smoothing(OwnedQ::Uniform(q)) => *q,
            System::Smoothing(OwnedQ::PerNode(q)) => harmonic_mean(&mut q.iter()),
            System::PerValue(q) => harmonic_mean(&mut q.iter()),
            _ => return None,
        };
        Some(deviation * deviation * typical)
    }

    /// The smoother that a front's arguments ask for. `each` has one q for each node, or for each value.
    pub(crate) fn stated(q: Option<f64>, each: Option<Array2<f64>>, clamp: bool) -> Self {
        match each {
            _ if clamp => Self::clamped(),
            Some(each) if each.ncols() == 1 => Self::per_node(Vec::from_iter(each)),
            Some(each) => Self::per_value(each),
            None => q.map_or_else(Self::auto, Self::new),
        }
    }
}
