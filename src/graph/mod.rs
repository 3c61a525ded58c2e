//! Graphs in compressed sparse rows, owned or mapped from a file.

pub mod alias;
pub mod build;
mod communities;
pub mod components;
pub mod directed;
pub mod file;
pub mod generate;
pub mod ids;
#[cfg(feature = "io")]
pub(crate) mod import;
pub mod laplacian;
pub mod lengths;
pub mod local;
pub mod ordering;
pub mod origin;
mod product;
pub mod random;
pub mod save;
pub mod schedule;
pub(crate) mod section;
mod sparse;
mod validate;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use crate::kernel::{Buffer, parallel};
use crate::{Error, Result};
use alias::Slot;
use build::{Cleanup, EdgeList, Rules};
use directed::Direction;
use ids::NodeIds;
use origin::Origin;
use section::Section;

/// The samplers keep a flag in the top bit of a node index.
pub const MAX_NODES: usize = (1 << 31) - 1;
/// Rows with more neighbours than this are shared between workers.
pub const HUB_DEGREE: usize = 4096;

/// A graph with positive weights. It is undirected unless it is made [from arcs](Graph::from_arcs).
/// Self-loops are kept apart from the edges, since only propagation sees them.
///
/// It is checked once, when it is made or opened. Cloning shares the memory.
///
/// ```
/// use rsforest::Graph;
///
/// // A triangle and an isolated node. The repeated edge counts once.
/// let graph = Graph::from_edges(4, [(0, 1), (1, 2), (2, 0), (1, 0)])?;
/// assert_eq!((graph.node_count(), graph.edge_count()), (4, 3));
/// assert_eq!(graph.neighbours(1), [0, 2]);
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone)]
pub struct Graph {
    pub(crate) offsets: Section<u64>,
    pub(crate) targets: Section<u32>,
    pub(crate) weighted: Option<Weighted>,
    pub(crate) ids: NodeIds,
    /// The nodes of more than [`HUB_DEGREE`] neighbours, ascending.
    pub(crate) hubs: Section<u32>,
    pub(crate) direction: Direction,
    /// Ascending by node.
    pub(crate) loops: Section<SelfLoop>,
    pub(crate) origin: Arc<Origin>,
    /// The same edges with close numbers for neighbours, if the graph's file has that copy.
    pub(crate) local: Option<Arc<local::Local>>,
}

/// An edge from a node to itself.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct SelfLoop {
    pub node: u64,
    pub weight: f64,
}

/// What a graph has only if some weight is not 1.
#[derive(Clone)]
pub(crate) struct Weighted {
    pub weights: Section<f64>,
    /// Made when a sampler or a file first needs it.
    pub alias: Arc<parallel::Lazy<Section<Slot>>>,
    pub degrees: Section<f64>,
}

impl Graph {
    /// Builds a graph on the nodes `0..nodes` in which every edge has weight 1.
    ///
    /// An edge that is repeated, in either direction, is one edge.
    pub fn from_edges(nodes: usize, edges: impl IntoIterator<Item = (u32, u32)>) -> Result<Self> {
        Self::from_weighted_edges(nodes, edges.into_iter().map(|(from, to)| (from, to, 1.0)))
    }

    /// Builds a graph on the nodes `0..nodes` from `(node, node, weight)` triples.
    ///
    /// Of an edge that is repeated, in either direction, the largest weight stands. Zero
    /// weights are dropped. A negative or non-finite weight is an error.
    pub fn from_weighted_edges(
        nodes: usize,
        edges: impl IntoIterator<Item = (u32, u32, f64)>,
    ) -> Result<Self> {
        Ok(Self::from_listed_edges(nodes, edges, false)?.0)
    }

    /// Builds a graph from edges or arcs, and counts those that were dropped or merged.
    pub(crate) fn from_listed_edges(
        nodes: usize,
        edges: impl IntoIterator<Item = (u32, u32, f64)>,
        is_directed: bool,
    ) -> Result<(Self, Cleanup)> {
        check_node_count(nodes)?;
        let mut list = EdgeList::default();
        for (from, to, weight) in edges {
            if from.max(to) as usize >= nodes {
                return Err(Error::invalid(format!(
                    "the edge ({from}, {to}) does not fit a graph of {nodes} nodes, numbered from 0"
                )));
            }
            if !(weight >= 0.0 && weight.is_finite()) {
                return Err(Error::invalid(format!(
                    "the edge ({from}, {to}) has weight {weight}; weights must be finite and not negative"
                )));
            }
            list.push(from, to, weight);
        }
        list.build(NodeIds::consecutive(0, nodes), Rules { is_directed, ..Rules::default() })
    }

    /// Derives the rest of a graph from sorted rows. It is undirected, and has no self-loops.
    fn assemble(
        offsets: Section<u64>,
        targets: Section<u32>,
        weights: Option<Section<f64>>,
        ids: NodeIds,
    ) -> Result<Self> {
        let row = |node: usize| offsets[node] as usize..offsets[node + 1] as usize;
        let nodes = offsets.len() - 1;
        let hubs =
            Vec::from_iter((0..nodes as u32).filter(|&node| row(node as usize).len() > HUB_DEGREE))
                .into();
        let weighted = weights.map(|weights| {
            let mut degrees = Buffer::zeroed(nodes);
            let degree = |node| weights[row(node)].iter().fold(0.0, |sum, w| sum + w);
            parallel::fill(&mut degrees, 4096, degree);
            Weighted { degrees: degrees.into(), weights, alias: Arc::default() }
        });
        let degrees = weighted.as_ref().map_or(&[][..], |weighted| &weighted.degrees);
        if let Some(node) = degrees.iter().position(|degree| !degree.is_finite()) {
            return Err(Error::invalid(format!(
                "the weights at node {} add up to more than a float holds; scale them down",
                ids.name(node).escape_debug()
            )));
        }
        let (direction, loops) = (Direction::Undirected, Vec::new().into());
        let origin = Arc::default();
        Ok(Self { offsets, targets, weighted, ids, hubs, direction, loops, origin, local: None })
    }

    /// The same graph with isolated nodes appended, so that its nodes are those of `ids`.
    pub(crate) fn with_isolated_nodes(&self, ids: NodeIds) -> Result<Self> {
        check_node_count(ids.len())?;
        let mut offsets = self.offsets.to_vec();
        offsets.resize(ids.len() + 1, self.targets.len() as u64);
        let weighted = self.weighted.clone().map(|weighted| {
            let mut degrees = weighted.degrees.to_vec();
            degrees.resize(ids.len(), 0.0);
            Weighted { degrees: degrees.into(), ..weighted }
        });
        let local =
            self.local.as_ref().map(|local| local.with_isolated_nodes(ids.len())).transpose()?;
        Ok(Self { offsets: offsets.into(), weighted, ids, local, ..self.clone() })
    }

    /// This graph with the note that its user knows the order of its nodes.
    pub(crate) fn with_stated_order(mut self) -> Self {
        Arc::make_mut(&mut self.origin).order = origin::OrderKnown::Stated;
        self
    }

    /// The number of nodes, n.
    #[inline]
    pub fn node_count(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of edges or arcs, m, without the self-loops.
    pub fn edge_count(&self) -> usize {
        self.targets.len() / if self.is_directed() { 1 } else { 2 }
    }

    /// The nodes that have a self-loop, ascending, each with its weight.
    pub fn self_loops(&self) -> impl ExactSizeIterator<Item = (u32, f64)> + '_ {
        self.loops.iter().map(|own| (own.node as u32, own.weight))
    }

    /// The same graph with every weight 1.
    pub(crate) fn unweighted(self) -> Self {
        let loops = Vec::from_iter(self.loops.iter().map(|&own| SelfLoop { weight: 1.0, ..own }));
        let local = self.local.filter(|_| self.weighted.is_none());
        Self { weighted: None, loops: loops.into(), local, ..self }
    }

    /// Whether any edge has a weight other than 1.
    pub fn is_weighted(&self) -> bool {
        self.weighted.is_some()
    }

    /// The neighbours of a node, or the heads of its arcs, ascending. Panics if there is no such node.
    #[inline]
    pub fn neighbours(&self, node: usize) -> &[u32] {
        &self.targets[self.row(node)]
    }

    /// The neighbours of a node with the weights of their edges. Panics if there is no such node.
    pub fn edges_of(&self, node: usize) -> impl ExactSizeIterator<Item = (u32, f64)> + '_ {
        let weights = self.weighted.as_ref().map(|weighted| &weighted.weights[self.row(node)]);
        let weight = move |slot: usize| weights.map_or(1.0, |weights| weights[slot]);
        self.neighbours(node).iter().enumerate().map(move |(slot, &to)| (to, weight(slot)))
    }

    /// The sum of the weights of those edges. Panics if there is no such node.
    #[inline]
    pub fn degree(&self, node: usize) -> f64 {
        match &self.weighted {
            Some(weighted) => weighted.degrees[node],
            None => self.row(node).len() as i64 as f64,
        }
    }

    /// A node's id in the file that the graph was imported from; otherwise its index.
    /// Panics if there is no such node.
    pub fn node_id(&self, node: usize) -> Cow<'_, str> {
        assert!(node < self.node_count(), "there is no node {node}");
        self.ids.name(node)
    }

    #[inline]
    pub(crate) fn row(&self, node: usize) -> Range<usize> {
        let offsets: &[u64] = &self.offsets;
        offsets[node] as usize..offsets[node + 1] as usize
    }

    /// The weights of all rows, or nothing if each is 1.
    #[inline]
    pub(crate) fn weights(&self) -> &[f64] {
        self.weighted.as_ref().map_or(&[], |weighted| &weighted.weights)
    }

    /// The sampling tables of all rows, or nothing if each weight is 1.
    pub(crate) fn alias_tables(&self) -> &[Slot] {
        let Some(Weighted { weights, alias, .. }) = &self.weighted else { return &[] };
        alias.get_or(|| alias::tables(&self.offsets, &self.targets, weights).into())
    }

    /// The memory that the graph takes, mapped or not.
    pub(crate) fn bytes(&self) -> usize {
        let of_nodes = if self.is_weighted() { 16 } else { 8 } * self.offsets.len();
        of_nodes + self.arc_bytes() as usize + self.ids.bytes() + size_of_val(&self.loops[..])
    }

    /// The part of that memory which the arcs take.
    pub(crate) fn arc_bytes(&self) -> u64 {
        self.targets.len() as u64 * if self.is_weighted() { 20 } else { 4 }
    }

    /// Hands the pages of a mapped graph's arcs back to the system's cache.
    pub(crate) fn release_arcs(&self) {
        self.targets.release();
        if let Some(Weighted { weights, alias, .. }) = &self.weighted {
            weights.release();
            alias.get().into_iter().for_each(Section::release);
        }
    }

    /// Whether the neighbour lists lie in a mapped file.
    pub(crate) fn is_mapped(&self) -> bool {
        self.targets.is_mapped()
    }

    /// The rows in one unit of parallel work. It depends on the graph alone, so that sums over
    /// blocks have the same bits at any thread count.
    pub(crate) fn block_rows(&self) -> usize {
        let mean_degree = self.targets.len() / self.node_count().max(1);
        // Past the cache, each block starts cold, and its rows share their neighbours.
        let arcs = (self.targets.len() / 1024).clamp(16_384, 65_536);
        (arcs / (mean_degree + 8)).clamp(16, arcs / 16)
    }
}

impl std::fmt::Debug for Graph {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Graph")
            .field("nodes", &self.node_count())
            .field("edges", &self.edge_count())
            .field("weighted", &self.is_weighted())
            .field("directed", &self.is_directed())
            .finish()
    }
}

/// Refuses more nodes than an index holds.
pub fn check_node_count(nodes: usize) -> Result<()> {
    if nodes > MAX_NODES {
        return Err(Error::invalid(format!(
            "{nodes} nodes are more than the {MAX_NODES} that a graph can hold; \
             split it by connected component"
        )));
    }
    Ok(())
}
