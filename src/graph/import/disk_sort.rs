//! Builds a `.rsg` file from more edges than fit in memory.
//!
//! It takes the steps of the build in memory, and gives the same bytes. Chunks are dealt into
//! buckets and written out as runs; then as many buckets as fit are read back from every run,
//! sorted, and appended to the file. Only a few arrays of one entry a node stay in memory.

use std::ops::Range;
use std::path::Path;

use super::memory_budget::MemoryBudget;
use super::numbering::Numbering;
use super::row_writer::RowWriter;
use crate::Result;
use crate::graph::build::{Buckets, Chunk, Cleanup, DirectedEdge, Piece, Rules, Run, Weight};
use crate::graph::file::Part;
use crate::graph::ids::NodeIds;
use crate::kernel::parallel;
use crate::system::memory::{self, BASE_BYTES};
use crate::system::scratch::Scratch;

/// The edges that are read back as one chunk.
const CHUNK_EDGES: usize = 1 << 17;
const COPY_BYTES: u64 = 4 << 20;

/// Chunks of edges in a temporary file.
pub struct Spilled {
    scratch: Scratch,
    /// The number of edges and of weights in each.
    sizes: Vec<(usize, usize)>,
}

impl Spilled {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self { scratch: Scratch::new(folder)?, sizes: Vec::new() })
    }

    pub fn push(&mut self, chunk: &Chunk) -> Result<()> {
        let mut weights = chunk.weights.chunks(CHUNK_EDGES);
        for ends in chunk.ends.chunks(CHUNK_EDGES) {
            let weights = weights.next().unwrap_or_default();
            self.scratch.append(ends)?;
            self.scratch.append(weights)?;
            self.sizes.push((ends.len(), weights.len()));
        }
        Ok(())
    }

    /// Visits the chunks in order, two at a time: enough to hide the reading, in little memory.
    pub fn scan(&mut self, visit: &mut dyn FnMut(&mut [Chunk]) -> Result<()>) -> Result<()> {
        let mut position = 0;
        for sizes in self.sizes.chunks(2) {
            let mut read = |&(edges, weights): &(usize, usize)| {
                let start = position;
                position += 8 * (edges + weights) as u64;
                let ends = self.scratch.read(start, edges)?;
                Ok(Chunk { ends, weights: self.scratch.read(start + 8 * edges as u64, weights)? })
            };
            visit(&mut sizes.iter().map(&mut read).collect::<Result<Vec<_>>>()?)?;
        }
        Ok(())
    }
}

/// One sort.
pub struct DiskSort<'a> {
    pub room: &'a MemoryBudget,
    pub rules: Rules,
    /// The memory that the reader holds.
    pub held: u64,
    pub ids: &'a NodeIds,
}

/// The runs on disk.
struct Runs {
    scratch: Scratch,
    /// For each run, where it starts, and where each of its buckets starts and the last one ends.
    index: Vec<(u64, Vec<u32>)>,
    cleanup: Cleanup,
}

impl Runs {
    fn arcs_in(&self, bucket: usize) -> u64 {
        self.index.iter().map(|(_, starts)| u64::from(starts[bucket + 1] - starts[bucket])).sum()
    }
}

impl DiskSort<'_> {
    /// Writes all rows, with their weights if any is not 1.
    pub fn run<W: Weight>(
        &self,
        spilled: Spilled,
        numbering: Numbering,
        output: &mut RowWriter<'_>,
    ) -> Result<Cleanup> {
        let require = |bytes| memory::require(bytes, self.room.bytes, "sorting this graph on disk");
        // A bucket must fit in memory, so they are made as small as they go.
        let buckets = Buckets::new(self.ids.len(), usize::MAX / 2);
        let index_bytes = 4 * (spilled.sizes.len() * buckets.count()) as u64;
        let mut fixed =
            BASE_BYTES + self.held + index_bytes + (8 * self.ids.len() + self.ids.bytes()) as u64;
        require(fixed + BASE_BYTES)?;
        let mut runs = self.deal::<W>(spilled, numbering, buckets)?;
        fixed += 32 * runs.cleanup.self_loops.min(self.ids.len() as u64);

        // An arc is held as read, twice as sorted and as finished, with room for the allocator.
        let arc_bytes = 5 * size_of::<DirectedEdge<W>>() as u64;
        let need =
            |bucket| arc_bytes * runs.arcs_in(bucket) + 16 * buckets.rows(bucket).len() as u64;
        let needs: Vec<_> = (0..buckets.count()).map(need).collect();
        require(fixed + needs.iter().max().unwrap_or(&0))?;

        let mut weights = Scratch::new(&self.room.folder)?;
        let mut alias = Scratch::new(&self.room.folder)?;
        let (mut next, mut is_weighted) = (0, false);
        while next < buckets.count() {
            let mut room = (self.room.bytes - fixed).min(1 << 30).max(needs[next]);
            let taken = needs[next..]
                .iter()
                .take_while(|&&need| room.checked_sub(need).map(|left| room = left).is_some());
            let group = next..next + taken.count();
            next = group.end;
            for mut piece in self.sort::<W>(&mut runs, buckets, group)? {
                output.append_rows(&piece)?;
                runs.cleanup += piece.cleanup;
                is_weighted |= !piece.weights.is_empty();
                if size_of::<W>() > 0 {
                    alias.append(&piece.make_weighted())?;
                    weights.append(&piece.weights)?;
                }
            }
        }
        for (part, mut scratch) in
            [(Part::Weights, weights), (Part::Alias, alias)].into_iter().filter(|_| is_weighted)
        {
            for start in (0..scratch.len).step_by(COPY_BYTES as usize) {
                let bytes =
                    scratch.read::<u8>(start, COPY_BYTES.min(scratch.len - start) as usize)?;
                output.append_bytes(part, &bytes)?;
            }
        }
        Ok(runs.cleanup)
    }

    fn deal<W: Weight>(
        &self,
        mut spilled: Spilled,
        numbering: Numbering,
        buckets: Buckets,
    ) -> Result<Runs> {
        let scratch = Scratch::new(&self.room.folder)?;
        let mut runs = Runs { scratch, index: Vec::new(), cleanup: Cleanup::default() };
        spilled.scan(&mut |chunks| {
            let deal = |_, chunk: &mut Chunk| {
                numbering.apply(chunk);
                Run::<W>::deal(chunk, buckets, self.rules.is_directed)
            };
            for run in parallel::map(chunks.iter_mut(), deal) {
                runs.index.push((runs.scratch.append(&run.arcs)?, [&[0], &run.ends[..]].concat()));
                runs.cleanup += run.cleanup;
            }
            Ok(())
        })?;
        Ok(runs)
    }

    fn sort<W: Weight>(
        &self,
        runs: &mut Runs,
        buckets: Buckets,
        group: Range<usize>,
    ) -> Result<Vec<Piece>> {
        let mut loaded = Vec::new();
        for (start, starts) in &runs.index {
            let (first, end) = (starts[group.start] as usize, starts[group.end] as usize);
            let start = start + (first * size_of::<DirectedEdge<W>>()) as u64;
            loaded.push((runs.scratch.read::<DirectedEdge<W>>(start, end - first)?, starts));
        }
        let pieces = parallel::map(group.clone(), |_, bucket| {
            let at =
                |starts: &[u32], bucket: usize| (starts[bucket] - starts[group.start]) as usize;
            let arcs: Vec<_> = loaded
                .iter()
                .map(|(arcs, starts)| &arcs[at(starts, bucket)..at(starts, bucket + 1)])
                .collect();
            Piece::sort(buckets.rows(bucket), &arcs, self.rules, self.ids)
        });
        pieces.into_iter().collect()
    }
}
