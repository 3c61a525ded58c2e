//! Takes the classes through the engine, a panel at a time.

use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;

use super::spreading::{Spreading, tiles};
use crate::engine::fixed_problem::FixedProblem;
use crate::engine::job::{Accurate, Estimated, Job};
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::options::{Budget, Precision};
use crate::engine::pipeline::WriteStage;
use crate::engine::report::Report;
use crate::engine::run::Run;
use crate::estimate::OneHotAverager;
use crate::kernel::{Buffer, Columns, Float, Tile};
use crate::solve::{Objective, Workload};
use crate::{Graph, Result};

/// The plan of a run until the classes have settled is that for this tolerance.
const TYPICAL_TOLERANCE: f64 = 1e-4;

/// The scores near the labels dominate a norm, so a looser one would leave most classes wrong.
const LOOSEST_TOLERANCE: f64 = 3e-2;

/// X for some classes.
#[derive(Default)]
pub enum Solution {
    /// Nothing was solved, so X counts as zero and its errors are unknown.
    #[default]
    None,
    Single(Estimated<f32>),
    Double(Estimated<f64>),
    Accurate(Accurate<f64>),
}

impl Solution {
    /// Copies a row of X. Returns `false`, and may copy nothing, if it is all zeros.
    pub fn read_row(&self, node: usize, row: &mut [f64]) -> bool {
        match self {
            Self::None => false,
            Self::Single(x) => read_tiles(&x.values, node, row),
            Self::Double(x) => read_tiles(&x.values, node, row),
            Self::Accurate(x) => {
                row.iter_mut().zip(x.values.row(node)).for_each(|(to, from)| *to = *from);
                true
            }
        }
    }

    /// Copies a row of the standard errors or the bounds. Returns `false` if it is all zeros.
    pub fn read_errors(&self, node: usize, row: &mut [f64]) -> bool {
        match self {
            Self::None => row.fill(f64::NAN),
            Self::Single(x) => return read_tiles(&x.errors, node, row),
            Self::Double(x) => return read_tiles(&x.errors, node, row),
            Self::Accurate(x) => {
                row.iter_mut().zip(0..).for_each(|(to, column)| *to = x.entry_error(node, column))
            }
        }
        true
    }
}

fn read_tiles<T: Float>(x: &[Tile<'_, T>], node: usize, row: &mut [f64]) -> bool {
    // After a few forests, most rows may be zero.
    let is_zero = |tile: &Tile<'_, T>| {
        tile.row(node).iter().fold(true, |all, &score| all & (score == T::ZERO))
    };
    if x.iter().all(is_zero) {
        return false;
    }
    for tile in x {
        let scores = row[tile.span.columns()].iter_mut();
        scores.zip(tile.row(node)).for_each(|(score, value)| *score = value.widen());
    }
    true
}

/// How so many classes go through the engine, beside `kept_bytes` a node of results.
pub fn plan(graph: &Graph, run: &Run, classes: usize, kept_bytes: u64) -> Result<MemoryPlan> {
    let value_bytes =
        if run.goal.budget().is_some() && run.precision == Precision::F32 { 4 } else { 8 };
    Demand { value_bytes, kept_bytes, ..Demand::new(graph, run, classes, Flow::Classes) }.plan()
}

/// A classification's system, with its panels and what they share.
pub struct ClassPanels<'a> {
    pub spreading: &'a Spreading<'a>,
    pub plan: MemoryPlan,
    pub problem: Arc<FixedProblem>,
}

impl<'a> ClassPanels<'a> {
    /// `kept_bytes` a node are set aside for results. `shared` is the problem of earlier labels under the
    /// same q. It must be called on the job's threads.
    pub fn new(
        spreading: &'a Spreading<'a>,
        run: &Run,
        kept_bytes: u64,
        shared: Option<Arc<FixedProblem>>,
    ) -> Result<Self> {
        let (graph, tolerance) = (spreading.graph(), run.goal.tolerance());
        let plan = plan(graph, run, spreading.classes, kept_bytes)?;
        if let Some(problem) = shared {
            return Ok(Self { spreading, plan, problem });
        }
        let workload =
            Workload { tolerance: tolerance.unwrap_or(TYPICAL_TOLERANCE), ..plan.workload };
        let kept = plan.shared_forests(graph, &spreading.q)?;
        let mut problem =
            FixedProblem::new(spreading.prepared.clone(), spreading.q.clone(), workload, kept);
        // A tolerance is a promise about the scores, which are X with its rows scaled.
        let weights = (0..graph.node_count()).map(|node| spreading.row_scale(node).powi(2));
        problem.objective = tolerance
            .map_or(Objective::Norm, |_| Objective::WeightedNorm(Arc::new(weights.collect())));
        Ok(Self { spreading, plan, problem: Arc::new(problem) })
    }

    /// Whether one panel holds all classes.
    pub fn is_whole(&self) -> bool {
        self.plan.panels.width == self.spreading.classes
    }

    /// Solves all classes, by budget or else to `tolerance`, and hands each panel to `take`. Only a
    /// whole panel can start from a guess.
    pub fn run(
        &self,
        tolerance: f64,
        guess: Option<&Array2<f64>>,
        take: &mut WriteStage<'_, Solution>,
    ) -> Result<Report> {
        let mut report = Report::default();
        let mut solve = |classes: Range<usize>, (): &mut ()| {
            let run = self.plan.run.at_column(classes.start);
            run.install(|| {
                let mut job = self.problem.job(&run, &Vec::from_iter(0..classes.len()));
                let solution = match run.goal.budget() {
                    Some(budget) if run.precision == Precision::F32 => {
                        Solution::Single(self.estimate(&mut job, classes, budget)?)
                    }
                    Some(budget) => Solution::Double(self.estimate(&mut job, classes, budget)?),
                    None => Solution::Accurate(self.solve(&mut job, classes, tolerance, guess)?),
                };
                Ok((solution, job.finish()))
            })
        };
        self.plan.panels.run(
            &|_, ()| Ok(()),
            &mut solve,
            &mut |classes, (solution, of_panel)| {
                report.extend(&of_panel);
                take(classes, solution)
            },
        )?;
        Ok(report)
    }

    fn solve(
        &self,
        job: &mut Job<'_>,
        classes: Range<usize>,
        tolerance: f64,
        guess: Option<&Array2<f64>>,
    ) -> Result<Accurate<f64>> {
        let mut y = Buffer::zeroed_array(self.spreading.graph().node_count(), classes.len());
        for entry in self.spreading.entries_of(classes) {
            y[[entry.node, entry.class]] = entry.value;
        }
        let (y, closer) = (Columns::Double(y.view()), tolerance.min(LOOSEST_TOLERANCE));
        let solved = job.solve(self.problem.solver(&job.monitor)?, y, guess, closer)?;
        if let Some(promised) = job.run.goal.tolerance() {
            solved.require(promised, |bound| bound.of_objective)?;
        }
        Ok(solved)
    }

    fn estimate<T: Float>(
        &self,
        job: &mut Job<'_>,
        classes: Range<usize>,
        budget: Budget,
    ) -> Result<Estimated<T>> {
        let (spreading, count) = (self.spreading, classes.len());
        let labels = &spreading.entries_of(classes);
        let averager = OneHotAverager { problem: spreading.problem(), labels, classes: count };
        let dense = || tiles(labels, spreading.graph().node_count(), count);
        job.estimate_labels(averager, dense, budget)
    }
}
