//! Writes a graph in the format that a path's extension names.

use std::path::Path;

use super::output::{Output, OutputFormat};
use super::source::extension;
use crate::atomic_file::AtomicFile;
use crate::graph::{Graph, file};
use crate::{Error, Result};

/// A graph file that has been opened but not yet written.
#[derive(Debug)]
pub enum GraphOutput {
    /// The mapped format.
    Rsg(AtomicFile),
    /// An edge list with a header.
    EdgeList(Output),
}

impl GraphOutput {
    /// Without a path, a CSV edge list goes to standard output.
    pub fn create(path: Option<&Path>, raw: bool) -> Result<Self> {
        match path.map(|path| (path, extension(path))) {
            Some((path, kind)) if kind == "rsg" => AtomicFile::create(path).map(Self::Rsg),
            Some((path, kind)) if !["csv", "tsv", "txt", "tab", ""].contains(&kind.as_str()) => {
                Err(Error::content(
                    path,
                    None,
                    "the graph format follows the extension; use .rsg, .csv or .tsv",
                ))
            }
            _ => Output::create(path, raw).map(Self::EdgeList),
        }
    }

    /// Writes the graph and makes the file final.
    pub fn commit(self, graph: &Graph) -> Result<()> {
        match self {
            Self::Rsg(output) => {
                file::write(graph, output.file()).map_err(Error::io(output.path()))?;
                output.commit()
            }
            Self::EdgeList(output) => {
                debug_assert_ne!(output.format, OutputFormat::Npy);
                write_edges(graph, &output)?;
                output.commit()
            }
        }
    }
}

/// Each edge once. An isolated node is written as a self-loop, which readers drop while they keep
/// its node.
fn write_edges(graph: &Graph, output: &Output) -> Result<()> {
    let names = ["source", "target", "weight"];
    output.write_header(&names[..2 + usize::from(graph.is_weighted())], "", &[])?;
    let fields = 2 + 3 * graph.edge_count() / graph.node_count().max(1);
    output.write_rows(graph.node_count(), fields, |node, record| {
        let later = graph.edges_of(node).filter(|edge| edge.0 as usize > node);
        let placeholder = graph.neighbours(node).is_empty().then_some((node as u32, 1.0));
        for (to, weight) in later.chain(placeholder) {
            record.id(graph, node);
            record.id(graph, to as usize);
            if graph.is_weighted() {
                record.number(weight);
            }
            record.end_line();
        }
    })
}
