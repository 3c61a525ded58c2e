//! Hands signals to the engine in node order, a panel of columns at a time.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};

use super::join_by_id::NodeIndex;
use super::signals::{Signals, Values};
use crate::Result;
use crate::engine::source::{ColumnSource, clear};
use crate::kernel::{Buffer, Float, parallel};
use crate::messages::quoted;

/// The part of an array that one worker reads before it releases the pages.
const TASK_BYTES: usize = 1 << 20;
/// A row is read by a call of its own if this much of it is not wanted.
const LONG_ROW_BYTES: usize = 4096;

impl Signals {
    /// These signals in node order, for [`Smoother::stream`](crate::Smoother::stream).
    pub fn joined<'a>(&'a self, node_index: &'a NodeIndex) -> JoinedSignals<'a> {
        JoinedSignals { signals: self, node_index }
    }

    /// Some columns, in node order, with NaN for a node that has no row.
    pub fn columns<T: Float>(
        &self,
        columns: Range<usize>,
        node_index: &NodeIndex,
    ) -> Result<Array2<T>> {
        let mut matrix = Buffer::zeroed_array(node_index.count(), columns.len());
        self.joined(node_index).read(columns, matrix.view_mut()).map(|()| matrix)
    }
}

/// [`Signals`] with each row at its node.
#[derive(Clone, Copy)]
pub struct JoinedSignals<'a> {
    signals: &'a Signals,
    node_index: &'a NodeIndex,
}

impl JoinedSignals<'_> {
    /// Reads the rows of a panel from node `first` on.
    fn read_block<T: Float>(
        &self,
        columns: Range<usize>,
        first: usize,
        block: &mut [T],
    ) -> Result<()> {
        let Self { signals, node_index } = *self;
        let (array, width) = (signals.array(), signals.names.len());
        // Mapping a page for a short piece of a long row takes longer than a call to the system.
        let long_rows = array.filter(|array| {
            array.view::<T>().is_some_and(|view| view.is_standard_layout())
                && (width - columns.len()) * size_of::<T>() >= LONG_ROW_BYTES
        });
        let rows = (first..first + block.len() / columns.len())
            .map(|node| signals.row(node, node_index.in_graph()));
        for (values, row) in block.chunks_exact_mut(columns.len()).zip(rows.clone()) {
            let Some(row) = row else {
                values.fill(T::narrow(signals.absent));
                continue;
            };
            let start = row * width + columns.start;
            match (long_rows.and_then(|array| array.read_elements(start, values)), &signals.values)
            {
                (Some(read), _) => read?,
                (_, Values::Array(array)) => array.copy_row(row, columns.start, values),
                (_, Values::Rows(all)) => values
                    .iter_mut()
                    .zip(&all[start..])
                    .for_each(|(to, &from)| *to = T::narrow(from)),
                _ => unreachable!("other signals are read by columns"),
            }
        }
        if let (Some(array), None, Some(first), Some(last)) =
            (array, long_rows, rows.clone().flatten().min(), rows.flatten().max())
        {
            array.release(array.index(first, columns.start)..array.index(last, columns.end - 1));
        }
        signals.survey.clear(columns.clone(), block);
        let is_finite = signals.survey.is_complete
            && size_of::<T>() >= array.map_or(8, |array| array.element.size);
        if is_finite { Ok(()) } else { self.check_finite(columns, first, block) }
    }

    /// Reads the columns that each of several files has.
    fn read_files<T: Float>(
        &self,
        files: &[Signals],
        columns: Range<usize>,
        mut panel: ArrayViewMut2<'_, T>,
    ) -> Result<()> {
        let mut first = 0;
        for file in files {
            let shared = columns.start.max(first)..columns.end.min(first + file.names.len());
            if !shared.is_empty() {
                let part =
                    file.columns(shared.start - first..shared.end - first, self.node_index)?;
                let place = shared.start - columns.start..shared.end - columns.start;
                panel.slice_mut(s![.., place]).assign(&part);
            }
            first += file.names.len();
        }
        Ok(())
    }

    fn check_finite<T: Float>(
        &self,
        columns: Range<usize>,
        first: usize,
        block: &[T],
    ) -> Result<()> {
        let is_infinite = |value: &T| value.magnitude() == T::narrow(f64::INFINITY);
        let has_any = block.iter().fold(false, |any, value| any | is_infinite(value));
        let Some(place) = has_any.then(|| block.iter().position(is_infinite)).flatten() else {
            return Ok(());
        };
        let id = quoted(&self.node_index.name(first + place / columns.len()));
        let (value, column, kind) =
            (block[place], columns.start + place % columns.len() + 1, T::NAME);
        Err(self.signals.error(format!(
            "node {id} has the value {value:?} in column {column}, as {kind}; give a finite number, or NaN for a missing value"
        )))
    }
}

impl<T: Float> ColumnSource<T> for JoinedSignals<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.node_index.count(), self.signals.names.len())
    }

    fn read(&self, columns: Range<usize>, mut panel: ArrayViewMut2<'_, T>) -> Result<()> {
        if let Values::Files(files) = &self.signals.values {
            return self.read_files(files, columns, panel);
        } else if let Some(all) = self.signals.sparse() {
            clear(panel.view_mut());
            for node in self.signals.nodes_without_a_row(self.node_index) {
                panel.row_mut(node).fill(T::narrow(self.signals.absent));
            }
            for column in columns.clone() {
                for &(node, value) in &all[column] {
                    self.check_finite(column..column + 1, node as usize, &[T::narrow(value)])?;
                    panel[[node as usize, column - columns.start]] = T::narrow(value);
                }
            }
            return Ok(());
        }
        let task_rows =
            TASK_BYTES.div_ceil(8 * self.signals.names.len().min(columns.len() + LONG_ROW_BYTES));
        let blocks = panel
            .as_slice_mut()
            .expect("a panel is row-major")
            .chunks_mut(task_rows * columns.len());
        parallel::map(blocks, |task, block| {
            self.read_block(columns.clone(), task * task_rows, block)
        })
        .into_iter()
        .collect()
    }

    fn has_rows(&self) -> bool {
        matches!(self.signals.values, Values::Array(_) | Values::Rows(_))
    }

    fn read_rows(&self, columns: Range<usize>, first: usize, block: &mut [T]) -> Result<()> {
        // The pages of wide rows are handed back a few at a time.
        let rows = (4 * TASK_BYTES)
            .div_ceil(4 * self.signals.names.len().min(columns.len() + LONG_ROW_BYTES));
        let mut pieces = block.chunks_mut(rows * columns.len()).zip((first..).step_by(rows));
        pieces.try_for_each(|(piece, first)| self.read_block(columns.clone(), first, piece))
    }

    fn entries(&self, column: usize) -> Option<Vec<(u32, f64)>> {
        Some(self.signals.sparse()?[column].clone())
    }

    /// An array with an infinite value is not lent, so that `read` can name its node.
    fn whole(&self) -> Option<ArrayView2<'_, T>> {
        let view = self.signals.array()?.view::<T>()?;
        let is_in_order = self.signals.row_of.is_none() && view.nrows() == self.node_index.count();
        (is_in_order && self.signals.survey.is_complete).then_some(view)
    }

    fn may_have_gaps(&self) -> bool {
        let lacks_rows =
            |file: &Signals| file.nodes_without_a_row(self.node_index).next().is_some();
        let mut files = self.signals.files().iter();
        files.any(|file| !file.survey.is_complete || (file.absent.is_nan() && lacks_rows(file)))
    }
}
