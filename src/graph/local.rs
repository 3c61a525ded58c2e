//! The second copy of a large graph in its `.rsg` file, whose nodes are in the order of their [`communities`].
//!
//! Passes on it find most rows in the cache. The graph itself keeps the user's order, and so do its forests.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::file::{self, Part, Writer};
use super::ordering::Order;
use super::section::Section;
use super::{Graph, communities};
use crate::kernel::parallel::Lazy;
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

/// A graph with other numbers for its nodes. It has no ids, and no self-loops.
pub struct Local {
    pub(super) graph: Graph,
    /// The node at each position.
    pub(super) nodes: Section<u32>,
    pub(super) order: Lazy<Arc<Order>>,
}

impl Local {
    /// This copy for a graph that has gained isolated nodes, and now has so many.
    pub(super) fn with_isolated_nodes(&self, count: usize) -> Result<Arc<Self>> {
        let nodes =
            Vec::from_iter(self.nodes.iter().copied().chain(self.nodes.len() as u32..count as u32));
        let graph = self.graph.with_isolated_nodes(super::NodeIds::consecutive(0, count))?;
        Ok(Arc::new(Self { graph, nodes: nodes.into(), order: Lazy::default() }))
    }

    /// Whether the positions are a permutation of the nodes of `whole`, under which each keeps its row's length.
    pub(super) fn matches(&self, whole: &Graph) -> bool {
        let mut is_placed = vec![false; whole.node_count()];
        let is_sound = |(position, &node): (usize, &u32)| {
            is_placed
                .get_mut(node as usize)
                .is_some_and(|is_placed| !std::mem::replace(is_placed, true))
                && self.graph.row(position).len() == whole.row(node as usize).len()
        };
        self.nodes.len() == whole.node_count()
            && (self.graph.direction, self.graph.is_weighted())
                == (whole.direction, whole.is_weighted())
            && self.nodes.iter().enumerate().all(is_sound)
    }
}

impl Graph {
    /// The copy of this graph in which neighbours are close, with its order, or else this graph itself.
    pub(crate) fn in_local_order(&self) -> (Self, Option<Arc<Order>>) {
        let Some(local) = &self.local else { return (self.clone(), None) };
        self.release_arcs();
        let order = local.order.get_or(|| Arc::new(Order::of(local.nodes.to_vec())));
        local.nodes.release();
        (Self { direction: self.direction, ..local.graph.clone() }, Some(order.clone()))
    }
}

/// Adds the copy to a finished file, if the graph is large, gains from it, and it fits the memory and the disk.
pub fn add_to(file: &File, path: &Path, nodes: usize, limit: Option<u64>) -> Result<()> {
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
pub(super) fn append(file: &File, graph: &Graph, order: &Order) -> io::Result<()> {
    let mut writer = Writer::new(file, graph.is_directed())?;
    for part in
        [Part::Targets, Part::Weights].into_iter().take(1 + usize::from(graph.is_weighted()))
    {
        for nodes in order.nodes.chunks(ROWS_AT_ONCE) {
            let (targets, weights) = order.moved_rows(graph, nodes);
            match part {
                Part::Targets => writer.append(part, &targets)?,
                _ => writer.append(part, &weights)?,
            }
        }
    }
    writer.finish_copy(&order.offsets(graph), &order.nodes)
}
