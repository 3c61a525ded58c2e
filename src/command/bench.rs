//! `rsforest bench`

use std::path::PathBuf;

use rsforest::io::Output;
use rsforest::ndarray::Array2;
use rsforest::{Graph, Precision, Real, Report, Result, Smoother, generate};
use serde_json::{Value, json};

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, with_short_edge_flags};

const EXAMPLES: &str = "\
Examples:
  rsforest bench                                     a generated graph of 200,000 nodes
  rsforest bench graph.rsg -q 0.1 --columns 1,16,128 --threads 1,2,8 --json

Each row is the median run of forests, one step and the error estimate, on random signals.
Node-columns are nodes × columns × forests. The peak memory counts the graph and the signals.";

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
        Smoother::check_q(self.q)?;
        let graph = match &self.graph {
            Some(path) => self.reading.read(path, console)?,
            None => console
                .during("generating a graph", || generate::barabasi_albert(200_000, 10, 1))?,
        };
        let mut threads: Vec<_> =
            self.threads.iter().map(|&threads| usize::from(threads)).collect();
        if threads.is_empty() {
            threads.extend([1, rayon::current_num_threads()]);
            threads.dedup();
        }
        if !self.json {
            Output::print(&(line(HEADINGS.map(str::to_owned)) + "\n"))?;
        }
        let mut rows = Vec::new();
        for &columns in &self.columns {
            for &threads in &threads {
                let row =
                    console.during(format_args!("{columns} columns, {threads} threads"), || {
                        let y = generate::with_noise(
                            Array2::zeros((graph.node_count(), columns.into())),
                            1.0,
                            1,
                        )?;
                        match self.precision {
                            Precision::F32 => self.measure(&graph, y, threads),
                            _ => self.measure(&graph, y.mapv_into_any(f64::from), threads),
                        }
                    })?;
                if !self.json {
                    Output::print(&(table_row(&row) + "\n"))?;
                }
                rows.push(row);
            }
        }
        let (nodes, edges, isa) =
            (graph.node_count(), graph.edge_count(), crate::kernel::Isa::best().name());
        let all = json!({ "nodes": nodes, "edges": edges, "q": self.q, "forests": self.forests, "instruction_set": isa, "results": rows });
        if self.json { Output::print(&format!("{all:#}\n")) } else { Ok(()) }
    }

    fn measure<T: Real>(&self, graph: &Graph, y: Array2<T>, threads: usize) -> Result<Value> {
        let smoother = Smoother::new(self.q).forests(self.forests).threads(threads);
        // Linux starts its record of the peak afresh on this word.
        let _ = std::fs::write("/proc/self/clear_refs", "5");
        let run = |_| smoother.run(graph, y.view()).map(|result| result.report);
        let mut reports = (0..self.runs).map(run).collect::<Result<Vec<Report>>>()?;
        reports.sort_by(|a, b| a.seconds.solve.total_cmp(&b.seconds.solve));
        let report = &reports[reports.len() / 2];
        let forests_per_second = self.forests as f64 / report.seconds.solve;
        Ok(json!({
            "columns": y.ncols(),
            "threads": threads,
            "seconds": report.seconds.solve,
            "forests_per_second": forests_per_second,
            "node_columns_per_second": forests_per_second * y.len() as f64,
            "phases": json!(report.seconds)["solve_seconds"],
            "peak_memory_bytes": crate::system::memory::peak(),
            "sampler": report.sampler,
            "error_estimate": report.error_estimate,
        }))
    }
}

const HEADINGS: [&str; 10] = [
    "columns",
    "threads",
    "seconds",
    "forests/s",
    "node-cols/s",
    "sampling",
    "part means",
    "reduction",
    "step",
    "peak MB",
];

fn line(cells: [String; 10]) -> String {
    let padded = cells
        .iter()
        .zip(HEADINGS)
        .map(|(cell, heading)| format!("{cell:>0$}", heading.len().max(7)));
    padded.collect::<Vec<_>>().join("  ")
}

fn table_row(row: &Value) -> String {
    let number = |value: &Value| value.as_f64().unwrap_or(f64::NAN);
    let phase = |name: &str| format!("{:.4}", number(&row["phases"][name]));
    line([
        row["columns"].to_string(),
        row["threads"].to_string(),
        format!("{:.4}", number(&row["seconds"])),
        format!("{:.1}", number(&row["forests_per_second"])),
        format!("{:.2e}", number(&row["node_columns_per_second"])),
        phase("sampling"),
        phase("part_means"),
        phase("reduction"),
        phase("steps"),
        row["peak_memory_bytes"].as_f64().map_or("-".into(), |bytes| format!("{:.0}", bytes / 1e6)),
    ])
}
