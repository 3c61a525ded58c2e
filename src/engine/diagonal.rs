//! The diagonal of G = (Q + L)⁻¹ under one pattern of gaps, to a relative standard error.

use std::sync::Arc;

use super::gap_subproblem::Restriction;
use super::inverse::{Inverse, Wanted};
use super::options::Budget;
use super::report::DiagonalReport;
use super::run::{Goal, Run};
use crate::Result;
use crate::estimate::Survey;
use crate::forest::{OwnedQ, Problem};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::parallel::sums;
use crate::solve::PreparedGraph;

/// An error bar is then right to about 1.5%.
const DEFAULT_TOLERANCE: f64 = 0.03;

/// What the diagonal tells of each node. It is NaN where it is undefined.
pub struct Diagonal {
    /// G_ii, which is zero at a clamped node.
    pub variances: Vec<f64>,
    /// The standard error of each.
    pub standard_errors: Vec<f64>,
    /// (1 − K_ii)Δ_i/d_i: the share of its neighbours' mean that does not come from a node's own
    /// value. It is 1 at a gap. Empty unless values are to be left out.
    pub foreign_shares: Vec<f64>,
    pub report: DiagonalReport,
}

impl Diagonal {
    /// Without a q, the known values are clamped.
    pub fn of(
        graph: &Arc<PreparedGraph>,
        q: Option<&OwnedQ>,
        is_known: &[bool],
        run: &Run,
    ) -> Result<Self> {
        if let Some(q) = q.filter(|_| !is_known.contains(&false)) {
            return Self::of_whole(graph, q, run);
        }
        let components = Components::of(graph.graph());
        let open = Restriction::new(graph.graph(), &components, is_known, q.map(OwnedQ::view))?;
        let of_open = Self::of_whole(&open.prepared(graph), &OwnedQ::PerNode(open.q.clone()), run)?;
        let placed = |values: Vec<f64>| {
            let outside = |&is_known: &bool| if is_known { 0.0 } else { f64::NAN };
            let mut all = Vec::from_iter(is_known.iter().map(outside));
            open.nodes.iter().zip(values).for_each(|(&node, value)| all[node as usize] = value);
            all
        };
        let foreign_shares = run.extras.leave_one_out.then(|| placed(of_open.foreign_shares));
        Ok(Self {
            variances: placed(of_open.variances),
            standard_errors: placed(of_open.standard_errors),
            foreign_shares: foreign_shares.unwrap_or_default(),
            report: of_open.report,
        })
    }

    /// The diagonal of a problem in which a q of zero marks a gap.
    pub fn with_gaps_at_zero_q(graph: &Graph, q: &OwnedQ, run: &Run) -> Result<Self> {
        let is_known = Vec::from_iter((0..graph.node_count()).map(|node| q.view().at(node) > 0.0));
        Self::of(&Arc::new(PreparedGraph::new(graph.clone())), Some(q), &is_known, run)
    }

    /// The diagonal of a problem in which every component has a value.
    pub fn of_whole(graph: &Arc<PreparedGraph>, q: &OwnedQ, run: &Run) -> Result<Self> {
        let problem = Problem::new(graph.graph(), q.view());
        let nodes = problem.graph.node_count();
        let least_shares =
            if run.extras.leave_one_out { least_foreign_shares(problem) } else { Vec::new() };
        let entries = Entries { problem, least_shares };
        let tolerance = run.extras.diagonal_tol.unwrap_or(DEFAULT_TOLERANCE);
        let needed = |survey: &Survey<'_>| {
            let error = entries.error(survey.forests, &|node| survey.excess(node));
            survey.forests as f64 * (error / tolerance).powi(2)
        };
        // The forests of the smoothing are the diagonal's too, unless that has a tolerance of its own.
        let forests =
            run.extras.diagonal_forests.or(run.goal.budget().map(|budget| budget.forests));
        let for_diagonal = run.with_goal(match (forests, run.extras.diagonal_tol) {
            (Some(forests), None) => Goal::Budget(Budget::of_forests(forests)),
            (_, tolerance) => Goal::Accuracy(tolerance),
        });
        let measured =
            Inverse { graph, q, wanted: Wanted::Diagonal, run: &for_diagonal }.measure(&needed)?;
        let excesses = &measured.excesses;
        let diagonal = |node| problem.q.at(node) + problem.graph.degree(node);
        Ok(Self {
            variances: (0..nodes).map(|node| (1.0 + excesses[node][0]) / diagonal(node)).collect(),
            standard_errors: (0..nodes).map(|node| excesses[node][1] / diagonal(node)).collect(),
            foreign_shares: (0..entries.least_shares.len())
                .map(|node| entries.foreign_share(measured.forests, node, excesses[node])[0])
                .collect(),
            report: DiagonalReport {
                method: measured.method,
                exact: measured.forests == 0,
                forests: measured.forests,
                error: (measured.forests != 1)
                    .then(|| entries.error(measured.forests, &|node| excesses[node])),
            },
        })
    }
}

/// Reads the excesses x_i = Δ_i G_ii − 1, each with its standard error.
struct Entries<'a> {
    problem: Problem<'a>,
    least_shares: Vec<f64>,
}

impl Entries<'_> {
    /// 1 − q_i x_i/d_i and its standard error. A sample is kept from values that cannot be.
    fn foreign_share(&self, forests: usize, node: usize, [excess, error]: [f64; 2]) -> [f64; 2] {
        let (q, least) = (self.problem.q.at(node), self.least_shares[node]);
        if least.is_nan() {
            return [f64::NAN; 2];
        }
        let ratio = q / self.problem.graph.degree(node);
        let share = (1.0 - ratio * excess).max(least);
        // Forests that all agree on a share of nothing say only that it is below one in so many.
        let unseen = if forests > 0 && share < 1e-6 { 1.0 / forests as f64 } else { f64::EPSILON };
        let error = (ratio * error).max(unseen);
        [share.max(error).min(1.0), error]
    }

    /// The relative standard error of G_ii, or that of 1 − K_ii if it is wanted and larger, as a root
    /// mean square.
    fn error(&self, forests: usize, excess: &(dyn Fn(usize) -> [f64; 2] + Sync)) -> f64 {
        let nodes = self.problem.graph.node_count();
        let [squares] = sums(nodes, |node| {
            let [value, error] = excess(node);
            let mut relative = error / (1.0 + value);
            if !self.least_shares.is_empty() {
                let [share, error] = self.foreign_share(forests, node, [value, error]);
                relative = relative.max(error / share);
            }
            [relative * relative]
        });
        (squares / nodes.max(1) as f64).sqrt()
    }
}

/// A lower bound on each foreign share, from cutting all edges but the node's own. It is NaN for a
/// component's only value.
fn least_foreign_shares(Problem { graph, q, .. }: Problem<'_>) -> Vec<f64> {
    let components = Components::of(graph);
    let mut values = vec![0_u32; components.sizes.len()];
    for (node, &component) in components.of_node.iter().enumerate() {
        values[component as usize] += u32::from(q.at(node) > 0.0);
    }
    let least = |node: usize| {
        let (node_q, degree) = (q.at(node), graph.degree(node));
        let in_series = |(to, weight): (u32, f64)| 1.0 / (1.0 / weight + 1.0 / q.at(to as usize));
        let conductance: f64 = graph.edges_of(node).map(in_series).sum();
        match values[components.of_node[node] as usize] {
            _ if node_q == 0.0 => 1.0,
            1 => f64::NAN,
            _ => conductance / (node_q + conductance) * (node_q + degree) / degree,
        }
    };
    (0..graph.node_count()).map(least).collect()
}
