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
        output.write_rows(
            columns.len(),
            1 + 3 * count / columns.len().max(1),
            |column, record| {
                for &(node, value) in &columns[column] {
                    if let Kind::Table(_) = self.0 {
                        record.text(&names[column]);
                        record.id(&nodes.graph, node as usize);
                    } else {
                        record.integer(i64::from(row_of[node as usize]) + 1);
                        record.integer(column as i64 + 1);
                    }
                    record.number(value);
                    record.end_line();
                }
            },
        )?;
        self.finish()
    }

    fn finish(self) -> Result<()> {
        match self.0 {
            Kind::Npz(file) => file.commit(),
            Kind::MatrixMarket(output) | Kind::Table(output) => output.commit(),
        }
    }
}

fn write_npz<T: Float>(file: &AtomicFile, row_of: &[u32], columns: &[Vec<(u32, T)>]) -> Result<()> {
    let (mut offsets, mut entries) = (vec![0], Vec::new());
    for column in columns {
        let start = entries.len();
        entries.extend(column.iter().map(|&(node, value)| (row_of[node as usize], value)));
        entries[start..].sort_unstable_by_key(|entry| entry.0);
        offsets.push(entries.len() as u64);
    }
    let (indices, values): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
    let (shape, values) =
        ([row_of.len(), columns.len()], (bytemuck::cast_slice(&values), size_of::<T>()));
    npz::write(
        Compressed { layout: "csc", shape, offsets: &offsets, indices: &indices, values },
        file.file(),
    )
    .map_err(Error::io(file.path()))
}
