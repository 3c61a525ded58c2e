//! Writes a graph in the format that a path's extension names.

use std::path::Path;

use super::input::source::extension;
use super::npz::Compressed;
use super::output::sparse::SparseFile;
use super::output::writer::Output;
use crate::graph::components::Components;
use crate::graph::{Graph, save};
use crate::system::atomic_file::AtomicFile;
use crate::{Error, Result};

/// A graph file that has been opened but not yet written.
#[derive(Debug)]
pub struct GraphOutput(GraphFile);

#[derive(Debug)]
enum GraphFile {
    Rsg(AtomicFile),
    Adjacency(SparseFile),
}

impl GraphOutput {
    /// Without a path, a CSV edge list goes to standard output.
    pub fn create(path: Option<&Path>, raw: bool) -> Result<Self> {
        const SPARSE: [&str; 9] = ["npz", "mtx", "csv", "tsv", "txt", "tab", "parquet", "pq", ""];
        Ok(Self(match path {
            Some(path) if extension(path) == "rsg" => {
                GraphFile::Rsg(AtomicFile::create_seekable(path)?)
            }
            Some(path) if !SPARSE.contains(&extension(path).as_str()) => {
                let message = "the graph format follows the extension; use .rsg, .csv, .tsv, .parquet, .mtx or .npz";
                return Err(Error::content(path, None, message));
            }
            _ => GraphFile::Adjacency(SparseFile::create(path, raw)?),
        }))
    }

    /// The memory that writing a graph takes, beyond small buffers.
    pub(crate) fn bytes(&self, graph: &Graph) -> usize {
        match &self.0 {
            GraphFile::Rsg(_) => 16 * graph.weights().len(),
            GraphFile::Adjacency(SparseFile::Npz(_)) => 0,
            GraphFile::Adjacency(SparseFile::MatrixMarket(output) | SparseFile::Table(output)) => {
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
        let sparse = match self.0 {
            GraphFile::Rsg(output) => {
                save::write(graph, &output, None)?;
                return output.commit();
            }
            GraphFile::Adjacency(sparse) => sparse,
        };
        match &sparse {
            SparseFile::Npz(output) => {
                let (shape, values) = ([graph.node_count(); 2], graph.weights());
                let Graph { offsets, targets, .. } = graph;
                Compressed { layout: "csr", shape, offsets, indices: targets, values }.write(output)
            }
            SparseFile::MatrixMarket(output) => write_matrix_market(graph, output),
            SparseFile::Table(output) => write_edges(graph, output),
        }?;
        sparse.finish()?.map_or(Ok(()), AtomicFile::commit)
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
    let banner = format!("%%MatrixMarket matrix coordinate {field} {symmetry}");
    output.write(format!("{banner}\n{nodes} {nodes} {edges}\n").as_bytes())?;
    output.write_rows(nodes, 1 + 3 * edges / nodes.max(1), |node, record| {
        let is_listed = |&(to, _): &(u32, f64)| graph.is_directed() || (to as usize) < node;
        for (to, weight) in graph.edges_of(node).take_while(is_listed) {
            record.integer(node as i64 + 1);
            record.integer(i64::from(to) + 1);
            if graph.is_weighted() {
                record.number(weight);
            }
            record.end_line();
        }
    })
}
