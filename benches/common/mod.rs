//! What the benchmarks share: the workloads, timing, and the check of an answer.
#![allow(dead_code)] // Each benchmark uses a part.

pub mod textbook;

use std::time::Instant;

use rsforest::ndarray::{Array2, ArrayView2};
use rsforest::{Graph, generate};

/// A graph and the q that it is smoothed with.
pub struct Workload {
    pub name: String,
    pub graph: Graph,
    pub q: f64,
}

impl Workload {
    pub fn named(name: &str) -> Self {
        let (graph, q) = match name {
            "social" => (generate::barabasi_albert(1_000_000, 10, 1), 1.0),
            "dense" => (generate::barabasi_albert(200_000, 50, 1), 5.0),
            "mesh" => (generate::grid(1000, 1000), 0.01),
            _ => panic!("the workloads are social, dense and mesh, not {name}"),
        };
        Self { name: name.into(), graph: graph.unwrap(), q }
    }

    /// Each column is a smooth field of unit variance plus unit noise.
    pub fn signals(&self, columns: usize) -> Array2<f32> {
        let clean = generate::smooth_signals(&self.graph, columns, self.q, 2).unwrap();
        generate::with_noise(clean, 1.0, 3).unwrap()
    }
}

/// The arguments after `--`, less the flag that `cargo bench` adds.
pub fn arguments() -> Vec<String> {
    std::env::args().skip(1).filter(|argument| argument != "--bench").collect()
}

pub fn timed<R>(work: impl FnOnce() -> R) -> (f64, R) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// ‖x − exact‖/‖exact‖ over all columns.
pub fn relative_error<T: Copy + Into<f64>>(
    x: ArrayView2<'_, T>,
    exact: ArrayView2<'_, f64>,
) -> f64 {
    let squared: f64 = x.iter().zip(exact).map(|(&x, exact)| (x.into() - exact).powi(2)).sum();
    (squared / exact.iter().map(|exact| exact * exact).sum::<f64>()).sqrt()
}
