//! Classification with features: a linear model on a [`design`], which held-out labels choose.

mod design;
mod ridge;
mod scaling;
mod sparse;

use ndarray::Array2;

use super::classified::{Classified, ModelChoice};
use super::classifier::Classifier;
use super::correct_and_smooth::{ALPHA, corrected, hits};
use super::held_out::{Chosen, Split, is_clear_gain, trials};
use super::probabilities::{Calibration, softmax};
use super::walks::Walks;
use crate::engine::assemble::{row, update_rows};
use crate::engine::run::Run;
use crate::kernel::Float;
use crate::{ColumnSource, Graph, Result};
use design::{Design, Features, HOPS, Model};
use scaling::{PANEL_COLUMNS, ScaledFeatures};
use sparse::{SKETCH_COLUMNS, SparseFeatures};

/// The first stands unless another is clearly better.
const MODELS: [(Model, &str); 3] =
    [(Model::Blend, "blend"), (Model::Apart(HOPS.len()), "hops"), (Model::Apart(1), "no graph")];
/// Models are compared on fits to about so many labels at most.
const TRIAL_LABELS: usize = 20_000;
/// Features are sparse if they have more columns than the first, and at most one value in the second is filled.
const SPARSE: [usize; 2] = [256, 10];
/// Up to so many labels and values, it is quick to propagate even sparse features whole, which is exact.
const SMALL: [usize; 2] = [1000, 1 << 24];
/// A trial's correction is the result's too if it lacks no more than one label in so many.
const REUSED_RATIO: usize = 50;

/// Classifies from one matrix of features, and one set of labels after another.
pub struct FeatureModels<'a, T> {
    design: Design<'a, T>,
    is_blend: bool,
    chosen: Chosen,
    /// Whether a discriminant follows the chosen model.
    discriminates: bool,
}

impl<'a, T: Float> FeatureModels<'a, T> {
    /// `nodes` may have labels. With `is_blend`, no other model is tried.
    pub fn new(
        classifier: Classifier,
        graph: &Graph,
        source: &'a dyn ColumnSource<T>,
        nodes: &[u32],
        is_blend: bool,
    ) -> Result<Self> {
        let held_back = classifier.held_back().iter().map(|label| label.0);
        let mut nodes = Vec::from_iter(nodes.iter().copied().chain(held_back));
        nodes.sort_unstable();
        let ((count, columns), classes) = (source.shape(), classifier.classes);
        let scaled =
            Run::new(&classifier.options, graph)?.install(|| ScaledFeatures::of(source))?;
        let is_small = nodes.len() <= SMALL[0] && count * columns <= SMALL[1];
        let is_sparse =
            !is_small && columns > SPARSE[0] && SPARSE[1] * scaled.filled <= count * columns;
        let hops = &HOPS[..if is_blend { 0 } else { HOPS.len() }];
        let (width, widest) = (if is_sparse { SKETCH_COLUMNS } else { columns }, hops.len().max(1));
        let of_labels = nodes.len() * (width * (1 + 2 * widest) + 2 * classes);
        let of_gram =
            usize::from(ridge::has_gram(nodes.len(), width, classes)) * (width * widest).pow(2);
        let of_slopes = 8 * columns * widest * classes;
        let of_panels = usize::from(is_sparse || !source.has_rows()) * 8 * PANEL_COLUMNS;
        let of_entries = usize::from(is_sparse)
            * (8 * scaled.filled + usize::from(graph.is_directed()) * 48 * count);
        let values =
            of_labels + of_gram + of_slopes + of_entries + count * (3 * classes + 8 + of_panels);
        let walks = Walks::new(classifier, graph, 4 * values as u64)?;
        let design = walks.run.clone().install(|| {
            let features = match is_sparse {
                true => Features::Sparse(SparseFeatures::new(scaled.entries_by_column()?, count)),
                false => Features::Dense(scaled.with_unit_rows()?),
            };
            Design::new(walks, features, columns, nodes, hops)
        })?;
        Ok(Self { design, is_blend, chosen: Chosen::default(), discriminates: false })
    }

    /// Fits a model to checked labels.
    pub fn classify(&mut self, given: &[(u32, u32)]) -> Result<Classified> {
        let (design, walks) = (&self.design, &self.design.walks);
        let splits = trials(given, walks.classifier.held_back(), walks.run.seed);
        if !self.chosen.covers(given) {
            (self.chosen, self.discriminates) =
                walks.run.install(|| self.choose(given, &splits))?;
        }
        let Chosen { model, choice, .. } = self.chosen;
        walks.run.install(|| {
            let model = MODELS[model].0;
            let fit = design.fit(model, given)?;
            let fit =
                if self.discriminates { design.discriminant(model, &fit, given)? } else { fit };
            let mut scores = design.scores(model, &fit)?;
            if self.discriminates {
                update_rows(&mut scores, &|_, logits| softmax(logits, 1.0));
            }
            let gain = correct_if_better(&mut scores, given, &splits, walks)?;
            Ok(Classified {
                correction: Some((gain > 0.0).into()),
                choice: choice.map(|choice| ModelChoice {
                    held_out_accuracy: f64::min(choice.held_out_accuracy + gain, 1.0),
                    graph_gain: choice.graph_gain + gain,
                    ..choice
                }),
                report: design.report.clone(),
                ..walks.decide(&scores, given, design.blend.steps.alpha)
            })
        })
    }

    /// The model of the least calibrated log-loss, among the blend and those that are clearly better. Among
    /// more than two classes it must also get as many labels right; two are often too uneven for that to tell.
    fn choose(&self, given: &[(u32, u32)], splits: &[Split]) -> Result<(Chosen, bool)> {
        let labels = given.to_vec();
        if splits.is_empty() {
            return Ok((Chosen { labels, ..Chosen::default() }, false));
        }
        let models = &MODELS[..if self.is_blend { 1 } else { MODELS.len() }];
        let (losses, discriminates): (Vec<_>, Vec<_>) =
            models.iter().map(|model| self.trial(model.0, splits)).collect::<Result<_>>()?;
        let loss = |model: usize| losses[model].iter().map(|label| label.0).sum::<f64>();
        let share = |model: usize| {
            losses[model].iter().filter(|label| label.1).count() as f64 / losses[model].len() as f64
        };
        let is_better = |&model: &usize| {
            (share(model) >= share(0) || self.design.walks.classifier.classes == 2)
                && is_clear_gain(losses[0].iter().zip(&losses[model]).map(|(a, b)| a.0 - b.0))
        };
        let better = (1..models.len()).filter(is_better);
        let model = better.min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
        let graph_gain = share(model) - share(models.len() - 1);
        let choice =
            ModelChoice { model: MODELS[model].1, held_out_accuracy: share(model), graph_gain };
        Ok((
            Chosen { labels, model, choice: (!self.is_blend).then_some(choice) },
            discriminates[model],
        ))
    }

    /// The loss of each held-out label and whether it is right, and whether that is with a discriminant. One is
    /// used where it gets clearly more of them right.
    fn trial(&self, model: Model, splits: &[Split]) -> Result<(Vec<(f64, bool)>, bool)> {
        let thinned = |all: &[(u32, u32)]| {
            Vec::from_iter(all.iter().copied().step_by(all.len().div_ceil(TRIAL_LABELS)))
        };
        let mut calibrations = <[Calibration; 2]>::default();
        for split in splits {
            let (kept, held_out) = (thinned(&split.kept), thinned(&split.held_out));
            let fit = self.design.fit(model, &kept)?;
            let discriminant = self.design.discriminant(model, &fit, &kept)?;
            for (fit, calibration) in [fit, discriminant].iter().zip(&mut calibrations) {
                let scores = self.design.scores_of(model, fit, &held_out)?;
                for (place, label) in held_out.iter().enumerate() {
                    calibration.push(row(&scores, place), label.1);
                }
            }
        }
        let [plain, after] = calibrations.map(|calibration| calibration.losses());
        let gains = after.iter().zip(&plain).map(|(a, b)| f64::from(a.1) - f64::from(b.1));
        Ok(if is_clear_gain(gains) { (after, true) } else { (plain, false) })
    }
}

/// Corrects the scores if that gets clearly more of the labels right that the first split holds out, and returns
/// the share that it gains. That pays with many labels and weak features.
fn correct_if_better(
    scores: &mut Array2<f32>,
    given: &[(u32, u32)],
    splits: &[Split],
    walks: &Walks,
) -> Result<f64> {
    let Some(Split { kept, held_out }) = splits.first() else { return Ok(0.0) };
    let trial = corrected(scores, kept, walks, ALPHA)?;
    let pairs = hits(&trial, held_out).zip(hits(scores, held_out));
    let gains = Vec::from_iter(pairs.map(|(after, before)| f64::from(after) - f64::from(before)));
    if !is_clear_gain(gains.iter().copied()) {
        return Ok(0.0);
    }
    let trial = Some(trial).filter(|_| REUSED_RATIO * (given.len() - kept.len()) <= given.len());
    *scores = trial.map_or_else(|| corrected(scores, given, walks, ALPHA), Ok)?;
    Ok(gains.iter().sum::<f64>() / gains.len() as f64)
}
