//! `rsforest propagate` and `rsforest heat`

use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use rsforest::io::{SignalPurpose, Source, TableOptions};
use rsforest::{Precision, Propagation, Result, Settings, Smoother};

use crate::command::console::Console;
use crate::command::first_guess::StartFlag;
use crate::command::flags::{OUTPUT_HEADING, TABLE_HEADING, read_signals};
use crate::command::job_flags::{EngineFlags, FileFlags};
use crate::command::shard_flags::Role;
use crate::command::signal_job::{Job, Outputs, Task, precision_for};
use crate::command::smooth::ValueFlags;

const PROPAGATE_EXAMPLES: &str = "\
Examples:
  rsforest propagate ppi.tsv diseases.gmt --nulls 1000 --top 100        rank nodes against chance
  rsforest propagate links.txt seeds.npz --directed --dangling restart  personalised PageRank
  rsforest propagate graph.rsg x.npy --hops 2 --sigma 0.5 --self-loops 1 -o h.npy";

const HEAT_EXAMPLES: &str = "\
Examples:
  rsforest heat edges.csv signals.csv -t 2.5
  rsforest heat graph.rsg y.npy -t 10 --tol 1e-8 -o x.npy";

#[derive(clap::Args)]
#[command(after_help = PROPAGATE_EXAMPLES)]
#[command(mut_arg("tol", |flag| flag.help("Accuracy: the error of every column, over its norm [default: 0.01]").conflicts_with("forests")))]
pub struct Propagate {
    /// The chance that a walk goes on, and does not restart [default: 0.85; 1 with --hops]
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    alpha: Option<f64>,
    /// Take exactly K steps of the walk
    #[arg(long, value_name = "K", conflicts_with_all = ["forests", "stderr", "start"])]
    hops: Option<usize>,
    /// Test each score against N seed sets of the same degrees, and rank by z
    #[arg(long, value_name = "N", conflicts_with_all = ["stderr", "start", "plot"])]
    #[arg(value_parser = clap::value_parser!(u32).range(2..))]
    nulls: Option<u32>,
    /// Leave each column's seeds out of its ranking, or set their scores to 0
    #[arg(long)]
    exclude_seeds: bool,
    /// 0 shares a node's mass, 0.5 is symmetric, 1 averages its neighbours
    #[arg(long, default_value_t = 0.0, allow_negative_numbers = true)]
    sigma: f64,
    /// Add a self-loop of this weight at every node
    #[arg(long, value_name = "W", default_value_t = 0.0, allow_negative_numbers = true)]
    self_loops: f64,
    /// What a walk does at a node with no way out
    #[arg(long, value_name = "stay|restart", value_parser = ["stay", "restart"], default_value = "stay", hide_possible_values = true)]
    dangling: String,
    #[command(flatten)]
    engine: EngineFlags,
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
    #[arg(long, value_name = "K", conflicts_with = "stderr", help_heading = OUTPUT_HEADING)]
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
        let Self { sigma, hops, ref engine, .. } = *self;
        let alpha = self.alpha.unwrap_or(if hops.is_some() { 1.0 } else { 0.85 });
        let walk = Propagation::new(alpha)
            .sigma(sigma)
            .self_loops(self.self_loops)
            .restart_when_dangling(self.dangling == "restart")
            .exclude_seeds(self.exclude_seeds);
        let walk = hops.into_iter().fold(walk, Propagation::hops);
        walk.check()?;
        self.common.run(
            Smoother::propagating(walk).with_settings(engine.settings()),
            Task::Propagation { damping: alpha, sigma },
            self.nulls.map(|nulls| nulls as usize),
            engine.precision,
            &self.start,
            console,
        )
    }
}

impl Heat {
    pub fn run(&self, console: &Console) -> Result<()> {
        let settings = Settings { tolerance: self.tol, ..Settings::default() };
        self.common.run(
            Smoother::heat(self.t).with_settings(settings),
            Task::Heat { t: self.t },
            None,
            self.precision,
            &StartFlag::default(),
            console,
        )
    }
}

impl Common {
    fn run(
        &self,
        smoother: Smoother,
        task: Task,
        nulls: Option<usize>,
        precision: Option<Precision>,
        start: &StartFlag,
        console: &Console,
    ) -> Result<()> {
        let (Self { graph, files, sets, .. }, role) = (self, &Role::Alone);
        let mut settings = files.completed(smoother.settings.clone(), console);
        files.check_paths(&[Some(graph), Some(&self.signals), start.start.as_ref()], &[])?;
        let top = self.top.map(|count| count as usize).or(nulls.map(|_| usize::MAX));
        let outputs = Outputs::create(files, [None; 2], top, role)?;
        let source = Source::open(&self.signals)?;
        let (mut node_index, purpose) = match task {
            Task::Heat { .. } => {
                (files.reading.read_indexed(graph, console)?, SignalPurpose::Heat(*sets))
            }
            _ => (files.reading.read_for_walks(graph, console)?, SignalPurpose::Propagation(*sets)),
        };
        let options = TableOptions { purpose, ..self.values.options(files) };
        let signals = read_signals(source, &options, &mut node_index, console)?;
        settings.start = start.read(&signals, files.reading.memory, &mut node_index, console)?;
        let (nodes, tolerance, smoother) =
            (node_index.finish()?, settings.tolerance, smoother.with_settings(settings));
        let precision = precision_for(&signals, precision, tolerance);
        let job = Job {
            node_index,
            nodes,
            signals,
            smoother,
            kept: None,
            task,
            tolerance,
            lacks_unit: false,
            precision,
            role,
            files,
            console,
        };
        match nulls {
            Some(nulls) => job.run_with_nulls(outputs, nulls),
            None => job.run(outputs),
        }
    }
}
