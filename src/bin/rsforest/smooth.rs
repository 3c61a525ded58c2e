//! `rsforest smooth`: its flags, and its inputs.

mod job;

use std::path::{Path, PathBuf};

use rsforest::internal::Settings;
use rsforest::internal::io::{Roster, Signals, Source};
use rsforest::{Precision, Result, Smoother};

use crate::console::Console;
use crate::flags::{EngineFlags, GraphFlags, OutputFlags, TABLE_HEADING, TableFlags};
use crate::paths::check_distinct;
use crate::strength::{Parameter, read_q};
use job::{Job, Outputs};

const EXAMPLES: &str = "\
Examples:
  rsforest smooth edges.csv signals.csv -q auto                      to 1% error, as CSV
  rsforest smooth graph.rsg y.npy -q 1 --tol 1e-6 -o x.npy           by accuracy
  rsforest smooth graph.rsg y.npy -q 1 --forests 32 -o x.npy         by budget, unbiased
  rsforest smooth edges.csv y.csv --clamp --values rain              fill one column's gaps";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("strength").args(["q", "q_file", "clamp"]).required(true).multiple(true))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// A table of node ids and values, or a .npy array; gaps are filled from the graph
    signals: PathBuf,
    /// How closely to keep to the data: a smaller q smooths more; or auto
    #[arg(short, long, allow_hyphen_values = true)]
    q: Option<Parameter>,
    /// One q a node, as a table or a .npy vector
    #[arg(long, value_name = "FILE", conflicts_with = "q")]
    q_file: Option<PathBuf>,
    /// The standard deviation of the noise, if known, for -q auto
    #[arg(long, value_name = "SD", allow_negative_numbers = true)]
    noise_sd: Option<f64>,
    /// Keep the known values as they are, and only fill the gaps
    #[arg(long)]
    clamp: bool,
    #[command(flatten)]
    engine: EngineFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    /// The columns to smooth, separated by commas [default: all with numbers]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', help_heading = TABLE_HEADING)]
    values: Vec<String>,
    #[command(flatten)]
    table: TableFlags,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let standard_errors = self.outputs.stderr.is_some();
        let settings =
            self.reading.completed(Settings { standard_errors, ..self.engine.settings() }, console);
        self.check_strength(console)?;
        let inputs = [
            Some(&self.graph),
            Some(&self.signals),
            self.q_file.as_ref(),
            self.outputs.plot.coords.as_ref(),
        ];
        check_distinct(&inputs, &self.outputs.paths())?;
        let outputs = Outputs::create(&self.outputs, &self.table)?;

        let (mut roster, signals) =
            read(&self.graph, &self.signals, &self.values, &self.table, &self.reading, console)?;
        let (smoother, q) = match (self.q, &self.q_file) {
            _ if self.clamp => (Smoother::clamped(), None),
            (Some(Parameter::Given(q)), _) => (Smoother::new(q), Some(q)),
            (_, Some(path)) => {
                let q = read_q(path, self.table.options(&[], &self.reading), &mut roster, console)?;
                (Smoother::per_node(q), None)
            }
            _ => (self.noise_sd.into_iter().fold(Smoother::auto(), Smoother::noise_sd), None),
        };
        let of_file = if signals.is_single_precision() { Precision::F32 } else { Precision::F64 };
        let job = Job {
            nodes: roster.finish()?,
            roster,
            signals,
            smoother: smoother.with_settings(settings),
            q,
            chooses_q: self.q == Some(Parameter::Auto),
            precision: self.engine.precision.unwrap_or(of_file),
            reading: &self.reading,
            console,
        };
        job.run(outputs)
    }

    fn check_strength(&self, console: &Console) -> Result<()> {
        let is_auto = self.q == Some(Parameter::Auto);
        if self.noise_sd.is_some() && !is_auto {
            crate::usage_error("--noise-sd serves to choose q; give it with -q auto");
        } else if self.clamp && is_auto {
            crate::usage_error("--clamp keeps the known values, so there is no q to choose");
        } else if self.clamp && (self.q.is_some() || self.q_file.is_some()) {
            console.note("With --clamp, q has no effect.");
        }
        if let Some(Parameter::Given(q)) = self.q { Smoother::check_q(q) } else { Ok(()) }
    }
}

fn read(
    graph: &Path,
    signals: &Path,
    columns: &[String],
    table: &TableFlags,
    reading: &GraphFlags,
    console: &Console,
) -> Result<(Roster, Signals)> {
    let source = Source::open(signals)?;
    let mut roster = reading.read_roster(graph, console)?;
    let read = || Signals::read(source, &table.options(columns, reading), &mut roster);
    let (signals, account) = console.during(format_args!("reading {}", signals.display()), read)?;
    console.note(account);
    Ok((roster, signals))
}
