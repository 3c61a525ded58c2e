//! The flags of the commands that run a whole job, such as `smooth`, `classify` and `merge`.

use std::path::PathBuf;

use clap::Args;

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, OUTPUT_HEADING, TableFlags};
use crate::command::paths::check_distinct;
use crate::command::picture::PlotFlags;
use crate::engine::options::Options;
use crate::io::{NodeIndex, OrderedNodes, Source, TableOptions};
use crate::load::node_list::read_nodes;
use crate::messages::quoted;
use crate::{Precision, Result};

/// The flags that shape the result of a run by budget: those of its `model`, and the options with their defaults spelled out.
pub fn manifest_flags(model: Vec<Option<String>>, options: &Options) -> Vec<String> {
    let budget = options.budget();
    let precision = if options.precision == Some(Precision::F32) { "f32" } else { "f64" };
    let shared = [
        flag("forests", options.forests),
        flag("groups", budget.map(|budget| budget.groups)),
        flag("step", budget.map(|budget| budget.step)),
        flag("steps", budget.map(|budget| budget.steps)),
        flag("estimator", Some(options.estimator.unwrap_or_default().name())),
        flag("seed", options.seed.or(Some(0))),
        flag("precision", Some(precision)),
    ];
    model.into_iter().chain(shared).flatten().collect()
}

/// How `smooth`, `classify` and `merge` read and write.
#[derive(Args, Default)]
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
        let OutputFlags { output, stderr, report, rows, plot, .. } = &self.outputs;
        let shared = [output, stderr, report, &plot.plot].map(Option::as_ref);
        check_distinct(
            &[inputs, &[plot.coords.as_ref(), rows.as_ref()]].concat(),
            &[outputs, &shared].concat(),
        )
    }

    /// The nodes that the outputs list, in their order.
    pub fn listed_nodes(
        &self,
        nodes: &OrderedNodes,
        index: &mut NodeIndex,
        in_input_order: &dyn Fn(&NodeIndex) -> Vec<u32>,
        console: &Console,
    ) -> Result<OrderedNodes> {
        let is_unknown = |node: usize, index: &NodeIndex| {
            let message = || {
                format!(
                    "node {} is not in the graph; list only its nodes",
                    quoted(&index.name(node))
                )
            };
            (node >= nodes.rows()).then(message)
        };
        let options = TableOptions { memory: self.reading.memory, ..TableOptions::default() };
        let order = match &self.outputs.rows {
            Some(path) => Some(console.read(Source::open(path)?, |source| {
                read_nodes(source, &options, index, &is_unknown)
            })?),
            None if self.outputs.input_order => Some(in_input_order(index)),
            None => nodes.order.clone(),
        };
        Ok(OrderedNodes { graph: nodes.graph.clone(), order })
    }

    /// Adds what these flags say to the options. Exits with a usage error if they contradict each other.
    pub fn completed(&self, mut options: Options, console: &Console) -> Options {
        options.extras.standard_errors = self.outputs.stderr.is_some();
        self.reading.completed(options, console)
    }
}

/// What `smooth` and `classify` write.
#[derive(Args, Default)]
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
    /// Write only the nodes in this list of ids, in its order
    #[arg(long, value_name = "FILE", conflicts_with = "input_order")]
    pub rows: Option<PathBuf>,
    #[command(flatten)]
    pub plot: PlotFlags,
}

/// A flag with its value, as a manifest holds it.
pub fn flag(name: &str, value: Option<impl std::fmt::Display>) -> Option<String> {
    value.map(|value| format!("--{name}={value}"))
}
