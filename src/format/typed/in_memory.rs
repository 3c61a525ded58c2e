//! A table that the caller holds, such as a DataFrame.

use std::ops::Range;

use super::column::Column;
use super::part::{Batch, Batches, Part};
use super::rows::SAMPLE_ROWS;
use crate::Result;

/// Gives some rows of the columns that are wanted, and `Column::Other` for the rest.
pub type Fetch = dyn FnMut(Range<usize>, &[bool]) -> Result<Vec<Column>> + Send;

/// A table whose columns are fetched twice: the first rows of all, and then the rest of those that
/// the reader needs.
pub struct MemoryTable {
    /// The name of each column.
    pub names: Vec<String>,
    /// The number of rows.
    pub rows: usize,
    /// Whether the first column is the index of a DataFrame.
    pub has_index: bool,
    /// What pandas has noted of its index, in a table that it has turned into Arrow.
    pub pandas: Option<String>,
    /// The source of the values.
    pub fetch: Box<Fetch>,
}

struct Remaining {
    rows: Range<usize>,
    fetch: Box<Fetch>,
}

impl MemoryTable {
    /// Whether the first column of data has integers that repeat. Its first rows may not show that.
    pub(crate) fn first_column_repeats(&mut self) -> Result<bool> {
        let first = usize::from(self.has_index);
        let wanted = Vec::from_iter((0..self.names.len()).map(|column| column == first));
        let mut integers = |rows| match (self.fetch)(0..rows, &wanted)?.into_iter().nth(first) {
            Some(Column::Integers(values, _)) => Ok::<_, crate::Error>(values),
            _ => Ok(Vec::new()),
        };
        let is_needed = self.rows > SAMPLE_ROWS && !integers(1)?.is_empty();
        let mut values = if is_needed { integers(self.rows)? } else { Vec::new() };
        values.sort_unstable();
        Ok(values.windows(2).any(|pair| pair[0] == pair[1]))
    }

    pub(crate) fn into_part(self) -> Part {
        let remaining = Remaining { rows: 0..self.rows, fetch: self.fetch };
        let mut part =
            Part::new(self.names, self.pandas.as_deref(), self.rows as u64, Box::new(remaining));
        part.has_index |= self.has_index;
        part
    }
}

impl Batches for Remaining {
    fn next(&mut self, _: usize, wanted: &[bool]) -> Result<Option<Batch>> {
        let Range { start, end } = self.rows;
        if start == end {
            return Ok(None);
        }
        self.rows.start = if start == 0 { end.min(SAMPLE_ROWS) } else { end };
        let columns = (self.fetch)(start..self.rows.start, wanted)?;
        Ok(Some(Batch { rows: self.rows.start - start, columns }))
    }
}
