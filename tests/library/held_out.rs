//! Probabilities, balancing, validation sets and repeated draws of the labels.

use rsforest::ndarray::{Array2, Axis};
use rsforest::{Accuracy, Classified, Classifier, Graph, Inputs, sample_per_class};

use crate::{direct, noise};

/// Three overlapping communities, every node's label, and weak features.
fn communities(nodes: usize) -> (Graph, Vec<(u32, u32)>, Array2<f64>) {
    let draws = noise(nodes, 6, 1).mapv(|value| (value.abs() * 1e9) as usize);
    let edges = draws.indexed_iter().filter(|own| own.0.1 < 3).map(|((node, edge), &draw)| {
        let is_within = draws[[node, edge + 3]] % 100 < 66;
        let other = draw % nodes;
        (node as u32, if is_within { other - other % 3 + node % 3 } else { other } as u32)
    });
    let features = noise(nodes, 8, 2)
        + Array2::from_shape_fn((nodes, 8), |(node, column)| 0.5 * f64::from(node % 3 == column));
    (
        Graph::from_edges(nodes, edges).unwrap(),
        (0..nodes as u32).map(|node| (node, node % 3)).collect(),
        features,
    )
}

fn scored(result: &Classified, given: &[(u32, u32)], labels: &[(u32, u32)]) -> Accuracy {
    Accuracy::of_result(
        result,
        given,
        &Vec::from_iter(labels.iter().map(|&(node, class)| (node, Some(class)))),
    )
}

#[test]
fn probabilities_are_calibrated_and_change_no_class() {
    let (graph, labels, features) = communities(3000);
    let given = sample_per_class(&labels, 100, 1);
    let validation =
        Vec::from_iter(labels[..600].iter().copied().filter(|label| !given.contains(label)));
    let (usual, validated) = (Classifier::new(), Classifier::new().validation(validation));
    for (has_features, all) in [
        (false, [&usual, &validated, &usual.clone().clamped().balance(true)]),
        (true, [&usual, &validated, &usual.clone().balance(true)]),
    ] {
        for base in all {
            let run = |classifier: &Classifier| match has_features {
                true => classifier.run_with_features(&graph, &given, &features.view()),
                false => classifier.run(&graph, &given),
            };
            let plain = run(base).unwrap();
            let result = run(&base.clone().probabilities(true)).unwrap();
            assert!(plain.classes.iter().zip(&result.classes).filter(|(a, b)| a != b).count() <= 3);
            let chances = result.probabilities.as_ref().unwrap();
            assert_eq!(direct::top_classes(chances), result.classes);
            assert!(chances.sum_axis(Axis(1)).iter().all(|sum| (sum - 1.0).abs() < 1e-12));
            // The scale rests on 300 labels, which fix the mean confidence to a standard error of 0.025.
            let error = scored(&result, &given, &labels).calibration_error.unwrap();
            assert!(error < 0.09, "{has_features} {base:?}: {error}");
        }
    }
}

#[test]
fn balancing_scales_the_exact_scores_and_mends_a_collapse() {
    let (graph, labels, _) = communities(300);
    let given = [sample_per_class(&labels, 3, 1), vec![(297, 0), (294, 0)]].concat();
    let mut exact = direct::class_scores(&graph, &given, 1.0, 0.0);
    let others =
        Vec::from_iter((0..300).filter(|&node| given.iter().all(|label| label.0 as usize != node)));
    exact *= &(rsforest::ndarray::array![5.0, 3.0, 3.0]
        / 11.0
        / exact.select(Axis(0), &others).sum_axis(Axis(0)));
    let result = Classifier::new().balance(true).keep_scores(true).run(&graph, &given).unwrap();
    assert!(
        direct::column_errors(&result.scores.unwrap(), &exact).iter().all(|&error| error < 1e-5)
    );

    // A label on a hub draws nearly every walk.
    let (graph, labels, _) = communities(900);
    let edges =
        (0..900).flat_map(|from| graph.neighbours(from).iter().map(move |&to| (from as u32, to)));
    let graph = Graph::from_edges(900, edges.chain((1..300).map(|node| (0, 3 * node)))).unwrap();
    let given = [sample_per_class(&labels[1..], 10, 1), vec![(0, 0)]].concat();
    let [plain, balanced] = [false, true]
        .map(|balances| Classifier::new().clamped().balance(balances).run(&graph, &given).unwrap());
    assert_eq!((plain.collapsed, balanced.collapsed), (Some(0), None));
    assert!(
        scored(&balanced, &given, &labels).right > scored(&plain, &given, &labels).right * 3 / 2
    );
}

#[test]
fn a_validation_set_chooses_mu_and_is_never_trained_on() {
    let (graph, labels, features) = communities(600);
    let (given, validation) = (&labels[..30], &labels[30..230]);
    for has_features in [false, true] {
        let run = |classifier: Classifier, labels: &[(u32, u32)]| match has_features {
            true => classifier.run_with_features(&graph, labels, &features.view()).unwrap(),
            false => classifier.run(&graph, labels).unwrap(),
        };
        let chosen = run(Classifier::new().auto_alpha().validation(validation), &labels[..230]);
        let choice = chosen.report.choice.as_ref().unwrap();
        assert_eq!(
            (choice.criterion, chosen.labelled, chosen.sigma),
            ("validation", 30, Some(0.5))
        );
        for trial in &choice.curve {
            let own =
                run(Classifier::new().mu(trial.value).sigma(0.5).validation(validation), given);
            let share = scored(&own, given, validation).share().unwrap();
            assert!((1.0 - share - trial.score).abs() < 1e-12);
            assert!(trial.value != choice.value || own.classes == chosen.classes);
            assert!(share <= scored(&chosen, given, validation).share().unwrap());
        }
    }
}

#[test]
fn draws_that_share_their_work_give_what_single_runs_give() {
    let (graph, labels, features) = communities(600);
    let draws = Vec::from_iter((0..3).map(|seed| sample_per_class(&labels, 5, seed)));
    let (classifier, mut seen) = (Classifier::new().keep_scores(true), 0);
    classifier
        .run_each::<f64>(&graph, &draws, Inputs::None, None, &mut |draw, result| {
            assert_eq!(result.scores, classifier.run(&graph, &draws[draw])?.scores);
            seen += 1;
            Ok(())
        })
        .unwrap();
    classifier
        .run_each(&graph, &draws, Inputs::Features(&features.view()), None, &mut |draw, result| {
            assert_eq!(
                result.scores,
                classifier.run_with_features(&graph, &draws[draw], &features.view())?.scores
            );
            seen += 1;
            Ok(())
        })
        .unwrap();
    assert_eq!(seen, 6);
}

#[test]
fn nodes_far_from_every_label_or_cut_off_still_get_probabilities() {
    let graph = Graph::from_edges(6001, (1..6000).map(|node| (node - 1, node))).unwrap();
    let result = Classifier::new()
        .probabilities(true)
        .run(&graph, &[(0, 0), (1, 0), (2, 0), (5998, 1), (5999, 1)])
        .unwrap();
    let chances = result.probabilities.unwrap();
    assert!(chances[[2500, 0]] > 0.8 && chances[[3500, 1]] > 0.8);
    assert_eq!((chances.row(6000).to_vec(), result.classes[6000]), (vec![0.6, 0.4], None));
}
