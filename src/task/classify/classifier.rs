//! The builder of a classification, and its entry points.

use std::cell::RefCell;
use std::sync::Arc;

use super::classified::{Classified, ScorePanel, Scorer, Take};
use super::features::FeatureModels;
use super::predictions::Improver;
use crate::engine::builders::goal_builders;
use crate::engine::options::{Options, Parameter, Precision};
use crate::engine::source::ColumnSource;
use crate::engine::system::check_rows;
use crate::graph::Graph;
use crate::task::classify::hold::Hold;
use crate::task::classify::label_spreading::Spreader;
use crate::task::smooth::run::Real;
use crate::terms::SCORE_EACH_LABEL;
use crate::{Error, Result};

pub(super) const MOST_CLASSES: u32 = 1 << 16;

/// Gives every node a class, from the labels of a few.
///
/// With no further option it works until the classes have settled.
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
#[derive(Clone, Debug, Default)]
pub struct Classifier {
    pub(crate) hold: Hold,
    pub(crate) keeps_scores: bool,
    pub(crate) keeps_probabilities: bool,
    pub(crate) validation: Option<Arc<Vec<(u32, u32)>>>,
    /// The least number of classes.
    pub(crate) classes: usize,
    /// The name of each class in a warning. Without them, it is called by its number.
    pub(crate) names: Vec<String>,
    pub(crate) options: Options,
}

impl Classifier {
    /// A classifier with μ = 1 and σ = 0, which is personalised PageRank.
    pub fn new() -> Self {
        Self::default()
    }

    fn held_by(self, mu: Option<Parameter>, alpha: Option<Parameter>, clamp: bool) -> Self {
        Self { hold: Hold { mu, alpha, clamp, ..self.hold }, ..self }
    }

    /// How strongly the labels are held: a smaller μ spreads them further.
    #[must_use]
    pub fn mu(self, mu: f64) -> Self {
        self.held_by(Some(Parameter::Given(mu)), None, false)
    }

    /// Sets μ from the `alpha` of scikit-learn and NetworkX, which is 2/(2 + μ). σ is then ½ unless
    /// it is given, or the graph is directed.
    #[must_use]
    pub fn alpha(self, alpha: f64) -> Self {
        self.held_by(None, Some(Parameter::Given(alpha)), false)
    }

    /// Chooses μ on the [validation set](Classifier::validation), or else by five-fold cross-validation on
    /// the given labels. [`Report::choice`](crate::Report::choice) tells of it.
    #[must_use]
    pub fn auto_mu(self) -> Self {
        self.held_by(Some(Parameter::Auto), None, false)
    }

    /// Chooses as [`Classifier::auto_mu`] does, with the σ that goes with [`Classifier::alpha`].
    #[must_use]
    pub fn auto_alpha(self) -> Self {
        self.held_by(None, Some(Parameter::Auto), false)
    }

    /// Labels that serve only to choose μ or a model, and to calibrate the probabilities. Their nodes count as
    /// unlabelled, even if they are among the labels of a run.
    #[must_use]
    pub fn validation(self, labels: impl Into<Vec<(u32, u32)>>) -> Self {
        Self { validation: Some(Arc::new(labels.into())), ..self }
    }

    /// Whether the scores of each class are scaled to sum, over the unlabelled nodes, to its share of the
    /// labels. That keeps one class from taking nearly all nodes. It is the default for [`Classifier::clamped`].
    #[must_use]
    pub fn balance(self, balances: bool) -> Self {
        Self { hold: Hold { balance: balances, no_balance: !balances, ..self.hold }, ..self }
    }

    /// Whether the result holds calibrated probabilities. They are fitted on the validation set, or else on
    /// ten folds of the labels, which takes up to ten more runs. They change no class.
    ///
    /// ```
    /// let path = rsforest::generate::grid(1, 9)?;
    /// let labels = [(0, 0), (1, 0), (7, 1), (8, 1)];
    /// let chances = rsforest::Classifier::new().probabilities(true).run(&path, &labels)?.probabilities.unwrap();
    /// assert!(chances[[2, 0]] > 0.8 && (chances[[4, 0]] - 0.5).abs() < 1e-3);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    #[must_use]
    pub fn probabilities(self, keeps_probabilities: bool) -> Self {
        Self { keeps_probabilities, ..self }
    }

    /// Gives the scores a column for each of so many classes, even if the last ones have no label.
    #[must_use]
    pub fn classes(self, classes: usize) -> Self {
        Self { classes: classes.min(MOST_CLASSES as usize), ..self }
    }

    /// Holds the labels fixed: the label propagation of Zhu and Ghahramani. Before it is
    /// [balanced](Classifier::balance), a score is the chance that a random walk meets that class first. σ plays no part.
    #[must_use]
    pub fn clamped(self) -> Self {
        self.held_by(None, None, true)
    }

    /// The normalisation, from 0 to 1. At ½ this is label spreading with alpha = 2/(2 + μ).
    #[must_use]
    pub fn sigma(self, sigma: f64) -> Self {
        Self { hold: Hold { sigma: Some(sigma), ..self.hold }, ..self }
    }

    /// The precision of a run by budget. Runs by accuracy work in `f64`.
    #[must_use]
    pub fn precision(mut self, precision: Precision) -> Self {
        self.options.precision = Some(precision);
        self
    }

    /// Whether the result holds the scores, at 8 bytes a node and class.
    #[must_use]
    pub fn keep_scores(self, keeps_scores: bool) -> Self {
        Self { keeps_scores, ..self }
    }

    goal_builders!();

    /// Classifies from `(node, class)` pairs. Classes are numbered from 0.
    pub fn run(&self, graph: &Graph, labels: &[(u32, u32)]) -> Result<Classified> {
        only(|take| self.run_each(graph, &[labels.to_vec()], take))
    }

    /// Classifies from each of several sets of labels, which share the solver. `take` gets each result with
    /// the position of its set, in any order.
    pub fn run_each(
        &self,
        graph: &Graph,
        draws: &[Vec<(u32, u32)>],
        take: &mut dyn FnMut(usize, Classified) -> Result<()>,
    ) -> Result<()> {
        let make = |classifier: Self, _: &[u32]| -> Result<Scorer<'_>> {
            let mut spreader = Spreader::new(classifier, graph)?;
            Ok(Box::new(move |given| spreader.spread_whole(given)))
        };
        self.run_draws(graph, draws, &make, take)
    }

    /// Classifies as [`Classifier::run`] does, but the scores and their errors go to `write` a panel of classes at a time, so
    /// that they need not fit in memory. A panel may come again, with closer values. Balancing and
    /// probabilities need all scores at once, so there is then one panel.
    pub fn stream(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<Classified> {
        if self.needs_all_scores() {
            let mut result = self.run(graph, labels)?;
            return write(ScorePanel::taken_from(&mut result)).map(|()| result);
        }
        let write = &RefCell::new(write);
        let make = |classifier: Self, _: &[u32]| -> Result<Scorer<'_>> {
            let mut spreader = Spreader::new(classifier, graph)?;
            Ok(Box::new(move |given| spreader.spread(given, 0, *write.borrow_mut())))
        };
        only(|take| self.run_draws(graph, &[labels.to_vec()], &make, take))
    }

    /// Classifies every node from its features too, which have one row a node and may be sparse. A ridge regression
    /// is fitted on a blend of each node's features with those around it, on separate hops, or on its own
    /// alone, as held-out labels [choose](Classified::choice). A given μ, α or σ asks for the blend, whose defaults are
    /// α = 0.9 and σ = ½, or σ = 1 on a directed graph. A NaN is a missing feature.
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
        only(|take| self.run_each_with_features(graph, &[labels.to_vec()], features, take))
    }

    /// Does for features what [`Classifier::run_each`] does. They are propagated once for all the sets.
    pub fn run_each_with_features<T: Real>(
        &self,
        graph: &Graph,
        draws: &[Vec<(u32, u32)>],
        features: &dyn ColumnSource<T>,
        take: &mut dyn FnMut(usize, Classified) -> Result<()>,
    ) -> Result<()> {
        let sigma = self.sigma_of_model(graph, "the matrix of features", features.shape().0)?;
        let is_blend = self.hold.mu.or(self.hold.alpha).is_some() || self.hold.sigma.is_some();
        let make = |classifier: Self, nodes: &[u32]| -> Result<Scorer<'_>> {
            let mut models =
                FeatureModels::new(classifier, graph, features, nodes, sigma, is_blend)?;
            Ok(Box::new(move |given| models.classify(given)))
        };
        self.run_draws(graph, draws, &make, take)
    }

    /// Improves the predictions of any model by Correct and Smooth (Huang et al. 2021), with α = 0.8 and σ = ½
    /// by default. Held-out labels choose the stages. `predictions` has probabilities or logits, with
    /// a column for each class, or a single one for the second of two.
    ///
    /// ```
    /// use rsforest::{Classifier, generate, ndarray::Array2};
    ///
    /// // A path has one class in each half, and the model is wrong at every fifth node.
    /// let class = |node: usize| usize::from(node >= 50);
    /// let chances = Array2::from_shape_fn((100, 2), |(node, column)| {
    ///     if (column == class(node)) == (node % 5 > 0) { 0.7 } else { 0.3 }
    /// });
    /// let labels = Vec::from_iter((0..100).step_by(3).map(|node| (node as u32, class(node) as u32)));
    /// let result = Classifier::new().run_with_predictions(&generate::grid(1, 100)?, &labels, &chances.view())?;
    /// assert_eq!([result.classes[10], result.classes[80]], [Some(0), Some(1)]);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn run_with_predictions<T: Real>(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        predictions: &dyn ColumnSource<T>,
    ) -> Result<Classified> {
        let columns = Vec::from_iter(0..predictions.shape().1);
        only(|take| {
            self.run_each_with_predictions(graph, &[labels.to_vec()], predictions, &columns, take)
        })
    }

    /// Does for predictions what [`Classifier::run_each`] does. `columns` has the column of each class.
    pub fn run_each_with_predictions<T: Real>(
        &self,
        graph: &Graph,
        draws: &[Vec<(u32, u32)>],
        predictions: &dyn ColumnSource<T>,
        columns: &[usize],
        take: &mut dyn FnMut(usize, Classified) -> Result<()>,
    ) -> Result<()> {
        let sigma =
            self.sigma_of_model(graph, "the matrix of predictions", predictions.shape().0)?;
        let make = |classifier: Self, nodes: &[u32]| -> Result<Scorer<'_>> {
            let mut improver =
                Improver::new(classifier, graph, predictions, columns, nodes, sigma)?;
            Ok(Box::new(move |given| improver.classify(given)))
        };
        self.clone().classes(self.classes.max(columns.len())).run_draws(graph, draws, &make, take)
    }

    /// Checks a job with an input of so many rows beside its labels, and gives its σ.
    fn sigma_of_model(&self, graph: &Graph, input: &str, rows: usize) -> Result<f64> {
        if self.hold.clamp || self.options.extras.standard_errors {
            return Err(Error::invalid(
                "with features or predictions there is no clamping and no standard error; leave that out",
            ));
        }
        check_rows(input, rows, graph)?;
        Ok(self.hold.sigma.unwrap_or(if graph.is_directed() { 1.0 } else { 0.5 }))
    }

    /// The validation set, which may be empty.
    pub(super) fn held_back(&self) -> &[(u32, u32)] {
        self.validation.as_deref().map_or(&[], Vec::as_slice)
    }

    /// Whether the scores of all classes must be at hand together, and close in every entry.
    pub(super) fn needs_all_scores(&self) -> bool {
        self.hold.balances() || self.keeps_probabilities
    }
}

/// The result of a run on a single set of labels.
pub(crate) fn only(run: impl FnOnce(&mut Take<'_>) -> Result<()>) -> Result<Classified> {
    let mut only = Classified::default();
    run(&mut |_, result| {
        only = result;
        Ok(())
    })?;
    Ok(only)
}

/// One more than the largest class.
pub(super) fn class_count<'a>(labels: impl IntoIterator<Item = &'a (u32, u32)>) -> usize {
    labels.into_iter().map(|&(_, class)| class as usize + 1).max().unwrap_or(0)
}

/// The labels, sorted and without repeats.
pub(super) fn checked(graph: &Graph, labels: &[(u32, u32)]) -> Result<Vec<(u32, u32)>> {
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
        let [(node, one), (_, other)] = [pair[0], pair[1]];
        format!("node {node} has the labels {one} and {other}; keep one, or {SCORE_EACH_LABEL}")
    } else {
        return Ok(given);
    };
    Err(Error::invalid(problem))
}
