//! Null sets, against enumeration and against the law of a p-value.

use rsforest::ndarray::{Array2, Axis};
use rsforest::{Graph, Propagation, Significance, Smoother, generate};

use crate::{mean_and_error, noise};

fn tested(walk: Smoother, graph: &Graph, seeds: &Array2<f64>, nulls: usize) -> Vec<Significance> {
    let mut all = Vec::new();
    let mut keep = |_, found| {
        all.push(found);
        Ok(())
    };
    let report = walk.significance(graph, &seeds.view(), nulls, &mut keep).unwrap();
    assert_eq!(report.column_errors.unwrap().len(), seeds.ncols());
    all
}

/// A star of 60 leaves with a path of 60 nodes: the leaves and the path's end make up the first bin.
#[test]
fn one_seed_is_compared_with_every_node_of_its_degree() {
    let star = (1..=60).map(|leaf| (0, leaf)).chain([(0, 61)]);
    let graph = Graph::from_edges(121, star.chain((61..120).map(|node| (node, node + 1)))).unwrap();
    let walk = Smoother::propagating(Propagation::new(0.8));
    let all =
        walk.clone().tolerance(1e-10).run(&graph, Array2::<f64>::eye(121).view()).unwrap().values;
    let nulls = all.select(Axis(1), &Vec::from_iter((1..=60).chain([120])));
    let (seeds, count) =
        (Array2::from_shape_fn((121, 1), |(node, _)| f64::from(node == 120)), 20_000);
    let found = &tested(walk, &graph, &seeds, count)[0];
    // The share of nulls that are the seed itself is 1/61, with this relative standard error.
    let error = (60.0 / count as f64).sqrt();
    for node in [0, 110, 119, 120] {
        let own = nulls.row(node);
        let z = (all[[node, 120]] - own.mean().unwrap()) / own.std(0.0);
        let p = own.iter().filter(|&&null| null >= all[[node, 120]]).count() as f64 / 61.0;
        assert!((found.z[node] / z - 1.0).abs() < 2.0 * error, "{node}: {} for {z}", found.z[node]);
        assert!((found.p[node] / p - 1.0).abs() < 4.0 * error, "{node}: {} for {p}", found.p[node]);
    }
    assert_eq!(found.ranked(121, 121).last().map(|&node| found.z[node as usize] < 0.0), Some(true));
}

#[test]
fn p_is_uniform_for_random_seeds_at_hubs_and_elsewhere() {
    let graph = generate::barabasi_albert(400, 2, 1).unwrap();
    let seeds = noise(400, 200, 2).mapv(|value| f64::from(value > 1.6));
    let all = tested(Smoother::propagating(Propagation::new(0.6)), &graph, &seeds, 39);
    for (nodes, level) in [(0..10, 0.1), (10..400, 0.05), (10..400, 0.5), (10..400, 0.9)] {
        let share = |found: &Significance| {
            found.p[nodes.clone()].iter().filter(|&&p| p <= level + 1e-9).count() as f64
                / nodes.len() as f64
        };
        let (mean, error) = mean_and_error(all.iter().map(share));
        assert!((mean - level).abs() < 4.0 * error && error < 0.01, "{level}: {mean} ± {error}");
    }
}

#[test]
fn a_planted_module_is_found_with_the_rates_of_benjamini_and_hochberg() {
    let graph = generate::grid(30, 30).unwrap();
    let is_seed =
        |node: usize| node / 30 < 6 && node % 30 < 6 && (node / 30 + node).is_multiple_of(2);
    let seeds = Array2::from_shape_fn((900, 1), |(node, _)| f64::from(is_seed(node)));
    let walk = Smoother::propagating(Propagation::new(0.9).exclude_seeds(true));
    let found = &tested(walk.clone(), &graph, &seeds, 2000)[0];
    assert!(
        found
            .ranked(10, 900)
            .iter()
            .all(|&node| node / 30 < 6 && node % 30 < 6 && !is_seed(node as usize))
    );
    let tests = Vec::from_iter(found.p.iter().copied().filter(|p| !p.is_nan()));
    assert_eq!(tests.len(), 900 - 18);
    let rate =
        |bar: f64| bar * tests.len() as f64 / tests.iter().filter(|&&p| p <= bar).count() as f64;
    for node in [1, 63, 190, 899] {
        let least =
            tests.iter().filter(|&&p| p >= found.p[node]).map(|&p| rate(p)).fold(1.0, f64::min);
        assert!((found.fdr[node] - least).abs() < 1e-12, "{node}");
    }
    let [one, three] =
        [1, 3].map(|threads| tested(walk.clone().threads(threads), &graph, &seeds, 300).remove(0));
    assert!(one.z.iter().zip(&three.z).all(|(a, b)| a.to_bits() == b.to_bits()));
}
