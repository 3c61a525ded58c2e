//! Signals over time, against a product graph that is built by hand.

use rsforest::ndarray::{Array2, Axis};
use rsforest::{Family, Graph, Model, Smoother, generate};

use crate::{direct, noise, path};

#[test]
fn a_series_is_smoothed_on_the_product_graph_about_each_nodes_mean() {
    let (times, weight, q) = ([0.0, 10.0, 20.0, 60.0, 65.0, 75.0], 3.0, 0.8);
    let mut y = noise(4, 6, 1) + Array2::from_shape_fn((4, 1), |(node, _)| 100.0 * node as f64);
    (y[[1, 2]], y[[1, 3]]) = (f64::NAN, f64::NAN);
    let smoother = Smoother::new(q).time_weight(weight).times(times).tolerance(1e-9).variance(true);
    let result = smoother.run(&path(4), y.view()).unwrap();

    let cell = |node: usize, time: usize| (6 * node + time) as u32;
    let in_space = (0..18).map(|own| (own, own + 6, 1.0));
    let in_time = (0..20).map(|own| (own / 5, own % 5)).map(|(node, time)| {
        (cell(node, time), cell(node, time + 1), weight * 10.0 / (times[time + 1] - times[time]))
    });
    let product = Graph::from_weighted_edges(24, in_space.chain(in_time)).unwrap();
    let known = y.mapv(|y| f64::from(!y.is_nan()));
    let zeroed = y.mapv(|y| if y.is_nan() { 0.0 } else { y });
    let means = (zeroed.sum_axis(Axis(1)) / known.sum_axis(Axis(1))).insert_axis(Axis(1));
    let centred = (&zeroed - &means).into_shape_with_order((24, 1)).unwrap();
    let rates = Vec::from_iter(known.iter().map(|known| q * known));
    let due =
        direct::solve(&product, &rates, centred.view()).into_shape_with_order((4, 6)).unwrap()
            + means;
    assert!((result.values - due).abs().sum() < 1e-5);
    let variances = direct::inverse(&product, &rates).0;
    assert!((result.variance.unwrap()[[1, 2]] - variances[[8, 8]]).abs() < 1e-9);
    assert_eq!((result.report.missing, result.report.time_weight), (2, Some(weight)));
}

/// A wave that changes at this pace along the nodes and along the times, with noise and with runs of gaps.
fn waves(paces: [f64; 2]) -> [Array2<f64>; 2] {
    let wave = |(node, time): (usize, usize)| {
        (paces[0] * node as f64 + paces[1] * time as f64).sin() + node as f64
    };
    let clean = Array2::from_shape_fn((40, 200), wave) + 0.05 * noise(40, 200, 2);
    let mut y = clean.clone();
    for ((node, time), value) in y.indexed_iter_mut() {
        if (time + 37 * node) % 200 < 12 {
            *value = f64::NAN;
        }
    }
    [clean, y]
}

#[test]
fn the_chosen_weight_follows_whichever_of_space_and_time_tells_more() {
    let weights = [[0.05, 2.0], [2.0, 0.02]].map(|paces| {
        let [clean, y] = waves(paces);
        let result = Smoother::auto().auto_time_weight().run(&path(40), y.view()).unwrap();
        let hidden = y.iter().zip(&result.values - &clean).filter(|own| own.0.is_nan());
        assert!(hidden.map(|own| own.1 * own.1).sum::<f64>() / 480.0 < 0.02);
        result.report.time_weight.unwrap()
    });
    assert!(weights[0] < 0.2 && weights[1] > 20.0, "{weights:?}");
}

#[test]
fn an_outlier_is_named_by_its_node_and_its_time() {
    let [_, mut y] = waves([0.1, 0.1]);
    y[[17, 120]] += 3.0;
    let result =
        Smoother::new(1.0).time_weight(1.0).leave_one_out(true).run(&path(40), y.view()).unwrap();
    let worst = &result.report.outliers.unwrap()[0];
    assert!((worst.node, worst.column) == (17, 120) && (worst.value - y[[17, 120]]).abs() < 1e-9);
}

#[test]
fn a_fit_over_time_covers_the_hidden_readings() {
    let [clean, y] = waves([0.3, 0.3]);
    let fit = Model::new(Family::Gaussian).auto_time_weight().fit(&path(40), y.view()).unwrap();
    let [low, high] = fit.predictive_interval(0.95).unwrap();
    let hidden = y.indexed_iter().filter(|own| own.1.is_nan()).map(|own| own.0);
    assert!(hidden.filter(|&cell| (low[cell]..high[cell]).contains(&clean[cell])).count() > 420);
    assert!(fit.stderr[[0, 6]] > 1.3 * fit.stderr[[0, 50]] && fit.responses.len() == 1);
    assert_eq!(fit.sample(2, 0).unwrap().dim(), (40, 200, 2));
}

#[test]
fn times_out_of_order_and_tasks_without_time_are_refused() {
    let (graph, y) = (generate::grid(2, 2).unwrap(), noise(4, 3, 3));
    let message = |smoother: Smoother| smoother.run(&graph, y.view()).unwrap_err().to_string();
    assert!(message(Smoother::new(1.0).time_weight(1.0).times([0.0, 2.0, 2.0])).contains("time 2"));
    assert!(message(Smoother::new(1.0).time_weight(0.0)).contains("positive"));
    assert!(message(Smoother::heat(1.0).time_weight(1.0)).contains("only a smoothing"));
    assert!(Smoother::new(1.0).time_weight(1.0).prepare(&graph).is_err());
}
