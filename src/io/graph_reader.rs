//! Reads a graph in any format.

use std::path::Path;

use super::edge_store::EdgeStore;
use super::names::counted;
use super::source::{Format, Source};
use super::table::Layout;
use super::{Account, edge_list};
use crate::graph::Graph;
use crate::graph::build::{Cleanup, Duplicates};
use crate::{Error, Result};

/// What the user says about a graph file.
#[derive(Clone, Debug, Default)]
pub struct GraphOptions {
    /// How its text is written.
    pub layout: Layout,
    /// The column of each edge's first node.
    pub source: Option<String>,
    /// The column of its second node.
    pub target: Option<String>,
    /// The column of its weight, or `none`.
    pub weight: Option<String>,
    /// What becomes of repeated edges.
    pub duplicates: Duplicates,
}

/// Reads or maps a graph.
pub fn read_graph(source: Source, options: &GraphOptions) -> Result<(Graph, Account)> {
    let path = source.path.clone();
    let mut store = EdgeStore::default();
    let mut clauses = match source.format() {
        Format::Rsg if source.plain_file.is_none() => {
            let message = "a .rsg file is used in place; give it as a plain, uncompressed file";
            return Err(Error::content(&path, None, message));
        }
        Format::Rsg => {
            let graph = Graph::open(&path)?;
            let clauses = vec!["graph file".into(), size(graph.node_count(), graph.edge_count())];
            return Ok((graph, Account { path, clauses }));
        }
        Format::Npy => {
            return Err(Error::content(&path, None, "this is an array; give an edge list"));
        }
        Format::Text => edge_list::read(source, options, &mut store)?,
    };
    let (graph, cleanup) =
        store.build(options.duplicates).map_err(|error| in_file(&path, error))?;
    clauses.push(size(graph.node_count(), graph.edge_count()));
    clauses.extend(describe(cleanup, options.duplicates));
    Ok((graph, Account { path, clauses }))
}

fn in_file(path: &Path, error: Error) -> Error {
    match error {
        Error::Invalid(message) => Error::content(path, None, message),
        other => other,
    }
}

fn size(nodes: usize, edges: usize) -> String {
    format!("{}, {}", counted(nodes as u64, "node"), counted(edges as u64, "edge"))
}

fn describe(cleanup: Cleanup, duplicates: Duplicates) -> impl Iterator<Item = String> {
    let resolution = match duplicates {
        Duplicates::Sum => "with differing weights, which were added",
        Duplicates::Mean => "with differing weights, which were averaged",
        _ => "with differing weights, of which the largest stands (see --duplicates)",
    };
    [
        (cleanup.repeats, "repeated or reversed edge", "merged"),
        (cleanup.conflicts, "edge", resolution),
        (cleanup.self_loops, "self-loop", "dropped"),
        (cleanup.zero_weights, "zero weight", "dropped"),
    ]
    .into_iter()
    .filter(|(count, ..)| *count > 0)
    .map(|(count, noun, fate)| format!("{} {fate}", counted(count, noun)))
}
