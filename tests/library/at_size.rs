//! The promise at 10⁴ to 10⁵ nodes, for every plan, on answers that are known by construction.

use rsforest::ndarray::Array2;
use rsforest::{Graph, Method, Real, Smoother, generate};

use crate::direct::variation_errors;
use crate::noise;

const METHODS: [Method; 6] = [
    Method::Auto,
    Method::Cg,
    Method::GaussSeidel,
    Method::IncompleteCholesky,
    Method::Multilevel,
    Method::Direct,
];

fn reweighed(graph: &Graph, weight: impl Fn(usize, usize) -> f64) -> Graph {
    let arcs = (0..graph.node_count())
        .flat_map(|from| graph.neighbours(from).iter().map(move |&to| (from as u32, to)));
    let edges = arcs
        .filter(|(from, to)| from < to)
        .map(|(from, to)| (from, to, weight(from as usize, to as usize)));
    Graph::from_weighted_edges(graph.node_count(), edges).unwrap()
}

/// Whole numbers: a slow wave on an offset, noise, and a step.
fn answers(nodes: usize) -> Array2<f64> {
    let mut x = noise(nodes, 3, 7);
    for (node, mut row) in x.rows_mut().into_iter().enumerate() {
        row[0] = 1000.0 + 9.0 * (7.0 * node as f64 / nodes as f64).sin();
        row[2] = f64::from(3 * node > nodes);
    }
    x.mapv(f64::round)
}

/// y = x + Q⁻¹Lx. Whole weights and a q that is a power of two keep it exact, in `f32` too.
fn signals(graph: &Graph, q: &[f64], x: &Array2<f64>) -> Array2<f64> {
    let y = Array2::from_shape_fn(x.dim(), |(node, column)| {
        let flow =
            |(to, weight): (u32, f64)| weight * (x[[node, column]] - x[[to as usize, column]]);
        x[[node, column]] + graph.edges_of(node).map(flow).sum::<f64>() / q[node]
    });
    assert!(y.iter().all(|&y| f64::from(y as f32) == y));
    y
}

#[track_caller]
fn assert_kept<T: Real + Into<f64>>(
    graph: &Graph,
    smoother: &Smoother,
    y: &Array2<T>,
    exact: &Array2<f64>,
    tolerance: f64,
) {
    let result = smoother.clone().tolerance(tolerance).run(graph, y.view()).unwrap();
    let bound = result.report.error_of_variation.unwrap();
    let errors = variation_errors(graph, &result.values, exact);
    assert!(
        errors.iter().all(|&error| error <= bound + 1e-13) && bound <= tolerance,
        "{:?} on {graph:?}: {errors:?} under a bound of {bound:e}, for {tolerance:e}",
        result.report.plan()
    );
}

fn assert_every_plan_keeps_it(graph: &Graph, q: Vec<f64>, methods: &[Method]) {
    let x = answers(graph.node_count());
    let (y, smoother) = (signals(graph, &q, &x), Smoother::per_node(q));
    for &method in methods {
        let smoother = smoother.clone().method(method);
        assert_kept(graph, &smoother, &y.mapv(|y| y as f32), &x, 1e-3);
        assert_kept(graph, &smoother, &y, &x, 1e-9);
    }
}

#[test]
fn on_a_weighted_mesh() {
    let graph = reweighed(&generate::grid(150, 200).unwrap(), |a, b| (1 + (a * 7 + b) % 5) as f64);
    assert_every_plan_keeps_it(&graph, vec![1.0 / 16.0; 30_000], &METHODS);
}

#[test]
fn on_a_scale_free_graph_with_a_q_for_each_node() {
    let q = (0..100_000).map(|node| 2f64.powi(node % 4 - 2)).collect();
    // The factor of such a graph is nearly dense.
    assert_every_plan_keeps_it(
        &generate::barabasi_albert(100_000, 3, 1).unwrap(),
        q,
        &METHODS[..5],
    );
}

#[test]
fn on_trees_and_many_components() {
    let (graph, _) = generate::planted_partition(20_000, 2, 1.5, 0.1, 1).unwrap();
    assert_every_plan_keeps_it(&graph, vec![1.0 / 64.0; 20_000], &METHODS);
}

/// Current flows along the rows, so each column of the grid has the resistance up to it as its value.
fn layers(side: usize, decades: f64) -> (Graph, Array2<f64>, Array2<f64>) {
    let weight = |place: usize| 10f64.powf(-decades * (place * place * 7919 % 101) as f64 / 100.0);
    let along = |a: usize, b: usize| if b == a + 1 { weight(a % side) } else { weight(a) };
    let graph = reweighed(&generate::grid(side, side).unwrap(), along);
    let resistance = |column: usize| (0..column).map(|place| 1.0 / weight(place)).sum::<f64>();
    let x = Array2::from_shape_fn((side * side, 1), |(node, _)| {
        2500.0 + 100.0 * resistance(node % side) / resistance(side - 1)
    });
    let y =
        Array2::from_shape_fn(
            x.dim(),
            |(node, _)| if (node + 1) % side < 2 { x[[node, 0]] } else { f64::NAN },
        );
    (graph, x, y)
}

#[test]
fn between_clamped_edges() {
    let (graph, x, y) = layers(110, 1.0);
    for method in METHODS {
        let smoother = Smoother::clamped().method(method);
        assert_kept(&graph, &smoother, &y.mapv(|y| y as f32), &x, 1e-3);
        assert_kept(&graph, &smoother, &y, &x, 1e-8);
    }
}

#[test]
fn weights_over_ten_decades_are_answered() {
    let (graph, x, y) = layers(110, 10.0);
    assert_kept(&graph, &Smoother::clamped(), &y, &x, 1e-2);
}
