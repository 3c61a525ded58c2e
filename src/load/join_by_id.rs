//! Joins the rows of tables and arrays to the nodes of a graph.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::aliases::Aliases;
use crate::format::edge_list::kinds::kind_of;
use crate::format::output::row_order::OrderedNodes;
use crate::format::table::marks::float_as_integer;
use crate::format::table::unguarded;
use crate::format::time::Time;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::origin::{OrderKnown, Origin, TimeType};
use crate::graph::{Graph, check_node_count};
use crate::terms::{ID, TRANSPOSE, VOUCH_FOR_ORDER};
use crate::{Error, Result};

/// The nodes of a job: the graph's own, then the isolated ones that only its tables name.
pub struct NodeIndex {
    pub(crate) graph: Graph,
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
    /// Whether further files only give hints, so that they add no node and their order is not checked.
    pub(crate) takes_hints: bool,
    /// The files whose rows go by position, and the tables that are in another order, with their rows.
    by_position: Vec<(PathBuf, usize)>,
    in_other_order: Vec<(PathBuf, usize)>,
}

struct Whole {
    ids: NodeIds,
    origin: Arc<Origin>,
    kept: Vec<u32>,
}

/// A row that belongs to no node of the job.
pub const NO_NODE: u32 = u32::MAX;

impl NodeIndex {
    /// A node index of the graph's nodes.
    pub fn new(graph: Graph) -> Self {
        Self {
            graph,
            text_index: OnceLock::new(),
            aliases: OnceLock::new(),
            added: Interner::default(),
            uses_labels: false,
            id_type: None,
            whole: None,
            takes_hints: false,
            by_position: Vec::new(),
            in_other_order: Vec::new(),
        }
    }

    /// A node index of the graph's largest component, which takes no further nodes.
    pub fn of_largest_component(graph: &Graph) -> Self {
        let (component, kept) = graph.largest_component();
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

    /// Whether the ids are the integers of a range, in any order, so that a rank or a count may be one.
    pub(super) fn is_numbered(&self) -> bool {
        self.graph.ids.largest().is_some_and(|largest| largest <= self.in_graph() as u64)
    }

    /// An id with the prefix that a bipartite graph has given the nodes of a column of this name.
    pub(super) fn with_kind<'a>(&self, column: &str, id: Cow<'a, str>) -> Cow<'a, str> {
        let has_kinds =
            !self.has_integer_ids() && self.in_graph() > 0 && self.name(0).contains(':');
        let prefixed = has_kinds.then(|| format!("{}:{id}", kind_of(column)));
        prefixed.filter(|id| self.find_as_written(id).is_some()).map_or(id, Cow::Owned)
    }

    /// The node with this id in a column of this name.
    pub(super) fn find_under(&self, column: &str, id: &str) -> Option<usize> {
        self.find(&self.with_kind(column, id.into()))
    }

    /// The node with this id, in this or another spelling: `7.0` is `7`, and a time may have any format.
    pub fn find(&self, id: &str) -> Option<usize> {
        self.find_as_written(id)
            .or_else(|| self.find_as_written(&float_as_integer(id)?))
            .or_else(|| self.find_as_written(Some(unguarded(id)).filter(|&bare| bare != id)?))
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
        let in_graph = match self.text_index() {
            Some(index) => index.find(id).map(|node| node as usize),
            None => plain_integer(id).and_then(|id| self.find_integer(id)),
        };
        in_graph.or_else(|| Some(self.in_graph() + self.added.find(id)? as usize))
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
        let may_add = self.whole.is_none() && !self.takes_hints;
        self.find(id).or_else(|| may_add.then(|| self.in_graph() + self.added.intern(id) as usize))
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

    fn whole_ids(&self) -> &NodeIds {
        self.whole.as_ref().map_or(&self.graph.ids, |whole| &whole.ids)
    }

    /// `None` if so many rows without ids can be matched to the nodes. Otherwise, any further advice.
    pub(super) fn mismatch(&self, rows: usize) -> Option<String> {
        let ids = self.whole_ids();
        match ids.largest().map(|largest| u128::from(largest) + 1) {
            _ if [self.in_graph(), ids.len()].contains(&rows) => None,
            Some(end) if end == rows as u128 => None,
            Some(end) if end < rows as u128 => Some(format!(
                ". If the last nodes are in no edge, add the edge {0},{0} to the graph, which keeps them as isolated",
                rows - 1
            )),
            _ => Some(String::new()),
        }
    }

    /// Fails if the rows of this file cannot be known to be in node order.
    pub(crate) fn require_known_order(&self, path: &Path) -> Result<()> {
        if self.graph.origin.order != OrderKnown::Not || self.takes_hints {
            return Ok(());
        }
        let message = format!(
            "its rows have no ids, and the graph's nodes are only in the order in which its edges first name them; give a table with a column of ids (see {ID}), or {VOUCH_FOR_ORDER}"
        );
        Err(Error::content(path, None, message))
    }

    /// The node of each of so many rows without ids, or `None` where row i is node i. They are in node order,
    /// or in that of the graph's file if they are known to `follow_file`.
    pub(crate) fn nodes_of_rows(
        &mut self,
        path: &Path,
        rows: usize,
        follow_file: bool,
    ) -> Result<Option<Vec<u32>>> {
        let (nodes, largest) = (self.whole_ids().len(), self.whole_ids().largest());
        if let Some(advice) = self.mismatch(rows) {
            let by_id = largest.filter(|&largest| largest >= nodes as u64).map(|largest| {
                format!(", or {} rows in which row i is node i", u128::from(largest) + 1)
            });
            let message = format!(
                "the array has {rows} rows and the graph has {nodes} nodes; give one row a node in node order{}, or pass {TRANSPOSE} for one column a node{advice}",
                by_id.unwrap_or_default()
            );
            return Err(Error::content(path, None, message));
        } else if ![self.in_graph(), nodes].contains(&rows) {
            check_node_count(rows)?;
            let mut digits = itoa::Buffer::new();
            let node_of =
                |id| self.find_or_add(digits.format(id)).map_or(NO_NODE, |node| node as u32);
            return Ok(Some((0..rows).map(node_of).collect()));
        } else if !follow_file && !self.takes_hints {
            self.require_known_order(path)?;
            self.by_position.push((path.to_owned(), rows));
        }
        let whole = self.whole.as_ref().filter(|_| rows != self.in_graph());
        let listed = whole.map_or(&self.graph.origin, |whole| &whole.origin).listed.as_ref();
        let listed = listed.filter(|_| follow_file);
        let node_of = |row: usize| {
            let node = listed.map_or(row as u32, |listed| listed[row]);
            let kept = whole.map_or(Ok(node as usize), |whole| whole.kept.binary_search(&node));
            kept.map_or(NO_NODE, |node| node as u32)
        };
        Ok((whole.is_some() || listed.is_some()).then(|| (0..rows).map(node_of).collect()))
    }

    /// The entry of each node, from those of the rows that have these `nodes`. `u32::MAX` is none.
    pub(super) fn by_node(
        &self,
        nodes: &[u32],
        entries: impl IntoIterator<Item = u32>,
    ) -> Vec<u32> {
        let mut of_node = vec![u32::MAX; self.count()];
        for (&node, entry) in nodes.iter().zip(entries).filter(|(node, _)| **node != NO_NODE) {
            of_node[node as usize] = entry;
        }
        of_node
    }

    /// Notes that a table has been joined by id, and that its rows are not in node order.
    pub(super) fn note_other_order(&mut self, path: &Path, rows: usize) {
        self.in_other_order.extend((!self.takes_hints).then(|| (path.to_owned(), rows)));
    }

    /// Fails if rows without ids may follow a table that is not in node order.
    fn check_orders(&self) -> Result<()> {
        let is_stated = self.graph.origin.order == OrderKnown::Stated;
        for (array, rows) in self.by_position.iter().filter(|_| !is_stated) {
            if let Some((table, _)) = self.in_other_order.iter().find(|table| table.1 == *rows) {
                let message = format!(
                    "its rows have no ids and go in node order, while {} has as many rows in another order; put the values in that table, or sort it into node order, or {VOUCH_FOR_ORDER}",
                    table.display()
                );
                return Err(Error::content(array, None, message));
            }
        }
        Ok(())
    }

    /// Like `nodes_of_rows` once the node index is complete: the node of each row, if this many
    /// rows can be matched to the nodes at all.
    pub fn match_rows(&self, nodes: &OrderedNodes, rows: usize) -> Option<Vec<Option<usize>>> {
        let ids = self.whole_ids();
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
        self.check_orders()?;
        let (ids, mut graph) = (self.shown_ids(), self.graph.clone());
        let names = (0..self.count()).map(|node| self.name(node));
        let id_type = self.id_type.as_ref().or(graph.origin.id_type.as_ref()).cloned();
        let id_type = id_type.filter(|_| names.clone().all(|id| Time::iso(&id).is_some()));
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
