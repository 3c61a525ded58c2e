//! The nodes of a directed graph in blocks of equal work, with the arcs between the blocks listed apart.

use std::ops::Range;

use crate::graph::Graph;
use crate::kernel::{Isa, Lanes, inlined, parallel};
use crate::solve::block::Cut;

/// A block has at least so many nodes and arcs.
const LEAST_WORK: usize = 1 << 16;
/// The numbers of blocks that are tried in turn.
const BLOCK_COUNTS: [usize; 4] = [32, 16, 8, 4];
/// A sweep sees an arc between blocks only in the next one, so at most one in so many may be such.
const ARCS_PER_CUT: usize = 8;

#[derive(Debug)]
pub struct Blocks(pub Vec<Block>);

#[derive(Debug)]
pub struct Block {
    pub nodes: Range<usize>,
    /// The arcs of each row that stay within the block.
    within: Vec<Range<usize>>,
    /// The other arcs, by the block that they lead to.
    cuts: Vec<Vec<Cut<f64>>>,
}

impl Blocks {
    /// Consecutive nodes for threads to sweep side by side, if the graph is large and its neighbours
    /// have close numbers.
    pub fn for_threads(graph: &Graph) -> Option<Vec<Range<usize>>> {
        let work = graph.node_count() + graph.targets.len();
        let counts = BLOCK_COUNTS.into_iter().filter(|count| count * LEAST_WORK <= work);
        counts.map(|count| equal_shares(graph, count)).find(|rows| {
            let cuts = parallel::map(rows.iter(), |_, block| {
                let arcs = graph.offsets[block.start] as usize..graph.offsets[block.end] as usize;
                let block = block.start as u32..block.end as u32;
                graph.targets[arcs].iter().filter(|&to| !block.contains(to)).count()
            });
            ARCS_PER_CUT * cuts.iter().sum::<usize>() <= graph.targets.len()
        })
    }

    /// The blocks must cover the nodes.
    pub fn of(graph: &Graph, rows: Vec<Range<usize>>) -> Self {
        Self(parallel::map(rows.iter(), |_, nodes| Block::of(graph, nodes.clone(), &rows)))
    }

    /// The most memory that the arcs between blocks take. A list may have twice the room that it needs.
    pub fn bytes(graph: &Graph) -> u64 {
        (2 * 16 * graph.edge_count() / ARCS_PER_CUT) as u64
    }

    pub fn are_several(&self) -> bool {
        self.0.len() > 1
    }

    /// Cuts a vector into the blocks' parts. Those of an empty one are empty.
    pub fn split<'a, R>(&'a self, vector: &'a mut [R]) -> impl Iterator<Item = &'a mut [R]> {
        let is_full = usize::from(!vector.is_empty());
        parallel::pieces(vector, self.0.iter().map(move |block| is_full * block.nodes.len()))
    }

    /// r_i ← r_i + w · values_j along each arc between blocks.
    #[inline(never)]
    pub fn collect<const W: usize>(&self, values: &[[f64; W]], r: &mut [[f64; W]]) {
        parallel::map(self.split(r), |block, r| {
            Isa::best().run_on::<[f64; W], _>(
                #[inline(always)]
                move || {
                    let first = self.0[block].nodes.start;
                    for source in &self.0 {
                        let values = &values[source.nodes.start..];
                        for &Cut { row, to, weight } in &source.cuts[block] {
                            let sum = &mut r[to as usize - first];
                            *sum = sum.plus(values[row as usize].scaled(weight));
                        }
                    }
                },
            )
        });
    }
}

/// So many ranges of nodes, with about the same number of nodes and arcs in each.
fn equal_shares(graph: &Graph, count: usize) -> Vec<Range<usize>> {
    let (offsets, nodes) = (&graph.offsets[..], graph.node_count());
    let work = nodes + graph.targets.len();
    let mut rows = Vec::<Range<usize>>::new();
    for block in 1..=count {
        let start = rows.last().map_or(0, |last| last.end);
        let is_full = |&node: &usize| (node + offsets[node] as usize) * count >= work * block;
        rows.push(start..(start..nodes).find(is_full).unwrap_or(nodes));
    }
    rows
}

impl Block {
    fn of(graph: &Graph, nodes: Range<usize>, all: &[Range<usize>]) -> Self {
        let mut within = Vec::with_capacity(nodes.len());
        let mut cuts = vec![Vec::new(); all.len()];
        let (targets, weights) = (&graph.targets[..], graph.weights());
        for node in nodes.clone() {
            let row = graph.row(node);
            let first_from = |node: usize| {
                row.start + targets[row.clone()].partition_point(|&to| (to as usize) < node)
            };
            let inner = match all {
                [_] => row.clone(),
                _ => first_from(nodes.start)..first_from(nodes.end),
            };
            for arc in (row.start..inner.start).chain(inner.end..row.end) {
                let to = targets[arc];
                let block = all.partition_point(|rows| rows.end <= to as usize);
                let weight = weights.get(arc).copied().unwrap_or(1.0);
                cuts[block].push(Cut { row: (node - nodes.start) as u32, to, weight });
            }
            within.push(inner);
        }
        Self { nodes, within, cuts }
    }

    /// Given a row, a value and the block's part of r, it adds w · value to r along each arc within the
    /// block. It holds plain slices, which stay in registers.
    #[inline(always)]
    pub fn pusher<const W: usize>(
        &self,
        graph: &Graph,
    ) -> impl Fn(usize, [f64; W], &mut [[f64; W]]) {
        let (within, first) = (&self.within[..], self.nodes.start);
        let (targets, weights) = (&graph.targets[..], graph.weights());
        inlined(
            #[inline(always)]
            move |row: usize, value: [f64; W], r: &mut [[f64; W]]| {
                let rows = targets[within[row].clone()].iter().map(|&to| to as usize - first);
                if let Some(weights) = weights.get(within[row].clone()) {
                    for (to, &weight) in rows.zip(weights) {
                        r[to] = r[to].plus(value.scaled(weight));
                    }
                } else {
                    for to in rows {
                        r[to] = r[to].plus(value);
                    }
                }
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::graph::random::Random;
    use crate::{Propagation, Smoother};

    const NODES: usize = 60_000;

    /// Four weighted arcs from each node. One in `far_every` of them may lead anywhere.
    fn graph(far_every: usize) -> Graph {
        let mut random = Random::new(1);
        let arcs = (0..4 * NODES).map(|arc| {
            let reach = if arc % far_every == 0 { NODES - 1 } else { 50 };
            let head = (arc / 4 + 1 + random.below(reach)) % NODES;
            ((arc / 4) as u32, head as u32, 0.5 + random.uniform())
        });
        Graph::from_arcs(NODES, arcs).unwrap()
    }

    #[test]
    fn threads_share_the_sweeps_of_a_local_graph_and_find_the_known_answer() {
        assert!(Blocks::for_threads(&graph(2)).is_none());
        let (graph, mut random) = (graph(20), Random::new(2));
        assert_eq!(Blocks::for_threads(&graph).map(|rows| rows.len()), Some(4));
        let exact = Array2::from_shape_simple_fn((NODES, 2), || random.uniform());
        // At this q the sweeps are slow enough for BiCGSTAB to take over.
        let (q, alpha) = (0.1, 0.85);
        let (mut signal, mut seeds) = (exact.clone(), &exact / (1.0 - alpha));
        for ((node, column), &value) in exact.indexed_iter() {
            for (head, weight) in graph.edges_of(node) {
                signal[[node, column]] += weight * (value - exact[[head as usize, column]]) / q;
                let share = alpha / (1.0 - alpha) * weight / graph.degree(node);
                seeds[[head as usize, column]] -= share * value;
            }
        }
        let walk = Smoother::propagating(Propagation::new(alpha));
        for (smoother, y) in [(Smoother::new(q), signal), (walk, seeds)] {
            let [alone, shared] = [1, 3].map(|threads| {
                let smoother = smoother.clone().tolerance(1e-6).threads(threads);
                smoother.run(&graph, y.view()).unwrap().values
            });
            assert!(alone == shared);
            assert!((shared - &exact).pow2().sum() <= 1e-12 * exact.pow2().sum());
        }
    }
}
