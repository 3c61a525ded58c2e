//! The choice of q and of μ from the data.

#[path = "../common/denoising.rs"]
mod denoising;

use rsforest::ndarray::Array2;
use rsforest::{Classifier, Graph, Smoother, generate};

use crate::direct::{class_scores, solve, top_classes};
use crate::{noise, uneven_problem};

#[test]
fn steps_around_hubs_are_not_taken_for_noise() {
    let graph = generate::barabasi_albert(500, 2, 3).unwrap();
    let mut clean = Array2::zeros((500, 1));
    for node in 0..500 {
        clean[[node, 0]] =
            if node < 8 { node as f64 } else { clean[[graph.neighbours(node)[0] as usize, 0]] };
    }
    let y = &clean + 0.1 * noise(500, 1, 1);
    let x = Smoother::auto().tolerance(1e-4).run(&graph, y.view()).unwrap().values;
    assert!((x - &clean).pow2().sum() < 1.3 * (y - &clean).pow2().sum());
}

#[test]
fn q_is_chosen_well_on_a_grid() {
    denoising::assert_q_is_chosen_well(&generate::grid(50, 50).unwrap(), 0.05);
}

#[test]
fn q_is_chosen_well_on_a_scale_free_graph() {
    denoising::assert_q_is_chosen_well(&generate::barabasi_albert(3000, 2, 1).unwrap(), 0.5);
}

#[test]
fn the_curve_is_that_of_dense_algebra_with_gaps_and_by_budget() {
    let graph = uneven_problem().0;
    let mut y = generate::smooth_signals(&graph, 1, 0.3, 1).unwrap().mapv(f64::from)
        + 0.5 * noise(64, 1, 2);
    let is_known = |node: usize| node % 5 != 4;
    let filled = y.clone();
    (0..64).filter(|&node| !is_known(node)).for_each(|node| y[[node, 0]] = f64::NAN);
    for smoother in [Smoother::auto(), Smoother::auto().noise_sd(0.5)] {
        let result = smoother.clone().forests(2).run(&graph, y.view()).unwrap();
        let choice = result.report.choice.unwrap();
        assert!(choice.curve.len() > 4 && choice.curve.is_sorted_by(|a, b| a.value < b.value));
        for trial in &choice.curve {
            let q: Vec<_> = (0..64).map(|node| trial.value * f64::from(is_known(node))).collect();
            let (k, trace) = (solve(&graph, &q, Array2::eye(64).view()), trial.trace.unwrap());
            // A count's variance is at most n/4, and each trace gets at least 2,000 forests.
            assert!((trace - k.diag().sum()).abs() < 4.0 * (13f64 / 2000.0).sqrt());
            let residuals = &filled - k.dot(&filled);
            let mean_square = (0..64)
                .filter(|&node| is_known(node))
                .map(|node| residuals[[node, 0]].powi(2))
                .sum::<f64>()
                / 52.0;
            let expected = match choice.criterion {
                "gcv" => mean_square / (1.0 - trace / 52.0).powi(2),
                _ => mean_square + choice.noise_sd.unwrap().powi(2) * (2.0 * trace / 52.0 - 1.0),
            };
            assert!(
                (trial.score - expected).abs() < 0.01 * expected.abs().max(mean_square),
                "{trial:?}: {expected}"
            );
        }
        assert_eq!(
            result.values,
            Smoother::new(choice.value).forests(2).run(&graph, y.view()).unwrap().values
        );
        assert_eq!(
            smoother.threads(7).run(&graph, y.view()).unwrap().report.choice.unwrap(),
            choice
        );
    }
}

/// Where GCV smooths too little, the measured level takes over. Its relative error is about 2/√n.
#[test]
fn the_noise_of_a_smooth_signal_is_measured_in_each_column() {
    let (graph, noise) = (generate::grid(40, 40).unwrap(), noise(1600, 2, 1));
    let wave = |node: usize| ((node / 40) as f64 / 3.0).sin() * ((node % 40) as f64 / 2.5).cos();
    let y = Array2::from_shape_fn((1600, 2), |(node, c)| {
        (2.0 * wave(node) + 0.5 * noise[[node, c]]) * [1e-3, 1e3][c]
    });
    let choice = Smoother::auto().run(&graph, y.view()).unwrap().report.choice.unwrap();
    assert!(
        (choice.noise_sd.unwrap() / 0.5 - 1.0).abs() < 4.0 * 2.0 / 3200f64.sqrt(),
        "{choice:?}"
    );
}

/// With five labels, each fold is one of them.
#[test]
fn the_curve_of_mu_is_that_of_leaving_labels_out() {
    let graph = generate::with_random_weights(&generate::grid(4, 6).unwrap(), 1.0, 3).unwrap();
    let labels = [(0, 0), (3, 0), (9, 1), (14, 1), (23, 1)];
    let result = Classifier::new().auto_mu().run(&graph, &labels).unwrap();
    let choice = result.report.choice.unwrap();
    for trial in &choice.curve {
        let is_wrong = |&&(node, class): &&(u32, u32)| {
            let others: Vec<_> = labels.into_iter().filter(|label| label.0 != node).collect();
            top_classes(&class_scores(&graph, &others, trial.value, 0.0))[node as usize]
                != Some(class)
        };
        assert_eq!(trial.score, labels.iter().filter(is_wrong).count() as f64 / 5.0, "{trial:?}");
    }
    assert_eq!(
        result.classes,
        Classifier::new().mu(choice.value).run(&graph, &labels).unwrap().classes
    );
}

/// Labels that are often wrong call for spreading far, so that many of them vote.
#[test]
fn noisy_labels_get_a_small_mu_by_budget_too() {
    let (graph, truth): (Graph, _) = generate::planted_partition(2000, 4, 12.0, 0.03, 1).unwrap();
    let noisy = |(node, &class): (u32, &u32)| {
        (node, if node % 24 == 0 { (class + 1 + node / 24 % 3) % 4 } else { class })
    };
    let labels: Vec<_> = (0..).zip(&truth).step_by(8).map(noisy).collect();
    let right = |classes: &[Option<u32>]| {
        classes.iter().zip(&truth).filter(|(a, b)| **a == Some(**b)).count()
    };
    for classifier in [Classifier::new(), Classifier::new().forests(40).steps(3)] {
        let chosen = classifier.clone().auto_mu().run(&graph, &labels).unwrap();
        assert!(
            chosen.mu.unwrap() < 1.0
                && right(&chosen.classes)
                    > right(&classifier.run(&graph, &labels).unwrap().classes)
        );
    }
    assert!(Classifier::new().auto_mu().run(&graph, &[(0, 0), (1, 1)]).is_err());
}
