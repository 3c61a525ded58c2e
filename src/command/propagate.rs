//! `rsforest propagate` and `rsforest heat`

use std::path::PathBuf;

use clap::builder::BoolishValueParser;

use crate::command::console::Console;
use crate::command::first_guess::StartFlag;
use crate::command::flags::{OUTPUT_HEADING, TABLE_HEADING, read_signals};
use crate::command::job_flags::FileFlags;
use crate::command::signal_job::{Job, Outputs};
use crate::command::smooth::ValueFlags;
use crate::command::usage::usage_error;
use crate::engine::options::Options;
use crate::engine::system::System;
use crate::io::{Arcs, SignalPurpose, Source, TableOptions};
use crate::{Hops, Precision, Propagation, Result, Smoother};

const PROPAGATE_EXAMPLES: &str = "\
Examples:
  rsforest propagate ppi.tsv diseases.gmt --nulls 1000 --top 100        rank nodes against chance
  rsforest propagate links.txt seeds.npz --directed --dangling restart  personalised PageRank
  rsforest propagate graph.rsg x.npy --hops 1,2 --sigma 0.5 --self-loops 1 -o h.npy";

const HEAT_EXAMPLES: &str = "\
Examples:
  rsforest heat edges.csv signals.csv -t 2.5
  rsforest heat graph.rsg y.npy -t 10 --tol 1e-8 -o x.npy";

#[derive(clap::Args)]
#[command(after_help = PROPAGATE_EXAMPLES)]
#[command(mut_arg("tol", |flag| flag.help("Accuracy: the error of every column, over its norm [default: 0.01]").conflicts_with("forests")))]
pub struct Propagate {
    #[command(flatten)]
    walk: Propagation,
    /// Take exactly K steps of the walk; a list such as 0,1,2 gives each of those hops
    #[arg(long, value_name = "K", value_delimiter = ',', conflicts_with_all = ["forests", "stderr", "start"])]
    hops: Vec<usize>,
    /// Test each score against N seed sets of the same degrees, and rank by z
    #[arg(long, value_name = "N", conflicts_with_all = ["stderr", "start", "plot", "rows"])]
    #[arg(value_parser = clap::value_parser!(u32).range(2..))]
    nulls: Option<u32>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    start: StartFlag,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
#[command(after_help = HEAT_EXAMPLES)]
pub struct Heat {
    /// The time: a larger t smooths more
    #[arg(short, long = "time", value_name = "T", allow_hyphen_values = true)]
    t: f64,
    /// The error of every column, over its variation [default: 0.01]
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// The type of the values [default: that of a .npy input, else f64]
    #[arg(long, value_enum, value_name = "f32|f64", hide_possible_values = true)]
    precision: Option<Precision>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
struct Common {
    /// A .rsg file or any graph file; - for standard input
    #[arg(help_heading = None)]
    graph: PathBuf,
    /// A table, a dense or sparse matrix, or sets: a .gmt file, or a table of set and node
    #[arg(help_heading = None)]
    signals: PathBuf,
    /// Keep each column's K largest values: a long table, .npz or .mtx
    #[arg(long, value_name = "K", conflicts_with_all = ["stderr", "rows"], help_heading = OUTPUT_HEADING)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    top: Option<u32>,
    /// Whether a table lists sets and their nodes, rather than values
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true, help_heading = TABLE_HEADING)]
    sets: Option<bool>,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    values: ValueFlags,
}

impl Propagate {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { walk, hops, common, .. } = self;
        let walk = hops.iter().copied().fold(*walk, Propagation::hops);
        walk.check()?;
        let nulls = self.nulls.map(|nulls| nulls as usize);
        let is_plain = !walk.exclude_seeds
            && nulls.is_none()
            && common.top.is_none()
            && common.files.outputs.plot.plot.is_none();
        if hops.len() > 1 && !is_plain {
            usage_error(
                "--top, --nulls, --plot and --exclude-seeds take a single hop; give one number to --hops",
            );
        }
        let each_hop = (!hops.is_empty() && is_plain).then(|| Hops::new(walk, hops.clone()));
        common.run(System::Propagation(walk), &self.options, &self.start, nulls, each_hop, console)
    }
}

impl Heat {
    pub fn run(&self, console: &Console) -> Result<()> {
        let options = Options { tol: self.tol, precision: self.precision, ..Options::default() };
        self.common.run(System::Heat(self.t), &options, &StartFlag::default(), None, None, console)
    }
}

impl Common {
    fn run(
        &self,
        system: System,
        options: &Options,
        start: &StartFlag,
        nulls: Option<usize>,
        hops: Option<Hops>,
        console: &Console,
    ) -> Result<()> {
        let Self { graph, files, sets, .. } = self;
        let mut options = files.completed(options.clone(), console);
        let top = self.top.map(|count| count as usize).or(nulls.map(|_| usize::MAX));
        let mut outputs = Outputs::create(files, [None; 2], top, None, console)?;
        let source = Source::open(&self.signals)?;
        let (arcs, purpose) = match system {
            System::Heat(_) => (Arcs::Noted, SignalPurpose::Heat(*sets)),
            _ => (Arcs::Followed, SignalPurpose::Propagation(*sets)),
        };
        let mut node_index = files.reading.read_with(arcs, graph, console)?;
        let table = TableOptions { purpose, ..self.values.options(files) };
        let signals = read_signals(source, &table, &mut node_index, console)?;
        options.extras.start =
            start.read(&signals, files.reading.memory, &mut node_index, console)?;
        let nodes = outputs.delivery.nodes(&node_index, &files.reading)?;
        let smoother = Smoother { options, ..Smoother::with(system) };
        // Only a whole panel can be written with one column a node.
        let hops = hops.filter(|hops| hops.counts.len() > 1 || !signals.is_transposed);
        Job { node_index, nodes, signals, smoother, nulls, files, console }.run(outputs, hops)
    }
}
