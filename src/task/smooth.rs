//! Smoothing: x̂ = (Q + L)⁻¹Qy for every column y.

use std::sync::Arc;
use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::job::Job;
use super::plan::{Demand, Plan};
use super::settings::settings_builders;
use super::signals::Survey;
use super::{Report, Settings};
use crate::estimate::DenseAverager;
use crate::forest::{Partition, Problem, Q, Sampler};
use crate::graph::Graph;
use crate::kernel::{Float, Tile};
use crate::solve::Guess;
use crate::{Error, Result};

const DEFAULT_TOLERANCE: f64 = 1e-2;
/// Within this range the squares of residuals neither overflow nor vanish.
const Q_RANGE: std::ops::RangeInclusive<f64> = 1e-60..=1e60;

/// Smooths signals on a graph: each column y becomes the minimiser of Σ q_i (z_i − y_i)² + zᵀLz.
///
/// With no further setting it works to a relative error of 1e-2.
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
    q: Fidelity,
    settings: Settings,
}

#[derive(Clone, Debug)]
enum Fidelity {
    Uniform(f64),
    PerNode(Arc<Vec<f64>>),
}

/// Smoothed signals.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Smoothed<T> {
    /// One row a node, one column a signal.
    pub values: Array2<T>,
    /// What was done, and how right the values are.
    pub report: Report,
}

impl Smoother {
    /// Smooths with the same q at every node. A smaller q smooths more.
    pub fn new(q: f64) -> Self {
        Self { q: Fidelity::Uniform(q), settings: Settings::default() }
    }

    /// Smooths with one q a node. A node with a larger q stays closer to its own value.
    pub fn per_node(q: impl Into<Vec<f64>>) -> Self {
        Self { q: Fidelity::PerNode(Arc::new(q.into())), settings: Settings::default() }
    }

    settings_builders!();

    /// Smooths every column of `signals`, which has one row a node and any memory layout.
    pub fn run<T: Real>(&self, graph: &Graph, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        T::smooth(self, graph, signals, None)
    }

    /// Draws the forests of a run by budget and keeps their partitions, for signals that come later.
    pub fn partitions(&self, graph: &Graph) -> Result<Partitions> {
        self.settings.install(|| {
            let Some(forests) = self.settings.forests else {
                return Err(Error::invalid("keeping partitions needs a number of forests"));
            };
            let sampler = Sampler::new(self.problem(graph)?, self.settings.seed);
            let mut kept: Vec<_> = (0..forests).map(|_| Partition::default()).collect();
            let size = self.settings.batch(graph);
            for (index, batch) in kept.chunks_mut(size).enumerate() {
                sampler.fill(&Vec::from_iter((index * size..).take(batch.len())), batch)?;
            }
            let sampler = sampler.algorithm.name();
            Ok(Partitions { smoother: self.clone(), graph: graph.clone(), kept, sampler })
        })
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
    pub fn plan<T: Real>(&mut self, graph: &Graph, columns: usize) -> Result<Plan> {
        let (problem, settings) = (self.problem(graph)?, &self.settings);
        let plan =
            Demand { problem, settings, columns, value_bytes: size_of::<T>(), is_divisible: true }
                .plan()?;
        self.settings.batch = Some(plan.batch);
        Ok(plan)
    }

    fn problem<'a>(&'a self, graph: &'a Graph) -> Result<Problem<'a>> {
        match &self.q {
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

    fn smooth<T: Float>(
        &self,
        graph: &Graph,
        signals: ArrayView2<'_, T>,
        kept: Option<&[Partition]>,
    ) -> Result<Smoothed<T>> {
        let start = Instant::now();
        check_rows("the signal matrix", signals.nrows(), graph)?;
        let mut job = Job::new(self.problem(graph)?, &self.settings, signals.ncols(), start);
        let mut y = Tile::split(signals);
        let surveys = y.iter_mut().map(Survey::take).collect::<Result<Vec<_>>>()?;

        let mut x = if let Some(budget) = self.settings.budget() {
            if T::NAME == "f32" && job.problem.q.most() > 1e20 * job.problem.q.least() {
                return Err(Error::invalid(
                    "q spans more than 20 decades, which f32 cannot weigh; use f64",
                ));
            }
            let offsets = surveys.iter().flat_map(|survey| survey.offset.clone()).collect();
            job.estimate(DenseAverager::new(job.problem, &y, offsets), &y, budget, kept)?
        } else {
            let (solver, tolerance) =
                (job.solver()?, self.settings.tolerance.unwrap_or(DEFAULT_TOLERANCE));
            let guesses = surveys.iter().map(|survey| Guess::constant(&survey.centre)).collect();
            let (x, _) = job.improve(&solver, guesses, &y, tolerance)?;
            job.require::<T>(tolerance)?;
            x
        };
        drop(y);
        x.iter_mut().zip(&surveys).for_each(|(x, survey)| survey.restore(x));
        Ok(Smoothed { values: Tile::join(x, graph.node_count()), report: job.finish() })
    }
}

fn check_rows(what: &str, rows: usize, graph: &Graph) -> Result<()> {
    let nodes = graph.node_count();
    if rows != nodes {
        let message =
            format!("{what} has {rows} rows and the graph has {nodes} nodes; give one row a node");
        return Err(Error::invalid(message));
    }
    Ok(())
}

/// The partitions of a set of forests. They take about 4 bytes a node and forest.
///
/// Applying them gives the same bits as [`Smoother::run`], without the sampling.
///
/// ```
/// use rsforest::{Smoother, generate, ndarray::Array2};
///
/// let graph = generate::grid(10, 10)?;
/// let smoother = Smoother::new(0.5).forests(20);
/// let partitions = smoother.partitions(&graph)?;
///
/// let today = Array2::from_shape_fn((100, 3), |(node, column)| (node % (column + 2)) as f32);
/// assert_eq!(partitions.apply(today.view())?.values, smoother.run(&graph, today.view())?.values);
/// # Ok::<(), rsforest::Error>(())
/// ```
pub struct Partitions {
    smoother: Smoother,
    graph: Graph,
    kept: Vec<Partition>,
    sampler: &'static str,
}

impl Partitions {
    /// Smooths `signals` over these partitions, with the graph and the settings that drew them.
    pub fn apply<T: Real>(&self, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        let mut smoothed = T::smooth(&self.smoother, &self.graph, signals, Some(&self.kept))?;
        smoothed.report.sampler = Some(self.sampler);
        Ok(smoothed)
    }

    /// For each forest, the part of every node. Parts are numbered from 0.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Vec<u32>> {
        self.kept.iter().map(Partition::part_of_nodes)
    }
}

impl std::fmt::Debug for Partitions {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Partitions({} forests of {:?})", self.kept.len(), self.graph)
    }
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
