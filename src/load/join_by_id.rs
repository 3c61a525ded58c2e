//! Joins the rows of tables and arrays to the nodes of a graph.

use std::borrow::Cow;

use std::path::Path;

use crate::format::output::row_order::OrderedNodes;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::{Graph, check_node_count};
use crate::{Error, Result};

/// The nodes of a job: the graph's own, then the isolated ones that only its tables name.
pub struct NodeIndex {
    graph: Graph,
    text_index: Interner,
    added: Interner,
    /// Where the job is on one component: the whole graph's ids, and the component's nodes there.
    whole: Option<(NodeIds, Vec<u32>)>,
}

/// A row that belongs to no node of the job.
pub const NO_NODE: u32 = u32::MAX;

impl NodeIndex {
    /// A node index of the graph's nodes.
    pub fn new(graph: Graph) -> Self {
        let mut text_index = Interner::default();
        if matches!(graph.ids, NodeIds::Text { .. }) {
            (0..graph.node_count()).for_each(|node| text_index.append(&graph.ids.name(node)));
        }
        Self { graph, text_index, added: Interner::default(), whole: None }
    }

    /// A node index of the graph's largest component, which takes no further nodes.
    pub fn of_largest_component(graph: &Graph) -> Self {
        let (component, nodes) = graph.largest_component();
        Self { whole: Some((graph.ids.clone(), nodes)), ..Self::new(component) }
    }

    /// The number of nodes in the graph itself.
    pub fn in_graph(&self) -> usize {
        self.graph.node_count()
    }

    /// The number of nodes, the added ones included.
    pub fn count(&self) -> usize {
        self.in_graph() + self.added.len()
    }

    pub(super) fn has_integer_ids(&self) -> bool {
        !matches!(self.graph.ids, NodeIds::Text { .. })
    }

    /// The node with this id.
    pub fn find(&self, id: &str) -> Option<usize> {
        let own = match &self.graph.ids {
            NodeIds::Consecutive { first, len } => plain_integer(id)
                .and_then(|id| id.checked_sub(*first))
                .map(|node| node as usize)
                .filter(|node| node < len),
            NodeIds::Integers(ids, _) => {
                plain_integer(id).and_then(|id| ids.binary_search(&id).ok())
            }
            NodeIds::Text { .. } => self.text_index.find(id).map(|node| node as usize),
        };
        own.or_else(|| Some(self.in_graph() + self.added.find(id)? as usize))
    }

    /// The node with this id. A new one is added as isolated, unless the job is on one component.
    pub fn find_or_add(&mut self, id: &str) -> Option<usize> {
        self.find(id).or_else(|| {
            self.whole.is_none().then(|| self.in_graph() + self.added.intern(id) as usize)
        })
    }

    /// The id of a node.
    pub fn name(&self, node: usize) -> Cow<'_, str> {
        match node.checked_sub(self.in_graph()) {
            Some(added) => self.added.name(added),
            None => self.graph.ids.name(node),
        }
    }

    /// The node of each row of an array, or `None` where row i is node i.
    pub(crate) fn nodes_of_rows(&mut self, path: &Path, rows: usize) -> Result<Option<Vec<u32>>> {
        let ids = self.whole.as_ref().map_or(&self.graph.ids, |whole| &whole.0);
        let (nodes, largest) = (ids.len(), ids.largest());
        if rows == self.in_graph() {
            Ok(None)
        } else if let Some((_, kept)) = self.whole.as_ref().filter(|_| rows == nodes) {
            let mut node_of = vec![NO_NODE; rows];
            (0..).zip(kept).for_each(|(node, &row)| node_of[row as usize] = node);
            Ok(Some(node_of))
        } else if largest == (rows as u64).checked_sub(1) {
            check_node_count(rows)?;
            let mut digits = itoa::Buffer::new();
            Ok(Some(
                (0..rows)
                    .map(|id| {
                        self.find_or_add(digits.format(id)).map_or(NO_NODE, |node| node as u32)
                    })
                    .collect(),
            ))
        } else {
            let by_id = largest.filter(|&largest| largest >= nodes as u64);
            let by_id = by_id.map(|largest| {
                format!(", or {} rows in which row i is node i", u128::from(largest) + 1)
            });
            Err(Error::content(
                path,
                None,
                format!(
                    "the array has {rows} rows and the graph has {nodes} nodes; give one row a node in node order{}, or pass --transpose for one column a node",
                    by_id.unwrap_or_default()
                ),
            ))
        }
    }

    /// Like `nodes_of_rows` once the node index is complete: the node of each row, if this many
    /// rows can be matched to the nodes at all.
    pub fn match_rows(&self, nodes: &OrderedNodes, rows: usize) -> Option<Vec<Option<usize>>> {
        let ids = self.whole.as_ref().map_or(&self.graph.ids, |whole| &whole.0);
        if rows == nodes.rows() {
            Some((0..rows).map(|row| Some(nodes.of_row(row))).collect())
        } else if rows == ids.len() {
            Some((0..rows).map(|row| self.find(&ids.name(row))).collect())
        } else {
            let by_id = || (0..rows).map(|row| self.find(&row.to_string())).collect();
            (ids.largest() == (rows as u64).checked_sub(1)).then(by_id)
        }
    }

    /// The graph with the added nodes, and the order in which outputs list all nodes.
    pub fn finish(&self) -> Result<OrderedNodes> {
        if self.added.is_empty() {
            return Ok(OrderedNodes { graph: self.graph.clone(), order: None });
        }
        let integer = |node: usize| match node.checked_sub(self.in_graph()) {
            Some(added) => plain_integer(&self.added.name(added)),
            None => self.graph.ids.integer(node),
        };
        let Some(ids) = (0..self.count()).map(integer).collect::<Option<Vec<_>>>() else {
            let ids = NodeIds::text((0..self.count()).map(|node| self.name(node)));
            return Ok(OrderedNodes { graph: self.graph.with_isolated_nodes(ids)?, order: None });
        };
        let mut order: Vec<_> = (0..self.count() as u32).collect();
        order.sort_by_key(|&node| ids[node as usize]);
        Ok(OrderedNodes {
            graph: self.graph.with_isolated_nodes(NodeIds::integers(ids))?,
            order: Some(order),
        })
    }
}
