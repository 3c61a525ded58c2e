//! Values of q, signals and graphs at the edges of what is allowed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rsforest::ndarray::{Array1, Array2, Axis};
use rsforest::{Error, Graph, Method, Smoother, generate};

use crate::{direct, noise, path};

#[test]
fn a_zero_q_is_a_gap_in_smooth_and_trace() {
    let graph = generate::grid(6, 7).unwrap();
    let q = Vec::from_iter((0..42).map(|node| f64::from(node % 3)));
    let (y, smoother) = (noise(42, 2, 1), Smoother::per_node(q.clone()));
    let x = smoother.clone().tolerance(1e-9).run(&graph, y.view()).unwrap().values;
    let errors = direct::column_errors(&x, &direct::solve(&graph, &q, y.view()));
    assert!(errors.iter().all(|&error| error <= 1e-9), "{errors:?}");

    let exact = direct::inverse(&graph, &q).0.diag().dot(&Array1::from(q));
    let trace = smoother.forests(400).trace(&graph).unwrap();
    assert!((trace.trace - exact).abs() <= 4.0 * trace.standard_error.unwrap());
}

#[test]
fn an_enormous_q_beside_gaps_is_a_clamp() {
    let (graph, mut y) = (generate::grid(9, 9).unwrap(), noise(81, 1, 1));
    y.iter_mut().step_by(4).for_each(|value| *value = f64::NAN);
    let clamped = Smoother::clamped().tolerance(1e-9).run(&graph, y.view()).unwrap().values;
    for q in [1e20, 1e60] {
        let x = Smoother::new(q).tolerance(1e-4).run(&graph, y.view()).unwrap().values;
        assert!(direct::column_errors(&x, &clamped)[0] <= 1e-4);
    }
}

#[test]
fn a_run_by_accuracy_stays_within_the_range_of_its_input() {
    let mut y = Array2::<f64>::zeros((900, 2));
    (y[[0, 0]], y[[450, 1]]) = (1.0, 7.0);
    for graph in [path(900), generate::grid(30, 30).unwrap()] {
        for method in [Method::Auto, Method::Cg, Method::GaussSeidel, Method::Multilevel] {
            let x = Smoother::new(1.0).method(method).run(&graph, y.view()).unwrap().values;
            assert!(x.iter().all(|&value| value >= 0.0), "{method:?}");
        }
    }
}

#[test]
fn the_choice_of_q_does_not_depend_on_the_order_of_the_columns() {
    let graph = generate::grid(15, 15).unwrap();
    let field = Smoother::new(0.05).run(&graph, noise(225, 60, 1).view()).unwrap().values;
    let y = field + noise(225, 60, 2) * Array1::from_iter((0..60).map(|c| 0.01 * 1.1_f64.powi(c)));
    let chosen = [1, 7, 23].map(|stride| {
        let shuffled = y.select(Axis(1), &Vec::from_iter((0..60).map(|c| c * stride % 60)));
        Smoother::auto().run(&graph, shuffled.view()).unwrap().report.choice.unwrap().value
    });
    assert!(chosen.iter().all(|&q| q == chosen[0]), "{chosen:?}");
}

#[test]
fn logdet_owns_its_error_where_no_forest_has_a_loop() {
    let graph = generate::grid(12, 12).unwrap();
    let found = Smoother::new(1e4).forests(8).logdet(&graph).unwrap();
    let error = (found.logdet - direct::inverse(&graph, &[1e4; 144]).1).abs();
    assert!(error > 0.0 && error <= 4.0 * found.standard_error.unwrap());
}

#[test]
fn clamped_values_cross_a_long_chain_of_arcs_with_or_without_a_drift() {
    // The gambler's ruin: from i, the walk reaches the far end first with (1 − rⁱ)/(1 − rⁿ).
    for (last, back) in [(3000_u32, 1.0_f64), (3000, 0.5), (200, 1.1)] {
        let arcs = (0..last).flat_map(|node| [(node, node + 1, 1.0), (node + 1, node, back)]);
        let graph = Graph::from_arcs(last as usize + 1, arcs).unwrap();
        let mut y = Array2::from_elem((last as usize + 1, 1), f64::NAN);
        (y[[0, 0]], y[[last as usize, 0]]) = (0.0, 1.0);
        let result = Smoother::clamped().tolerance(1e-6).run(&graph, y.view()).unwrap();
        for (node, value) in result.values.iter().enumerate() {
            let exact = match back {
                1.0 => node as f64 / f64::from(last),
                _ => (1.0 - back.powi(node as i32)) / (1.0 - back.powi(last as i32)),
            };
            assert!((value - exact).abs() <= 1e-4, "{back}, {node}: {value}, {exact}");
        }
        assert!(result.report.laplacian_passes < 2000);
    }
}

#[test]
fn values_upstream_of_a_drift_reach_the_nodes_below() {
    // A walk from the far end takes about 2^length steps to come back.
    for length in [40_u32, 2000] {
        let arcs = (0..length).flat_map(|node| [(node, node + 1, 2.0), (node + 1, node, 1.0)]);
        let graph = Graph::from_arcs(length as usize + 1, arcs).unwrap();
        let mut y = Array2::from_elem((length as usize + 1, 1), f64::NAN);
        (y[[0, 0]], y[[3, 0]]) = (1.0, 8.0);
        let x = Smoother::clamped().tolerance(1e-6).run(&graph, y.view()).unwrap().values;
        assert!((x[[1, 0]] - 5.0).abs() < 1e-5 && (x[[2, 0]] - 7.0).abs() < 1e-5);
        assert!(x.iter().skip(3).all(|value| (value - 8.0).abs() < 1e-5));
    }
}

#[test]
fn a_job_is_cancelled_between_its_steps() {
    let (graph, cancel) = (generate::grid(40, 40).unwrap(), Arc::new(AtomicBool::new(false)));
    let flag = cancel.clone();
    let smoother = Smoother::new(1.0)
        .forests(2)
        .steps(1 << 30)
        .cancel_on(cancel)
        .on_progress(move |_| flag.store(true, Ordering::Relaxed));
    assert!(matches!(smoother.run(&graph, noise(1600, 1, 1).view()), Err(Error::Cancelled)));
}

#[test]
fn arcs_whose_weights_span_decades_are_solved_by_sweeps_or_else_by_elimination() {
    let mut plans = Vec::new();
    for seed in 0..24 {
        let chain = generate::with_random_weights(&path(30), 3.0, seed).unwrap();
        let arcs = (0..30).flat_map(|from| {
            let drift = move |to| if to > from as u32 { 1.0 } else { 0.4 };
            chain.edges_of(from).map(move |(to, weight)| (from as u32, to, weight * drift(to)))
        });
        let (graph, y) = (Graph::from_arcs(30, arcs).unwrap(), noise(30, 3, seed));
        let result = Smoother::new(0.004).tolerance(1e-7).run(&graph, y.view()).unwrap();
        let exact = direct::inverse(&graph, &[0.004; 30]).0.dot(&y) * 0.004;
        assert!(direct::column_errors(&result.values, &exact).iter().all(|&error| error <= 2e-7));
        plans.push(result.report.plan());
    }
    assert!(plans.contains(&"push") && plans.contains(&"direct"), "{plans:?}");
}
