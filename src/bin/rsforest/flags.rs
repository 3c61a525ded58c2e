//! The groups of flags that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::BoolishValueParser;
use rsforest::internal::graph::build::Duplicates;
use rsforest::internal::io::{
    GraphFormat, GraphOptions, Layout, Output, Room, Roster, Separator, Source, TableOptions,
    counted, read_graph,
};
use rsforest::internal::{Settings, memory};
use rsforest::{Estimator, Graph, Method, Precision, Result, Step};

use crate::console::Console;
use crate::long_job::flag;
use crate::paths::check_distinct;
use crate::picture::PlotFlags;

#[derive(Args)]
#[command(next_help_heading = "Budget or accuracy")]
pub struct EngineFlags {
    /// Budget: average N forests, take the steps, and stop
    #[arg(long, value_name = "N")]
    forests: Option<usize>,
    /// Accuracy: the relative error that every column must reach
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    tol: Option<f64>,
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
    /// Groups of forests, whose spread gives the error [default: 2; 16 with --stderr]
    #[arg(long, value_name = "G")]
    groups: Option<usize>,
    /// How an accuracy is reached: forest, cg or chebyshev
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
        let Self { forests, step, steps, groups, estimator, tol: tolerance, method, seed, .. } =
            *self;
        Settings {
            forests,
            step,
            steps,
            groups,
            estimator,
            tolerance,
            method,
            seed,
            ..Settings::default()
        }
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
        let OutputFlags { output, stderr, report, plot } = &self.outputs;
        let own = [output, stderr, report, &plot.plot].map(Option::as_ref);
        check_distinct(&[inputs, &[plot.coords.as_ref()]].concat(), &[outputs, &own].concat())
    }

    /// Exits with a usage error if the flags contradict each other.
    pub fn settings(&self, engine: &EngineFlags, console: &Console) -> Settings {
        let standard_errors = self.outputs.stderr.is_some();
        self.reading.completed(Settings { standard_errors, ..engine.settings() }, console)
    }
}

pub const OUTPUT_HEADING: &str = "Outputs";

/// What `smooth` and `classify` write.
#[derive(Args)]
#[command(next_help_heading = OUTPUT_HEADING)]
pub struct OutputFlags {
    /// The result: .csv, .tsv, .npy or .parquet [default: CSV to standard output]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The Monte Carlo standard error of every value or score
    #[arg(long, value_name = "FILE")]
    pub stderr: Option<PathBuf>,
    /// What was done, the error and the times
    #[arg(long, value_name = "FILE.json")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub plot: PlotFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Reading the graph (detected unless given)")]
pub struct GraphFlags {
    /// The column of each edge's first node, by name or by position from 1
    #[arg(long, value_name = "COLUMN")]
    source: Option<String>,
    /// The column of its second node
    #[arg(long, value_name = "COLUMN")]
    target: Option<String>,
    /// The column of its weight, or `none`
    #[arg(long, value_name = "COLUMN")]
    weight: Option<String>,
    /// What becomes of the weights of a repeated edge
    #[arg(long, value_enum, default_value_t)]
    duplicates: Duplicates,
    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    edge_header: Option<bool>,
    /// comma, semicolon, tab, pipe or space
    #[arg(long, value_name = "NAME")]
    edge_separator: Option<Separator>,
    /// Whether lines that start with # or % are comments
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    edge_comments: Option<bool>,
    /// Read 1,234 as a little more than one, in every file
    #[arg(long)]
    pub decimal_comma: bool,
    /// Keep only the largest connected component
    #[arg(long)]
    pub largest_component: bool,
    /// The format, where the file does not tell
    #[arg(long, value_enum)]
    format: Option<GraphFormat>,
    /// Keep within this much memory, such as 600M or 8G
    #[arg(long, value_name = "SIZE", value_parser = memory::parse_size, help_heading = "General")]
    pub memory: Option<u64>,
}

/// In a command that reads only a graph, `--header` can only mean `--edge-header`, and so on.
pub fn with_short_edge_flags(argument: clap::Arg) -> clap::Arg {
    match argument.get_id().as_str() {
        "edge_header" => argument.visible_alias("header"),
        "edge_separator" => argument.visible_alias("separator"),
        "edge_comments" => argument.visible_alias("comments"),
        _ => argument,
    }
}

impl GraphFlags {
    pub fn options(&self) -> GraphOptions {
        GraphOptions {
            layout: Layout {
                separator: self.edge_separator,
                header: self.edge_header,
                comments: self.edge_comments,
                decimal_comma: self.decimal_comma,
                flag_prefix: "--edge-",
            },
            source: self.source.clone(),
            target: self.target.clone(),
            weight: self.weight.clone(),
            duplicates: self.duplicates,
            format: self.format,
            room: Room { bytes: self.memory.unwrap_or_else(memory::installed), ..Room::default() },
        }
    }

    /// Adds the memory limit and the progress bar. Exits with a usage error if the settings
    /// contradict each other.
    pub fn completed(&self, settings: Settings, console: &Console) -> Settings {
        let settings = Settings { memory: self.memory, listener: console.listener(), ..settings };
        settings.check().map_or_else(|error| crate::usage_error(error), |()| settings)
    }

    /// Reads the graph, and says how.
    pub fn read(&self, path: &Path, console: &Console) -> Result<Graph> {
        let whole = self.read_whole(path, console)?;
        let graph = if self.largest_component { whole.largest_component().0 } else { whole };
        self.note_component(graph.node_count(), console);
        Ok(graph)
    }

    /// Reads the graph, to join tables to it.
    pub fn read_roster(&self, path: &Path, console: &Console) -> Result<Roster> {
        let whole = self.read_whole(path, console)?;
        let roster = if self.largest_component {
            Roster::of_largest_component(&whole)
        } else {
            Roster::new(whole)
        };
        self.note_component(roster.count(), console);
        Ok(roster)
    }

    fn note_component(&self, nodes: usize, console: &Console) {
        if self.largest_component {
            console.note(format_args!(
                "Kept the largest component, of {}.",
                counted(nodes as u64, "node")
            ));
        }
    }

    fn read_whole(&self, path: &Path, console: &Console) -> Result<Graph> {
        let read = || read_graph(Source::open(path)?, &self.options());
        let (graph, account) = console.during(format_args!("reading {}", path.display()), read)?;
        console.note(account);
        Ok(graph)
    }
}

pub const TABLE_HEADING: &str = "Reading and writing tables (detected unless given)";

#[derive(Args)]
#[command(next_help_heading = TABLE_HEADING)]
pub struct TableFlags {
    /// The column of node ids, by name or by position from 1
    #[arg(long, value_name = "COLUMN")]
    id: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// comma, semicolon, tab, pipe or space
    #[arg(long, value_name = "NAME")]
    separator: Option<Separator>,
    /// Whether lines that start with # or % are comments
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    comments: Option<bool>,
    /// Write text such as =A1 to CSV as it is, without the ' that keeps a spreadsheet from running it
    #[arg(long)]
    pub raw: bool,
}

impl TableFlags {
    /// An output that is written only if a path is given.
    pub fn create(&self, path: Option<&Path>) -> Result<Option<Output>> {
        path.map(|path| Output::create(Some(path), self.raw)).transpose()
    }

    pub fn options(&self, columns: &[String], reading: &GraphFlags) -> TableOptions {
        TableOptions { memory: reading.memory, ..self.own_options(columns, reading.decimal_comma) }
    }

    /// For a command that reads no graph.
    pub fn own_options(&self, columns: &[String], decimal_comma: bool) -> TableOptions {
        let Self { separator, header, comments, .. } = *self;
        let layout = Layout { separator, header, comments, decimal_comma, flag_prefix: "--" };
        TableOptions {
            layout,
            id: self.id.clone(),
            columns: columns.to_vec(),
            ..TableOptions::default()
        }
    }
}
