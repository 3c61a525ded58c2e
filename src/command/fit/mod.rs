//! `rsforest fit`: its flags, and its inputs.

mod results;
mod summary;

use std::path::PathBuf;

use crate::command::console::{Console, print_error_stream};
use crate::command::delivery::Delivery;
use crate::command::flags::{GraphFlags, OUTPUT_HEADING, TABLE_HEADING, TableFlags};
use crate::command::job_flags::OutputFlags;
use crate::command::paths::OutputPath;
use crate::command::series_flags::{SeriesFlags, read_files};
use crate::command::usage::usage_error;
use crate::engine::options::{Extras, Options, Parameter};
use crate::format::output::panels::MatrixForm;
use crate::io::{MatrixWriter, NodeIndex, Output, Signals, Source, TableOptions};
use crate::load::observations::Roles;
use crate::messages::WARNING;
use crate::system::memory::require_room;
use crate::{Error, Family, Method, Model, Result, plot};
use results::Results;
use summary::Summary;

/// The memory of a draw's name, and of its place in the rows that are being written.
const DRAW_BYTES: u64 = 400;

/// The most columns of numbers in the output.
const MOST_COLUMNS: usize = 8;

const EXAMPLES: &str = "\
Examples:
  rsforest fit borders.csv counties.csv --family poisson --response cases --exposure people
  rsforest fit edges.csv homes.csv --response price --covariates rooms district -o fit.csv
  rsforest fit roads.rsg readings.csv --time-weight auto --predictive -o filled.csv
  rsforest fit spots.rsg genes.npz --family poisson --table spots.csv --exposure reads

The output has the columns mean, low, high, link and stderr, with one row for each node and response.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("report", |flag| flag.help("The coefficients, q, the noise, and what was done")))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// A table of node ids and columns, or matrices of responses; gaps get estimates too
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// How a reading depends on its node
    #[arg(long, value_enum, value_name = "F", default_value_t)]
    family: Family,
    /// The columns to fit, each on its own [default: all other numbers]
    #[arg(long, alias = "values", value_name = "COL", num_args = 1.., value_delimiter = ',')]
    response: Vec<String>,
    #[command(flatten)]
    roles: Roles,
    /// Counts may be fractions, as apportioned ones are
    #[arg(long)]
    fractional: bool,
    /// Take those four kinds of column from this table, not from DATA
    #[arg(long = "table", value_name = "FILE")]
    side_table: Option<PathBuf>,
    /// How closely to keep to the data: a smaller q smooths more
    #[arg(short, long, default_value = "auto", allow_hyphen_values = true)]
    q: Parameter,
    /// The standard deviation of the noise [default: estimated]
    #[arg(long, value_name = "SD", allow_negative_numbers = true)]
    noise_sd: Option<f64>,
    #[command(flatten)]
    series: SeriesFlags,
    #[command(flatten)]
    accuracy: AccuracyFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    estimates: EstimateFlags,
    /// The data have one column a node
    #[arg(long, help_heading = TABLE_HEADING)]
    transpose: bool,
    #[command(flatten)]
    table: TableFlags,
    #[command(flatten)]
    reading: GraphFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Accuracy")]
struct AccuracyFlags {
    /// How far from its optimum the fit may stop, in standard errors [default: 0.01]
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// Fail if a response needs more than N Newton steps
    #[arg(long, value_name = "N")]
    max_iter: Option<usize>,
    /// Take the standard errors from N forests, even on a small graph
    #[arg(long, value_name = "N")]
    forests: Option<usize>,
    /// The relative standard error of variances from forests [default: 0.03]
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    diagonal_tol: Option<f64>,
    /// auto, or direct for exact factors; the other methods of smooth use forests
    #[arg(long, value_enum, value_name = "NAME", default_value_t, hide_possible_values = true)]
    method: Method,
    /// The same seed gives the same result
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
}

#[derive(clap::Args)]
#[command(next_help_heading = OUTPUT_HEADING)]
struct EstimateFlags {
    /// The chance that an interval holds the true mean
    #[arg(long, value_name = "P", default_value_t = 0.95)]
    level: f64,
    /// Add the interval of a new reading, as predictive_low and predictive_high
    #[arg(long)]
    predictive: bool,
    /// Add the chance that the true mean exceeds V, as the column above
    #[arg(long, value_name = "V", allow_negative_numbers = true)]
    above: Option<f64>,
    /// Write N draws of the links from their posterior
    #[arg(long, num_args = 2, value_names = ["N", "FILE"])]
    draws: Vec<OutputPath>,
}

impl EstimateFlags {
    /// The number of draws for each response.
    fn draw_count(&self) -> usize {
        let Some(given) = self.draws.first() else { return 0 };
        let count = given.to_str().and_then(|text| text.parse().ok()).filter(|&count| count > 0);
        count.unwrap_or_else(|| usage_error("--draws takes a number from 1 up, and then a file"))
    }

    fn check(&self) {
        if !(self.level > 0.0 && self.level < 1.0) {
            usage_error("--level must lie between 0 and 1, such as 0.95");
        } else if self.above.is_some_and(|limit| !limit.is_finite()) {
            usage_error("--above takes a finite number, on the scale of the mean");
        } else if self.draws.len() > 2 {
            usage_error("give --draws once");
        }
    }
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { outputs, estimates, table, reading, .. } = self;
        let draw_count = estimates.draw_count();
        estimates.check();
        let output = Output::create(outputs.output.as_deref(), table.raw)?;
        let draws = table.create(estimates.draws.get(1).map(|path| &**path))?;
        let mut delivery = Delivery::open(&outputs.plot, outputs.report.as_deref(), console)?;

        let first = Source::open(&self.data[0])?;
        let mut node_index = reading.read(&self.graph, console)?;
        let mut model = self.model(console);
        let y = self.read(first, &mut model, &mut node_index, console)?;
        model.response_names.clone_from(&y.names);
        model.timing = self.series.timing(&y, console)?;
        let mut nodes = delivery.nodes(&node_index, reading)?;
        if outputs.input_order {
            nodes.order = Some(y.nodes_in_row_order(&node_index));
        }

        let names = (draw_count as u64).saturating_mul(y.names.len() as u64);
        require_room(reading.memory, names.saturating_mul(DRAW_BYTES), "writing these draws")?;
        let draw_names = results::draw_names(&y, draw_count);
        let (form, host) = (MatrixForm::new(&y.id_name, &draw_names), &mut model.options.host);
        let draws =
            draws.map(|output| MatrixWriter::reserve(output, &nodes, form, host)).transpose()?;
        let fields = MOST_COLUMNS * nodes.rows() * y.names.len();
        host.reserve(&nodes.graph, output.buffer_bytes(fields, MOST_COLUMNS) as u64);

        let plotted = Default::default();
        let mut results = Results { flags: self, output, draws, nodes: &nodes, y: &y, plotted };
        let mut put = |first, fit| results.put(first, &fit);
        let fit = || model.stream(&nodes.graph, &y.joined(&node_index), &mut put);
        let (responses, mut report) =
            delivery.work("fitting", fit).map_err(|error| with_line(error, &y))?;

        if let Some(draws) = results.draws {
            delivery.add(console.during("writing", || draws.finish())?)?;
        }
        delivery.add(results.output)?;
        let title = format!("{}, fitted", y.names[0]);
        let [mean, stderr] = &results.plotted;
        let panels = [(&*title, &mean[..]), ("standard error of the link", stderr)];
        delivery.draw(|places| plot::values(&nodes.graph, places, panels, false))?;
        if console.quiet && responses.iter().any(|response| response.failure.is_some()) {
            // A response without a fit is a loss, so --quiet does not hide it.
            print_error_stream(format_args!("{WARNING}{}.", report.warnings[0]));
        }
        delivery.complete(&mut report);
        let summary = Summary::new(&model, &report, &y, &responses);
        delivery.commit(&summary)?;
        summary.print(estimates.level, console);
        Ok(())
    }

    /// Reads the responses, and gives the model the columns that go with them.
    fn read(
        &self,
        first: Source,
        model: &mut Model,
        node_index: &mut NodeIndex,
        console: &Console,
    ) -> Result<Signals> {
        let mut options = self.series.added_to(self.table.options(&self.response, &self.reading));
        options.transposed = self.transpose;
        let has_roles = !self.roles.names().is_empty();
        if has_roles && self.side_table.is_none() {
            if self.data.len() > 1 || self.transpose || !first.is_table() {
                usage_error(
                    "only a single table with one row a node holds the other columns too; name their file with --table",
                );
            }
            let read = |source| self.roles.read(source, &options, true, model, node_index);
            return Ok(console.read(first, read)?.expect("the responses were asked for"));
        } else if !has_roles && self.side_table.is_some() {
            usage_error(
                "--table holds the columns of --exposure, --trials, --weights or --covariates; name some",
            );
        }
        let y = read_files(first, &self.data[1..], &options, node_index, console)?;
        let Some(path) = &self.side_table else { return Ok(y) };
        let options = TableOptions {
            columns: Vec::new(),
            // `--id` is about the responses, unless those have no ids.
            id: options.id.clone().filter(|_| !y.has_ids),
            transposed: false,
            is_series: false,
            time: Vec::new(),
            ..options
        };
        let read = |source| self.roles.read(source, &options, false, model, node_index);
        console.read(Source::open(path)?, read).map(|_| y)
    }

    /// The model that the flags state, as yet without any columns.
    fn model(&self, console: &Console) -> Model {
        let AccuracyFlags { tol, max_iter, forests, diagonal_tol, method, seed } = self.accuracy;
        let extras = Extras { diagonal_tol, ..Extras::default() };
        let options =
            Options { tol, max_iter, method, seed: Some(seed), extras, ..Options::default() };
        Model {
            q: self.q.given(),
            noise_sd: self.noise_sd,
            has_fractions: self.fractional,
            options: Options { forests, ..self.reading.completed(options, console) },
            ..Model::new(self.family)
        }
    }
}

/// Names the file in an error about the data, and the line of its row.
fn with_line(error: Error, y: &Signals) -> Error {
    match &error {
        Error::Reading { node, .. } => y.error_at(*node, error.to_string()),
        _ => error,
    }
}
