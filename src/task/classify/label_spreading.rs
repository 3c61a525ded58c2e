//! Classification without features: F = D^(1−σ) K D^(σ−1) Y with q_i = μd_i/2, and each row's largest entry.

use std::sync::Arc;

use super::best_classes::BestClasses;
use super::classified::{Classified, ScorePanel};
use super::classifier::Classifier;
use super::decide::Task;
use super::large_graphs::{self, Rounds};
use super::panels::ClassPanels;
use super::spreading::Spreading;
use crate::Result;
use crate::engine::assemble::place_panel;
use crate::engine::fixed_problem::FixedProblem;
use crate::engine::propagation::oriented;
use crate::engine::run::Run;
use crate::graph::Graph;
use crate::solve::PreparedGraph;

/// Spreads one set of labels after another, under a μ that is known.
pub struct Spreader<'a> {
    classifier: Classifier,
    graph: &'a Graph,
    run: Run,
    /// The graph as the system has it.
    oriented: Arc<PreparedGraph>,
    /// The problem of the last labels. Unless they were clamped, it does not depend on them.
    shared: Option<Arc<FixedProblem>>,
}

impl<'a> Spreader<'a> {
    pub fn new(classifier: Classifier, graph: &'a Graph) -> Result<Self> {
        let (run, hold) = (Run::new(&classifier.options, graph)?, classifier.hold);
        let system = match hold.clamp {
            true => run.check_step_for_gaps().map(|()| graph.clone())?,
            false => oriented(graph, hold.sigma_on(graph))?,
        };
        Ok(Self {
            classifier,
            graph,
            run,
            oriented: Arc::new(PreparedGraph::new(system)),
            shared: None,
        })
    }

    /// Spreads checked labels, and gathers the scores and their errors if they are wanted.
    pub fn spread_whole(&mut self, given: &[(u32, u32)]) -> Result<Classified> {
        let (classes, mut scores, mut standard_errors) = (self.classifier.classes, None, None);
        let result = self.spread(given, self.classifier.matrix_bytes(), &mut |panel| {
            place_panel(&mut scores, classes, panel.first, panel.scores);
            place_panel(&mut standard_errors, classes, panel.first, panel.standard_errors);
            Ok(())
        })?;
        Ok(Classified { scores, standard_errors, ..result })
    }

    /// Spreads checked labels, and hands any scores to `write`, which keeps so many bytes a node.
    pub fn spread(
        &mut self,
        given: &[(u32, u32)],
        kept_bytes: u64,
        write: &mut (dyn FnMut(ScorePanel) -> Result<()> + Send),
    ) -> Result<Classified> {
        let Self { classifier, graph, run, .. } = &*self;
        let Classifier { hold, classes, keeps_scores, .. } = *classifier;
        let mu = (!hold.clamp).then(|| hold.given_mu().unwrap_or(1.0));
        let (sigma, keeps_errors) = (hold.sigma_on(graph), run.extras.standard_errors);
        let task_with =
            |spreading| Task { graph, given, spreading, mu, sigma, keeps_scores, keeps_errors };
        if let Some(mu) = mu.filter(|_| !keeps_scores && !keeps_errors)
            && let alpha = 2.0 / (2.0 + mu)
            && large_graphs::suits(&self.oriented, run, alpha)
            && let rounds =
                run.install(|| Rounds::new(graph, given, classes, [alpha, sigma], run))?
            && let Some(round) = run.install(|| rounds.settle())?
            && let task = task_with(Spreading::soft(&self.oriented, given, classes, mu, sigma))
            && let Some(result) = run.install(|| rounds.decide(round, &task, run))?
        {
            return Ok(result);
        }
        let (spreading, run) = match mu {
            Some(mu) => (Spreading::soft(&self.oriented, given, classes, mu, sigma), run.clone()),
            None => (
                run.install(|| Spreading::clamped(graph, given, classes))?,
                run.reserving(graph.bytes() as u64),
            ),
        };
        let task = task_with(spreading);
        let precision = classifier.options.precision.unwrap_or_default();
        let shared = self.shared.take();
        let panels =
            run.install(|| ClassPanels::new(&task.spreading, &run, precision, kept_bytes, shared))?;
        self.shared = mu.map(|_| panels.problem.clone());
        if run.extras.is_partial() {
            let report = panels.run(0.0, None, &mut |_, _| Ok(()))?;
            return Ok(Classified { report, ..Classified::default() });
        }
        let mut write = |panel| if keeps_scores || keeps_errors { write(panel) } else { Ok(()) };
        let is_close = self.classifier.needs_all_scores();
        let found = BestClasses::find(&panels, is_close, &mut |classes, x| {
            write(task.score_panel(classes, x))
        })?;
        let (result, whole) = run.install(|| {
            let mut whole =
                panels.is_whole().then(|| task.score_panel(0..classes, found.whole.as_ref()));
            task.decide(found, whole.as_mut()).map(|result| (result, whole))
        })?;
        whole.map_or(Ok(()), write).map(|()| result)
    }
}
