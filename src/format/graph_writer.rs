//! Writes a graph in the format that a path's extension names.

use std::path::Path;

use super::input::source::extension;
use super::npz::{self, Compressed};
use super::output::record::OutputFormat;
use super::output::writer::Output;
use crate::graph::components::Components;
use crate::graph::{Graph, file};
use crate::system::atomic_file::AtomicFile;
use crate::{Error, Result};

/// A graph file that has been opened but not yet written.
#[derive(Debug)]
#[non_exhaustive]
pub enum GraphOutput {
    /// The mapped format.
    Rsg(AtomicFile),
    /// A SciPy sparse matrix.
    Npz(AtomicFile),
    /// A Matrix Market file.
    MatrixMarket(Output),
    /// An edge list with a header.
    EdgeList(Output),
}

impl GraphOutput {
    /// Without a path, a CSV edge list goes to standard output.
    pub fn create(path: Option<&Path>, raw: bool) -> Result<Self> {
        let Some(path) = path else { return Output::create(None, raw).map(Self::EdgeList) };
        match extension(path).as_str() {
            "rsg" => AtomicFile::create_seekable(path).map(Self::Rsg),
            "npz" => AtomicFile::create_seekable(path).map(Self::Npz),
            "mtx" => Ok(Self::MatrixMarket(Output::new(
                OutputFormat::Delimited(b' '),
                Some(AtomicFile::create(path)?),
                true,
            ))),
            "csv" | "tsv" | "txt" | "tab" | "parquet" | "pq" | "" => {
                Output::create(Some(path), raw).map(Self::EdgeList)
            }
            _ => Err(Error::content(
                path,
                None,
                "the graph format follows the extension; use .rsg, .csv, .tsv, .parquet, .mtx or .npz",
            )),
        }
    }

    /// The memory that writing a graph takes, beyond small buffers.
    #[cfg(feature = "cli")]
    pub(crate) fn bytes(&self, graph: &Graph) -> usize {
        match self {
            Self::Rsg(_) => 16 * graph.weights().len(),
            Self::Npz(_) => 0,
            Self::MatrixMarket(output) | Self::EdgeList(output) => {
                let longest_row = (0..graph.node_count()).map(|node| graph.row(node).len()).max();
                let components = usize::from(graph.is_directed()) * Components::BYTES_PER_NODE;
                output.buffer_bytes(3 * graph.edge_count(), 3)
                    + 96 * longest_row.unwrap_or(0)
                    + components * graph.node_count()
            }
        }
    }

    /// Writes the graph and makes the file final.
    pub fn commit(self, graph: &Graph) -> Result<()> {
        match self {
            Self::Rsg(output) => {
                file::write(graph, output.file()).map_err(Error::io(output.path()))?;
                output.commit()
            }
            Self::Npz(output) => {
                let (shape, values) =
                    ([graph.node_count(); 2], (bytemuck::cast_slice(graph.weights()), 8));
                let matrix = Compressed {
                    layout: "csr",
                    shape,
                    offsets: &graph.offsets,
                    indices: &graph.targets,
                    values,
                };
                npz::write(matrix, output.file()).map_err(Error::io(output.path()))?;
                output.commit()
            }
            Self::MatrixMarket(output) => {
                write_matrix_market(graph, &output).and_then(|()| output.commit())
            }
            Self::EdgeList(output) => {
                write_edges(graph, &output)?;
                output.commit()
            }
        }
    }
}

/// Each edge once. An isolated node is written as a self-loop, so that readers keep it.
fn write_edges(graph: &Graph, output: &Output) -> Result<()> {
    let names = ["source", "target", "weight"];
    output.write_header(&names[..2 + usize::from(graph.is_weighted())], "", &[])?;
    let fields = 2 + 3 * graph.edge_count() / graph.node_count().max(1);
    let components = graph.is_directed().then(|| Components::of(graph));
    let is_isolated = |node: usize| match &components {
        Some(Components { of_node, sizes }) => sizes[of_node[node] as usize] == 1,
        None => graph.neighbours(node).is_empty(),
    };
    output.write_rows(graph.node_count(), fields, |node, record| {
        let later =
            graph.edges_of(node).filter(|edge| graph.is_directed() || edge.0 as usize > node);
        let placeholder = is_isolated(node).then_some((node as u32, 1.0));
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

/// The lower triangle or all arcs, with the nodes numbered from 1 in their order.
fn write_matrix_market(graph: &Graph, output: &Output) -> Result<()> {
    let (nodes, edges) = (graph.node_count(), graph.edge_count());
    let field = if graph.is_weighted() { "real" } else { "pattern" };
    let symmetry = if graph.is_directed() { "general" } else { "symmetric" };
    output.write(
        format!("%%MatrixMarket matrix coordinate {field} {symmetry}\n{nodes} {nodes} {edges}\n")
            .as_bytes(),
    )?;
    output.write_rows(nodes, 1 + 3 * edges / nodes.max(1), |node, record| {
        for (to, weight) in
            graph.edges_of(node).take_while(|edge| graph.is_directed() || (edge.0 as usize) < node)
        {
            record.integer(node as i64 + 1);
            record.integer(i64::from(to) + 1);
            if graph.is_weighted() {
                record.number(weight);
            }
            record.end_line();
        }
    })
}
