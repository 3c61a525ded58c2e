//! The linear system behind a classification.

use std::mem::replace;
use std::ops::Range;
use std::sync::Arc;

use super::held_out::marks;
use crate::Result;
use crate::engine::gap_subproblem::Restriction;
use crate::estimate::Label;
use crate::forest::{OwnedQ, Problem};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Float, MAX_WIDTH, Span, Tile};
use crate::solve::PreparedGraph;

/// X = KY for a sparse Y. The scores are X with its rows scaled.
pub struct Spreading<'a> {
    pub given: &'a [(u32, u32)],
    pub prepared: Arc<PreparedGraph>,
    pub q: OwnedQ,
    /// The entries of Y, by node.
    pub entries: Vec<Label>,
    pub classes: usize,
    /// The μ, unless the labels are clamped.
    pub mu: Option<f64>,
    pub sigma: f64,
    /// The nodes of the caller's graph, and the one there of each node here if they differ.
    pub whole_count: usize,
    pub nodes: Option<Vec<u32>>,
}

impl<'a> Spreading<'a> {
    /// Y is D^(σ−1) times the one-hot labels, and q = μd/2. `given` is sorted.
    pub fn soft(
        prepared: &Arc<PreparedGraph>,
        given: &'a [(u32, u32)],
        classes: usize,
        mu: f64,
        sigma: f64,
    ) -> Self {
        let graph = prepared.graph();
        let q_of = |node| mu * degree_or_one(graph, node) / 2.0;
        let entry = |&(node, class): &(u32, u32)| {
            let value = degree_or_one(graph, node as usize).powf(sigma - 1.0);
            Label { node: node as usize, class: class as usize, value }
        };
        Self {
            given,
            prepared: prepared.clone(),
            q: OwnedQ::PerNode(Arc::new((0..graph.node_count()).map(q_of).collect())),
            entries: given.iter().map(entry).collect(),
            classes,
            mu: Some(mu),
            sigma,
            whole_count: graph.node_count(),
            nodes: None,
        }
    }

    /// The harmonic scores of the other nodes, with the labels held fixed.
    pub fn clamped(graph: &Graph, given: &'a [(u32, u32)], classes: usize) -> Result<Self> {
        let mut is_known = marks(given, graph.node_count());
        let mut class_of = vec![None; graph.node_count()];
        given.iter().for_each(|&(node, class)| class_of[node as usize] = Some(class as usize));
        let components = Components::of(graph);
        if graph.is_directed() {
            // A walk that can no longer meet a label counts for no class.
            let has_path = components.reached_from(graph, is_known.clone())?;
            is_known.iter_mut().zip(has_path).for_each(|(known, has_path)| *known |= !has_path);
        }
        let open = Restriction::new(graph, &components, &is_known, None)?;
        let (mut entries, mut row) = (Vec::new(), Vec::new());
        for node in (0..open.nodes.len()).filter(|&node| open.q[node] > 0.0) {
            let sources = open.sources(graph, &is_known, node);
            row.clear();
            row.extend(sources.filter_map(|(from, share)| Some((class_of[from]?, share))));
            row.sort_by_key(|&(class, _)| class);
            entries.extend(row.chunk_by(|a, b| a.0 == b.0).map(|shares| Label {
                node,
                class: shares[0].0,
                value: shares.iter().map(|share| share.1).sum(),
            }));
        }
        Ok(Self {
            given,
            prepared: Arc::new(PreparedGraph::new(open.graph)),
            q: OwnedQ::PerNode(open.q),
            entries,
            classes,
            mu: None,
            sigma: 1.0,
            whole_count: graph.node_count(),
            nodes: Some(open.nodes),
        })
    }

    pub fn graph(&self) -> &Graph {
        self.prepared.graph()
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem::new(self.graph(), self.q.view())
    }

    /// The entries of some of the classes, numbered from 0.
    pub fn entries_of(&self, classes: Range<usize>) -> Vec<Label> {
        let entries = self.entries.iter().filter(|entry| classes.contains(&entry.class));
        entries.map(|entry| Label { class: entry.class - classes.start, ..*entry }).collect()
    }

    /// What turns a row of X into scores.
    pub fn row_scale(&self, node: usize) -> f64 {
        degree_or_one(self.graph(), node).powf(1.0 - self.sigma)
    }

    /// The nodes that have a path to a label.
    pub fn count_reachable(&self) -> Result<usize> {
        let mut has_label = vec![false; self.graph().node_count()];
        self.entries.iter().for_each(|entry| has_label[entry.node] = true);
        let is_reached = Components::of(self.graph()).reached_from(self.graph(), has_label)?;
        Ok(is_reached.into_iter().filter(|&is_reached| is_reached).count())
    }

    /// Who takes from whom.
    pub fn links(&self) -> Result<Links<'_>> {
        let (givers, receivers) = (self.graph().givers()?, self.graph().receivers()?);
        Ok(Links { problem: self.problem(), givers, receivers })
    }
}

/// The system row by row, and column by column. Without arcs, both are the graph itself.
pub struct Links<'a> {
    pub problem: Problem<'a>,
    pub givers: Graph,
    pub receivers: Graph,
}

impl Links<'_> {
    /// The nodes that are not known but have a path to a known one, or to one for which `is_source` holds. The
    /// nearest come first.
    pub fn outwards(&self, mut is_known: Vec<bool>, is_source: impl Fn(usize) -> bool) -> Vec<u32> {
        let borders = |node| self.givers.neighbours(node).iter().any(|&to| is_known[to as usize]);
        let is_first = |&node: &usize| !is_known[node] && (is_source(node) || borders(node));
        let mut order =
            Vec::from_iter((0..is_known.len()).filter(is_first).map(|node| node as u32));
        order.iter().for_each(|&node| is_known[node as usize] = true);
        let mut visited = 0;
        while let Some(&node) = order.get(visited) {
            let receivers = self.receivers.neighbours(node as usize).iter();
            order.extend(receivers.filter(|&&to| !replace(&mut is_known[to as usize], true)));
            visited += 1;
        }
        order
    }
}

/// Y as tiles.
pub fn tiles<T: Float>(entries: &[Label], nodes: usize, classes: usize) -> Vec<Tile<'static, T>> {
    let mut tiles: Vec<_> = Span::cover(classes).map(|span| Tile::zeroed(span, nodes)).collect();
    for entry in entries {
        let tile = &mut tiles[entry.class / MAX_WIDTH];
        let place = entry.node * tile.span.width() + entry.class % MAX_WIDTH;
        tile.values_mut()[place] = T::narrow(entry.value);
    }
    tiles
}

/// An isolated node keeps its own row whatever its q and scale, as long as they are not zero.
pub fn degree_or_one(graph: &Graph, node: usize) -> f64 {
    Some(graph.degree(node)).filter(|&degree| degree > 0.0).unwrap_or(1.0)
}
