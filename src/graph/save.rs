//! Saves a graph as a `.rsg` file, with a second copy in the order of its [`communities`] where that pays.

use std::fs::File;
use std::io;
use std::path::Path;

use super::file::{self, Part, Writer};
use super::ordering::Order;
use super::{Graph, communities};
use crate::system::atomic_file::AtomicFile;
use crate::system::memory::{self, BASE_BYTES};
use crate::system::scratch::require_space;
use crate::{Error, Result};

/// The tiles of a smaller graph fit the cache in any order.
const LEAST_NODES: usize = 400_000;
/// With fewer arcs a node, the order saves less than it costs to bring the rows into it.
const LEAST_DEGREE: usize = 4;
/// The memory for each node of the search for an order.
const SEARCH_BYTES: usize = 64;
/// The rows that are moved and written at once.
const ROWS_AT_ONCE: usize = 1 << 16;

impl Graph {
    /// Writes a `.rsg` file. An older file at the path stays whole until the new one is complete.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("path.rsg");
    /// use rsforest::Graph;
    ///
    /// Graph::from_edges(3, [(0, 1), (1, 2)])?.save(&path)?;
    /// assert_eq!(Graph::open(&path)?.edge_count(), 2);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let output = AtomicFile::create_seekable(path.as_ref())?;
        write(self, &output, None).and_then(|()| output.commit())
    }
}

/// Writes a graph, with its local copy if that fits a limit on the memory.
pub fn write(graph: &Graph, output: &AtomicFile, limit: Option<u64>) -> Result<()> {
    let write_rows = |mut writer: Writer<'_>| {
        writer.append(Part::Targets, &graph.targets)?;
        if graph.is_weighted() {
            writer.append(Part::Weights, graph.weights())?;
            writer.append(Part::Alias, graph.alias_tables())?;
        }
        writer.finish(&graph.offsets, &graph.loops, &graph.ids, &graph.origin)
    };
    let writer = Writer::new(output.file(), graph.is_directed());
    writer.and_then(write_rows).map_err(Error::io(output.path()))?;
    let left = limit.map(|limit| limit.saturating_sub(graph.bytes() as u64));
    add_copy(output.file(), output.path(), graph.node_count(), left)
}

/// Adds the copy to a finished file, if the graph is large, gains from it, and it fits the memory and the disk.
pub fn add_copy(file: &File, path: &Path, nodes: usize, limit: Option<u64>) -> Result<()> {
    let bytes = file.metadata().map_err(Error::io(path))?.len();
    let needed = bytes + (SEARCH_BYTES * nodes) as u64 + 8 * BASE_BYTES;
    if nodes < LEAST_NODES
        || needed > limit.unwrap_or_else(memory::installed)
        || require_space(file, path, 2 * bytes).is_err()
    {
        return Ok(());
    }
    let graph = file::open(file, path)?;
    let order =
        (graph.targets.len() >= LEAST_DEGREE * nodes).then(|| communities::order(&graph)).flatten();
    order.map_or(Ok(()), |order| append(file, &graph, &order)).map_err(Error::io(path))
}

/// Appends the copy in this order to the file of `graph`.
fn append(file: &File, graph: &Graph, order: &Order) -> io::Result<()> {
    let mut writer = Writer::new(file, graph.is_directed())?;
    let blocks = || order.nodes.chunks(ROWS_AT_ONCE).map(|nodes| order.moved_rows(graph, nodes));
    blocks().try_for_each(|(targets, _)| writer.append(Part::Targets, &targets))?;
    if graph.is_weighted() {
        blocks().try_for_each(|(_, weights)| writer.append(Part::Weights, &weights))?;
    }
    writer.finish_copy(&order.offsets(graph), &order.nodes)
}
