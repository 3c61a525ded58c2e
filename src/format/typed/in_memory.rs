//! A table that the caller holds, such as a DataFrame.

use std::ops::Range;
use std::sync::Arc;

use super::column::Column;
use super::part::{Batch, Part};
use super::rows::SAMPLE_ROWS;
use crate::Result;

/// Gives some rows of the columns at some places, which ascend.
pub type Fetch = dyn Fn(Range<usize>, &[usize]) -> Result<Vec<Column>> + Send + Sync;

/// A table whose columns are fetched when they are needed. A clone shares them.
#[derive(Clone)]
pub struct MemoryTable {
    pub names: Vec<String>,
    pub rows: usize,
    /// Whether the first column is the index of a DataFrame.
    pub has_index: bool,
    /// What pandas has noted of its index, in a table that it has turned into Arrow.
    pub pandas: Option<String>,
    pub fetch: Arc<Fetch>,
}

impl MemoryTable {
    pub fn column(&self, place: usize) -> Result<Column> {
        Ok((self.fetch)(0..self.rows, &[place])?.swap_remove(0))
    }

    /// Whether the column of data that has this name repeats an integer.
    pub fn repeats(&self, name: &str) -> bool {
        let mut places = usize::from(self.has_index)..self.names.len();
        let column = places.find(|&place| self.names[place] == name).map(|at| self.column(at));
        let Some(Ok(Column::Integers(mut values, _))) = column else { return false };
        values.sort_unstable();
        values.windows(2).any(|pair| pair[0] == pair[1])
    }

    /// The table in two batches: the sample, and then the rest of the columns that the reader needs.
    pub fn into_part(self) -> Part {
        let Self { names, rows, has_index, pandas, fetch } = self;
        let sample = rows.min(SAMPLE_ROWS);
        let mut spans = [0..sample, sample..rows].into_iter().filter(|span| !span.is_empty());
        let batches = move |_, places: &[usize]| {
            let Some(span) = spans.next() else { return Ok(None) };
            Ok(Some(Batch { rows: span.len(), columns: fetch(span, places)? }))
        };
        let mut part = Part::new(names, pandas.as_deref(), rows as u64, Box::new(batches));
        part.has_index |= has_index;
        part
    }
}
