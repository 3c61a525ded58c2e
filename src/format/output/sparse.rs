//! Writes a few values of each column: as a long table, or as a sparse matrix.

use std::path::Path;

use super::record::OutputFormat;
use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::format::input::source::extension;
use crate::format::npz::Compressed;
use crate::kernel::Float;
use crate::system::atomic_file::AtomicFile;
use crate::{Error, Result};

/// The formats that hold any sparse matrix, be it a ranking or a graph.
#[derive(Debug)]
pub(crate) enum SparseFile {
    Npz(AtomicFile),
    MatrixMarket(Output),
    /// One row for each entry.
    Table(Output),
}

impl SparseFile {
    /// The format follows the extension. Without a path, CSV goes to standard output.
    pub fn create(path: Option<&Path>, raw: bool) -> Result<Self> {
        Ok(match (path, path.map(extension).as_deref()) {
            (Some(path), Some("npz")) => Self::Npz(AtomicFile::create_seekable(path)?),
            (Some(path), Some("mtx")) => {
                let file = AtomicFile::create(path)?;
                Self::MatrixMarket(Output::new(OutputFormat::Delimited(b' '), Some(file), true))
            }
            (Some(path), Some("npy")) => {
                let message = "a ranking is no dense array; use .csv, .tsv, .parquet, .npz or .mtx";
                return Err(Error::content(path, None, message));
            }
            _ => Self::Table(Output::create(path, raw)?),
        })
    }

    /// Writes all that is left. A file then still has to be committed.
    pub fn finish(self) -> Result<Option<AtomicFile>> {
        match self {
            Self::Npz(file) => Ok(Some(file)),
            Self::MatrixMarket(output) | Self::Table(output) => output.into_file(),
        }
    }

    /// Writes the `(node, value)` pairs of the named columns, and leaves the file for the caller to commit.
    /// `tests` is empty, or has the z, p and false discovery rate of each entry. A matrix then holds z.
    pub fn write_ranking<T: Float>(
        self,
        nodes: &OrderedNodes,
        names: &[String],
        columns: &[Vec<(u32, T)>],
        tests: &[Vec<[f32; 3]>],
    ) -> Result<Option<AtomicFile>> {
        let mut row_of = vec![0; nodes.rows()];
        (0..nodes.rows()).for_each(|row| row_of[nodes.of_row(row)] = row as u32);
        let mut starts = vec![0];
        columns.iter().for_each(|entries| starts.push(starts[starts.len() - 1] + entries.len()));
        let count = starts[columns.len()];
        let column_and_rank = |entry: usize| {
            let column = starts.partition_point(|&start| start <= entry) - 1;
            (column, entry - starts[column])
        };
        let row_and_value = |column: usize, rank: usize| {
            let (node, value) = columns[column][rank];
            let z = tests.get(column).map(|tests| T::narrow(tests[rank][0].into()));
            (row_of[node as usize], z.unwrap_or(value))
        };
        match &self {
            Self::Table(output) => {
                let fields = ["column", "node", "value", "rank", "z", "p", "fdr"];
                let fields = &fields[..if tests.is_empty() { 4 } else { 7 }];
                output.write_header(fields, "", &[])?;
                output.write_rows(count, fields.len(), |entry, record| {
                    let (column, rank) = column_and_rank(entry);
                    let (node, value) = columns[column][rank];
                    record.text(&names[column]);
                    record.id(&nodes.graph, node as usize);
                    record.number(value);
                    record.integer(rank as i64 + 1);
                    if let Some(tests) = tests.get(column) {
                        tests[rank].iter().for_each(|&statistic| record.number(statistic));
                    }
                })
            }
            Self::MatrixMarket(output) => {
                let sizes = format!("{} {} {count}", nodes.rows(), columns.len());
                let header = format!("%%MatrixMarket matrix coordinate real general\n{sizes}\n");
                output.write(header.as_bytes())?;
                output.write_rows(count, 3, |entry, record| {
                    let (column, rank) = column_and_rank(entry);
                    let (row, value) = row_and_value(column, rank);
                    record.integer(i64::from(row) + 1);
                    record.integer(column as i64 + 1);
                    record.number(value);
                })
            }
            Self::Npz(file) => {
                let mut by_row = (Vec::with_capacity(count), Vec::with_capacity(count));
                for (column, entries) in columns.iter().enumerate() {
                    let ranks = 0..entries.len();
                    let mut entries = Vec::from_iter(ranks.map(|rank| row_and_value(column, rank)));
                    entries.sort_unstable_by_key(|entry| entry.0);
                    by_row.extend(entries);
                }
                let (shape, (indices, values)) = ([nodes.rows(), columns.len()], &by_row);
                let offsets = &Vec::from_iter(starts.iter().map(|&start| start as u64));
                Compressed { layout: "csc", shape, offsets, indices, values }.write(file)
            }
        }?;
        self.finish()
    }
}
