//! Classification: F = D^(1−σ) K D^(σ−1) Y with q_i = μd_i/2, and each row's largest entry.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::best_classes::BestClasses;
use super::choose_mu::choose_mu;
use super::classified::{Classified, ScorePanel};
use super::decide::Task;
use super::features;
use super::panels::{ClassPanels, Solution};
use super::spreading::Spreading;
use crate::engine::assemble::{matrix, place_panel};
use crate::engine::context::Context;
use crate::engine::job::Accurate;
use crate::engine::propagation::{Propagation, oriented};
use crate::engine::report::Report;
use crate::engine::settings::{Precision, Settings};
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::solve::PreparedGraph;
use crate::task::builders::settings_builders;
use crate::task::smooth::run::Real;
use crate::task::smooth::smoother::{Smoother, check_rows};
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
    Usual,
    Mu(f64),
    Alpha(f64),
    Chosen,
    Clamped,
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
        Self { hold: Hold::Usual, sigma: None, precision, keeps_scores: false, settings }
    }

    /// How strongly the labels are held: a smaller μ spreads them further.
    #[must_use]
    pub fn mu(self, mu: f64) -> Self {
        Self { hold: Hold::Mu(mu), ..self }
    }

    /// Sets μ from the `alpha` of scikit-learn and NetworkX, which is 2/(2 + μ). σ is then ½ unless
    /// it is given, or the graph is directed.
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
        let classes = labels.iter().map(|&(_, class)| class as usize + 1).max().unwrap_or(0);
        let matrices = u64::from(self.keeps_scores) + u64::from(self.settings.standard_errors);
        let (mut scores, mut standard_errors) = (None, None);
        let result = self.classify(
            graph,
            labels,
            8 * matrices * classes.min(MOST_CLASSES as usize) as u64,
            &mut |panel| {
                place_panel(&mut scores, classes, panel.first, panel.scores);
                place_panel(&mut standard_errors, classes, panel.first, panel.standard_errors);
                Ok(())
            },
        )?;
        Ok(Classified { scores, standard_errors, ..result })
    }

    /// Classifies as [`Classifier::run`] does, but the scores and their errors go to `write` a panel of classes at a time, so
    /// that they need not fit in memory. A panel may come again, with closer values.
    pub fn stream(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<Classified> {
        self.classify(graph, labels, 0, write)
    }

    /// Classifies every node from its features too, which have one row a node and may be sparse. They
    /// are scaled and propagated, and a ridge regression is fitted on the labelled rows. By default
    /// α = 0.9, and σ is ½, or 1 on a directed graph. A NaN is a missing feature.
    ///
    /// ```
    /// use rsforest::{Classifier, Graph, ndarray::array};
    ///
    /// // Node 4 has no edge, but it looks like node 3.
    /// let graph = Graph::from_edges(5, [(0, 1), (2, 3)])?;
    /// let words = array![[1.0_f32, 0.0], [0.0, 0.0], [0.0, 0.0], [0.0, 1.0], [0.0, 1.0]];
    /// let result = Classifier::new().run_with_features(&graph, &[(0, 0), (3, 1)], &words.view())?;
    /// assert_eq!(result.classes, [0, 0, 1, 1, 1].map(Some));
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn run_with_features<T: Real>(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        features: &dyn ColumnSource<T>,
    ) -> Result<Classified> {
        if matches!(self.hold, Hold::Chosen | Hold::Clamped) || self.settings.standard_errors {
            return Err(Error::invalid(
                "with features there is no clamping, no automatic mu and no standard error; leave that out",
            ));
        }
        self.settings.refuse_start("a classification")?;
        check_rows("the matrix of features", features.shape().0, graph)?;
        let (alpha, sigma) = (
            self.alpha_or(0.9)?,
            self.sigma.unwrap_or(if graph.is_directed() { 1.0 } else { 0.5 }),
        );
        let smoother = Smoother::propagating(Propagation::new(alpha).sigma(sigma))
            .with_settings(self.settings.clone());
        smoother.filter(graph)?;
        let result = features::classify(&smoother, graph, &checked(graph, labels)?, features)?;
        let (mu, scores) =
            (2.0 * (1.0 - alpha) / alpha, result.scores.filter(|_| self.keeps_scores));
        Ok(Classified { mu: Some(mu), sigma: Some(sigma), scores, ..result })
    }

    /// X for some of the classes, by budget or to a tolerance, so that machines can share them.
    #[doc(hidden)]
    pub fn solve_classes(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        classes: Range<usize>,
    ) -> Result<(Array2<f64>, Report)> {
        let context = Context::new(&self.settings)?;
        let task = self.prepare(graph, labels, &context)?;
        let panels =
            context.install(|| ClassPanels::new(&task.spreading, &context, Precision::F64, 0))?;
        let tolerance = self.settings.tolerance.or(self.settings.forests.map(|_| 0.0));
        let tolerance =
            tolerance.ok_or_else(|| Error::invalid("give a number of forests or a tolerance"))?;
        let (x, report) =
            panels.solve(classes.clone(), &panels.signals(classes.clone()), tolerance, None)?;
        let nodes = task.spreading.graph().node_count();
        context.install(|| {
            Ok((matrix(nodes, classes.len(), &|node, row| _ = x.read_row(node, row)), report))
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
        let context = Context::new(&self.settings)?;
        let task = self.prepare(graph, labels, &context)?;
        let (nodes, classes) = (task.spreading.graph().node_count(), task.spreading.classes);
        if x.dim() != (nodes, classes) {
            return Err(Error::invalid("the scores do not have the shape of this job"));
        }
        context.install(|| {
            let x = Solution::Accurate(Accurate {
                residual: None,
                values: x.to_owned(),
                bounds: Vec::new(),
            });
            let mut found = BestClasses::none(nodes);
            found.add(0..classes, &x);
            Ok(Classified {
                scores: task.score_panel(0..classes, Some(&x)).scores,
                ..task.decide(found, None)?
            })
        })
    }

    fn classify(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        kept_bytes: u64,
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<Classified> {
        let start = Instant::now();
        let context = Context::new(&self.settings)?;
        let task = self.prepare(graph, labels, &context)?;
        let panels = context
            .install(|| ClassPanels::new(&task.spreading, &context, self.precision, kept_bytes))?;
        let mut result = if self.settings.is_partial() {
            Classified {
                report: panels.run(0.0, None, &mut |_, _| Ok(()))?,
                ..Classified::default()
            }
        } else {
            let found =
                BestClasses::find(&panels, &mut |classes, x| write(task.score_panel(classes, x)))?;
            let (result, whole) = context.install(|| {
                let mut whole = panels
                    .is_whole()
                    .then(|| task.score_panel(0..task.spreading.classes, found.whole.as_ref()));
                task.decide(found, whole.as_mut()).map(|result| (result, whole))
            })?;
            whole.map(write).transpose()?;
            result
        };
        result.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(result)
    }

    /// The α that has been given, as such or as a μ that is in range, or else `usual`.
    fn alpha_or(&self, usual: f64) -> Result<f64> {
        match self.hold {
            Hold::Mu(mu) if !(1e-30..=1e30).contains(&mu) => Err(Error::invalid(format!(
                "mu is {mu:?}; it must be a positive number, from 1e-30 to 1e30"
            ))),
            Hold::Mu(mu) => Ok((2.0 / (2.0 + mu)).min(1.0 - f64::EPSILON)),
            Hold::Alpha(alpha) => Ok(alpha),
            _ => Ok(usual),
        }
    }

    fn prepare<'a>(
        &self,
        graph: &'a Graph,
        labels: &[(u32, u32)],
        context: &Context,
    ) -> Result<Task<'a>> {
        self.settings.check_single_goal().and(self.settings.check_for(graph))?;
        self.settings.refuse_start("a classification")?;
        let (given, mut choice) = (checked(graph, labels)?, None);
        let classes = given.iter().map(|&(_, class)| class as usize + 1).max().unwrap_or(0);
        let is_spreading = matches!(self.hold, Hold::Alpha(_)) && !graph.is_directed();
        let sigma = self.sigma.unwrap_or(if is_spreading { 0.5 } else { 0.0 });
        Propagation::new(self.alpha_or(0.5)?).sigma(sigma).check()?;
        let system =
            if let Hold::Clamped = self.hold { graph.clone() } else { oriented(graph, sigma)? };
        let prepared = Arc::new(PreparedGraph::new(system));
        let mu = match self.hold {
            Hold::Usual => Some(1.0),
            Hold::Mu(mu) => Some(mu),
            Hold::Alpha(alpha) => Some(2.0 * (1.0 - alpha) / alpha),
            Hold::Chosen => Some(
                choice
                    .insert(choose_mu(&prepared, &given, classes, sigma, context, self.precision)?)
                    .value,
            ),
            Hold::Clamped => context.check_step_for_gaps().map(|()| None)?,
        };
        let spreading = match mu {
            Some(mu) => Spreading::soft(&prepared, &given, classes, mu, sigma),
            None => context.install(|| Spreading::clamped(graph, &given, classes))?,
        };
        Ok(Task {
            graph,
            given,
            spreading,
            mu,
            sigma,
            choice,
            keeps_scores: self.keeps_scores,
            keeps_errors: self.settings.standard_errors,
        })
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
