//! Missing and clamped values, against a direct solve.

use rsforest::ndarray::{Array2, Axis, s};
use rsforest::{Classifier, Error, Graph, Method, Smoother, Step, generate};

use crate::direct::{column_errors, solve, top_classes};
use crate::{mean_and_error, noise, path, uneven_problem};

/// To the direct solve, this is as good as infinite.
const CLAMPED: f64 = 1e40;

/// Each column with its own gaps. A component without a value comes out as 0/0.
fn exact(graph: &Graph, q: &[f64], y: &Array2<f64>) -> Array2<f64> {
    let mut x = y.clone();
    for mut column in x.columns_mut() {
        let q: Vec<_> = q.iter().zip(&column).map(|(q, y)| q * f64::from(!y.is_nan())).collect();
        let filled = column.mapv(|y| if y.is_nan() { 0.0 } else { y }).insert_axis(Axis(1));
        column.assign(&solve(graph, &q, filled.view()).column(0));
    }
    x
}

/// Columns 0 and 3 share their gaps, 2 has none, and 1 and 4 leave a component without a value.
fn signals() -> Array2<f64> {
    let mut y = noise(64, 5, 1) + 3.0;
    for ((node, column), value) in y.indexed_iter_mut() {
        if [node % 3 == 1, node % 7 != 0 || node > 59, false, node % 3 == 1, node != 61][column] {
            *value = f64::NAN;
        }
    }
    y
}

#[track_caller]
fn assert_within(x: &Array2<f64>, exact: &Array2<f64>, tolerance: f64) {
    assert_eq!(x.mapv(f64::is_nan), exact.mapv(f64::is_nan));
    let [x, exact] =
        [x, exact].map(|values| values.mapv(|value| if value.is_nan() { 0.0 } else { value }));
    let errors = column_errors(&x, &exact);
    assert!(errors.iter().all(|&error| error <= tolerance), "{errors:?} for {tolerance}");
}

#[test]
fn each_column_gets_the_answer_for_its_own_gaps() {
    let ((graph, q), y) = (uneven_problem(), signals());
    for (smoother, q) in
        [(Smoother::per_node(q.clone()), q), (Smoother::clamped(), vec![CLAMPED; 64])]
    {
        let expected = exact(&graph, &q, &y);
        for (method, tolerance) in [
            (Method::Auto, 1e-2),
            (Method::Auto, 1e-10),
            (Method::Cg, 1e-6),
            (Method::GaussSeidel, 1e-6),
        ] {
            let result =
                smoother.clone().method(method).tolerance(tolerance).run(&graph, y.view()).unwrap();
            assert_within(&result.values, &expected, tolerance);
            let count = |values: &Array2<f64>| values.iter().filter(|value| value.is_nan()).count();
            assert_eq!(
                (result.report.missing, result.report.unfilled),
                (count(&y), count(&expected))
            );
            assert_eq!((result.report.nodes, result.report.columns), (64, 5));
        }
    }
}

#[test]
fn forests_fill_gaps_without_bias_and_each_column_as_if_alone() {
    let ((graph, q), y) = (uneven_problem(), signals());
    for (smoother, q) in
        [(Smoother::per_node(q.clone()), q), (Smoother::clamped(), vec![CLAMPED; 64])]
    {
        let (expected, smoother) = (exact(&graph, &q, &y), smoother.forests(6));
        let runs: Vec<_> = (0..400)
            .map(|seed| smoother.clone().seed(seed).run(&graph, y.view()).unwrap())
            .collect();
        for (place, expected) in expected.indexed_iter().filter(|(_, value)| !value.is_nan()) {
            let (mean, error) = mean_and_error(runs.iter().map(|run| run.values[place]));
            assert!(
                (mean - expected).abs() <= 5.0 * error + 1e-12,
                "{place:?}: {mean} ± {error}, not {expected}"
            );
        }
        let alone = smoother.threads(3).run(&graph, y.slice(s![.., 3..4])).unwrap();
        assert_eq!(alone.values.column(0), runs[0].values.column(3));
        assert_eq!(
            alone.report.column_errors.unwrap()[0],
            runs[0].report.column_errors.as_ref().unwrap()[3]
        );
    }
}

/// A residual says little about the error in the middle of a wide gap.
#[test]
fn the_tolerance_holds_across_wide_gaps() {
    let rough = generate::with_random_weights(&generate::grid(24, 25).unwrap(), 3.0, 1).unwrap();
    for graph in [path(600), rough] {
        let mut y = noise(600, 1, 2);
        y.indexed_iter_mut()
            .filter(|((node, _), _)| ![0, 1, 2, 420].contains(node))
            .for_each(|(_, y)| *y = f64::NAN);
        for q in [1e-5, 1.0, 1e5, CLAMPED] {
            let smoother = if q == CLAMPED { Smoother::clamped() } else { Smoother::new(q) };
            for tolerance in [1e-1, 1e-3, 1e-7] {
                let x = smoother.clone().tolerance(tolerance).run(&graph, y.view()).unwrap().values;
                assert_within(&x, &exact(&graph, &[q; 600], &y), tolerance);
            }
        }
    }
}

#[test]
fn nothing_to_fill_and_nothing_to_fill_from_are_no_errors() {
    let (graph, y) = (path(5), noise(5, 2, 1).mapv(|value| value as f32));
    let empty = y.mapv(|_| f32::NAN);
    for smoother in [Smoother::clamped(), Smoother::clamped().forests(3)] {
        assert_eq!(smoother.run(&graph, y.view()).unwrap().values, y);
        assert_eq!(smoother.run(&graph, empty.view()).unwrap().report.unfilled, 10);
    }
    let mut constant = y.mapv(|_| 0.1);
    constant.row_mut(2).fill(f32::NAN);
    for smoother in [Smoother::new(0.3), Smoother::new(0.3).forests(3), Smoother::clamped()] {
        assert_eq!(smoother.run(&graph, constant.view()).unwrap().values, y.mapv(|_| 0.1));
    }
    let refusal = Smoother::new(1.0).forests(3).step(Step::Safe).run(&graph, constant.view());
    assert!(matches!(refusal, Err(Error::Invalid(message)) if message.contains("jacobi")));
}

#[test]
fn clamped_labels_give_the_harmonic_scores() {
    let (graph, labels) = (uneven_problem().0, [(0, 0), (1, 1), (7, 2), (30, 0), (41, 1), (63, 2)]);
    let mut y = Array2::from_elem((64, 3), f64::NAN);
    for (node, class) in labels {
        y.row_mut(node as usize)
            .indexed_iter_mut()
            .for_each(|(column, y)| *y = f64::from(column == class as usize));
    }
    let expected =
        exact(&graph, &[CLAMPED; 64], &y).mapv(|score| if score > 1e-20 { score } else { 0.0 });
    let classifier = Classifier::new().clamped().balance(false).keep_scores(true);
    let settled = classifier.run(&graph, &labels).unwrap();
    assert_eq!(
        (settled.classes, settled.unreachable, settled.mu),
        (top_classes(&expected), 3, None)
    );
    assert_within(
        &classifier.clone().tolerance(1e-9).run(&graph, &labels).unwrap().scores.unwrap(),
        &expected,
        1e-9,
    );
    let sampled = classifier.forests(4000).standard_errors(true).run(&graph, &labels).unwrap();
    let slack = 7.0 * sampled.standard_errors.unwrap() - (sampled.scores.unwrap() - expected).abs();
    assert!(slack.iter().all(|&slack| slack > -1e-12));

    let all_given = Classifier::new().clamped().run(&path(2), &[(0, 1), (1, 0)]).unwrap();
    assert_eq!(all_given.classes, [Some(1), Some(0)]);
    let long = Classifier::new().clamped().run(&path(10_000), &[(0, 0), (9999, 1)]).unwrap();
    assert!(
        long.classes
            .iter()
            .enumerate()
            .all(|(node, class)| node.abs_diff(5000) < 10 || *class == Some(node as u32 / 5000))
    );
}

#[test]
fn columns_with_scattered_gaps_share_tiles_and_those_with_wide_ones_do_not() {
    let (sparse, _) = generate::planted_partition(300, 2, 2.5, 0.1, 1).unwrap();
    for graph in
        [generate::with_random_weights(&sparse, 1.0, 1).unwrap(), generate::grid(2, 150).unwrap()]
    {
        let (mut y, chance) = (noise(300, 21, 1) + 1013.0, noise(300, 21, 2));
        y.zip_mut_with(&chance, |y, &chance| *y = if chance > 0.5 { f64::NAN } else { *y });
        y.slice_mut(s![5.., 7]).fill(f64::NAN);
        y.column_mut(9).assign(&chance.column(9));
        let q = Vec::from_iter((0..300).map(|node| 0.1 * f64::from(1 + node % 5)));
        let expected = exact(&graph, &q, &y);
        let known = |x: &Array2<f64>| x.mapv(|value| if value.is_nan() { 0.0 } else { value });
        for tolerance in [1e-2, 1e-9] {
            let smoother = Smoother::per_node(q.clone()).tolerance(tolerance).standard_errors(true);
            let result = smoother.run(&graph, y.view()).unwrap();
            assert_eq!(result.values.mapv(f64::is_nan), expected.mapv(f64::is_nan));
            let errors =
                crate::direct::variation_errors(&graph, &known(&result.values), &known(&expected));
            let bound = result.report.error_of_variation.unwrap();
            assert!(
                bound <= tolerance && errors.iter().all(|&error| error <= bound + 1e-10),
                "{errors:?}"
            );
            let slack = known(&result.standard_errors.unwrap())
                - known(&(&result.values - &expected)).abs();
            assert!(slack.iter().all(|&slack| slack > -1e-11));
            let count = |values: &Array2<f64>| values.iter().filter(|value| value.is_nan()).count();
            let report = result.report;
            assert_eq!(
                (report.missing, report.unfilled, report.columns),
                (count(&y), count(&expected), 21)
            );
            let scattered = smoother.run(&graph, y.slice(s![.., 10..])).unwrap();
            assert_eq!(scattered.report.plan(), "incomplete-cholesky");
        }
    }
}
