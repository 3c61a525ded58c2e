//! The order in which outputs list the nodes.

use crate::graph::Graph;

/// A graph, and the order of its nodes in outputs.
#[derive(Clone, Debug)]
pub struct OrderedNodes {
    /// The graph.
    pub graph: Graph,
    /// The node of each row of an output, or `None` where row i is node i.
    pub order: Option<Vec<u32>>,
}

impl OrderedNodes {
    /// The number of rows in an output.
    pub fn rows(&self) -> usize {
        self.order.as_ref().map_or(self.graph.node_count(), Vec::len)
    }

    /// The node of a row.
    pub fn of_row(&self, row: usize) -> usize {
        self.order.as_ref().map_or(row, |order| order[row] as usize)
    }
}
