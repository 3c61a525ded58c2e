//! `rsforest smooth`

use std::path::{Path, PathBuf};
use std::time::Instant;

use rsforest::internal::Settings;
use rsforest::internal::io::{
    Nodes, Output, Panels, Roster, Signals, Source, TableOptions, counted,
};
use rsforest::{Error, Precision, Real, Report, Result, Smoothed, Smoother};
use serde_json::json;

use crate::console::Console;
use crate::flags::{EngineFlags, GraphFlags, TABLE_HEADING, TableFlags};
use crate::paths::check_distinct;
use crate::report::Reporter;

const EXAMPLES: &str = "\
Examples:
  rsforest smooth edges.csv signals.csv -q 0.5                       to 1% error, as CSV
  rsforest smooth graph.rsg y.npy -q 1 --tol 1e-6 -o x.npy           by accuracy
  rsforest smooth graph.rsg y.npy -q 1 --forests 32 -o x.npy         by budget, unbiased
  rsforest smooth edges.csv y.csv --q-file trust.csv --values rain   one q a node, one column";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("strength").args(["q", "q_file"]).required(true))]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    /// A table of node ids and values, or a .npy array with one row a node
    signals: PathBuf,
    /// How closely to keep to the data: a smaller q smooths more
    #[arg(short, long, allow_hyphen_values = true)]
    q: Option<f64>,
    /// One q a node, as a table or a .npy vector
    #[arg(long, value_name = "FILE")]
    q_file: Option<PathBuf>,
    /// Where to write; the format follows the extension [default: CSV to standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineFlags,
    /// The columns to smooth, separated by commas [default: all with numbers]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',', help_heading = TABLE_HEADING)]
    values: Vec<String>,
    #[command(flatten)]
    table: TableFlags,
    #[command(flatten)]
    reading: GraphFlags,
}

/// Everything that has been read.
struct Inputs {
    roster: Roster,
    nodes: Nodes,
    signals: Signals,
    smoother: Smoother,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let settings = self.engine.settings(self.reading.memory, console);
        self.q.map(Smoother::check_q).transpose()?;
        check_distinct(
            &[Some(&self.graph), Some(&self.signals), self.q_file.as_ref()],
            &[self.output.as_ref(), self.engine.report.as_ref()],
        )?;
        let output = Output::create(self.output.as_deref(), self.table.raw)?;
        let mut reporter = Reporter::start(self.engine.report.as_ref())?;
        let inputs = self.read(console)?;
        reporter.loaded();

        let of_file =
            if inputs.signals.is_single_precision() { Precision::F32 } else { Precision::F64 };
        let (report, precision) = match self.engine.precision.unwrap_or(of_file) {
            Precision::F32 => (inputs.smooth::<f32>(settings, &output, console)?, "f32"),
            _ => (inputs.smooth::<f64>(settings, &output, console)?, "f64"),
        };
        output.commit()?;
        let summary = reporter.finish(&report, json!({ "q": self.q, "precision": precision }))?;
        let (columns, nodes) =
            (counted(report.columns as u64, "column"), counted(report.nodes as u64, "node"));
        console.note(format_args!("Smoothed {columns} on {nodes} {summary}."));
        Ok(())
    }

    fn read(&self, console: &Console) -> Result<Inputs> {
        let signal_source = Source::open(&self.signals)?;
        let mut roster = self.reading.read_roster(&self.graph, console)?;
        let mut read = |source: Source, options: &TableOptions| {
            let activity = format!("reading {}", source.path.display());
            let (signals, account) =
                console.during(activity, || Signals::read(source, options, &mut roster))?;
            console.note(account);
            Ok::<_, Error>(signals)
        };
        let signals = read(
            signal_source,
            &self.table.options(&self.values, self.reading.decimal_comma, self.reading.memory),
        )?;
        let smoother = match &self.q_file {
            Some(path) => {
                let q = read(
                    Source::open(path)?,
                    &TableOptions {
                        positive: true,
                        ..self.table.options(&[], self.reading.decimal_comma, self.reading.memory)
                    },
                )?;
                Smoother::per_node(per_node_q(path, &q, &roster)?)
            }
            None => Smoother::new(self.q.expect("clap requires -q or --q-file")),
        };
        signals.check_rows(&roster)?;
        Ok(Inputs { nodes: roster.finish()?, roster, signals, smoother })
    }
}

fn per_node_q(path: &Path, q: &Signals, roster: &Roster) -> Result<Vec<f64>> {
    if q.names.len() != 1 {
        let (path, columns) = (path.display(), q.names.len());
        return Err(Error::Invalid(format!(
            "{path}: it has {columns} value columns; give one q a node"
        )));
    }
    q.check_rows(roster)?;
    Ok(q.columns::<f64>(0..1, roster).iter().copied().collect())
}

impl Inputs {
    /// Smooths and writes all columns, as many at a time as fit in memory.
    fn smooth<T: Real>(
        &self,
        settings: Settings,
        output: &Output,
        console: &Console,
    ) -> Result<Report> {
        let Self { roster, nodes, signals, smoother } = self;
        let (graph, columns) = (&nodes.graph, signals.names.len());
        let mut smoother = smoother.clone().with_settings(settings);
        let plan = smoother.plan::<T>(graph, columns)?;
        let start = Instant::now();
        let kept = plan
            .keeps_partitions
            .then(|| console.during("sampling", || smoother.partitions(graph)))
            .transpose()?;
        let sampling = start.elapsed().as_secs_f64();
        let smooth_panel = |first: usize| {
            let last = columns.min(first + plan.panel);
            console.during(
                format_args!("smoothing columns {} to {last} of {columns}", first + 1),
                || {
                    let y = signals.columns::<T>(first..last, roster);
                    let result = kept
                        .as_ref()
                        .map_or_else(|| smoother.run(graph, y.view()), |kept| kept.apply(y.view()));
                    result.map_err(|error| signals.blame(error, first, y.view(), roster))
                },
            )
        };

        let names: Vec<_> =
            std::iter::once(&signals.id_name).chain(&signals.names).map(String::as_str).collect();
        let Smoothed { values, mut report, .. } = smooth_panel(0)?;
        if plan.panel == columns {
            console.during("writing", || {
                output.write_matrix(nodes, &names, values.view(), signals.is_vector)
            })?;
            return Ok(report);
        }
        let mut panels = Panels::new(&output.folder())?;
        panels.push(nodes, values.view())?;
        drop(values);
        for first in (plan.panel..columns).step_by(plan.panel) {
            let result = smooth_panel(first)?;
            panels.push(nodes, result.values.view())?;
            report.extend(&result.report);
        }
        report.seconds.sampling += sampling;
        report.seconds.solve += sampling;
        output.begin_matrix::<T>(nodes, &names, false)?;
        console.during("writing", || panels.write(nodes, output))?;
        console.note(format_args!(
            "To fit the memory, the columns went through {} at a time.",
            plan.panel
        ));
        Ok(report)
    }
}
