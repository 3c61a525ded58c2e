//! The builder of a classification, and its entry points.

use std::sync::Arc;

use super::classified::{Classified, ScorePanel, Scorer, Take};
use super::features::Propagated;
use crate::engine::propagation::Propagation;
use crate::engine::settings::{Precision, Settings, refuse_start};
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::task::builders::settings_builders;
use crate::task::smooth::run::Real;
use crate::task::smooth::smoother::{Smoother, check_rows};
use crate::{Error, Result};

pub(super) const MOST_CLASSES: u32 = 1 << 16;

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
    pub(super) hold: Hold,
    pub(super) sigma: Option<f64>,
    pub(super) precision: Precision,
    pub(super) keeps_scores: bool,
    pub(super) keeps_probabilities: bool,
    pub(super) balance: Option<bool>,
    pub(super) validation: Option<Arc<Vec<(u32, u32)>>>,
    /// The least number of classes.
    pub(super) classes: usize,
    pub(super) settings: Settings,
}

/// How strongly the labels are held.
#[derive(Clone, Copy, Debug)]
pub(super) enum Hold {
    Usual,
    Mu(f64),
    Alpha(f64),
    Chosen { is_by_alpha: bool },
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
        Self {
            hold: Hold::Usual,
            sigma: None,
            precision,
            keeps_scores: false,
            keeps_probabilities: false,
            balance: None,
            validation: None,
            classes: 0,
            settings,
        }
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

    /// Chooses μ on the [validation set](Classifier::validation), or else by five-fold cross-validation on
    /// the given labels. [`Report::choice`](crate::Report::choice) tells of it.
    #[must_use]
    pub fn auto_mu(self) -> Self {
        Self { hold: Hold::Chosen { is_by_alpha: false }, ..self }
    }

    /// Chooses as [`Classifier::auto_mu`] does, with the σ that goes with [`Classifier::alpha`].
    #[must_use]
    pub fn auto_alpha(self) -> Self {
        Self { hold: Hold::Chosen { is_by_alpha: true }, ..self }
    }

    /// Labels that serve only to choose μ and to calibrate the probabilities. Their nodes count as
    /// unlabelled, even if they are among the labels of a run.
    #[must_use]
    pub fn validation(self, labels: impl Into<Vec<(u32, u32)>>) -> Self {
        Self { validation: Some(Arc::new(labels.into())), ..self }
    }

    /// Whether the scores of each class are scaled to sum, over the unlabelled nodes, to its share of the
    /// labels. That keeps one class from taking nearly all nodes. It is the default for [`Classifier::clamped`].
    #[must_use]
    pub fn balance(self, balances: bool) -> Self {
        Self { balance: Some(balances), ..self }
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
        match self.is_plain() {
            true => self.spread_whole(graph, labels, &mut None),
            false => only(|take| self.run_each(graph, &[labels.to_vec()], take)),
        }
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
            let mut shared = None;
            Ok(Box::new(move |given| classifier.spread_whole(graph, given, &mut shared)))
        };
        self.run_draws(graph, draws, &make, take)
    }

    /// Classifies as [`Classifier::run`] does, but the scores and their errors go to `write` a panel of classes at a time, so
    /// that they need not fit in memory. A panel may come again, with closer values. Balancing, probabilities
    /// and a validation set need all scores at once, so there is then one panel.
    pub fn stream(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<Classified> {
        if self.is_plain() {
            return self.spread(graph, labels, 0, &mut None, write);
        }
        let mut result = self.run(graph, labels)?;
        write(ScorePanel::taken_from(&mut result)).map(|()| result)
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
        if matches!(self.hold, Hold::Clamped) || self.settings.standard_errors {
            return Err(Error::invalid(
                "with features there is no clamping and no standard error; leave that out",
            ));
        }
        refuse_start(&self.settings.start, "a classification")?;
        check_rows("the matrix of features", features.shape().0, graph)?;
        let sigma = self.sigma.unwrap_or(if graph.is_directed() { 1.0 } else { 0.5 });
        let make = |classifier: Self, nodes: &[u32]| -> Result<Scorer<'_>> {
            let alpha = classifier.alpha_or(0.9)?;
            let smoother = Smoother::propagating(Propagation::new(alpha).sigma(sigma))
                .with_settings(classifier.settings);
            let propagated = Propagated::new(smoother, graph, features, nodes, classifier.classes)?;
            let mu =
                if let Hold::Mu(mu) = classifier.hold { mu } else { 2.0 * (1.0 - alpha) / alpha };
            Ok(Box::new(move |given| {
                Ok(Classified { mu: Some(mu), sigma: Some(sigma), ..propagated.classify(given)? })
            }))
        };
        self.run_draws(graph, draws, &make, take)
    }

    /// The α that has been given, as such or as a μ that is in range, or else `usual`.
    pub(super) fn alpha_or(&self, usual: f64) -> Result<f64> {
        match self.hold {
            Hold::Mu(mu) if !(1e-30..=1e30).contains(&mu) => Err(Error::invalid(format!(
                "mu is {mu:?}; it must be a positive number, from 1e-30 to 1e30"
            ))),
            Hold::Mu(mu) => Ok((2.0 / (2.0 + mu)).min(1.0 - f64::EPSILON)),
            Hold::Alpha(alpha) => Ok(alpha),
            _ => Ok(usual),
        }
    }

    /// The σ as given, or the usual one without features.
    pub(super) fn sigma_on(&self, graph: &Graph) -> f64 {
        let is_by_alpha = matches!(self.hold, Hold::Alpha(_) | Hold::Chosen { is_by_alpha: true });
        self.sigma.unwrap_or(if is_by_alpha && !graph.is_directed() { 0.5 } else { 0.0 })
    }

    /// Whether the scores are balanced. Under clamping, one class would often take nearly all nodes otherwise.
    pub(crate) fn balances(&self) -> bool {
        self.balance.unwrap_or(matches!(self.hold, Hold::Clamped))
    }

    /// Whether one pass over the classes gives the result, so that the scores can be streamed.
    fn is_plain(&self) -> bool {
        !self.balances() && !self.keeps_probabilities && self.validation.is_none()
    }
}

/// The result of a run on a single set of labels.
fn only(run: impl FnOnce(&mut Take<'_>) -> Result<()>) -> Result<Classified> {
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
        format!("node {} has the labels {} and {}; keep one", pair[0].0, pair[0].1, pair[1].1)
    } else {
        return Ok(given);
    };
    Err(Error::invalid(problem))
}
