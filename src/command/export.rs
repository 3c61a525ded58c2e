//! `rsforest export`

use std::path::PathBuf;

use crate::Result;
use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};
use crate::command::paths::OutputPath;
use crate::command::usage::usage_error;
use crate::format::output::record::OutputFormat;
use crate::io::{GraphOutput, Output};

const EXAMPLES: &str = "\
Examples:
  rsforest export graph.rsg -o edges.csv
  rsforest export cora.cites -o cora.npz --nodes order.csv
  rsforest export graph.rsg --nodes order.csv               the node order alone

A matrix has no ids: its rows are in node order, which --nodes lists.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = with_short_edge_flags)]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// A .csv, .tsv, .parquet, .mtx, .npz or .rsg file [default: CSV to standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<OutputPath>,
    /// List the node ids in order, which is that of the rows of a .npy signal
    #[arg(long, value_name = "FILE")]
    nodes: Option<OutputPath>,
    /// Write ids such as =A1 to CSV as they are, without the ' that keeps a spreadsheet from running them
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let node_list =
            self.nodes.as_deref().map(|path| Output::create(Some(path), self.raw)).transpose()?;
        if node_list.as_ref().is_some_and(|list| list.format == OutputFormat::Npy) {
            usage_error("ids are text; give --nodes a .csv, .tsv or .parquet file");
        }
        let wants_edges = self.output.is_some() || node_list.is_none();
        let create = || GraphOutput::create(self.output.as_deref(), self.raw);
        let edges = wants_edges.then(create).transpose()?;
        let graph = self.reading.read(&self.graph, console)?.graph;
        let bytes = edges.as_ref().map_or(0, |edges| edges.bytes(&graph));
        self.reading.require_room(&graph, bytes, "writing this graph")?;
        if let Some(list) = &node_list {
            list.write_header(&["node"], "", &[])?;
            list.write_rows(graph.node_count(), 1, |node, record| record.id(&graph, node))?;
        }
        edges.map_or(Ok(()), |edges| edges.commit(&graph))?;
        node_list.map_or(Ok(()), Output::commit)
    }
}
