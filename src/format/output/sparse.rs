//! Writes a few values of each column: as a long table, or as a sparse matrix.

use std::path::Path;

use super::record::OutputFormat;
use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::format::input::source::extension;
use crate::format::npz::{self, Compressed};
use crate::kernel::Float;
use crate::system::atomic_file::AtomicFile;
use crate::{Error, Result};

/// A file for [`Largest`](crate::Largest) that has been opened but not yet written.
#[derive(Debug)]
pub struct SparseOutput(Kind);

#[derive(Debug)]
enum Kind {
    Npz(AtomicFile),
    MatrixMarket(Output),
    Table(Output),
}

impl SparseOutput {
    /// The format follows the extension. Without a path, CSV goes to standard output.
    pub fn create(path: Option<&Path>, raw: bool) -> Result<Self> {
        Ok(Self(match path.map(|path| (path, extension(path))) {
            Some((path, kind)) if kind == "npz" => Kind::Npz(AtomicFile::create_seekable(path)?),
            Some((path, kind)) if kind == "mtx" => Kind::MatrixMarket(Output::new(
                OutputFormat::Delimited(b' '),
                Some(AtomicFile::create(path)?),
                true,
            )),
            Some((path, kind)) if kind == "npy" => {
                return Err(Error::content(
                    path,
                    None,
                    "the largest values are no dense array; use .csv, .tsv, .parquet, .npz or .mtx",
                ));
            }
            _ => Kind::Table(Output::create(path, raw)?),
        }))
    }

    /// Writes the `(node, value)` pairs of the named columns, and makes the file final.
    pub fn commit<T: Float>(
        self,
        nodes: &OrderedNodes,
        names: &[String],
        columns: &[Vec<(u32, T)>],
    ) -> Result<()> {
        self.write(nodes, names, columns)?.map_or(Ok(()), AtomicFile::commit)
    }

    /// The same, but the file is left for the caller to commit.
    pub(crate) fn write<T: Float>(
        self,
        nodes: &OrderedNodes,
        names: &[String],
        columns: &[Vec<(u32, T)>],
    ) -> Result<Option<AtomicFile>> {
        let mut row_of = vec![0; nodes.rows()];
        (0..nodes.rows()).for_each(|row| row_of[nodes.of_row(row)] = row as u32);
        let count: usize = columns.iter().map(Vec::len).sum();
        let output = match &self.0 {
            Kind::Table(output) => {
                output.write_header(&["column", "node", "value"], "", &[]).map(|()| output)?
            }
            Kind::MatrixMarket(output) => {
                let header = format!(
                    "%%MatrixMarket matrix coordinate real general\n{} {} {count}\n",
                    nodes.rows(),
                    columns.len()
                );
                output.write(header.as_bytes()).map(|()| output)?
            }
            Kind::Npz(file) => {
                return write_npz(file, &row_of, columns).and_then(|()| self.finish());
            }
        };
        let mut ends = vec![0];
        columns.iter().for_each(|entries| ends.push(ends[ends.len() - 1] + entries.len()));
        output.write_rows(count, 3, |entry, record| {
            let column = ends.partition_point(|&end| end <= entry) - 1;
            let (node, value) = columns[column][entry - ends[column]];
            if let Kind::Table(_) = self.0 {
                record.text(&names[column]);
                record.id(&nodes.graph, node as usize);
            } else {
                record.integer(i64::from(row_of[node as usize]) + 1);
                record.integer(column as i64 + 1);
            }
            record.number(value);
        })?;
        self.finish()
    }

    fn finish(self) -> Result<Option<AtomicFile>> {
        match self.0 {
            Kind::Npz(file) => Ok(Some(file)),
            Kind::MatrixMarket(output) | Kind::Table(output) => output.into_file(),
        }
    }
}

fn write_npz<T: Float>(file: &AtomicFile, row_of: &[u32], columns: &[Vec<(u32, T)>]) -> Result<()> {
    let count = columns.iter().map(Vec::len).sum();
    let (mut offsets, mut indices, mut values) =
        (vec![0], Vec::with_capacity(count), Vec::with_capacity(count));
    for column in columns {
        let mut entries =
            Vec::from_iter(column.iter().map(|&(node, value)| (row_of[node as usize], value)));
        entries.sort_unstable_by_key(|entry| entry.0);
        indices.extend(entries.iter().map(|entry| entry.0));
        values.extend(entries.iter().map(|entry| entry.1));
        offsets.push(indices.len() as u64);
    }
    let (shape, values) =
        ([row_of.len(), columns.len()], (bytemuck::cast_slice(&values), size_of::<T>()));
    npz::write(
        Compressed { layout: "csc", shape, offsets: &offsets, indices: &indices, values },
        file.file(),
    )
    .map_err(Error::io(file.path()))
}
