//! Runs by accuracy: the tolerance is a promise about the true error of each column.

use rsforest::ndarray::{Array1, Array2};
use rsforest::{Error, Graph, Method, Smoother, generate};

use crate::{direct, noise, path, uneven_problem};

const METHODS: [Method; 5] =
    [Method::Auto, Method::Cg, Method::IncompleteCholesky, Method::Multilevel, Method::Direct];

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

/// Graphs on which a small residual, or a small change, says little about the error.
fn deceptive_graphs() -> [(&'static str, Graph); 5] {
    let cliques = (0..30).flat_map(|a| (0..a).flat_map(move |b| [(a, b), (a + 130, b + 130)]));
    let barbell = Graph::from_edges(160, cliques.chain((29..130).map(|node| (node, node + 1))));
    let decades = generate::with_random_weights(&generate::grid(14, 14).unwrap(), 4.0, 1);
    let hub = (1..150).map(|leaf| (0, leaf)).chain((149..299).map(|node| (node, node + 1)));
    let islands =
        (0..298).filter(|node| node % 23 != 0 && node % 7 != 0).map(|node| (node, node + 1));
    [
        ("path", path(700)),
        ("barbell", barbell.unwrap()),
        ("weights over ten decades", decades.unwrap()),
        ("hub with a tail", Graph::from_edges(300, hub).unwrap()),
        ("islands", Graph::from_edges(300, islands).unwrap()),
    ]
}

#[test]
fn the_tolerance_is_kept_on_deceptive_graphs_for_any_q() {
    for (name, graph) in deceptive_graphs() {
        let nodes = graph.node_count();
        // Noise; a tiny smooth part under a large rough one; a spike; and a step.
        let mut y = noise(nodes, 4, 1);
        for (node, mut row) in y.rows_mut().into_iter().enumerate() {
            row[1] = (if node % 2 == 0 { 1.0 } else { -1.0 }) + 1e-4 * node as f64 / nodes as f64;
            row[2] = f64::from(node == 1);
            row[3] = f64::from(3 * node > nodes);
        }
        for q in [1e-8, 1e-4, 0.1, 1e6] {
            assert_kept(name, &graph, &vec![q; nodes], &y, &[1e-1, 1e-5, 1e-10]);
        }
        let q: Vec<_> = (0..nodes).map(|node| 10f64.powi((node * 7 % 9) as i32 - 6)).collect();
        assert_kept(name, &graph, &q, &y, &[1e-2, 1e-8]);
    }
}

#[test]
fn the_hierarchy_keeps_the_work_from_growing_as_q_shrinks() {
    let (graph, y) = (generate::grid(100, 100).unwrap(), noise(10_000, 1, 1));
    let run = |q, method| {
        Smoother::new(q).method(method).tolerance(1e-6).run(&graph, y.view()).unwrap().report
    };
    for q in [1e-3, 1e-7] {
        let (multilevel, cg) = (run(q, Method::Multilevel), run(q, Method::Cg));
        assert_eq!(
            (multilevel.plan(), cg.plan(), multilevel.unbiased),
            ("multilevel", "cg", false)
        );
        assert!(
            multilevel.laplacian_passes < 120 && cg.laplacian_passes > 400,
            "{multilevel:?} {cg:?}"
        );
    }
}

#[test]
fn the_plan_follows_the_graph_the_columns_and_the_progress() {
    let plan = |graph: &Graph, q: f64, columns: usize| {
        let y = noise(graph.node_count(), columns, 1);
        Smoother::new(q).tolerance(1e-4).run(graph, y.view()).unwrap().report.plan()
    };
    let (core, grid) =
        (generate::barabasi_albert(8000, 5, 1).unwrap(), generate::grid(150, 150).unwrap());
    let twigs = generate::barabasi_albert(8000, 2, 1).unwrap();
    assert_eq!(
        [plan(&core, 1e-4, 100), plan(&twigs, 0.2, 100)],
        ["gauss-seidel", "incomplete-cholesky"]
    );
    assert_eq!(plan(&grid, 1e-3, 200), "direct");
    assert_ne!(plan(&grid, 1.0, 1), "direct");
    // Most edges lie in an expander, so only the slow progress shows the mesh that hangs on it.
    let edges_of = |graph: Graph, first: u32| {
        let row = |from: usize| {
            Vec::from_iter(
                graph.neighbours(from).iter().map(|to| (first + from as u32, first + to)),
            )
        };
        Vec::from_iter((0..graph.node_count()).flat_map(row))
    };
    let core = generate::barabasi_albert(4000, 40, 1).unwrap();
    let tailed = Graph::from_edges(26_499, [edges_of(core, 0), edges_of(grid, 3999)].concat());
    assert_eq!(plan(&tailed.unwrap(), 1e-5, 1), "multilevel");
}

#[test]
fn a_column_keeps_its_bits_beside_ones_that_finish_sooner() {
    let graph = generate::grid(40, 40).unwrap();
    let mut y = Array2::ones((1600, 16)) + noise(1600, 16, 1) * 1e-5;
    y.column_mut(11).assign(&noise(1600, 1, 2).column(0));
    for method in [Method::Multilevel, Method::Cg, Method::GaussSeidel] {
        let smoother = Smoother::new(0.01).method(method).tolerance(1e-7);
        let for_all = smoother.prepare_for(&graph, 16).unwrap();
        let alone = for_all.apply(y.slice(rsforest::ndarray::s![.., 11..12])).unwrap().values;
        assert!(
            smoother.run(&graph, y.view()).unwrap().values.column(11) == alone.column(0),
            "{method:?}"
        );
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
            error.to_string().contains(cause) && error.to_string().contains("tolerance"),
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
