//! The diagonal of G = (Q + L)⁻¹ under one pattern of gaps, to a relative standard error.

use super::inverse::{Inverse, Measured, Wanted};
use super::model::vectors::group_sums;
use super::options::Budget;
use super::report::DiagonalReport;
use super::run::{Goal, Run};
use crate::Result;
use crate::estimate::Survey;
use crate::forest::Problem;
use crate::graph::components::Components;
use crate::kernel::parallel::sums;

/// An error bar is then right to about 1.5%.
const DEFAULT_TOLERANCE: f64 = 0.03;

/// The posterior variance of every node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Variance {
    /// One a node. It is NaN in a component where q is zero throughout.
    pub values: Vec<f64>,
    /// The standard error of each. A single forest gives NaN.
    pub standard_errors: Vec<f64>,
    /// How they were found.
    pub report: DiagonalReport,
    /// (1 − K_ii)Δ_i/d_i: the share of its neighbours' mean that does not come from a node's own
    /// value. It is 1 at a gap. Empty unless values are to be left out.
    pub(crate) foreign_shares: Vec<f64>,
}

impl Inverse {
    /// The diagonal of G times `unit`. It is NaN at the nodes that are left out.
    pub fn variance(&self, unit: f64, run: &Run) -> Result<Variance> {
        let (problem, nodes) = (self.problem(), self.problem().graph.node_count());
        let least_shares = run.extras.leave_one_out.then(|| least_foreign_shares(problem));
        // The relative standard error of G_ii, or that of 1 − K_ii if it is wanted and larger, as a root mean square.
        let error = |forests: usize, excess: &(dyn Fn(usize) -> [f64; 2] + Sync)| {
            let [squares] = sums(nodes, |node| {
                let [value, error] = excess(node);
                let [share, of_share] = least_shares.as_ref().map_or([f64::NAN; 2], |least| {
                    foreign_share(problem, forests, node, least[node], [value, error])
                });
                [(error / (1.0 + value)).max(of_share / share).powi(2)]
            });
            (squares / nodes.max(1) as f64).sqrt()
        };
        let tolerance = run.extras.diagonal_tol.unwrap_or(DEFAULT_TOLERANCE);
        let needed = |survey: &Survey<'_>| {
            let error = error(survey.forests, &|node| survey.excess(node));
            survey.forests as f64 * (error / tolerance).powi(2)
        };
        // The forests of the smoothing are the diagonal's too, unless that has a tolerance of its own.
        let given = run.extras.diagonal_forests.or(run.goal.budget().map(|budget| budget.forests));
        let run = run.with_goal(match (given, run.extras.diagonal_tol) {
            (Some(forests), None) => Goal::Budget(Budget::of_forests(forests)),
            (_, tolerance) => Goal::Accuracy(tolerance),
        });
        let Measured { excesses, forests, method, .. } =
            self.measure(Wanted::Diagonal, &run, &needed)?;
        let error = (forests != 1).then(|| error(forests, &|node| excesses[node]));
        let scale = |node| unit / problem.diagonal(node);
        Ok(Variance {
            values: self.on_whole_graph(f64::NAN, &|node| (1.0 + excesses[node][0]) * scale(node)),
            standard_errors: self.on_whole_graph(f64::NAN, &|node| excesses[node][1] * scale(node)),
            report: DiagonalReport { method, exact: forests == 0, forests, error },
            foreign_shares: least_shares.map_or_else(Vec::new, |least| {
                let share =
                    |node| foreign_share(problem, forests, node, least[node], excesses[node])[0];
                self.on_whole_graph(f64::NAN, &share)
            }),
        })
    }
}

/// 1 − q_i x_i/d_i and its standard error, from those of the excess x_i. A sample is kept from values that cannot be.
fn foreign_share(
    problem: Problem<'_>,
    forests: usize,
    node: usize,
    least: f64,
    excess: [f64; 2],
) -> [f64; 2] {
    let ratio = problem.q.at(node) / problem.graph.degree(node);
    let share = (1.0 - ratio * excess[0]).max(least);
    // Forests that all agree on a share of nothing say only that it is below one in so many.
    let unseen = if forests > 0 && share < 1e-6 { 1.0 / forests as f64 } else { f64::EPSILON };
    let error = (ratio * excess[1]).max(unseen);
    if least.is_nan() { [f64::NAN; 2] } else { [share.max(error).min(1.0), error] }
}

/// A lower bound on each foreign share, from cutting all edges but the node's own. It is NaN for a
/// component's only value.
fn least_foreign_shares(Problem { graph, q, .. }: Problem<'_>) -> Vec<f64> {
    let components = Components::of(graph);
    let values = group_sums(&components.of_node, |node| f64::from(q.at(node) > 0.0));
    let least = |node: usize| {
        let (node_q, degree) = (q.at(node), graph.degree(node));
        let in_series = |(to, weight): (u32, f64)| 1.0 / (1.0 / weight + 1.0 / q.at(to as usize));
        let conductance: f64 = graph.edges_of(node).map(in_series).sum();
        match values[components.of_node[node] as usize] {
            _ if node_q == 0.0 => 1.0,
            1.0 => f64::NAN,
            _ => conductance / (node_q + conductance) * (node_q + degree) / degree,
        }
    };
    (0..graph.node_count()).map(least).collect()
}
