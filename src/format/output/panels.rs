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

use ndarray::ArrayView2;

use super::record::OutputFormat;
use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::graph::origin::TimeType;
use crate::kernel::{Float, parallel};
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
}

impl Store {
    /// The byte at which a block of rows has its piece from this column on.
    fn place<T>(&self, rows: &Range<usize>, column: usize) -> u64 {
        let values = rows.start * self.columns + rows.len() * column;
        self.in_place.unwrap_or(0) + (values * size_of::<T>()) as u64
    }

    /// Reads the pieces of a block, and leaves its rows in `block`. An output gets them back in place.
    fn put_in_order<T: Float>(
        &self,
        rows: &Range<usize>,
        [pieces, block]: &mut [Vec<T>; 2],
    ) -> std::io::Result<()> {
        let start = self.place::<T>(rows, 0);
        pieces.resize(rows.len() * self.columns, T::ZERO);
        block.resize(pieces.len(), T::ZERO);
        read_at(&self.file, start, bytemuck::cast_slice_mut(pieces))?;
        for (&first, &width) in &self.widths {
            let piece = pieces[rows.len() * first..].chunks(width);
            for (row, values) in block.chunks_mut(self.columns).zip(piece) {
                row[first..first + width].copy_from_slice(values);
            }
        }
        if self.in_place.is_some() {
            write_at(&self.file, start, bytemuck::cast_slice(block))?;
            begin_writeback(&self.file, start, size_of_val(&block[..]) as u64);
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
    #[cfg(feature = "cli")]
    pub(crate) fn bytes(&self) -> u64 {
        let (rows, columns) = (self.nodes.rows(), self.names.len());
        let fields = match self.transposed {
            Some(_) => rows,
            None if self.long.is_some() => 3,
            None => columns,
        };
        self.output.buffer_bytes(rows * columns, fields) as u64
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
        } else if self.store.is_none() {
            self.store = Some(self.open_store()?);
        }
        let (blocks, mut piece) = (self.blocks(), Vec::new());
        let store = self.store.as_mut().expect("it has been opened");
        store.widths.insert(first, panel.ncols());
        for rows in blocks {
            let values = match panel.as_slice().filter(|_| nodes.order.is_none()) {
                Some(all) => &all[rows.start * panel.ncols()..rows.end * panel.ncols()],
                None => {
                    piece.clear();
                    for values in rows.clone().map(|row| panel.row(nodes.of_row(row))) {
                        match values.as_slice() {
                            Some(values) => piece.extend_from_slice(values),
                            None => piece.extend(values),
                        }
                    }
                    &piece
                }
            };
            write_at(&store.file, store.place::<T>(&rows, first), bytemuck::cast_slice(values))
                .map_err(Error::io(&store.path))?;
        }
        Ok(())
    }

    /// The rows of each block.
    fn blocks(&self) -> Vec<Range<usize>> {
        let (rows, block_rows) = (self.nodes.rows(), BLOCK_VALUES.div_ceil(self.names.len() - 1));
        (0..rows).step_by(block_rows).map(|first| first..rows.min(first + block_rows)).collect()
    }

    fn open_store(&self) -> Result<Store> {
        let columns = self.names.len() - 1;
        let (file, path, in_place) = match self.output.array_file() {
            Some(output) => {
                self.output.begin_matrix::<T>(self.names, &[self.nodes.rows(), columns])?;
                let (file, path) = (output.file(), output.path());
                let start = file.metadata().map_err(Error::io(path))?.len();
                (file.try_clone().map_err(Error::io(path))?, path.to_owned(), Some(start))
            }
            None => (Scratch::new(&self.output.folder())?.file, self.output.folder(), None),
        };
        Ok(Store { file, path, in_place, widths: BTreeMap::new(), columns })
    }

    /// Writes what has waited, once every column has been put. The output is then ready to commit.
    pub fn finish(self) -> Result<Output> {
        let Self { output, nodes, names, store: Some(store), .. } = &self else {
            return Ok(self.output);
        };
        if store.in_place.is_none() {
            output.begin_matrix::<T>(names, &[nodes.rows(), store.columns])?;
        }
        let mut buffers: [[Vec<T>; 2]; BLOCKS_AT_ONCE] = Default::default();
        for blocks in self.blocks().chunks(BLOCKS_AT_ONCE).take_while(|_| !output.is_closed()) {
            let tasks = blocks.iter().zip(&mut buffers);
            for outcome in parallel::map(tasks, |_, (rows, pair)| store.put_in_order(rows, pair)) {
                outcome.map_err(Error::io(&store.path))?;
            }
            for (rows, [_, block]) in
                blocks.iter().zip(&buffers).filter(|_| store.in_place.is_none())
            {
                let block = ArrayView2::from_shape((rows.len(), store.columns), block);
                output.write_block(nodes, rows.start, block.expect("the shape matches"), None)?;
            }
        }
        Ok(self.output)
    }
}
