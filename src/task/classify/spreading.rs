//! The linear system behind a classification.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::engine::gap_subproblem::Restriction;
use crate::estimate::Label;
use crate::forest::{OwnedQ, Problem};
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::kernel::{Float, MAX_WIDTH, Span, Tile};
use crate::solve::PreparedGraph;

/// X = KY for a sparse Y. The scores are X with its rows scaled.
pub struct Spreading {
    pub prepared: Arc<PreparedGraph>,
    pub q: OwnedQ,
    /// The entries of Y, by node.
    pub entries: Vec<Label>,
    pub classes: usize,
    sigma: f64,
    /// The node in the caller's graph of each node here, if they differ.
    pub nodes: Option<Vec<u32>>,
}

impl Spreading {
    /// Y is D^(σ−1) times the one-hot labels, and q = μd/2. `given` is sorted.
    pub fn soft(
        prepared: &Arc<PreparedGraph>,
        given: &[(u32, u32)],
        classes: usize,
        mu: f64,
        sigma: f64,
    ) -> Self {
        let graph = prepared.graph();
        let q_of = |node| mu * degree_or_one(graph, node) / 2.0;
        let q: Vec<_> = (0..graph.node_count()).map(q_of).collect();
        let entry = |&(node, class): &(u32, u32)| {
            let value = degree_or_one(graph, node as usize).powf(sigma - 1.0);
            Label { node: node as usize, class: class as usize, value }
        };
        let entries = given.iter().map(entry).collect();
        Self {
            prepared: prepared.clone(),
            q: OwnedQ::PerNode(q.into()),
            entries,
            classes,
            sigma,
            nodes: None,
        }
    }

    /// The harmonic scores of the other nodes, with the labels held fixed.
    pub fn clamped(graph: &Graph, given: &[(u32, u32)], classes: usize) -> Result<Self> {
        let (mut is_known, mut class_of) =
            (vec![false; graph.node_count()], vec![None; graph.node_count()]);
        for &(node, class) in given {
            (is_known[node as usize], class_of[node as usize]) = (true, Some(class as usize));
        }
        let components = Components::of(graph);
        if graph.is_directed() {
            // A walk that can no longer meet a label counts for no class.
            let has_path = components.reached_from(graph, is_known.clone())?;
            is_known
                .iter_mut()
                .zip(has_path)
                .for_each(|(is_known, has_path)| *is_known |= !has_path);
        }
        let open = Restriction::new(graph, &components, &is_known, None)?;
        let (mut entries, mut row) = (Vec::new(), Vec::new());
        for node in (0..open.nodes.len()).filter(|&node| open.q[node] > 0.0) {
            row.clear();
            row.extend(
                open.sources(graph, &is_known, node)
                    .filter_map(|(from, share)| Some((class_of[from]?, share))),
            );
            row.sort_by_key(|&(class, _)| class);
            entries.extend(row.chunk_by(|a, b| a.0 == b.0).map(|shares| Label {
                node,
                class: shares[0].0,
                value: shares.iter().map(|share| share.1).sum(),
            }));
        }
        Ok(Self {
            prepared: Arc::new(PreparedGraph::new(open.graph)),
            q: OwnedQ::PerNode(open.q),
            entries,
            classes,
            sigma: 1.0,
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

    /// The node here of one in the caller's graph, if it is solved for.
    pub fn node_of(&self, whole_node: usize) -> Option<usize> {
        self.nodes
            .as_ref()
            .map_or(Some(whole_node), |nodes| nodes.binary_search(&(whole_node as u32)).ok())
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
        Ok(Links {
            problem: self.problem(),
            givers: self.graph().givers()?,
            receivers: self.graph().receivers()?,
        })
    }
}

/// The system row by row, and column by column. Without arcs, both are the graph itself.
pub struct Links<'a> {
    pub problem: Problem<'a>,
    pub givers: Graph,
    pub receivers: Graph,
}

impl Links<'_> {
    /// q_i + d_i
    pub fn diagonal(&self, node: usize) -> f64 {
        self.problem.q.at(node) + self.problem.graph.degree(node)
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
