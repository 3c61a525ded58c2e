//! Signals over time, against a product graph that is built by hand.

use rsforest::ndarray::{Array1, Array2, Axis, s};
use rsforest::{Family, Graph, Model, Smoother, generate};

use crate::random::Random;
use crate::{noise, path};

/// The minimiser of a series' objective and the diagonal of its inverse Hessian, by Gauss–Jordan elimination.
/// `links` are the weights between consecutive times.
fn dense(graph: &Graph, y: &Array2<f64>, q: f64, links: &[f64]) -> [Array2<f64>; 2] {
    let (times, cells) = (y.ncols(), y.len());
    let mut a = Array2::<f64>::zeros((cells, 2 * cells));
    for ((node, time), value) in y.indexed_iter() {
        let cell = node * times + time;
        a[[cell, cell]] += if value.is_nan() { 0.0 } else { q };
        a[[cell, cells + cell]] = 1.0;
        for (to, weight) in graph.edges_of(node) {
            for other in 0..times {
                let centring = f64::from(other == time) - 1.0 / times as f64;
                a[[cell, node * times + other]] += weight * centring;
                a[[cell, to as usize * times + other]] -= weight * centring;
            }
        }
        if let Some(link) = links.get(time) {
            for (row, column) in [(cell, cell + 1), (cell + 1, cell)] {
                a[[row, row]] += link;
                a[[row, column]] -= link;
            }
        }
    }
    for pivot in 0..cells {
        let row = &a.row(pivot) / a[[pivot, pivot]];
        for mut other in a.rows_mut() {
            let factor = other[pivot];
            other.scaled_add(-factor, &row);
        }
        a.row_mut(pivot).assign(&row);
    }
    let inverse = a.slice(s![.., cells..]);
    let x = inverse.dot(&Array1::from_iter(y.iter().map(|y| if y.is_nan() { 0.0 } else { q * y })));
    [x, inverse.diag().to_owned()].map(|all| all.into_shape_with_order(y.dim()).unwrap())
}

#[test]
fn levels_are_unknowns_in_the_values_the_variances_and_the_predictions() {
    let (times, weight, q) = ([0.0, 10.0, 20.0, 60.0, 65.0, 75.0], 3.0, 0.8);
    let links = Vec::from_iter(times.windows(2).map(|pair| weight * 10.0 / (pair[1] - pair[0])));
    let complete = noise(5, 6, 1) + Array2::from_shape_fn((5, 1), |(node, _)| 100.0 * node as f64);
    let mut gappy = complete.clone();
    gappy.slice_mut(s![1, 2..]).fill(f64::NAN);
    gappy[[2, 0]] = f64::NAN;
    for y in [complete, gappy] {
        let smoother = Smoother::new(q).time_weight(weight).times(times).tolerance(1e-10);
        let measured = smoother.variance(true).noise_sd(2.0).leave_one_out(true);
        let result = measured.run(&path(5), y.view()).unwrap();
        let [due, diagonal] = dense(&path(5), &y, q, &links);
        assert!((result.values - due).slice(s![1..4, ..]).abs().sum() < 1e-5);
        assert!((result.variance.unwrap() - 4.0 * q * diagonal).abs().sum() < 1e-3);
        for cell in [[1, 1], [2, 4], [3, 0]] {
            let mut without = y.clone();
            without[cell] = f64::NAN;
            let due = dense(&path(5), &without, q, &links)[0][cell];
            assert!((result.leave_one_out.as_ref().unwrap()[cell] - due).abs() < 1e-4, "{cell:?}");
        }
        assert_eq!(result.report.time_weight, Some(weight));
    }
}

#[test]
fn the_reported_error_holds_where_neighbours_share_few_times() {
    let graph = generate::grid(3, 4).unwrap();
    let season = Array2::from_shape_fn((1, 20), |(_, time)| time as f64 / 3.0);
    let mut y = noise(12, 20, 4) + 5.0 * noise(12, 1, 5) + season;
    y.slice_mut(s![..6, ..9]).fill(f64::NAN);
    y.slice_mut(s![6.., 11..]).fill(f64::NAN);
    y.row_mut(0).mapv_inplace(|value| value * 1e-3 - 50.0);
    y.row_mut(11).mapv_inplace(|value| value * 1e-3 + 50.0);
    let due = &dense(&graph, &y, 30.0, &[0.1; 19])[0];
    let [low, high] = [f64::min, f64::max].map(|end| y.iter().copied().reduce(end).unwrap());
    for tolerance in [1e-2, 1e-7] {
        let smoother = Smoother::new(30.0).time_weight(0.1).tolerance(tolerance);
        let result = smoother.run(&graph, y.view()).unwrap();
        let error = (result.values - due.clamp(low, high)).pow2().sum() / (240.0 * due.var(0.0));
        let reported = result.report.error_of_variation.unwrap();
        assert!(error.sqrt() <= reported && reported <= tolerance, "{error} {reported}");
    }
}

#[test]
fn a_series_stays_in_range_and_keeps_clamped_readings() {
    let mut y = noise(6, 30, 6).mapv(|value| (10.0 * value).max(0.0).round() / 10.0);
    y.row_mut(2).mapv_inplace(|value| 40.0 * value);
    y[[3, 7]] = f64::NAN;
    let run = |smoother: Smoother| smoother.time_weight(1.0).run(&path(6), y.view()).unwrap();
    assert!(run(Smoother::new(1.0)).values.iter().all(|&value| value >= 0.0));
    assert!(run(Smoother::clamped()).values.iter().zip(&y).all(|(x, y)| x == y || y.is_nan()));
}

#[test]
fn memory_and_threads_change_no_bit_of_a_series_by_budget() {
    let (graph, mut y) = (generate::grid(3, 3).unwrap(), noise(9, 70_000, 7));
    y.slice_mut(s![4, 300..40_000]).fill(f64::NAN);
    let smoother = Smoother::new(5.0).time_weight(1.0).forests(2);
    let [ample, tight] = [smoother.clone().threads(1), smoother.threads(3).memory(3 << 30)]
        .map(|smoother| smoother.run(&graph, y.view()).unwrap().values);
    assert!(ample == tight);
}

/// The share of the true links that the 95% intervals hold.
fn cover(fit: &rsforest::Fit, truth: &Array2<f64>) -> f64 {
    ((&fit.link - truth) / &fit.stderr).mapv(|z| f64::from(z.abs() < 1.96)).mean().unwrap()
}

fn pattern(times: usize) -> Array2<f64> {
    let of_node =
        |node: usize| 0.5 * ((node / 8) as f64 / 3.0).sin() + 0.5 * ((node % 8) as f64 / 3.0).cos();
    Array2::from_shape_fn((64, times), |(node, _)| of_node(node))
}

#[test]
fn yearly_counts_borrow_from_their_neighbours_and_take_covariates() {
    let (graph, mut random) = (generate::grid(8, 8).unwrap(), Random::new(8));
    let (changing, steady) = (noise(64, 5, 9), noise(64, 1, 10));
    let truth = pattern(5) + 0.3 * &changing - 0.2 * &steady;
    let y = truth.mapv(|link| crate::fit::poisson(2.0 * link.exp(), &mut random));
    let x = Array2::from_shape_fn((320, 2), |(cell, place)| match place {
        0 => changing[[cell % 64, cell / 64]],
        _ => steady[[cell % 64, 0]],
    });
    let model = Model::new(Family::Poisson).exposure(Array2::from_elem((64, 1), 2.0));
    let fit = model.covariates(x).auto_time_weight().fit(&graph, y.view()).unwrap();
    let found = &fit.responses[0];
    for (place, due) in [0.3, -0.2].into_iter().enumerate() {
        let error = found.coefficient_stderr[place];
        assert!((found.coefficients[place] - due).abs() < 3.0 * error && error < 0.06, "{found:?}");
    }
    // An area's own pooled rate is off by about 0.25.
    assert!(cover(&fit, &truth) > 0.9 && (&fit.link - &truth).pow2().mean().unwrap().sqrt() < 0.17);
    let ratios = fit.sample(1000, 0).unwrap().std_axis(Axis(2), 1.0) / &fit.stderr;
    assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.12), "{ratios}");
}

#[test]
fn a_sensor_that_stops_or_never_starts_follows_the_season() {
    let season =
        |(_, time): (usize, usize)| -10.0 * (time as f64 * std::f64::consts::TAU / 120.0).cos();
    let truth = pattern(120) + Array2::from_shape_fn((1, 120), season);
    let mut y = &truth + 0.5 * noise(64, 120, 11);
    y.slice_mut(s![27, 30..]).fill(f64::NAN);
    y.row_mut(45).fill(f64::NAN);
    let model = Model::new(Family::Gaussian).auto_time_weight();
    let fit = model.fit(&generate::grid(8, 8).unwrap(), y.view()).unwrap();
    assert!((fit.responses[0].noise_sd - 0.5).abs() < 0.03 && cover(&fit, &truth) > 0.9);
    for node in [27, 45] {
        let errors = &fit.link.row(node) - &truth.row(node);
        assert!(errors.pow2().mean().unwrap().sqrt() < 0.35, "{node}");
    }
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
