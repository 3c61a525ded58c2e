//! The columns that q is chosen on, where there are too many to fit all.
//!
//! The columns that vary are ranked by their roughness, and the sample is spread evenly over that
//! ranking. So it stands for all of them, and does not depend on their order.

use ndarray::{Array2, ArrayView2};

use crate::Result;
use crate::engine::column_sums::fold_columns;
use crate::engine::gaps::count_gaps;
use crate::engine::pipeline::for_each_panel;
use crate::engine::source::{ColumnSource, Widened};
use crate::graph::Graph;
use crate::graph::random::mix;
use crate::kernel::Float;

pub const MOST_COLUMNS: usize = 16;
/// The roughness is measured on about so many arcs.
const SAMPLED_ARCS: usize = 1 << 15;
/// The values that are read at once for the ranking, unless 16 columns have more.
const PANEL_VALUES: usize = 1 << 21;

/// What a column that varies is ranked by: the mean square of its differences along edges over its
/// variance, and then that variance, and a sum that tells apart any two columns that are left.
pub type Rank = Option<[f64; 3]>;

pub fn ranks<T: Float>(graph: &Graph, panel: ArrayView2<'_, T>) -> Vec<Rank> {
    let sum_of = |term: &(dyn Fn(usize, f64) -> f64 + Sync)| {
        let add =
            |sum, column, value: f64| if value.is_nan() { sum } else { sum + term(column, value) };
        fold_columns(panel, add, |a, b| a + b)
    };
    let (counts, totals) = (sum_of(&|_, _| 1.0), sum_of(&|_, value| value));
    let squares = sum_of(&|column, value| (value - totals[column] / counts[column]).powi(2));
    let mut sums = vec![[0.0; 3]; panel.ncols()];
    let stride = graph.targets.len().div_ceil(SAMPLED_ARCS).max(1);
    for arc in (0..graph.targets.len()).step_by(stride) {
        let from = graph.offsets.partition_point(|&offset| offset <= arc as u64) - 1;
        let (ends, tag) = (panel.row(from), mix(arc as u64) as f64);
        let others = panel.row(graph.targets[arc] as usize);
        for ((sum, here), other) in sums.iter_mut().zip(ends).zip(others) {
            let step = here.widen() - other.widen();
            if !step.is_nan() {
                *sum = [sum[0] + step * step, sum[1] + 1.0, sum[2] + tag * step];
            }
        }
    }
    let rank = |(column, [steps, edges, tagged]): (usize, [f64; 3])| {
        let mut known = panel.column(column).into_iter().filter(|value| !value.widen().is_nan());
        let varies = known.next().is_some_and(|first| known.any(|value| value != first));
        let variance = squares[column] / counts[column];
        varies.then(|| [steps / edges.max(1.0) / variance, variance, tagged])
    };
    sums.into_iter().enumerate().map(rank).collect()
}

/// The columns of the sample, given the rank of each.
pub fn columns_for_choice(ranks: &[Rank]) -> Vec<usize> {
    let mut varying =
        Vec::from_iter((0..ranks.len()).filter_map(|column| Some((ranks[column]?, column))));
    if ranks.len() <= MOST_COLUMNS || varying.is_empty() {
        return (0..ranks.len().min(MOST_COLUMNS)).collect();
    }
    varying.sort_by(|(a, _), (b, _)| {
        a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])).then(a[2].total_cmp(&b[2]))
    });
    let (total, count) = (varying.len(), varying.len().min(MOST_COLUMNS));
    let middle = |run: usize| (run * total / count).midpoint((run + 1) * total / count);
    (0..count).map(|run| varying[middle(run)].1).collect()
}

/// The columns of the signals that q is chosen on.
pub fn take<T: Float>(graph: &Graph, signals: &dyn ColumnSource<T>) -> Result<Array2<f64>> {
    let ((rows, columns), mut all) = (signals.shape(), Vec::new());
    if columns > MOST_COLUMNS {
        let width = (PANEL_VALUES / rows.max(1)).max(MOST_COLUMNS);
        for_each_panel(signals, width, &mut |range, panel| {
            count_gaps(panel.view(), range.start)?;
            all.extend(ranks(graph, panel.view()));
            Ok(())
        })?;
    }
    all.resize(columns, None);
    let chosen = columns_for_choice(&all);
    let (mut sample, mut values) = (Array2::zeros((rows, chosen.len())), Array2::zeros((rows, 1)));
    for (mut place, column) in sample.columns_mut().into_iter().zip(chosen) {
        Widened(signals).read(column..column + 1, values.view_mut())?;
        place.assign(&values.column(0));
    }
    Ok(sample)
}
