//! Classification without features: F = D^(1−σ) K D^(σ−1) Y with q_i = μd_i/2, and each row's largest entry.

use std::sync::Arc;

use super::best_classes::BestClasses;
use super::classified::{Classified, ScorePanel, ScoreSink};
use super::classifier::Classifier;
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
        let oriented = Arc::new(PreparedGraph::new(system));
        Ok(Self { classifier, graph, run, oriented, shared: None })
    }

    /// Spreads checked labels. Scores that come in several panels go to `write`, or else into the result.
    pub fn spread(
        &mut self,
        given: &[(u32, u32)],
        mut write: Option<&mut ScoreSink<'_>>,
    ) -> Result<Classified> {
        let Self { classifier, graph, run, oriented, shared } = self;
        let Classifier { hold, classes, keeps_scores, .. } = *classifier;
        let (mu, sigma) = (hold.given_mu().unwrap_or(1.0), hold.sigma_on(graph));
        let wanted = [keeps_scores, run.extras.standard_errors];
        let soft = || Spreading::soft(oriented, given, classes, mu, sigma);
        let alpha = 2.0 / (2.0 + mu);
        if !hold.clamp && wanted == [false; 2] && large_graphs::suits(oriented, run, alpha) {
            let rounds = run.install(|| Rounds::new(graph, given, classes, [alpha, sigma], run))?;
            if let Some(result) = run.install(|| rounds.classify(soft, run))? {
                return Ok(result);
            }
        }
        let (spreading, run) = match hold.clamp {
            true => (
                run.install(|| Spreading::clamped(graph, given, classes))?,
                run.reserving(graph.bytes() as u64),
            ),
            false => (soft(), run.clone()),
        };
        let kept_bytes = if write.is_some() { 0 } else { classifier.matrix_bytes() };
        let panels =
            run.install(|| ClassPanels::new(&spreading, &run, kept_bytes, shared.take()))?;
        *shared = (!hold.clamp).then(|| panels.problem.clone());
        if run.extras.is_partial() {
            let report = panels.run(0.0, None, &mut |_, _| Ok(()))?;
            return Ok(Classified { report, ..Classified::default() });
        }
        let mut gathered = ScorePanel::default();
        let found = BestClasses::find(&panels, classifier.needs_all_scores(), &mut |range, x| {
            let (first, panel) = (range.start, spreading.score_panel(range, x, wanted));
            if let Some(write) = &mut write {
                return write(first, panel);
            }
            for (whole, panel) in gathered.iter_mut().zip(panel) {
                place_panel(whole, classes, first, panel);
            }
            Ok(())
        })?;
        let mut result = run.install(|| {
            if panels.is_whole() {
                gathered = spreading.score_panel(0..classes, &found.whole, wanted);
            }
            spreading.decide(found, panels.is_whole().then_some(&mut gathered[0]))
        })?;
        [result.scores, result.standard_errors] = gathered;
        (result.report.nodes, result.report.edges) = (graph.node_count(), graph.edge_count());
        Ok(result)
    }
}
