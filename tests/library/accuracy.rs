//! Runs by accuracy: the tolerance is a promise about the true error of each column.

use rsforest::ndarray::{Array1, Array2};
use rsforest::{Error, Graph, Method, Smoother, generate};

use crate::{direct, noise, path, uneven_problem};

const METHODS: [Method; 2] = [Method::Forest, Method::Cg];

#[track_caller]
fn assert_kept(name: &str, graph: &Graph, q: &[f64], y: &Array2<f64>, tolerances: &[f64]) {
    let exact = direct::solve(graph, q, y.view());
    let is_uniform = q.iter().all(|&each| each == q[0]);
    for (method, &tolerance) in
        METHODS.into_iter().flat_map(|m| tolerances.iter().map(move |t| (m, t)))
    {
        let smoother = if is_uniform { Smoother::new(q[0]) } else { Smoother::per_node(q) };
        let case = format!("{name}, q = {:e}, {method:?}, tolerance {tolerance:e}", q[0]);
        let result = smoother.method(method).tolerance(tolerance).run(graph, y.view());
        let result = result.unwrap_or_else(|error| panic!("{case}: {error}"));
        let errors = direct::column_errors(&result.values, &exact);
        for (error, bound) in errors.into_iter().zip(result.report.column_errors.unwrap()) {
            assert!(
                error <= bound + 1e-14 && bound <= tolerance,
                "{case}: {error:e} under a bound of {bound:e}"
            );
        }
    }
}

fn heavy_edge_grid() -> Graph {
    let grid = generate::grid(8, 8).unwrap();
    let edges =
        (0..64).flat_map(|from| grid.edges_of(from).map(move |(to, w)| (from as u32, to, w)));
    Graph::from_weighted_edges(64, edges.chain([(9, 10, 1e12)])).unwrap()
}

#[test]
fn the_tolerance_is_kept_with_weights_components_and_per_node_q() {
    let (graph, q) = uneven_problem();
    assert_kept("uneven", &graph, &q, &noise(64, 19, 1), &[1e-1, 1e-2, 1e-6, 1e-10]);
}

#[test]
fn chebyshev_keeps_the_tolerance_even_where_its_first_interval_is_wrong() {
    // The clique is far stiffer than the mean degree suggests.
    let clique = (0..40).flat_map(|a| (0..a).map(move |b| (a, b)));
    let lollipop =
        Graph::from_edges(600, clique.chain((39..599).map(|node| (node, node + 1)))).unwrap();
    for (graph, q) in [uneven_problem(), (lollipop, vec![0.05; 600])] {
        let y = noise(q.len(), 3, 1);
        let exact = direct::solve(&graph, &q, y.view());
        for tolerance in [1e-2, 1e-9] {
            let smoother =
                Smoother::per_node(q.clone()).method(Method::Chebyshev).tolerance(tolerance);
            let result = smoother.run(&graph, y.view()).unwrap();
            assert!(
                direct::column_errors(&result.values, &exact)
                    .iter()
                    .all(|&error| error <= tolerance)
            );
            // Theory allows √κ/2 · ln(2/ε) steps; without the acceleration it would take κ.
            let kappa: f64 =
                2.0 * (0..q.len()).map(|i| 1.0 + graph.degree(i) / q[i]).fold(0.0, f64::max);
            assert!(
                (result.report.laplacian_passes as f64) < kappa.sqrt() * (kappa / tolerance).ln()
            );
        }
    }
}

#[test]
fn the_tolerance_is_kept_for_columns_of_any_scale() {
    let y = noise(300, 4, 2) * Array1::from(vec![1e-200, 0.0, 1.0, 1e200]);
    assert_kept("path", &path(300), &[1e-3; 300], &y, &[1e-2, 1e-8]);
}

#[test]
fn where_sampling_would_not_finish_accuracy_still_answers() {
    let y = noise(64, 2, 3);
    assert_kept("tiny q", &generate::grid(8, 8).unwrap(), &[1e-9; 64], &y, &[1e-2, 1e-6]);
    assert_kept("heavy edge", &heavy_edge_grid(), &[1.0; 64], &y, &[1e-2, 1e-6]);
}

#[test]
fn where_sampling_would_not_finish_a_budget_says_why() {
    let y = noise(64, 1, 3);
    for (graph, q, cause) in [
        (generate::grid(8, 8).unwrap(), 1e-9, "q = 1e-9"),
        (heavy_edge_grid(), 1.0, "between 9 and 10"),
    ] {
        let error = Smoother::new(q).forests(10).run(&graph, y.view()).unwrap_err();
        assert!(matches!(error, Error::EndlessSampling { .. }));
        assert!(
            error.to_string().contains(cause) && error.to_string().contains("--tol"),
            "{error}"
        );
    }
}

#[test]
fn f32_signals_reach_what_f32_can_hold_however_stiff_the_problem() {
    let y = noise(64, 3, 4).mapv(|value| value as f32);
    for (graph, q) in
        [(generate::grid(8, 8).unwrap(), 1e-9), (heavy_edge_grid(), 1.0), (path(64), 0.1)]
    {
        let exact = direct::solve(&graph, &[q; 64], y.mapv(f64::from).view());
        for tolerance in [1e-2, 1e-6] {
            let result = Smoother::new(q).tolerance(tolerance).run(&graph, y.view()).unwrap();
            assert!(
                direct::column_errors(&result.values, &exact)
                    .iter()
                    .all(|&error| error <= tolerance)
            );
        }
    }
}

#[test]
fn a_tolerance_beyond_the_precision_is_an_error() {
    let (graph, y) = (path(50), noise(50, 1, 5));
    let single =
        Smoother::new(0.1).tolerance(1e-9).run(&graph, y.mapv(|value| value as f32).view());
    assert!(matches!(single, Err(Error::ToleranceNotReached { precision: "f32", .. })));
    let double = Smoother::new(0.1).tolerance(1e-18).run(&graph, y.view());
    assert!(matches!(double, Err(Error::ToleranceNotReached { reached, .. }) if reached < 1e-13));
}
