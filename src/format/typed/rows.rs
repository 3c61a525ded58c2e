//! Goes through the rows of a typed table, part after part. A column of vectors becomes one column
//! for each element.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::column::{Column, ColumnType, Field};
use super::part::{Batch, Part};
use crate::messages::quoted;
use crate::{Error, Result};

pub const SAMPLE_ROWS: usize = 300;
const BATCH_FIELDS: usize = 1 << 18;

/// The files of a table, each opened when it is reached.
pub type Parts = Box<dyn Iterator<Item = Result<(PathBuf, Part)>>>;

pub struct TypedRows {
    /// The name in messages.
    pub path: PathBuf,
    /// The name of the format.
    pub kind: &'static str,
    /// The number of the current row, counted from 1.
    pub number: u64,
    /// Whether the first column is the index of a DataFrame.
    pub has_index: bool,
    names: Vec<String>,
    types: Vec<ColumnType>,
    /// The length of the vectors in each of the file's columns, if it has vectors.
    lengths: Vec<Option<usize>>,
    /// The file's column and the element behind each of the table's.
    places: Vec<(usize, usize)>,
    wanted: Vec<bool>,
    part: Part,
    later_parts: Parts,
    ahead: VecDeque<Batch>,
    batch: Batch,
    /// The row of the batch after the current one.
    next: usize,
}

impl TypedRows {
    /// Reads the first rows ahead.
    pub fn open(path: &Path, kind: &'static str, mut parts: Parts) -> Result<Self> {
        let none = || Error::invalid("this folder holds no Parquet file; name a file in it");
        let (_, part) = parts.next().ok_or_else(none)??;
        let names = Vec::from_iter(part.names().map(str::to_owned));
        let mut rows = Self {
            path: path.to_owned(),
            kind,
            number: 0,
            has_index: part.has_index,
            types: Vec::new(),
            lengths: vec![None; names.len()],
            places: Vec::new(),
            wanted: vec![true; names.len()],
            names,
            part,
            later_parts: parts,
            ahead: VecDeque::new(),
            batch: Batch::default(),
            next: 0,
        };
        while rows.ahead.iter().map(|batch| batch.rows).sum::<usize>() < SAMPLE_ROWS {
            let Some(batch) = rows.read(SAMPLE_ROWS)? else { break };
            rows.ahead.push_back(batch);
        }
        for column in 0..rows.names.len() {
            let lengths = rows.ahead.iter().flat_map(|batch| batch.columns[column].lengths());
            let lengths = Vec::from_iter(lengths.filter(|&length| length > 0));
            if lengths.iter().all(|&length| length == lengths[0]) {
                rows.lengths[column] = lengths.first().copied();
            } else {
                rows.wanted[column] = false;
                rows.ahead.iter_mut().for_each(|batch| batch.columns[column] = Column::Other);
            }
            let first_rows = rows.ahead.front().map(|batch| &batch.columns[column]);
            rows.types.push(first_rows.map_or(ColumnType::Other, Column::column_type));
            rows.places
                .extend((0..rows.lengths[column].unwrap_or(1)).map(|element| (column, element)));
        }
        Ok(rows)
    }

    /// The name of each column. Those of the vectors `x` are `x_0`, `x_1` and so on.
    pub fn header(&self) -> impl Iterator<Item = String> {
        self.places.iter().map(|&(column, element)| match self.lengths[column] {
            Some(_) => format!("{}_{element}", self.names[column]),
            None => self.names[column].clone(),
        })
    }

    pub fn column_type(&self, column: usize) -> &ColumnType {
        &self.types[self.places[column].0]
    }

    /// The columns that the vectors of this name have become.
    pub fn elements_of(&self, name: &str) -> Vec<usize> {
        let is_meant = |stored: usize| self.lengths[stored].is_some() && self.names[stored] == name;
        (0..self.places.len()).filter(|&column| is_meant(self.places[column].0)).collect()
    }

    pub fn sample(&self) -> impl Iterator<Item = impl Iterator<Item = Field<'_>>> {
        let rows = self.ahead.iter().flat_map(|batch| (0..batch.rows).map(move |row| (batch, row)));
        rows.take(SAMPLE_ROWS).map(|(batch, row)| {
            self.places
                .iter()
                .map(move |&(column, element)| batch.columns[column].get(row, element))
        })
    }

    /// Decodes only these columns from now on.
    pub fn keep(&mut self, columns: &[usize]) {
        let before = std::mem::replace(&mut self.wanted, vec![false; self.names.len()]);
        for stored in columns.iter().map(|&column| self.places[column].0) {
            self.wanted[stored] = before[stored];
        }
    }

    fn read(&mut self, rows: usize) -> Result<Option<Batch>> {
        loop {
            if let Some(batch) = self.part.next(rows, &self.wanted)? {
                if batch.columns.iter().filter_map(Column::rows).any(|rows| rows != batch.rows) {
                    let message = "its columns differ in length; write it again";
                    return Err(Error::content(&self.path, None, message));
                }
                return Ok(Some(batch));
            }
            let Some((path, mut part)) = self.later_parts.next().transpose()? else {
                return Ok(None);
            };
            part.align(&self.names, &self.wanted).map_err(|error| error.in_file(&path))?;
            self.part = part;
        }
    }

    /// Moves to the next row. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        while self.next == self.batch.rows {
            let width = self.places.iter().filter(|place| self.wanted[place.0]).count();
            let ahead = self.ahead.pop_front().map(Ok);
            let Some(batch) =
                ahead.or_else(|| self.read(BATCH_FIELDS.div_ceil(width.max(1))).transpose())
            else {
                return Ok(false);
            };
            (self.batch, self.next) = (batch?, 0);
            self.check_lengths()?;
        }
        self.skip(1);
        Ok(true)
    }

    fn check_lengths(&self) -> Result<()> {
        for stored in (0..self.names.len()).filter(|&stored| self.wanted[stored]) {
            let usual = self.lengths[stored].unwrap_or(1);
            let mut lengths = (1..).zip(self.batch.columns[stored].lengths());
            if let Some((row, length)) = lengths.find(|&(_, len)| len != 0 && len != usual) {
                let name = quoted(&self.names[stored]);
                let message = format!(
                    "this list in column {name} has {length} values, and those above have {usual}; give all one length"
                );
                return Err(Error::content(&self.path, Some(self.number + row), message));
            }
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self, column: usize) -> Field<'_> {
        let (stored, element) = self.places[column];
        self.batch.columns[stored].get(self.next - 1, element)
    }

    /// The current batch of a column, and its rows after the current one.
    pub fn rest(&self, column: usize) -> (&Column, Range<usize>) {
        (&self.batch.columns[self.places[column].0], self.next..self.batch.rows)
    }

    /// Moves on within the current batch.
    pub fn skip(&mut self, rows: usize) {
        (self.next, self.number) = (self.next + rows, self.number + rows as u64);
    }
}
