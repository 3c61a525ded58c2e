//! The columns that q is chosen on, where there are too many to fit all.
//!
//! The columns that vary are ranked by their roughness, and the sample is spread evenly over that
//! ranking. So it stands for all of them, and does not depend on their order.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2};

use crate::Result;
use crate::engine::column_sums::fold_columns;
use crate::engine::gaps::{Pattern, is_complete};
use crate::engine::settings::ColumnSample;
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::graph::random::mix;
use crate::kernel::{Buffer, Float};

const MOST_COLUMNS: usize = 16;
/// The roughness is measured on about so many arcs.
const SAMPLED_ARCS: usize = 1 << 15;
/// The values that are read at once for the ranking, unless 16 columns have more.
const PANEL_VALUES: usize = 1 << 21;

/// What a column that varies is ranked by: the mean square of its differences along edges over its
/// variance, and then that variance, and a sum that tells apart any two columns that are left.
pub type Rank = Option<[f64; 3]>;

/// The rank of each column of a panel.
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
        for ((sum, here), other) in
            sums.iter_mut().zip(ends).zip(panel.row(graph.targets[arc] as usize))
        {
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
    let order = |a: &[f64; 3], b: &[f64; 3]| {
        (0..3)
            .map(|key| a[key].total_cmp(&b[key]))
            .fold(std::cmp::Ordering::Equal, std::cmp::Ordering::then)
    };
    varying.sort_by(|a, b| order(&a.0, &b.0));
    runs(varying.len()).map(|run| varying[run.start.midpoint(run.end)].1).collect()
}

fn runs(columns: usize) -> impl Iterator<Item = Range<usize>> {
    let count = columns.min(MOST_COLUMNS);
    (0..count).map(move |run| run * columns / count..(run + 1) * columns / count)
}

/// The sample.
pub fn take<T: Float>(
    graph: &Graph,
    signals: &dyn ColumnSource<T>,
    rule: ColumnSample,
) -> Result<Array2<f64>> {
    let ((rows, columns), mut memory) = (signals.shape(), Buffer::default());
    let mut read = |range: Range<usize>, visit: &mut dyn FnMut(ArrayView2<'_, T>)| {
        let values = memory.reuse(rows * range.len());
        let mut panel =
            ArrayViewMut2::from_shape((rows, range.len()), values).expect("the shape matches");
        signals.read(range.clone(), panel.view_mut())?;
        if !is_complete(panel.view()) {
            Pattern::all(panel.view(), range.start)?;
        }
        visit(panel.view());
        Result::<()>::Ok(())
    };
    let mut all = Vec::new();
    let width = (PANEL_VALUES / rows.max(1)).max(MOST_COLUMNS);
    for first in (0..columns).step_by(width).filter(|_| columns > MOST_COLUMNS) {
        read(first..columns.min(first + width), &mut |panel| all.extend(ranks(graph, panel)))?;
    }
    all.resize(columns, None);
    let first_varying = |run: Range<usize>| {
        let start = run.start + mix(run.end as u64) as usize % run.len();
        let candidates = (start..run.end).chain(run.start..start);
        candidates.clone().find(|&column| all[column].is_some()).or(candidates.last())
    };
    let chosen = match rule {
        ColumnSample::ByRoughness => columns_for_choice(&all),
        ColumnSample::OneOfEachRun => runs(columns).filter_map(first_varying).collect(),
        ColumnSample::EvenlySpaced => runs(columns).map(|run| run.start).collect(),
    };
    let mut sample = Array2::zeros((rows, chosen.len()));
    for (mut place, column) in sample.columns_mut().into_iter().zip(chosen) {
        read(column..column + 1, &mut |values| {
            place.iter_mut().zip(values).for_each(|(to, from)| *to = from.widen())
        })?;
    }
    Ok(sample)
}
