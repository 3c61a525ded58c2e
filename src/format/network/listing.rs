//! What the formats share: nodes that are listed apart from the edges, edges with or without a
//! direction, and weights among named attributes.

use crate::format::attributes::{Weights, check_weight_name, checked_weight};
use crate::format::graph_options::GraphOptions;
use crate::format::sparse_entries::check_declared_size;
use crate::graph::check_node_count;
use crate::graph::ids::{Interner, NodeIds, plain_integer};
use crate::graph::import::edge_store::EdgeStore;
use crate::graph::import::numbering::Declared;
use crate::terms::DIRECTED;
use crate::{Error, Result};

/// For a node's entries in the tables here, beside its text.
const NODE_BYTES: usize = 64;

/// A graph that is being read.
pub struct Listing<'a> {
    pub options: &'a GraphOptions,
    /// How it was read.
    pub clauses: Vec<String>,
    store: &'a mut EdgeStore,
    /// What the file calls each node so far.
    pub keys: Interner,
    /// The nodes in the order of their own records, and whether each has had one.
    listed: Vec<u32>,
    is_listed: Vec<bool>,
    labels: Vec<(u32, String)>,
    has_arcs: bool,
    /// The attributes of the edges.
    pub weights: Weights,
}

impl<'a> Listing<'a> {
    pub fn new(format: &str, options: &'a GraphOptions, store: &'a mut EdgeStore) -> Self {
        let (keys, listed, is_listed, labels, has_arcs) = Default::default();
        let (clauses, weights) =
            (vec![format.into()], Weights::new(options.weight.clone(), options));
        Self { options, clauses, store, keys, listed, is_listed, labels, has_arcs, weights }
    }

    /// The number of the node whose own record this is. Those records give the file's order.
    pub fn record(&mut self, key: &str) -> Result<u32> {
        let node = self.node(key)?;
        self.is_listed.resize(self.keys.len(), false);
        if !std::mem::replace(&mut self.is_listed[node as usize], true) {
            self.listed.push(node);
        }
        Ok(node)
    }

    pub fn has_record(&self, node: u32) -> bool {
        self.is_listed.get(node as usize) == Some(&true)
    }

    /// The number of the node that the file calls `key`.
    pub fn node(&mut self, key: &str) -> Result<u32> {
        if key.is_empty() {
            return Err(Error::invalid("an id is missing or empty here; every node needs one"));
        } else if let Some(node) = self.keys.find(key) {
            return Ok(node);
        }
        check_node_count(self.keys.len() + 1)?;
        self.store.hold(NODE_BYTES + 2 * key.len()).map(|()| self.keys.intern(key))
    }

    /// Gives a node a name other than its key.
    pub fn label(&mut self, node: u32, label: String) -> Result<()> {
        self.store.hold(NODE_BYTES + 2 * label.len()).map(|()| self.labels.push((node, label)))
    }

    /// The labels, if each of so many nodes has one of its own.
    fn distinct_labels(&mut self, nodes: usize) -> Option<Interner> {
        let (mut labels, mut names) = (std::mem::take(&mut self.labels), Interner::default());
        labels.sort_by_key(|label| label.0);
        let is_new = |(place, (node, label)): (u32, &(u32, String))| {
            place == *node && !label.is_empty() && names.intern(label) == place
        };
        (nodes > 0 && labels.len() == nodes && (0..).zip(&labels).all(is_new)).then_some(names)
    }

    /// Makes the labels the ids, if each of so many nodes has one of its own. Returns whether it did.
    pub fn name_by_labels(&mut self, nodes: usize, what: &str) -> bool {
        if self.labels.is_empty() {
            return false;
        }
        let Some(names) = self.distinct_labels(nodes) else {
            self.clauses.push(format!("{what}s ignored, since some repeat or are missing"));
            return false;
        };
        self.keys = names;
        self.clauses.push(format!("ids from the nodes' {what}s"));
        true
    }

    /// Says that there are so many nodes, whose ids count from `first`.
    pub fn number(&mut self, first: u64, nodes: usize) -> Result<()> {
        check_declared_size(nodes, self.store.edges())?;
        self.store.declared = Some(NodeIds::consecutive(first, nodes).into());
        self.clauses.push(format!("ids from {first}"));
        Ok(())
    }

    /// Adds an edge, with the weight among the attributes that were offered.
    pub fn attributed_edge(&mut self, ends: [u32; 2], is_arc: bool) -> Result<()> {
        if self.weights.outranked.take().is_some() {
            self.store.forget_weights();
        }
        self.weights.take().and_then(|weight| self.push(ends, weight, is_arc))
    }

    /// Adds an edge between numbered nodes.
    pub fn edge(&mut self, ends: [u32; 2], weight: Option<&str>, is_arc: bool) -> Result<()> {
        let weight = weight.map_or(Ok(1.0), checked_weight);
        let weight = if self.options.ignores_weights() { weight.unwrap_or(1.0) } else { weight? };
        self.push(ends, weight, is_arc)
    }

    /// Adds arcs of weight 1 from a node to those that the file calls `keys`.
    pub fn arcs_to(&mut self, from: u32, keys: &[String]) -> Result<()> {
        keys.iter()
            .try_for_each(|key| self.node(key).and_then(|to| self.push([from, to], 1.0, true)))
    }

    fn push(&mut self, [from, to]: [u32; 2], weight: f64, is_arc: bool) -> Result<()> {
        self.has_arcs |= is_arc;
        let push = if is_arc { EdgeStore::push } else { EdgeStore::push_both_ways };
        push(self.store, from, to, weight)
    }

    pub(super) fn finish(mut self) -> Result<Vec<String>> {
        self.weights.check()?;
        let declared = self.store.declared.take().unwrap_or_else(|| self.declared());
        if self.store.declared.insert(declared).ids.len() == 0 {
            return Err(Error::invalid(format!(
                "this {} file holds no nodes; check how it was made",
                self.clauses[0]
            )));
        }
        self.store.has_arcs &= self.has_arcs;
        if let Some(name) = self.weights.name() {
            check_weight_name(name, self.options)?;
            self.store.has_named_weights = true;
        }
        if self.has_arcs && !self.options.directed {
            self.clauses.push(format!("arcs taken as edges (see {DIRECTED})"));
        }
        self.clauses.extend(self.weights.describe());
        Ok(self.clauses)
    }

    fn declared(&mut self) -> Declared {
        let nodes = self.keys.len();
        // A label that is a number could be taken for the id of another node.
        let labels = self.distinct_labels(nodes);
        let is_id = |label: &str| plain_integer(label).is_some() || self.keys.find(label).is_some();
        let labels = labels.filter(|labels| !labels.names().any(|label| is_id(&label)));
        let mut listed = std::mem::take(&mut self.listed);
        // A file that gives only some nodes a record lists them no more than an edge list does.
        let is_complete = listed.len() == nodes;
        listed.extend((0..nodes as u32).filter(|&node| !self.has_record(node)));
        let labels = labels.map(|labels| NodeIds::text(labels.names()));
        Declared { listed, labels, is_complete, ..NodeIds::of_names(self.keys.names()).into() }
    }
}
