//! A seed fixes every bit, whatever the threads.

use rsforest::ndarray::s;
use rsforest::{Classifier, Method, Smoother, Step, generate};

use crate::noise;

#[test]
fn smoothing_gives_the_same_bits_at_any_thread_count() {
    let scale_free =
        generate::with_random_weights(&generate::barabasi_albert(6000, 4, 1).unwrap(), 1.0, 1);
    for (graph, q) in [(scale_free.unwrap(), 2.0), (generate::grid(75, 80).unwrap(), 0.02)] {
        let y = noise(6000, 19, 1).mapv(|value| value as f32);
        let smoother = Smoother::new(q);
        for smoother in [
            smoother.clone().forests(23),
            smoother.clone().forests(23).step(Step::Adaptive).groups(3).steps(2),
            smoother.clone().tolerance(1e-2),
            smoother.clone().tolerance(1e-2).method(Method::Cg),
            smoother.clone().tolerance(1e-2).method(Method::GaussSeidel),
            smoother.clone().tolerance(1e-5).method(Method::Multilevel),
            smoother.clone().tolerance(1e-5).method(Method::IncompleteCholesky),
        ] {
            let [one, two, seven] = [1, 2, 7]
                .map(|threads| smoother.clone().threads(threads).run(&graph, y.view()).unwrap());
            for other in [two, seven] {
                assert!(other.values == one.values, "{smoother:?}");
                assert_eq!(other.report.column_errors, one.report.column_errors);
            }
            // A run by accuracy may plan by the number of columns, but no bit depends on their values.
            let planned_columns = if one.report.forests == 0 { 19 } else { 1 };
            let prepared = smoother.prepare_for(&graph, planned_columns).unwrap();
            let alone = prepared.apply(y.slice(s![.., 17..18])).unwrap();
            assert!(alone.values.column(0) == one.values.column(17), "{smoother:?}");
        }
        let [first, second] = [1, 2]
            .map(|seed| smoother.clone().forests(4).seed(seed).run(&graph, y.view()).unwrap());
        assert!(first.values != second.values);
    }
}

#[test]
fn classification_gives_the_same_bits_at_any_thread_count() {
    let (graph, classes) = generate::planted_partition(5000, 20, 8.0, 0.1, 1).unwrap();
    let labels: Vec<_> = (0..).zip(classes).step_by(40).collect();
    for classifier in [Classifier::new(), Classifier::new().forests(21)] {
        let run = |threads| {
            classifier.clone().keep_scores(true).threads(threads).run(&graph, &labels).unwrap()
        };
        let one = run(1);
        assert!(
            [2, 7]
                .map(run)
                .iter()
                .all(|other| other.scores == one.scores && other.classes == one.classes)
        );
    }
}

#[test]
fn every_plan_gives_the_same_bits_at_a_size_where_threads_share_a_tile() {
    // Large enough for blocks of an incomplete factor, and for tiles that leave the cache.
    let (mesh, nodes) = (generate::grid(360, 400).unwrap(), 144_000);
    let network = generate::random_regular(nodes, 6, 1).unwrap();
    let mut y = noise(nodes, 5, 1).mapv(|value| value as f32);
    let mut plans = Vec::new();
    let mut compare = |smoother: Smoother, graph, y: &rsforest::ndarray::Array2<f32>| {
        let [one, three] =
            [1, 3].map(|threads| smoother.clone().threads(threads).run(graph, y.view()).unwrap());
        assert!(one.values == three.values, "{smoother:?}");
        plans.push(one.report.plan().to_owned());
    };
    for method in [Method::IncompleteCholesky, Method::Multilevel, Method::Direct] {
        compare(Smoother::new(0.3).method(method), &mesh, &y);
    }
    compare(Smoother::new(3.0), &network, &y);
    compare(Smoother::new(3.0).forests(3), &network, &y);
    y.zip_mut_with(&noise(nodes, 5, 2), |y, &chance| *y = if chance > 1.0 { f32::NAN } else { *y });
    compare(Smoother::new(1.0), &mesh, &y);
    assert_eq!(
        plans[..5],
        ["incomplete-cholesky", "multilevel", "direct", "gauss-seidel", "forests"]
    );
}

#[test]
fn gaps_give_the_same_bits_at_any_thread_count_in_panels() {
    let (graph, mut y) = (generate::grid(50, 50).unwrap(), noise(2500, 49, 1));
    y.zip_mut_with(&noise(2500, 49, 2), |y, &chance| *y = if chance > 0.8 { f64::NAN } else { *y });
    let run = |threads| Smoother::new(0.3).threads(threads).run(&graph, y.view()).unwrap().values;
    assert!([2, 8].map(run) == [run(1), run(1)]);
}
