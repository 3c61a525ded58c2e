//! The flags of the commands that run a whole job, such as `smooth`, `classify` and `merge`.

use std::path::PathBuf;

use clap::Args;

use crate::Result;
use crate::command::console::Console;
use crate::command::delivery::PlotFlags;
use crate::command::flags::{GraphFlags, OUTPUT_HEADING, TableFlags};
use crate::command::paths::OutputPath;
use crate::engine::options::Options;
use crate::io::{NodeIndex, OrderedNodes, Source, TableOptions};
use crate::load::node_list::read_nodes;
use crate::messages::quoted;

/// How `smooth`, `classify` and `merge` read and write.
#[derive(Args, Default)]
pub struct FileFlags {
    #[command(flatten)]
    pub outputs: OutputFlags,
    /// The Monte Carlo standard error of every value or score
    #[arg(long, value_name = "FILE", help_heading = OUTPUT_HEADING)]
    pub stderr: Option<OutputPath>,
    /// Write only the nodes in this list of ids, in its order
    #[arg(long, value_name = "FILE", conflicts_with = "input_order", help_heading = OUTPUT_HEADING)]
    rows: Option<PathBuf>,
    #[command(flatten)]
    pub table: TableFlags,
    #[command(flatten)]
    pub reading: GraphFlags,
}

impl FileFlags {
    /// The nodes that the outputs list, in their order.
    pub fn listed_nodes(
        &self,
        nodes: &OrderedNodes,
        index: &mut NodeIndex,
        in_input_order: &dyn Fn(&NodeIndex) -> Vec<u32>,
        console: &Console,
    ) -> Result<OrderedNodes> {
        let is_unknown = |node: usize, index: &NodeIndex| {
            let name = || quoted(&index.name(node));
            (node >= nodes.rows())
                .then(|| format!("node {} is not in the graph; list only its nodes", name()))
        };
        let options = TableOptions { memory: self.reading.memory, ..TableOptions::default() };
        let order = match &self.rows {
            Some(path) => Some(console.read(Source::open(path)?, |source| {
                read_nodes(source, &options, index, &is_unknown)
            })?),
            None if self.outputs.input_order => Some(in_input_order(index)),
            None => nodes.order.clone(),
        };
        Ok(OrderedNodes { graph: nodes.graph.clone(), order })
    }

    /// Adds what these flags say to the options. Exits with a usage error if they contradict each other.
    pub fn completed(&self, mut options: Options, console: &Console) -> Options {
        options.extras.standard_errors = self.stderr.is_some();
        self.reading.completed(options, console)
    }
}

/// What every job writes.
#[derive(Args, Default)]
#[command(next_help_heading = OUTPUT_HEADING)]
pub struct OutputFlags {
    /// The result: .csv, .tsv, .npy or .parquet [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<OutputPath>,
    /// What was done, the error and the times
    #[arg(long, value_name = "FILE.json")]
    pub report: Option<OutputPath>,
    /// List the nodes in the order of the input's rows, and then any others
    #[arg(long)]
    pub input_order: bool,
    #[command(flatten)]
    pub plot: PlotFlags,
}
