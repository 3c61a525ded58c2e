//! An offset or a unit changes nothing but the offset or the unit of the result.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rsforest::ndarray::{Array2, s};
use rsforest::{Graph, Smoother, generate};

use crate::direct::{solve, variation_errors};
use crate::{noise, uneven_problem};

/// A smooth field under noise.
fn weather(graph: &Graph, seed: u64) -> Array2<f64> {
    let field = generate::smooth_signals(graph, 1, 0.02, seed).unwrap();
    generate::with_noise(field, 0.7, seed + 1).unwrap().mapv(f64::from)
}

fn with_gaps(mut y: Array2<f64>, one_known_in: usize) -> Array2<f64> {
    let unknown = y.indexed_iter_mut().filter(|((node, _), _)| node % one_known_in != 0);
    unknown.for_each(|(_, value)| *value = f64::NAN);
    y
}

proptest! {
    #![proptest_config(Config { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]
    #[test]
    fn shifting_and_scaling_a_column_shifts_and_scales_its_result(
        shift in -1e6..1e6f64, exponent in -20..20, kind in 0..4usize, known in 1..4usize, is_budget: bool, seed in 0..100u64,
    ) {
        let graph = generate::grid(12, 12).unwrap();
        let q = Vec::from_iter((0..144).map(|node| 0.02 * f64::from(1 + node % 9)));
        let smoothers = [Smoother::new(0.05), Smoother::per_node(q), Smoother::auto(), Smoother::clamped()];
        let smoother = if is_budget { smoothers[kind].clone().forests(8) } else { smoothers[kind].clone() };
        let y = with_gaps(weather(&graph, seed), if kind == 3 { 7 * known } else { known });
        let scale = -(3f64.powi(exponent));

        let plain = smoother.run(&graph, y.view()).unwrap();
        let moved = smoother.run(&graph, y.mapv(|y| (y + shift) * scale).view()).unwrap();
        let distance = variation_errors(&graph, &(moved.values / scale - shift), &plain.values)[0];
        // The same forests give the same estimate. Two solves are each within the tolerance.
        prop_assert!(distance <= if is_budget { 1e-6 } else { 2e-2 }, "{distance}");
        let [before, after] = [plain.report, moved.report].map(|report| report.error_of_variation.unwrap());
        prop_assert!(if is_budget { (after / before - 1.0).abs() < 1e-3 } else { after <= 1e-2 }, "{before} {after}");
    }
}

#[test]
fn the_tolerance_is_a_share_of_the_variation_on_each_component() {
    let (graph, q) = uneven_problem();
    let mut y = noise(64, 3, 1) + 1013.0;
    y.slice_mut(s![60.., ..]).mapv_inplace(|value| value - 5e4);
    for (y, q) in [(y.clone(), q), (y, vec![1e-3; 64])] {
        let result = Smoother::per_node(q.clone()).run(&graph, y.view()).unwrap();
        let bound = result.report.error_of_variation.unwrap();
        let errors = variation_errors(&graph, &result.values, &solve(&graph, &q, y.view()));
        assert!(
            errors.iter().all(|&error| error <= bound + 1e-8) && bound <= 1e-2,
            "{errors:?} {bound}"
        );
    }
}

#[test]
fn gaps_and_clamps_keep_that_promise_under_an_offset() {
    let graph = generate::grid(24, 24).unwrap();
    let y = with_gaps(weather(&graph, 1) + 2500.0, 37);
    for (smoother, q) in [(Smoother::new(0.1), 0.1), (Smoother::clamped(), 1e40)] {
        let q = Vec::from_iter(y.iter().map(|y| if y.is_nan() { 0.0 } else { q }));
        let exact = solve(&graph, &q, y.mapv(|y| if y.is_nan() { 0.0 } else { y }).view());
        let result = smoother.run(&graph, y.view()).unwrap();
        let bound = result.report.error_of_variation.unwrap();
        assert!(
            variation_errors(&graph, &result.values, &exact)[0] <= bound + 1e-9 && bound <= 1e-2
        );
    }
}

#[test]
fn where_rounding_hides_the_variation_the_run_succeeds_and_says_so() {
    let graph = generate::grid(30, 30).unwrap();
    let y = (noise(900, 1, 1) + 1e6).mapv(|value| value as f32);
    let result = Smoother::new(0.01).run(&graph, y.view()).unwrap();
    let exact = solve(&graph, &[0.01; 900], y.mapv(f64::from).view());
    // Near 10⁶, the values of `f32` are 1/16 apart.
    assert!(
        result
            .values
            .iter()
            .zip(exact)
            .all(|(&x, exact)| (f64::from(x) - exact).abs() <= 1.0 / 16.0)
    );
    assert!(result.report.warnings[0].starts_with("rounding keeps the error above"));
    let flat = Smoother::new(0.01).run(&graph, y.mapv(|_| 273.15f32).view()).unwrap();
    assert!(flat.values.iter().all(|&x| x == 273.15) && flat.report.warnings.is_empty());
}

#[test]
fn the_estimate_of_a_budget_sees_the_error_wherever_it_lies() {
    let (graph, loud) = (generate::grid(128, 1024).unwrap(), noise(128 * 1024, 4, 1));
    // Noise in a band of columns, in a band of rows, in every eighth node, and in one patch.
    let y = Array2::from_shape_fn(loud.dim(), |(node, kind)| {
        let (row, column) = (node / 1024, node % 1024);
        let is_loud = [column >= 900, row < 9, node % 8 == 5, row / 40 == 1 && column / 100 == 3];
        loud[[node, kind]] * f64::from(is_loud[kind])
    });
    let exact = Smoother::new(0.5).tolerance(1e-6).run(&graph, y.view()).unwrap().values;
    let result = Smoother::new(0.5).forests(16).run(&graph, y.view()).unwrap();
    let errors = crate::direct::column_errors(&result.values, &exact);
    // The sample has 500 or more of the loud rows, so the norm is known to about 5%.
    for (error, estimate) in errors.into_iter().zip(result.report.column_errors.unwrap()) {
        assert!((0.75..1.33).contains(&(estimate / error)), "{estimate} for {error}");
    }
}

#[test]
fn q_is_chosen_on_columns_that_vary_whatever_their_period() {
    let graph = generate::grid(30, 30).unwrap();
    let signal = weather(&graph, 1);
    let chosen = |y: &Array2<f64>| Smoother::auto().choose_q(&graph, y.view()).unwrap().value;
    let y = Array2::from_shape_fn(
        (900, 64),
        |(node, column)| if column % 4 == 2 { signal[[node, 0]] } else { 5.0 },
    );
    assert!((chosen(&y) / chosen(&signal)).ln().abs() < 0.1);
}
