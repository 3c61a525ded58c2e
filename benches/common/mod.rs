//! What the benchmarks share: the workloads, timing, and the check of an answer.
#![allow(dead_code)] // Each benchmark uses a part.

pub mod textbook;

use std::path::Path;
use std::time::Instant;

use rsforest::io::{Source, read_graph};
use rsforest::ndarray::{Array2, ArrayView2};
use rsforest::{Graph, Smoother, generate};

/// A graph and the q that it is smoothed with.
pub struct Workload {
    pub graph: Graph,
    pub q: f64,
    pub per_node_q: Option<Vec<f64>>,
}

impl Workload {
    /// `social`, `dense`, `mesh`, `hub` or a real graph, optionally with `+weights` or `+q`.
    pub fn named(name: &str) -> Self {
        let real = |file: &str| {
            let folder = std::env::var_os("RSFOREST_DATA").expect("real graphs need RSFOREST_DATA");
            Ok(read_graph(Source::open(Path::new(&folder).join(file))?, &Default::default())?.0)
        };
        let (base, variant) = name.split_once('+').unwrap_or((name, ""));
        let (graph, q) = match base {
            "social" => (generate::barabasi_albert(1_000_000, 10, 1), 1.0),
            "dense" => (generate::barabasi_albert(200_000, 50, 1), 5.0),
            "mesh" => (generate::grid(1000, 1000), 0.01),
            "hub" => {
                (Graph::from_edges(1_000_001, (0..1_000_000).map(|leaf| (leaf, 1_000_000))), 1.0)
            }
            "enron" => (real("snap_email_enron/email-Enron.txt.gz"), 1.0),
            "ddi" => (real("ogbl_ddi/edge.csv.gz"), 25.0),
            "pubmed" => (real("planetoid_pubmed/edges.tsv"), 0.5),
            "4elt" => (real("metis/4elt.graph"), 0.1),
            _ => panic!("there is no workload {base}"),
        };
        let mut workload = Self { graph: graph.unwrap(), q, per_node_q: None };
        match variant {
            "" => {}
            "weights" => {
                // The mean weight is e^(1/8), so q is scaled to smooth as much as before.
                workload.graph = generate::with_random_weights(&workload.graph, 0.5, 4).unwrap();
                workload.q *= 0.125f64.exp();
            }
            "q" => {
                let factors =
                    generate::with_noise(Array2::zeros((workload.graph.node_count(), 1)), 0.5, 5);
                workload.per_node_q = Some(
                    factors.unwrap().iter().map(|&z| q * f64::from(z - 0.125).exp()).collect(),
                );
            }
            _ => panic!("the variants are +weights and +q"),
        }
        workload
    }

    pub fn smoother(&self) -> Smoother {
        self.per_node_q.clone().map_or(Smoother::new(self.q), Smoother::per_node)
    }

    /// Each column is a smooth field of unit variance plus unit noise. Up to 16 fields differ.
    pub fn signals(&self, columns: usize) -> Array2<f32> {
        let fields = generate::smooth_signals(&self.graph, columns.min(16), self.q, 2).unwrap();
        let clean =
            Array2::from_shape_fn((fields.nrows(), columns), |(node, c)| fields[[node, c % 16]]);
        generate::with_noise(clean, 1.0, 3).unwrap()
    }
}

/// Starts two threads, and returns the arguments after `--`.
pub fn start() -> Vec<String> {
    rayon::ThreadPoolBuilder::new().num_threads(2).build_global().unwrap();
    std::env::args().skip(1).filter(|argument| argument != "--bench").collect()
}

/// The seconds and the result of the median run: of at least three, over at least eight seconds or
/// fifty runs. A short job needs many, since one slow spell of the machine can cover several.
pub fn median_run<R, S>(mut work: impl FnMut() -> R, mut keep: impl FnMut(R) -> S) -> (f64, S) {
    let (mut runs, begun) = (Vec::new(), Instant::now());
    while runs.len() < 3
        || runs.len() % 2 == 0
        || (begun.elapsed().as_secs() < 8 && runs.len() < 50)
    {
        let start = Instant::now();
        let result = work();
        runs.push((start.elapsed().as_secs_f64(), keep(result)));
    }
    runs.sort_by(|a, b| a.0.total_cmp(&b.0));
    runs.swap_remove(runs.len() / 2)
}

/// The median seconds of two jobs that take turns, so that a busy spell of the machine hits both.
/// Each has at least five turns, over at least two seconds. A turn is two runs, of which the first
/// takes over the memory and the caches from the other job, and is not timed.
pub fn median_pair<A, B>(
    mut first: impl FnMut() -> A,
    mut second: impl FnMut() -> B,
) -> ((f64, A), (f64, B)) {
    fn turn<R>(work: &mut impl FnMut() -> R, times: &mut Vec<f64>) -> R {
        drop(work());
        let start = Instant::now();
        let result = work();
        times.push(start.elapsed().as_secs_f64());
        result
    }
    let (mut times, begun) = ([Vec::new(), Vec::new()], Instant::now());
    loop {
        let results = (turn(&mut first, &mut times[0]), turn(&mut second, &mut times[1]));
        let turns = times[0].len();
        if turns >= 5 && turns % 2 == 1 && (begun.elapsed().as_secs() >= 2 || turns > 50) {
            times.iter_mut().for_each(|times| times.sort_by(f64::total_cmp));
            return ((times[0][turns / 2], results.0), (times[1][turns / 2], results.1));
        }
    }
}

/// ‖x − exact‖/‖exact‖ over all columns.
pub fn relative_error<T: Copy + Into<f64>>(
    x: ArrayView2<'_, T>,
    exact: ArrayView2<'_, f64>,
) -> f64 {
    let squared: f64 = x.iter().zip(exact).map(|(&x, exact)| (x.into() - exact).powi(2)).sum();
    (squared / exact.iter().map(|exact| exact * exact).sum::<f64>()).sqrt()
}
