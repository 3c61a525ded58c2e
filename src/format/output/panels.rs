//! Writes a matrix that is computed a few columns at a time.
//!
//! Every output format runs along the rows, and a call to the system for each piece of a row is slow. So
//! a panel is stored as one piece for each block of rows, and at the end each block is put in order. A
//! `.npy` file holds the pieces of a block where its rows will be. Other outputs use a temporary file.

use std::collections::BTreeMap;
use std::fs::File;
use std::marker::PhantomData;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use half::f16;
use half::vec::HalfFloatVecExt;
use ndarray::{ArrayView2, aview_mut1};

use super::record::OutputFormat;
use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::graph::origin::TimeType;
use crate::kernel::{Buffer, Float, Pool, parallel};
use crate::system::positioned::{begin_writeback, read_at, write_at};
use crate::system::scratch::Scratch;
use crate::{Error, Result};

const BLOCK_VALUES: usize = 1 << 19;
/// The blocks that are put in order at once.
const BLOCKS_AT_ONCE: usize = 4;

/// A matrix with one row a node, on its way to an [`Output`].
#[derive(Debug)]
pub struct MatrixWriter<'a, T> {
    output: Output,
    nodes: &'a OrderedNodes,
    names: &'a [&'a str],
    is_vector: bool,
    /// If it has one column a node: whether the names of the rows stand before those.
    transposed: Option<bool>,
    /// The form of its table, if it has one row for each node and column.
    pub(crate) long: Option<LongForm>,
    /// The columns that the name of a time takes. A name has tabs between its parts.
    pub(crate) time_parts: usize,
    /// The type of those names, if they are dates or times.
    pub(crate) name_type: Option<Arc<TimeType>>,
    /// The hop of each of several matrices, which then follow each other.
    pub(crate) hops: Option<&'a [usize]>,
    /// Whether an array gets its values in 16 bits.
    pub(crate) is_half: bool,
    store: Option<Store>,
    values: PhantomData<T>,
}

/// The names of the columns of a long table. Its results are written in the same form.
#[derive(Clone, Debug)]
pub struct LongForm {
    pub time: String,
    pub id: String,
    pub value: String,
    /// Whether the times stand before the ids.
    pub is_time_first: bool,
}

/// The file in which the panels wait.
#[derive(Debug)]
struct Store {
    file: File,
    path: PathBuf,
    /// The byte at which the values start, if the file is the output itself.
    in_place: Option<u64>,
    /// The number of columns of the panel at each first column.
    widths: BTreeMap<usize, usize>,
    columns: usize,
    value_bytes: usize,
}

impl Store {
    /// The byte at which a block of rows has its piece from this column on.
    fn place(&self, rows: &Range<usize>, column: usize) -> u64 {
        let values = rows.start * self.columns + rows.len() * column;
        self.in_place.unwrap_or(0) + (values * self.value_bytes) as u64
    }

    /// Reads the pieces of a block, and leaves its rows in `block`. An output gets them back in place.
    fn put_in_order(
        &self,
        rows: &Range<usize>,
        [pieces, block]: &mut [Buffer<f64>; 2],
    ) -> std::io::Result<()> {
        let (start, row_bytes) = (self.place(rows, 0), self.columns * self.value_bytes);
        let [pieces, block] =
            [pieces, block].map(|buffer| buffer.reuse_as::<u8>(rows.len() * row_bytes));
        read_at(&self.file, start, pieces)?;
        for (&first, &width) in &self.widths {
            let [first, width] = [first, width].map(|values| values * self.value_bytes);
            for (row, values) in
                block.chunks_mut(row_bytes).zip(pieces[rows.len() * first..].chunks(width))
            {
                row[first..first + width].copy_from_slice(values);
            }
        }
        if self.in_place.is_some() {
            write_at(&self.file, start, block)?;
            begin_writeback(&self.file, start, block.len() as u64);
        }
        Ok(())
    }
}

impl<'a, T: Float> MatrixWriter<'a, T> {
    /// `names` are those of the id column and of all others. With `is_vector`, an array of one
    /// column has one axis.
    pub fn new(
        output: Output,
        nodes: &'a OrderedNodes,
        names: &'a [&'a str],
        is_vector: bool,
    ) -> Self {
        Self {
            output,
            nodes,
            names,
            is_vector,
            transposed: None,
            long: None,
            time_parts: 1,
            name_type: None,
            hops: None,
            is_half: false,
            store: None,
            values: PhantomData,
        }
    }

    /// Makes the output have one column a node, with or without a first column of names. Panels must
    /// then come in order.
    #[must_use]
    pub fn transposed(self, with_names: bool) -> Self {
        Self { transposed: Some(with_names), ..self }
    }

    /// About the most memory that the writing takes.
    pub(crate) fn bytes(&self) -> u64 {
        let (rows, columns) = (self.nodes.rows(), self.names.len());
        let fields = match self.transposed {
            Some(_) => rows,
            None if self.long.is_some() => 3,
            None => columns,
        };
        self.output.buffer_bytes(self.layers() * rows * columns, fields) as u64
    }

    fn put_as_rows(&self, first: usize, panel: ArrayView2<'_, T>, with_names: bool) -> Result<()> {
        let Self { output, nodes, names, .. } = self;
        if first == 0 {
            let rows = (0..nodes.rows()).filter(|_| output.format != OutputFormat::Npy);
            let ids = Vec::from_iter(rows.map(|row| nodes.graph.node_id(nodes.of_row(row))));
            let times = names[0].splitn(self.time_parts * usize::from(with_names), '\t');
            let header = Vec::from_iter(times.chain(ids.iter().map(|id| &**id)));
            let shape = [names.len() - 1, nodes.rows()];
            output.begin_matrix::<T>(&header, &shape[self.is_vector.into()..])?;
        }
        output.write_rows(panel.ncols(), nodes.rows(), |column, record| {
            if with_names {
                record.time(names[1 + first + column], self.time_parts, self.name_type.as_ref());
            }
            (0..nodes.rows()).for_each(|row| record.number(panel[[nodes.of_row(row), column]]));
        })
    }

    fn put_as_cells(&self, first: usize, panel: ArrayView2<'_, T>, form: &LongForm) -> Result<()> {
        let Self { output, nodes, names, time_parts, .. } = self;
        if first == 0 {
            let mut header = Vec::from_iter(form.time.splitn(*time_parts, '\t'));
            header.insert(if form.is_time_first { header.len() } else { 0 }, &form.id);
            header.push(&form.value);
            output.write_header(&header, "", &[])?;
        }
        output.write_rows(panel.ncols() * nodes.rows(), 3, |cell, record| {
            let (column, node) = (cell / nodes.rows(), nodes.of_row(cell % nodes.rows()));
            if !form.is_time_first {
                record.id(&nodes.graph, node);
            }
            record.time(names[1 + first + column], *time_parts, self.name_type.as_ref());
            if form.is_time_first {
                record.id(&nodes.graph, node);
            }
            record.number(panel[[node, column]]);
        })
    }

    /// Takes the columns from `first` on, with row i for node i. Unless it has all columns, a panel
    /// may be given again.
    pub fn put(&mut self, first: usize, panel: ArrayView2<'_, T>) -> Result<()> {
        let (nodes, columns) = (self.nodes, self.names.len() - 1);
        if let Some(with_names) = self.transposed {
            return self.put_as_rows(first, panel, with_names);
        } else if let Some(form) =
            self.long.as_ref().filter(|_| self.output.format != OutputFormat::Npy)
        {
            return self.put_as_cells(first, panel, form);
        } else if panel.ncols() == columns {
            return self.output.write_matrix(nodes, self.names, panel, self.is_vector);
        }
        self.put_rows(0, first..first + panel.ncols(), &|first, values| {
            for (to, row) in values.chunks_mut(panel.ncols()).zip(first..) {
                aview_mut1(to).assign(&panel.row(nodes.of_row(row)));
            }
        })
    }

    /// Takes some columns of one of the matrices. `fill` writes the rows of the output from a given one on.
    pub(crate) fn put_rows(
        &mut self,
        layer: usize,
        columns: Range<usize>,
        fill: &(dyn Fn(usize, &mut [T]) + Sync),
    ) -> Result<()> {
        if self.store.is_none() {
            self.store = Some(self.open_store()?);
        }
        let (blocks, skipped, buffers) =
            (self.blocks(layer), layer * self.nodes.rows(), Pool::<Buffer<T>>::default());
        let store = self.store.as_mut().expect("it has been opened");
        store.widths.insert(columns.start, columns.len());
        for blocks in blocks.chunks(BLOCKS_AT_ONCE) {
            let written = parallel::map(blocks.iter(), |_, rows| {
                buffers.lend(|buffer| {
                    let (values, place) = (
                        buffer.reuse(rows.len() * columns.len()),
                        store.place(rows, columns.start),
                    );
                    fill(rows.start - skipped, values);
                    if store.value_bytes == size_of::<T>() {
                        return write_at(&store.file, place, bytemuck::cast_slice(values));
                    }
                    let halves = Vec::<f16>::from_f32_slice(bytemuck::cast_slice(values));
                    write_at(&store.file, place, bytemuck::cast_slice(&halves))
                })
            });
            written.into_iter().collect::<std::io::Result<()>>().map_err(Error::io(&store.path))?;
        }
        Ok(())
    }

    /// The blocks of one matrix, with their rows counted over all matrices.
    fn blocks(&self, layer: usize) -> Vec<Range<usize>> {
        let (end, block_rows) =
            ((layer + 1) * self.nodes.rows(), BLOCK_VALUES.div_ceil(self.names.len() - 1));
        (end - self.nodes.rows()..end)
            .step_by(block_rows)
            .map(|first| first..end.min(first + block_rows))
            .collect()
    }

    fn layers(&self) -> usize {
        self.hops.map_or(1, <[usize]>::len)
    }

    fn value_bytes(&self) -> usize {
        if self.is_half && self.output.format == OutputFormat::Npy { 2 } else { size_of::<T>() }
    }

    /// Fails if the disk is too small for the output. Text takes at least four bytes for each value.
    pub(crate) fn require_space(&self) -> Result<()> {
        let value_bytes = match self.output.format {
            OutputFormat::Npy => self.value_bytes(),
            OutputFormat::Delimited(_) => 4,
            OutputFormat::Parquet => 0,
        };
        let bytes = (self.layers() * self.nodes.rows() * value_bytes) as u64
            * (self.names.len() as u64 - 1);
        let file = self.output.plain_file();
        file.map_or(Ok(()), |file| {
            crate::system::scratch::require_space(file.file(), file.path(), bytes)
        })
    }

    fn begin(&self) -> Result<()> {
        let names =
            Vec::from_iter(self.hops.map(|_| "hop").into_iter().chain(self.names.iter().copied()));
        let shape = [self.layers(), self.nodes.rows(), self.names.len() - 1];
        let axes = usize::from(self.hops.is_none())..shape.len() - usize::from(self.is_vector);
        self.output.write_header(&names, &format!("<f{}", self.value_bytes()), &shape[axes])
    }

    fn open_store(&self) -> Result<Store> {
        let (file, path, in_place) =
            match self.output.plain_file().filter(|_| self.output.format == OutputFormat::Npy) {
                Some(output) => {
                    self.begin()?;
                    let (file, path) = (output.file(), output.path());
                    let start = file.metadata().map_err(Error::io(path))?.len();
                    (file.try_clone().map_err(Error::io(path))?, path.to_owned(), Some(start))
                }
                None => (Scratch::new(&self.output.folder())?.file, self.output.folder(), None),
            };
        let (columns, value_bytes) = (self.names.len() - 1, self.value_bytes());
        Ok(Store { file, path, in_place, widths: BTreeMap::new(), columns, value_bytes })
    }

    /// Writes what has waited, once every column has been put. The output is then ready to commit.
    pub fn finish(self) -> Result<Output> {
        let Self { output, store: Some(store), .. } = &self else { return Ok(self.output) };
        if store.in_place.is_none() {
            self.begin()?;
        }
        let mut buffers: [[Buffer<f64>; 2]; BLOCKS_AT_ONCE] = Default::default();
        let blocks = Vec::from_iter((0..self.layers()).flat_map(|layer| self.blocks(layer)));
        for blocks in blocks.chunks(BLOCKS_AT_ONCE).take_while(|_| !output.is_closed()) {
            let tasks = blocks.iter().zip(&mut buffers);
            for outcome in parallel::map(tasks, |_, (rows, pair)| store.put_in_order(rows, pair)) {
                outcome.map_err(Error::io(&store.path))?;
            }
            for (rows, [_, block]) in
                blocks.iter().zip(&mut buffers).filter(|_| store.in_place.is_none())
            {
                self.write_block(
                    rows,
                    block.reuse_as(rows.len() * store.columns * store.value_bytes),
                )?;
            }
        }
        Ok(self.output)
    }

    /// Appends the stored bytes of some rows to the output.
    fn write_block(&self, rows: &Range<usize>, block: &[u8]) -> Result<()> {
        let (Self { output, nodes, .. }, columns) = (self, self.names.len() - 1);
        if output.format == OutputFormat::Npy {
            return output.write(block);
        }
        let values: &[T] = bytemuck::cast_slice(block);
        output.write_rows(rows.len(), columns, |row, record| {
            if let Some(hops) = self.hops {
                record.integer(hops[rows.start / nodes.rows()] as i64);
            }
            record.id(&nodes.graph, nodes.of_row((rows.start + row) % nodes.rows()));
            values[row * columns..][..columns].iter().for_each(|&value| record.number(value));
        })
    }
}
