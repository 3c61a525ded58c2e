//! What forests tell beyond the estimate: its errors, and the roots.

use rsforest::ndarray::Array2;
use rsforest::{Classifier, Estimator, Smoother, Step, generate};

use crate::direct::solve;
use crate::{mean_and_error, noise, uneven_problem};

#[test]
fn two_standard_errors_cover_the_exact_value_nine_times_in_ten() {
    let scale_free = generate::barabasi_albert(400, 3, 1).unwrap();
    for (graph, q) in
        [(generate::grid(20, 20).unwrap(), 0.1), (scale_free.clone(), 0.5), (scale_free, 3.0)]
    {
        let y = noise(400, 4, 1);
        let exact = solve(&graph, &[q; 400], y.view());
        for (forests, step) in [
            (2, Step::Jacobi),
            (4, Step::Jacobi),
            (16, Step::Jacobi),
            (64, Step::Jacobi),
            (64, Step::None),
            (64, Step::Adaptive),
        ] {
            let coverage = |seed| {
                let smoother =
                    Smoother::new(q).forests(forests).step(step).standard_errors(true).seed(seed);
                let result = smoother.run(&graph, y.view()).unwrap();
                let slack = 2.0 * result.standard_errors.unwrap() - (result.values - &exact).abs();
                slack.iter().filter(|&&slack| slack >= 0.0).count() as f64 / 1600.0
            };
            let (mean, error) = mean_and_error((0..12).map(coverage));
            // Errors that are a tenth too wide cover 97.2%. Those of few forests are widened on purpose.
            assert!(
                mean - 2.0 * error > 0.9 && mean < if forests < 16 { 0.999 } else { 0.972 },
                "q = {q}, {forests} forests, {step}: {mean} ± {error}"
            );
        }
    }
}

#[test]
fn a_standard_error_is_that_of_the_forests_one_by_one() {
    let ((graph, q), y) = (uneven_problem(), noise(64, 1, 1));
    let smoother =
        Smoother::per_node(q).forests(16).groups(16).estimator(Estimator::Root).step(Step::None);
    let result = smoother.clone().standard_errors(true).run(&graph, y.view()).unwrap();
    let forests: Vec<_> = smoother.sample(&graph).unwrap().take(16).map(Result::unwrap).collect();
    let mut raised = 0;
    for node in 0..64 {
        let (mean, error) =
            mean_and_error(forests.iter().map(|forest| y[[forest.roots[node] as usize, 0]]));
        assert!((result.values[[node, 0]] - mean).abs() < 1e-12);
        // Forests that nearly all agree have missed something, and the neighbours tell how much.
        let found = result.standard_errors.as_ref().unwrap()[[node, 0]];
        assert!(found > error - 1e-12);
        raised += usize::from(found > error + 1e-12);
    }
    assert!(raised < 16, "{raised}");
}

#[test]
fn standard_errors_cover_a_sparse_signal_where_no_forest_has_seen_it() {
    let graphs = [generate::grid(25, 25).unwrap(), generate::barabasi_albert(625, 2, 1).unwrap()];
    for (graph, q) in graphs.iter().flat_map(|graph| [(graph, 0.05), (graph, 1.0), (graph, 20.0)]) {
        let y =
            Array2::from_shape_fn((625, 8), |(node, column)| f64::from(node % 211 == 23 * column));
        let smoother = Smoother::new(q).forests(16).standard_errors(true);
        let result = smoother.run(graph, y.view()).unwrap();
        let errors = (result.values - solve(graph, &[q; 625], y.view())).abs();
        let (stated, most) = (result.standard_errors.unwrap(), errors.fold(0.0, |a, &b| b.max(a)));
        let visible = errors.iter().zip(&stated).filter(|pair| *pair.0 > 1e-3 * most);
        let (cover, _) =
            mean_and_error(visible.map(|(error, stated)| f64::from(*error <= 2.0 * stated)));
        let width = (stated.pow2().sum() / errors.pow2().sum()).sqrt();
        assert!(cover > 0.85 && width < 2.5, "q = {q}: {cover} {width}");
    }
}

#[test]
fn forests_that_all_agree_do_not_claim_a_wrong_value_to_be_exact() {
    let (graph, y) = (generate::grid(1, 5).unwrap(), ndarray::array![[0.], [0.], [1.], [0.], [0.]]);
    let result = Smoother::new(1e3).forests(2).standard_errors(true).run(&graph, y.view()).unwrap();
    let errors = (result.values - solve(&graph, &[1e3; 5], y.view())).abs();
    let stated = result.standard_errors.unwrap();
    assert!(errors.iter().zip(&stated).all(|(error, stated)| *error <= 2.0 * stated), "{stated}");
}

#[test]
fn by_accuracy_the_errors_are_sure_bounds() {
    let ((graph, q), y) = (uneven_problem(), noise(64, 3, 1) * 1e20);
    let result = Smoother::per_node(q.clone())
        .tolerance(1e-3)
        .standard_errors(true)
        .run(&graph, y.view())
        .unwrap();
    let (bounds, errors) =
        (result.standard_errors.unwrap(), (result.values - solve(&graph, &q, y.view())).abs());
    assert!(bounds.iter().zip(&errors).all(|(bound, error)| error <= bound && *bound < 1e18));
}

/// For one forest, E‖x̃ − x̂‖²_Q = yᵀQ(I − K²)y.
#[test]
fn the_root_estimator_has_its_variance_formula() {
    let ((graph, q), y) = (uneven_problem(), noise(64, 1, 1));
    let exact = solve(&graph, &q, y.view());
    let squared = |x: &Array2<f64>| x.iter().zip(&q).map(|(x, q)| q * x * x).sum::<f64>();
    let smoother =
        Smoother::per_node(q.clone()).forests(1).estimator(Estimator::Root).step(Step::None);
    let sample = |seed| {
        squared(&(smoother.clone().seed(seed).run(&graph, y.view()).unwrap().values - &exact))
    };
    let (mean, error) = mean_and_error((0..2000).map(sample));
    assert!((mean - (squared(&y) - squared(&exact))).abs() < 4.0 * error);

    // At σ = 1 the scores are KY, so the sparse path must agree with the dense one.
    let y = Array2::from_shape_fn((64, 2), |(node, class)| f64::from(node % 8 == class));
    let labels: Vec<_> = (0..64).filter(|node| node % 8 < 2).map(|node| (node, node % 8)).collect();
    let q: Vec<_> = (0..64)
        .map(|node| Some(graph.degree(node) / 2.0).filter(|&q| q > 0.0).unwrap_or(0.5))
        .collect();
    let dense =
        Smoother::per_node(q).forests(20).estimator(Estimator::Root).run(&graph, y.view()).unwrap();
    let sparse =
        Classifier::new().sigma(1.0).forests(20).estimator(Estimator::Root).keep_scores(true);
    assert!(
        (sparse.run(&graph, &labels).unwrap().scores.unwrap() - dense.values)
            .iter()
            .all(|gap| gap.abs() < 1e-12)
    );
}

#[test]
fn a_cancelled_job_stops() {
    let ((graph, _), y) = (uneven_problem(), noise(64, 1, 1));
    for smoother in [
        Smoother::new(0.1).forests(usize::MAX / 4),
        Smoother::new(0.1).tolerance(1e-9),
        Smoother::auto(),
    ] {
        let flag = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
        let smoother = smoother
            .cancel_on(flag.clone())
            .on_progress(move |_| flag.store(true, std::sync::atomic::Ordering::Relaxed));
        assert!(matches!(smoother.run(&graph, y.view()), Err(rsforest::Error::Cancelled)));
    }
}
