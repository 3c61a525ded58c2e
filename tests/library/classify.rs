//! Classification against the exact scores.

use rsforest::ndarray::Array2;
use rsforest::{Classifier, Graph, Precision, Smoother, Step, generate};

use crate::{direct, path, uneven_problem};

const LABELS: [(u32, u32); 5] = [(3, 0), (17, 1), (40, 2), (41, 0), (60, 1)];

#[test]
fn scores_and_classes_match_the_direct_solve() {
    let (graph, _) = uneven_problem();
    for (mu, sigma) in [(1.0, 0.0), (0.2, 0.5), (0.01, 1.0)] {
        let exact = direct::class_scores(&graph, &LABELS, mu, sigma);
        let classifier = Classifier::new().mu(mu).sigma(sigma).keep_scores(true);
        let scores =
            classifier.clone().tolerance(1e-8).run(&graph, &LABELS).unwrap().scores.unwrap();
        assert!(direct::column_errors(&scores, &exact).iter().all(|&error| error <= 1e-8));

        let mut expected = direct::top_classes(&exact);
        LABELS.iter().for_each(|&(node, class)| expected[node as usize] = Some(class));
        let result = classifier.run(&graph, &LABELS).unwrap();
        assert_eq!((result.classes, result.unreachable), (expected, 1));
    }
}

#[test]
fn the_sparse_path_equals_the_dense_one() {
    let (graph, classes) = generate::planted_partition(3000, 21, 6.0, 0.2, 1).unwrap();
    let labels: Vec<_> = (0..).zip(classes).step_by(7).collect();
    let mut y = Array2::zeros((3000, 21));
    labels.iter().for_each(|&(node, class)| y[[node as usize, class as usize]] = 1.0);
    let q: Vec<_> = (0..3000).map(|node| 0.3 * graph.degree(node).max(1.0) / 2.0).collect();
    let dense = Smoother::per_node(q).forests(19).run(&graph, y.view()).unwrap().values;
    for (precision, tolerance) in [(Precision::F64, 1e-13), (Precision::F32, 1e-6)] {
        let classifier = Classifier::new().mu(0.3).sigma(1.0).forests(19).precision(precision);
        let sparse = classifier.keep_scores(true).run(&graph, &labels).unwrap().scores.unwrap();
        assert!(direct::column_errors(&sparse, &dense).iter().all(|&error| error < tolerance));
    }
}

#[test]
fn the_safe_step_is_the_papers_constant() {
    let result =
        Classifier::new().mu(3.0).forests(4).step(Step::Safe).run(&uneven_problem().0, &LABELS);
    let alpha = result.unwrap().report.alpha.unwrap();
    assert!(alpha.iter().all(|alpha| (alpha - 2.0 * 3.0 / (3.0 + 4.0)).abs() < 1e-15));
}

#[test]
fn the_far_end_of_a_long_path_gets_the_nearer_label() {
    for classifier in
        [Classifier::new(), Classifier::new().forests(10), Classifier::new().tolerance(1e-3)]
    {
        let result = classifier.run(&path(10_000), &[(0, 0), (50, 1)]).unwrap();
        assert!(result.classes[50..].iter().all(|&class| class == Some(1)));
        assert_eq!(result.unreachable, 0);
    }
    // By symmetry the classes meet in the middle, where the scores are near 10⁻²⁰⁰⁰.
    let result = Classifier::new().run(&path(10_000), &[(0, 0), (9999, 1)]).unwrap();
    assert!((0..).zip(result.classes).all(|(node, class)| class == Some(node / 5000)));
}

#[test]
fn distant_nodes_follow_the_exact_scores_not_the_hop_count() {
    // Scores fall more slowly along the ladder than along the path that continues it.
    let ladder = (0..150).flat_map(|rung| {
        [(2 * rung, 2 * rung + 1), (2 * rung, 2 * rung + 2), (2 * rung + 1, 2 * rung + 3)]
    });
    let graph =
        Graph::from_edges(500, ladder.chain((301..499).map(|node| (node, node + 1)))).unwrap();
    let labels = [(0, 0), (499, 1)];
    let result = Classifier::new().run(&graph, &labels).unwrap();
    assert_eq!(
        result.classes,
        direct::top_classes(&direct::class_scores(&graph, &labels, 1.0, 0.0))
    );
    assert!(result.distant > 300);
}

#[test]
fn a_given_label_stands_even_against_its_neighbours() {
    let star = Graph::from_edges(9, (1..8).map(|leaf| (0, leaf))).unwrap();
    let labels: Vec<_> = (0..9).map(|node| (node, u32::from(node > 0))).collect();
    let result = Classifier::new().mu(0.01).run(&star, &labels).unwrap();
    assert!(labels.iter().all(|&(node, class)| result.classes[node as usize] == Some(class)));
}

#[test]
fn bad_labels_are_errors() {
    let message =
        |labels: &[(u32, u32)]| Classifier::new().run(&path(3), labels).unwrap_err().to_string();
    assert!(message(&[]).contains("no labels"));
    assert!(message(&[(1, 0), (1, 2)]).contains("labels 0 and 2"));
    assert!(message(&[(3, 0)]).contains("3 nodes"));
    assert!(message(&[(0, u32::MAX)]).contains("out of range"));
}

#[test]
fn a_component_without_a_label_gets_no_score() {
    let graph = crate::uneven_problem().0;
    for classifier in
        [Classifier::new(), Classifier::new().tolerance(1e-2), Classifier::new().forests(9)]
    {
        let result = classifier.keep_scores(true).run(&graph, &[(0, 0), (1, 1), (9, 1)]).unwrap();
        assert_eq!((&result.classes[60..], result.unreachable), (&[None; 4][..], 4));
        assert!(result.scores.unwrap().iter().skip(2 * 60).all(|&score| score == 0.0));
    }
}

/// At σ = 1 the scores are KY, so few labels must give what the dense path gives.
#[test]
fn the_path_for_few_labels_matches_the_dense_one() {
    use rsforest::{Smoother, Step, generate, ndarray::Array2};

    let graph =
        generate::with_random_weights(&generate::barabasi_albert(5000, 3, 1).unwrap(), 1.0, 1)
            .unwrap();
    let labels: Vec<_> = (0..40).map(|index| (index * 125 + 3, index % 21)).collect();
    let mut y = Array2::zeros((5000, 21));
    labels.iter().for_each(|&(node, class)| y[[node as usize, class as usize]] = 1.0);
    let q: Vec<_> = (0..5000).map(|node| graph.degree(node) / 2.0).collect();
    for step in [Step::Jacobi, Step::Safe, Step::None] {
        let dense = Smoother::per_node(q.clone())
            .forests(11)
            .groups(3)
            .step(step)
            .run(&graph, y.view())
            .unwrap();
        let classifier =
            Classifier::new().sigma(1.0).forests(11).groups(3).step(step).keep_scores(true);
        let sparse = classifier.run(&graph, &labels).unwrap();
        assert!(
            (sparse.scores.as_ref().unwrap() - dense.values)
                .iter()
                .all(|gap: &f64| gap.abs() < 1e-14)
        );
        let errors = sparse
            .report
            .column_errors
            .unwrap()
            .into_iter()
            .zip(dense.report.column_errors.unwrap());
        assert!(errors.into_iter().all(|(sparse, dense)| (sparse / dense - 1.0).abs() < 1e-9));
        assert_eq!((sparse.report.alpha, sparse.unreachable), (dense.report.alpha, 0));
        assert_eq!(classifier.threads(7).run(&graph, &labels).unwrap().scores, sparse.scores);
    }
}

#[test]
fn a_class_from_further_away_gets_time_to_catch_up() {
    for seed in 0..4 {
        let graph = rsforest::generate::with_random_weights(&crate::path(400), 5.0, seed).unwrap();
        let labels: Vec<_> = (0..5).map(|index| (20 + 90 * index, index % 3)).collect();
        let result = Classifier::new().alpha(0.99).run(&graph, &labels).unwrap();
        let exact = crate::direct::class_scores(&graph, &labels, 2.0 / 99.0, 0.5);
        assert!(result.settled && result.distant > 0);
        assert_eq!(result.classes, crate::direct::top_classes(&exact));
    }
}

/// A Gaussian kernel gives an outlier such weights.
#[test]
fn a_node_that_hangs_by_a_tiny_weight_still_gets_its_class() {
    for weight in [1e-20, 1e-100, 1e-300] {
        let graph =
            rsforest::Graph::from_weighted_edges(5, [(0, 1, 2.0), (1, 2, 1.0), (2, 3, weight)])
                .unwrap();
        let result = Classifier::new().alpha(0.2).run(&graph, &[(0, 0), (2, 1)]).unwrap();
        assert_eq!(
            (result.classes, result.settled),
            (vec![Some(0), Some(0), Some(1), Some(1), None], true)
        );
    }
}

#[test]
fn a_loose_tolerance_still_solves_closely_enough_for_classes() {
    let graph = rsforest::generate::barabasi_albert(20_000, 8, 1).unwrap();
    let labels = Vec::from_iter((0..40).map(|label| (label * 499, label % 4)));
    let report = Classifier::new().tolerance(0.5).run(&graph, &labels).unwrap().report;
    assert!(report.error_estimate.unwrap() <= 0.03);
}
