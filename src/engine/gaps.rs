//! Smoothing signals in which values are missing.
//!
//! The forests depend on q, and so on where the gaps are. Columns with the same gaps make one job.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView2, Axis};

use super::report::Report;
use super::restriction::Restriction;
use crate::forest::Partition;
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Float, Span, parallel};
use crate::task::smooth::smoother::Fidelity;
use crate::task::smooth::smoother::{Smoothed, Smoother};
use crate::{Error, Result};

const ROWS_PER_TASK: usize = 4096;

/// Columns with the same gaps.
pub struct Pattern {
    pub columns: Vec<usize>,
    /// One bit a node.
    gaps: Vec<u64>,
}

impl Pattern {
    /// The patterns, in the order of their first columns. An infinite value is an error.
    pub fn all<T: Float>(signals: ArrayView2<'_, T>) -> Result<Vec<Self>> {
        let tiles = parallel::map(Span::cover(signals.ncols()), |_, span| {
            let mut gaps = vec![vec![0u64; signals.nrows().div_ceil(64)]; span.len];
            let tile = signals.slice_axis(Axis(1), span.columns().into());
            for (node, row) in tile.rows().into_iter().enumerate() {
                for ((gaps, value), column) in gaps.iter_mut().zip(row).zip(span.first..) {
                    if value.widen().is_infinite() {
                        return Err(Error::invalid(format!(
                            "the signal holds {value:?} in row {node}, column {column} (counted from 0); \
                             give a finite number, or NaN for a missing value"
                        )));
                    }
                    gaps[node / 64] |= u64::from(value.widen().is_nan()) << (node % 64);
                }
            }
            Ok(gaps)
        });
        let mut columns_of = HashMap::<_, Vec<_>>::new();
        for (gaps, column) in
            tiles.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().zip(0..)
        {
            columns_of.entry(gaps).or_default().push(column);
        }
        let mut patterns: Vec<_> =
            columns_of.into_iter().map(|(gaps, columns)| Self { columns, gaps }).collect();
        patterns.sort_by_key(|pattern| pattern.columns[0]);
        Ok(patterns)
    }

    /// The number of gaps in each column.
    pub fn missing(&self) -> usize {
        self.gaps.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether each of `nodes` nodes has a value.
    pub fn known(&self, nodes: usize) -> Vec<bool> {
        (0..nodes).map(|node| self.gaps[node / 64] >> (node % 64) & 1 == 0).collect()
    }
}

/// A matrix whose rows are written by `fill(row, values)`, in parallel.
fn matrix<T: Float>(
    rows: usize,
    columns: usize,
    fill: impl Fn(usize, &mut [T]) + Sync,
) -> Array2<T> {
    let mut values = crate::kernel::Buffer::zeroed(rows * columns);
    parallel::map(values.chunks_mut(ROWS_PER_TASK * columns.max(1)), |task, block| {
        block
            .chunks_exact_mut(columns)
            .zip(task * ROWS_PER_TASK..)
            .for_each(|(values, row)| fill(row, values));
    });
    values.into_array(rows, columns)
}

impl Smoother {
    pub(crate) fn with_gaps<T: Float>(
        &self,
        graph: &Graph,
        signals: ArrayView2<'_, T>,
        kept: Option<&[Partition]>,
    ) -> Result<Smoothed<T>> {
        let (patterns, (nodes, width)) = (Pattern::all(signals)?, signals.dim());
        self.settings.check_step_for_gaps()?;
        let (whole, components) = (self.problem_or_stand_in(graph)?, Components::of(graph));
        let q = (!matches!(self.q, Fidelity::Clamped)).then_some(whole.q);

        // What no job overwrites is either clamped, or missing for good.
        let copy = |change: fn(f64) -> f64| {
            matrix(nodes, width, |node, row| {
                row.iter_mut()
                    .zip(signals.row(node))
                    .for_each(|(to, from)| *to = T::narrow(change(from.widen())));
            })
        };
        let mut values = copy(|value| value);
        let mut standard_errors =
            self.settings.standard_errors.then(|| copy(|value| 0.0 * value.abs()));
        let mut report: Option<Report> = None;
        for pattern in &patterns {
            let (columns, is_known) = (&pattern.columns, pattern.known(nodes));
            let open = Restriction::new(graph, &components, &is_known, q);
            let y = open_signals(graph, &open, &is_known, signals, columns, q.is_none());
            let is_whole = q.is_some() && pattern.missing() == 0;
            let (problem, kept) = if is_whole { (whole, kept) } else { (open.problem(), None) };
            let mut part =
                self.complete(problem, y.view(), columns, kept)?.expect("the gaps are closed");
            scatter(&mut values, &part.values, &open.nodes, columns);
            if let (Some(all), Some(errors)) = (&mut standard_errors, &part.standard_errors) {
                scatter(all, errors, &open.nodes, columns);
            }
            let filled = open.nodes.iter().filter(|&&node| !is_known[node as usize]).count();
            part.report.missing = pattern.missing() * columns.len();
            part.report.unfilled = part.report.missing - filled * columns.len();
            match &mut report {
                Some(report) => report.extend(&part.report),
                None => report = Some(part.report),
            }
        }
        let mut report = Report { nodes, edges: graph.edge_count(), ..report.unwrap_or_default() };
        report.sort_columns(
            &patterns.into_iter().flat_map(|pattern| pattern.columns).collect::<Vec<_>>(),
        );
        Ok(Smoothed { values, standard_errors, report })
    }
}

/// The y of the open nodes. Where q is zero any value will do; the mean of the others leaves the
/// column's range and centre as they are.
fn open_signals<T: Float>(
    graph: &Graph,
    open: &Restriction,
    is_known: &[bool],
    signals: ArrayView2<'_, T>,
    columns: &[usize],
    is_clamped: bool,
) -> Array2<T> {
    let mut y = matrix(open.nodes.len(), columns.len(), |index, row: &mut [T]| {
        for (value, &column) in row.iter_mut().zip(columns).filter(|_| open.q[index] > 0.0) {
            *value = if is_clamped {
                let sources = || {
                    open.sources(graph, is_known, index)
                        .map(|(node, share)| (signals[[node, column]].widen(), share))
                };
                // Differences from the first keep a constant exact; halves cannot overflow.
                let first = sources().next().map_or(0.0, |(y, _)| y / 2.0);
                T::narrow(
                    2.0 * (first
                        + sources().map(|(y, share)| share * (y / 2.0 - first)).sum::<f64>()),
                )
            } else {
                signals[[open.nodes[index] as usize, column]]
            };
        }
    });
    let (mut means, mut count) = (vec![0.0; columns.len()], 0.0);
    for (row, _) in y.rows().into_iter().zip(&open.q).filter(|&(_, &q)| q > 0.0) {
        count += 1.0;
        let share = 1.0 / count;
        means.iter_mut().zip(row).for_each(|(mean, y)| *mean += share * y.widen() - share * *mean);
    }
    for (mut row, _) in y.rows_mut().into_iter().zip(&open.q).filter(|&(_, &q)| q == 0.0) {
        row.iter_mut().zip(&means).for_each(|(y, &mean)| *y = T::narrow(mean));
    }
    y
}

fn scatter<T: Float>(whole: &mut Array2<T>, part: &Array2<T>, nodes: &[u32], columns: &[usize]) {
    for (row, &node) in part.rows().into_iter().zip(nodes) {
        row.iter()
            .zip(columns)
            .for_each(|(&value, &column)| whole[[node as usize, column]] = value);
    }
}
