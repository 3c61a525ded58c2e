//! `rsforest generate`

use std::path::PathBuf;

use rsforest::io::{GraphOutput, OrderedNodes, Output};
use rsforest::{Graph, Result, generate};

use crate::command::console::Console;
use crate::command::paths::check_distinct;
use crate::load::signals::default_names;
use crate::messages::counted;

const EXAMPLES: &str = "\
Examples:
  rsforest generate grid --rows 100 --columns 100 -o grid.csv --signals noisy.csv --clean clean.csv
  rsforest generate ba --nodes 1000000 --links 10 -o social.rsg --signals y.npy -k 16
  rsforest generate planted --nodes 10000 --classes 5 -o blocks.rsg --labels labels.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, subcommand_value_name = "KIND", subcommand_help_heading = "Kinds")]
pub struct Arguments {
    #[command(subcommand)]
    kind: Kind,
    /// The graph: .rsg or an edge list [default: CSV to standard output]
    #[arg(short, long, global = true, value_name = "GRAPH")]
    output: Option<PathBuf>,
    /// The same seed gives the same files
    #[arg(long, global = true, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Give the edges log-normal weights, exp(SPREAD · N(0, 1))
    #[arg(long, global = true, value_name = "SPREAD")]
    weights: Option<f64>,
    /// Write smooth fields of unit variance, plus noise
    #[arg(long, global = true, value_name = "FILE")]
    signals: Option<PathBuf>,
    /// Write the same fields without the noise
    #[arg(long, global = true, value_name = "FILE")]
    clean: Option<PathBuf>,
    /// The number of signals
    #[arg(short = 'k', long, global = true, value_name = "K", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    signal_count: u32,
    /// The q that smooths white noise into the fields
    #[arg(short, long, global = true, default_value_t = 0.1)]
    q: f64,
    /// The standard deviation of the noise
    #[arg(long, global = true, value_name = "SD", default_value_t = 1.0)]
    noise: f64,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// A two-dimensional grid
    Grid {
        /// The height
        #[arg(long)]
        rows: usize,
        /// The width [default: the height]
        #[arg(long, visible_alias = "cols")]
        columns: Option<usize>,
    },
    /// A random graph in which all nodes have the same degree
    Regular {
        /// The number of nodes
        #[arg(short, long)]
        nodes: usize,
        /// The neighbours of each
        #[arg(long, default_value_t = 10)]
        degree: usize,
    },
    /// A scale-free graph, by preferential attachment
    #[command(visible_alias = "ba")]
    BarabasiAlbert {
        /// The number of nodes
        #[arg(short, long)]
        nodes: usize,
        /// The edges that each new node brings
        #[arg(long, default_value_t = 10)]
        links: usize,
    },
    /// Classes of equal size, with most edges inside them
    Planted {
        /// The number of nodes
        #[arg(short, long)]
        nodes: usize,
        /// The number of classes
        #[arg(long, default_value_t = 4)]
        classes: usize,
        /// The mean number of neighbours
        #[arg(long, default_value_t = 10.0)]
        degree: f64,
        /// The share of edges between different classes
        #[arg(long, default_value_t = 0.1)]
        mixing: f64,
        /// Write every node's class
        #[arg(long, value_name = "FILE")]
        labels: Option<PathBuf>,
    },
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let labels =
            if let Kind::Planted { labels, .. } = &self.kind { labels.as_ref() } else { None };
        check_distinct(
            &[],
            &[self.output.as_ref(), self.signals.as_ref(), self.clean.as_ref(), labels],
        )?;
        let create =
            |path: Option<&PathBuf>| path.map(|path| Output::create(Some(path), true)).transpose();
        let (signals, clean, labels) =
            (create(self.signals.as_ref())?, create(self.clean.as_ref())?, create(labels)?);
        let output = GraphOutput::create(self.output.as_deref(), true)?;

        let (graph, classes) = console.during("generating the graph", || self.graph())?;
        let nodes = OrderedNodes { graph, order: None };
        if signals.is_some() || clean.is_some() {
            console.during("generating signals", || {
                self.write_signals(&nodes, signals.as_ref(), clean.as_ref())
            })?;
        }
        if let Some(labels) = &labels {
            labels.write_header(&["node", "label"], "<i8", &[classes.len()])?;
            labels.write_rows(classes.len(), 2, |node, record| {
                record.id(&nodes.graph, node);
                record.integer(classes[node].into());
            })?;
        }
        output.commit(&nodes.graph)?;
        [signals, clean, labels].into_iter().flatten().try_for_each(Output::commit)?;
        let (nodes, edges) = (nodes.graph.node_count(), nodes.graph.edge_count());
        console.note(format_args!(
            "Generated {} and {}.",
            counted(nodes, "node"),
            counted(edges, "edge")
        ));
        Ok(())
    }

    fn graph(&self) -> Result<(Graph, Vec<u32>)> {
        let (seed, mut class_of_node) = (self.seed, Vec::new());
        let mut graph = match self.kind {
            Kind::Grid { rows, columns } => generate::grid(rows, columns.unwrap_or(rows))?,
            Kind::Regular { nodes, degree } => generate::random_regular(nodes, degree, seed)?,
            Kind::BarabasiAlbert { nodes, links } => generate::barabasi_albert(nodes, links, seed)?,
            Kind::Planted { nodes, classes, degree, mixing, .. } => {
                let planted = generate::planted_partition(nodes, classes, degree, mixing, seed)?;
                class_of_node = planted.1;
                planted.0
            }
        };
        if let Some(spread) = self.weights {
            graph = generate::with_random_weights(&graph, spread, seed)?;
        }
        Ok((graph, class_of_node))
    }

    fn write_signals(
        &self,
        nodes: &OrderedNodes,
        noisy: Option<&Output>,
        clean: Option<&Output>,
    ) -> Result<()> {
        let columns = default_names(self.signal_count as usize);
        let names: Vec<_> =
            std::iter::once("node").chain(columns.iter().map(String::as_str)).collect();
        let fields = generate::smooth_signals(&nodes.graph, columns.len(), self.q, self.seed)?;
        if let Some(clean) = clean {
            clean.write_matrix(nodes, &names, fields.view(), false)?;
        }
        let fields = generate::with_noise(fields, self.noise, self.seed)?;
        noisy.map_or(Ok(()), |noisy| noisy.write_matrix(nodes, &names, fields.view(), false))
    }
}
