//! `.rsf` files: round trips, the released version, and damage.

use rsforest::ndarray::array;
use rsforest::{Estimator, Graph, Partitions, Smoother, generate};

use crate::{noise, uneven_problem};

const VERSION_1: &[u8] = include_bytes!("../files/v1-forests.rsf");

fn open(bytes: &[u8], graph: &Graph) -> rsforest::Result<Partitions> {
    let file = tempfile::Builder::new().suffix("-kept.rsf").tempfile().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Partitions::open(&file, graph)
}

/// The graph of the stored file.
fn path() -> Graph {
    Graph::from_edges(3, [(0, 1), (1, 2)]).unwrap()
}

#[test]
fn saved_forests_give_the_bits_of_a_direct_run() {
    let (uneven, q) = uneven_problem();
    // The large graph's cells are mapped, and the small one's copied.
    for (graph, smoother) in [
        (uneven.clone(), Smoother::per_node(q).forests(5).seed(9)),
        (uneven, Smoother::new(0.3).forests(4).estimator(Estimator::Root)),
        (generate::grid(600, 500).unwrap(), Smoother::new(1.0).forests(2)),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        smoother.partitions(&graph).unwrap().save(&file).unwrap();
        let y = noise(graph.node_count(), 3, 1).mapv(|value| value as f32);
        let later = Partitions::open(&file, &graph).unwrap().apply(y.view()).unwrap();
        assert!(later.values == smoother.run(&graph, y.view()).unwrap().values);
    }
}

#[test]
fn a_file_of_version_1_opens_whole() {
    let kept = open(VERSION_1, &path()).unwrap();
    assert_eq!(kept.iter().len(), 4);
    let y = [6.0, 0.0, 3.0];
    let mean_of = |parts: &[u32], node: usize| {
        let members = || (0..3).filter(|&other| parts[other] == parts[node]);
        members().map(|member| y[member]).sum::<f64>() / members().count() as f64
    };
    let expected =
        [0, 1, 2].map(|node| kept.iter().map(|parts| mean_of(&parts, node) / 4.0).sum::<f64>());
    // The mean of the forests, after one Jacobi step.
    let around = [expected[1], expected[0] + expected[2], expected[1]];
    let stepped = [0, 1, 2].map(|node| (0.5 * y[node] + around[node]) / [1.5, 2.5, 1.5][node]);
    let x = kept.apply(array![[y[0]], [y[1]], [y[2]]].view()).unwrap();
    assert!(
        x.report.seed == 7
            && x.values.iter().zip(stepped).all(|(x, expected)| (x - expected).abs() < 1e-12)
    );
    assert!(expected != y && expected != [3.0; 3]);
}

#[test]
fn every_flipped_bit_and_every_truncation_is_refused_by_name() {
    let is_refused = |bytes: &[u8]| {
        open(bytes, &path()).is_err_and(|error| error.to_string().contains("-kept.rsf: "))
    };
    for bit in 0..8 * VERSION_1.len() {
        let mut damaged = VERSION_1.to_vec();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(is_refused(&damaged), "bit {bit}");
    }
    assert!((0..VERSION_1.len()).all(|len| is_refused(&VERSION_1[..len])));
    assert!(is_refused(&[VERSION_1, &[0]].concat()));
}

#[test]
fn another_graph_and_a_newer_version_are_named() {
    let heavier = Graph::from_weighted_edges(3, [(0, 1, 1.0), (1, 2, 2.0)]).unwrap();
    assert!(open(VERSION_1, &heavier).unwrap_err().to_string().contains("another graph"));
    let newer = [&VERSION_1[..8], &[2], &VERSION_1[9..]].concat();
    assert!(open(&newer, &path()).unwrap_err().to_string().contains("version 2"));
}
