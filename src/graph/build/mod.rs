//! From a list of edges to sorted rows.
//!
//! Each chunk of edges is dealt into buckets of consecutive rows, and each bucket is then sorted
//! within the cache. Both steps run in parallel, and neither writes at random to a large array.

mod buckets;
mod piece;

use std::ops::Range;

pub use self::buckets::{Buckets, DirectedEdge, Run, counts_to_starts};
pub use self::piece::{Piece, concatenate};
use super::{Graph, NodeIds};
use crate::Result;
use crate::kernel::parallel;

const CHUNK_EDGES: usize = 1 << 19;

/// What becomes of the weights of an edge that is listed more than once, in either direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Duplicates {
    /// The largest weight stands
    #[default]
    Max,
    /// The weights of all listings are added
    Sum,
    /// The weights of all listings are averaged
    Mean,
    /// Weights that differ are an error
    Error,
}

/// How listings become edges.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    /// For an edge that is listed again.
    pub duplicates: Duplicates,
    /// Whether a listing is an arc from its first node to its second.
    pub is_directed: bool,
}

/// What building a graph dropped or merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleanup {
    /// Listings from a node to itself.
    pub self_loops: u64,
    /// Listings of weight 0.
    pub zero_weights: u64,
    /// Listings of an edge beyond its first.
    pub repeats: u64,
    /// Edges whose listings differ in weight.
    pub conflicts: u64,
}

impl std::ops::AddAssign for Cleanup {
    fn add_assign(&mut self, other: Self) {
        self.self_loops += other.self_loops;
        self.zero_weights += other.zero_weights;
        self.repeats += other.repeats;
        self.conflicts += other.conflicts;
    }
}

/// Edges as listed.
#[derive(Clone, Debug, Default)]
pub struct Chunk {
    /// The two nodes of each edge.
    pub ends: Vec<[u32; 2]>,
    /// One finite, non-negative weight an edge, or none at all while every weight is 1.
    pub weights: Vec<f64>,
}

impl Chunk {
    /// Appends an edge.
    #[inline]
    pub fn push(&mut self, from: u32, to: u32, weight: f64) {
        push_weight(&mut self.weights, self.ends.len(), weight);
        self.ends.push([from, to]);
    }

    /// The edges with their weights.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = ([u32; 2], f64)> + '_ {
        let weight = |edge: usize| self.weights.get(edge).copied().unwrap_or(1.0);
        self.ends.iter().enumerate().map(move |(edge, &ends)| (ends, weight(edge)))
    }

    /// Whether a new chunk should be started.
    pub fn is_full(&self) -> bool {
        self.ends.len() >= CHUNK_EDGES
    }
}

/// Sets the weight of edge `index`, in a list that stays empty while every weight is 1.
#[inline]
fn push_weight(weights: &mut Vec<f64>, index: usize, weight: f64) {
    if weight != 1.0 || !weights.is_empty() {
        weights.resize(index, 1.0);
        weights.push(weight);
    }
}

/// Takes finished rows, in order.
pub type TakeRows<'a> = &'a mut (dyn FnMut(Piece) -> Result<()> + Send);

/// Edges in memory, on nodes that are numbered from 0.
#[derive(Debug, Default)]
pub struct EdgeList(pub Vec<Chunk>);

impl EdgeList {
    pub fn push(&mut self, from: u32, to: u32, weight: f64) {
        if self.0.last().is_none_or(Chunk::is_full) {
            self.0.push(Chunk::default());
        }
        self.0.last_mut().expect("a chunk was just added").push(from, to, weight);
    }

    /// Sorts and merges the edges into a graph on the nodes of `ids`.
    pub fn build(self, ids: NodeIds, rules: Rules) -> Result<(Graph, Cleanup)> {
        let mut pieces = Vec::new();
        let is_weighted = self.0.iter().any(|chunk| !chunk.weights.is_empty());
        let sort = if is_weighted { Self::sort::<1> } else { Self::sort::<0> };
        let cleanup = sort(self, &ids, rules, &mut |piece| {
            pieces.push(piece);
            Ok(())
        })?;
        Ok((concatenate(pieces, ids, rules.is_directed)?, cleanup))
    }

    /// Sorts and merges the edges into rows. Each arc carries `W` weights.
    pub fn sort<const W: usize>(
        self,
        ids: &NodeIds,
        rules: Rules,
        take: TakeRows<'_>,
    ) -> Result<Cleanup> {
        super::check_node_count(ids.len())?;
        let buckets = Buckets::new(ids.len(), self.0.iter().map(|chunk| chunk.ends.len()).sum());
        let mut sort = Sort::<W>::new(ids, rules, buckets);
        sort.deal(self.0.into_iter());
        sort.finish(0..buckets.count(), take).map(|()| sort.cleanup)
    }
}

/// The two steps of a sort. Between them, the runs may wait on disk.
pub struct Sort<'a, const W: usize> {
    ids: &'a NodeIds,
    rules: Rules,
    buckets: Buckets,
    /// One for each chunk that has been dealt.
    pub runs: Vec<Run<W>>,
    /// What has been dropped or merged so far.
    pub cleanup: Cleanup,
}

impl<'a, const W: usize> Sort<'a, W> {
    /// A sort of the edges between these nodes.
    pub fn new(ids: &'a NodeIds, rules: Rules, buckets: Buckets) -> Self {
        Self { ids, rules, buckets, runs: Vec::new(), cleanup: Cleanup::default() }
    }

    /// Deals each chunk into a further run.
    pub fn deal(&mut self, chunks: impl Iterator<Item = Chunk>) {
        let deal = |_, chunk| Run::deal(&chunk, self.buckets, self.rules.is_directed);
        for run in parallel::map(chunks, deal) {
            self.cleanup += run.cleanup;
            self.runs.push(run);
        }
    }

    /// Hands the rows of a group of buckets to `take`, while later ones are being sorted.
    pub fn finish(&mut self, group: Range<usize>, take: TakeRows<'_>) -> Result<()> {
        let piece = |_, bucket| {
            let arcs = Vec::from_iter(self.runs.iter().map(|run| run.bucket(bucket)));
            Piece::sort(self.buckets.rows(bucket), &arcs, self.rules, self.ids)
        };
        // Taken in order, so that the conflict reported is the first one at any thread count.
        let mut take_all = |pieces: Vec<Result<Piece>>| {
            let mut pieces = pieces.into_iter();
            pieces.try_for_each(|piece| take(piece.inspect(|piece| self.cleanup += piece.cleanup)?))
        };
        let (round, mut waiting) = (16 * rayon::current_num_threads(), Vec::new());
        for first in group.clone().step_by(round) {
            let next = first..group.end.min(first + round);
            let (taken, sorted) =
                parallel::join(|| take_all(waiting), || parallel::map(next, piece));
            waiting = taken.map(|()| sorted)?;
        }
        take_all(waiting)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::graph::random::Random;

    #[test]
    fn many_chunks_and_buckets_give_the_rows_of_a_plain_map() {
        let (nodes, mut random) = (3000, Random::new(1));
        let mut list = EdgeList::default();
        let mut expected = BTreeMap::new();
        for edge in 0..CHUNK_EDGES + 50_000 {
            let (a, b) = (random.below(nodes) as u32, random.below(nodes) as u32);
            let weight = if edge < CHUNK_EDGES { 1.0 } else { random.below(4) as f64 };
            list.push(a, b, weight);
            if a != b && weight > 0.0 {
                *expected.entry((a, b)).or_insert(0.0) += weight;
                *expected.entry((b, a)).or_insert(0.0) += weight;
            }
        }
        let (graph, _) = list
            .build(
                NodeIds::consecutive(0, nodes),
                Rules { duplicates: Duplicates::Sum, is_directed: false },
            )
            .unwrap();
        let rows = (0..nodes).flat_map(|a| graph.edges_of(a).map(move |(b, w)| ((a as u32, b), w)));
        assert!(rows.eq(expected));
    }

    #[test]
    fn each_policy_merges_and_counts_as_documented() {
        let build = |duplicates| {
            let mut list = EdgeList::default();
            for (a, b, weight) in [(0, 1, 2.0), (1, 0, 6.0), (2, 2, 1.0), (1, 2, 0.0)] {
                list.push(a, b, weight);
            }
            list.build(NodeIds::consecutive(0, 3), Rules { duplicates, is_directed: false })
        };
        for (policy, weight) in
            [(Duplicates::Max, 6.0), (Duplicates::Sum, 8.0), (Duplicates::Mean, 4.0)]
        {
            let (graph, cleanup) = build(policy).unwrap();
            assert_eq!([graph.degree(0), graph.degree(1), graph.degree(2)], [weight, weight, 0.0]);
            assert_eq!(
                cleanup,
                Cleanup { self_loops: 1, zero_weights: 1, repeats: 1, conflicts: 1 }
            );
        }
        assert!(build(Duplicates::Error).unwrap_err().to_string().contains("2 and 6"));
    }
}
