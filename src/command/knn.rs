//! `rsforest knn`

use std::path::PathBuf;

use crate::command::console::Console;
use crate::command::flags::{TABLE_HEADING, TableFlags};
use crate::command::paths::OutputPath;
use crate::command::usage::usage_error;
use crate::engine::options::Parameter;
use crate::io::{GraphOutput, MissingIds, NodeOrder, Points, Source};
use crate::messages::counted;
use crate::{Knn, Metric, Result};

const EXAMPLES: &str = "\
Examples:
  rsforest knn zones.csv -k 5 -o zones.rsg
  rsforest knn embeddings.npy -k 10 --weights gaussian -o graph.rsg
  rsforest knn stations.csv --radius 50 --bandwidth adaptive -o graph.rsg

An edge exists if either end is among the other's k nearest. Ties go to the earlier node.
Without a column of ids (or with --id none), the points are numbered from 0.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A table or a .npy array with one point a row; - for standard input
    points: PathBuf,
    /// The neighbours that each point chooses
    #[arg(short, required_unless_present = "radius")]
    k: Option<usize>,
    /// Join all points within this distance, in km for latitudes and longitudes; with -k, at most k
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    radius: Option<f64>,
    /// The graph: .rsg or an edge list [default: CSV to standard output]
    #[arg(short, long, value_name = "GRAPH")]
    output: Option<OutputPath>,
    /// The weight of an edge of length d
    #[arg(long, value_enum, default_value = "unit")]
    weights: Weights,
    /// The σ of Gaussian weights in the unit of --radius, or `adaptive` for one at each point [default: the mean distance to the k-th neighbour]
    #[arg(long, value_name = "SIGMA", value_parser = |text: &str| text.replace("adaptive", "auto").parse::<Parameter>().or(Err("give a number, or adaptive")))]
    bandwidth: Option<Parameter>,
    /// Refuse a search that needs more memory than this, such as 8G
    #[arg(long, value_name = "SIZE", value_parser = crate::command::flags::parse_size)]
    memory: Option<u64>,
    /// The distance between two points [default: haversine for latitude and longitude, else euclidean]
    #[arg(long, value_enum)]
    metric: Option<Metric>,
    /// Find the very nearest, however many points there are [default: about 99% of them, where that is much faster]
    #[arg(long)]
    exact: bool,
    /// Keep only the largest connected component
    #[arg(long)]
    largest_component: bool,
    /// The coordinates [default: x, y and z, or longitude and latitude, or all numbers]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', help_heading = TABLE_HEADING)]
    values: Vec<String>,
    /// Read 1,234 as a little more than one
    #[arg(long, help_heading = TABLE_HEADING)]
    decimal_comma: bool,
    /// What becomes of a row whose id is empty or a mark such as NA
    #[arg(long, value_enum, value_name = "error|drop|name", default_value_t, hide_possible_values = true, help_heading = TABLE_HEADING)]
    missing_ids: MissingIds,
    /// The node order: `ids` sorts integer ids [default: that of the rows]
    #[arg(long, value_enum, value_name = "ids|file", default_value_t, hide_default_value = true, hide_possible_values = true, help_heading = TABLE_HEADING)]
    order: NodeOrder,
    #[command(flatten)]
    table: TableFlags,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Weights {
    /// 1
    Unit,
    /// exp(−d²/2σ²)
    Gaussian,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        if self.weights == Weights::Unit && matches!(self.bandwidth, Some(Parameter::Given(_))) {
            usage_error("--bandwidth goes with --weights gaussian");
        }
        let output = GraphOutput::create(self.output.as_deref(), self.table.raw)?;
        let mut options = self.table.options_without_graph(&self.values, self.decimal_comma);
        (options.order, options.layout.missing_ids) = (self.order, self.missing_ids);
        let source = Source::open(&self.points)?;
        let mut points = console.read(source, |source| Points::read(source, &options))?;
        let (metric, notice) = points.settle_metric(self.metric);
        notice.into_iter().for_each(|notice| console.note(notice));
        let knn = Knn {
            k: self.k,
            radius: self.radius,
            is_gaussian: self.weights == Weights::Gaussian,
            bandwidth: self.bandwidth,
            metric,
            is_exact: self.exact.then_some(true),
            host: console.host(self.memory),
        };
        let search = || knn.search(std::mem::take(&mut points.coordinates).view());
        let found = console
            .during("finding neighbours", search)
            .map_err(|error| error.in_file(&self.points))?;
        if found.zero_rows > 0 {
            let zeros = counted(found.zero_rows, "point");
            console.note(format_args!("{zeros} of all zeros, with no direction, left isolated."));
        }
        if let Some(recall) = found.recall {
            let share = 100.0 * recall;
            console
                .note(format!("Found {share:.1}% of the nearest, in a sample; --exact finds all."));
        }
        let graph = points.name_nodes(found.graph);
        let graph = if self.largest_component { graph.largest_component().0 } else { graph };
        output.commit(&graph)?;
        let nodes = graph.node_count();
        let alone = (0..nodes).filter(|&node| graph.neighbours(node).is_empty()).count();
        if self.radius.is_some() && alone > 0 {
            let points = counted(alone, "point");
            console.note(format_args!("No neighbour within the radius for {points}."));
        }
        let edges = counted(graph.edge_count(), "edge");
        console.note(format_args!("Joined {} by {edges}.", counted(nodes, "node")));
        Ok(())
    }
}
