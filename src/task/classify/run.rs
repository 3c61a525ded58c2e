//! The entry points of a classification: from labels alone, with features, or with predictions.

use std::cell::RefCell;

use super::classified::{Classified, ScorePanel, Scorer, Take};
use super::classifier::Classifier;
use super::features::FeatureModels;
use super::label_spreading::Spreader;
use super::predictions::Improver;
use crate::engine::system::check_rows;
use crate::{ColumnSource, Error, Graph, Real, Result};

impl Classifier {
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
