//! What a user can say about a graph file.

use super::table::Layout;
use crate::graph::build::Duplicates;
use crate::graph::import::numbering::NodeOrder;

/// What the user says about a graph file.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct GraphOptions {
    /// How its text is written.
    pub layout: Layout,
    /// The column of each edge's first node.
    pub source: Option<String>,
    /// The column of its second node.
    pub target: Option<String>,
    /// The column or the attribute of its weight, or `none`.
    pub weight: Option<String>,
    /// Whether the numbers are lengths. An edge then gets the median length over its own as its weight.
    pub distances: bool,
    /// Whether each edge is an arc from its first node to its second.
    pub directed: bool,
    /// Whether the numbers are weights as they stand, even if their name, their format or their values say
    /// that they are lengths.
    pub no_distances: bool,
    /// What becomes of arcs that the file declares, unless the graph is `directed` anyway.
    pub arcs: Arcs,
    /// Whether the two ends are different kinds of node. Their ids then get the kind as a prefix.
    pub bipartite: Option<bool>,
    /// What becomes of repeated edges.
    pub duplicates: Duplicates,
    /// The format, where the file does not tell.
    pub format: Option<GraphFormat>,
    /// The order of the nodes.
    pub order: NodeOrder,
    /// The bytes that building the graph may take; by default, those of the machine.
    pub memory: Option<u64>,
}

impl GraphOptions {
    pub(crate) fn ignores_weights(&self) -> bool {
        self.weight.as_deref() == Some("none")
    }

    /// Whether a column has been named for either end of the edges.
    pub(crate) fn names_ends(&self) -> bool {
        self.source.is_some() || self.target.is_some()
    }

    /// The columns that have been named for the ends and the weight.
    pub(crate) fn named_columns(&self) -> impl Iterator<Item = &String> {
        [&self.source, &self.target, &self.weight].into_iter().flatten()
    }
}

/// What becomes of the arcs that a file declares, as GraphML does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "python", derive(serde::Deserialize))]
#[non_exhaustive]
pub enum Arcs {
    /// They become edges, and the graph remembers that, so that no walk goes against them unasked.
    #[default]
    Noted,
    /// They make the graph directed, unless each has its reverse.
    Followed,
    /// They become edges.
    Ignored,
}

/// The formats that their first bytes do not tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum GraphFormat {
    /// One edge a row
    Edges,
    /// Two rows, one edge a column
    EdgeIndex,
    /// One node a line; the default for .graph, .mgraph and .metis
    Metis,
    /// A dense adjacency matrix
    Matrix,
    /// A node and its neighbours on each line; the default for .adjlist
    AdjacencyList,
    /// A node, a relation and its neighbours on each line; the default for .sif
    Sif,
    /// Spatial neighbours; the default for .gal
    Gal,
    /// Spatial weights; the default for .gwt
    Gwt,
    /// The number of nodes, and then each with the number of its neighbours and their list
    Inla,
}
