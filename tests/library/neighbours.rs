//! Searches within a radius, against all pairs of points.

use rsforest::ndarray::Array2;
use rsforest::sprs::CsMat;
use rsforest::{Graph, Knn};

use crate::noise;

/// For each point, the distances to the others and their rows, the nearest first.
fn all_pairs(points: &Array2<f64>) -> Vec<Vec<(f64, u32)>> {
    let around = |from: usize| {
        let distance = |to: usize| (&points.row(from) - &points.row(to)).pow2().sum().sqrt();
        let others = (0..points.nrows()).filter(|&to| to != from);
        let mut others = Vec::from_iter(others.map(|to| (distance(to), to as u32)));
        others.sort_by(|a, b| a.0.total_cmp(&b.0));
        others
    };
    (0..points.nrows()).map(around).collect()
}

fn within(pairs: &[Vec<(f64, u32)>], radius: f64, k: usize) -> Graph {
    let edges = pairs.iter().zip(0..).flat_map(|(others, from)| {
        others.iter().take(k).filter(|other| other.0 <= radius).map(move |other| (from, other.1))
    });
    Graph::from_edges(pairs.len(), edges).unwrap()
}

#[test]
fn every_search_finds_the_neighbours_within_a_radius() {
    for (dimension, least, unit) in
        [(2, 0.0, 1.0), (5, 0.0, 1e-40), (20, 0.0, 1e40), (600, 2.4, 1.0)]
    {
        let mut points =
            noise(600, dimension, 1).mapv(|x| if x.abs() > least { unit * x } else { 0.0 });
        let repeated = points.row(0).to_owned();
        (1..40).for_each(|row| points.row_mut(7 * row).assign(&repeated));
        let (pairs, sparse) = (all_pairs(&points), CsMat::csr_from_dense(points.view(), 0.0));
        for radius in [1e-9 * unit, 1.001 * pairs[1][5].0, 1.001 * pairs[1][200].0] {
            for (knn, k) in [(Knn::within(radius), usize::MAX), (Knn::new(4).radius(radius), 4)] {
                let expected = within(&pairs, radius, k);
                for found in [knn.search(points.view()), knn.search_sparse(sparse.view())] {
                    let graph = found.unwrap().graph;
                    assert!(
                        graph.adjacency() == expected.adjacency(),
                        "{dimension}, {radius}, {k}"
                    );
                }
            }
        }
    }
}

#[test]
fn an_approximate_search_finds_most_neighbours_within_a_radius() {
    let points = noise(3000, 5, 1).dot(&noise(5, 24, 2));
    for radius in [1e-9, 4.0] {
        let [exact, found] = [true, false]
            .map(|is_exact| Knn::within(radius).exact(is_exact).search(points.view()).unwrap());
        let [all, edges] = [&exact, &found].map(|found| found.graph.edge_count());
        assert!(edges <= all && 100 * edges >= 98 * all && found.recall.unwrap() > 0.97);
    }
}
