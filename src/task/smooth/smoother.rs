//! Smoothing: x̂ = (Q + L)⁻¹Qy for every column y.

use std::sync::Arc;
use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use crate::engine::column_range::ColumnRanges;
use crate::engine::job::Job;
use crate::engine::memory_plan::{Demand, Plan};
use crate::engine::report::Report;
use crate::engine::settings::Settings;
use crate::engine::settings::settings_builders;
use crate::estimate::DenseAverager;
use crate::forest::{Partition, Problem, Q};
use crate::graph::Graph;
use crate::kernel::{Float, Tile};
use crate::solve::Guess;
use crate::{Error, Result};

const DEFAULT_TOLERANCE: f64 = 1e-2;
/// Within this range the squares of residuals neither overflow nor vanish.
const Q_RANGE: std::ops::RangeInclusive<f64> = 1e-60..=1e60;

/// Smooths signals on a graph: each column y becomes the minimiser of Σ q_i (z_i − y_i)² + zᵀLz.
///
/// With no further setting it works to a relative error of 1e-2. A NaN is a missing value, which is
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
    Uniform(f64),
    PerNode(Arc<Vec<f64>>),
    Chosen,
    Clamped,
}

/// Smoothed signals.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Smoothed<T> {
    /// One row a node, one column a signal.
    pub values: Array2<T>,
    /// The error of each value, if [`Smoother::standard_errors`] asked for it.
    pub standard_errors: Option<Array2<T>>,
    /// What was done, and how right the values are.
    pub report: Report,
}

impl Smoother {
    /// Smooths with the same q at every node. A smaller q smooths more.
    pub fn new(q: f64) -> Self {
        Self::with(Fidelity::Uniform(q))
    }

    /// Smooths with one q a node. A node with a larger q stays closer to its own value.
    pub fn per_node(q: impl Into<Vec<f64>>) -> Self {
        Self::with(Fidelity::PerNode(Arc::new(q.into())))
    }

    /// Chooses one q from the signals: by generalised cross-validation, or by Stein's unbiased risk
    /// estimate if [`Smoother::noise_sd`] is given. The second also overrules the first where the
    /// signals show their noise level. [`Report::choice`] tells of it.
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

    fn with(q: Fidelity) -> Self {
        Self { q, noise_sd: None, settings: Settings::default() }
    }

    /// The standard deviation of the noise in the signals, for [`Smoother::auto`].
    #[must_use]
    pub fn noise_sd(self, deviation: f64) -> Self {
        Self { noise_sd: Some(deviation), ..self }
    }

    settings_builders!();

    /// Smooths every column of `signals`, which has one row a node and any memory layout.
    pub fn run<T: Real>(&self, graph: &Graph, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        T::smooth(self, graph, signals, None)
    }

    /// Refuses a q before a graph has been read.
    #[doc(hidden)]
    pub fn check_q(q: f64) -> Result<()> {
        if Q_RANGE.contains(&q) {
            return Ok(());
        }
        let (least, most) = Q_RANGE.into_inner();
        Err(Error::invalid(format!(
            "q is {q:?}; it must be a positive, finite number, from {least:e} to {most:e}"
        )))
    }

    /// Plans a job of this many columns within the memory limit, and takes up the plan's batch.
    #[doc(hidden)]
    pub fn plan<T: Real>(&mut self, graph: &Graph, columns: usize, has_gaps: bool) -> Result<Plan> {
        let (problem, settings) = (self.problem_or_stand_in(graph)?, &self.settings);
        let (value_bytes, has_gaps) =
            (size_of::<T>(), has_gaps || matches!(self.q, Fidelity::Clamped));
        let plan = Demand { problem, settings, columns, value_bytes, is_divisible: true, has_gaps }
            .plan()?;
        self.settings.batch = Some(plan.batch);
        Ok(Plan { keeps_partitions: plan.keeps_partitions && !has_gaps, ..plan })
    }

    /// Where q depends on the signals, this has q = 1.
    pub(crate) fn problem_or_stand_in<'a>(&'a self, graph: &'a Graph) -> Result<Problem<'a>> {
        match self.q {
            Fidelity::Chosen | Fidelity::Clamped => Ok(Problem::new(graph, Q::Uniform(1.0))),
            _ => self.problem(graph),
        }
    }

    pub(crate) fn problem<'a>(&'a self, graph: &'a Graph) -> Result<Problem<'a>> {
        match &self.q {
            Fidelity::Chosen | Fidelity::Clamped => {
                Err(Error::invalid("these forests would depend on the signals; give a q"))
            }
            Fidelity::Uniform(q) => Self::check_q(*q).map(|()| Problem::new(graph, Q::Uniform(*q))),
            Fidelity::PerNode(q) => {
                check_rows("q", q.len(), graph)?;
                for (node, &q) in q.iter().enumerate() {
                    Self::check_q(q).map_err(|error| {
                        Error::invalid(format!(
                            "at node {}, {error}",
                            graph.node_id(node).escape_debug()
                        ))
                    })?;
                }
                Ok(Problem::new(graph, Q::PerNode(q)))
            }
        }
    }

    pub(crate) fn smooth<T: Float>(
        &self,
        graph: &Graph,
        signals: ArrayView2<'_, T>,
        kept: Option<&[Partition]>,
    ) -> Result<Smoothed<T>> {
        let start = Instant::now();
        check_rows("the signal matrix", signals.nrows(), graph)?;
        let mut smoothed = match self.q {
            Fidelity::Chosen => {
                let (chosen, choice) = self.choose_q(graph, signals)?;
                let mut smoothed = chosen.smooth(graph, signals, None)?;
                smoothed.report.choice = Some(choice);
                smoothed
            }
            _ if self.noise_sd.is_some() => {
                return Err(Error::invalid(
                    "the noise level serves to choose q; leave it out, or leave q to auto",
                ));
            }
            Fidelity::Clamped => self.with_gaps(graph, signals, None)?,
            _ => {
                let columns = Vec::from_iter(0..signals.ncols());
                match self.complete(self.problem(graph)?, signals, &columns, kept)? {
                    Some(smoothed) => smoothed,
                    None => self.with_gaps(graph, signals, kept)?,
                }
            }
        };
        smoothed.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(smoothed)
    }

    /// Smooths signals that are these columns of the caller's. Gives `None`, and does nothing, if a
    /// value is not finite.
    pub(crate) fn complete<T: Float>(
        &self,
        problem: Problem<'_>,
        signals: ArrayView2<'_, T>,
        columns: &[usize],
        kept: Option<&[Partition]>,
    ) -> Result<Option<Smoothed<T>>> {
        let mut job = Job::new(problem, &self.settings, columns.to_vec());
        let mut y = Tile::split(signals);
        let Some(surveys) = y.iter_mut().map(ColumnRanges::take).collect::<Option<Vec<_>>>() else {
            return Ok(None);
        };
        let answer = if let Some(budget) = self.settings.budget() {
            check_weighable::<T>(problem.q)?;
            let offsets = surveys.iter().flat_map(|survey| survey.offset.clone()).collect();
            job.estimate(DenseAverager::new(problem, &y, offsets), &y, budget, kept)?
        } else {
            let (solver, tolerance) =
                (job.solver()?, self.settings.tolerance.unwrap_or(DEFAULT_TOLERANCE));
            let guesses = surveys.iter().map(|survey| Guess::constant(&survey.centre)).collect();
            let answer = job.improve(&solver, guesses, &y, tolerance)?;
            job.require::<T>(tolerance)?;
            answer
        };
        drop(y);
        let restored = |mut tiles: Vec<Tile<'static, T>>| {
            tiles.iter_mut().zip(&surveys).for_each(|(tile, survey)| survey.restore(tile));
            Tile::join(tiles, signals.nrows())
        };
        let standard_errors = self.settings.standard_errors.then(|| restored(answer.errors));
        Ok(Some(Smoothed {
            values: restored(answer.values),
            standard_errors,
            report: job.finish(),
        }))
    }
}

fn check_weighable<T: Float>(q: Q<'_>) -> Result<()> {
    let Q::PerNode(each) = q else { return Ok(()) };
    let least = q.most() / 1e20;
    if T::NAME == "f32" && each.iter().any(|&q| q > 0.0 && q < least) {
        return Err(Error::invalid(
            "q spans more than 20 decades, which f32 cannot weigh; use f64",
        ));
    }
    Ok(())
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

/// The types that signals can have: `f32` and `f64`.
pub trait Real: Float {
    /// Compiles the engine once, in this crate, rather than in every caller.
    #[doc(hidden)]
    fn smooth(
        smoother: &Smoother,
        graph: &Graph,
        signals: ArrayView2<'_, Self>,
        kept: Option<&[Partition]>,
    ) -> Result<Smoothed<Self>>;
}

macro_rules! real {
    ($type:ty) => {
        impl Real for $type {
            #[inline(never)]
            fn smooth(
                smoother: &Smoother,
                graph: &Graph,
                signals: ArrayView2<'_, Self>,
                kept: Option<&[Partition]>,
            ) -> Result<Smoothed<Self>> {
                smoother.settings.install(|| smoother.smooth(graph, signals, kept))
            }
        }
    };
}
real!(f32);
real!(f64);
