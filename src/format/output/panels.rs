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
use ndarray::{ArrayView1, ArrayView2, aview_mut1, aview1};

use super::record::OutputFormat;
use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::engine::options::Host;
use crate::graph::origin::TimeType;
use crate::kernel::{Buffer, Float, Pool, parallel};
use crate::system::positioned::{begin_writeback, read_at, write_at};
use crate::system::scratch::{Scratch, require_space};
use crate::{Error, Result};

const BLOCK_VALUES: usize = 1 << 19;
/// The blocks that are put in order at once.
const BLOCKS_AT_ONCE: usize = 4;

/// A matrix with one row a node, on its way to an [`Output`].
#[derive(Debug)]
pub struct MatrixWriter<'a, T> {
    output: Output,
    nodes: &'a OrderedNodes,
    form: MatrixForm<'a>,
    store: Option<Store>,
    values: PhantomData<T>,
}

/// How a matrix is laid out in its output.
#[derive(Clone, Debug, Default)]
pub struct MatrixForm<'a> {
    pub id_name: &'a str,
    pub names: Vec<&'a str>,
    /// Whether an array of one column has one axis.
    pub is_vector: bool,
    /// If it has one column a node: whether the names of the rows stand before those. Panels must then come in order.
    pub transposed: Option<bool>,
    /// The form of its table, if it has one row for each node and column.
    pub long: Option<&'a LongForm>,
    /// The columns that the name of a time takes. A name has tabs between its parts.
    pub time_parts: usize,
    /// The type of those names, if they are dates or times.
    pub name_type: Option<&'a Arc<TimeType>>,
    /// The hop of each of several matrices, which then follow each other.
    pub hops: Option<&'a [usize]>,
    /// Whether an array gets its values in 16 bits.
    pub is_half: bool,
}

impl<'a> MatrixForm<'a> {
    /// One row a node, under these names.
    pub fn new(id_name: &'a str, names: &'a [String]) -> Self {
        Self { id_name, names: names.iter().map(String::as_str).collect(), ..Self::default() }
    }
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
}

impl<'a, T: Float> MatrixWriter<'a, T> {
    /// `names` are those of the id column and of all others. With `is_vector`, an array of one
    /// column has one axis.
    pub fn new(
        output: Output,
        nodes: &'a OrderedNodes,
        names: &[&'a str],
        is_vector: bool,
    ) -> Self {
        let (id_name, names) = (names[0], names[1..].to_vec());
        let form = MatrixForm { id_name, names, is_vector, ..MatrixForm::default() };
        Self { output, nodes, form, store: None, values: PhantomData }
    }

    /// A writer whose memory is reserved with the `host` of its job. Fails if the disk is too small for the output.
    pub(crate) fn reserve(
        output: Output,
        nodes: &'a OrderedNodes,
        form: MatrixForm<'a>,
        host: &mut Host,
    ) -> Result<Self> {
        let writer = Self { output, nodes, form, store: None, values: PhantomData };
        let Self { output, form, .. } = &writer;
        let (rows, columns) = (writer.layers() * nodes.rows(), form.names.len());
        let longest_row = match form.transposed {
            Some(_) => nodes.rows(),
            None if form.long.is_some() => 3,
            None => 1 + columns,
        };
        host.reserve(&nodes.graph, output.buffer_bytes(rows * (1 + columns), longest_row) as u64);
        let least_value_bytes = match output.format {
            OutputFormat::Npy => writer.value_bytes(),
            OutputFormat::Delimited(_) => 4,
            OutputFormat::Parquet => 0,
        };
        let bytes = (rows * least_value_bytes) as u64 * columns as u64;
        output
            .plain_file()
            .map_or(Ok(()), |file| require_space(file.file(), file.path(), bytes))?;
        Ok(writer)
    }

    /// Writes a whole matrix. The output is then ready to commit.
    pub(crate) fn write(mut self, values: ArrayView2<'_, T>) -> Result<Output> {
        self.put(0, values).and_then(|()| self.finish())
    }

    /// Takes the columns from `first` on, with row i for node i. Unless it has all columns, a panel
    /// may be given again.
    pub fn put(&mut self, first: usize, panel: ArrayView2<'_, T>) -> Result<()> {
        let (nodes, is_array) = (self.nodes, self.output.format == OutputFormat::Npy);
        if let Some(with_names) = self.form.transposed {
            return self.put_as_rows(first, panel, with_names);
        } else if let Some(long) = self.form.long.filter(|_| !is_array) {
            return self.put_as_cells(first, panel, long);
        } else if panel.ncols() == self.form.names.len() {
            self.begin()?;
            return match panel.as_slice().filter(|_| is_array && nodes.order.is_none()) {
                Some(values) => self.output.write(bytemuck::cast_slice(values)),
                None => self.write_rows(0, 0..nodes.rows(), |row| panel.row(nodes.of_row(row))),
            };
        }
        self.put_rows(0, first..first + panel.ncols(), &|first, values| {
            for (to, row) in values.chunks_mut(panel.ncols()).zip(first..) {
                aview_mut1(to).assign(&panel.row(nodes.of_row(row)));
            }
        })
    }

    fn put_as_rows(&self, first: usize, panel: ArrayView2<'_, T>, with_names: bool) -> Result<()> {
        let Self { output, nodes, form, .. } = self;
        if first == 0 {
            let rows = (0..nodes.rows()).filter(|_| output.format != OutputFormat::Npy);
            let ids = Vec::from_iter(rows.map(|row| nodes.graph.node_id(nodes.of_row(row))));
            let times = form.id_name.splitn(form.time_parts * usize::from(with_names), '\t');
            let header = Vec::from_iter(times.chain(ids.iter().map(|id| &**id)));
            let shape = [form.names.len(), nodes.rows()];
            output.write_header(&header, &self.descr(), &shape[form.is_vector.into()..])?;
        }
        output.write_rows(panel.ncols(), nodes.rows(), |column, record| {
            if with_names {
                record.time(form.names[first + column], form.time_parts, form.name_type);
            }
            (0..nodes.rows()).for_each(|row| record.number(panel[[nodes.of_row(row), column]]));
        })
    }

    fn put_as_cells(&self, first: usize, panel: ArrayView2<'_, T>, long: &LongForm) -> Result<()> {
        let Self { output, nodes, form, .. } = self;
        if first == 0 {
            let mut header = Vec::from_iter(long.time.splitn(form.time_parts, '\t'));
            header.insert(if long.is_time_first { header.len() } else { 0 }, &long.id);
            header.push(&long.value);
            output.write_header(&header, "", &[])?;
        }
        output.write_rows(panel.ncols() * nodes.rows(), 3, |cell, record| {
            let (column, node) = (cell / nodes.rows(), nodes.of_row(cell % nodes.rows()));
            if !long.is_time_first {
                record.id(&nodes.graph, node);
            }
            record.time(form.names[first + column], form.time_parts, form.name_type);
            if long.is_time_first {
                record.id(&nodes.graph, node);
            }
            record.number(panel[[node, column]]);
        })
    }

    /// Takes some columns of one of the matrices. `fill` writes the rows of the output from a given one on.
    pub(crate) fn put_rows(
        &mut self,
        layer: usize,
        columns: Range<usize>,
        fill: &(dyn Fn(usize, &mut [T]) + Sync),
    ) -> Result<()> {
        let mut store = self.store.take().map_or_else(|| self.open_store(), Ok)?;
        store.widths.insert(columns.start, columns.len());
        let buffers = Pool::<Buffer<T>>::default();
        let put_block = |rows: &Range<usize>, buffer: &mut Buffer<T>| {
            let values = buffer.reuse(rows.len() * columns.len());
            let place = self.place(&store, layer, rows, columns.start);
            fill(rows.start, values);
            if self.value_bytes() == size_of::<T>() {
                return write_at(&store.file, place, bytemuck::cast_slice(values));
            }
            let halves = Vec::<f16>::from_f32_slice(bytemuck::cast_slice(values));
            write_at(&store.file, place, bytemuck::cast_slice(&halves))
        };
        for blocks in self.blocks().chunks(BLOCKS_AT_ONCE) {
            let written = parallel::map(blocks.iter(), |_, rows| {
                buffers.lend(|buffer| put_block(rows, buffer))
            });
            written.into_iter().collect::<std::io::Result<()>>().map_err(Error::io(&store.path))?;
        }
        self.store = Some(store);
        Ok(())
    }

    fn layers(&self) -> usize {
        self.form.hops.map_or(1, <[usize]>::len)
    }

    fn value_bytes(&self) -> usize {
        let is_half = self.form.is_half && self.output.format == OutputFormat::Npy;
        if is_half { size_of::<f16>() } else { size_of::<T>() }
    }

    /// The blocks of rows of each matrix.
    fn blocks(&self) -> Vec<Range<usize>> {
        let (rows, block_rows) = (self.nodes.rows(), BLOCK_VALUES.div_ceil(self.form.names.len()));
        (0..rows).step_by(block_rows).map(|first| first..rows.min(first + block_rows)).collect()
    }

    /// The byte at which a block of one of the matrices has its piece from this column on.
    fn place(&self, store: &Store, layer: usize, rows: &Range<usize>, column: usize) -> u64 {
        let earlier = (layer * self.nodes.rows() + rows.start) * self.form.names.len();
        store.in_place.unwrap_or(0) + ((earlier + rows.len() * column) * self.value_bytes()) as u64
    }

    /// NumPy's name for the type of the values.
    fn descr(&self) -> String {
        format!("<f{}", self.value_bytes())
    }

    fn begin(&self) -> Result<()> {
        let MatrixForm { id_name, ref names, hops, is_vector, .. } = self.form;
        let header = [hops.map(|_| "hop").as_slice(), &[id_name], names].concat();
        let shape = [self.layers(), self.nodes.rows(), names.len()];
        let axes = usize::from(hops.is_none())..shape.len() - usize::from(is_vector);
        self.output.write_header(&header, &self.descr(), &shape[axes])
    }

    fn open_store(&self) -> Result<Store> {
        let (file, path, in_place) = match self.output.plain_file() {
            Some(output) if self.output.format == OutputFormat::Npy => {
                self.begin()?;
                let (file, path) = (output.file(), output.path());
                let start = file.metadata().map_err(Error::io(path))?.len();
                (file.try_clone().map_err(Error::io(path))?, path.to_owned(), Some(start))
            }
            output => {
                // A temporary file belongs on the disk of the output.
                let folder = output.and_then(|file| file.folder());
                let folder = folder.map_or_else(std::env::temp_dir, Into::into);
                (Scratch::new(&folder)?.file, folder, None)
            }
        };
        Ok(Store { file, path, in_place, widths: BTreeMap::new() })
    }

    /// Writes what has waited, once every column has been put. The output is then ready to commit.
    pub fn finish(self) -> Result<Output> {
        let Self { output, store: Some(store), .. } = &self else { return Ok(self.output) };
        if store.in_place.is_none() {
            self.begin()?;
        }
        let mut buffers: [[Buffer<f64>; 2]; BLOCKS_AT_ONCE] = Default::default();
        let (blocks, columns) = (self.blocks(), self.form.names.len());
        let rounds = |layer| blocks.chunks(BLOCKS_AT_ONCE).map(move |blocks| (layer, blocks));
        for (layer, blocks) in
            (0..self.layers()).flat_map(rounds).take_while(|_| !output.is_closed())
        {
            let tasks = blocks.iter().zip(&mut buffers);
            let ordered =
                parallel::map(tasks, |_, (rows, pair)| self.ordered(store, layer, rows, pair));
            for (rows, block) in blocks.iter().zip(ordered) {
                let block = block.map_err(Error::io(&store.path))?;
                if output.format != OutputFormat::Npy {
                    let values: &[T] = bytemuck::cast_slice(block);
                    let row = |row| aview1(&values[(row - rows.start) * columns..][..columns]);
                    self.write_rows(layer, rows.clone(), row)?;
                } else if store.in_place.is_none() {
                    output.write(block)?;
                }
            }
        }
        Ok(self.output)
    }

    /// Reads the pieces of a block, and returns its rows. An output gets them back in place.
    fn ordered<'b>(
        &self,
        store: &Store,
        layer: usize,
        rows: &Range<usize>,
        [pieces, block]: &'b mut [Buffer<f64>; 2],
    ) -> std::io::Result<&'b [u8]> {
        let start = self.place(store, layer, rows, 0);
        let row_bytes = self.form.names.len() * self.value_bytes();
        let [pieces, block] =
            [pieces, block].map(|buffer| buffer.reuse_as::<u8>(rows.len() * row_bytes));
        read_at(&store.file, start, pieces)?;
        for (&first, &width) in &store.widths {
            let [first, width] = [first, width].map(|values| values * self.value_bytes());
            let piece = pieces[rows.len() * first..].chunks(width);
            for (row, values) in block.chunks_mut(row_bytes).zip(piece) {
                row[first..first + width].copy_from_slice(values);
            }
        }
        if store.in_place.is_some() {
            write_at(&store.file, start, block)?;
            begin_writeback(&store.file, start, block.len() as u64);
        }
        Ok(block)
    }

    /// Appends some rows of one of the matrices to the output.
    fn write_rows<'v>(
        &self,
        layer: usize,
        rows: Range<usize>,
        values: impl Fn(usize) -> ArrayView1<'v, T> + Sync,
    ) -> Result<()> {
        let Self { output, nodes, form, .. } = self;
        output.write_rows(rows.len(), form.names.len(), |row, record| {
            if let Some(hops) = form.hops {
                record.integer(hops[layer] as i64);
            }
            record.id(&nodes.graph, nodes.of_row(rows.start + row));
            values(rows.start + row).iter().for_each(|&value| record.number(value));
        })
    }
}
