//! `rsforest info`

use std::path::PathBuf;

use rsforest::io::Output;
use rsforest::{Graph, Result};
use serde_json::{Value, json};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};
use crate::graph::components::Components;

const EXAMPLES: &str = "\
Examples:
  rsforest info cora.cites
  rsforest info graph.rsg --json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = with_short_edge_flags)]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let graph = self.reading.read(&self.graph, console)?;
        self.reading.require_room(
            Components::BYTES_PER_NODE * graph.node_count(),
            "finding the components",
        )?;
        let facts = facts(&graph);
        let line =
            |(key, value): (&String, &Value)| format!("{:<19}{value}\n", key.replace('_', " "));
        let text = match self.json {
            true => format!("{facts:#}\n"),
            false => facts
                .as_object()
                .into_iter()
                .flatten()
                .filter(|fact| !fact.1.is_null())
                .map(line)
                .collect(),
        };
        Output::print(&text)
    }
}

fn facts(graph: &Graph) -> Value {
    let nodes = graph.node_count();
    let sizes = Components::of(graph).sizes;
    let degrees = || (0..nodes).map(|node| graph.neighbours(node).len());
    let weights = || {
        (0..nodes)
            .filter(|_| graph.is_weighted())
            .flat_map(|node| graph.edges_of(node))
            .map(|edge| edge.1)
    };
    json!({
        "nodes": nodes,
        "edges": graph.edge_count(),
        "weighted": graph.is_weighted(),
        "directed": graph.is_directed(),
        "self_loops": graph.self_loops().len(),
        "min_weight": weights().reduce(f64::min),
        "max_weight": weights().reduce(f64::max),
        "components": sizes.len(),
        "largest_component": sizes.iter().max(),
        "isolated_nodes": sizes.iter().filter(|&&size| size == 1).count(),
        "min_degree": degrees().min(),
        "mean_degree": (1000.0 * degrees().sum::<usize>() as f64 / nodes as f64).round() / 1000.0,
        "max_degree": degrees().max(),
    })
}
