//! `rsforest smooth`: its flags, and its inputs.

use std::path::{Path, PathBuf};

use rsforest::io::NodeIndex;
use rsforest::io::{Source, TableOptions};
use rsforest::{Error, Estimator, Partitions, Result, Settings, Smoother};

use crate::command::console::Console;
use crate::command::first_guess::StartFlag;
use crate::command::flags::{OUTPUT_HEADING, TABLE_HEADING};
use crate::command::job_flags::{EngineFlags, FileFlags, budget_flags, flag};
use crate::command::q_flags::{Parameter, read_q};
use crate::command::series_flags::{SeriesFlags, read_files};
use crate::command::shard_flags::{LongJobFlags, Role};
use crate::command::signal_job::{Job, Outputs, Task, precision_for};
use crate::command::usage::usage_error;
use crate::engine::shard::JobManifest;

const EXAMPLES: &str = "\
Examples:
  rsforest smooth edges.csv signals.csv -q auto                      to 1% error, as CSV
  rsforest smooth graph.rsg y.npy -q 1 --tol 1e-6 -o x.npy           by accuracy
  rsforest smooth graph.rsg y.npy -q 1 --forests 32 -o x.npy         by budget, unbiased
  rsforest smooth roads.csv days/*.csv -q auto --time-weight auto    one series over time
  rsforest smooth edges.csv y.csv --clamp --values rain              fill one column's gaps";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("time_weight", |flag| flag.conflicts_with_all(["shard", "checkpoint", "start"])))]
#[command(group = clap::ArgGroup::new("strength").args(["q", "q_file", "clamp", "partitions"]).required(true).multiple(true))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// Tables of node ids and values, or .npy arrays; gaps are filled from the graph
    #[arg(required = true)]
    signals: Vec<PathBuf>,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    series: SeriesFlags,
    /// Apply the forests that `sample -o FILE.rsf` has kept, with their q and seed
    #[arg(long, value_name = "FILE.rsf", conflicts_with_all = ["clamp", "q_file", "noise_sd", "time_weight", "shard", "checkpoint"])]
    partitions: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineFlags,
    #[command(flatten)]
    start: StartFlag,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    uncertainty: UncertaintyFlags,
    #[command(flatten)]
    values: ValueFlags,
    #[command(flatten)]
    long_job: LongJobFlags,
}

/// The flags that say what x̂ is.
#[derive(clap::Args)]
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
    variance: Option<PathBuf>,
    /// What the other nodes predict for every value
    #[arg(long, value_name = "FILE", conflicts_with_all = ["shard", "clamp"])]
    leave_one_out: Option<PathBuf>,
    /// The relative standard error behind those two [default: 0.03]
    #[arg(long, value_name = "E", requires = "diagonal", allow_negative_numbers = true)]
    diagonal_tol: Option<f64>,
}

impl UncertaintyFlags {
    fn added_to(&self, mut settings: Settings) -> Settings {
        (settings.variance, settings.leave_one_out) =
            (self.variance.is_some(), self.leave_one_out.is_some());
        settings.diagonal_tolerance = self.diagonal_tol;
        settings
    }
}

#[derive(clap::Args)]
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
        let mut options = files.table.options(&self.values, &files.reading);
        options.transposed = self.transpose;
        options
    }
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self {
            graph,
            signals,
            model,
            series,
            partitions,
            engine,
            start,
            files,
            uncertainty,
            values,
            long_job,
        } = self;
        // Kept forests give the settings that the flags lack.
        let settings =
            if partitions.is_some() { engine.settings() } else { files.settings(engine, console) };
        model.check(uncertainty, console)?;
        let others =
            [Some(graph), model.q_file.as_ref(), partitions.as_ref(), start.start.as_ref()];
        files.check_paths(
            &Vec::from_iter(signals.iter().map(Some).chain(others)),
            &[&long_job.checkpoint, &uncertainty.variance, &uncertainty.leave_one_out]
                .map(Option::as_ref),
        )?;
        Request {
            graph,
            signals,
            model,
            series,
            partitions: partitions.as_deref(),
            engine,
            start,
            values,
            files,
            uncertainty,
            console,
        }
        .run(&long_job.role(&settings, &files.outputs)?)
    }
}

impl Model {
    fn check(&self, uncertainty: &UncertaintyFlags, console: &Console) -> Result<()> {
        let is_auto = self.q == Some(Parameter::Auto);
        if self.noise_sd.is_some() && !is_auto && uncertainty.variance.is_none() {
            usage_error(
                "--noise-sd serves to choose q or to scale variances; give it with -q auto or --variance",
            );
        } else if self.clamp && self.noise_sd.is_some() {
            usage_error("--clamp takes the known values to have no noise; leave --noise-sd out");
        } else if self.clamp && is_auto {
            usage_error("--clamp keeps the known values, so there is no q to choose");
        } else if self.clamp && (self.q.is_some() || self.q_file.is_some()) {
            console.note("With --clamp, q has no effect.");
        }
        if let Some(Parameter::Given(q)) = self.q { Smoother::check_q(q) } else { Ok(()) }
    }

    fn flags(&self) -> Vec<Option<String>> {
        match self.clamp {
            true => vec![Some("--clamp".into())],
            false => vec![flag("q", self.q), flag("noise-sd", self.noise_sd)],
        }
    }
}

/// A smoothing, as `smooth` or `merge` asks for it.
pub struct Request<'a> {
    pub graph: &'a Path,
    pub signals: &'a [PathBuf],
    pub model: &'a Model,
    pub series: &'a SeriesFlags,
    pub partitions: Option<&'a Path>,
    pub engine: &'a EngineFlags,
    pub start: &'a StartFlag,
    pub values: &'a ValueFlags,
    pub files: &'a FileFlags,
    pub uncertainty: &'a UncertaintyFlags,
    pub console: &'a Console,
}

impl Request<'_> {
    pub fn run(&self, role: &Role) -> Result<()> {
        let Self { model, files, console, .. } = *self;
        let outputs = Outputs::create(
            files,
            [&self.uncertainty.variance, &self.uncertainty.leave_one_out]
                .map(|path| path.as_deref()),
            None,
            role,
        )?;
        let first = Source::open(&self.signals[0])?;
        let mut node_index = files.reading.read_indexed(self.graph, console)?;
        let kept =
            self.partitions.map(|path| self.open_partitions(path, &node_index)).transpose()?;
        let mut settings = kept
            .as_ref()
            .map_or_else(|| self.completed(self.engine.settings()), |kept| kept.settings().clone());
        let options = self.series.added_to(self.values.options(files));
        let sources = std::iter::once(Ok(first)).chain(self.signals[1..].iter().map(Source::open));
        let signals = read_files(sources, &options, &mut node_index, console)?;
        let mut per_value = None;
        let per_node = match (&model.q_file, role) {
            _ if model.clamp => None,
            (Some(path), _) => {
                let options = TableOptions { allows_zero: true, time: Vec::new(), ..options };
                let q = read_q(path, options, signals.names.len(), &mut node_index, console)?;
                if q.ncols() > 1 && !matches!(role, Role::Alone) {
                    usage_error(
                        "a job with a q for each value cannot be split or resumed; run it whole",
                    );
                }
                let per_node = (q.ncols() == 1).then(|| q.iter().copied().collect());
                per_value = per_node.is_none().then_some(q);
                per_node
            }
            (None, Role::Merge(merge)) => merge.q()?,
            (None, _) => None,
        };

        settings.start =
            self.start.read(&signals, files.reading.memory, &mut node_index, console)?;
        let nodes = node_index.finish()?;
        let precision = precision_for(&signals, self.engine.precision, settings.tolerance);
        let flags = [model.flags(), budget_flags(&settings, precision)]
            .into_iter()
            .flatten()
            .flatten()
            .collect();
        role.begin(
            || JobManifest::new("smooth", flags, &nodes.graph, signals.names.len()),
            per_node.as_deref(),
            &mut settings,
            console,
        )?;
        let (per_node, q) = match kept.as_ref().map(Partitions::q) {
            Some(q) if q.len() == 1 => (None, Some(Parameter::Given(q[0]))),
            Some(mut q) => {
                // The q of an isolated node changes nothing.
                q.resize(nodes.graph.node_count(), 1.0);
                (Some(q), None)
            }
            None => (per_node, model.q),
        };
        let (smoother, q) = match (per_node, q) {
            _ if model.clamp => (Smoother::clamped(), None),
            (Some(q), _) => (Smoother::per_node(q), None),
            (_, Some(Parameter::Given(q))) => (Smoother::new(q), Some(q)),
            _ => (Smoother::auto(), None),
        };
        let mut smoother = per_value.map_or(smoother, Smoother::per_value);
        smoother.timing = self.series.timing(&signals, console)?;
        let is_enlarged = node_index.count() > node_index.in_graph();
        if kept.is_some() && is_enlarged {
            console.note("The signals add nodes to the graph, so the forests are drawn again.");
        }
        let (tolerance, kept) = (settings.tolerance, kept.filter(|_| !is_enlarged));
        let smoother =
            model.noise_sd.into_iter().fold(smoother, Smoother::noise_sd).with_settings(settings);
        Job {
            node_index,
            nodes,
            signals,
            smoother,
            kept,
            task: Task::Smoothing { q },
            tolerance,
            lacks_unit: self.uncertainty.variance.is_some()
                && model.noise_sd.is_none()
                && !model.clamp,
            precision,
            role,
            files,
            console,
        }
        .run(outputs)
    }

    fn completed(&self, settings: Settings) -> Settings {
        self.files.completed(self.uncertainty.added_to(settings), self.console)
    }

    fn open_partitions(&self, path: &Path, node_index: &NodeIndex) -> Result<Partitions> {
        let graph = node_index.finish()?.graph;
        let kept = self.console.during(format_args!("checking {}", path.display()), || {
            Partitions::open(path, &graph)
        })?;
        let refuse = |message: &dyn std::fmt::Display| {
            Error::Invalid(format!("{}: {message}", path.display()))
        };
        if self.model.q.is_some_and(|q| !matches!(q, Parameter::Given(q) if kept.q() == [q])) {
            return Err(refuse(
                &"these forests were drawn with another q; leave -q out, or sample them again",
            ));
        }
        let (mut settings, own) = (self.engine.settings(), kept.settings());
        settings.forests = settings.forests.or(own.forests);
        settings.seed = if settings.seed == 0 { own.seed } else { settings.seed };
        if settings.estimator == Estimator::default() {
            settings.estimator = own.estimator;
        }
        kept.with_settings(self.completed(settings)).map_err(|error| refuse(&error))
    }
}
