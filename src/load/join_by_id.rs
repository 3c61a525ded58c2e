//! Joins the rows of tables and arrays to the nodes of a graph.

use std::borrow::Cow;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::aliases::Aliases;
use crate::format::messages::{quoted, warning};
use crate::format::output::row_order::OrderedNodes;
use crate::format::table::marks::float_as_integer;
use crate::format::typed::time::Time;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::origin::{Origin, TimeType};
use crate::graph::{Graph, check_node_count};
use crate::terms::{ORDER_FILE, TRANSPOSE};
use crate::{Error, Result};

/// The nodes of a job: the graph's own, then the isolated ones that only its tables name.
pub struct NodeIndex {
    graph: Graph,
    /// The ids, unless they are integers that can be searched as they stand.
    text_index: OnceLock<Option<Interner>>,
    aliases: OnceLock<Aliases>,
    added: Interner,
    /// Whether a table has named nodes by their labels, which the outputs then do too.
    uses_labels: bool,
    /// The type of a table's ids, if they are dates or times.
    pub(super) id_type: Option<Arc<TimeType>>,
    /// Where the job is on one component: the whole graph, and the component's nodes there.
    whole: Option<Whole>,
}

struct Whole {
    ids: NodeIds,
    origin: Arc<Origin>,
    kept: Vec<u32>,
}

/// How rows without ids were matched to the nodes.
pub struct ByPosition {
    /// The node of each row, or `None` where row i is node i.
    pub nodes: Option<Vec<u32>>,
    /// Tells that the graph's file has another order.
    pub warning: Option<String>,
}

/// A row that belongs to no node of the job.
pub const NO_NODE: u32 = u32::MAX;

impl NodeIndex {
    /// A node index of the graph's nodes.
    pub fn new(graph: Graph) -> Self {
        let (text_index, aliases, added, uses_labels, id_type, whole) = Default::default();
        Self { graph, text_index, aliases, added, uses_labels, id_type, whole }
    }

    /// A node index of the graph's largest component, which takes no further nodes.
    pub fn of_largest_component(graph: &Graph) -> Self {
        let (component, kept) = graph.largest_component();
        Self::of_component(graph, component, kept)
    }

    pub(crate) fn of_component(graph: &Graph, component: Graph, kept: Vec<u32>) -> Self {
        let whole = Whole { ids: graph.ids.clone(), origin: graph.origin.clone(), kept };
        Self { whole: Some(whole), ..Self::new(component) }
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

    /// Whether node i has the id i.
    pub(super) fn counts_from_zero(&self) -> bool {
        matches!(self.graph.ids, NodeIds::Consecutive { first: 0, .. })
    }

    /// The node with this id, in this or another spelling: `7.0` is `7`, and a time may have any format.
    pub fn find(&self, id: &str) -> Option<usize> {
        self.find_as_written(id)
            .or_else(|| self.find_as_written(&float_as_integer(id)?))
            .or_else(|| self.aliases().by_meaning(id))
            .or_else(|| self.aliases().by_label(id))
    }

    fn aliases(&self) -> &Aliases {
        self.aliases.get_or_init(|| Aliases::of(&self.graph))
    }

    fn text_index(&self) -> Option<&Interner> {
        let make = || {
            let ids = &self.graph.ids;
            let mut index = (!ids.are_ascending()).then(Interner::default)?;
            (0..ids.len()).for_each(|node| index.append(&ids.name(node)));
            Some(index)
        };
        self.text_index.get_or_init(make).as_ref()
    }

    pub(super) fn find_as_written(&self, id: &str) -> Option<usize> {
        let own = match self.text_index() {
            Some(index) => index.find(id).map(|node| node as usize),
            None => plain_integer(id).and_then(|id| self.find_integer(id)),
        };
        own.or_else(|| Some(self.in_graph() + self.added.find(id)? as usize))
    }

    /// The graph's node with this id, if the ids are ascending integers.
    pub(super) fn find_integer(&self, id: u64) -> Option<usize> {
        match &self.graph.ids {
            NodeIds::Consecutive { first, len } => {
                id.checked_sub(*first).map(|node| node as usize).filter(|node| node < len)
            }
            NodeIds::Integers(ids, _) => ids.binary_search(&id).ok(),
            NodeIds::Text { .. } => None,
        }
    }

    /// The node with this id. A new one is added as isolated, unless the job is on one component.
    pub fn find_or_add(&mut self, id: &str) -> Option<usize> {
        if self.graph.origin.labels.is_some() && !self.uses_labels {
            self.uses_labels = self.aliases().by_label(id).is_some();
        }
        self.find(id).or_else(|| {
            self.whole.is_none().then(|| self.in_graph() + self.added.intern(id) as usize)
        })
    }

    /// The id of a node.
    pub fn name(&self, node: usize) -> Cow<'_, str> {
        match node.checked_sub(self.in_graph()) {
            Some(added) => self.added.name(added),
            None => self.shown_ids().name(node),
        }
    }

    fn shown_ids(&self) -> &NodeIds {
        self.graph.origin.labels.as_ref().filter(|_| self.uses_labels).unwrap_or(&self.graph.ids)
    }

    /// Matches rows without ids to the nodes: in node order, or in that of the graph's file if they
    /// are known to `follow_file`.
    pub(crate) fn nodes_of_rows(
        &mut self,
        path: &Path,
        rows: usize,
        follow_file: bool,
    ) -> Result<ByPosition> {
        let ids = self.whole.as_ref().map_or(&self.graph.ids, |whole| &whole.ids);
        let (nodes, largest) = (ids.len(), ids.largest());
        let in_order = |mut nodes: Option<Vec<u32>>, ids: &NodeIds, origin: &Origin| {
            let Some(listed) = &origin.listed else { return ByPosition { nodes, warning: None } };
            if follow_file {
                let node_of = |&row: &u32| nodes.as_ref().map_or(row, |all| all[row as usize]);
                nodes = Some(listed.iter().map(node_of).collect());
            }
            ByPosition { nodes, warning: (!follow_file).then(|| order_warning(ids, listed)) }
        };
        if rows == self.in_graph() {
            Ok(in_order(None, &self.graph.ids, &self.graph.origin))
        } else if let Some(whole) = self.whole.as_ref().filter(|_| rows == nodes) {
            let mut node_of = vec![NO_NODE; rows];
            (0..).zip(&whole.kept).for_each(|(node, &row)| node_of[row as usize] = node);
            Ok(in_order(Some(node_of), &whole.ids, &whole.origin))
        } else if largest == (rows as u64).checked_sub(1) && !follow_file {
            check_node_count(rows)?;
            let mut digits = itoa::Buffer::new();
            let node_of =
                |id| self.find_or_add(digits.format(id)).map_or(NO_NODE, |node| node as u32);
            Ok(ByPosition { nodes: Some((0..rows).map(node_of).collect()), warning: None })
        } else {
            let by_id = largest.filter(|&largest| largest >= nodes as u64);
            let by_id = by_id.map(|largest| {
                format!(", or {} rows in which row i is node i", u128::from(largest) + 1)
            });
            Err(Error::content(
                path,
                None,
                format!(
                    "the array has {rows} rows and the graph has {nodes} nodes; give one row a node in node order{}, or pass {TRANSPOSE} for one column a node",
                    by_id.unwrap_or_default()
                ),
            ))
        }
    }

    /// The warning for rows that go by position, if the graph's file has another order.
    pub(crate) fn order_warning(&self) -> Option<String> {
        self.graph.origin.listed.as_ref().map(|listed| order_warning(&self.graph.ids, listed))
    }

    /// Like `nodes_of_rows` once the node index is complete: the node of each row, if this many
    /// rows can be matched to the nodes at all.
    pub fn match_rows(&self, nodes: &OrderedNodes, rows: usize) -> Option<Vec<Option<usize>>> {
        let ids = self.whole.as_ref().map_or(&self.graph.ids, |whole| &whole.ids);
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
        let (ids, mut graph) = (self.shown_ids(), self.graph.clone());
        let names = (0..self.count()).map(|node| self.name(node));
        let id_type = self.id_type.as_ref().or(graph.origin.id_type.as_ref()).cloned();
        let id_type = id_type.filter(|_| names.clone().all(|id| Time::parse(&id).is_some()));
        graph.origin = Arc::new(Origin { id_type, ..Origin::default() });
        if self.added.is_empty() {
            return Ok(OrderedNodes { graph: Graph { ids: ids.clone(), ..graph }, order: None });
        }
        let is_sorted = ids.are_ascending();
        let ids =
            if ids.largest().is_some() { NodeIds::of_names(names) } else { NodeIds::text(names) };
        let order = (is_sorted && ids.largest().is_some()).then(|| {
            let mut order = Vec::from_iter(0..self.count() as u32);
            order.sort_by_key(|&node| ids.integer(node as usize));
            order
        });
        Ok(OrderedNodes { graph: graph.with_isolated_nodes(ids)?, order })
    }
}

fn order_warning(ids: &NodeIds, listed: &[u32]) -> String {
    let row = (0..).zip(listed).position(|(row, &node)| row != node).unwrap_or(0);
    warning(format!(
        "row {} goes to node {}, but the graph's file lists {} there; pass {ORDER_FILE} if the rows follow that file",
        row + 1,
        quoted(&ids.name(row)),
        quoted(&ids.name(listed[row] as usize))
    ))
}
