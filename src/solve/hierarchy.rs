//! Ever smaller versions of a problem. Contracting each aggregate to a node, and adding up the
//! weights and the q, gives PᵀAP for the indicator matrix P, and that is again some Q + L.

use super::aggregates::Aggregates;
use crate::forest::{Problem, Q};
use crate::graph::Graph;
use crate::graph::build::{Piece, concatenate};
use crate::graph::ids::NodeIds;
use crate::kernel::parallel;

/// A level that keeps more of the edges than this is not worth its cost.
const MOST_KEPT: f64 = 0.6;
/// Below this share of the finest level's edges, a level is cheap however little it shrinks.
const CHEAP_SHARE: f64 = 0.02;
/// All visits to a level may take this share of the work of those to the level above.
const WORK_RATIO: f64 = 0.8;
/// Steps on a last level that still has edges, and so no exact solution.
const LAST_LEVEL_STEPS: usize = 6;

/// One coarse problem, and how the nodes of the level above map to it.
#[derive(Debug)]
pub struct Level {
    pub graph: Graph,
    pub q: Vec<f64>,
    pub aggregates: Aggregates,
    /// The CG steps in each visit.
    pub steps: usize,
}

/// The coarse levels, from the largest. There are none if the edges do not shrink.
pub fn build(problem: &Problem<'_>, seed: u64) -> Vec<Level> {
    let mut levels: Vec<Level> = Vec::new();
    let size = |graph: &Graph| (graph.node_count() + graph.edge_count()) as f64;
    let (finest, mut visits) = (size(problem.graph), 1.0);
    loop {
        let (graph, q) = levels
            .last()
            .map_or((problem.graph, problem.q), |last| (&last.graph, Q::PerNode(&last.q)));
        let is_easy = Problem { graph, q, ..*problem }.stiffness() < 2.0;
        let coarser = (!is_easy)
            .then(|| contract(graph, q, Aggregates::draw(graph, seed, levels.len())?))
            .flatten();
        let is_worth_it = |level: &Level| {
            size(&level.graph) <= (MOST_KEPT * size(graph)).max(CHEAP_SHARE * finest).max(1000.0)
        };
        let Some(mut level) = coarser.filter(is_worth_it) else {
            if let Some(last) = levels.last_mut().filter(|last| last.graph.edge_count() > 0) {
                last.steps = if is_easy { 2 } else { LAST_LEVEL_STEPS };
            }
            return levels;
        };
        // Two steps on every level make the convergence independent of their number.
        if 2.0 * visits * size(&level.graph) <= WORK_RATIO.powi(levels.len() as i32) * finest {
            (level.steps, visits) = (2, 2.0 * visits);
        }
        levels.push(level);
    }
}

fn contract(graph: &Graph, q: Q<'_>, aggregates: Aggregates) -> Option<Level> {
    const BLOCK: usize = 2048;
    let count = aggregates.count();
    let pieces = parallel::map((0..count).step_by(BLOCK), |_, first| {
        let (mut piece, mut row) = (Piece::default(), Vec::new());
        for aggregate in first..count.min(first + BLOCK) {
            let edges = aggregates
                .members_of(aggregate)
                .iter()
                .flat_map(|&node| graph.edges_of(node as usize));
            row.clear();
            row.extend(
                edges
                    .map(|(to, weight)| (aggregates.of_node[to as usize], weight))
                    .filter(|edge| edge.0 as usize != aggregate),
            );
            // Sorting the weights too makes both ends of an edge add up alike.
            row.sort_unstable_by_key(|&(to, weight): &(u32, f64)| (to, weight.to_bits()));
            let before = piece.targets.len();
            row.chunk_by(|a, b| a.0 == b.0)
                .for_each(|edges| piece.push(edges[0].0, edges.iter().map(|edge| edge.1).sum()));
            piece.lengths.push((piece.targets.len() - before) as u32);
        }
        piece
    });
    let q = (0..count)
        .map(|aggregate| {
            aggregates.members_of(aggregate).iter().map(|&node| q.at(node as usize)).sum()
        })
        .collect();
    Some(Level {
        graph: concatenate(pieces, NodeIds::consecutive(0, count)).ok()?,
        q,
        aggregates,
        steps: 1,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate;

    #[test]
    fn each_level_is_the_galerkin_product_of_the_one_above() {
        let graph =
            generate::with_random_weights(&generate::grid(30, 30).unwrap(), 1.0, 1).unwrap();
        let levels = build(&Problem::new(&graph, Q::Uniform(1e-6)), 0);
        assert_eq!(levels.last().unwrap().graph.node_count(), 1);
        let mut above = &graph;
        for level in &levels {
            let shape = (above.node_count(), level.graph.node_count());
            let p = ndarray::Array2::from_shape_fn(shape, |(node, part)| {
                f64::from(level.aggregates.of_node[node] as usize == part)
            });
            let gap = p.t().dot(&above.laplacian().to_dense()).dot(&p)
                - level.graph.laplacian().to_dense();
            assert!(gap.iter().all(|gap| gap.abs() < 1e-9));
            assert!((level.q.iter().sum::<f64>() - 900e-6).abs() < 1e-15 && 2 * shape.1 <= shape.0);
            above = &level.graph;
        }
    }

    #[test]
    fn coarsening_stops_where_the_edges_do_not_shrink() {
        let expander = generate::barabasi_albert(5000, 10, 1).unwrap();
        assert!(build(&Problem::new(&expander, Q::Uniform(1e-6)), 0).is_empty());
    }
}
