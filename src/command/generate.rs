//! `rsforest generate`

use ndarray::Array2;
use rsforest::io::{GraphOutput, MatrixWriter, OrderedNodes, Output};
use rsforest::{Graph, Result, generate};

use crate::command::console::Console;
use crate::command::paths::OutputPath;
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
    output: Option<OutputPath>,
    /// The same seed gives the same files
    #[arg(long, global = true, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Give the edges log-normal weights, exp(SPREAD · N(0, 1))
    #[arg(long, global = true, value_name = "SPREAD")]
    weights: Option<f64>,
    /// Write smooth fields of unit variance, plus noise
    #[arg(long, global = true, value_name = "FILE")]
    signals: Option<OutputPath>,
    /// Write the same fields without the noise
    #[arg(long, global = true, value_name = "FILE")]
    clean: Option<OutputPath>,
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
        labels: Option<OutputPath>,
    },
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let create = |path: &Option<OutputPath>| {
            path.as_deref().map(|path| Output::create(Some(path), true)).transpose()
        };
        let (mut signals, mut clean) = (create(&self.signals)?, create(&self.clean)?);
        let labels =
            if let Kind::Planted { labels, .. } = &self.kind { create(labels)? } else { None };
        let output = GraphOutput::create(self.output.as_deref(), true)?;

        let (graph, classes) = console.during("generating the graph", || self.graph())?;
        let nodes = OrderedNodes { graph, order: None };
        if signals.is_some() || clean.is_some() {
            let columns = default_names(self.signal_count as usize);
            let names =
                Vec::from_iter(["node"].into_iter().chain(columns.iter().map(String::as_str)));
            let write = |output, values: &Array2<_>| {
                MatrixWriter::new(output, &nodes, &names, false).write(values.view())
            };
            let smooth =
                || generate::smooth_signals(&nodes.graph, columns.len(), self.q, self.seed);
            let fields = console.during("generating signals", smooth)?;
            clean = clean.map(|output| write(output, &fields)).transpose()?;
            let noisy = generate::with_noise(fields, self.noise, self.seed)?;
            signals = signals.map(|output| write(output, &noisy)).transpose()?;
        }
        if let Some(labels) = &labels {
            labels.write_header(&["node", "label"], "<i8", &[classes.len()])?;
            labels.write_rows(classes.len(), 2, |node, record| {
                record.id(&nodes.graph, node);
                record.integer(classes[node].into());
            })?;
        }
        output.commit(&nodes.graph)?;
        Output::commit_all([signals, clean, labels].into_iter().flatten())?;
        let edges = counted(nodes.graph.edge_count(), "edge");
        console.note(format_args!("Generated {} and {edges}.", counted(nodes.rows(), "node")));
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
}
