//! Classification with features, on planted classes.

use rsforest::ndarray::Array2;
use rsforest::{Classified, Classifier, Graph};

use crate::noise;

const NODES: usize = 3000;

fn class_of(node: usize) -> u32 {
    (3 * node / NODES) as u32
}

/// Three stretches of a path, and every tenth node isolated.
fn graph() -> Graph {
    let linked = Vec::from_iter((0..NODES as u32).filter(|node| node % 10 != 9));
    Graph::from_edges(NODES, linked.windows(2).map(|pair| (pair[0], pair[1]))).unwrap()
}

fn classify(step: usize, features: &Array2<f64>) -> Classified {
    let labels = Vec::from_iter((0..NODES).step_by(step).map(|node| (node as u32, class_of(node))));
    Classifier::new().run_with_features(&graph(), &labels, &features.view()).unwrap()
}

fn accuracy(result: &Classified, nodes: impl Iterator<Item = usize> + Clone) -> f64 {
    nodes.clone().filter(|&node| result.classes[node] == Some(class_of(node))).count() as f64
        / nodes.count() as f64
}

#[test]
fn the_graph_sharpens_weak_features_in_any_units() {
    let features = Array2::from_shape_fn((NODES, 3), |(node, column)| {
        1.5 * f64::from(class_of(node) == column as u32)
    }) + noise(NODES, 3, 1);
    let result = classify(100, &features);
    // On its own, a node's largest feature is its class 77% of the time.
    assert!(accuracy(&result, (0..NODES).filter(|node| node % 10 != 9)) > 0.97);
    assert!(
        accuracy(&result, (9..NODES).step_by(10)) > 0.77 - 4.0 * (0.77_f64 * 0.23 / 300.0).sqrt()
    );
    assert_eq!((result.unreachable, result.correction), (0, Some(0.0)));

    let mut in_units = features * rsforest::ndarray::array![1e-9, 1.0, 1e6]
        + rsforest::ndarray::array![0.0, 273.0, 1e12];
    in_units[[5, 1]] = f64::NAN;
    let changed = classify(100, &in_units)
        .classes
        .iter()
        .zip(&result.classes)
        .filter(|(a, b)| a != b)
        .count();
    assert!(changed <= 3, "{changed}");
}

#[test]
fn many_labels_make_up_for_features_that_say_nothing() {
    let result = classify(4, &noise(NODES, 5, 1));
    assert!(
        result.correction > Some(0.0)
            && accuracy(&result, (0..NODES).filter(|node| node % 10 != 9)) > 0.97
    );
}
