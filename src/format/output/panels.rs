//! Writes a matrix that is computed a few columns at a time.
//!
//! Every output format runs along the rows. In a `.npy` file each piece of a row has a known place.
//! For any other output the panels wait in a temporary file, and are read back side by side.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};

use super::record::OutputFormat;
use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::graph::origin::TimeType;
use crate::kernel::Float;
use crate::system::positioned::write_at;
use crate::system::scratch::Scratch;
use crate::{Error, Result};

const BLOCK_VALUES: usize = 1 << 19;
/// Shorter pieces of a row are not worth a call to the system each.
const LEAST_PIECE_BYTES: usize = 512;

/// A matrix with one row a node, on its way to an [`Output`].
#[derive(Debug)]
pub struct MatrixWriter<'a, T> {
    output: Output,
    nodes: &'a OrderedNodes,
    names: &'a [&'a str],
    is_vector: bool,
    /// If it has one column a node: whether the names of the rows stand before those.
    transposed: Option<bool>,
    /// The type of those names, if they are dates or times.
    pub(crate) name_type: Option<Arc<TimeType>>,
    store: Option<Store>,
    values: PhantomData<T>,
}

#[derive(Debug)]
enum Store {
    /// The output itself, whose values start at this byte.
    InPlace(u64),
    /// A temporary file, and the number of columns of the panel at each first column.
    Waiting(Scratch, BTreeMap<usize, usize>),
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

    fn put_as_rows(&self, first: usize, panel: ArrayView2<'_, T>, with_names: bool) -> Result<()> {
        let Self { output, nodes, names, .. } = self;
        if first == 0 {
            let ids = Vec::from_iter(
                (0..nodes.rows())
                    .filter(|_| output.format != OutputFormat::Npy)
                    .map(|row| nodes.graph.node_id(nodes.of_row(row))),
            );
            let header = Vec::from_iter(
                with_names.then_some(names[0]).into_iter().chain(ids.iter().map(|id| &**id)),
            );
            let shape = [names.len() - 1, nodes.rows()];
            output.write_header(
                &header,
                &format!("<f{}", size_of::<T>()),
                &shape[self.is_vector.into()..],
            )?;
        }
        output.write_rows(panel.ncols(), nodes.rows(), |column, record| {
            if with_names {
                record.name(names[1 + first + column], self.name_type.as_ref());
            }
            (0..nodes.rows()).for_each(|row| record.number(panel[[nodes.of_row(row), column]]));
        })
    }

    /// Takes the columns from `first` on, with row i for node i. Unless it has all columns, a panel
    /// may be given again.
    pub fn put(&mut self, first: usize, panel: ArrayView2<'_, T>) -> Result<()> {
        let (Self { output, nodes, .. }, columns, size) =
            (&*self, self.names.len() - 1, size_of::<T>());
        if let Some(with_names) = self.transposed {
            return self.put_as_rows(first, panel, with_names);
        } else if panel.ncols() == columns {
            return output.write_matrix(nodes, self.names, panel, self.is_vector);
        } else if self.store.is_none() {
            self.store = Some(
                match output.array_file().filter(|_| panel.ncols() * size >= LEAST_PIECE_BYTES) {
                    Some(file) => {
                        output.begin_matrix::<T>(nodes, self.names, false)?;
                        Store::InPlace(
                            file.file().metadata().map_err(Error::io(file.path()))?.len(),
                        )
                    }
                    None => Store::Waiting(Scratch::new(&output.folder())?, BTreeMap::new()),
                },
            );
        }
        let (rows, mut block) = (self.nodes.rows(), Vec::new());
        for row in 0..rows {
            let values = panel.row(self.nodes.of_row(row));
            match values.as_slice() {
                Some(values) => block.extend_from_slice(values),
                None => block.extend(values),
            }
            match self.store.as_mut().zip(Some(self.output.array_file())) {
                Some((Store::InPlace(start), Some(file))) => {
                    let place = *start + ((row * columns + first) * size) as u64;
                    write_at(file.file(), place, bytemuck::cast_slice(&block))
                        .map_err(Error::io(file.path()))?;
                }
                Some((Store::Waiting(scratch, widths), _))
                    if block.len() >= BLOCK_VALUES || row + 1 == rows =>
                {
                    widths.insert(first, panel.ncols());
                    scratch.write(
                        ((first * rows + (row + 1) * panel.ncols() - block.len()) * size) as u64,
                        &block,
                    )?;
                }
                _ => continue,
            }
            block.clear();
        }
        Ok(())
    }

    /// Writes what has waited, once every column has been put. The output is then ready to commit.
    pub fn finish(self) -> Result<Output> {
        let Self { output, nodes, names, store, .. } = self;
        let Some(Store::Waiting(mut scratch, widths)) = store else { return Ok(output) };
        output.begin_matrix::<T>(nodes, names, false)?;
        let block_rows = BLOCK_VALUES.div_ceil(names.len() - 1);
        for first_row in (0..nodes.rows()).step_by(block_rows).take_while(|_| !output.is_closed()) {
            let rows = block_rows.min(nodes.rows() - first_row);
            let mut block = Array2::from_elem((rows, names.len() - 1), T::ZERO);
            for (&first, &width) in &widths {
                let values = scratch.read(
                    ((first * nodes.rows() + first_row * width) * size_of::<T>()) as u64,
                    rows * width,
                )?;
                block.slice_mut(s![.., first..first + width]).assign(
                    &Array2::from_shape_vec((rows, width), values).expect("the shape matches"),
                );
            }
            output.write_block(nodes, first_row, block.view())?;
        }
        Ok(output)
    }
}
