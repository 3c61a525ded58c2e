//! The samplers against the enumeration of all rooted forests.

use std::collections::HashMap;

use super::*;
use crate::graph::Graph;

const FORESTS: usize = 40_000;

/// Every rooted forest with its probability, by trying every choice of arrows.
pub fn enumerate(graph: &Graph, q: &[f64]) -> HashMap<Vec<u32>, f64> {
    let mut choices = vec![(Vec::new(), 1.0)];
    for (node, &q) in q.iter().enumerate() {
        let extend = |(arrows, weight): (Vec<u32>, f64)| {
            let options = graph.edges_of(node).chain([(ROOT, q)]);
            options.map(move |(to, w)| ([&arrows[..], &[to]].concat(), weight * w))
        };
        choices = choices.into_iter().flat_map(extend).collect();
    }
    choices.retain(|(parents, _)| (0..q.len()).all(|node| root_of(parents, node).is_some()));
    let total: f64 = choices.iter().map(|choice| choice.1).sum();
    choices.into_iter().map(|(parents, weight)| (parents, weight / total)).collect()
}

pub fn root_of(parents: &[u32], node: usize) -> Option<usize> {
    let path = std::iter::successors(Some(node), |&node| Some(parents[node] as usize));
    path.take(parents.len()).find(|&node| parents[node] == ROOT)
}

/// Pearson's χ², in standard deviations above its mean. Rare forests are pooled into one cell.
fn misfit(law: &HashMap<Vec<u32>, f64>, draw: impl Fn(usize) -> Vec<u32>) -> f64 {
    let mut counts = HashMap::new();
    for parents in (0..FORESTS).map(draw) {
        assert!(law.contains_key(&parents), "{parents:?} is no forest");
        *counts.entry(parents).or_insert(0.0) += 1.0;
    }
    let cells =
        law.iter().map(|(f, p)| (counts.get(f).copied().unwrap_or(0.0), p * FORESTS as f64));
    let (rare, mut cells): (Vec<_>, Vec<_>) = cells.partition(|cell| cell.1 < 10.0);
    cells.extend(rare.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1)));
    let chi_squared: f64 = cells.iter().map(|(seen, due)| (seen - due).powi(2) / due).sum();
    let freedom = cells.len() as f64 - 1.0;
    (chi_squared - freedom) / (2.0 * freedom).sqrt()
}

/// Graphs with cycles of two to five nodes, a pendant node, and an isolated one at the very end.
pub fn cases() -> Vec<(Graph, Vec<f64>)> {
    let house = [(0, 1, 1.0), (1, 2, 2.5), (2, 0, 0.7), (2, 3, 1.2), (3, 4, 3.0), (4, 0, 0.4)];
    let clique = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3), (3, 4)];
    vec![
        (Graph::from_weighted_edges(5, house).unwrap(), vec![0.2, 0.9, 0.05, 0.4, 0.3]),
        (Graph::from_weighted_edges(5, house).unwrap(), vec![0.1; 5]),
        (Graph::from_edges(6, clique).unwrap(), vec![0.1, 0.6, 0.3, 0.05, 0.2, 1.0]),
        (Graph::from_edges(6, clique).unwrap(), vec![0.3; 6]),
    ]
}

fn sampler<'a>(graph: &'a Graph, q: &'a [f64], algorithm: Algorithm) -> Sampler<'a> {
    let q = if q.iter().all(|&each| each == q[0]) { Q::Uniform(q[0]) } else { Q::PerNode(q) };
    let mut sampler = Sampler::new(Problem::new(graph, q), 7);
    sampler.algorithm = algorithm;
    sampler
}

#[test]
fn every_sampler_has_the_law_of_the_enumeration() {
    for (graph, q) in cases() {
        let law = enumerate(&graph, &q);
        for algorithm in Algorithm::ALL {
            let sampler = sampler(&graph, &q, algorithm);
            let misfit = rayon::scope(|_| misfit(&law, |forest| sampler.parents(forest).unwrap()));
            assert!(misfit < 5.0, "{algorithm:?} with q = {q:?} is {misfit} deviations off");
        }
    }
}

#[test]
fn the_law_test_catches_wrong_samplers() {
    let (graph, q) = cases().swap_remove(0);
    let law = enumerate(&graph, &q);

    let too_many_roots: Vec<_> = q.iter().map(|q| 1.15 * q).collect();
    let wrong = sampler(&graph, &too_many_roots, Algorithm::Wilson);
    assert!(misfit(&law, |forest| wrong.parents(forest).unwrap()) > 5.0);

    // The likely mistake in cycle popping: only one node of a cycle draws again.
    let right = sampler(&graph, &q, Algorithm::Wilson);
    let arrows =
        arrows::Arrows::<true>::new(&Problem::new(&graph, Q::PerNode(&q)), &right.root_odds);
    let half_popped = |forest: usize| {
        let mut random = crate::graph::random::Random::new(forest as u64);
        let mut parents: Vec<_> = (0..5).map(|node| arrows.draw(node, &mut random)).collect();
        while let Some(stuck) = (0..5).find(|&node| root_of(&parents, node).is_none()) {
            let on_cycle = (0..5).fold(stuck, |node, _| parents[node] as usize);
            parents[on_cycle] = arrows.draw(on_cycle, &mut random);
        }
        parents
    };
    assert!(misfit(&law, half_popped) > 5.0);
}

#[test]
fn root_frequencies_match_k() {
    let (graph, q) = cases().swap_remove(0);
    // The columns of K are the fixed points of x_i = (q_i y_i + Σ w_ij x_j)/(q_i + d_i).
    let mut k = [[0.0; 5]; 5];
    for (i, j) in (0..50_000).map(|step| (step % 5, step / 5 % 5)) {
        let around: f64 = graph.edges_of(i).map(|(to, w)| w * k[to as usize][j]).sum();
        k[i][j] = (if i == j { q[i] } else { 0.0 } + around) / (q[i] + graph.degree(i));
    }
    for algorithm in Algorithm::ALL {
        let (sampler, mut counts) = (sampler(&graph, &q, algorithm), [[0.0; 5]; 5]);
        for parents in (0..FORESTS).map(|forest| sampler.parents(forest).unwrap()) {
            (0..5).for_each(|node| counts[node][root_of(&parents, node).unwrap()] += 1.0);
        }
        for (count, p) in counts.as_flattened().iter().zip(k.as_flattened()) {
            let deviation = (p * (1.0 - p) / FORESTS as f64).sqrt();
            assert!((count / FORESTS as f64 - p).abs() < 4.5 * deviation, "{algorithm:?}");
        }
    }
}

#[test]
fn a_partition_holds_the_trees_of_its_forest_whatever_the_batch() {
    let scale_free = crate::generate::barabasi_albert(5000, 3, 1).unwrap();
    let grid =
        crate::generate::with_random_weights(&crate::generate::grid(70, 70).unwrap(), 1.0, 1);
    for graph in [scale_free, grid.unwrap()] {
        let q: Vec<_> =
            (0..graph.node_count()).map(|node| 0.02 + (node % 5) as f64 / 20.0).collect();
        for algorithm in Algorithm::ALL {
            let sampler = sampler(&graph, &q, algorithm);
            let mut batch: Vec<_> = (0..11).map(|_| Partition::default()).collect();
            sampler.fill(&Vec::from_iter(3..14), &mut batch).unwrap();
            for (partition, forest) in batch.iter().zip(3..) {
                let parents = sampler.parents(forest).unwrap();
                let mut mass = vec![0.0; parents.iter().filter(|&&parent| parent == ROOT).count()];
                let part_of = partition.part_of_nodes();
                for (node, &part) in part_of.iter().enumerate() {
                    assert_eq!(part, part_of[root_of(&parents, node).unwrap()]);
                    mass[part as usize] += q[node];
                }
                assert!(mass.iter().all(|&mass| mass > 0.0));
                assert_eq!(mass, partition.mass);
            }
        }
    }
}

/// Small graphs fit in one block and need few jumps, so large ones get a test of their own. On a
/// ring tr K = Σ q/(q + λ), and the number of roots is a sum of independent Bernoulli variables.
#[test]
fn the_number_of_roots_on_a_large_ring_matches_the_spectrum() {
    let (nodes, q, forests) = (10_000, 0.05, 64);
    let edges = (0..nodes as u32).flat_map(|i| [1, 2].map(|hop| (i, (i + hop) % nodes as u32)));
    let graph = Graph::from_edges(nodes, edges).unwrap();
    let angles = (0..nodes).map(|mode| std::f64::consts::TAU * mode as f64 / nodes as f64);
    let chances = angles.map(|angle| q / (q + 4.0 - 2.0 * angle.cos() - 2.0 * (2.0 * angle).cos()));
    let (mean, variance) = chances.fold((0.0, 0.0), |sum, p| (sum.0 + p, sum.1 + p * (1.0 - p)));
    for algorithm in Algorithm::ALL {
        let mut batch: Vec<_> = (0..forests).map(|_| Partition::default()).collect();
        sampler(&graph, &[q], algorithm).fill(&Vec::from_iter(0..forests), &mut batch).unwrap();
        let roots = batch.iter().map(Partition::parts).sum::<usize>() as f64 / forests as f64;
        assert!((roots - mean).abs() < 4.5 * (variance / forests as f64).sqrt(), "{algorithm:?}");
    }
}

/// A real graph of that size takes 17 GB, so its first 2³² neighbours are a hole in a sparse file.
#[cfg(unix)]
#[test]
fn edge_offsets_past_32_bits_give_the_same_result() {
    use std::os::unix::fs::FileExt;

    let near = crate::generate::barabasi_albert(500, 3, 1).unwrap();
    let (skipped, file) = ((1u64 << 32) - 1000, tempfile::tempfile().unwrap());
    file.write_all_at(bytemuck::cast_slice(&near.targets), 4 * skipped).unwrap();
    let map = crate::graph::file::map(&file).unwrap();
    let offsets: Vec<_> = near.offsets.iter().map(|offset| offset + skipped).collect();
    let targets = map.part(0..map.len()).unwrap();
    let far = Graph { offsets: offsets.into(), targets, ..near.clone() };

    let y = ndarray::Array2::from_shape_fn((500, 2), |(node, column)| (node % (column + 5)) as f64);
    for q in [0.01, 3.0] {
        let smooth =
            |graph| crate::Smoother::new(q).forests(8).run(graph, y.view()).unwrap().values;
        assert_eq!(smooth(&far), smooth(&near));
    }
}
