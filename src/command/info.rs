//! `rsforest info`

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};
use crate::graph::components::Components;
use crate::io::Output;
use crate::{Graph, Result};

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
        let graph = self.reading.read(&self.graph, console)?.graph;
        let bytes = Components::BYTES_PER_NODE * graph.node_count();
        self.reading.require_room(&graph, bytes, "finding the components")?;
        let facts = facts(&graph);
        if self.json {
            return Output::print(&format!("{facts:#}\n"));
        }
        let known = facts.as_object().into_iter().flatten().filter(|fact| !fact.1.is_null());
        let lines = known.map(|(key, value)| format!("{:<19}{value}\n", key.replace('_', " ")));
        Output::print(&String::from_iter(lines))
    }
}

fn facts(graph: &Graph) -> Value {
    let nodes = graph.node_count();
    let sizes = Components::of(graph).sizes;
    let degrees = || (0..nodes).map(|node| graph.neighbours(node).len());
    let weights = || graph.weights().iter().copied();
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
