//! Adds to a smoothed panel its posterior variances and its leave-one-out predictions.
//!
//! The prediction is y_i − (y_i − x̂_i)/(1 − K_ii). With m_i the weighted mean of x̂ over i's
//! neighbours, y_i − x̂_i = (y_i − m_i)d_i/Δ_i. That factor cancels from the quotient, which thus
//! stays accurate where K_ii is near 1.

use std::sync::{Arc, Mutex, PoisonError};

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use super::assemble::matrix;
use super::diagonal::Diagonal;
use super::gaps::{Pattern, is_complete};
use super::outliers;
use super::run::Run;
use super::smoothed::Smoothed;
use crate::Result;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Buffer, Float, parallel};
use crate::solve::PreparedGraph;

const ROWS_PER_TASK: usize = 2048;

/// The gaps and the settings that a diagonal is for.
type Key = (Vec<u64>, bool, Option<f64>);

/// Keeps the last diagonal, since later columns are likely to have the same gaps.
#[derive(Default)]
pub struct Uncertainty(Mutex<Option<(Key, Arc<Diagonal>)>>);

impl Uncertainty {
    /// Fills in what the settings ask for. Without a q, the known values are clamped.
    pub fn add_to<T: Float>(
        &self,
        smoothed: &mut Smoothed<T>,
        y: ArrayView2<'_, T>,
        prepared: &Arc<PreparedGraph>,
        q: Option<&OwnedQ>,
        run: &Run,
    ) -> Result<()> {
        let (nodes, width) = y.dim();
        let graph = prepared.graph();
        let no_gaps =
            || Pattern { columns: (0..width).collect(), gaps: vec![0; nodes.div_ceil(64)] };
        let patterns = match width > 0 && is_complete(y) {
            true => vec![no_gaps()],
            false => Pattern::all(y, run.first_column)?,
        };
        let Smoothed { values, variance, leave_one_out, report, .. } = smoothed;
        *variance = run.extras.variance.then(|| Buffer::zeroed_array(nodes, width));
        *leave_one_out = run.extras.leave_one_out.then(|| neighbour_means(graph, values.view()));
        let added = |node: usize| run.extras.added_variances.as_ref().map_or(0.0, |all| all[node]);
        for pattern in &patterns {
            let diagonal = self.diagonal(pattern, prepared, q, run)?;
            report.add_diagonal(diagonal.report);
            if let Some(variance) = variance {
                let units = variance_units(graph, q, pattern, [y.view(), values.view()], run);
                update(variance, &pattern.columns, |node, column, _| {
                    units[column] * (diagonal.variances[node] + added(node))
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
            update(predictions, &pattern.columns, |node, column, mean| {
                match y[[node, column]].widen() {
                    y if y.is_nan() => values[[node, column]].widen(),
                    y => mean - (y - mean) * (1.0 / shares[node] - 1.0),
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

    fn diagonal(
        &self,
        pattern: &Pattern,
        graph: &Arc<PreparedGraph>,
        q: Option<&OwnedQ>,
        run: &Run,
    ) -> Result<Arc<Diagonal>> {
        let key = (pattern.gaps.clone(), run.extras.leave_one_out, run.extras.diagonal_tol);
        let last = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = last().take().filter(|kept| kept.0 == key);
        let is_known = || pattern.known(graph.graph().node_count());
        let diagonal = match kept {
            Some((_, diagonal)) => diagonal,
            None => Arc::new(Diagonal::of(graph, q, &is_known(), run)?),
        };
        *last() = Some((key, diagonal.clone()));
        Ok(diagonal)
    }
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

/// What the diagonal is multiplied by in each column of a pattern: the given unit, or else the one that is most
/// likely for the column.
fn variance_units<T: Float>(
    graph: &Graph,
    q: Option<&OwnedQ>,
    pattern: &Pattern,
    [y, x]: [ArrayView2<'_, T>; 2],
    run: &Run,
) -> Vec<f64> {
    let mut units = vec![run.variance_unit.unwrap_or(0.0); y.ncols()];
    if run.variance_unit.is_none() {
        let components = Components::of(graph);
        let mut values = vec![0_usize; components.sizes.len()];
        for (&component, is_known) in components.of_node.iter().zip(pattern.known(y.nrows())) {
            values[component as usize] += usize::from(is_known);
        }
        let freedom: usize = values.iter().map(|values| values.saturating_sub(1)).sum();
        for &column in &pattern.columns {
            units[column] =
                energy(graph, q, y.column(column), x.column(column), run) / freedom as f64;
        }
    }
    units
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

/// Replaces each value of some columns by `change(node, column, value)`.
fn update<T: Float>(
    all: &mut Array2<T>,
    columns: &[usize],
    change: impl Fn(usize, usize, f64) -> f64 + Sync,
) {
    parallel::map(all.axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK), |task, mut block| {
        for (mut row, node) in block.rows_mut().into_iter().zip(task * ROWS_PER_TASK..) {
            for &column in columns {
                row[column] = T::narrow(change(node, column, row[column].widen()));
            }
        }
    });
}
