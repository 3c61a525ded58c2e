//! Posterior variances and leave-one-out predictions.

use rsforest::ndarray::{Array2, s};
use rsforest::{Smoother, generate};

use crate::direct::{inverse, solve};
use crate::{mean_and_error, noise, path, uneven_problem};

/// Columns without gaps, with scattered ones, and with one value in the small component.
fn signals() -> Array2<f64> {
    let mut y = noise(64, 3, 1) + 273.0;
    y.slice_mut(s![1..60;3, 1]).fill(f64::NAN);
    y.slice_mut(s![60..62, 2]).fill(f64::NAN);
    y
}

fn q_of_column(q: &[f64], y: &Array2<f64>, column: usize) -> Vec<f64> {
    q.iter().zip(y.column(column)).map(|(q, y)| if y.is_nan() { 0.0 } else { *q }).collect()
}

#[test]
fn a_prediction_is_the_smoothing_without_that_value() {
    let ((graph, uneven), y) = (uneven_problem(), signals());
    // At the larger q, 1 − K_ii is about 1e-12.
    for q in [uneven.clone(), uneven.iter().map(|q| 1e12 * q).collect()] {
        let smoother = Smoother::per_node(q.clone()).tolerance(1e-10).leave_one_out(true);
        let run =
            |smoother: Smoother| smoother.run(&graph, y.view()).unwrap().leave_one_out.unwrap();
        let (exact, sampled) = (run(smoother.clone()), run(smoother.forests(4000)));
        for ((node, column), found) in exact.indexed_iter() {
            let mut q = q_of_column(&q, &y, column);
            q[node] = 0.0;
            let known = y.slice(s![.., column..=column]).mapv(|y| if y.is_nan() { 0.0 } else { y });
            let expected = solve(&graph, &q, known.view())[[node, 0]];
            assert_eq!(found.is_nan(), node == 63 || (node, column) == (62, 2));
            assert!(
                found.is_nan() || (found - expected).abs() < 1e-7,
                "{node}, {column}: {found}, {expected}"
            );
            // A share of at least 0.2 has a relative error of at most 5/√4000.
            let slack = 4.0 * 5.0 / 4000f64.sqrt() * (y[[node, column]] - expected).abs().max(1e-6);
            assert!(found.is_nan() || (sampled[[node, column]] - expected).abs() < slack);
        }
    }
}

#[test]
fn the_variances_are_the_diagonal_for_each_columns_gaps() {
    let ((graph, q), y) = (uneven_problem(), signals());
    let result = Smoother::per_node(q.clone()).variance(true).run(&graph, y.view()).unwrap();
    assert!(result.report.diagonal.unwrap().exact);
    for (column, variances) in result.variance.unwrap().columns().into_iter().enumerate() {
        let exact = inverse(&graph, &q_of_column(&q, &y, column)).0;
        let units = &variances / &exact.diag();
        assert!(units.iter().all(|unit| (unit / units[0] - 1.0).abs() < 1e-9));
    }

    // Between clamped ends, the prior is a Brownian bridge. Four steps that rise by 2 have the variance 1 each.
    let y = Array2::from_shape_fn(
        (5, 1),
        |(node, _)| if node % 4 == 0 { node as f64 / 2.0 } else { f64::NAN },
    );
    let bridge = Smoother::clamped()
        .tolerance(1e-9)
        .variance(true)
        .run(&path(5), y.view())
        .unwrap()
        .variance
        .unwrap();
    assert!(bridge.iter().zip([0.0, 0.75, 1.0, 0.75, 0.0]).all(|(a, b)| (a - b).abs() < 1e-12));
    assert!(Smoother::clamped().leave_one_out(true).run(&path(5), y.view()).is_err());
}

#[test]
fn variances_are_in_the_units_of_each_column() {
    // A random walk whose steps have the variance q, with noise of variance 1, in two units.
    let (q, mut walk) = (0.25, 0.5 * noise(4000, 1, 1));
    walk.accumulate_axis_inplace(rsforest::ndarray::Axis(0), |before, step| *step += before);
    let y = (walk + noise(4000, 1, 2)) * rsforest::ndarray::array![[1.0, 50.0]];
    for smoother in [Smoother::new(q), Smoother::new(q).forests(64)] {
        let variances =
            smoother.variance(true).run(&path(4000), y.view()).unwrap().variance.unwrap();
        let due = q / f64::sqrt(q * q + 4.0 * q);
        for (variances, unit) in variances.columns().into_iter().zip([1.0, 2500.0]) {
            assert!((variances.mean().unwrap() / unit / due - 1.0).abs() < 0.1);
        }
    }
}

/// Under the prior, the steps along a tree's edges are independent, with the variance σ²q/w.
#[test]
fn error_bars_cover_fields_from_the_prior() {
    let (nodes, columns, q, deviation) = (300, 200, 0.2, 3.0);
    let tree = generate::barabasi_albert(nodes, 1, 1).unwrap();
    let tree = generate::with_random_weights(&tree, 0.5, 1).unwrap();
    let (mut field, mut next) = (noise(nodes, columns, 1) * deviation * f64::sqrt(q), vec![(0, 0)]);
    while let Some((node, parent)) = next.pop() {
        for (child, weight) in tree.edges_of(node).filter(|&(to, _)| to as usize != parent) {
            let own = &field.row(child as usize) / weight.sqrt() + field.row(node);
            field.row_mut(child as usize).assign(&own);
            next.push((child as usize, node));
        }
    }
    let mut y = &field + noise(nodes, columns, 2) * deviation;
    y.slice_mut(s![..;2, ..]).fill(f64::NAN);
    let smoother =
        Smoother::new(q).noise_sd(deviation).variance(true).tolerance(1e-4).forests(1000);
    let result = smoother.run(&tree, y.view()).unwrap();
    let scores = (result.values - field) / result.variance.unwrap().sqrt();
    for first in [0, 1] {
        let scores = scores.slice(s![first..;2, ..]);
        let covered = |column| {
            scores.column(column).fold(0.0, |sum, z: &f64| sum + f64::from(z.abs() < 1.96)) / 150.0
        };
        let (share, error) = mean_and_error((0..columns).map(covered));
        assert!((share - 0.95).abs() < 4.0 * error, "{share} ± {error}");
    }
}

#[test]
fn faulty_values_are_named_whatever_the_units_and_their_neighbours_are_not() {
    let graph = generate::grid(30, 30).unwrap();
    let mut y = noise(900, 20, 1);
    y.column_mut(19).fill(0.0);
    (y[[100, 0]], y[[555, 17]], y[[31, 19]]) = (14.0, -12.0, 1e-6);
    y.column_mut(17).mapv_inplace(|y| 1e-3 * y + 5.0);
    let run = |threads| {
        Smoother::new(1.0).leave_one_out(true).threads(threads).run(&graph, y.view()).unwrap()
    };
    let outliers = run(1).report.outliers.unwrap();
    let striking = outliers.iter().filter(|outlier| outlier.score.abs() > 5.5);
    assert_eq!(
        Vec::from_iter(striking.map(|found| (found.node, found.column))),
        [(31, 19), (100, 0), (555, 17)]
    );
    assert_eq!(run(3).report.outliers.unwrap(), outliers);
}
