//! The entries of a sparse matrix, as Matrix Market and SciPy list them.

use rayon::prelude::*;

use super::npy::Npy;
use crate::graph::MAX_NODES;
use crate::graph::ids::NodeIds;
use crate::graph::import::edge_store::{EdgeStore, require_reading_room};
use crate::{Error, Result};

/// A header may declare this many nodes beyond what its entries account for.
const FREE_NODES: u64 = 10_000_000;
const NODES_PER_ENTRY: u64 = 100;

/// Refuses a size that the entries of a file cannot justify, before anything of that size is allocated.
pub fn check_declared_size(size: usize, entries: u64) -> Result<()> {
    if size as u64 > FREE_NODES + NODES_PER_ENTRY * entries {
        return Err(Error::invalid(format!(
            "the header declares a size of {size} for only {entries} entries; mend it, or give an edge list"
        )));
    }
    Ok(())
}

/// A matrix as its file stores it.
pub enum Content {
    /// The entries, and the name of their layout.
    Sparse(Entries, String),
    Array(Npy),
}

/// What a matrix is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A graph, which has no negative entries, within this many bytes of memory.
    Graph(u64),
    /// An array of any values.
    Array,
}

impl Purpose {
    /// The value of an entry, if it may have that. The row and the column count as its file does.
    #[inline]
    pub fn checked(self, row: u32, column: u32, value: f64) -> Result<f64> {
        if self == Self::Array || (0.0..f64::INFINITY).contains(&value) {
            return Ok(value);
        }
        Err(Error::invalid(format!(
            "the entry ({row}, {column}) is {value}, which is negative or not finite; a graph needs its adjacency matrix, not its Laplacian"
        )))
    }

    /// Refuses, before they are read, `count` entries that do not fit beside `other_bytes`.
    pub fn require_room(self, count: u64, other_bytes: u64, job: &str) -> Result<()> {
        let Self::Graph(limit) = self else { return Ok(()) };
        let listed = count.saturating_mul(size_of::<Entry>() as u64);
        require_reading_room(listed.saturating_add(other_bytes), limit, job)
    }
}

/// The `(row, value)` pairs of each column.
pub type SparseColumns = Vec<Vec<(u32, f64)>>;

type Entry = ([u32; 2], f64);

/// A matrix in which entries at one position add up.
#[derive(Debug)]
pub struct Entries {
    pub rows: usize,
    pub columns: usize,
    /// Whether an entry also stands for its mirror image.
    is_symmetric: bool,
    /// Whether entries at one position count once, as booleans do.
    pub is_boolean: bool,
    listed: Vec<Entry>,
}

impl Entries {
    /// Allocates nothing, whatever the size.
    pub fn new(rows: u64, columns: u64, is_symmetric: bool) -> Result<Self> {
        if rows.max(columns) > MAX_NODES as u64 {
            return Err(Error::invalid(format!(
                "a matrix of {rows} × {columns} has more than the {MAX_NODES} nodes that a graph can hold"
            )));
        } else if is_symmetric && rows != columns {
            return Err(Error::invalid(format!(
                "a symmetric matrix cannot be {rows} × {columns}; mend the header"
            )));
        }
        let (rows, columns) = (rows as usize, columns as usize);
        Ok(Self { rows, columns, is_symmetric, is_boolean: false, listed: Vec::new() })
    }

    /// The number of entries listed.
    pub fn len(&self) -> u64 {
        self.listed.len() as u64
    }

    /// Lists an entry, counted from 0.
    #[inline]
    pub fn push(&mut self, row: u32, column: u32, value: f64) {
        let position =
            if self.is_symmetric { [row.min(column), row.max(column)] } else { [row, column] };
        self.listed.push((position, value));
    }

    /// Each position that is listed with the sum of its entries, row by row.
    fn sums(&mut self) -> impl Iterator<Item = Entry> {
        self.listed.par_sort_unstable_by_key(|&(position, value)| (position, value.to_bits()));
        self.listed.chunk_by(|a, b| a.0 == b.0).map(|listings| {
            let sum: f64 = listings.iter().map(|listing| listing.1).sum();
            (listings[0].0, if self.is_boolean { sum.min(1.0) } else { sum })
        })
    }

    /// Calls `visit(row, column, sum)` on each position, and on its mirror image if it stands for that too.
    fn for_each_sum(&mut self, mut visit: impl FnMut(u32, u32, f64)) {
        let is_symmetric = self.is_symmetric;
        for ([row, column], sum) in self.sums() {
            visit(row, column, sum);
            if is_symmetric && row != column {
                visit(column, row, sum);
            }
        }
    }

    /// Takes the matrix as an adjacency matrix, whose nodes are named from `first_id` on.
    pub fn into_edges(mut self, first_id: u64, store: &mut EdgeStore) -> Result<()> {
        if self.rows != self.columns || self.rows == 0 {
            let (rows, columns) = (self.rows, self.columns);
            return Err(Error::invalid(format!(
                "the matrix is {rows} × {columns}; a graph needs a square adjacency matrix"
            )));
        }
        check_declared_size(self.rows, self.len())?;
        store.hold(size_of_val(&self.listed[..]))?;
        store.declared = Some(NodeIds::consecutive(first_id, self.rows).into());
        let push = if self.is_symmetric { EdgeStore::push_both_ways } else { EdgeStore::push };
        self.sums().try_for_each(|([row, column], weight)| push(store, row, column, weight))
    }

    /// The same entries, with rows and columns exchanged.
    pub fn transposed(mut self) -> Self {
        self.listed.iter_mut().for_each(|entry| entry.0.reverse());
        Self { rows: self.columns, columns: self.rows, ..self }
    }

    /// The columns, each ascending by row.
    pub fn into_columns(mut self) -> SparseColumns {
        let mut columns = vec![Vec::new(); self.columns];
        self.for_each_sum(|row, column, sum| columns[column as usize].push((row, sum)));
        columns
    }

    /// The dense matrix, row by row.
    pub fn into_dense(mut self) -> Result<Vec<f64>> {
        check_declared_size(self.rows * self.columns, self.len())?;
        let (mut dense, width) = (vec![0.0; self.rows * self.columns], self.columns);
        self.for_each_sum(|row, column, sum| dense[row as usize * width + column as usize] += sum);
        Ok(dense)
    }
}
