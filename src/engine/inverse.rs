//! Measures the trace of K, the diagonal of (Q + L)⁻¹ or its determinant: from as many forests as
//! a goal takes, or from a factor where that is cheaper.

use std::sync::Arc;

use super::gap_subproblem::Restriction;
use super::memory_plan::MemoryPlan;
use super::run::{Goal, Run};
use crate::estimate::{Statistic, Survey};
use crate::forest::{OwnedQ, Problem};
use crate::graph::components::Components;
use crate::kernel::parallel::{sums, tabulate};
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

/// The matrix Q + L on the nodes where it has an inverse: those that have a path to a value, and are not clamped.
pub struct Inverse {
    graph: Arc<PreparedGraph>,
    q: OwnedQ,
    /// The other nodes of the whole graph, ascending.
    pub left_out: Vec<usize>,
}

impl Inverse {
    /// The matrix of a problem in which a q of zero marks a gap.
    pub fn new(graph: &Arc<PreparedGraph>, q: &OwnedQ) -> Result<Self> {
        let is_known = tabulate(graph.graph().node_count(), |node| q.view().at(node) > 0.0);
        Self::with_gaps(graph, Some(q), &is_known)
    }

    /// The matrix under one pattern of gaps. Without a q, the known values are clamped.
    pub fn with_gaps(
        graph: &Arc<PreparedGraph>,
        q: Option<&OwnedQ>,
        is_known: &[bool],
    ) -> Result<Self> {
        if let Some(q) = q.filter(|_| !is_known.contains(&false)) {
            return Ok(Self { graph: graph.clone(), q: q.clone(), left_out: Vec::new() });
        }
        let components = Components::of(graph.graph());
        let open = Restriction::new(graph.graph(), &components, is_known, q.map(OwnedQ::view))?;
        let mut kept = open.nodes.iter().map(|&node| node as usize).peekable();
        let left_out = (0..is_known.len()).filter(|node| kept.next_if_eq(node).is_none()).collect();
        Ok(Self { graph: open.prepared(graph), q: OwnedQ::PerNode(open.q), left_out })
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem::new(self.graph.graph(), self.q.view())
    }

    /// One value for each node of the whole graph: `entry` of its index here, or else `outside`.
    pub fn on_whole_graph(&self, outside: f64, entry: &(dyn Fn(usize) -> f64 + Sync)) -> Vec<f64> {
        tabulate(self.graph.graph().node_count() + self.left_out.len(), |node| {
            let place = self.left_out.binary_search(&node);
            place.map_or_else(|left_out_before| entry(node - left_out_before), |_| outside)
        })
    }

    /// A survey that has no forests yet.
    pub fn survey(&self, statistic: Statistic, run: &Run) -> Survey<'_> {
        let batch = run.batch_for(self.graph.graph(), 1);
        Survey::new(self.problem(), statistic, run.seed, batch, run.monitor())
    }

    fn best_survey(&self, wanted: Wanted, run: &Run) -> Result<Survey<'_>> {
        match wanted {
            Wanted::Trace => Ok(self.survey(Statistic::for_trace(self.problem()), run)),
            Wanted::Diagonal => self.survey(Statistic::Steps, run).of_diagonal(),
            Wanted::LogDeterminant => Ok(self.survey(Statistic::Loops, run)),
        }
    }

    /// From the forests of a run by budget, or else to the goal.
    pub fn measure(&self, wanted: Wanted, run: &Run, needed: &Needed<'_>) -> Result<Measured> {
        run.check_single_goal()?;
        let kept_bytes = if wanted == Wanted::Diagonal { 32 } else { 0 };
        let plan = MemoryPlan::for_sampling(self.graph.graph(), run, kept_bytes)?;
        if let Goal::Budget(budget) = run.goal {
            let mut survey = self.best_survey(wanted, &plan.run)?;
            return survey.draw_until(budget.forests).map(|()| self.estimated(wanted, &survey));
        }
        match self.to_goal(wanted, needed, &plan) {
            Err(error @ Error::EndlessSampling { .. }) => {
                self.exact(wanted, LAST_RESORT_NANOSECONDS, &plan)?.ok_or(error)
            }
            measured => measured,
        }
    }

    fn to_goal(&self, wanted: Wanted, needed: &Needed<'_>, plan: &MemoryPlan) -> Result<Measured> {
        let problem @ Problem { graph, .. } = self.problem();
        let nodes = graph.node_count() as f64;
        // The time of a forest of so many random steps, on two cores.
        let nanoseconds = |draws: f64| 500.0 + 8.0 * draws + 2.0 * graph.edge_count() as f64;
        // Enough for a standard error that can be trusted. A sum over many nodes is close to normal.
        let mut forests = if nodes < 1e5 { 32.0 } else { 8.0 };
        let least = if wanted == Wanted::Trace { 0.0 } else { SHORT_WAIT_NANOSECONDS };
        let first = forests * nanoseconds(nodes + problem.walk_length());
        if let Some(exact) = self.exact(wanted, first.max(least), plan)? {
            return Ok(exact);
        }
        let mut survey = self.best_survey(wanted, &plan.run)?;
        loop {
            survey.draw_until(forests as usize)?;
            let needed = needed(&survey);
            if needed <= forests || needed.is_nan() {
                return Ok(self.estimated(wanted, &survey));
            }
            let rest = (needed - forests) * nanoseconds(survey.draws);
            if let Some(exact) = self.exact(wanted, rest, plan)? {
                return Ok(exact);
            } else if survey.variance() > 0.0 && needed * (nodes + 100.0) > MOST_WORK {
                return Err(Error::invalid(format!(
                    "that tolerance would take about {needed:.0e} forests; ask for a larger one, or for a number of forests"
                )));
            }
            forests = needed.max(1.1 * forests).min(8.0 * forests).ceil();
        }
    }

    fn estimated(&self, wanted: Wanted, survey: &Survey<'_>) -> Measured {
        let nodes = if wanted == Wanted::Diagonal { self.graph.graph().node_count() } else { 0 };
        // At a large q every forest may lack the rare event, such as a loop, that the rest of the
        // total comes from. One such event is then assumed.
        let (forests, has_edges) = (survey.forests as f64, self.graph.graph().edge_count() > 0);
        let may_hide_events = wanted == Wanted::LogDeterminant || survey.variance() == 0.0;
        let variance = survey.variance().max(f64::from(has_edges && may_hide_events) / forests);
        Measured {
            total: survey.mean,
            standard_error: (survey.forests > 1).then(|| (variance / forests).sqrt()),
            excesses: (0..nodes).map(|node| survey.excess(node)).collect(),
            forests: survey.forests,
            method: survey.statistic.into(),
        }
    }

    /// The exact result, if it is asked for or takes less than these nanoseconds.
    fn exact(
        &self,
        wanted: Wanted,
        nanoseconds: f64,
        plan: &MemoryPlan,
    ) -> Result<Option<Measured>> {
        // The inverse takes about three times as long as its factor.
        let share = if wanted == Wanted::LogDeterminant { 1.0 } else { 0.25 };
        let (allowed, monitor) = (share * nanoseconds.min(LONGEST_NANOSECONDS), plan.run.monitor());
        let workload = plan.run.with_goal(Goal::Accuracy(None)).workload(1, plan.workload.memory);
        let Some(exact) = Exact::within(allowed, &self.graph, &self.q, workload, &monitor)? else {
            return Ok(None);
        };
        let problem @ Problem { q, .. } = self.problem();
        let (mut factors, order) = (exact.factors(), exact.order());
        factors.eliminate(&|position| [q.at(order.node_at(position))], &monitor)?;
        let (total, excesses): (f64, _) = if wanted == Wanted::LogDeterminant {
            (factors.pivots.iter().map(|[pivot]| pivot.ln()).sum(), Vec::new())
        } else {
            let found = factors.excesses(&monitor)?;
            let excess = |node: usize| found[order.position_of(node)][0];
            let of_node = |node| [q.at(node) / problem.diagonal(node) * (1.0 + excess(node))];
            let kept = (0..found.len()).filter(|_| wanted == Wanted::Diagonal).map(excess);
            (sums(found.len(), of_node)[0], kept.map(|x| [x, ROUNDING * x]).collect())
        };
        let standard_error = Some(ROUNDING * total.abs());
        Ok(Some(Measured { total, standard_error, excesses, forests: 0, method: "factor" }))
    }
}
