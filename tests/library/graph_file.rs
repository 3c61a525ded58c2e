//! `.rsg` files: round trips, released versions, and damage.

use std::path::Path;

use rsforest::{Graph, Smoother};

use crate::reseal::reseal;
use crate::{noise, uneven_problem};

pub fn stored(name: &str) -> Graph {
    Graph::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files").join(name)).unwrap()
}

pub fn open(bytes: &[u8]) -> rsforest::Result<Graph> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Graph::open(&file)
}

pub fn saved(graph: &Graph) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    graph.save(&file).unwrap();
    std::fs::read(file.path()).unwrap()
}

#[test]
fn a_saved_graph_gives_the_same_bits() {
    let (graph, y) = (uneven_problem().0, noise(64, 2, 1));
    let mapped = open(&saved(&graph)).unwrap();
    assert_eq!(mapped.adjacency(), graph.adjacency());
    let smooth = |graph| Smoother::new(0.5).forests(6).run(graph, y.view()).unwrap().values;
    assert_eq!(smooth(&mapped), smooth(&graph));
    assert_eq!(open(&saved(&Graph::from_edges(0, []).unwrap())).unwrap().node_count(), 0);
}

#[test]
fn files_of_version_1_open_whole() {
    let ids = |graph: &Graph| {
        (0..graph.node_count()).map(|node| graph.node_id(node).into_owned()).collect::<Vec<_>>()
    };
    let text = stored("v1-text-weighted.rsg");
    assert_eq!(ids(&text), ["b", "007", "é", "alone"]);
    assert_eq!(text.edges_of(1).collect::<Vec<_>>(), [(0, 2.5), (2, 0.125)]);
    let sparse = stored("v1-integers.rsg");
    assert_eq!(ids(&sparse), ["3", "10", "9000000000"]);
    assert_eq!(sparse.neighbours(2), [0, 1]);
    let consecutive = stored("v1-consecutive.rsg");
    assert_eq!(ids(&consecutive), ["1", "2", "3"]);
    assert_eq!(consecutive.neighbours(1), [0, 2]);
}

#[test]
fn a_file_of_version_2_opens_whole() {
    let graph = stored("v2-directed-loops.rsg");
    assert!(graph.is_directed());
    assert_eq!(graph.edges_of(0).collect::<Vec<_>>(), [(1, 2.5)]);
    assert_eq!(graph.edges_of(1).collect::<Vec<_>>(), [(0, 0.5), (2, 1.0)]);
    assert_eq!(graph.self_loops().collect::<Vec<_>>(), [(2, 4.0)]);
    assert_eq!(graph.node_id(2), "c");
}

#[test]
fn every_flipped_bit_and_every_truncation_is_an_error() {
    let bytes = saved(&stored("v1-text-weighted.rsg"));
    for bit in 0..8 * bytes.len() {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(open(&damaged).is_err(), "bit {bit}");
    }
    assert!((0..bytes.len()).all(|len| open(&bytes[..len]).is_err()));
    assert!(open(&[&bytes[..], &[0]].concat()).is_err());
}

#[test]
fn a_newer_version_is_named() {
    let mut bytes = saved(&stored("v1-integers.rsg"));
    bytes[8] = 4;
    assert!(open(&bytes).unwrap_err().to_string().contains("version 4"));
}

#[test]
fn right_checksums_on_a_wrong_structure_are_refused_or_harmless() {
    let original = stored("v1-text-weighted.rsg");
    let (bytes, mut refused) = (saved(&original), 0);
    for (at, value) in
        (8..bytes.len()).flat_map(|at| [0, 1, 3, 0x80, 0xff].map(|value| (at, value)))
    {
        let mut forged = bytes.clone();
        forged[at] = value;
        reseal(&mut forged);
        let Ok(graph) = open(&forged) else {
            refused += 1;
            continue;
        };
        assert_eq!(graph.adjacency(), original.adjacency(), "byte {at} set to {value}");
        (0..4).for_each(|node| drop(graph.node_id(node)));
        assert!(Smoother::new(1.0).forests(2).run(&graph, noise(4, 1, 1).view()).is_ok());
    }
    assert!(refused > 500, "{refused}");
}

#[test]
fn alias_tables_that_disagree_with_the_weights_are_refused() {
    let mut bytes = saved(&stored("v1-text-weighted.rsg"));
    let start = u64::from_le_bytes(bytes[40 + 3 * 24..][..8].try_into().unwrap()) as usize;
    // Node 1 has the weights 2.5 and 0.125, so its second slot keeps its neighbour 2 times in 21.
    bytes[start + 16..][..4].copy_from_slice(&0.5f32.to_le_bytes());
    reseal(&mut bytes);
    assert!(open(&bytes).unwrap_err().to_string().contains("agree with its weights"));
}
