//! The partitions of a set of forests, for signals that come later.

mod file;

use super::context::Context;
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
    /// Draws the first `count` forests of a run with these settings.
    pub fn draw(graph: &Graph, q: &OwnedQ, count: usize, context: &Context) -> Result<Self> {
        let (sampler, monitor) =
            (context.sampler(Problem::new(graph, q.view())), context.monitor());
        let mut partitions = Vec::new();
        while partitions.len() < count {
            monitor.check()?;
            let numbers = Vec::from_iter(
                (partitions.len()..count)
                    .take(context.batch_for(graph, rayon::current_num_threads())),
            );
            partitions.resize_with(partitions.len() + numbers.len(), Partition::default);
            sampler.fill(&numbers, &mut partitions[numbers[0]..])?;
            monitor.forests(partitions.len(), count);
        }
        Ok(Self { partitions, algorithm: sampler.algorithm, q: q.clone(), seed: context.seed })
    }

    /// Whether the partitions know their roots, as the estimator `root` needs.
    pub fn has_roots(&self) -> bool {
        self.partitions.iter().all(|partition| partition.roots.len() == partition.parts())
    }
}
