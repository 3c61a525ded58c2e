//! A tolerance and a number of forests together.

use rsforest::ndarray::{Array2, s};
use rsforest::{Classifier, Graph, Method, Smoother, Step, generate};

use crate::direct::{solve, variation_errors};
use crate::{mean_and_error, noise, uneven_problem};

#[test]
fn the_mean_over_seeds_converges_and_every_run_keeps_the_tolerance() {
    let ((graph, q), y, seeds) = (uneven_problem(), noise(64, 2, 1), 400);
    let exact = solve(&graph, &q, y.view());
    for method in [Method::Cg, Method::Multilevel, Method::IncompleteCholesky] {
        let smoother = Smoother::per_node(q.clone()).tolerance(0.1).forests(8).method(method);
        let error = |seed| {
            let result = smoother.clone().seed(seed).run(&graph, y.view()).unwrap();
            let bound = result.report.error_bound.unwrap();
            assert!(result.report.unbiased && bound <= 0.1);
            assert!(
                variation_errors(&graph, &result.values, &exact)
                    .iter()
                    .all(|&error| error <= bound)
            );
            result.values - &exact
        };
        let errors = Vec::from_iter((0..seeds).map(error));
        // Without a bias, the product of two runs' errors has the mean zero.
        let (bias, spread) =
            mean_and_error(errors.chunks(2).map(|pair| (&pair[0] * &pair[1]).sum()));
        assert!(bias.abs() <= 4.0 * spread + 1e-12, "{method:?}: {bias} ± {spread}");
    }
}

#[test]
fn the_reported_errors_are_the_true_ones() {
    let scale_free = generate::barabasi_albert(600, 3, 1).unwrap();
    for (graph, q) in [(generate::grid(20, 30).unwrap(), 0.3), (scale_free, 0.5)] {
        let y = (noise(600, 4, 1) + 20.0).mapv(|y| y as f32);
        let exact = solve(&graph, &[q; 600], y.mapv(f64::from).view());
        let smoother =
            Smoother::new(q).tolerance(1e-2).forests(16).method(Method::Cg).standard_errors(true);
        let result = smoother.clone().threads(1).run(&graph, y.view()).unwrap();
        let worst =
            variation_errors(&graph, &result.values, &exact).into_iter().fold(0.0, f64::max);
        let ratio = result.report.error_of_variation.unwrap() / worst;
        assert!((1.0 / 1.5..1.5).contains(&ratio), "{ratio}");
        let errors = (result.values.mapv(f64::from) - &exact).abs();
        let slack = 2.0 * result.standard_errors.unwrap().mapv(f64::from) - errors;
        assert!(slack.iter().filter(|&&slack| slack >= 0.0).count() > 2400 * 88 / 100);
        assert_eq!(smoother.threads(5).run(&graph, y.view()).unwrap().values, result.values);
    }
}

#[test]
fn forests_that_would_break_the_tolerance_are_dropped_and_the_report_says_so() {
    let ((graph, q), y) = (uneven_problem(), noise(64, 1, 1));
    let smoother = Smoother::per_node(q.clone()).tolerance(0.05).forests(4).method(Method::Cg);
    let result = smoother.step(Step::Fixed(1e3)).run(&graph, y.view()).unwrap();
    assert!(!result.report.unbiased);
    assert!(variation_errors(&graph, &result.values, &solve(&graph, &q, y.view()))[0] < 0.05);
}

#[test]
fn gaps_constants_and_kept_forests_work() {
    let (graph, mut q) = uneven_problem();
    let mut y = noise(64, 2, 1);
    y.column_mut(1).fill(3.0);
    let smoother = Smoother::per_node(q.clone()).tolerance(1e-2).forests(8);
    let direct = smoother.run(&graph, y.view()).unwrap();
    assert!(direct.values.column(1).iter().all(|&x| x == 3.0) && direct.report.unbiased);
    assert_eq!(smoother.partitions(&graph).unwrap().apply(y.view()).unwrap().values, direct.values);

    (0..60).step_by(4).for_each(|node| q[node] = 0.0);
    let exact = solve(&graph, &q, y.view());
    y.slice_mut(s![..60;4, ..]).fill(f64::NAN);
    let result = smoother.run(&graph, y.view()).unwrap();
    assert!(result.report.unbiased && (result.values - exact).iter().all(|gap| gap.abs() < 1e-11));

    let empty = Graph::from_edges(0, []).unwrap();
    assert!(
        Smoother::new(1.0)
            .tolerance(0.1)
            .forests(2)
            .run(&empty, Array2::<f32>::zeros((0, 2)).view())
            .is_ok()
    );
    assert!(Classifier::new().tolerance(0.1).forests(2).run(&graph, &[(0, 0), (1, 1)]).is_err());
}
