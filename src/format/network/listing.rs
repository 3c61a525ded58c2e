//! What the formats share: nodes that are listed apart from the edges, edges with or without a
//! direction, and weights among named attributes.

use crate::format::graph_options::GraphOptions;
use crate::format::messages::{counted, listed, quoted};
use crate::format::sparse_entries::is_backed;
use crate::format::table::column_names::{WEIGHT, is_among};
use crate::graph::check_node_count;
use crate::graph::ids::{Interner, NodeIds};
use crate::graph::import::edge_store::EdgeStore;
use crate::{Error, Result};

/// For a node's entries in the tables here, beside its text.
const NODE_BYTES: usize = 64;

/// A graph that is being read.
pub struct Listing<'a> {
    pub options: &'a GraphOptions,
    /// How it was read.
    pub clauses: Vec<String>,
    store: &'a mut EdgeStore,
    keys: Interner,
    labels: Vec<(u32, String)>,
    has_arcs: bool,
    /// The attributes of edges that gave weights, and the first few others.
    used: Vec<String>,
    ignored: Vec<String>,
    unweighted: u64,
    /// The best attribute of the edge that is being read: its rank, its name and its value.
    weight: Option<(usize, String, String)>,
}

impl<'a> Listing<'a> {
    pub fn new(format: &str, options: &'a GraphOptions, store: &'a mut EdgeStore) -> Self {
        let (keys, labels, has_arcs, used, ignored, unweighted, weight) = Default::default();
        Self {
            options,
            clauses: vec![format.into()],
            store,
            keys,
            labels,
            has_arcs,
            used,
            ignored,
            unweighted,
            weight,
        }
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

    /// The keys so far.
    pub fn keys(&self) -> &Interner {
        &self.keys
    }

    /// Gives a node a name other than its key.
    pub fn label(&mut self, node: u32, label: String) -> Result<()> {
        self.store.hold(NODE_BYTES + 2 * label.len()).map(|()| self.labels.push((node, label)))
    }

    /// Makes the labels the ids, if each of so many nodes has one of its own. Returns whether it did.
    pub fn name_by_labels(&mut self, nodes: usize, what: &str) -> bool {
        let (mut labels, mut names) = (std::mem::take(&mut self.labels), Interner::default());
        labels.sort_by_key(|label| label.0);
        let is_own = |(node, (own, label)): (u32, &(u32, String))| {
            node == *own && !label.is_empty() && names.intern(label) == node
        };
        let is_named = nodes > 0 && labels.len() == nodes && (0..).zip(&labels).all(is_own);
        if is_named {
            self.keys = names;
            self.clauses.push(format!("ids from the nodes' {what}s"));
        } else if !labels.is_empty() {
            self.clauses.push(format!("{what}s ignored, since some repeat or are missing"));
        }
        is_named
    }

    /// Says that there are so many nodes, whose ids count from `first`.
    pub fn number(&mut self, first: u64, nodes: usize) -> Result<()> {
        if !is_backed(nodes as u64, self.store.edges()) {
            return Err(Error::invalid(format!(
                "it declares {nodes} nodes for only {} edges; mend that, or give an edge list",
                self.store.edges()
            )));
        }
        self.store.declared = Some(NodeIds::consecutive(first, nodes));
        self.clauses.push(format!("ids from {first}"));
        Ok(())
    }

    /// Offers an attribute of the next edge as its weight.
    pub fn attribute(&mut self, name: &str, value: &str) {
        let rank = match &self.options.weight {
            Some(wanted) => wanted.eq_ignore_ascii_case(name).then_some(0),
            None => WEIGHT.iter().position(|&usual| is_among(name, &[usual])),
        };
        match rank {
            Some(rank) if self.weight.as_ref().is_none_or(|best| rank <= best.0) => {
                self.weight = Some((rank, name.into(), value.into()))
            }
            _ if self.ignored.len() < 10 && !self.ignored.iter().any(|own| own == name) => {
                self.ignored.push(name.into())
            }
            _ => {}
        }
    }

    /// Adds an edge, with the weight among the attributes that were offered.
    pub fn attributed_edge(&mut self, ends: [u32; 2], is_arc: bool) -> Result<()> {
        let Some((_, name, value)) = self.weight.take() else {
            self.unweighted += 1;
            return self.edge(ends, None, is_arc);
        };
        if !self.used.contains(&name) && self.used.len() < 10 {
            self.used.push(name);
        }
        self.edge(ends, Some(value.trim()), is_arc)
    }

    /// Adds an edge between numbered nodes.
    pub fn edge(&mut self, [from, to]: [u32; 2], weight: Option<&str>, is_arc: bool) -> Result<()> {
        let weight = match weight.map(|text| (text, fast_float2::parse::<f64, _>(text))) {
            Some((_, Ok(weight))) if weight >= 0.0 && weight.is_finite() => weight,
            Some((text, _)) if !self.options.ignores_weights() => {
                return Err(Error::invalid(format!(
                    "the weight {} is negative, not finite or no number; mend it, or ignore all weights with --weight none",
                    quoted(text)
                )));
            }
            _ => 1.0,
        };
        self.has_arcs |= is_arc;
        if is_arc {
            self.store.push(from, to, weight)
        } else {
            self.store.push_both_ways(from, to, weight)
        }
    }

    pub(super) fn finish(self) -> Result<Vec<String>> {
        let Self { options, mut clauses, store, keys, has_arcs, used, ignored, unweighted, .. } =
            self;
        if let Some(wanted) =
            options.weight.as_ref().filter(|_| used.is_empty() && !options.ignores_weights())
        {
            let others = if ignored.is_empty() {
                "leave it out".into()
            } else {
                format!("name one of {}", listed(&ignored))
            };
            return Err(Error::invalid(format!(
                "--weight {}: no edge has such an attribute; {others}",
                quoted(wanted)
            )));
        }
        let names = (0..keys.len()).map(|node| keys.name(node));
        if store.declared.get_or_insert_with(|| NodeIds::text(names)).is_empty() {
            return Err(Error::invalid(format!(
                "this {} file holds no nodes; check how it was made",
                clauses[0]
            )));
        }
        clauses.extend(
            (has_arcs && !options.directed).then(|| "arcs taken as edges (see --directed)".into()),
        );
        clauses.extend((!used.is_empty()).then(|| format!("weights from {}", listed(&used))));
        clauses.extend(
            (!used.is_empty() && unweighted > 0)
                .then(|| format!("weight 1 for {} without that", counted(unweighted, "edge"))),
        );
        clauses.extend(
            (!ignored.is_empty()).then(|| format!("{} ignored (see --weight)", listed(&ignored))),
        );
        Ok(clauses)
    }
}
