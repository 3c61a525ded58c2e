//! Forests that a caller keeps: as partitions for later signals, or arrow by arrow.

use std::path::Path;
use std::sync::Arc;

use ndarray::ArrayView2;

use super::prepared::keep_forests;
use super::run::Real;
use super::smoother::Smoother;
use crate::engine::kept_forests::KeptForests;
use crate::engine::memory_plan::MemoryPlan;
use crate::engine::options::Options;
use crate::engine::smoothed::Smoothed;
use crate::engine::system::{System, check_each};
use crate::estimate::Estimator;
use crate::forest::{Partition, Problem, ROOT};
use crate::graph::Graph;
use crate::system::atomic_file::AtomicFile;
use crate::{Error, Result};

impl Smoother {
    /// Draws the forests of a run by budget and keeps their partitions, for signals that come later.
    pub fn partitions(&self, graph: &Graph) -> Result<Partitions> {
        let message = "keeping partitions needs a number of forests";
        let forests = self.options.forests.ok_or_else(|| Error::invalid(message))?;
        let (q, run) = self.given_q(graph, false)?;
        let kept = Some(run.install(|| keep_forests(graph, q, forests, &run))?);
        Ok(Partitions { smoother: Self { kept, ..self.clone() }, graph: graph.clone() })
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
        let (q, run) = self.given_q(graph, false)?;
        MemoryPlan::for_sampling(graph, &run, 0)?;
        let sampler = run.install(|| run.sampler(Problem::new(graph, q.view())));
        Ok((0..).map(move |number| run.install(|| sampler.parents(number).map(Forest::of))))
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
        for (parent, node) in parents.iter_mut().zip(0..).filter(|(parent, _)| **parent == ROOT) {
            *parent = node;
        }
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
    pub(crate) smoother: Smoother,
    graph: Graph,
}

impl Partitions {
    /// Maps a `.rsf` file, and checks that it is whole and was drawn on `graph`. It gives the q, the
    /// seed and the forests; the other options are the defaults.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("grid.rsf");
    /// use rsforest::{Partitions, Smoother, generate, ndarray::Array2};
    ///
    /// let (graph, smoother) = (generate::grid(10, 10)?, Smoother::new(0.5).forests(20).seed(7));
    /// smoother.partitions(&graph)?.save(&path)?;
    ///
    /// let y = Array2::from_shape_fn((100, 1), |(node, _)| (node % 7) as f64);
    /// let later = Partitions::open(&path, &graph)?.apply(y.view())?;
    /// assert_eq!(later.values, smoother.run(&graph, y.view())?.values);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn open(path: impl AsRef<Path>, graph: &Graph) -> Result<Self> {
        let kept = KeptForests::open(path.as_ref(), graph)?;
        check_each(&kept.q, graph, false).map_err(|error| error.in_file(path.as_ref()))?;
        let has_roots = kept.has_roots() && graph.node_count() > 0;
        let smoother = Smoother::with(System::Smoothing(kept.q.clone()))
            .forests(kept.partitions.len())
            .seed(kept.seed)
            .estimator(if has_roots { Estimator::Root } else { Estimator::Mean });
        let smoother = Smoother { kept: Some(Arc::new(kept)), ..smoother };
        Ok(Self { smoother, graph: graph.clone() })
    }

    fn kept(&self) -> &KeptForests {
        self.smoother.kept.as_ref().expect("partitions have their forests")
    }

    /// Writes a `.rsf` file. An older file at the path stays whole until the new one is complete.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let file = AtomicFile::create(path.as_ref())?;
        self.kept().write(&self.graph, &file).and_then(|()| file.commit())
    }

    /// The q that drew them: one value, or one a node.
    pub fn q(&self) -> Vec<f64> {
        self.kept().q.view().values().to_vec()
    }

    /// Completes options that may ask for other steps and groups, or for fewer forests. The seed and the
    /// estimator must be those of these forests.
    pub(crate) fn complete(&self, options: &mut Options) -> Result<()> {
        let Options { forests, seed, estimator, .. } = self.smoother.options;
        options.forests = options.forests.or(forests);
        options.seed = options.seed.or(seed);
        options.estimator = options.estimator.or(estimator);
        if options.forests > forests || (options.seed, options.estimator) != (seed, estimator) {
            return Err(Error::invalid(format!(
                "these are {} forests of seed {}, for the estimator {}; ask for no others, or sample them again",
                self.kept().partitions.len(),
                self.kept().seed,
                estimator.unwrap_or_default().name()
            )));
        }
        Ok(())
    }

    /// Smooths `signals` over these partitions, with the graph and the options that drew them.
    pub fn apply<T: Real>(&self, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        self.smoother.run(&self.graph, signals)
    }

    /// For each forest, the part of every node. Parts are numbered from 0.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Vec<u32>> {
        self.kept().partitions.iter().map(Partition::part_of_nodes)
    }
}

impl std::fmt::Debug for Partitions {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let forests = self.kept().partitions.len();
        write!(formatter, "Partitions({forests} forests of {:?})", self.graph)
    }
}
