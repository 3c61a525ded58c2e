//! From a list of edges to sorted, symmetric rows.
//!
//! Each chunk of edges is dealt into buckets of consecutive rows, and each bucket is then sorted
//! within the cache. Both steps run in parallel, and neither writes at random to a large array.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::alias::{AliasBuilder, Slot};
use super::{Graph, NodeIds};
use crate::kernel::Buffer;
use crate::{Error, Result};

const CHUNK_EDGES: usize = 1 << 19;
const BUCKET_ARCS: usize = 1 << 16;
const MAX_BUCKETS: usize = 4096;
const ROUGH_BITS: u32 = 11;

/// What becomes of the weights of an edge that is listed more than once, in either direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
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

/// What building a graph dropped or merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// Edges in memory, on nodes that are numbered from 0.
#[derive(Debug, Default)]
pub struct EdgeList(pub Vec<Chunk>);

impl EdgeList {
    /// Appends an edge.
    pub fn push(&mut self, from: u32, to: u32, weight: f64) {
        if self.0.last().is_none_or(Chunk::is_full) {
            self.0.push(Chunk::default());
        }
        self.0.last_mut().expect("a chunk was just added").push(from, to, weight);
    }

    /// Sorts and merges the edges into a graph on the nodes of `ids`.
    pub fn build(self, ids: NodeIds, duplicates: Duplicates) -> Result<(Graph, Cleanup)> {
        let mut pieces = Vec::new();
        let cleanup = self.sort(&ids, duplicates, &mut |piece| {
            pieces.push(piece);
            Ok(())
        })?;
        Ok((concatenate(pieces, ids)?, cleanup))
    }

    /// Hands the finished rows to `take`, in order, while later ones are being sorted.
    pub fn sort(
        self,
        ids: &NodeIds,
        duplicates: Duplicates,
        take: &mut (dyn FnMut(Piece) -> Result<()> + Send),
    ) -> Result<Cleanup> {
        super::check_node_count(ids.len())?;
        match self.0.iter().all(|chunk| chunk.weights.is_empty()) {
            true => self.sort_as::<()>(ids, duplicates, take),
            false => self.sort_as::<f64>(ids, duplicates, take),
        }
    }

    fn sort_as<W: Weight>(
        self,
        ids: &NodeIds,
        duplicates: Duplicates,
        take: &mut (dyn FnMut(Piece) -> Result<()> + Send),
    ) -> Result<Cleanup> {
        let buckets = Buckets::new(ids.len(), self.0.iter().map(|chunk| chunk.ends.len()).sum());
        let runs: Vec<Run<W>> = self.0.into_par_iter().map(|c| Run::deal(&c, buckets)).collect();
        let piece = |bucket| {
            let arcs: Vec<_> = runs.iter().map(|run| &run.arcs[run.bucket(bucket)]).collect();
            Piece::sort(buckets.rows(bucket), &arcs, duplicates, ids)
        };
        let mut cleanup = Cleanup::default();
        runs.iter().for_each(|run| cleanup += run.cleanup);
        // Taken in order, so that the conflict reported is the first one at any thread count.
        let mut take_all = |pieces: Vec<Result<Piece>>| {
            pieces
                .into_iter()
                .try_for_each(|piece| take(piece.inspect(|piece| cleanup += piece.cleanup)?))
        };
        let (round, mut waiting) = (16 * rayon::current_num_threads(), Vec::new());
        for first in (0..buckets.count()).step_by(round) {
            let next = (first..buckets.count().min(first + round)).into_par_iter().with_max_len(1);
            let (taken, sorted) = rayon::join(|| take_all(waiting), || next.map(piece).collect());
            waiting = taken.map(|()| sorted)?;
        }
        take_all(waiting).map(|()| cleanup)
    }
}

/// `f64`, or `()` where all weights are 1 and an arc need not carry one.
pub trait Weight: Pod + Send + Sync {
    /// The stored form of a weight.
    fn store(weight: f64) -> Self;
    /// The weight.
    fn value(self) -> f64;
    /// Sorts a row by node, then by weight, so that both ends of an edge add up alike.
    fn sort(row: &mut [(u32, Self)]);
}

impl Weight for () {
    fn store(_: f64) {}

    fn value(self) -> f64 {
        1.0
    }

    fn sort(row: &mut [(u32, ())]) {
        row.sort_unstable_by_key(|arc| arc.0);
    }
}

impl Weight for f64 {
    fn store(weight: f64) -> f64 {
        weight
    }

    fn value(self) -> f64 {
        self
    }

    fn sort(row: &mut [(u32, f64)]) {
        row.sort_unstable_by_key(|arc| (arc.0, arc.1.to_bits()));
    }
}

/// One direction of an edge.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct DirectedEdge<W> {
    from: u32,
    to: u32,
    weight: W,
}

/// A division of the rows into equal ranges.
#[derive(Clone, Copy, Debug)]
pub struct Buckets {
    nodes: usize,
    shift: u32,
}

impl Buckets {
    /// Buckets that fit the cache on average, but few enough to be written side by side.
    pub fn new(nodes: usize, edges: usize) -> Self {
        let count = (2 * edges / BUCKET_ARCS).clamp(1, MAX_BUCKETS);
        Self { nodes, shift: nodes.div_ceil(count).next_power_of_two().ilog2() }
    }

    /// The number of buckets.
    pub fn count(self) -> usize {
        self.nodes.div_ceil(1 << self.shift)
    }

    /// The rows of a bucket.
    pub fn rows(self, bucket: usize) -> Range<usize> {
        bucket << self.shift..((bucket + 1) << self.shift).min(self.nodes)
    }
}

/// Both directions of a chunk's edges, grouped by bucket.
pub struct Run<W> {
    /// The arcs.
    pub arcs: Buffer<DirectedEdge<W>>,
    /// Where each bucket's arcs end.
    pub ends: Vec<u32>,
    /// The listings that were dropped.
    pub cleanup: Cleanup,
}

impl<W: Weight> Run<W> {
    /// Deals a chunk into buckets.
    pub fn deal(chunk: &Chunk, buckets: Buckets) -> Self {
        let mut cleanup = Cleanup::default();
        let mut next = vec![0; buckets.count()];
        for ([from, to], weight) in chunk.iter() {
            if from == to {
                cleanup.self_loops += 1;
            } else if weight == 0.0 {
                cleanup.zero_weights += 1;
            } else {
                next[from as usize >> buckets.shift] += 1;
                next[to as usize >> buckets.shift] += 1;
            }
        }
        let total = counts_to_starts(&mut next);
        let mut arcs = Buffer::zeroed(total);
        let slots = &mut arcs[..];
        for ([a, b], weight) in chunk.iter().filter(|&([a, b], weight)| a != b && weight != 0.0) {
            for (from, to) in [(a, b), (b, a)] {
                let slot = &mut next[from as usize >> buckets.shift];
                slots[*slot] = DirectedEdge { from, to, weight: W::store(weight) };
                *slot += 1;
            }
        }
        Self { arcs, ends: next.into_iter().map(|end| end as u32).collect(), cleanup }
    }

    /// Which arcs belong to a bucket.
    pub fn bucket(&self, bucket: usize) -> Range<usize> {
        let start = bucket.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        start as usize..self.ends[bucket] as usize
    }
}

/// Turns counts into the positions where their items start, and returns the total.
fn counts_to_starts(counts: &mut [usize]) -> usize {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start))
}

/// The finished rows of one bucket.
#[derive(Default)]
pub struct Piece {
    /// The number of neighbours of each row.
    pub lengths: Vec<u32>,
    /// The neighbours.
    pub targets: Vec<u32>,
    /// Their weights, or none at all if each is 1.
    pub weights: Vec<f64>,
    /// The listings that were merged.
    pub cleanup: Cleanup,
}

impl Piece {
    /// Sorts a bucket's arcs into rows and merges the repeated ones.
    pub fn sort<W: Weight>(
        rows: Range<usize>,
        arcs: &[&[DirectedEdge<W>]],
        duplicates: Duplicates,
        ids: &NodeIds,
    ) -> Result<Self> {
        // Ordering the arcs roughly by target first leaves most rows sorted, which spares the
        // comparisons their mispredicted branches.
        let shift = ids.len().next_power_of_two().ilog2().saturating_sub(ROUGH_BITS);
        let (mut rough, mut next) = (vec![0; 1 << ROUGH_BITS], vec![0; rows.len()]);
        arcs.iter().copied().flatten().for_each(|arc| {
            rough[arc.to as usize >> shift] += 1;
            next[arc.from as usize - rows.start] += 1;
        });
        let mut by_target = vec![DirectedEdge::zeroed(); counts_to_starts(&mut rough)];
        arcs.iter().copied().flatten().for_each(|&arc| {
            let slot = &mut rough[arc.to as usize >> shift];
            by_target[*slot] = arc;
            *slot += 1;
        });
        let mut by_row = vec![(0, W::zeroed()); counts_to_starts(&mut next)];
        for arc in by_target {
            let slot = &mut next[arc.from as usize - rows.start];
            by_row[*slot] = (arc.to, arc.weight);
            *slot += 1;
        }

        let mut piece = Self { targets: Vec::with_capacity(by_row.len()), ..Self::default() };
        let mut start = 0;
        for (from, end) in rows.zip(next) {
            let row = &mut by_row[std::mem::replace(&mut start, end)..end];
            W::sort(row);
            let before = piece.targets.len();
            let has_repeats =
                row.windows(2).fold(false, |any, pair| any | (pair[0].0 == pair[1].0));
            if size_of::<W>() == 0 && !has_repeats && piece.weights.is_empty() {
                piece.targets.extend(row.iter().map(|arc| arc.0));
                piece.lengths.push(row.len() as u32);
                continue;
            }
            for listings in row.chunk_by(|a, b| a.0 == b.0) {
                let (to, mut weight) = (listings[0].0, listings[0].1.value());
                if listings.len() > 1 {
                    weight = piece.merge(from, listings, duplicates, ids)?;
                }
                piece.push(to, weight);
            }
            piece.lengths.push((piece.targets.len() - before) as u32);
        }
        Ok(piece)
    }

    /// Appends where each of these rows ends to the offsets of the rows before them.
    pub fn extend_offsets(&self, offsets: &mut Vec<u64>) {
        let mut end = offsets[offsets.len() - 1];
        offsets.extend(self.lengths.iter().map(|&length| {
            end += u64::from(length);
            end
        }));
    }

    /// Appends a neighbour to the current row.
    #[inline]
    pub fn push(&mut self, to: u32, weight: f64) {
        push_weight(&mut self.weights, self.targets.len(), weight);
        self.targets.push(to);
    }

    fn merge<W: Weight>(
        &mut self,
        from: usize,
        listings: &[(u32, W)],
        duplicates: Duplicates,
        ids: &NodeIds,
    ) -> Result<f64> {
        let to = listings[0].0 as usize;
        let (least, most) = (listings[0].1.value(), listings[listings.len() - 1].1.value());
        if from < to {
            self.cleanup.repeats += listings.len() as u64 - 1;
            self.cleanup.conflicts += u64::from(least != most);
        }
        let sum = || listings.iter().map(|listing| listing.1.value()).sum::<f64>();
        match duplicates {
            Duplicates::Sum => Ok(sum()),
            Duplicates::Mean if least != most => Ok(sum() / listings.len() as f64),
            Duplicates::Error if least != most => Err(Error::invalid(format!(
                "the edge between {} and {} is listed with the weights {least} and {most}; \
                 choose --duplicates max, sum or mean",
                ids.name(from).escape_debug(),
                ids.name(to).escape_debug(),
            ))),
            _ => Ok(most),
        }
    }

    /// Gives every edge an explicit weight, and returns the rows' sampling tables.
    pub fn make_weighted(&mut self) -> Vec<Slot> {
        self.weights.resize(self.targets.len(), 1.0);
        let (mut builder, mut table) = (AliasBuilder::default(), Vec::new());
        table.reserve_exact(self.targets.len());
        for &length in &self.lengths {
            let row = table.len()..table.len() + length as usize;
            builder.append(&self.targets[row.clone()], &self.weights[row], &mut table);
        }
        table
    }
}

/// Joins the pieces of all rows, in order, into a graph.
pub fn concatenate(mut pieces: Vec<Piece>, ids: NodeIds) -> Result<Graph> {
    let mut offsets = Buffer::zeroed(ids.len() + 1);
    let mut end = 0;
    for (offset, &length) in offsets[1..].iter_mut().zip(pieces.iter().flat_map(|p| &p.lengths)) {
        end += u64::from(length);
        *offset = end;
    }
    let weights = pieces.iter().any(|piece| !piece.weights.is_empty()).then(|| {
        let alias = joined(pieces.par_iter_mut().map(Piece::make_weighted).collect());
        let weights = joined(pieces.iter_mut().map(|p| std::mem::take(&mut p.weights)).collect());
        (weights.into(), alias.into())
    });
    let targets = joined(pieces.into_iter().map(|piece| piece.targets).collect());
    Graph::assemble(offsets.into(), targets.into(), weights, ids)
}

fn joined<T: Pod + Send + Sync>(parts: Vec<Vec<T>>) -> Buffer<T> {
    let mut whole = Buffer::zeroed(parts.iter().map(Vec::len).sum());
    let mut rest = &mut whole[..];
    let places: Vec<_> = parts.iter().filter_map(|part| rest.split_off_mut(..part.len())).collect();
    places.into_par_iter().zip(parts).for_each(|(place, part)| place.copy_from_slice(&part));
    whole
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
        let (graph, _) = list.build(NodeIds::consecutive(0, nodes), Duplicates::Sum).unwrap();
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
            list.build(NodeIds::consecutive(0, 3), duplicates)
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
