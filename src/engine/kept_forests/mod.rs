//! The partitions of a set of forests, for signals that come later.

mod file;

use std::sync::Arc;

use super::run::Run;
use crate::Result;
use crate::forest::{Algorithm, OwnedQ, Partition, Problem};
use crate::graph::Graph;

#[derive(Debug)]
pub struct KeptForests {
    pub partitions: Vec<Partition>,
    pub algorithm: Algorithm,
    pub q: OwnedQ,
    pub seed: u64,
}

impl KeptForests {
    /// Draws the first `count` forests of a run.
    pub fn draw(graph: &Graph, q: &OwnedQ, count: usize, run: &Run) -> Result<Arc<Self>> {
        let (sampler, monitor) = (run.sampler(Problem::new(graph, q.view())), run.monitor());
        let mut partitions = Vec::new();
        while partitions.len() < count {
            monitor.check()?;
            let batch = run.batch_for(graph, rayon::current_num_threads());
            let numbers = Vec::from_iter((partitions.len()..count).take(batch));
            partitions.resize_with(partitions.len() + numbers.len(), Partition::default);
            sampler.fill(&numbers, &mut partitions[numbers[0]..])?;
            monitor.forests(partitions.len(), count);
        }
        let algorithm = sampler.algorithm;
        Ok(Arc::new(Self { partitions, algorithm, q: q.clone(), seed: run.seed }))
    }

    /// Whether the partitions know their roots, as the estimator `root` needs.
    pub fn has_roots(&self) -> bool {
        self.partitions.iter().all(|partition| partition.roots.len() == partition.parts())
    }
}
