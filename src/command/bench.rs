//! `rsforest bench`

use std::path::PathBuf;

use ndarray::Array2;
use serde_json::{Value, json};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};
use crate::io::Output;
use crate::{Graph, Precision, Real, Report, Result, Smoother, generate};

const EXAMPLES: &str = "\
Examples:
  rsforest bench                                     a generated graph of 200,000 nodes
  rsforest bench graph.rsg -q 0.1 --columns 1,16,128 --threads 1,2,8 --json
  rsforest bench graph.rsg -q 0.1 --tol 1e-3         a run by accuracy

Each row is the median run of forests, one step and the error estimate, on random signals.
Node-columns are nodes × columns × forests, or with --tol nodes × columns.
The peak memory counts the graph and the signals. --json adds the time of each phase.";

const HEADINGS: &str =
    "columns threads  seconds  forests/s node-cols/s  passes    error peak MB  plan\n";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = with_short_edge_flags)]
pub struct Arguments {
    /// A .rsg file or any graph file [default: a Barabási–Albert graph]
    graph: Option<PathBuf>,
    /// The q to smooth with
    #[arg(short, long, default_value_t = 1.0, allow_hyphen_values = true)]
    q: f64,
    /// The forests in each run
    #[arg(long, value_name = "N", default_value_t = 32)]
    forests: usize,
    /// Measure a run by accuracy to this tolerance instead, set-up included
    #[arg(long, value_name = "E", conflicts_with = "forests", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// The numbers of columns to try
    #[arg(short = 'k', long, value_name = "LIST", value_delimiter = ',', default_value = "1,16")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    columns: Vec<u16>,
    /// The numbers of threads to try [default: 1 and all cores]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Vec<u16>,
    /// The runs for each row
    #[arg(long, value_name = "R", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// The type of the values
    #[arg(long, value_enum, default_value = "f32")]
    precision: Precision,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: GraphFlags,
}

impl Arguments {
    pub fn run(&self, console: &Console) -> Result<()> {
        Smoother::new(self.q).check()?;
        let graph = match &self.graph {
            Some(path) => self.reading.read(path, console)?.graph,
            None => console
                .during("generating a graph", || generate::barabasi_albert(200_000, 10, 1))?,
        };
        let mut threads = Vec::from_iter(self.threads.iter().copied().map(usize::from));
        if threads.is_empty() {
            threads.extend([1, rayon::current_num_threads()]);
            threads.dedup();
        }
        if !self.json {
            Output::print(HEADINGS)?;
        }
        let mut rows = Vec::new();
        for &columns in &self.columns {
            for &threads in &threads {
                let measure = || match self.precision {
                    Precision::F32 => self.measure::<f32>(&graph, columns.into(), threads),
                    _ => self.measure::<f64>(&graph, columns.into(), threads),
                };
                let activity = format!("{columns} columns, {threads} threads");
                let row = console.during(activity, measure)?;
                if !self.json {
                    Output::print(&line(&row))?;
                }
                rows.push(row);
            }
        }
        let (nodes, edges, isa) =
            (graph.node_count(), graph.edge_count(), crate::kernel::Isa::best().name());
        let all = json!({ "nodes": nodes, "edges": edges, "q": self.q, "forests": self.tol.is_none().then_some(self.forests), "tolerance": self.tol, "instruction_set": isa, "results": rows });
        if self.json { Output::print(&format!("{all:#}\n")) } else { Ok(()) }
    }

    fn measure<T: Real>(&self, graph: &Graph, columns: usize, threads: usize) -> Result<Value> {
        let noise = generate::with_noise(Array2::zeros((graph.node_count(), columns)), 1.0, 1)?;
        let y = noise.mapv_into_any(|value| T::narrow(value.into()));
        let smoother = Smoother::new(self.q).threads(threads);
        let smoother = match self.tol {
            Some(tolerance) => smoother.tolerance(tolerance),
            None => smoother.forests(self.forests),
        };
        // Linux starts its record of the peak afresh on this word.
        let _ = std::fs::write("/proc/self/clear_refs", "5");
        let run = |_| smoother.run(graph, y.view()).map(|result| result.report);
        let mut reports = (0..self.runs).map(run).collect::<Result<Vec<Report>>>()?;
        reports.sort_by(|a, b| a.seconds.solve.total_cmp(&b.seconds.solve));
        let report = &reports[reports.len() / 2];
        let forests_per_second = report.forests as f64 / report.seconds.solve;
        let node_columns = (y.len() * report.forests.max(1)) as f64;
        Ok(json!({
            "columns": y.ncols(),
            "threads": threads,
            "seconds": report.seconds.solve,
            "forests_per_second": forests_per_second,
            "node_columns_per_second": node_columns / report.seconds.solve,
            "plan": report.plan(),
            "passes": report.laplacian_passes,
            "error_of_variation": report.error_of_variation,
            "phases": json!(report.seconds)["solve_seconds"],
            "peak_memory_bytes": crate::system::memory::peak(),
            "sampler": report.sampler,
            "error_estimate": report.error_estimate,
        }))
    }
}

/// A row under the [`HEADINGS`].
fn line(row: &Value) -> String {
    let number = |key: &str| row[key].as_f64().unwrap_or(f64::NAN);
    format!(
        "{:7} {:7} {:8.4} {:10.1} {:11.2e} {:7} {:8.2e} {:7.0}  {}\n",
        number("columns"),
        number("threads"),
        number("seconds"),
        number("forests_per_second"),
        number("node_columns_per_second"),
        number("passes"),
        number("error_of_variation"),
        number("peak_memory_bytes") / 1e6,
        row["plan"].as_str().unwrap_or_default(),
    )
}
