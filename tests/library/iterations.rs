//! A first guess, a limit on the iterations, and what the planner tells of its choice.

use rsforest::ndarray::Array2;
use rsforest::{Error, Graph, Method, Propagation, Smoother, generate};

use crate::{direct, noise, tangle};

fn passes(smoother: &Smoother, graph: &Graph, y: &Array2<f64>) -> usize {
    smoother.run(graph, y.view()).unwrap().report.laplacian_passes
}

#[test]
fn a_close_guess_saves_passes_with_gaps_clamps_arcs_and_scaled_rows() {
    let (mesh, y) = (generate::grid(40, 40).unwrap(), noise(1600, 18, 1) + 50.0);
    let mut gapped = y.clone();
    for (_, mut row) in gapped.rows_mut().into_iter().enumerate().filter(|row| row.0 % 29 > 0) {
        row.fill(f64::NAN);
    }
    let walk = Smoother::propagating(Propagation::new(0.99));
    for (smoother, graph, y) in [
        (Smoother::new(0.01).method(Method::Cg), &mesh, &y),
        (Smoother::new(0.01).method(Method::Multilevel), &mesh, &gapped),
        (Smoother::clamped().method(Method::Cg), &mesh, &gapped),
        (walk.clone().method(Method::IncompleteCholesky), &mesh, &y),
        (walk, &tangle(true), &noise(80, 2, 1)),
    ] {
        let close = smoother.clone().tolerance(1e-11).run(graph, y.view()).unwrap().values;
        let smoother = smoother.tolerance(1e-6);
        let (cold, warm) =
            (passes(&smoother, graph, y), passes(&smoother.clone().start(close), graph, y));
        assert!(2 * warm < cold, "{smoother:?}: {warm} and {cold}");
    }
}

#[test]
fn the_tolerance_holds_from_any_guess() {
    let (graph, y) = (generate::grid(12, 12).unwrap(), noise(144, 4, 1));
    let mut guess = noise(144, 4, 2);
    for (mut column, factor) in guess.columns_mut().into_iter().zip([1.0, 1e200, f64::NAN, 0.0]) {
        column *= factor;
    }
    let smoother = Smoother::new(0.3).tolerance(1e-8).start(guess);
    let x = smoother.run(&graph, y.view()).unwrap().values;
    let errors = direct::column_errors(&x, &direct::solve(&graph, &[0.3; 144], y.view()));
    assert!(errors.iter().all(|&error| error <= 1e-8), "{errors:?}");
    assert!(matches!(smoother.run(&graph, noise(144, 3, 1).view()), Err(Error::Invalid(_))));
}

#[test]
fn too_few_iterations_are_an_error_that_tells_how_far_the_run_came() {
    let (mesh, y) = (generate::grid(40, 40).unwrap(), noise(1600, 2, 1));
    for (smoother, graph, y) in [
        (Smoother::new(0.01).method(Method::Cg), &mesh, &y),
        (Smoother::new(0.01).method(Method::Multilevel), &mesh, &y),
        (Smoother::heat(30.0), &mesh, &y),
        (Smoother::new(0.01), &tangle(true), &noise(80, 2, 1)),
    ] {
        let smoother = smoother.tolerance(1e-9);
        let outcome = smoother.clone().max_iterations(2).run(graph, y.view());
        let Err(Error::ToleranceNotReached { max_iterations: Some(2), reached, .. }) = outcome
        else {
            panic!("{smoother:?}: {outcome:?}");
        };
        assert!(reached > 1e-9);
        let free = smoother.run(graph, y.view()).unwrap().values;
        assert_eq!(smoother.max_iterations(5000).run(graph, y.view()).unwrap().values, free);
    }
}

#[test]
fn the_report_lists_the_candidates_and_the_plan_is_the_fastest_of_them() {
    let report =
        Smoother::new(0.01).run(&generate::grid(90, 90).unwrap(), noise(8100, 3, 1).view());
    let report = report.unwrap().report;
    let timed = report.candidates.iter().filter_map(|found| Some((found.seconds?, found.plan)));
    assert_eq!(timed.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1, report.plan());
    assert!(
        report.candidates.len() >= 4 && report.candidates.iter().all(|found| found.bytes > 8100)
    );
    assert!(matches!(report.method, Method::Auto));
}

#[test]
fn a_refusal_for_memory_has_the_sizes_as_fields_and_names_no_flag() {
    let (graph, y) = (generate::grid(10, 10).unwrap(), noise(100, 1, 1));
    let error = Smoother::new(1.0).memory(1000).run(&graph, y.view()).unwrap_err();
    assert!(matches!(error, Error::MemoryLimit { limit: 1000, needed: 1001.., .. }));
    assert!(!error.to_string().contains("--"), "{error}");
}
