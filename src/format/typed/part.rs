//! One file of a table, with the columns that only its metadata or its path gives.

use std::collections::HashMap;
use std::mem::{replace, take};

use serde_json::Value;

use super::column::Column;
use crate::messages::quoted;
use crate::{Error, Result};

/// Some rows of a table.
#[derive(Debug, Default)]
pub struct Batch {
    pub rows: usize,
    pub columns: Vec<Column>,
}

/// A reader of the columns that a file stores. It gives about so many further rows of those at some places, or
/// none at the end. The places ascend, and one that is left out is never asked for again.
pub type Batches = Box<dyn FnMut(usize, &[usize]) -> Result<Option<Batch>>>;

enum Origin {
    Stored(usize),
    /// The next value of an index that is not stored, and its step.
    Range(i64, i64),
    Constant(String),
}

/// A file's columns under their names.
pub struct Part {
    /// Whether the first column is the index of a DataFrame.
    pub has_index: bool,
    columns: Vec<(String, Origin)>,
    batches: Batches,
}

impl Part {
    /// pandas stores its index last, or only as a range in its metadata. Here it comes first, and
    /// has no name unless it was given one.
    pub fn new(names: Vec<String>, pandas: Option<&str>, rows: u64, batches: Batches) -> Self {
        let metadata: Value =
            pandas.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
        let index = metadata["index_columns"].as_array().map_or(&[][..], Vec::as_slice);
        let is_unnamed =
            |name: &str| name.starts_with("__index_level_") || name == "__null_dask_index__";
        let mut columns = Vec::from_iter(names.into_iter().zip((0..).map(Origin::Stored)));
        let is_index =
            |name: &str| is_unnamed(name) || index.iter().take(16).any(|column| column == name);
        columns.sort_by_key(|(name, _)| !is_index(name));
        let mut has_index = columns.first().is_some_and(|(name, _)| is_index(name));
        // Filtering a table in Arrow keeps the metadata, whose range then has another length.
        let range = index.iter().find_map(|range| {
            let [start, stop, step] = ["start", "stop", "step"].map(|key| range[key].as_i64());
            let (span, stride) = (stop?.abs_diff(start?), step?.unsigned_abs().max(1));
            (span.div_ceil(stride) == rows).then_some((start?, step?, range["name"].as_str()))
        });
        if let Some((start, step, name)) = range.filter(|&range| range != (0, 1, None)) {
            columns.insert(0, (name.unwrap_or_default().into(), Origin::Range(start, step)));
            has_index = true;
        }
        for (name, _) in columns.iter_mut().filter(|(name, _)| is_unnamed(name)) {
            name.clear();
        }
        Self { has_index, columns, batches }
    }

    /// Adds a column that has one value throughout, unless the file has one of that name.
    pub fn add_constant(&mut self, name: &str, value: String) {
        if self.names().all(|known| known != name) {
            self.columns.push((name.into(), Origin::Constant(value)));
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.0.as_str())
    }

    /// Puts the columns in the order of the table's first part. A slice of a DataFrame may have an
    /// index that the first has not, or the other way round.
    pub fn align(&mut self, names: &[String], wanted: &[bool]) -> Result<()> {
        let mut origins: HashMap<_, _> = self.columns.drain(..).rev().collect();
        for (name, &is_wanted) in names.iter().zip(wanted) {
            let origin =
                origins.remove(name).or((!is_wanted).then(|| Origin::Constant(String::new())));
            let Some(origin) = origin else {
                return Err(Error::invalid(format!(
                    "it has no column {}, as the first part has; keep one table in a folder",
                    quoted(name)
                )));
            };
            self.columns.push((name.clone(), origin));
        }
        Ok(())
    }

    /// About so many further rows, with `Column::Other` for each column that is not wanted.
    pub fn next(&mut self, rows: usize, wanted: &[bool]) -> Result<Option<Batch>> {
        let stored =
            self.columns.iter().zip(wanted).filter_map(|((_, origin), is_wanted)| match origin {
                Origin::Stored(place) => is_wanted.then_some(*place),
                _ => None,
            });
        let mut places = Vec::from_iter(stored);
        places.sort_unstable();
        let Some(Batch { rows, mut columns }) = (self.batches)(rows, &places)? else {
            return Ok(None);
        };
        let make = |((_, origin), is_wanted): (&mut (String, Origin), &bool)| match origin {
            _ if !is_wanted => Column::Other,
            Origin::Stored(place) => take(&mut columns[places.partition_point(|at| at < place)]),
            Origin::Range(next, step) => {
                let values = (0..rows).map(|_| replace(next, next.wrapping_add(*step)));
                Column::Integers(values.collect(), Vec::new())
            }
            Origin::Constant(value) => Column::text(std::iter::repeat_n(Some(&*value), rows)),
        };
        Ok(Some(Batch { rows, columns: self.columns.iter_mut().zip(wanted).map(make).collect() }))
    }
}
