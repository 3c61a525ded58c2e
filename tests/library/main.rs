//! The library against independent answers.

mod accuracy;
mod at_size;
mod choice;
mod classify;
#[path = "../common/direct.rs"]
mod direct;
mod directed;
mod estimator;
mod extremes;
mod features;
mod fit;
mod gaps;
mod graph_file;
mod held_out;
mod inverse;
mod iterations;
mod kept_forests;
mod large_graphs;
#[cfg(feature = "knn")]
mod neighbours;
mod prepared;
mod propagation;
#[allow(dead_code, reason = "the tests need only some of the draws")]
#[path = "../../src/graph/random.rs"]
mod random;
mod reproducibility;
#[path = "../common/reseal.rs"]
mod reseal;
mod residual_forests;
mod series;
mod significance;
mod statistics;
mod uncertainty;
mod variation;

use rsforest::ndarray::Array2;
use rsforest::{Graph, generate};

/// Independent N(0, 1) values.
fn noise(nodes: usize, columns: usize, seed: u64) -> Array2<f64> {
    generate::with_noise(Array2::zeros((nodes, columns)), 1.0, seed).unwrap().mapv(f64::from)
}

/// A weighted graph with uneven degrees, a second component and an isolated node, and an uneven q.
fn uneven_problem() -> (Graph, Vec<f64>) {
    let core = generate::with_random_weights(&generate::barabasi_albert(60, 2, 1).unwrap(), 0.7, 1)
        .unwrap();
    let edges =
        (0..60).flat_map(|from| core.edges_of(from).map(move |(to, w)| (from as u32, to, w)));
    let graph =
        Graph::from_weighted_edges(64, edges.chain([(60, 61, 2.0), (61, 62, 0.5)])).unwrap();
    (graph, (0..64).map(|node| 0.3 + f64::from(node % 4) / 2.0).collect())
}

/// 80 nodes with weights, cycles, self-loops, sinks and an isolated last node.
fn tangle(is_directed: bool) -> Graph {
    let heads = |tail: u32| {
        [(tail * 7 + 3) % 79, (tail * tail + 1) % 79, tail / 3].into_iter().take(tail as usize % 4)
    };
    let arcs = (0..79).flat_map(|tail| {
        heads(tail).map(move |head| (tail, head, 0.25 + f64::from((tail + head) % 5)))
    });
    let arcs = arcs.chain([(5, 5, 2.0), (8, 8, 1.0)]);
    if is_directed { Graph::from_arcs(80, arcs) } else { Graph::from_weighted_edges(80, arcs) }
        .unwrap()
}

fn path(nodes: u32) -> Graph {
    generate::grid(1, nodes as usize).unwrap()
}

/// The mean of independent samples, and its standard error.
fn mean_and_error(samples: impl Iterator<Item = f64>) -> (f64, f64) {
    let samples: Vec<_> = samples.collect();
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    let variance =
        samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, (variance / count).sqrt())
}
