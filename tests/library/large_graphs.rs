//! Hops, the copy in the order of the communities, and the classes of a network beyond the cache.

use rsforest::half::f16;
use rsforest::ndarray::{Array2, Axis, array};
use rsforest::{Classifier, Graph, Hops, Propagation, Smoother, generate};

use crate::direct::{column_errors, solve};
use crate::graph_file::{open, saved, stored};
use crate::propagation::by_series;
use crate::{noise, path, tangle};

#[test]
fn each_hop_of_some_rows_is_that_of_the_series_in_every_precision() {
    for (graph, model) in [
        (tangle(false), (1.0, 0.5, 1.0)),
        (tangle(false), (0.8, 0.0, 0.0)),
        (tangle(true), (1.0, 1.0, 0.0)),
        (tangle(true), (1.0, 0.0, 0.0)),
        (stored("v3-with-copy.rsg"), (1.0, 0.5, 0.0)),
    ] {
        let nodes = graph.node_count();
        let units = Array2::from_shape_fn((1, 37), |(_, column)| [1e-2, 1.0, 300.0][column % 3]);
        let y = (noise(nodes, 37, 1) * units).mapv(|value| f16::from_f64(value).to_f64());
        let walk = Propagation::new(model.0).sigma(model.1).self_loops(model.2);
        for rows in [vec![7], vec![nodes - 1, 5, 8, 5], Vec::from_iter(0..nodes)] {
            let hops =
                Hops::new(walk, [3, 0, 1]).rows(Vec::from_iter(rows.iter().map(|&row| row as u32)));
            let double = hops.run(&graph, &y.view()).unwrap().0;
            let single = hops.run(&graph, &y.mapv(|value| value as f32).view()).unwrap().0;
            let half = hops.run_half(&graph, &y.mapv(f16::from_f64).view()).unwrap().0;
            let found =
                [(double, 1e-13), (single.mapv(f64::from), 1e-6), (half.mapv(f64::from), 2e-3)];
            for (layer, count) in [3, 0, 1].into_iter().enumerate() {
                let exact = by_series(&graph, &y, model, false, count);
                let norms = exact.pow2().sum_axis(Axis(0)).sqrt();
                for (all, tolerance) in &found {
                    let off = &all.index_axis(Axis(0), layer) - exact.select(Axis(0), &rows);
                    let errors = off.pow2().sum_axis(Axis(0)).sqrt() / &norms;
                    assert!(errors.iter().all(|error| error < tolerance), "{model:?}: {errors}");
                }
            }
        }
    }
}

#[test]
fn values_that_do_not_fit_16_bits_are_an_error() {
    let hops = Hops::new(Propagation::new(1.0), [1]);
    for value in [4e4_f32, 1e-7] {
        let refusal = hops.run_half(&path(3), &array![[value], [0.0], [value]].view()).unwrap_err();
        assert!(refusal.to_string().contains("16 bits"), "{refusal}");
    }
}

#[test]
fn a_file_of_version_3_opens_whole_and_its_copy_is_under_checksums() {
    let (graph, y) = (stored("v3-with-copy.rsg"), noise(40, 3, 1));
    assert_eq!(graph.edges_of(0).collect::<Vec<_>>(), [(1, 1.5), (2, 2.0), (3, 2.5), (11, 2.5)]);
    let smoothed = Smoother::new(2.0).tolerance(1e-9).run(&graph, y.view()).unwrap().values;
    assert!(
        column_errors(&smoothed, &solve(&graph, &[2.0; 40], y.view()))
            .iter()
            .all(|&error| error < 1e-8)
    );
    let forests =
        |graph: &Graph| Smoother::new(2.0).forests(4).run(graph, y.view()).unwrap().values;
    assert_eq!(forests(&graph), forests(&open(&saved(&graph)).unwrap()));
    let bytes = include_bytes!("../files/v3-with-copy.rsg");
    for place in 0..bytes.len() {
        let mut damaged = bytes.to_vec();
        damaged[place] ^= 1;
        assert!(open(&damaged).is_err() && open(&bytes[..place]).is_err(), "byte {place}");
    }
}

#[test]
fn a_large_graph_with_communities_is_saved_with_a_copy_that_changes_no_result() {
    let graph = generate::planted_partition(400_000, 4000, 8.0, 0.1, 1).unwrap().0;
    let (bytes, y) = (saved(&graph), noise(400_000, 2, 1));
    assert_eq!(bytes[8], 3);
    let hops = Hops::new(Propagation::new(1.0).sigma(0.5), [2]);
    let on =
        |graph: &Graph, threads| hops.clone().threads(threads).run(graph, &y.view()).unwrap().0;
    let mapped = open(&bytes).unwrap();
    assert!((on(&mapped, 1) - on(&graph, 1)).iter().all(|off| off.abs() < 1e-12));
    assert_eq!(on(&mapped, 1), on(&mapped, 3));
}

#[test]
fn the_classes_of_a_large_network_are_those_of_a_close_solve() {
    let (core, truth) = generate::planted_partition(60_000, 19, 36.0, 0.5, 1).unwrap();
    // A chain hangs from node 0, and the last two nodes have no path to a label.
    let edges =
        (0..60_000).flat_map(|from| core.neighbours(from).iter().map(move |&to| (from as u32, to)));
    let chain =
        (60_000..60_030).map(|node| (node, node + 1)).chain([(0, 60_000), (60_031, 60_032)]);
    let graph = Graph::from_edges(60_033, edges.chain(chain)).unwrap();
    let labels = Vec::from_iter((0..).zip(truth).step_by(97));
    let classifier = Classifier::new().alpha(0.9);
    let close = classifier.clone().tolerance(1e-10).run(&graph, &labels).unwrap();
    let found = classifier.clone().threads(1).run(&graph, &labels).unwrap();
    let changed = found.classes.iter().zip(&close.classes).filter(|(a, b)| a != b).count();
    assert!(changed <= 60 && found.settled && found.report.plan() == "cg", "{changed}");
    assert_eq!((found.unreachable, found.classes[60_030]), (2, found.classes[60_000]));
    assert_eq!(classifier.threads(3).run(&graph, &labels).unwrap().confidence, found.confidence);
}
