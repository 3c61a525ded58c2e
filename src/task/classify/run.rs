//! The entry points of a classification: from labels alone, with features, or with predictions.

use std::cell::RefCell;

use super::classified::{Classified, ScoreSink, Scorer, Take};
use super::classifier::{Classifier, MOST_CLASSES};
use super::features::FeatureModels;
use super::label_spreading::Spreader;
use super::predictions::Improver;
use crate::engine::system::check_rows;
use crate::{ColumnSource, Error, Graph, Real, Result};

/// What a classification knows of the nodes beside their labels, with one row a node.
#[derive(Clone, Copy)]
pub enum Inputs<'a, T> {
    /// Nothing: the labels are spread.
    None,
    /// The features of [`Classifier::run_with_features`].
    Features(&'a dyn ColumnSource<T>),
    /// The predictions of [`Classifier::run_with_predictions`], and the column of each class.
    Predictions(&'a dyn ColumnSource<T>, &'a [usize]),
}

impl Classifier {
    /// Classifies from `(node, class)` pairs. Classes are numbered from 0.
    pub fn run(&self, graph: &Graph, labels: &[(u32, u32)]) -> Result<Classified> {
        self.run_with::<f64>(graph, labels, Inputs::None)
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
        self.run_with(graph, labels, Inputs::Features(features))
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
        self.run_with(graph, labels, Inputs::Predictions(predictions, &columns))
    }

    /// Classifies from a single set of labels.
    pub(crate) fn run_with<T: Real>(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        inputs: Inputs<'_, T>,
    ) -> Result<Classified> {
        let mut only = Classified::default();
        self.run_each(graph, &[labels.to_vec()], inputs, None, &mut |_, result| {
            only = result;
            Ok(())
        })?;
        Ok(only)
    }

    /// Classifies from each of several sets of labels, which share the solver or the propagated features. `take`
    /// gets each result with the position of its set, in any order.
    ///
    /// Scores that need not be at hand together go to any `write` in place of the result, a panel of classes at a
    /// time, so that they need not fit in memory. A panel may come again, with closer values.
    pub fn run_each<T: Real>(
        &self,
        graph: &Graph,
        draws: &[Vec<(u32, u32)>],
        inputs: Inputs<'_, T>,
        write: Option<&mut ScoreSink<'_>>,
        take: &mut Take<'_>,
    ) -> Result<()> {
        let classifier = match inputs {
            Inputs::None => self.clone(),
            Inputs::Features(source) => self.for_model(graph, "features", source.shape().0)?,
            Inputs::Predictions(source, columns) => Self {
                classes: self.classes.max(columns.len()).min(MOST_CLASSES as usize),
                ..self.for_model(graph, "predictions", source.shape().0)?
            },
        };
        let write = &RefCell::new(write.filter(|_| draws.len() == 1 && !self.needs_all_scores()));
        let make = |classifier: Self, nodes: &[u32]| -> Result<Scorer<'_>> {
            Ok(match inputs {
                Inputs::None => {
                    let mut spreader = Spreader::new(classifier, graph)?;
                    Box::new(move |given| spreader.spread(given, write.borrow_mut().as_deref_mut()))
                }
                Inputs::Features(source) => {
                    let is_blend = self.hold.is_stated();
                    let mut models =
                        FeatureModels::new(classifier, graph, source, nodes, is_blend)?;
                    Box::new(move |given| models.classify(given))
                }
                Inputs::Predictions(source, columns) => {
                    let mut improver = Improver::new(classifier, graph, source, columns, nodes)?;
                    Box::new(move |given| improver.classify(given))
                }
            })
        };
        classifier.run_draws(graph, draws, &make, take)
    }

    /// Checks a job with an input of so many rows beside its labels, and gives it the σ of a model.
    fn for_model(&self, graph: &Graph, input: &str, rows: usize) -> Result<Self> {
        if self.hold.clamp || self.options.extras.standard_errors {
            return Err(Error::invalid(
                "with features or predictions there is no clamping and no standard error; leave that out",
            ));
        }
        check_rows(&format!("the matrix of {input}"), rows, graph)?;
        let usual = if graph.is_directed() { 1.0 } else { 0.5 };
        Ok(self.clone().sigma(self.hold.sigma.unwrap_or(usual)))
    }
}
