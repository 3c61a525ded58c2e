//! Classification with features: a linear model on a [`design`], which held-out labels choose.

mod design;
mod ridge;
mod scaling;
mod sparse;

use ndarray::Array2;

use super::classified::{Chosen, Classified, ModelChoice};
use super::classifier::Classifier;
use super::correct_and_smooth::{ALPHA, corrected, hits};
use super::held_out::{Split, are_among, is_clear_gain, trials};
use super::probabilities::Calibration;
use super::walks::Walks;
use crate::engine::assemble::row;
use crate::engine::run::Run;
use crate::kernel::Float;
use crate::{ColumnSource, Graph, Result};
use design::{Design, Features, HOPS, Model};
use scaling::{PANEL_COLUMNS, ScaledFeatures};
use sparse::{SKETCH_COLUMNS, SparseFeatures};

/// The first stands unless another is clearly better.
const MODELS: [(Model, &str); 3] =
    [(Model::Blend, "blend"), (Model::Apart(HOPS.len()), "hops"), (Model::Apart(1), "no graph")];
const BLEND_ALPHA: f64 = 0.9;
/// Models are compared on fits to about so many labels at most.
const TRIAL_LABELS: usize = 20_000;
/// Features are sparse if they have more columns than the first, and at most one value in the second is filled.
const SPARSE: [usize; 2] = [256, 10];
/// A trial's correction is the result's too if it lacks no more than one label in so many.
const REUSED_RATIO: usize = 50;

/// Classifies from one matrix of features, and one set of labels after another.
pub struct FeatureModels<'a, T> {
    classifier: Classifier,
    design: Design<'a, T>,
    is_blend: bool,
    chosen: Option<Chosen>,
}

impl<'a, T: Float> FeatureModels<'a, T> {
    /// `nodes` may have labels. With `is_blend`, no other model is tried.
    pub fn new(
        classifier: Classifier,
        graph: &Graph,
        source: &'a dyn ColumnSource<T>,
        nodes: &[u32],
        sigma: f64,
        is_blend: bool,
    ) -> Result<Self> {
        let mut nodes = Vec::from_iter(
            nodes.iter().copied().chain(classifier.held_back().iter().map(|label| label.0)),
        );
        nodes.sort_unstable();
        let ((count, columns), classes) = (source.shape(), classifier.classes);
        let scaled =
            Run::new(&classifier.options, graph)?.install(|| ScaledFeatures::of(source))?;
        let is_sparse = columns > SPARSE[0] && SPARSE[1] * scaled.filled <= count * columns;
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
        let walks = Walks::new(&classifier, graph, sigma, 4 * values as u64)?;
        let (run, blend) = (walks.run.clone(), walks.limit(classifier.hold.alpha_or(BLEND_ALPHA)));
        let design = run.install(|| {
            let features = match is_sparse {
                true => Features::Sparse(
                    SparseFeatures::new(scaled.entries_by_column()?, count),
                    walks.backward()?.map(Box::new),
                ),
                false => Features::Dense(scaled.with_unit_rows()?),
            };
            Design::new(walks, blend, features, columns, nodes, hops)
        })?;
        Ok(Self { classifier, design, is_blend, chosen: None })
    }

    /// `given` is checked.
    pub fn classify(&mut self, given: &[(u32, u32)]) -> Result<Classified> {
        let Self { classifier, design, .. } = &*self;
        let (run, steps) = (&design.walks.run, design.blend.steps);
        let splits = trials(given, classifier.held_back(), run.seed);
        let (all, choice) = match self.chosen.as_ref().filter(|chosen| are_among(given, &chosen.0))
        {
            Some(chosen) => chosen.clone(),
            None => (given.to_vec(), run.install(|| self.choose(&splits))?),
        };
        let is_chosen =
            |model: &&(Model, &str)| choice.is_some_and(|choice| choice.model == model.1);
        let model = MODELS.iter().find(is_chosen).unwrap_or(&MODELS[0]).0;
        let result = run.install(|| -> Result<_> {
            let scores = design.scores(model, &design.fit(model, given, classifier.classes)?)?;
            let better = splits
                .first()
                .map(|split| self.correct_if_better(&scores, given, split))
                .transpose()?
                .flatten();
            Ok(Classified {
                mu: classifier.hold.given_mu().or(Some(2.0 * (1.0 - steps.alpha) / steps.alpha)),
                sigma: Some(steps.sigma),
                correction: Some(better.is_some().into()),
                choice,
                report: design.report.clone(),
                ..Classified::of_scores(&better.unwrap_or(scores), given, classifier.keeps_scores)
            })
        });
        self.chosen = Some((all, choice));
        result
    }

    /// The model of the least calibrated log-loss, among the blend and those that are clearly better. Among
    /// more than two classes it must also get as many labels right; two are often too uneven for that to tell.
    fn choose(&self, splits: &[Split]) -> Result<Option<ModelChoice>> {
        if self.is_blend || splits.is_empty() {
            return Ok(None);
        }
        let mut losses = Vec::new();
        for (model, _) in MODELS {
            let mut calibration = Calibration::default();
            for Split { kept, held_out } in splits {
                let [kept, held_out] = [kept, held_out].map(|labels| {
                    Vec::from_iter(
                        labels.iter().copied().step_by(labels.len().div_ceil(TRIAL_LABELS)),
                    )
                });
                let fit = self.design.fit(model, &kept, self.classifier.classes)?;
                let scores = self.design.scores_of(model, &fit, &held_out)?;
                held_out
                    .iter()
                    .enumerate()
                    .for_each(|(place, label)| calibration.push(row(&scores, place), label.1));
            }
            losses.push(calibration.losses());
        }
        let loss = |model: usize| losses[model].iter().map(|label| label.0).sum::<f64>();
        let share = |model: usize| {
            losses[model].iter().filter(|label| label.1).count() as f64 / losses[model].len() as f64
        };
        let is_better = |&model: &usize| {
            (share(model) >= share(0) || self.classifier.classes == 2)
                && is_clear_gain(losses[0].iter().zip(&losses[model]).map(|(a, b)| a.0 - b.0))
        };
        let best = (1..MODELS.len())
            .filter(is_better)
            .min_by(|&a, &b| loss(a).total_cmp(&loss(b)))
            .unwrap_or(0);
        let graph_gain = share(best) - share(MODELS.len() - 1);
        Ok(Some(ModelChoice { model: MODELS[best].1, held_out_accuracy: share(best), graph_gain }))
    }

    /// The corrected scores, if they get clearly more held-out labels right. That pays with many labels and weak features.
    fn correct_if_better(
        &self,
        scores: &Array2<f32>,
        given: &[(u32, u32)],
        split: &Split,
    ) -> Result<Option<Array2<f32>>> {
        let trial = corrected(scores, &split.kept, &self.design.walks, ALPHA)?;
        let pairs = hits(&trial, &split.held_out).into_iter().zip(hits(scores, &split.held_out));
        if !is_clear_gain(pairs.map(|(after, before)| f64::from(after) - f64::from(before))) {
            return Ok(None);
        } else if REUSED_RATIO * (given.len() - split.kept.len()) <= given.len() {
            return Ok(Some(trial));
        }
        drop(trial);
        corrected(scores, given, &self.design.walks, ALPHA).map(Some)
    }
}
