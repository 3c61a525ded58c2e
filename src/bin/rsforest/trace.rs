//! `rsforest trace`

use std::path::PathBuf;

use rsforest::Settings;
use rsforest::internal::counted;
use rsforest::io::Output;
use rsforest::ndarray::{ArrayView1, Axis};
use rsforest::{Result, Smoother, Trace};
use serde_json::json;

use crate::console::Console;
use crate::flags::{GraphFlags, TableFlags};
use crate::paths::check_distinct;
use crate::q_flags::StrengthFlags;

const EXAMPLES: &str = "\
Examples:
  rsforest trace graph.rsg -q 0.5
  rsforest trace edges.csv -q 0.5 --forests 1000 --diagonal leverage.csv --json

tr K is the effective number of parameters of the smoothing. K_ii is the weight of a node's own
value in its result.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .rsg file or any graph file; - for standard input
    graph: PathBuf,
    #[command(flatten)]
    strength: StrengthFlags,
    /// Budget: draw N forests
    #[arg(long, value_name = "N")]
    forests: Option<usize>,
    /// Accuracy: draw until two standard errors are this share of the trace [default: 0.01]
    #[arg(long = "tol", value_name = "E", allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// The same seed gives the same result
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Also write every K_ii
    #[arg(long, value_name = "FILE")]
    diagonal: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    table: TableFlags,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { forests, tolerance, seed, .. } = *self;
        let mut settings = Settings::default();
        (settings.forests, settings.tolerance, settings.seed) = (forests, tolerance, seed);
        let settings = self.reading.completed(settings, console);
        self.strength.q.map(Smoother::check_q).transpose()?;
        check_distinct(
            &[Some(&self.graph), self.strength.q_file.as_ref()],
            &[self.diagonal.as_ref()],
        )?;
        let output = self.table.create(self.diagonal.as_deref())?;
        let mut node_index = self.reading.read_indexed(&self.graph, console)?;
        let smoother = self.strength.smoother(
            self.table.options(&[], &self.reading),
            &mut node_index,
            console,
        )?;
        let (smoother, nodes) = (smoother.with_settings(settings), node_index.finish()?);

        let estimate = if output.is_some() { Smoother::diagonal } else { Smoother::trace };
        let Trace { trace, standard_error, diagonal, forests, seconds, .. } =
            console.during("sampling", || estimate(&smoother, &nodes.graph))?;
        if let Some((output, diagonal)) = output.zip(diagonal) {
            output.write_matrix(
                &nodes,
                &["node", "diagonal"],
                ArrayView1::from(&diagonal).insert_axis(Axis(1)),
                true,
            )?;
            output.commit()?;
        }
        console.note(format_args!(
            "Counted the roots of {} in {seconds:.3} s.",
            counted(forests as u64, "forest")
        ));
        let facts = json!({
            "trace": trace, "stderr": standard_error, "forests": forests, "seed": seed, "q": self.strength.q,
            "nodes": nodes.graph.node_count(), "edges": nodes.graph.edge_count(), "seconds": seconds,
        });
        Output::print(&match standard_error {
            _ if self.json => format!("{facts:#}\n"),
            Some(error) => {
                let digits =
                    if error > 0.0 { (1.0 - error.log10().floor()).max(0.0) as usize } else { 0 };
                format!("trace   {trace:.digits$}\nstderr  {error:.digits$}\n")
            }
            None => format!("trace   {trace}\n"),
        })
    }
}
