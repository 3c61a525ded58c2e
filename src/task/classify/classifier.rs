//! The builder of a classification.

use std::sync::Arc;

use super::hold::Hold;
use crate::engine::builders::goal_builders;
use crate::engine::options::{Options, Parameter, Precision};
use crate::terms::SCORE_EACH_LABEL;
use crate::{Error, Graph, Result};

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
#[must_use]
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
    pub fn mu(self, mu: f64) -> Self {
        self.held_by(Some(Parameter::Given(mu)), None, false)
    }

    /// Sets μ from the `alpha` of scikit-learn and NetworkX, which is 2/(2 + μ). σ is then ½ unless
    /// it is given, or the graph is directed.
    pub fn alpha(self, alpha: f64) -> Self {
        self.held_by(None, Some(Parameter::Given(alpha)), false)
    }

    /// Chooses μ on the [validation set](Classifier::validation), or else by five-fold cross-validation on
    /// the given labels. [`Report::choice`](crate::Report::choice) tells of it.
    pub fn auto_mu(self) -> Self {
        self.held_by(Some(Parameter::Auto), None, false)
    }

    /// Chooses as [`Classifier::auto_mu`] does, with the σ that goes with [`Classifier::alpha`].
    pub fn auto_alpha(self) -> Self {
        self.held_by(None, Some(Parameter::Auto), false)
    }

    /// Labels that serve only to choose μ or a model, and to calibrate the probabilities. Their nodes count as
    /// unlabelled, even if they are among the labels of a run.
    pub fn validation(self, labels: impl Into<Vec<(u32, u32)>>) -> Self {
        Self { validation: Some(Arc::new(labels.into())), ..self }
    }

    /// Whether the scores of each class are scaled to sum, over the unlabelled nodes, to its share of the
    /// labels. That keeps one class from taking nearly all nodes. It is the default for [`Classifier::clamped`].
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
    pub fn probabilities(self, keeps_probabilities: bool) -> Self {
        Self { keeps_probabilities, ..self }
    }

    /// Holds the labels fixed: the label propagation of Zhu and Ghahramani. Before it is
    /// [balanced](Classifier::balance), a score is the chance that a random walk meets that class first. σ plays no part.
    pub fn clamped(self) -> Self {
        self.held_by(None, None, true)
    }

    /// The normalisation, from 0 to 1. At ½ this is label spreading with alpha = 2/(2 + μ).
    pub fn sigma(self, sigma: f64) -> Self {
        Self { hold: Hold { sigma: Some(sigma), ..self.hold }, ..self }
    }

    /// The precision of a run by budget. Runs by accuracy work in `f64`.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.options.precision = Some(precision);
        self
    }

    /// Whether the result holds the scores, at 8 bytes a node and class.
    pub fn keep_scores(self, keeps_scores: bool) -> Self {
        Self { keeps_scores, ..self }
    }

    goal_builders!();

    /// The bytes a node of the matrices in a result. Probabilities are made while two results are at hand.
    pub(super) fn matrix_bytes(&self) -> u64 {
        let matrices =
            [self.keeps_scores, self.options.extras.standard_errors, self.keeps_probabilities];
        8 * self.classes as u64 * matrices.map(u64::from).iter().sum::<u64>()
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
