//! Propagation and heat, against their series.

use rsforest::ndarray::{Array1, Array2, Axis};
use rsforest::sprs::CsMat;
use rsforest::{Graph, Largest, Propagation, Smoother, generate};

use crate::{direct, noise, tangle};

/// So many steps towards (1 − α) Σ (αS)^k Y. A walk that restarts goes from a dangling node back to its seeds.
pub fn by_series(
    graph: &Graph,
    y: &Array2<f64>,
    (alpha, sigma, loops): (f64, f64, f64),
    restarts: bool,
    steps: usize,
) -> Array2<f64> {
    let mut w = graph.adjacency().to_dense() + loops * Array2::<f64>::eye(graph.node_count());
    graph.self_loops().for_each(|(node, weight)| w[[node as usize; 2]] += weight);
    let dangles = w.sum_axis(Axis(1)).mapv(|total| f64::from(total == 0.0));
    let t = w.sum_axis(Axis(1)) + &dangles;
    w.diag_mut().scaled_add(f64::from(!restarts), &dangles);
    let w = if sigma == 0.0 { w.reversed_axes() } else { w };
    let s = t.powf(-sigma).insert_axis(Axis(1)) * w * t.powf(sigma - 1.0);
    let step = |f: Array2<f64>, _| {
        let returning =
            if restarts { dangles.dot(&f) / y.sum_axis(Axis(0)) } else { Array1::zeros(y.ncols()) };
        alpha * (s.dot(&f) + y * &returning) + (1.0 - alpha) * y
    };
    (0..steps).fold(y.clone(), step)
}

fn cases() -> impl Iterator<Item = (Graph, Propagation, Array2<f64>, Array2<f64>)> {
    let models = [
        ((0.85, 0.0, 0.0), false),
        ((0.85, 0.0, 0.0), true),
        ((0.9, 0.5, 1.0), false),
        ((0.3, 1.0, 0.0), false),
        ((0.6, 0.2, 0.0), false),
    ];
    let all = [false, true]
        .into_iter()
        .flat_map(move |is_directed| models.map(|model| (is_directed, model)));
    all.filter(|&(is_directed, ((_, sigma, _), _))| !is_directed || sigma == 0.0 || sigma == 1.0)
        .map(|(is_directed, (model, restarts))| {
            let (graph, mut y) = (
                tangle(is_directed),
                noise(80, 18, 1).mapv(|value| if restarts { value.max(0.0) } else { value }),
            );
            y.column_mut(0)
                .indexed_iter_mut()
                .for_each(|(node, value)| *value = f64::from(node == 5 || node == 79));
            y.column_mut(1).fill(3e9);
            let walk = Propagation::new(model.0)
                .sigma(model.1)
                .self_loops(model.2)
                .restart_when_dangling(restarts);
            let exact = by_series(&graph, &y, model, restarts, 400);
            (graph, walk, y, exact)
        })
}

#[test]
fn every_model_keeps_its_tolerance_and_its_sign() {
    for ((graph, walk, y, exact), tolerance) in
        cases().flat_map(|case| [(case.clone(), 1e-2), (case, 1e-10)])
    {
        let result =
            Smoother::propagating(walk).tolerance(tolerance).run(&graph, y.view()).unwrap();
        let (errors, bounds) =
            (direct::column_errors(&result.values, &exact), result.report.column_errors.unwrap());
        assert!(
            errors
                .iter()
                .zip(&bounds)
                .all(|(&error, &bound)| error <= bound + 1e-14 && bound <= tolerance),
            "{walk:?}: {errors:?} {bounds:?}"
        );
        assert!(result.values.column(0).iter().all(|&value| value >= 0.0));
    }
}

#[test]
fn forests_converge_on_every_model_and_know_their_error() {
    for (graph, walk, y, exact) in cases() {
        let result =
            Smoother::propagating(walk).forests(4000).groups(16).run(&graph, y.view()).unwrap();
        let total = |errors: &[f64]| errors.iter().map(|error| error * error).sum::<f64>().sqrt();
        let ratio = total(&direct::column_errors(&result.values, &exact))
            / total(&result.report.column_errors.unwrap());
        assert!((0.5..2.0).contains(&ratio), "{graph:?} {walk:?}: {ratio}");
    }
}

#[test]
fn sparse_seeds_give_the_dense_result_and_its_largest_values() {
    let (graph, y) =
        (tangle(false), noise(80, 40, 2).mapv(|value| if value > 1.5 { value } else { 0.0 }));
    let smoother = Smoother::propagating(Propagation::new(0.7));
    let dense = smoother.run(&graph, y.view()).unwrap().values;
    for sparse in [CsMat::csc_from_dense(y.view(), 0.0), CsMat::csr_from_dense(y.view(), 0.0)] {
        assert_eq!(smoother.run_from(&graph, &sparse.view()).unwrap().values, dense);
    }
    let with_nan = smoother
        .run(&graph, y.mapv(|value| if value == 0.0 { f64::NAN } else { value }).view())
        .unwrap();
    assert_eq!(
        (with_nan.values, with_nan.report.missing),
        (dense.clone(), y.iter().filter(|&&value| value == 0.0).count())
    );
    let mut largest = Largest::new(3);
    dense.axis_chunks_iter(Axis(1), 7).for_each(|panel| largest.add(panel));
    for (kept, column) in largest.columns().iter().zip(dense.columns()) {
        let mut all =
            Vec::from_iter((0..).zip(column.iter().copied()).filter(|entry| entry.1 != 0.0));
        all.sort_by(|a, b| b.1.total_cmp(&a.1));
        assert_eq!(kept[..], all[..all.len().min(3)]);
    }
}

#[test]
fn heat_damps_each_mode_of_a_path_by_its_eigenvalue() {
    let (nodes, graph) = (500, generate::grid(1, 500).unwrap());
    let angle = |mode: usize| std::f64::consts::PI * mode as f64 / nodes as f64;
    let mix = |time: f64| {
        let mode = |node: usize, mode: usize| {
            (angle(mode) * (node as f64 + 0.5)).cos()
                * (-time * (2.0 - 2.0 * angle(mode).cos())).exp()
        };
        Array2::from_shape_fn((nodes, 17), |(node, column)| {
            20.0 + mode(node, 1 + column % 3) + 30.0 * mode(node, 200 + column)
        })
    };
    for (time, tolerance) in [(0.0, 1e-9), (0.01, 1e-3), (3.0, 1e-2), (3.0, 1e-10), (4000.0, 1e-6)]
    {
        let run = |threads| {
            Smoother::heat(time)
                .tolerance(tolerance)
                .threads(threads)
                .run(&graph, mix(0.0).view())
                .unwrap()
        };
        let (result, exact) = (run(1), mix(time));
        let bound = result.report.error_of_variation.unwrap();
        let errors = direct::variation_errors(&graph, &result.values, &exact);
        assert!(
            bound <= tolerance && errors.iter().all(|&error| error <= bound + 1e-12),
            "{time}: {errors:?} {bound}"
        );
        assert_eq!(result.values, run(3).values);
    }
}

#[test]
fn bad_parameters_and_signals_are_named() {
    let (graph, walk) = (tangle(false), Propagation::new(0.5));
    let mut y = noise(80, 2, 1);
    let refusal = |smoother: Smoother, y: &Array2<f64>| {
        smoother.run(&graph, y.view()).unwrap_err().to_string()
    };
    for (walk, word) in [
        (Propagation::new(1.0), "alpha"),
        (walk.sigma(2.0), "sigma"),
        (walk.self_loops(-1.0), "self-loops"),
        (walk.sigma(0.5).restart_when_dangling(true), "sigma to 0"),
        (walk.restart_when_dangling(true), "negative"),
    ] {
        assert!(refusal(Smoother::propagating(walk), &y).contains(word));
    }
    assert!(
        refusal(Smoother::heat(-1.0), &y).contains("negative")
            && refusal(Smoother::heat(1e12), &y).contains("smaller t")
    );
    y[[7, 1]] = f64::NAN;
    assert!(refusal(Smoother::heat(1.0), &y).contains("node 7 has no value in column 1"));
}

#[test]
fn hops_are_exactly_so_many_steps_and_seeds_can_be_left_out() {
    let y = noise(80, 3, 1).mapv(|value| if value > 1.0 { value } else { 0.0 });
    for (is_directed, model) in [
        (false, (1.0, 0.5, 1.0)),
        (false, (0.9, 0.2, 0.0)),
        (true, (1.0, 0.0, 0.0)),
        (true, (0.7, 1.0, 0.5)),
    ] {
        let (graph, walk) =
            (tangle(is_directed), Propagation::new(model.0).sigma(model.1).self_loops(model.2));
        for hops in [0, 1, 4] {
            let run = |walk| Smoother::propagating(walk).run(&graph, y.view()).unwrap().values;
            let exact = by_series(&graph, &y, model, false, hops);
            assert!((run(walk.hops(hops)) - &exact).abs().sum() < 1e-11, "{model:?} {hops}");
            let others = exact * y.mapv(|seed| f64::from(seed == 0.0));
            assert!((run(walk.hops(hops).exclude_seeds(true)) - others).abs().sum() < 1e-11);
        }
    }
    assert!(Propagation::new(1.0).check().is_err());
}
