//! Runs by budget: x̄, the step rules and the error estimate.

use rsforest::ndarray::{Array1, Array2, Axis};
use rsforest::{Error, Graph, Smoother, Step, generate};

use crate::{direct, mean_and_error, noise, uneven_problem};

const RULES: [Step; 5] = [Step::None, Step::Fixed(0.03), Step::Safe, Step::Adaptive, Step::Jacobi];

fn q_dot(q: &[f64], a: &Array2<f64>, b: &Array2<f64>) -> f64 {
    (a * b).sum_axis(Axis(1)).iter().zip(q).map(|(product, q)| product * q).sum()
}

/// x̄ of one forest, the slow way.
fn part_means(part_of: &[u32], q: &[f64], y: &Array2<f64>) -> Array2<f64> {
    Array2::from_shape_fn(y.dim(), |(node, column)| {
        let members = || (0..q.len()).filter(|&other| part_of[other] == part_of[node]);
        members().map(|j| q[j] * y[[j, column]]).sum::<f64>() / members().map(|j| q[j]).sum::<f64>()
    })
}

/// K⁻¹x = x + Q⁻¹Lx
fn k_inverse(graph: &Graph, q: &[f64], x: &Array2<f64>) -> Array2<f64> {
    x + graph.laplacian().to_dense().dot(x) / Array1::from(q.to_vec()).insert_axis(Axis(1))
}

fn assert_close(a: &Array2<f64>, b: &Array2<f64>, tolerance: f64) {
    let errors = direct::column_errors(a, b);
    assert!(errors.iter().all(|&error| error < tolerance), "{errors:?}");
}

#[test]
fn the_batch_engine_equals_plain_part_means_for_any_width() {
    let (graph, q) = uneven_problem();
    let smoother = Smoother::per_node(q.clone()).forests(37).groups(3).step(Step::None);
    let partitions = smoother.partitions(&graph).unwrap();
    for columns in [1, 2, 7, 16, 21] {
        let y = noise(64, columns, 1);
        let sum =
            partitions.iter().fold(Array2::zeros(y.dim()), |sum, p| sum + part_means(&p, &q, &y));
        let result = smoother.run(&graph, y.view()).unwrap();
        assert_close(&result.values, &(sum / 37.0), 1e-13);
        assert_eq!(partitions.apply(y.view()).unwrap().values, result.values);
        let single = smoother.run(&graph, y.mapv(|value| value as f32).view()).unwrap();
        assert_close(&single.values.mapv(f64::from), &result.values, 1e-6);
    }
}

#[test]
fn one_forest_has_the_variance_of_the_formula() {
    let (graph, q) = uneven_problem();
    let y = noise(64, 1, 2);
    let ky = direct::solve(&graph, &q, y.view());
    let expected = q_dot(&q, &y, &(&ky - direct::solve(&graph, &q, ky.view())));
    let (measured, error) = mean_and_error((0..3000).map(|seed| {
        let smoother = Smoother::per_node(q.clone()).forests(1).step(Step::None).seed(seed);
        let wrong = smoother.run(&graph, y.view()).unwrap().values - &ky;
        q_dot(&q, &wrong, &wrong)
    }));
    assert!((measured - expected).abs() < 4.0 * error, "{measured} ± {error}, not {expected}");
    assert!(error < expected / 100.0, "the test is too weak to see 4%");
}

#[test]
fn with_every_rule_the_error_falls_as_one_over_root_n() {
    let (graph, q) = uneven_problem();
    let y = noise(64, 4, 3);
    let exact = direct::solve(&graph, &q, y.view());
    for rule in RULES {
        let scaled_error = |forests: usize| {
            mean_and_error((0..100).map(|seed| {
                let smoother = Smoother::per_node(q.clone())
                    .forests(forests)
                    .step(rule)
                    .seed(seed + forests as u64);
                forests as f64
                    * (smoother.run(&graph, y.view()).unwrap().values - &exact).pow2().sum()
            }))
        };
        let (few, many) = (scaled_error(100), scaled_error(1600));
        assert!((few.0 - many.0).abs() < 4.0 * few.1.hypot(many.1), "{rule}: {few:?}, {many:?}");
        assert!(many.1 < many.0 / 10.0, "{rule}: the test is too weak");
    }
}

#[test]
fn the_safe_step_never_increases_the_error() {
    // A star is bipartite with a large degree, so the bound on the spectrum is nearly tight.
    let star = Graph::from_edges(30, (1..30).map(|leaf| (0, leaf))).unwrap();
    for (graph, q) in [uneven_problem(), (star, vec![0.5; 30]), (crate::path(2), vec![0.1; 2])] {
        for seed in 0..100 {
            let y = noise(q.len(), 1, seed);
            let exact = direct::solve(&graph, &q, y.view());
            let errors = [0, 1, 2, 5].map(|steps| {
                let smoother =
                    Smoother::per_node(q.clone()).forests(2).step(Step::Safe).steps(steps);
                let wrong = smoother.seed(seed).run(&graph, y.view()).unwrap().values - &exact;
                q_dot(&q, &wrong, &wrong)
            });
            assert!(errors.is_sorted_by(|a, b| *b <= a * (1.0 + 1e-12)), "{errors:?}");
        }
    }
}

#[test]
fn one_group_a_forest_gives_the_papers_alpha() {
    let (graph, q) = uneven_problem();
    let (y, forests) = (noise(64, 3, 4), 19);
    let smoother =
        Smoother::per_node(q.clone()).forests(forests).groups(forests).step(Step::Adaptive);
    let partitions = smoother.partitions(&graph).unwrap();
    let samples: Vec<_> = partitions.iter().map(|parts| part_means(&parts, &q, &y)).collect();
    let mean = samples.iter().fold(Array2::zeros(y.dim()), |sum, x| sum + x) / forests as f64;
    let (mut covariance, mut variance) = (Array1::<f64>::zeros(3), Array1::<f64>::zeros(3));
    for sample in &samples {
        let image = k_inverse(&graph, &q, sample) - k_inverse(&graph, &q, &mean);
        covariance += &(&image * (sample - &mean)).sum_axis(Axis(0));
        variance += &image.pow2().sum_axis(Axis(0));
    }
    let alpha = covariance / variance;

    let result = smoother.run(&graph, y.view()).unwrap();
    let reported = Array1::from(result.report.alpha.unwrap());
    assert!((&reported / &alpha - 1.0).abs().iter().all(|&gap| gap < 1e-12), "{reported} {alpha}");
    assert_close(&result.values, &(&mean - (k_inverse(&graph, &q, &mean) - &y) * &alpha), 1e-12);
    assert!(!result.report.unbiased);
}

#[test]
fn steps_follow_their_formulas_and_are_counted() {
    let (graph, q) = uneven_problem();
    let y = noise(64, 5, 5);
    let run = |rule, steps| {
        Smoother::per_node(q.clone())
            .forests(7)
            .step(rule)
            .steps(steps)
            .run(&graph, y.view())
            .unwrap()
    };
    let stiffness = (0..64).map(|node| graph.degree(node) / q[node]).fold(0.0, f64::max);
    let per_node =
        |alpha: &dyn Fn(usize) -> f64| Array2::from_shape_fn((64, 1), |(node, _)| alpha(node));
    for (rule, alpha) in [
        (Step::Fixed(0.02), per_node(&|_| 0.02)),
        (Step::Safe, per_node(&|_| 2.0 / (1.0 + 2.0 * stiffness))),
        (Step::Jacobi, per_node(&|node| q[node] / (q[node] + graph.degree(node)))),
    ] {
        let mut expected = run(Step::None, 1).values;
        for steps in 1..=3 {
            expected = &expected - (k_inverse(&graph, &q, &expected) - &y) * &alpha;
            let result = run(rule, steps);
            assert_close(&result.values, &expected, 1e-13);
            assert_eq!((result.report.laplacian_passes, result.report.unbiased), (steps, true));
        }
    }
    assert_eq!(run(Step::Adaptive, 1).report.laplacian_passes, 1);
    assert_eq!(run(Step::None, 1).report.laplacian_passes, 0);
}

#[test]
fn the_error_estimate_is_right_on_average() {
    let graph = generate::barabasi_albert(300, 4, 2).unwrap();
    let y = noise(300, 1, 6) + 1.0;
    let exact = direct::solve(&graph, &[1.0; 300], y.view());
    for (rule, groups) in [(Step::None, 2), (Step::Jacobi, 2), (Step::Safe, 4)] {
        let (gap, error) = mean_and_error((0..400).map(|seed| {
            let smoother = Smoother::new(1.0).forests(9).groups(groups).step(rule).seed(seed);
            let result = smoother.run(&graph, y.view()).unwrap();
            let claimed =
                result.report.error_estimate.unwrap().powi(2) * result.values.pow2().sum();
            claimed - (result.values - &exact).pow2().sum()
        }));
        assert!(gap.abs() < 4.0 * error, "{rule}: {gap} ± {error}");
    }
}

#[test]
fn a_constant_signal_comes_back_unchanged() {
    let (graph, q) = uneven_problem();
    let y = Array2::from_shape_fn((64, 3), |(_, column)| [0.0, -3.7, 1e6 + 0.1][column]);
    let by_budget = RULES.map(|rule| Smoother::per_node(q.clone()).forests(5).step(rule));
    for smoother in by_budget
        .into_iter()
        .chain([Smoother::new(0.1), Smoother::new(0.1).method(rsforest::Method::Cg)])
    {
        assert_close(&smoother.run(&graph, y.view()).unwrap().values, &y, 1e-14);
        let single = y.mapv(|value| value as f32);
        assert_eq!(smoother.run(&graph, single.view()).unwrap().values, single);
    }
}

#[test]
fn f32_keeps_its_accuracy_over_large_parts_and_many_forests() {
    for (graph, q, forests) in
        [(generate::grid(200, 200).unwrap(), 1e-4, 4), (crate::path(20), 0.5, 30_000)]
    {
        // One column lies near 10⁶, where neighbouring values of f32 are 1/16 apart.
        let y = noise(graph.node_count(), 2, 7) + Array1::from(vec![1e6, 0.0]);
        let y = y.mapv(|value| value as f32);
        let smoother = Smoother::new(q).forests(forests);
        let single = smoother.run(&graph, y.view()).unwrap().values.mapv(f64::from);
        let gap = (single - smoother.run(&graph, y.mapv(f64::from).view()).unwrap().values).abs();
        assert!(gap.column(0).iter().all(|&gap| gap < 2.0 / 16.0));
        assert!(gap.column(1).iter().all(|&gap| gap < 2e-6));
    }
}

#[test]
fn bad_arguments_are_errors() {
    let (graph, y) = (crate::path(3), noise(3, 1, 1));
    let message = |smoother: Smoother, y: &Array2<f64>| match smoother.run(&graph, y.view()) {
        Err(Error::Invalid(message)) => message,
        other => panic!("{other:?}"),
    };
    for q in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(message(Smoother::new(q), &y).contains("positive"));
        assert!(message(Smoother::per_node([1.0, -1.0 - q.abs(), 1.0]), &y).contains("node 1"));
    }
    assert!(message(Smoother::new(1.0), &noise(4, 1, 1)).contains("4 rows"));
    assert!(message(Smoother::new(1.0), &(&y / 0.0)).contains("finite"));
    assert!(message(Smoother::new(1.0).forests(0), &y).contains("at least 1"));
    assert!(message(Smoother::new(1.0).forests(2).groups(3), &y).contains("groups"));
    assert!(
        message(Smoother::new(1.0).forests(2).step(Step::Fixed(1e30)).steps(20), &y)
            .contains("overflow")
    );
    assert!(Graph::from_edges(2, [(0, 2)]).is_err());
    assert!(Graph::from_weighted_edges(2, [(0, 1, -1.0)]).is_err());
    assert!(Graph::from_edges(1 << 31, []).unwrap_err().to_string().contains("2147483647"));
}

#[test]
fn graphs_without_edges_or_nodes_and_signals_without_columns_work() {
    for (nodes, columns) in [(0, 2), (3, 2), (3, 0)] {
        let (graph, y) = (Graph::from_edges(nodes, []).unwrap(), noise(nodes, columns, 1));
        for smoother in [Smoother::new(1.0), Smoother::new(1.0).forests(3)] {
            assert_eq!(smoother.run(&graph, y.view()).unwrap().values, y);
        }
    }
}
