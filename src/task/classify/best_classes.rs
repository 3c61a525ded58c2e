//! Keeps each node's best class while the panels go by, and solves until those have settled.

use std::ops::Range;

use ndarray::Array2;

use super::argmax::Argmax;
use super::panels::{ClassPanels, Solution};
use crate::engine::report::Report;
use crate::kernel::parallel;
use crate::solve::{ColumnBound, Limit};
use crate::{Error, Result};

/// The tolerance falls from the first to the last, until the labels have settled.
const FIRST_TOLERANCE: f64 = 1e-3;
/// The first tolerance where every score of a row matters, and not only which one leads.
const CLOSE_TOLERANCE: f64 = 1e-6;
const LAST_TOLERANCE: f64 = 1e-13;
/// The labels have settled when at most one node in this many could still change.
pub const SETTLED_RATIO: usize = 1000;
/// A score is trusted to three digits if it is this far above its error.
const TRUSTED_RATIO: f64 = 1e3;
/// Where the degrees span more than this, no bound in the 2-norm gets through the rounding.
const WIDEST_Q: f64 = 1e24;
const ROWS_PER_TASK: usize = 2048;

/// Sees the panels of a job that has several. It may see a panel again, solved more closely.
pub type Viewer<'a> = dyn FnMut(Range<usize>, &Solution) -> Result<()> + Send + 'a;

/// What one pass over all classes has found.
#[derive(Default)]
pub struct BestClasses {
    pub best: Vec<Argmax>,
    /// X, if one panel holds it.
    pub whole: Solution,
    /// In a run until the classes have settled, the score at or below which a row is not trusted.
    pub noise: Option<f64>,
    pub report: Report,
    /// By accuracy, the worst of each bound.
    pub worst: ColumnBound,
}

impl BestClasses {
    fn none(nodes: usize) -> Self {
        Self { best: vec![Argmax::default(); nodes], ..Self::default() }
    }

    fn add(&mut self, classes: Range<usize>, solution: &Solution) {
        parallel::map(self.best.chunks_mut(ROWS_PER_TASK), |task, best| {
            let mut row = vec![0.0; classes.len()];
            for (best, node) in best.iter_mut().zip(task * ROWS_PER_TASK..) {
                if solution.read_row(node, &mut row) {
                    *best = best.with(classes.start, &row);
                }
            }
        });
        let Solution::Accurate(solved) = solution else { return };
        for bound in &solved.bounds {
            self.worst.entry = self.worst.entry.max(bound.entry);
            self.worst.of_norm = self.worst.of_norm.max(bound.of_norm);
            self.worst.limit = self.worst.limit.max(bound.limit);
        }
    }

    /// By the budget or the tolerance of the run, or else until the classes have settled.
    pub fn find(panels: &ClassPanels<'_>, is_close: bool, view: &mut Viewer<'_>) -> Result<Self> {
        let (spreading, run) = (panels.spreading, &panels.plan.run);
        if run.goal.budget().is_some() || run.goal.tolerance().is_some() {
            return Self::pass(panels, run.goal.tolerance().unwrap_or_default(), None, view);
        }
        let first = if is_close { CLOSE_TOLERANCE } else { FIRST_TOLERANCE };
        let (q, is_clamped) = (spreading.q.view(), spreading.nodes.is_some());
        if is_clamped || q.most() <= WIDEST_Q * q.least() {
            match Self::settle(panels, first, view) {
                Err(Error::ToleranceNotReached { max_iterations: None, .. }) if !is_clamped => {}
                found => return found,
            }
        }
        // The solver's errors are norms, in which the lightest nodes drown. The sweeps for far nodes
        // have no such trouble, so every row is left to them.
        if !panels.is_whole() {
            panels.plan.panels.ranges().try_for_each(|classes| view(classes, &Solution::None))?;
        }
        let graph = spreading.graph();
        let report = Report::of(graph, spreading.classes, run);
        Ok(Self { noise: Some(f64::INFINITY), report, ..Self::none(graph.node_count()) })
    }

    fn pass(
        panels: &ClassPanels<'_>,
        tolerance: f64,
        guess: Option<&Array2<f64>>,
        view: &mut Viewer<'_>,
    ) -> Result<Self> {
        let mut found = Self::none(panels.spreading.graph().node_count());
        found.report = panels.run(tolerance, guess, &mut |classes, solution| {
            if panels.is_whole() {
                panels.plan.run.install(|| found.add(classes, &solution));
                found.whole = solution;
                return Ok(());
            }
            parallel::serially(|| {
                found.add(classes.clone(), &solution);
                view(classes, &solution)
            })
        })?;
        Ok(found)
    }

    /// Lowers the tolerance until the margins are sure, or only rounding is left.
    fn settle(panels: &ClassPanels<'_>, first: f64, view: &mut Viewer<'_>) -> Result<Self> {
        let (mut reachable, mut tolerance, mut guess, mut earlier) =
            (None, first, None, Report::default());
        loop {
            let mut found = Self::pass(panels, tolerance, guess.take().as_ref(), view)?;
            found.report.add_work(&earlier);
            let ColumnBound { entry: error, of_norm: reached, limit, .. } = found.worst;
            // The smallest margin that has to be sure. Unreachable nodes have none, and come last.
            let margin_of = |best: &Argmax| {
                if best.top > error { best.margin().max(f64::MIN_POSITIVE) } else { 0.0 }
            };
            let mut margins: Vec<_> = found.best.iter().map(margin_of).collect();
            // A sure score shows a path to a label, which usually saves looking for the components.
            let reachable = match reachable {
                Some(known) => known,
                None if margins.contains(&0.0) => {
                    *reachable.insert(panels.spreading.count_reachable()?)
                }
                None => margins.len(),
            };
            let rank = (reachable - reachable / SETTLED_RATIO).checked_sub(1);
            let margin = rank.map_or(f64::INFINITY, |rank| {
                *margins.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1
            });
            if margin > 2.0 * error {
                return Ok(Self { noise: Some(error), ..found });
            } else if reached > FIRST_TOLERANCE {
                return Err(Error::ToleranceNotReached {
                    tolerance: FIRST_TOLERANCE,
                    reached,
                    precision: "f64",
                    has_stalled: limit == Limit::Stalled,
                    max_iterations: None,
                });
            } else if tolerance == LAST_TOLERANCE || reached > tolerance {
                return Ok(Self { noise: Some(TRUSTED_RATIO * error), ..found });
            }
            let gain = (margin / (4.0 * error.max(f64::MIN_POSITIVE))).clamp(1e-5, 0.1);
            tolerance = (reached * gain).max(LAST_TOLERANCE);
            earlier = found.report;
            if let Solution::Accurate(solved) = found.whole {
                guess = Some(solved.values);
            }
        }
    }
}
