//! tr K and the diagonal of K, from forests.
//!
//! Node i is a root with probability K_ii, so the number of trees estimates tr K. Given the trees,
//! it is the root of its own with probability q_i over the tree's total q. That ratio estimates K_ii
//! with less variance, and adds up to the same count.

use crate::Result;
use crate::forest::{Partition, Problem, Q, Sampler};
use crate::kernel::parallel;
use crate::monitor::Monitor;

const ROWS_PER_TASK: usize = 8192;

/// The running mean and scatter of the number of roots.
pub struct RootCount<'a> {
    /// The forests so far.
    pub forests: usize,
    /// Their mean number of roots.
    pub mean: f64,
    /// The sum of the squared distances from it.
    pub scatter: f64,
    /// The sum of each node's share of its part, if the diagonal is wanted.
    pub shares: Option<Vec<f64>>,
    problem: Problem<'a>,
    sampler: Sampler<'a>,
    batch: Vec<Partition>,
    monitor: Monitor,
}

impl<'a> RootCount<'a> {
    /// No forests yet. They will be drawn `batch` at a time.
    pub fn new(problem: Problem<'a>, seed: u64, batch: usize, monitor: Monitor) -> Self {
        let (sampler, batch) =
            (Sampler::new(problem, seed), (0..batch).map(|_| Partition::default()).collect());
        Self { forests: 0, mean: 0.0, scatter: 0.0, shares: None, problem, sampler, batch, monitor }
    }

    /// The variance of one count.
    pub fn variance(&self) -> f64 {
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
