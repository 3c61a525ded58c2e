//! The flags of the commands that run a whole job, such as `smooth`, `classify` and `merge`.

use std::path::PathBuf;

use clap::Args;
use rsforest::Settings;
use rsforest::{Estimator, Method, Precision, Result, Step};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, OUTPUT_HEADING, TableFlags};
use crate::command::paths::check_distinct;
use crate::command::picture::PlotFlags;

#[derive(Args)]
#[command(next_help_heading = "Budget or accuracy")]
pub struct EngineFlags {
    /// Budget: average N forests, take the steps, and stop
    #[arg(long, value_name = "N")]
    forests: Option<usize>,
    /// Accuracy: the error of every column, over its variation
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// Fail if a column needs more than N iterations
    #[arg(long, value_name = "N")]
    max_iter: Option<usize>,
    /// What a tree gives its nodes: mean or root [default: mean]
    #[arg(
        long,
        value_enum,
        value_name = "NAME",
        default_value_t,
        hide_default_value = true,
        hide_possible_values = true
    )]
    estimator: Estimator,
    /// jacobi, safe, adaptive, none or a number [default: jacobi]
    #[arg(long, value_name = "RULE", allow_negative_numbers = true)]
    step: Option<Step>,
    /// The number of steps, each one pass over the graph [default: 1]
    #[arg(long, value_name = "S")]
    steps: Option<usize>,
    /// Groups of forests, for the error [default: 2; 16 with --stderr]
    #[arg(long, value_name = "G")]
    groups: Option<usize>,
    /// auto, direct, multilevel, incomplete-cholesky, cg or chebyshev
    #[arg(long, value_enum, value_name = "NAME", default_value_t, hide_possible_values = true)]
    method: Method,
    /// The same seed gives the same result
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// The type of the values [default: that of a .npy input, else f64]
    #[arg(long, value_enum, value_name = "f32|f64", hide_possible_values = true)]
    pub precision: Option<Precision>,
}

impl EngineFlags {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.forests, settings.groups, settings.estimator) =
            (self.forests, self.groups, self.estimator);
        (settings.step, settings.steps, settings.seed) = (self.step, self.steps, self.seed);
        (settings.tolerance, settings.method) = (self.tol, self.method);
        settings.max_iterations = self.max_iter;
        settings
    }
}

/// The flags of a run by budget that shape its result, with their defaults spelled out.
pub fn budget_flags(settings: &Settings, precision: Precision) -> Vec<Option<String>> {
    let budget = settings.budget();
    vec![
        flag("forests", settings.forests),
        flag("groups", budget.map(|budget| budget.groups)),
        flag("step", budget.map(|budget| budget.step)),
        flag("steps", budget.map(|budget| budget.steps)),
        flag("estimator", Some(settings.estimator.name())),
        flag("seed", Some(settings.seed)),
        flag("precision", Some(if precision == Precision::F32 { "f32" } else { "f64" })),
    ]
}

/// How `smooth`, `classify` and `merge` read and write.
#[derive(Args)]
pub struct FileFlags {
    #[command(flatten)]
    pub outputs: OutputFlags,
    #[command(flatten)]
    pub table: TableFlags,
    #[command(flatten)]
    pub reading: GraphFlags,
}

impl FileFlags {
    /// Refuses an output that would overwrite another file, here or among the command's own.
    pub fn check_paths(
        &self,
        inputs: &[Option<&PathBuf>],
        outputs: &[Option<&PathBuf>],
    ) -> Result<()> {
        let OutputFlags { output, stderr, report, plot, .. } = &self.outputs;
        let own = [output, stderr, report, &plot.plot].map(Option::as_ref);
        check_distinct(&[inputs, &[plot.coords.as_ref()]].concat(), &[outputs, &own].concat())
    }

    /// Exits with a usage error if the flags contradict each other.
    pub fn settings(&self, engine: &EngineFlags, console: &Console) -> Settings {
        self.completed(engine.settings(), console)
    }

    /// Adds what these flags say to settings from any source, and checks them.
    pub fn completed(&self, mut settings: Settings, console: &Console) -> Settings {
        settings.standard_errors = self.outputs.stderr.is_some();
        self.reading.completed(settings, console)
    }
}

/// What `smooth` and `classify` write.
#[derive(Args)]
#[command(next_help_heading = OUTPUT_HEADING)]
pub struct OutputFlags {
    /// The result: .csv, .tsv, .npy or .parquet [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The Monte Carlo standard error of every value or score
    #[arg(long, value_name = "FILE")]
    pub stderr: Option<PathBuf>,
    /// What was done, the error and the times
    #[arg(long, value_name = "FILE.json")]
    pub report: Option<PathBuf>,
    /// List the nodes in the order of the input's rows, and then any others
    #[arg(long)]
    pub input_order: bool,
    #[command(flatten)]
    pub plot: PlotFlags,
}

/// A flag with its value, as a manifest holds it.
pub fn flag(name: &str, value: Option<impl std::fmt::Display>) -> Option<String> {
    value.map(|value| format!("--{name}={value}"))
}
