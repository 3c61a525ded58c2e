//! `rsforest smooth`: its flags, and its inputs.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::{Array1, Axis};

use crate::command::console::Console;
use crate::command::first_guess::StartFlag;
use crate::command::flags::{OUTPUT_HEADING, TABLE_HEADING};
use crate::command::job_flags::FileFlags;
use crate::command::paths::OutputPath;
use crate::command::q_flags::read_q;
use crate::command::series_flags::{SeriesFlags, read_files};
use crate::command::shard_flags::{LongJobFlags, flag, manifest_flags};
use crate::command::signal_job::{Job, Outputs, settle_precision};
use crate::command::usage::{or_usage_error, usage_error};
use crate::engine::options::{Options, Parameter};
use crate::engine::shard::JobManifest;
use crate::engine::system::System;
use crate::forest::{OwnedQ, check_q};
use crate::io::{NodeIndex, Source, TableOptions};
use crate::{Error, Partitions, Result, Smoother};

const EXAMPLES: &str = "\
Examples:
  rsforest smooth edges.csv signals.csv -q auto                      to 1% error, as CSV
  rsforest smooth graph.rsg y.npy -q 1 --tol 1e-6 -o x.npy           by accuracy
  rsforest smooth graph.rsg y.npy -q 1 --forests 32 -o x.npy         by budget, unbiased
  rsforest smooth roads.csv days/*.csv -q auto --time-weight auto    one series over time
  rsforest smooth edges.csv y.csv --clamp --values rain              fill one column's gaps";

#[derive(clap::Args, Default)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("time_weight", |flag| flag.conflicts_with_all(["shard", "checkpoint", "start"])))]
#[command(group = clap::ArgGroup::new("strength").args(["q", "q_file", "clamp", "partitions"]).required(true).multiple(true))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    pub graph: PathBuf,
    /// Tables of node ids and values, or .npy arrays; gaps are filled from the graph
    #[arg(required = true)]
    pub signals: Vec<PathBuf>,
    #[command(flatten)]
    pub model: Model,
    #[command(flatten)]
    pub series: SeriesFlags,
    /// Apply the forests that `sample -o FILE.rsf` has kept, with their q and seed
    #[arg(long, value_name = "FILE.rsf", conflicts_with_all = ["clamp", "q_file", "noise_sd", "time_weight", "shard", "checkpoint"])]
    pub partitions: Option<PathBuf>,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub start: StartFlag,
    #[command(flatten)]
    pub files: FileFlags,
    #[command(flatten)]
    pub uncertainty: UncertaintyFlags,
    #[command(flatten)]
    pub values: ValueFlags,
    #[command(flatten)]
    pub long_job: LongJobFlags,
}

/// The flags that say what x̂ is.
#[derive(clap::Args, Default)]
pub struct Model {
    /// How closely to keep to the data: a smaller q smooths more; or auto
    #[arg(short, long, allow_hyphen_values = true)]
    q: Option<Parameter>,
    /// One q for each node, or for each value, as a table or a .npy array
    #[arg(long, value_name = "FILE", conflicts_with = "q")]
    pub q_file: Option<PathBuf>,
    /// The standard deviation of the noise, for -q auto and --variance
    #[arg(long, value_name = "SD", allow_negative_numbers = true)]
    noise_sd: Option<f64>,
    /// Keep the known values as they are, and only fill the gaps
    #[arg(long)]
    clamp: bool,
}

/// What the diagonal of (Q + L)⁻¹ adds to a smoothing.
#[derive(clap::Args, Default)]
#[command(next_help_heading = OUTPUT_HEADING)]
#[command(group = clap::ArgGroup::new("diagonal").args(["variance", "leave_one_out"]).multiple(true))]
pub struct UncertaintyFlags {
    /// The posterior variance of every value, also in gaps
    #[arg(long, value_name = "FILE", conflicts_with = "shard")]
    variance: Option<OutputPath>,
    /// What the other nodes predict for every value
    #[arg(long, value_name = "FILE", conflicts_with_all = ["shard", "clamp"])]
    leave_one_out: Option<OutputPath>,
    /// The relative standard error behind those two [default: 0.03]
    #[arg(long, value_name = "E", requires = "diagonal", allow_negative_numbers = true)]
    diagonal_tol: Option<f64>,
}

#[derive(clap::Args, Default)]
pub struct ValueFlags {
    /// The columns of values, separated by commas [default: all with numbers]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', help_heading = TABLE_HEADING)]
    pub values: Vec<String>,
    /// The signals, and the result, have one column a node
    #[arg(long, help_heading = TABLE_HEADING)]
    transpose: bool,
}

impl ValueFlags {
    pub fn options(&self, files: &FileFlags) -> TableOptions {
        let options = files.table.options(&self.values, &files.reading);
        TableOptions { transposed: self.transpose, ..options }
    }
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { model, files, uncertainty, long_job, .. } = self;
        long_job.check(&self.options, &files.outputs);
        let mut options = self.options.clone();
        options.extras.variance = uncertainty.variance.is_some();
        options.extras.leave_one_out = uncertainty.leave_one_out.is_some();
        options.extras.diagonal_tol = uncertainty.diagonal_tol;
        // Kept forests give the options that the flags lack, so those are checked later.
        if self.partitions.is_none() {
            model.check(files.completed(options.clone(), console), console)?;
        }
        let further = [&uncertainty.variance, &uncertainty.leave_one_out].map(Option::as_deref);
        let mut outputs = Outputs::create(files, further, None, long_job.shard, console)?;

        let first = Source::open(&self.signals[0])?;
        let mut node_index = files.reading.read(&self.graph, console)?;
        let open = |path: &PathBuf| self.open_partitions(path, &node_index, &mut options, console);
        let kept = self.partitions.as_ref().map(open).transpose()?;
        let mut options = files.completed(options, console);
        let table = self.series.added_to(self.values.options(files));
        let signals = read_files(first, &self.signals[1..], &table, &mut node_index, console)?;
        let each = match (&model.q_file, &long_job.merge) {
            _ if model.clamp => None,
            (Some(path), _) => {
                let table = TableOptions { allows_zero: true, time: Vec::new(), ..table };
                Some(read_q(path, table, signals.names.len(), &mut node_index, console)?)
            }
            (None, Some(merge)) => merge.q()?.map(|q| Array1::from(q).insert_axis(Axis(1))),
            (None, None) => None,
        };
        options.extras.start =
            self.start.read(&signals, files.reading.memory, &mut node_index, console)?;
        let nodes = outputs.delivery.nodes(&node_index, &files.reading)?;
        settle_precision(&mut options, &signals);
        if !long_job.is_alone() {
            if each.as_ref().is_some_and(|q| q.ncols() > 1) {
                usage_error(
                    "a job with a q for each value cannot be split or resumed; run it whole",
                );
            }
            let flags = manifest_flags(model.flags(), &options);
            let manifest = JobManifest::new("smooth", flags, &nodes.graph, signals.names.len());
            let q = each.as_ref().and_then(|q| q.as_slice());
            outputs.delivery.run_files =
                long_job.begin(manifest, q, &files.outputs, &mut options, console)?;
        }

        let smoother = match kept {
            Some(kept) if node_index.count() > node_index.in_graph() => {
                console.note("The signals add nodes to the graph, so the forests are drawn again.");
                let mut q = kept.kept().q.clone();
                if let OwnedQ::PerNode(each) = &mut q {
                    // The q of an isolated node changes nothing.
                    Arc::make_mut(each).resize(nodes.graph.node_count(), 1.0);
                }
                Smoother::with(System::Smoothing(q))
            }
            Some(kept) => kept.smoother,
            None => Smoother::stated(model.q.and_then(Parameter::given), each, model.clamp),
        };
        let timing = self.series.timing(&signals, console)?;
        let smoother = Smoother { noise_sd: model.noise_sd, timing, options, ..smoother };
        Job { node_index, nodes, signals, smoother, nulls: None, files, console }.run(outputs, None)
    }

    fn open_partitions(
        &self,
        path: &Path,
        node_index: &NodeIndex,
        options: &mut Options,
        console: &Console,
    ) -> Result<Partitions> {
        let graph = node_index.finish()?.graph;
        let activity = format!("checking {}", path.display());
        let kept = console.during(activity, || Partitions::open(path, &graph))?;
        let is_other =
            |q| !matches!(kept.kept().q, OwnedQ::Uniform(drawn) if q == Parameter::Given(drawn));
        if self.model.q.is_some_and(is_other) {
            let message =
                "these forests were drawn with another q; leave -q out, or sample them again";
            return Err(Error::content(path, None, message));
        }
        kept.complete(options).map(|()| kept).map_err(|error| error.in_file(path))
    }
}

impl Model {
    /// Refuses flags that do not go together, before any file is read.
    fn check(&self, options: Options, console: &Console) -> Result<()> {
        if self.clamp && self.q == Some(Parameter::Auto) {
            usage_error("--clamp keeps the known values, so there is no q to choose");
        } else if self.clamp && (self.q.is_some() || self.q_file.is_some()) {
            console.note("With --clamp, q has no effect.");
        }
        let any_q = (self.q != Some(Parameter::Auto)).then_some(1.0);
        let stated = Smoother::stated(any_q, None, self.clamp);
        or_usage_error(Smoother { noise_sd: self.noise_sd, options, ..stated }.check());
        self.q.and_then(Parameter::given).map_or(Ok(()), check_q)
    }

    fn flags(&self) -> Vec<Option<String>> {
        match self.clamp {
            true => vec![Some("--clamp".into())],
            false => vec![flag("q", self.q), flag("noise-sd", self.noise_sd)],
        }
    }
}
