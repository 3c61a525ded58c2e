//! Writes a result that is computed a few columns at a time.
//!
//! Every output format runs along the rows. So the panels wait in a temporary file, and are read
//! back side by side, a block of rows at a time.

use std::marker::PhantomData;
use std::path::Path;

use ndarray::{Array2, ArrayView2, s};

use super::row_order::OrderedNodes;
use super::writer::Output;
use crate::Result;
use crate::kernel::Float;
use crate::system::scratch::Scratch;

const BLOCK_VALUES: usize = 1 << 19;

/// The panels so far.
#[derive(Debug)]
pub struct Panels<T> {
    scratch: Scratch,
    /// Where each panel starts in the file, and its number of columns.
    index: Vec<(u64, usize)>,
    values: PhantomData<T>,
}

impl<T: Float> Panels<T> {
    /// No panels yet.
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self { scratch: Scratch::new(folder)?, index: Vec::new(), values: PhantomData })
    }

    /// Adds the next columns, which have one row a node.
    pub fn push(&mut self, nodes: &OrderedNodes, panel: ArrayView2<'_, T>) -> Result<()> {
        self.index.push((self.scratch.len, panel.ncols()));
        let mut block = Vec::new();
        for row in 0..nodes.rows() {
            block.extend(panel.row(nodes.of_row(row)));
            if block.len() >= BLOCK_VALUES || row + 1 == nodes.rows() {
                self.scratch.append::<T>(&block)?;
                block.clear();
            }
        }
        Ok(())
    }

    /// Writes all columns, after the header.
    pub fn write(mut self, nodes: &OrderedNodes, output: &Output) -> Result<()> {
        let columns: usize = self.index.iter().map(|panel| panel.1).sum();
        let block_rows = BLOCK_VALUES.div_ceil(columns);
        for first in (0..nodes.rows()).step_by(block_rows) {
            let rows = block_rows.min(nodes.rows() - first);
            let (mut block, mut column) = (Array2::from_elem((rows, columns), T::ZERO), 0);
            for &(start, width) in &self.index {
                let values = self
                    .scratch
                    .read(start + (first * width * size_of::<T>()) as u64, rows * width)?;
                let values =
                    Array2::from_shape_vec((rows, width), values).expect("the shape matches");
                block.slice_mut(s![.., column..column + width]).assign(&values);
                column += width;
            }
            output.write_block(nodes, first, block.view())?;
        }
        Ok(())
    }
}
