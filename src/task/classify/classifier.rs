//! Classification: F = D^(1−σ) K D^(σ−1) Y with q_i = μd_i/2, and each row's largest entry.

use std::ops::Range;
use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::choose_mu::choose_mu;
use super::decide::Task;
use super::spreading::Spreading;
use crate::engine::job::Answer;
use crate::engine::report::Report;
use crate::engine::settings::settings_builders;
use crate::engine::settings::{Precision, Settings};
use crate::graph::Graph;
use crate::kernel::{Float, Tile};
use crate::{Error, Result};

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
    hold: Hold,
    sigma: Option<f64>,
    precision: Precision,
    keeps_scores: bool,
    settings: Settings,
}

/// How strongly the labels are held.
#[derive(Clone, Copy, Debug)]
enum Hold {
    Mu(f64),
    Alpha(f64),
    Chosen,
    Clamped,
}

/// The class of every node.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Classified {
    /// `None` where a node has no path to a label. A given label is never changed.
    pub classes: Vec<Option<u32>>,
    /// The chosen class's share of the node's scores: 1 for a given label, 0 for no class. It
    /// ranks the nodes, but it is no calibrated probability.
    pub confidence: Vec<f64>,
    /// F, with one row a node and one column a class, if [`Classifier::keep_scores`] asked for it.
    pub scores: Option<Array2<f64>>,
    /// The error of each score, if [`Classifier::standard_errors`] asked for it.
    pub standard_errors: Option<Array2<f64>>,
    /// The μ that was used, unless the labels were clamped.
    pub mu: Option<f64>,
    /// The σ that was used, likewise.
    pub sigma: Option<f64>,
    /// The number of nodes with no class.
    pub unreachable: usize,
    /// The number of nodes whose scores were too small to use, and which took their class from
    /// their neighbours.
    pub distant: usize,
    /// Whether the classes are known to have settled. They are not under a budget or a tolerance,
    /// nor where the work on the distant nodes reached its limit.
    pub settled: bool,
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
        Self { hold: Hold::Mu(1.0), sigma: None, precision, keeps_scores: false, settings }
    }

    /// How strongly the labels are held: a smaller μ spreads them further.
    #[must_use]
    pub fn mu(self, mu: f64) -> Self {
        Self { hold: Hold::Mu(mu), ..self }
    }

    /// Sets μ from the `alpha` of scikit-learn and NetworkX, which is 2/(2 + μ). σ is then ½ unless
    /// it is given.
    #[must_use]
    pub fn alpha(self, alpha: f64) -> Self {
        Self { hold: Hold::Alpha(alpha), ..self }
    }

    /// Chooses μ by five-fold cross-validation on the given labels. [`Report::choice`] tells of it.
    #[must_use]
    pub fn auto_mu(self) -> Self {
        Self { hold: Hold::Chosen, ..self }
    }

    /// Holds the labels fixed: the label propagation of Zhu and Ghahramani. A score is then the
    /// chance that a random walk meets that class first, and σ plays no part.
    #[must_use]
    pub fn clamped(self) -> Self {
        Self { hold: Hold::Clamped, ..self }
    }

    /// The normalisation, from 0 to 1. At ½ this is label spreading with alpha = 2/(2 + μ).
    #[must_use]
    pub fn sigma(self, sigma: f64) -> Self {
        Self { sigma: Some(sigma), ..self }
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
        self.settings.install(|| match (self.settings.forests, self.precision) {
            (Some(_), Precision::F32) => self.classify::<f32>(graph, labels),
            _ => self.classify::<f64>(graph, labels),
        })
    }

    /// X for some of the classes, by budget or to a tolerance, so that machines can share them.
    #[doc(hidden)]
    pub fn solve_classes(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        classes: Range<usize>,
    ) -> Result<(Array2<f64>, Report)> {
        self.settings.install(|| {
            let block = self.prepare::<f64>(graph, labels)?.spreading.block(classes);
            let settings = block.plan::<f64>(&self.settings)?;
            let mut job = block.job(&settings);
            let x = block.solve(&mut job, &settings)?.values;
            Ok((Tile::join(x, block.graph.node_count()), job.finish()))
        })
    }

    /// Classifies from the blocks of [`Classifier::solve_classes`], side by side. Of the report, it
    /// fills in only what does not depend on them.
    #[doc(hidden)]
    pub fn decide_from(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        x: ArrayView2<'_, f64>,
    ) -> Result<Classified> {
        self.settings.install(|| {
            let task = self.prepare::<f64>(graph, labels)?;
            if x.dim() != (task.spreading.graph.node_count(), task.spreading.classes) {
                return Err(Error::invalid("the scores do not have the shape of this job"));
            }
            let x = Tile::split(x).iter().map(|tile| tile.map::<f64>(|_, score| score)).collect();
            Ok(task.decide(&Answer::of(x), None, Report::default()))
        })
    }

    fn classify<T: Float>(&self, graph: &Graph, labels: &[(u32, u32)]) -> Result<Classified> {
        let start = Instant::now();
        let task = self.prepare::<T>(graph, labels)?;
        let settings = task.spreading.plan::<T>(&self.settings)?;
        let mut job = task.spreading.job(&settings);
        let mut result = if settings.forests.is_none() && settings.tolerance.is_none() {
            let (answer, noise) = task.spreading.settle(&mut job)?;
            task.decide(&answer, Some(noise), job.finish())
        } else {
            let answer = task.spreading.solve::<T>(&mut job, &settings)?;
            match settings.is_partial() {
                true => Classified { report: job.finish(), ..Classified::default() },
                false => task.decide(&answer, None, job.finish()),
            }
        };
        result.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(result)
    }

    fn prepare<'a, T: Float>(&self, graph: &'a Graph, labels: &[(u32, u32)]) -> Result<Task<'a>> {
        let (given, mut choice) = (checked(graph, labels)?, None);
        let classes = given.iter().map(|&(_, class)| class as usize + 1).max().unwrap_or(0);
        let sigma = self.sigma.unwrap_or(if let Hold::Alpha(_) = self.hold { 0.5 } else { 0.0 });
        let refuse = |message: String| Err(Error::invalid(message));
        let mu = match self.hold {
            _ if !(0.0..=1.0).contains(&sigma) => {
                return refuse(format!("sigma is {sigma:?}; it must be from 0 to 1"));
            }
            Hold::Mu(mu) if (1e-30..=1e30).contains(&mu) => Some(mu),
            Hold::Mu(mu) => {
                return refuse(format!(
                    "mu is {mu:?}; it must be a positive number, from 1e-30 to 1e30"
                ));
            }
            Hold::Alpha(alpha) if (1e-30..1.0).contains(&alpha) => {
                Some(2.0 * (1.0 - alpha) / alpha)
            }
            Hold::Alpha(alpha) => {
                return refuse(format!(
                    "alpha is {alpha:?}; it must lie between 0 and 1, such as 0.9"
                ));
            }
            Hold::Chosen => Some(
                choice.insert(choose_mu::<T>(graph, &given, classes, sigma, &self.settings)?).value,
            ),
            Hold::Clamped => self.settings.check_step_for_gaps().map(|()| None)?,
        };
        let spreading = match mu {
            Some(mu) => Spreading::soft(graph, &given, classes, mu, sigma),
            None => Spreading::clamped(graph, &given, classes),
        };
        Ok(Task { graph, given, spreading, mu, sigma, choice, keeps_scores: self.keeps_scores })
    }
}

/// The labels, sorted and without repeats.
fn checked(graph: &Graph, labels: &[(u32, u32)]) -> Result<Vec<(u32, u32)>> {
    let (mut given, nodes) = (labels.to_vec(), graph.node_count());
    given.sort_unstable();
    given.dedup();
    let problem = if given.is_empty() {
        "there are no labels; give at least one node a class".into()
    } else if let Some((node, _)) = given.iter().find(|label| label.0 as usize >= nodes) {
        format!("node {node} has a label, but the graph has {nodes} nodes, numbered from 0")
    } else if let Some((_, class)) = given.iter().find(|label| label.1 >= MOST_CLASSES) {
        format!("class {class} is out of range; number up to {MOST_CLASSES} classes from 0")
    } else if let Some(pair) = given.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        format!("node {} has the labels {} and {}; keep one", pair[0].0, pair[0].1, pair[1].1)
    } else {
        return Ok(given);
    };
    Err(Error::invalid(problem))
}
