//! `rsforest trace` and `rsforest logdet`

use ndarray::{ArrayView1, Axis};
use serde_json::json;

use crate::command::console::Console;
use crate::command::paths::OutputPath;
use crate::command::q_flags::ForestInputs;
use crate::engine::options::Options;
use crate::io::{MatrixWriter, OrderedNodes, Output};
use crate::messages::counted;
use crate::{Graph, LogDet, Method, Result, Smoother};

const TRACE_EXAMPLES: &str = "\
Examples:
  rsforest trace graph.rsg -q 0.5
  rsforest trace edges.csv -q 0.5 --forests 1000 --diagonal leverage.csv --json

tr K is the effective number of parameters of the smoothing. K_ii is the weight of a node's own
value in its result. The default is --tol 0.01.";

pub const LOGDET_EXAMPLES: &str = "\
Examples:
  rsforest logdet graph.rsg -q 0.5
  rsforest logdet edges.csv --q-file q.csv --forests 1000 --json

The default is 64 forests, or the exact value where a factor is quick. In --q-file, q may be 0.";

#[derive(clap::Args)]
#[command(after_help = TRACE_EXAMPLES)]
pub struct Trace {
    /// Also write every K_ii
    #[arg(long, value_name = "FILE")]
    diagonal: Option<OutputPath>,
    /// Also write the standard error of every K_ii
    #[arg(long, value_name = "FILE")]
    stderr: Option<OutputPath>,
    #[command(flatten)]
    common: Arguments,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Budget: draw N forests
    #[arg(long, value_name = "N", conflicts_with = "tol")]
    forests: Option<usize>,
    /// Accuracy: bring two standard errors within this share of the result
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// auto, or direct for the exact value from a Cholesky factor
    #[arg(long, value_enum, value_name = "NAME", default_value_t, hide_possible_values = true)]
    method: Method,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    inputs: ForestInputs,
}

/// One number, and how it was found.
struct Estimate {
    name: &'static str,
    value: f64,
    standard_error: Option<f64>,
    forests: usize,
    method: &'static str,
    seconds: f64,
}

impl Trace {
    pub fn run(&self, console: &Console) -> Result<()> {
        let Self { diagonal, stderr, common } = self;
        let create = |path: &Option<OutputPath>| common.inputs.table.create(path.as_deref());
        let outputs = [create(diagonal)?, create(stderr)?];
        let (nodes, smoother) = common.read(console)?;
        let estimate =
            if outputs.iter().any(Option::is_some) { Smoother::diagonal } else { Smoother::trace };
        let found = console.during("sampling", || estimate(&smoother, &nodes.graph))?;
        let vectors = [("diagonal", &found.diagonal), ("stderr", &found.diagonal_errors)];
        let mut written = Vec::new();
        for (output, (name, values)) in outputs.into_iter().zip(vectors) {
            if let (Some(output), Some(values)) = (output, values) {
                let column = ArrayView1::from(values).insert_axis(Axis(1));
                written
                    .push(MatrixWriter::new(output, &nodes, &["node", name], true).write(column)?);
            }
        }
        Output::commit_all(written)?;
        let rsforest::Trace { trace: value, standard_error, forests, method, seconds, .. } = found;
        let estimate = Estimate { name: "trace", value, standard_error, forests, method, seconds };
        common.print(estimate, &nodes.graph, console)
    }
}

impl Arguments {
    pub fn run_logdet(&self, console: &Console) -> Result<()> {
        let (nodes, smoother) = self.read(console)?;
        let LogDet { logdet, standard_error, forests, method, seconds, .. } =
            console.during("sampling", || smoother.logdet(&nodes.graph))?;
        let estimate =
            Estimate { name: "logdet", value: logdet, standard_error, forests, method, seconds };
        self.print(estimate, &nodes.graph, console)
    }

    fn read(&self, console: &Console) -> Result<(OrderedNodes, Smoother)> {
        let Self { forests, tol, method, .. } = *self;
        let options = Options { forests, tol, method, ..Options::default() };
        let (node_index, smoother) = self.inputs.read(options, true, console)?;
        Ok((node_index.finish()?, smoother))
    }

    fn print(&self, estimate: Estimate, graph: &Graph, console: &Console) -> Result<()> {
        let Estimate { name, value, standard_error, forests, method, seconds } = estimate;
        let source = match forests {
            0 => "Exact, from a Cholesky factor".into(),
            _ => format!("Estimated from the {method} of {}", counted(forests, "forest")),
        };
        console.note(format_args!("{source}, in {seconds:.3} s."));
        let facts = json!({
            name: value, "stderr": standard_error, "forests": forests, "exact": forests == 0,
            "method": method, "seed": self.inputs.seed, "q": self.inputs.q,
            "nodes": graph.node_count(), "edges": graph.edge_count(), "seconds": seconds,
        });
        Output::print(&match standard_error {
            _ if self.json => format!("{facts:#}\n"),
            Some(error) => {
                let digits =
                    if error > 0.0 { (1.0 - error.log10().floor()).max(0.0) as usize } else { 0 };
                let error =
                    if digits > 6 { format!("{error:.1e}") } else { format!("{error:.digits$}") };
                format!("{name:<8}{value:.digits$}\nstderr  {error}\n")
            }
            None => format!("{name:<8}{value}\n"),
        })
    }
}
