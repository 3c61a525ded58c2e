//! Classification: F = D^(1−σ) K D^(σ−1) Y with q_i = μd_i/2, and each row's largest entry.

use std::time::Instant;

use ndarray::Array2;
use rayon::prelude::*;

use super::distant::{DistantRows, Verdict};
use super::job::Job;
use super::plan::Demand;
use super::settings::settings_builders;
use super::{Precision, Report, Settings};
use crate::estimate::{Label, OneHotAverager};
use crate::forest::{Problem, Q};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Float, MAX_WIDTH, Span, Tile};
use crate::solve::Guess;
use crate::{Error, Result};

/// The tolerance falls from the first to the last, until the labels have settled.
const FIRST_TOLERANCE: f64 = 1e-3;
const LAST_TOLERANCE: f64 = 1e-13;
/// The labels have settled when at most one node in this many could still change.
const SETTLED_RATIO: usize = 1000;
/// A score is trusted to three digits if it is this far above its error.
const TRUSTED_RATIO: f64 = 1e3;
const MOST_CLASSES: u32 = 1 << 16;

/// Gives every node a class, from the labels of a few.
///
/// With no further setting it works until the classes have settled.
///
/// ```
/// use rsforest::{Classifier, Graph};
///
/// // A path of four nodes with a label at each end, and a node on its own.
/// let graph = Graph::from_edges(5, [(0, 1), (1, 2), (2, 3)])?;
/// let result = Classifier::new().run(&graph, &[(0, 0), (3, 1)])?;
/// assert_eq!(result.classes, [Some(0), Some(0), Some(1), Some(1), None]);
/// assert_eq!(result.unreachable, 1);
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Classifier {
    mu: f64,
    sigma: f64,
    precision: Precision,
    keeps_scores: bool,
    settings: Settings,
}

/// The class of every node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Classified {
    /// `None` where a node has no path to a label. A given label is never changed.
    pub classes: Vec<Option<u32>>,
    /// The chosen class's share of the node's scores: 1 for a given label, 0 for no class. It
    /// ranks the nodes, but it is no calibrated probability.
    pub confidence: Vec<f64>,
    /// F, with one row a node and one column a class, if [`Classifier::keep_scores`] asked for it.
    pub scores: Option<Array2<f64>>,
    /// The number of nodes with no class.
    pub unreachable: usize,
    /// The number of nodes whose scores were too small to use, and which took their class from
    /// their neighbours.
    pub distant: usize,
    /// What was done. Its errors are those of K D^(σ−1) Y, before the rows are scaled back.
    pub report: Report,
}

impl Default for Classifier {
    fn default() -> Self {
        Self::new()
    }
}

impl Classifier {
    /// A classifier with μ = 1 and σ = 0, which is personalised PageRank.
    pub fn new() -> Self {
        let (precision, settings) = Default::default();
        Self { mu: 1.0, sigma: 0.0, precision, keeps_scores: false, settings }
    }

    /// How strongly the labels are held: a smaller μ spreads them further.
    #[must_use]
    pub fn mu(self, mu: f64) -> Self {
        Self { mu, ..self }
    }

    /// The normalisation, from 0 to 1. At ½ this is label spreading with alpha = 2/(2 + μ).
    #[must_use]
    pub fn sigma(self, sigma: f64) -> Self {
        Self { sigma, ..self }
    }

    /// The precision of a run by budget. Runs by accuracy work in `f64`.
    #[must_use]
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Whether the result holds the scores, at 8 bytes a node and class.
    #[must_use]
    pub fn keep_scores(self, keeps_scores: bool) -> Self {
        Self { keeps_scores, ..self }
    }

    settings_builders!();

    /// Classifies from `(node, class)` pairs. Classes are numbered from 0.
    pub fn run(&self, graph: &Graph, labels: &[(u32, u32)]) -> Result<Classified> {
        self.settings.install(|| {
            let start = Instant::now();
            let labels = self.scaled_labels(graph, labels)?;
            let classes = labels.iter().map(|label| label.class + 1).max().unwrap_or(0);
            let q_of = |node| self.mu * degree_or_one(graph, node) / 2.0;
            let q: Vec<_> = (0..graph.node_count()).into_par_iter().map(q_of).collect();
            let problem = Problem::new(graph, Q::PerNode(&q));
            let is_single = self.precision == Precision::F32 && self.settings.forests.is_some();
            let demand = Demand {
                problem,
                settings: &self.settings,
                columns: classes,
                value_bytes: if is_single { 4 } else { 8 },
                is_divisible: false,
            };
            let settings = Settings { batch: Some(demand.plan()?.batch), ..self.settings.clone() };
            let job = Job::new(problem, &settings, classes, start);
            let averager = OneHotAverager { problem, labels: &labels, classes };
            match (self.settings.forests, self.precision) {
                (None, _) => self.by_accuracy(job, averager),
                (_, Precision::F32) => self.by_budget::<f32>(job, averager),
                (_, Precision::F64) => self.by_budget::<f64>(job, averager),
            }
        })
    }

    /// The entries of D^(σ−1) Y, by node.
    fn scaled_labels(&self, graph: &Graph, given: &[(u32, u32)]) -> Result<Vec<Label>> {
        let mut given = given.to_vec();
        given.sort_unstable();
        given.dedup();
        let nodes = graph.node_count();
        let problem = if !(1e-30..=1e30).contains(&self.mu) {
            format!("mu is {:?}; it must be a positive number, from 1e-30 to 1e30", self.mu)
        } else if !(0.0..=1.0).contains(&self.sigma) {
            format!("sigma is {:?}; it must be from 0 to 1", self.sigma)
        } else if given.is_empty() {
            "there are no labels; give at least one node a class".into()
        } else if let Some((node, _)) = given.iter().find(|label| label.0 as usize >= nodes) {
            format!("node {node} has a label, but the graph has {nodes} nodes, numbered from 0")
        } else if let Some((_, class)) = given.iter().find(|label| label.1 >= MOST_CLASSES) {
            format!("class {class} is out of range; number up to {MOST_CLASSES} classes from 0")
        } else if let Some(pair) = given.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            format!("node {} has the labels {} and {}; keep one", pair[0].0, pair[0].1, pair[1].1)
        } else {
            let label = |&(node, class): &(u32, u32)| {
                let value = degree_or_one(graph, node as usize).powf(self.sigma - 1.0);
                Label { node: node as usize, class: class as usize, value }
            };
            return Ok(given.iter().map(label).collect());
        };
        Err(Error::invalid(problem))
    }

    fn by_budget<T: Float>(&self, mut job: Job<'_>, y: OneHotAverager<'_>) -> Result<Classified> {
        let budget = self.settings.budget().expect("a number of forests was given");
        let tiles = one_hot_tiles::<T>(&y);
        let x = job.estimate(y, &tiles, budget, None)?;
        Ok(self.decide(job, &y, &x, None))
    }

    fn by_accuracy(&self, mut job: Job<'_>, y: OneHotAverager<'_>) -> Result<Classified> {
        let (graph, tiles) = (y.problem.graph, one_hot_tiles::<f64>(&y));
        let mut solver = job.solver()?;
        solver.bounds_entries = self.settings.tolerance.is_none();
        let mut start = tiles.iter().map(|_| Guess::constant(&[])).collect();

        if let Some(tolerance) = self.settings.tolerance {
            // Scaling the rows back can magnify a relative error by the range of the scales.
            let scales = || (0..graph.node_count()).map(|node| self.row_scale(graph, node));
            let range = scales().fold(0.0, f64::max) / scales().fold(f64::INFINITY, f64::min);
            let (x, _) = job.improve(&solver, start, &tiles, tolerance / range)?;
            if let Some(reached) =
                job.report.error_estimate.filter(|error| error * range > tolerance)
            {
                return Err(Error::ToleranceNotReached {
                    tolerance,
                    reached: reached * range,
                    precision: "f64",
                });
            }
            return Ok(self.decide(job, &y, &x, None));
        }

        let (mut reachable, mut tolerance) = (None, FIRST_TOLERANCE);
        loop {
            let (x, error) = job.improve(&solver, start, &tiles, tolerance)?;
            // The smallest margin that has to be sure. Unreachable nodes have none, and come last.
            let mut margins: Vec<_> = verdicts(&x, graph).map(|verdict| verdict.margin).collect();
            // A margin shows a path to a label, which usually saves looking for the components.
            let count = || {
                if margins.contains(&0.0) {
                    count_reachable(graph, y.labels)
                } else {
                    margins.len()
                }
            };
            let reachable = *reachable.get_or_insert_with(count);
            let margin = *margins
                .select_nth_unstable_by(reachable - reachable / SETTLED_RATIO - 1, |a, b| {
                    b.total_cmp(a)
                })
                .1;
            if margin > 2.0 * error {
                return Ok(self.decide(job, &y, &x, None));
            } else if tolerance == LAST_TOLERANCE || job.require::<f64>(tolerance).is_err() {
                job.require::<f64>(FIRST_TOLERANCE)?;
                return Ok(self.decide(job, &y, &x, Some(TRUSTED_RATIO * error)));
            }
            tolerance = (tolerance
                * (margin / (4.0 * error.max(f64::MIN_POSITIVE))).clamp(1e-5, 0.1))
            .max(LAST_TOLERANCE);
            start = x.into_iter().map(Guess::Values).collect();
        }
    }

    /// Reads the classes off X. Rows at or below `noise` are solved again with care, and rows
    /// without a positive score are filled in from their neighbours.
    fn decide<T: Float>(
        &self,
        job: Job<'_>,
        y: &OneHotAverager<'_>,
        x: &[Tile<'_, T>],
        noise: Option<f64>,
    ) -> Classified {
        let graph = y.problem.graph;
        let read = |verdict: Verdict| match verdict.top > noise.unwrap_or(0.0) {
            true => (Some(verdict.class), verdict.confidence),
            false => (None, 0.0),
        };
        let (mut classes, mut confidence): (Vec<_>, Vec<_>) = verdicts(x, graph).map(read).unzip();
        let faint: Vec<_> =
            (0..).zip(&classes).filter(|(_, c)| c.is_none()).map(|(node, _)| node).collect();
        let read_row = |node: usize, row: &mut [f64]| read_row(x, node, row);
        let mut distant = DistantRows::new(&y.problem, &faint, y.labels, y.classes, read_row);
        if noise.is_some() {
            distant.settle(&y.problem)
        } else {
            distant.sweep(&y.problem)
        }

        let mut scores = self.keeps_scores.then(|| self.scores(graph, x, y.classes));
        for (index, node) in distant.nodes.iter().map(|&node| node as usize).enumerate() {
            let verdict = Verdict::of(distant.row(index));
            (classes[node], confidence[node]) = (Some(verdict.class), verdict.confidence);
            if let (Some(scores), Some(_)) = (&mut scores, noise) {
                let scale = distant.scale(index) * self.row_scale(graph, node);
                scores
                    .row_mut(node)
                    .iter_mut()
                    .zip(distant.row(index))
                    .for_each(|(f, x)| *f = x * scale);
            }
        }
        for label in y.labels {
            (classes[label.node], confidence[label.node]) = (Some(label.class as u32), 1.0);
        }
        let (distant, unreachable) = (distant.nodes.len(), faint.len() - distant.nodes.len());
        Classified { classes, confidence, scores, unreachable, distant, report: job.finish() }
    }

    fn scores<T: Float>(&self, graph: &Graph, x: &[Tile<'_, T>], classes: usize) -> Array2<f64> {
        let mut scores = vec![0.0; graph.node_count() * classes];
        scores.par_chunks_mut(classes).enumerate().with_min_len(1024).for_each(|(node, row)| {
            read_row(x, node, row);
            let scale = self.row_scale(graph, node);
            row.iter_mut().for_each(|score| *score *= scale);
        });
        Array2::from_shape_vec((graph.node_count(), classes), scores).expect("the shape matches")
    }

    fn row_scale(&self, graph: &Graph, node: usize) -> f64 {
        degree_or_one(graph, node).powf(1.0 - self.sigma)
    }
}

/// An isolated node keeps its own row whatever its q and scale, as long as they are not zero.
fn degree_or_one(graph: &Graph, node: usize) -> f64 {
    Some(graph.degree(node)).filter(|&degree| degree > 0.0).unwrap_or(1.0)
}

fn one_hot_tiles<T: Float>(y: &OneHotAverager<'_>) -> Vec<Tile<'static, T>> {
    let nodes = y.problem.graph.node_count();
    let mut tiles: Vec<_> = Span::cover(y.classes).map(|span| Tile::zeroed(span, nodes)).collect();
    for label in y.labels {
        let tile = &mut tiles[label.class / MAX_WIDTH];
        let place = label.node * tile.span.width() + label.class % MAX_WIDTH;
        tile.values_mut()[place] = T::narrow(label.value);
    }
    tiles
}

fn read_row<T: Float>(x: &[Tile<'_, T>], node: usize, row: &mut [f64]) {
    for tile in x {
        let scores = row[tile.span.columns()].iter_mut().zip(tile.row(node));
        scores.for_each(|(score, value)| *score = value.widen());
    }
}

fn verdicts<T: Float>(
    x: &[Tile<'_, T>],
    graph: &Graph,
) -> impl IndexedParallelIterator<Item = Verdict> {
    let classes = x.iter().map(|tile| tile.span.len).sum();
    let nodes = (0..graph.node_count()).into_par_iter().with_min_len(1024);
    nodes.map_with(vec![0.0; classes], move |row, node| {
        read_row(x, node, row);
        Verdict::of(row)
    })
}

fn count_reachable(graph: &Graph, labels: &[Label]) -> usize {
    let Components { of_node, mut sizes } = Components::of(graph);
    labels.iter().map(|label| std::mem::take(&mut sizes[of_node[label.node] as usize])).sum()
}
