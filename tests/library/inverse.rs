//! The trace, the diagonal and the determinant, against dense inverses and closed forms.

use rsforest::{Graph, Method, Smoother, generate};

use crate::direct::inverse;
use crate::{mean_and_error, uneven_problem};

/// A q for each node, and uniform ones that suit the steps and the draws.
fn problems() -> Vec<(Graph, Vec<f64>, Smoother, &'static str)> {
    let (graph, uneven) = uneven_problem();
    let scale_free = generate::barabasi_albert(400, 2, 1).unwrap();
    let mut nearly_a_gap = uneven.clone();
    nearly_a_gap[7] = 1e-9;
    vec![
        (graph.clone(), uneven.clone(), Smoother::per_node(uneven), "steps"),
        (graph.clone(), vec![2.0; 64], Smoother::new(2.0), "steps"),
        (scale_free, vec![0.004; 400], Smoother::new(0.004), "draws"),
        (graph, nearly_a_gap.clone(), Smoother::per_node(nearly_a_gap), "draws"),
    ]
}

/// The root mean square of errors over their standard errors.
fn typical_score(scores: impl Iterator<Item = f64>) -> f64 {
    mean_and_error(scores.filter(|score| score.is_finite()).map(|score| score * score)).0.sqrt()
}

#[test]
fn the_diagonal_is_within_its_standard_errors() {
    for (graph, q, smoother, method) in problems() {
        let exact = &inverse(&graph, &q).0.diag() * &rsforest::ndarray::aview1(&q);
        let mut scores = Vec::new();
        for seed in 0..8 {
            let estimate = smoother.clone().forests(1000).seed(seed).diagonal(&graph).unwrap();
            assert_eq!(estimate.method, method);
            assert!((estimate.trace - exact.sum()).abs() < 4.5 * estimate.standard_error.unwrap());
            let (values, errors) = (estimate.diagonal.unwrap(), estimate.diagonal_errors.unwrap());
            assert!((values.iter().sum::<f64>() / estimate.trace - 1.0).abs() < 1e-6);
            scores.extend((0..q.len()).map(|node| (values[node] - exact[node]) / errors[node]));
        }
        // At least 100 independent scores, whose root mean square has an error of 1/√200.
        let typical = typical_score(scores.into_iter());
        assert!((typical - 1.0).abs() < 4.0 / 200f64.sqrt(), "{method}: {typical}");
    }
}

#[test]
fn the_trace_and_the_determinant_are_within_their_standard_errors() {
    for (graph, q, smoother, _) in problems() {
        let (g, logdet) = inverse(&graph, &q);
        let trace: f64 = g.diag().iter().zip(&q).map(|(g, q)| g * q).sum();
        let scores = |seed| {
            let smoother = smoother.clone().forests(100).seed(seed);
            let (a, b) = (smoother.trace(&graph).unwrap(), smoother.logdet(&graph).unwrap());
            [
                (a.trace - trace) / a.standard_error.unwrap(),
                (b.logdet - logdet) / b.standard_error.unwrap(),
            ]
        };
        let scores = Vec::from_iter((0..50).map(scores));
        for which in 0..2 {
            let own = || scores.iter().map(|pair| pair[which]);
            assert!(mean_and_error(own()).0.abs() < 4.0 / 50f64.sqrt());
            assert!((typical_score(own()) - 1.0).abs() < 4.0 / 100f64.sqrt());
        }
    }
}

#[test]
fn the_steps_vary_far_less_than_the_count_of_roots() {
    let (graph, q) = (generate::barabasi_albert(300, 4, 1).unwrap(), 1.0);
    let k = inverse(&graph, &[q; 300]).0 * q;
    let of_roots = ((k.diag().sum() - k.dot(&k).diag().sum()) / 200.0).sqrt();
    assert!(
        Smoother::new(q).forests(200).trace(&graph).unwrap().standard_error.unwrap()
            < of_roots / 5.0
    );
}

#[test]
fn a_factor_gives_the_exact_values() {
    let mesh = generate::with_random_weights(&generate::grid(12, 15).unwrap(), 2.0, 1).unwrap();
    let mesh = (mesh, vec![0.01; 180], Smoother::new(0.01), "");
    for (graph, q, smoother, _) in problems().into_iter().chain([mesh]) {
        let ((g, logdet), smoother) = (inverse(&graph, &q), smoother.method(Method::Direct));
        let found = smoother.logdet(&graph).unwrap();
        assert!(
            (found.logdet - logdet).abs() < 1e-9 && (found.forests, found.method) == (0, "factor")
        );
        let diagonal = smoother.diagonal(&graph).unwrap().diagonal.unwrap();
        assert!(
            (0..q.len())
                .all(|node| (diagonal[node] / (q[node] * g[[node, node]]) - 1.0).abs() < 1e-9)
        );
    }
}

/// On a ring, K_ii = q/√(q² + 4q) once the ring is far longer than 1/√q.
#[test]
fn a_q_too_small_to_sample_is_factored() {
    let ring =
        Graph::from_edges(200_000, (0..200_000).map(|node| (node, (node + 1) % 200_000))).unwrap();
    let (q, estimate) = (1e-7_f64, Smoother::new(1e-7).trace(&ring).unwrap());
    assert!((estimate.trace / 200_000.0 * (q * q + 4.0 * q).sqrt() / q - 1.0).abs() < 1e-9);
}

#[test]
fn a_tolerance_is_met_with_the_same_bits_on_any_threads() {
    // No small separators, so no factor.
    let graph = generate::barabasi_albert(20_000, 5, 1).unwrap();
    let run = |threads| {
        let smoother = Smoother::new(1.0).threads(threads);
        let trace = smoother.clone().tolerance(2e-4).trace(&graph).unwrap();
        assert!(trace.forests > 32 && 2.0 * trace.standard_error.unwrap() <= 2e-4 * trace.trace);
        let variance = smoother.clone().tolerance(0.005).posterior_variance(&graph).unwrap();
        assert!(variance.report.forests > 32 && variance.report.error.unwrap() <= 0.005);
        let logdet = smoother.logdet(&graph).unwrap();
        assert_eq!(logdet.forests, 64);
        (trace.trace, variance.values, logdet.logdet)
    };
    assert!(run(1) == run(3));
}

#[test]
fn a_zero_q_is_a_gap_but_no_component_may_have_only_those() {
    let (graph, mut q) = uneven_problem();
    (0..60).step_by(2).for_each(|node| q[node] = 0.0);
    let (g, logdet) = inverse(&graph, &q);
    let smoother = Smoother::per_node(q.clone()).forests(4000);
    let found = smoother.logdet(&graph).unwrap();
    assert!((found.logdet - logdet).abs() < 4.0 * found.standard_error.unwrap());
    let variance = smoother.posterior_variance(&graph).unwrap();
    for (node, (value, error)) in variance.values.iter().zip(&variance.standard_errors).enumerate()
    {
        assert!((value - g[[node, node]]).abs() <= 4.5 * error + 1e-12);
    }

    q[60..63].fill(0.0);
    let smoother = Smoother::per_node(q);
    assert!(smoother.logdet(&graph).unwrap_err().to_string().contains("component of node 60"));
    let values = smoother.posterior_variance(&graph).unwrap().values;
    assert!((0..64).all(|node| values[node].is_nan() == (60..63).contains(&node)));
}

#[test]
fn graphs_without_edges_or_nodes_work() {
    for nodes in [0, 3] {
        let graph = Graph::from_edges(nodes, []).unwrap();
        for smoother in [Smoother::new(2.0), Smoother::new(2.0).forests(3)] {
            assert_eq!(smoother.diagonal(&graph).unwrap().diagonal.unwrap(), vec![1.0; nodes]);
            assert!(
                (smoother.logdet(&graph).unwrap().logdet - nodes as f64 * 2f64.ln()).abs() < 1e-12
            );
            assert_eq!(smoother.posterior_variance(&graph).unwrap().values, vec![0.5; nodes]);
        }
    }
}
