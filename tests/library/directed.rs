//! Directed graphs, against dense inverses.

use rsforest::ndarray::{Array1, Array2, Axis};
use rsforest::{Classifier, Graph, Method, Smoother, Step};

use crate::{direct, noise, tangle};

fn kernel(graph: &Graph, q: &[f64]) -> Array2<f64> {
    direct::inverse(graph, q).0 * Array1::from(q.to_vec())
}

#[test]
fn smoothing_keeps_its_tolerance_with_an_offset_and_any_number_of_columns() {
    let graph = tangle(true);
    for (q, columns, tolerance) in [(0.5, 1, 1e-2), (0.5, 19, 1e-9), (1e-4, 3, 1e-6)] {
        let y = noise(80, columns, 1) + 273.0;
        let exact = kernel(&graph, &[q; 80]).dot(&(&y - 273.0)) + 273.0;
        let result = Smoother::new(q).tolerance(tolerance).run(&graph, y.view()).unwrap();
        let bound = result.report.error_of_variation.unwrap();
        let errors = direct::column_errors(&(result.values - 273.0), &(exact - 273.0));
        assert!(
            bound <= tolerance && errors.iter().all(|&error| error <= bound + 1e-12),
            "{q}: {errors:?}, {bound}"
        );
        assert_eq!(result.report.plan(), "push");
    }
}

#[test]
fn a_small_q_on_a_large_graph_is_solved_and_the_threads_change_no_bit() {
    // The signal is made from its answer. A lattice with a drift mixes slowly.
    let (side, q) = (60_u32, 1e-4);
    let arcs = (0..side * side).flat_map(|node| {
        let (row, column) = (node / side, node % side);
        [(1, 0, 1.0), (side - 1, 0, 0.7), (0, 1, 1.0), (0, side - 1, 1.0)].map(
            |(down, right, weight)| {
                (node, (row + down) % side * side + (column + right) % side, weight)
            },
        )
    });
    let (graph, exact) = (Graph::from_arcs(3600, arcs).unwrap(), noise(3600, 5, 1));
    let y = (&graph.laplacian() * &exact) / q + &exact;
    let run =
        |threads| Smoother::new(q).tolerance(1e-6).threads(threads).run(&graph, y.view()).unwrap();
    let result = run(1);
    assert!(direct::column_errors(&result.values, &exact).iter().all(|&error| error <= 1e-6));
    assert!(result.report.laplacian_passes < 5000, "sweeps alone would take 10⁵");
    assert_eq!(result.values, run(5).values);
}

#[test]
fn gaps_are_filled_along_the_arcs_and_stay_empty_without_a_path() {
    let graph =
        Graph::from_arcs(5, [(0, 1, 1.0), (0, 2, 3.0), (1, 0, 1.0), (1, 3, 1.0), (2, 4, 1.0)])
            .unwrap();
    let y = Array1::from(vec![f64::NAN, f64::NAN, 7.0, 0.0, f64::NAN]).insert_axis(Axis(1));
    for smoother in [Smoother::clamped(), Smoother::new(1.0)] {
        let x = smoother.tolerance(1e-9).run(&graph, y.view()).unwrap().values;
        assert!(
            (x[[0, 0]] - 6.0).abs() < 1e-7 && (x[[1, 0]] - 3.0).abs() < 1e-7 && x[[4, 0]].is_nan(),
            "{x}"
        );
    }
}

#[test]
fn forests_are_unbiased_with_and_without_a_step() {
    let (graph, y) = (tangle(true), noise(80, 2, 1));
    let exact = kernel(&graph, &[0.7; 80]).dot(&y);
    for step in [Step::None, Step::Jacobi] {
        let result = Smoother::new(0.7)
            .forests(20_000)
            .groups(50)
            .step(step)
            .standard_errors(true)
            .run(&graph, y.view())
            .unwrap();
        let scores = (result.values - &exact).abs() / (result.standard_errors.unwrap() + 1e-12);
        assert!(result.report.unbiased && scores.iter().all(|&score| score < 5.0), "{scores}");
    }
}

#[test]
fn the_trace_the_diagonal_and_the_determinant_hold() {
    let (graph, smoother) = (tangle(true), Smoother::new(1.5).forests(20_000));
    let (exact, logdet) = (kernel(&graph, &[1.5; 80]), direct::inverse(&graph, &[1.5; 80]).1);
    for estimate in [smoother.trace(&graph).unwrap(), smoother.diagonal(&graph).unwrap()] {
        assert!(
            (estimate.trace - exact.diag().sum()).abs() < 4.0 * estimate.standard_error.unwrap()
        );
    }
    let diagonal = Array1::from(smoother.diagonal(&graph).unwrap().diagonal.unwrap());
    // An entry is a probability, so its variance is at most 1/4N.
    assert!(
        (diagonal - exact.diag())
            .abs()
            .iter()
            .all(|&error| error < 4.0 * (0.25_f64 / 20_000.0).sqrt())
    );
    let estimate = smoother.logdet(&graph).unwrap();
    assert!((estimate.logdet - logdet).abs() < 4.0 * estimate.standard_error.unwrap());
}

#[test]
fn labels_follow_the_arcs_or_are_taken_along_them() {
    let (graph, labels) = (tangle(true), [(3, 0), (20, 1), (41, 2), (66, 0)]);
    let q =
        Vec::from_iter((0..80).map(|node| {
            Some(graph.degree(node)).filter(|&degree| degree > 0.0).unwrap_or(1.0) / 2.0
        }));
    let mut y = Array2::zeros((80, 3));
    labels.iter().for_each(|&(node, class)| y[[node as usize, class as usize]] = 1.0);
    let kernel = kernel(&graph, &q);
    for (sigma, exact) in [(0.0, kernel.t().dot(&y)), (1.0, kernel.dot(&y))] {
        let classifier = Classifier::new().sigma(sigma).keep_scores(true);
        let mut expected = direct::top_classes(&exact);
        labels.iter().for_each(|&(node, class)| expected[node as usize] = Some(class));
        assert_eq!(classifier.run(&graph, &labels).unwrap().classes, expected);
        // The scores of 20,000 forests have a standard error of at most 1/√N.
        for (classifier, most) in
            [(classifier.clone().tolerance(1e-8), 1e-8), (classifier.forests(20_000), 0.03)]
        {
            let result = classifier.run(&graph, &labels).unwrap();
            assert!(
                direct::column_errors(&result.scores.unwrap(), &exact)
                    .iter()
                    .all(|&error| error <= most)
            );
            assert_eq!(result.unreachable, expected.iter().filter(|class| class.is_none()).count());
        }
    }
}

#[test]
fn a_clamped_score_is_the_chance_of_meeting_a_class() {
    let fork = Graph::from_arcs(4, [(0, 1, 1.0), (0, 2, 2.0), (0, 3, 5.0)]).unwrap();
    let result = Classifier::new()
        .clamped()
        .balance(false)
        .keep_scores(true)
        .run(&fork, &[(1, 0), (2, 1)])
        .unwrap();
    assert_eq!(result.classes, [Some(1), Some(0), Some(1), None]);
    assert!((result.scores.unwrap()[[0, 1]] - 0.25).abs() < 1e-6);
}

#[test]
fn far_down_a_chain_every_node_gets_its_class() {
    let chain = Graph::from_arcs(3000, (0..2999).map(|node| (node, node + 1, 1.0))).unwrap();
    let classes = Classifier::new().run(&chain, &[(10, 0), (2000, 1)]).unwrap().classes;
    assert!((0..3000).all(|node| classes[node] == (node >= 10).then_some(u32::from(node >= 2000))));
}

#[test]
fn what_needs_symmetry_says_so() {
    let (graph, y) = (tangle(true), noise(80, 1, 1));
    let smoother = || Smoother::new(1.0);
    let refused = [
        smoother().method(Method::Direct),
        smoother().variance(true),
        smoother().forests(4).step(Step::Safe),
        smoother().forests(4).tolerance(0.1),
        Smoother::auto(),
        Smoother::heat(1.0),
    ];
    let classified = Classifier::new().sigma(0.5).run(&graph, &[(0, 0)]).map(drop);
    for outcome in refused
        .map(|smoother| smoother.run(&graph, y.view()).map(drop))
        .into_iter()
        .chain([classified])
    {
        assert!(outcome.unwrap_err().to_string().contains("needs symmetry"));
    }
}
