//! Adds to a smoothed panel its posterior variances and its leave-one-out predictions.
//!
//! The prediction is y_i − (y_i − x̂_i)/(1 − K_ii). With m_i the weighted mean of x̂ over i's
//! neighbours, y_i − x̂_i = (y_i − m_i)d_i/Δ_i. That factor cancels from the quotient, which thus
//! stays accurate where K_ii is near 1.

use std::cell::LazyCell;
use std::sync::Arc;

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::assemble::{matrix, update_rows};
use super::diagonal::Variance;
use super::gaps::{Latest, Pattern};
use super::inverse::Inverse;
use super::model::vectors::marked_groups;
use super::outliers;
use super::run::Run;
use super::smoothed::Smoothed;
use crate::Result;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Buffer, Float, parallel};
use crate::solve::PreparedGraph;

/// The last diagonal, by its gaps, whether it serves predictions, and its tolerance.
pub type Diagonals = Latest<(Vec<u64>, bool, Option<f64>), Variance>;

/// Fills in what the run asks for. Without a q, the known values are clamped.
pub fn add_uncertainty<T: Float>(
    smoothed: &mut Smoothed<T>,
    y: ArrayView2<'_, T>,
    prepared: &Arc<PreparedGraph>,
    q: Option<&OwnedQ>,
    diagonals: &Diagonals,
    run: &Run,
) -> Result<()> {
    let (nodes, width) = y.dim();
    let graph = prepared.graph();
    let Smoothed { values, variance, leave_one_out, report, .. } = smoothed;
    *variance = run.extras.variance.then(|| Buffer::zeroed_array(nodes, width));
    *leave_one_out = run.extras.leave_one_out.then(|| neighbour_means(graph, values.view()));
    let added = |node: usize| run.extras.added_variances.as_ref().map_or(0.0, |all| all[node]);
    for pattern in Pattern::all(y, run.first_column)? {
        let is_known = pattern.known(nodes);
        let key = (pattern.gaps.clone(), run.extras.leave_one_out, run.extras.diagonal_tol);
        let measure = || Inverse::with_gaps(prepared, q, &is_known)?.variance(1.0, run);
        let diagonal = diagonals.get(key, measure)?;
        report.add_diagonal(diagonal.report);
        if let Some(variance) = variance {
            // Unless a unit is given, each column gets the one that is most likely for it.
            let freedom = LazyCell::new(|| {
                let levels = marked_groups(&Components::of(graph).of_node, |node| is_known[node]);
                (nodes - pattern.missing() - levels) as f64
            });
            let unit = |&column: &usize| {
                let likely =
                    || energy(graph, q, y.column(column), values.column(column), run) / *freedom;
                run.variance_unit.unwrap_or_else(likely)
            };
            let units = Vec::from_iter(pattern.columns.iter().map(unit));
            update_rows(variance, &|node, row| {
                let entry = if q.is_none() && is_known[node] { 0.0 } else { diagonal.values[node] };
                for (&column, unit) in pattern.columns.iter().zip(&units) {
                    row[column] = T::narrow(unit * (entry + added(node)));
                }
            });
        }
        let Some((predictions, q)) = leave_one_out.as_mut().zip(q) else { continue };
        let shares = parallel::tabulate(nodes, |node| {
            let (q, degree) = (q.view().at(node), graph.degree(node));
            let share = diagonal.foreign_shares[node];
            let left = share - added(node) * q * (q + degree) / degree;
            // A reading that alone holds its node's level has no prediction.
            if left > 1e-4 * share { left } else { f64::NAN }
        });
        update_rows(predictions, &|node, row| {
            for &column in &pattern.columns {
                let (y, mean) = (y[[node, column]].widen(), row[column].widen());
                let predicted = T::narrow(mean - (y - mean) * (1.0 / shares[node] - 1.0));
                row[column] = if is_known[node] { predicted } else { values[[node, column]] };
            }
        });
        // The model gives y_i less its prediction the variance 1/(q_i (1 − K_ii)).
        let weights = Vec::from_iter((0..nodes).map(|node| {
            let (q, degree) = (q.view().at(node), graph.degree(node));
            (q * degree / (q + degree) * shares[node]).sqrt()
        }));
        let found = parallel::map(pattern.columns.iter(), |_, &column| {
            let (y, predictions) = (y.column(column), predictions.column(column));
            outliers::of_column(graph, run.first_column + column, y, predictions, &weights)
        });
        report.add_outliers(found.into_iter().flatten());
    }
    Ok(())
}

/// Σ q_i (y_i − x_i)² + xᵀLx at the optimum x, over the nodes that have a result. Clamped values have no q.
pub fn energy<T: Float>(
    graph: &Graph,
    q: Option<&OwnedQ>,
    y: ArrayView1<'_, T>,
    x: ArrayView1<'_, T>,
    run: &Run,
) -> f64 {
    let or_zero = |term: f64| if term.is_nan() { 0.0 } else { term };
    let pull =
        |node: usize| q.map_or(0.0, |q| q.view().at(node)) * (y[node].widen() - x[node].widen());
    let [squares, pulls, products, total, count] = parallel::sums(y.len(), |node| {
        let (x_here, y_here) = (x[node].widen(), y[node].widen());
        let step = |(to, weight): (u32, f64)| weight * (x_here - x[to as usize].widen()).powi(2);
        let steps: f64 = graph.edges_of(node).map(step).sum();
        let squares = or_zero(pull(node) * (y_here - x_here)) + or_zero(steps / 2.0);
        [squares, pull(node), pull(node) * y_here, y_here, f64::from(!y_here.is_nan())].map(or_zero)
    });
    // The noise of forests would add to the squares. The same sum as yᵀQ(y − x) is linear in x.
    let linear = products - pulls * total / count;
    if run.goal.is_by_budget() && linear > 0.0 { linear.min(squares) } else { squares }
}

/// The weighted mean of each node's neighbours. It is summed as differences, so an offset costs no
/// digits.
fn neighbour_means<T: Float>(graph: &Graph, x: ArrayView2<'_, T>) -> Array2<T> {
    let (values, width) = (x.to_slice().expect("a result is row-major"), x.ncols());
    let row = |node: usize| &values[node * width..][..width];
    matrix(x.nrows(), width, &|node, sums: &mut [T]| {
        let (centre, inverse_degree) = (row(node), 1.0 / graph.degree(node));
        for (to, weight) in graph.edges_of(node) {
            let share = T::narrow(weight * inverse_degree);
            for ((sum, &other), &centre) in sums.iter_mut().zip(row(to as usize)).zip(centre) {
                *sum += share * (other - centre);
            }
        }
        sums.iter_mut().zip(centre).for_each(|(sum, &centre)| *sum += centre);
    })
}
