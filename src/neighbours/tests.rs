use ndarray::{Array2, array};
use sprs::CsMat;

use super::*;
use crate::graph::random::Random;
use crate::monitor::Monitor;

fn brute_force(rows: usize, k: usize, distance: impl Fn(usize, usize) -> f64) -> Graph {
    let chosen = |from: usize| {
        let mut others: Vec<_> = (0..rows).filter(|&to| to != from).collect();
        others.sort_by_cached_key(|&to| distance(from, to).to_bits());
        others.into_iter().take(k).map(move |to| (from as u32, to as u32))
    };
    Graph::from_edges(rows, (0..rows).flat_map(chosen)).unwrap()
}

fn matches_brute_force(graph: &Graph, k: usize, points: &Array2<f64>) -> bool {
    let squared = |from: usize, to: usize| {
        points.row(from).iter().zip(points.row(to)).map(|(a, b)| (a - b) * (a - b)).sum()
    };
    graph.adjacency() == brute_force(points.nrows(), k, squared).adjacency()
}

fn sparse(points: &Array2<f64>) -> CsMat<f64> {
    CsMat::csc_from_dense(points.view(), 0.0)
}

#[test]
fn every_exact_search_matches_brute_force_under_ties_and_repeats() {
    let mut random = Random::new(1);
    for (dimension, levels) in
        [(1, 50), (2, 12), (2, 1000), (3, 5), (6, 2), (9, 2), (40, 3), (2, 1), (12, 1)]
    {
        // Two clusters far apart make the matrix products cancel most of their digits.
        let coordinate = |(row, _)| random.below(levels) as f64 + (row % 2) as f64 * 1e8;
        let points = Array2::from_shape_fn((400, dimension), coordinate);
        let graph = Knn::new(4).build(points.view()).unwrap();
        assert!(matches_brute_force(&graph, 4, &points), "{dimension} dimensions");
    }
}

#[test]
fn units_and_outliers_do_not_matter() {
    let mut random = Random::new(2);
    for (unit, outlier) in [(1e-60, 1e-59), (1e60, 0.0), (1.0, 1e30), (1e-30, 1e90)] {
        let mut points = Array2::from_shape_fn((400, 20), |_| unit * random.normal());
        points[[7, 3]] = outlier;
        let graph = Knn::new(5).build(points.view()).unwrap();
        assert!(matches_brute_force(&graph, 5, &points), "{unit:e}");
    }
}

#[test]
fn sparse_points_give_the_graph_of_brute_force() {
    let mut random = Random::new(3);
    for (dimension, density) in [(300, 0.01), (300, 0.04), (20, 0.5), (20, 0.0)] {
        let points = Array2::from_shape_fn((300, dimension), |_| {
            if random.uniform() < density { 1.0 + random.below(3) as f64 } else { 0.0 }
        });
        let found = Knn::new(4).search_sparse(sparse(&points).view()).unwrap();
        assert!(matches_brute_force(&found.graph, 4, &points), "{density}");
    }
}

#[test]
fn the_cosine_ranks_by_angle_and_leaves_zeros_alone() {
    let mut random = Random::new(4);
    for (dimension, density) in [(3, 1.0), (30, 1.0), (2000, 0.03)] {
        let mut points = Array2::from_shape_fn((201, dimension), |(row, _)| {
            if random.uniform() < density { (1 + row) as f64 * random.normal() } else { 0.0 }
        });
        points.row_mut(200).fill(0.0);
        let dots = points.dot(&points.t());
        let expected =
            brute_force(200, 3, |a, b| 1.0 - dots[[a, b]] / (dots[[a, a]] * dots[[b, b]]).sqrt());
        let knn = Knn::new(3).metric(Metric::Cosine);
        for found in
            [knn.search(points.view()).unwrap(), knn.search_sparse(sparse(&points).view()).unwrap()]
        {
            assert!((0..200).all(|node| found.graph.neighbours(node) == expected.neighbours(node)));
            assert_eq!((found.zero_rows, found.graph.degree(200)), (1, 0.0));
        }
    }
}

#[test]
fn an_approximate_search_knows_its_recall_and_ignores_the_threads() {
    let (mut random, rows, k) = (Random::new(5), 6000, 10);
    let mixing = Array2::from_shape_fn((6, 24), |_| random.normal());
    let points = Array2::from_shape_fn((rows, 6), |_| random.normal()).dot(&mixing);
    let on = |threads| Knn::new(k).exact(false).threads(threads).search(points.view()).unwrap();
    let (found, exact) = (on(1), Knn::new(k).search(points.view()).unwrap());
    assert!(found.graph.adjacency() == on(3).graph.adjacency() && exact.recall.is_none());

    let points = Dense::new(points.view(), false).unwrap();
    let monitor = Monitor::default();
    let limits = Limits::new(&points, Some(k), f64::INFINITY, None).unwrap();
    let sites = Sites::of(&points, limits, false, &monitor);
    let search = CellSearch::new(&points, &sites).unwrap();
    let truth = search.search_all(None).unwrap();
    let (nearest, recall) = search.approximate().unwrap();
    let shares = Vec::from_iter(truth.iter().zip(&nearest).map(|(truth, nearest)| {
        truth[1..].iter().filter(|other| nearest.contains(other)).count() as f64 / k as f64
    }));
    let shares = ndarray::Array1::from(shares);
    let (mean, error) = (shares.mean().unwrap(), shares.std(1.0) / 576f64.sqrt());
    assert!((0.995 - 4.0 * error..1.0).contains(&mean), "{mean}");
    assert!((recall.unwrap() - mean).abs() < 4.0 * error && found.recall == recall);
}

#[test]
fn gaussian_weights_follow_the_formula() {
    let points = array![[0.0], [1.0], [4.0]];
    let distances = array![[0.0, 1.0, 4.0], [1.0, 0.0, 3.0], [f64::INFINITY, 3.0, 0.0]];
    for (bandwidth, sigma) in [(Some(2.0), 2.0f64), (None, 5.0 / 3.0)] {
        let knn = Knn::new(1).gaussian(bandwidth);
        for graph in
            [knn.build(points.view()), knn.metric(Metric::Precomputed).build(distances.view())]
        {
            assert!((graph.unwrap().degree(2) - (-4.5 / (sigma * sigma)).exp()).abs() < 1e-15);
        }
    }
}

#[test]
fn coincident_points_have_weight_one_and_no_loop() {
    for dimension in [2, 20] {
        let graph = Knn::new(3).gaussian(None).build(Array2::ones((9, dimension)).view()).unwrap();
        assert!(!graph.is_weighted() && graph.self_loops().len() == 0 && graph.degree(8) == 3.0);
    }
}

#[test]
fn a_search_can_be_cancelled() {
    for dimension in [2, 20] {
        let points = Array2::from_shape_fn((50, dimension), |(row, _)| row as f64);
        let mut knn = Knn::new(3);
        knn.host.cancel = Some(std::sync::Arc::new(true.into()));
        assert!(matches!(knn.build(points.view()), Err(Error::Cancelled)));
    }
}
