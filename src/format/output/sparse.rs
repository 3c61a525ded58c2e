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
                    "a ranking is no dense array; use .csv, .tsv, .parquet, .npz or .mtx",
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
        self.write(nodes, names, columns, &[])?.map_or(Ok(()), AtomicFile::commit)
    }

    /// Writes as [`SparseOutput::commit`] does, but leaves the file for the caller to commit. `tests` is empty,
    /// or has the z, p and false discovery rate of each entry. A matrix then holds z.
    pub(crate) fn write<T: Float>(
        self,
        nodes: &OrderedNodes,
        names: &[String],
        columns: &[Vec<(u32, T)>],
        tests: &[Vec<[f32; 3]>],
    ) -> Result<Option<AtomicFile>> {
        let mut row_of = vec![0; nodes.rows()];
        (0..nodes.rows()).for_each(|row| row_of[nodes.of_row(row)] = row as u32);
        let count: usize = columns.iter().map(Vec::len).sum();
        let fields = &["column", "node", "value", "rank", "z", "p", "fdr"]
            [..if tests.is_empty() { 4 } else { 7 }];
        let in_matrix = |column: usize, place: usize| {
            tests
                .get(column)
                .map_or(columns[column][place].1, |tests| T::narrow(tests[place][0].into()))
        };
        let output = match &self.0 {
            Kind::Table(output) => output.write_header(fields, "", &[]).map(|()| output)?,
            Kind::MatrixMarket(output) => {
                let header = format!(
                    "%%MatrixMarket matrix coordinate real general\n{} {} {count}\n",
                    nodes.rows(),
                    columns.len()
                );
                output.write(header.as_bytes()).map(|()| output)?
            }
            Kind::Npz(file) => {
                return write_npz(file, &row_of, columns, &in_matrix).and_then(|()| self.finish());
            }
        };
        let mut ends = vec![0];
        columns.iter().for_each(|entries| ends.push(ends[ends.len() - 1] + entries.len()));
        output.write_rows(count, fields.len(), |entry, record| {
            let column = ends.partition_point(|&end| end <= entry) - 1;
            let place = entry - ends[column];
            let (node, value) = columns[column][place];
            if let Kind::Table(_) = self.0 {
                record.text(&names[column]);
                record.id(&nodes.graph, node as usize);
                record.number(value);
                record.integer(place as i64 + 1);
                tests
                    .get(column)
                    .into_iter()
                    .flat_map(|tests| tests[place])
                    .for_each(|own| record.number(own));
            } else {
                record.integer(i64::from(row_of[node as usize]) + 1);
                record.integer(column as i64 + 1);
                record.number(in_matrix(column, place));
            }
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

fn write_npz<T: Float>(
    file: &AtomicFile,
    row_of: &[u32],
    columns: &[Vec<(u32, T)>],
    value: &dyn Fn(usize, usize) -> T,
) -> Result<()> {
    let count = columns.iter().map(Vec::len).sum();
    let (mut offsets, mut indices, mut values) =
        (vec![0], Vec::with_capacity(count), Vec::with_capacity(count));
    for (column, entries) in columns.iter().enumerate() {
        let entry =
            |(place, own): (usize, &(u32, T))| (row_of[own.0 as usize], value(column, place));
        let mut entries = Vec::from_iter(entries.iter().enumerate().map(entry));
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
