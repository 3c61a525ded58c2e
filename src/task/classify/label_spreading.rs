//! Classification without features: F = D^(1−σ) K D^(σ−1) Y with q_i = μd_i/2, and each row's largest entry.

use std::sync::Arc;
use std::time::Instant;

use super::best_classes::BestClasses;
use super::choose_mu::choose_mu;
use super::classified::{Classified, ScorePanel};
use super::classifier::{Classifier, Hold, MOST_CLASSES, checked, class_count};
use super::decide::Task;
use super::panels::ClassPanels;
use super::spreading::Spreading;
use crate::Result;
use crate::engine::assemble::place_panel;
use crate::engine::context::Context;
use crate::engine::fixed_problem::FixedProblem;
use crate::engine::propagation::{Propagation, oriented};
use crate::engine::settings::refuse_start;
use crate::graph::Graph;
use crate::solve::PreparedGraph;

/// The system of the last run, which the next may share, since it does not depend on the labels.
pub type Shared = Option<Arc<FixedProblem>>;

impl Classifier {
    /// Spreads the labels, and gathers the scores and their errors if they are wanted.
    pub(super) fn spread_whole(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        shared: &mut Shared,
    ) -> Result<Classified> {
        let classes = class_count(labels).max(self.classes);
        // Probabilities are made while two results are at hand.
        let matrices = u64::from(self.keeps_scores)
            + u64::from(self.settings.standard_errors)
            + u64::from(self.keeps_probabilities);
        let (mut scores, mut standard_errors) = (None, None);
        let kept_bytes = 8 * matrices * classes.min(MOST_CLASSES as usize) as u64;
        let result = self.spread(graph, labels, kept_bytes, shared, &mut |panel| {
            place_panel(&mut scores, classes, panel.first, panel.scores);
            place_panel(&mut standard_errors, classes, panel.first, panel.standard_errors);
            Ok(())
        })?;
        Ok(Classified { scores, standard_errors, ..result })
    }

    /// Spreads the labels, and hands the scores to `write`.
    pub(super) fn spread(
        &self,
        graph: &Graph,
        labels: &[(u32, u32)],
        kept_bytes: u64,
        shared: &mut Shared,
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<Classified> {
        let start = Instant::now();
        let context = Context::new(&self.settings)?;
        let task = self.prepare(graph, labels, &context)?;
        let panels = context.install(|| {
            ClassPanels::new(&task.spreading, &context, self.precision, kept_bytes, shared.take())
        })?;
        *shared = task.mu.map(|_| panels.problem.clone());
        let mut result = if context.extras.is_partial() {
            Classified {
                report: panels.run(0.0, None, &mut |_, _| Ok(()))?,
                ..Classified::default()
            }
        } else {
            let found = BestClasses::find(
                &panels,
                self.balances() || self.keeps_probabilities,
                &mut |classes, x| write(task.score_panel(classes, x)),
            )?;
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

    fn prepare<'a>(
        &self,
        graph: &'a Graph,
        labels: &[(u32, u32)],
        context: &Context,
    ) -> Result<Task<'a>> {
        self.settings.check_single_goal().and(self.settings.check_for(graph))?;
        refuse_start(&self.settings.start, "a classification")?;
        let (given, mut choice) = (checked(graph, labels)?, None);
        let (classes, sigma) = (class_count(&given).max(self.classes), self.sigma_on(graph));
        Propagation::new(self.alpha_or(0.5)?).sigma(sigma).check()?;
        let system =
            if let Hold::Clamped = self.hold { graph.clone() } else { oriented(graph, sigma)? };
        let prepared = Arc::new(PreparedGraph::new(system));
        let mu = match self.hold {
            Hold::Usual => Some(1.0),
            Hold::Mu(mu) => Some(mu),
            Hold::Alpha(alpha) => Some(2.0 * (1.0 - alpha) / alpha),
            Hold::Chosen { .. } => Some(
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
