//! Deals each arc, or both directions of each edge, into buckets of consecutive rows.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{Chunk, Cleanup};
use crate::kernel::Buffer;

const BUCKET_ARCS: usize = 1 << 16;
const MAX_BUCKETS: usize = 4096;

/// One direction of an edge. It carries `W` weights: one, or none where all weights are 1.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct DirectedEdge<const W: usize> {
    pub(super) from: u32,
    pub(super) to: u32,
    pub(super) weight: [f64; W],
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

    pub fn count(self) -> usize {
        self.nodes.div_ceil(1 << self.shift)
    }

    pub fn rows(self, bucket: usize) -> Range<usize> {
        bucket << self.shift..((bucket + 1) << self.shift).min(self.nodes)
    }
}

/// The arcs of a chunk's edges, grouped by bucket.
pub struct Run<const W: usize> {
    /// The arcs that are in memory.
    pub arcs: Buffer<DirectedEdge<W>>,
    /// The number of arcs before those, which are on disk.
    pub skipped: usize,
    /// Where each bucket's arcs start, and where the last one's end.
    pub starts: Vec<u32>,
    /// The listings that are no edges.
    pub cleanup: Cleanup,
}

impl<const W: usize> Run<W> {
    /// Deals a chunk into buckets.
    pub fn deal(chunk: &Chunk, buckets: Buckets, is_directed: bool) -> Self {
        let mut cleanup = Cleanup::default();
        let mut next = vec![0; buckets.count()];
        for ([from, to], weight) in chunk.iter() {
            if weight == 0.0 {
                cleanup.zero_weights += 1;
            } else {
                cleanup.self_loops += u64::from(from == to);
                next[from as usize >> buckets.shift] += 1;
                next[to as usize >> buckets.shift] += usize::from(from != to && !is_directed);
            }
        }
        let total = counts_to_starts(&mut next);
        let mut arcs = Buffer::zeroed(total);
        let slots = &mut arcs[..];
        for ([a, b], weight) in chunk.iter().filter(|&(_, weight)| weight != 0.0) {
            let mut deal = |from: u32, to: u32| {
                let slot = &mut next[from as usize >> buckets.shift];
                slots[*slot] = DirectedEdge { from, to, weight: [weight; W] };
                *slot += 1;
            };
            deal(a, b);
            if a != b && !is_directed {
                deal(b, a);
            }
        }
        let starts = [0].into_iter().chain(next).map(|start| start as u32).collect();
        Self { arcs, skipped: 0, starts, cleanup }
    }

    /// The arcs of a bucket that is in memory.
    pub fn bucket(&self, bucket: usize) -> &[DirectedEdge<W>] {
        let [start, end] = [bucket, bucket + 1].map(|bucket| self.starts[bucket] as usize);
        &self.arcs[start - self.skipped..end - self.skipped]
    }
}

/// Turns counts into the positions where their items start, and returns the total.
pub fn counts_to_starts(counts: &mut [usize]) -> usize {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start))
}
