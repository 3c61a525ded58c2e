//! What the experiments share.

use std::path::PathBuf;

use rsforest::Result;
use rsforest::io::Source;
use rsforest::ndarray::Array2;
use rsforest::{Graph, Method, Smoother, generate};

/// Opens the first of `names` that exists under `RSFOREST_DATA`, or else under `data`.
pub fn open(names: &[String]) -> Result<Source> {
    let folder = PathBuf::from(std::env::var_os("RSFOREST_DATA").unwrap_or("data".into()));
    let name = names.iter().find(|name| folder.join(name).exists());
    Source::open(folder.join(name.unwrap_or(&names[0])))
}

/// One column of independent N(0, deviation²) values.
pub fn noise(nodes: usize, deviation: f64, seed: u64) -> Array2<f64> {
    generate::with_noise(Array2::zeros((nodes, 1)), deviation, seed).unwrap().mapv(f64::from)
}

/// x̂, to ten digits.
pub fn exact(graph: &Graph, q: f64, y: &Array2<f64>) -> Array2<f64> {
    Smoother::new(q).method(Method::Cg).tolerance(1e-10).run(graph, y.view()).unwrap().values
}
