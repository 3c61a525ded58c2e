//! Forests that a caller keeps: as partitions for later signals, or arrow by arrow.

use ndarray::ArrayView2;

use super::smoother::{Real, Smoothed, Smoother};
use crate::engine::job::sampler;
use crate::forest::{Partition, ROOT};
use crate::graph::Graph;
use crate::{Error, Result};

impl Smoother {
    /// Draws the forests of a run by budget and keeps their partitions, for signals that come later.
    pub fn partitions(&self, graph: &Graph) -> Result<Partitions> {
        self.settings.install(|| {
            let Some(forests) = self.settings.forests else {
                return Err(Error::invalid("keeping partitions needs a number of forests"));
            };
            let sampler = sampler(self.problem(graph)?, &self.settings);
            let mut kept: Vec<_> = (0..forests).map(|_| Partition::default()).collect();
            let (size, monitor) = (self.settings.batch(graph), self.settings.monitor());
            for (index, batch) in kept.chunks_mut(size).enumerate() {
                monitor.check()?;
                sampler.fill(&Vec::from_iter((index * size..).take(batch.len())), batch)?;
            }
            let sampler = sampler.algorithm.name();
            Ok(Partitions { smoother: self.clone(), graph: graph.clone(), kept, sampler })
        })
    }

    /// The forests of this q and seed, without end. The first N are those that a run by budget
    /// averages.
    ///
    /// ```
    /// let graph = rsforest::generate::grid(5, 5)?;
    /// let smoother = rsforest::Smoother::new(0.3);
    /// let forest = smoother.sample(&graph)?.next().unwrap()?;
    /// let root = forest.roots[7];
    /// assert_eq!(forest.parents[root as usize], root);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn sample<'a>(
        &'a self,
        graph: &'a Graph,
    ) -> Result<impl Iterator<Item = Result<Forest>> + 'a> {
        let sampler =
            self.settings.install(|| Ok(sampler(self.problem(graph)?, &self.settings)))?;
        Ok((0..)
            .map(move |number| self.settings.install(|| sampler.parents(number).map(Forest::of))))
    }
}

/// One rooted spanning forest.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forest {
    /// The parent of each node. A root is its own parent.
    pub parents: Vec<u32>,
    /// The root of each node's tree.
    pub roots: Vec<u32>,
}

impl Forest {
    fn of(mut parents: Vec<u32>) -> Self {
        parents
            .iter_mut()
            .zip(0..)
            .filter(|(parent, _)| **parent == ROOT)
            .for_each(|(parent, node)| *parent = node);
        let (mut roots, mut has_moved) = (parents.clone(), true);
        while std::mem::take(&mut has_moved) {
            for node in 0..roots.len() {
                let next = roots[roots[node] as usize];
                has_moved |= std::mem::replace(&mut roots[node], next) != next;
            }
        }
        Self { parents, roots }
    }
}

/// The partitions of a set of forests. They take about 4 bytes a node and forest.
///
/// Applying them gives the same bits as [`Smoother::run`], without the sampling. Only columns with
/// gaps need forests of their own.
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
