//! tr K and the diagonal of K, from forests.
//!
//! Node i is a root with probability K_ii, so the number of trees estimates tr K. Given the trees,
//! it is the root of its own with probability q_i over the tree's total q. That ratio estimates K_ii
//! with less variance, and adds up to the same count.

use std::time::Instant;

use super::smooth::smoother::Smoother;
use crate::engine::settings::Settings;
use crate::forest::{Partition, Problem, Q, Sampler};
use crate::graph::Graph;
use crate::kernel::parallel;
use crate::monitor::Monitor;
use crate::{Error, Result};

const DEFAULT_TOLERANCE: f64 = 1e-2;
/// Enough for a standard error that can be trusted.
const FIRST_FORESTS: usize = 32;
/// A tolerance that would take more nodes times forests, some hours' worth, is refused.
const MOST_WORK: f64 = 1e12;
const ROWS_PER_TASK: usize = 8192;

/// An estimate of tr K, the effective number of parameters of the smoothing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The estimate.
    pub trace: f64,
    /// Its standard error. A single forest gives none.
    pub standard_error: Option<f64>,
    /// The estimate of each K_ii, from [`Smoother::diagonal`].
    pub diagonal: Option<Vec<f64>>,
    /// The forests that were drawn.
    pub forests: usize,
    /// The time taken.
    pub seconds: f64,
}

impl Smoother {
    /// Estimates tr K: from [`Smoother::forests`] forests, or else from as many as bring two
    /// standard errors within the [`Smoother::tolerance`], 1e-2 by default, of the estimate.
    ///
    /// ```
    /// // On one edge, K has the eigenvalues 1 and q/(q + 2).
    /// let edge = rsforest::Graph::from_edges(2, [(0, 1)])?;
    /// let estimate = rsforest::Smoother::new(2.0).forests(4000).trace(&edge)?;
    /// assert!((estimate.trace - 1.5).abs() < 4.0 * estimate.standard_error.unwrap());
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn trace(&self, graph: &Graph) -> Result<Trace> {
        self.settings.install(|| self.count_roots(graph, false))
    }

    /// [`Smoother::trace`], with an estimate of every K_ii from the same forests.
    pub fn diagonal(&self, graph: &Graph) -> Result<Trace> {
        self.settings.install(|| self.count_roots(graph, true))
    }

    fn count_roots(&self, graph: &Graph, keeps_diagonal: bool) -> Result<Trace> {
        let start = Instant::now();
        // The least job's plan covers the partitions and one column.
        let mut planned = self.clone().with_settings(Settings {
            forests: Some(1),
            tolerance: None,
            groups: None,
            standard_errors: false,
            ..self.settings.clone()
        });
        planned.plan::<f64>(graph, 1, false)?;
        let mut count = RootCount::new(self.problem(graph)?, &planned.settings);
        count.shares = keeps_diagonal.then(|| vec![0.0; graph.node_count()]);
        count.draw_until(self.settings.forests.unwrap_or(FIRST_FORESTS))?;

        let tolerance = self.settings.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        while self.settings.forests.is_none() {
            // Equal counts so far may hide a rare event, so one such is assumed.
            let variance =
                count.variance().max(f64::from(graph.edge_count() > 0) / count.forests as f64);
            let needed = 4.0 * variance / (tolerance * count.mean).powi(2);
            if needed <= count.forests as f64 || variance == 0.0 {
                break;
            } else if count.scatter > 0.0 && needed * (graph.node_count() + 100) as f64 > MOST_WORK
            {
                return Err(Error::invalid(format!(
                    "the tolerance {tolerance:e} would take about {needed:.0e} forests; ask for a larger one, or for a number of forests"
                )));
            }
            count.draw_until(((1.1 * needed).ceil() as usize).min(8 * count.forests))?;
        }
        let forests = count.forests as f64;
        Ok(Trace {
            trace: count.mean,
            standard_error: (count.forests > 1).then(|| (count.variance() / forests).sqrt()),
            diagonal: count
                .shares
                .map(|shares| shares.into_iter().map(|sum| sum / forests).collect()),
            forests: count.forests,
            seconds: start.elapsed().as_secs_f64(),
        })
    }
}

/// The running mean and scatter of the number of roots.
pub struct RootCount<'a> {
    pub forests: usize,
    pub mean: f64,
    scatter: f64,
    /// The sum of each node's share of its part, if the diagonal is wanted.
    shares: Option<Vec<f64>>,
    problem: Problem<'a>,
    sampler: Sampler<'a>,
    batch: Vec<Partition>,
    monitor: Monitor,
}

impl<'a> RootCount<'a> {
    pub fn new(problem: Problem<'a>, settings: &Settings) -> Self {
        let batch = (0..settings.batch(problem.graph)).map(|_| Partition::default()).collect();
        let (sampler, monitor) = (Sampler::new(problem, settings.seed), settings.monitor());
        Self { forests: 0, mean: 0.0, scatter: 0.0, shares: None, problem, sampler, batch, monitor }
    }

    fn variance(&self) -> f64 {
        self.scatter / (self.forests - 1) as f64
    }

    /// An estimate of the random steps that a forest takes, Σ (q_i + d_i)K_ii/q_i, from the first
    /// forest of the last batch.
    pub fn draws(&self) -> f64 {
        let (Problem { graph, q, .. }, partition) = (self.problem, &self.batch[0]);
        let unit = if let Q::Uniform(q) = q { q } else { 1.0 };
        let mass = |node: usize| {
            unit * partition.mass[partition.part_of_cell[partition.cell_of[node] as usize] as usize]
        };
        (0..graph.node_count()).map(|node| (q.at(node) + graph.degree(node)) / mass(node)).sum()
    }

    /// Draws further forests, until there are `total`.
    pub fn draw_until(&mut self, total: usize) -> Result<()> {
        while self.forests < total {
            self.monitor.check()?;
            let numbers: Vec<_> = (self.forests..total).take(self.batch.len()).collect();
            let batch = &mut self.batch[..numbers.len()];
            self.sampler.fill(&numbers, batch)?;
            for roots in batch.iter().map(|partition| partition.parts() as f64) {
                self.forests += 1;
                let gap = roots - self.mean;
                self.mean += gap / self.forests as f64;
                self.scatter += gap * (roots - self.mean);
            }
            if let Some(shares) = &mut self.shares {
                add_shares(self.problem.q, batch, shares);
            }
            self.monitor.forests(self.forests, total);
        }
        Ok(())
    }
}

fn add_shares(q: Q<'_>, batch: &[Partition], shares: &mut [f64]) {
    parallel::map(shares.chunks_mut(ROWS_PER_TASK), |task, shares| {
        for partition in batch {
            for (share, node) in shares.iter_mut().zip(task * ROWS_PER_TASK..) {
                let part = partition.part_of_cell[partition.cell_of[node] as usize];
                let own = if let Q::PerNode(q) = q { q[node] } else { 1.0 };
                *share += own / partition.mass[part as usize];
            }
        }
    });
}
