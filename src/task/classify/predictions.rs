//! Improves the predictions of the user's own model, with those stages of Correct and Smooth that held-out labels favour.
//!
//! A model is often far better on the labels that it was fitted on than elsewhere. Such a label, when it is held
//! out here, would favour no stage. So it gets the row of an unlabelled node, drawn by its probability of that class.

use ndarray::Array2;

use super::argmax::Argmax;
use super::classified::{Classified, ModelChoice};
use super::classifier::Classifier;
use super::correct_and_smooth::{ALPHA, corrected, hits, smoothed};
use super::held_out::{Chosen, Split, is_clear_gain, marks, shares, trials};
use super::probabilities::softmax;
use super::walks::Walks;
use crate::engine::assemble::{row, update_rows};
use crate::engine::hops::PLAN;
use crate::engine::pipeline::for_each_panel;
use crate::graph::random::Random;
use crate::kernel::{Buffer, Float};
use crate::{ColumnSource, Error, Graph, Report, Result};

/// The models, from the simplest. An odd place corrects, and a place from 2 on smooths.
const MODELS: [&str; 4] = ["no graph", "correct", "smooth", "correct and smooth"];
/// The matrices of scores that are held at once.
const MATRICES: usize = 5;
const PANEL_COLUMNS: usize = 8;
/// A drawn row errs independently of the neighbours, and no more often than the model believes. So that the
/// calibration is not too sure, this share of its rows say nothing of the class.
const BLIND_SHARE: f64 = 0.3;
/// The draws of a row after which a label keeps its own.
const MOST_DRAWS: usize = 10_000;

/// Improves one matrix of predictions, from one set of labels after another.
pub struct Improver {
    walks: Walks,
    alpha: f64,
    /// The probabilities. A node without a prediction has the same for all classes.
    chances: Array2<f32>,
    /// The nodes that no label is on.
    unlabelled: Vec<u32>,
    /// Whether the rows of the labelled nodes are unlike theirs.
    is_fitted_closely: bool,
    has_one_column: bool,
    chosen: Chosen,
}

impl Improver {
    /// `nodes` may have labels.
    pub fn new<T: Float>(
        classifier: Classifier,
        graph: &Graph,
        predictions: &dyn ColumnSource<T>,
        columns: &[usize],
        nodes: &[u32],
    ) -> Result<Self> {
        let (count, classes) = (graph.node_count(), classifier.classes);
        let is_absent = |&column: &usize| column >= predictions.shape().1;
        if columns.len().max(2) < classes || columns.iter().any(is_absent) {
            return Err(Error::invalid(format!(
                "the predictions need one column for each of the {classes} classes"
            )));
        }
        let alpha = classifier.hold.alpha_or(ALPHA);
        let bytes = count * (4 * MATRICES * classes + 8 * PANEL_COLUMNS);
        let walks = Walks::new(classifier, graph, bytes as u64)?;
        let chances = walks.run.install(|| probabilities(predictions, columns, classes))?;
        let is_labelled = marks(&Vec::from_iter(nodes.iter().map(|&node| (node, 0))), count);
        let unlabelled =
            Vec::from_iter((0..count as u32).filter(|&node| !is_labelled[node as usize]));
        // The mean of the largest probability, and the variance of that mean.
        let [inside, outside] = [nodes, &unlabelled].map(|nodes| {
            let tops =
                nodes.iter().map(|&node| f64::from(Argmax::of(row(&chances, node as usize)).top));
            let mean = tops.clone().sum::<f64>() / nodes.len() as f64;
            (mean, tops.map(|top| (top - mean).powi(2)).sum::<f64>() / (nodes.len() as f64).powi(2))
        });
        let is_fitted_closely =
            (inside.0 - outside.0).abs() > 3.0 * f64::sqrt(inside.1 + outside.1);
        let (has_one_column, chosen) = (columns.len() < classes, Chosen::default());
        Ok(Self { walks, alpha, chances, unlabelled, is_fitted_closely, has_one_column, chosen })
    }

    /// Improves the predictions from checked labels.
    pub fn classify(&mut self, given: &[(u32, u32)]) -> Result<Classified> {
        if !self.chosen.covers(given) {
            if self.has_one_column && favours_first_class(&self.chances, given) {
                update_rows(&mut self.chances, &|_, chances| chances.reverse());
            }
            self.chosen = self.walks.run.install(|| self.choose(given))?;
        }
        let Self { ref walks, alpha, chosen: Chosen { model, choice, .. }, .. } = *self;
        walks.run.install(|| {
            let labels = self.chosen.labels.iter();
            let held_out = labels.filter(|label| given.binary_search(label).is_err());
            let mut scores = self.as_if_unseen(held_out, BLIND_SHARE);
            if model % 2 == 1 {
                scores = corrected(&scores, given, walks, alpha)?;
            }
            if model >= 2 {
                scores = smoothed(scores, given, walks, alpha)?;
            }
            let mut report = Report::of(&walks.graph, scores.ncols(), &walks.run);
            report.plan = Some(PLAN);
            report.laplacian_passes = walks.limit(alpha).count * model.count_ones() as usize;
            let correction = Some((model % 2) as f64);
            Ok(Classified { correction, choice, report, ..walks.decide(&scores, given, alpha) })
        })
    }

    /// The model that gets the most held-out labels right, or the first if none can be held out.
    fn choose(&self, given: &[(u32, u32)]) -> Result<Chosen> {
        let Self { ref walks, alpha, .. } = *self;
        let validation = walks.classifier.held_back();
        let (mut right, mut scored) = ([0; MODELS.len()], 0);
        for Split { kept, held_out } in trials(given, validation, walks.run.seed) {
            let plain = self.as_if_unseen(held_out.iter().filter(|_| validation.is_empty()), 0.0);
            let count = |scores: &Array2<f32>| hits(scores, &held_out).filter(|&hit| hit).count();
            for (model, scores) in [(1, corrected(&plain, &kept, walks, alpha)?), (0, plain)] {
                right[model] += count(&scores);
                right[model + 2] += count(&smoothed(scores, &kept, walks, alpha)?);
            }
            scored += held_out.len();
        }
        let model = (0..MODELS.len()).rev().max_by_key(|&model| right[model]).unwrap_or(0);
        let share = |model: usize| right[model] as f64 / scored as f64;
        let (held_out_accuracy, graph_gain) = (share(model), share(model) - share(0));
        let choice = ModelChoice { model: MODELS[model], held_out_accuracy, graph_gain };
        Ok(Chosen { labels: given.to_vec(), model, choice: (scored > 0).then_some(choice) })
    }

    /// The probabilities, as they might be if the model had not seen these labels. A share of them
    /// get the row of any unlabelled node.
    fn as_if_unseen<'a>(
        &self,
        labels: impl Iterator<Item = &'a (u32, u32)>,
        blind_share: f64,
    ) -> Array2<f32> {
        let Self { chances, unlabelled, .. } = self;
        let mut unseen = chances.clone();
        for &(node, class) in labels.filter(|_| self.is_fitted_closely) {
            let mut random = Random::stream(self.walks.run.seed, u64::MAX - 3, node.into());
            let is_blind = random.uniform() < blind_share;
            let draw = |_| {
                let other = unlabelled[random.below(unlabelled.len())] as usize;
                (is_blind || random.uniform() < chances[[other, class as usize]].into())
                    .then_some(other)
            };
            let other = (0..MOST_DRAWS).find_map(draw).unwrap_or(node as usize);
            unseen.row_mut(node as usize).assign(&chances.row(other));
        }
        unseen
    }
}

/// Whether the second of two columns is clearly larger on the labels of the first class.
fn favours_first_class(chances: &Array2<f32>, labels: &[(u32, u32)]) -> bool {
    let second = |label: &(u32, u32)| f64::from(chances[[label.0 as usize, 1]]);
    let (mean, share) =
        (labels.iter().map(second).sum::<f64>() / labels.len() as f64, shares(labels, 2)[1]);
    is_clear_gain(labels.iter().map(|label| (second(label) - mean) * (share - f64::from(label.1))))
}

/// The predictions as probabilities. They are logits if any is negative, unless each row sums to 1.
fn probabilities<T: Float>(
    predictions: &dyn ColumnSource<T>,
    columns: &[usize],
    classes: usize,
) -> Result<Array2<f32>> {
    let (mut all, first) =
        (Buffer::zeroed_array(predictions.shape().0, classes), classes - columns.len());
    for_each_panel(predictions, PANEL_COLUMNS, &mut |range, panel| {
        for (class, column) in (first..).zip(columns).filter(|pair| range.contains(pair.1)) {
            all.column_mut(class).zip_mut_with(&panel.column(column - range.start), |to, from| {
                *to = from.widen() as f32
            });
        }
        Ok(())
    })?;
    if all.iter().any(|&value| value == f32::INFINITY) {
        return Err(Error::invalid(
            "a prediction is infinite; give probabilities, or finite scores",
        ));
    }
    let is_outside = |&value: &f32| value < 0.0 || (first > 0 && value > 1.0);
    let are_logits = all.iter().any(is_outside)
        && all.rows().into_iter().any(|row| (row.sum() - 1.0).abs() > 1e-2);
    update_rows(&mut all, &|_, row| {
        if are_logits {
            softmax(row, 1.0);
        } else if first > 0 {
            row[0] = 1.0 - row[1];
        }
        let sum: f32 = row.iter().map(|value| value.max(0.0)).sum();
        row.iter_mut().for_each(|value| {
            *value = if sum > 0.0 { value.max(0.0) / sum } else { 1.0 / classes as f32 }
        });
    });
    Ok(all)
}
