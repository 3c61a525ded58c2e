//! Measures the trace of K, the diagonal of (Q + L)⁻¹ or its determinant: from as many forests as
//! a goal takes, or from a factor where that is cheaper.

use std::sync::Arc;

use super::memory_plan::MemoryPlan;
use super::run::{Goal, Run};
use crate::estimate::{Statistic, Survey};
use crate::forest::{OwnedQ, Problem};
use crate::kernel::parallel::sums;
use crate::solve::{Exact, PreparedGraph};
use crate::{Error, Result};

/// An exact diagonal or determinant is worth this wait, however quick the forests would be.
const SHORT_WAIT_NANOSECONDS: f64 = 1e8;
/// The longest wait for a factor, and that for one where no forest can be drawn.
const LONGEST_NANOSECONDS: f64 = 1e13;
const LAST_RESORT_NANOSECONDS: f64 = 1e11;
/// A goal that would take more nodes times forests, some hours' worth, is refused.
const MOST_WORK: f64 = 1e12;
/// The relative standard error that is given for an exact result, for its rounding.
const ROUNDING: f64 = 1e-12;

/// What is to be measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    Trace,
    /// The trace too.
    Diagonal,
    LogDeterminant,
}

/// A measurement.
#[derive(Debug)]
pub struct Measured {
    /// The trace, or the log-determinant.
    pub total: f64,
    /// A single forest gives none.
    pub standard_error: Option<f64>,
    /// Δ_i G_ii − 1 and its standard error at every node, if the diagonal was wanted.
    pub excesses: Vec<[f64; 2]>,
    /// 0 for an exact result.
    pub forests: usize,
    /// The statistic's name, or `factor`.
    pub method: &'static str,
}

/// The number of forests that a goal takes, as far as those so far can tell.
pub type Needed<'a> = dyn Fn(&Survey<'_>) -> f64 + Sync + 'a;

/// A measurement to make. Every component must have a node with q > 0.
pub struct Inverse<'a> {
    pub graph: &'a Arc<PreparedGraph>,
    pub q: &'a OwnedQ,
    pub wanted: Wanted,
    pub run: &'a Run,
}

impl Inverse<'_> {
    /// From the forests of a run by budget, or else to the goal.
    pub fn measure(&self, needed: &Needed<'_>) -> Result<Measured> {
        let kept_bytes = if self.wanted == Wanted::Diagonal { 32 } else { 0 };
        let plan = MemoryPlan::for_sampling(self.graph.graph(), self.run, kept_bytes)?;
        if let Goal::Budget(budget) = self.run.goal {
            let mut survey = self.survey(&plan)?;
            return survey.draw_until(budget.forests).map(|()| self.estimated(&survey));
        }
        match self.to_goal(needed, &plan) {
            Err(error @ Error::EndlessSampling { .. }) => {
                self.exact(LAST_RESORT_NANOSECONDS, &plan)?.ok_or(error)
            }
            measured => measured,
        }
    }

    fn to_goal(&self, needed: &Needed<'_>, plan: &MemoryPlan) -> Result<Measured> {
        let nodes = self.graph.graph().node_count() as f64;
        // Enough for a standard error that can be trusted. A sum over many nodes is close to normal.
        let mut forests = if nodes < 1e5 { 32.0 } else { 8.0 };
        let least = if self.wanted == Wanted::Trace { 0.0 } else { SHORT_WAIT_NANOSECONDS };
        let first = forests * self.forest_nanoseconds(nodes + self.problem().walk_length());
        if let Some(exact) = self.exact(first.max(least), plan)? {
            return Ok(exact);
        }
        let mut survey = self.survey(plan)?;
        loop {
            survey.draw_until(forests as usize)?;
            let needed = needed(&survey);
            if needed <= forests || needed.is_nan() {
                return Ok(self.estimated(&survey));
            }
            let rest = (needed - forests) * self.forest_nanoseconds(survey.draws);
            if let Some(exact) = self.exact(rest, plan)? {
                return Ok(exact);
            } else if survey.variance() > 0.0 && needed * (nodes + 100.0) > MOST_WORK {
                return Err(Error::invalid(format!(
                    "that tolerance would take about {needed:.0e} forests; ask for a larger one, or for a number of forests"
                )));
            }
            forests = needed.max(1.1 * forests).min(8.0 * forests).ceil();
        }
    }

    fn problem(&self) -> Problem<'_> {
        Problem::new(self.graph.graph(), self.q.view())
    }

    /// The time of a forest of so many random steps, on two cores.
    fn forest_nanoseconds(&self, draws: f64) -> f64 {
        500.0 + 8.0 * draws + 2.0 * self.graph.graph().edge_count() as f64
    }

    fn survey(&self, plan: &MemoryPlan) -> Result<Survey<'_>> {
        let (problem, seed, monitor) = (self.problem(), self.run.seed, self.run.monitor());
        let batch = plan.run.batch_for(problem.graph, 1);
        let statistic = match self.wanted {
            Wanted::Trace => Statistic::for_trace(problem),
            Wanted::Diagonal => return Survey::of_diagonal(problem, seed, batch, monitor),
            Wanted::LogDeterminant => Statistic::Loops,
        };
        Ok(Survey::new(problem, statistic, seed, batch, monitor))
    }

    fn estimated(&self, survey: &Survey<'_>) -> Measured {
        let nodes =
            if self.wanted == Wanted::Diagonal { self.graph.graph().node_count() } else { 0 };
        // At a large q every forest may lack the rare event, such as a loop, that the rest of the
        // total comes from. One such event is then assumed.
        let (forests, has_edges) = (survey.forests as f64, self.graph.graph().edge_count() > 0);
        let may_hide_events = self.wanted == Wanted::LogDeterminant || survey.variance() == 0.0;
        let variance = survey.variance().max(f64::from(has_edges && may_hide_events) / forests);
        Measured {
            total: survey.mean,
            standard_error: (survey.forests > 1).then(|| (variance / forests).sqrt()),
            excesses: (0..nodes).map(|node| survey.excess(node)).collect(),
            forests: survey.forests,
            method: survey.statistic.name(),
        }
    }

    /// The exact result, if it is asked for or takes less than these nanoseconds.
    fn exact(&self, nanoseconds: f64, plan: &MemoryPlan) -> Result<Option<Measured>> {
        let Self { graph, q, wanted, run } = *self;

        // The inverse takes about three times as long as its factor.
        let share = if wanted == Wanted::LogDeterminant { 1.0 } else { 0.25 };
        let (allowed, monitor) = (share * nanoseconds.min(LONGEST_NANOSECONDS), run.monitor());
        let workload = run.with_goal(Goal::Accuracy(None)).workload(1, plan.workload.memory);
        let Some(exact) = Exact::within(allowed, graph, q, workload, &monitor)? else {
            return Ok(None);
        };
        let problem @ Problem { q, .. } = self.problem();
        let (mut factors, order) = (exact.factors(), exact.order());
        factors.eliminate(&|position| [q.at(order.nodes[position] as usize)], &monitor)?;
        let (total, excesses): (f64, _) = if wanted == Wanted::LogDeterminant {
            (factors.pivots.iter().map(|[pivot]| pivot.ln()).sum(), Vec::new())
        } else {
            let found = factors.excesses(&monitor)?;
            let excess = |node: usize| found[order.positions[node] as usize][0];
            let of_node = |node| [q.at(node) / problem.diagonal(node) * (1.0 + excess(node))];
            let kept = (0..found.len()).filter(|_| wanted == Wanted::Diagonal).map(excess);
            (sums(found.len(), of_node)[0], kept.map(|x| [x, ROUNDING * x]).collect())
        };
        let standard_error = Some(ROUNDING * total.abs());
        Ok(Some(Measured { total, standard_error, excesses, forests: 0, method: "factor" }))
    }
}
