//! Holds edges as they are listed: in memory, or in a temporary file once they no longer fit.
//!
//! Both are sorted by the same steps, and give the same rows. On disk the runs are written out, and
//! then as many buckets as fit are read back from every run at once.

use std::path::PathBuf;

use super::numbering::Numbering;
use crate::Result;
use crate::graph::build::{Buckets, Chunk, Cleanup, DirectedEdge, EdgeList, Rules, Sort, TakeRows};
use crate::graph::ids::NodeIds;
use crate::system::memory::{self, BASE_BYTES};
use crate::system::scratch::Scratch;

/// The edges that are read back as one chunk.
const CHUNK_EDGES: usize = 1 << 17;

/// A chunk in the temporary file, where its weights follow its ends.
struct Stored {
    start: u64,
    edges: usize,
    weights: usize,
}

/// Chunks of edges, in their order.
#[derive(Default)]
pub struct Spool {
    /// The limit on the memory, in bytes.
    pub limit: u64,
    /// The folder for temporary files.
    pub folder: PathBuf,
    pub chunks: Vec<Chunk>,
    scratch: Option<Scratch>,
    stored: Vec<Stored>,
}

impl Spool {
    pub fn new(limit: u64, folder: PathBuf) -> Self {
        Self { limit, folder, ..Self::default() }
    }

    /// Whether the edges are in the temporary file.
    pub fn is_on_disk(&self) -> bool {
        self.scratch.is_some()
    }

    /// Moves the chunks in memory to the temporary file.
    pub fn spill(&mut self) -> Result<()> {
        let scratch = self.scratch.take().map_or_else(|| Scratch::new(&self.folder), Ok)?;
        let scratch = self.scratch.insert(scratch);
        for chunk in self.chunks.drain(..) {
            let mut weights = chunk.weights.chunks(CHUNK_EDGES);
            for ends in chunk.ends.chunks(CHUNK_EDGES) {
                let weights = weights.next().unwrap_or_default();
                let start = scratch.append(ends)?;
                scratch.append(weights)?;
                self.stored.push(Stored { start, edges: ends.len(), weights: weights.len() });
            }
        }
        Ok(())
    }

    /// Gives every edge the weight 1.
    pub fn forget_weights(&mut self) {
        self.chunks.iter_mut().for_each(|chunk| chunk.weights = Vec::new());
        self.stored.iter_mut().for_each(|chunk| chunk.weights = 0);
    }

    /// Visits all chunks. Those on disk come two at a time: enough to hide the reading, in little memory.
    pub fn scan(&mut self, visit: &mut dyn FnMut(&mut Vec<Chunk>) -> Result<()>) -> Result<()> {
        let Some(scratch) = &mut self.scratch else { return visit(&mut self.chunks) };
        let mut read = |&Stored { start, edges, weights }: &Stored| {
            let ends = scratch.read(start, edges)?;
            Ok(Chunk { ends, weights: scratch.read(start + 8 * edges as u64, weights)? })
        };
        let mut pairs = self.stored.chunks(2);
        pairs.try_for_each(|pair| visit(&mut pair.iter().map(&mut read).collect::<Result<_>>()?))
    }

    /// Takes the edges in memory, with nodes in place of their tokens.
    pub fn numbered(&mut self, numbering: Numbering) -> EdgeList {
        numbering.apply(&mut self.chunks);
        EdgeList(std::mem::take(&mut self.chunks))
    }

    /// Sorts the edges where they are, while their reader holds `held` bytes.
    pub fn sort<const W: usize>(
        mut self,
        numbering: Numbering,
        ids: &NodeIds,
        rules: Rules,
        held: u64,
        take: TakeRows<'_>,
    ) -> Result<Cleanup> {
        if !self.is_on_disk() {
            return self.numbered(numbering).sort::<W>(ids, rules, take);
        }
        let limit = self.limit;
        let require = |bytes| memory::require(bytes, limit, "sorting this graph on disk");
        // A bucket must fit in memory, so they are made as small as they go.
        let buckets = Buckets::new(ids.len(), usize::MAX / 2);
        let index_bytes = 4 * self.stored.len() * buckets.count();
        let mut fixed = BASE_BYTES + held + (index_bytes + 8 * ids.len() + ids.bytes()) as u64;
        require(fixed + BASE_BYTES)?;

        let mut sort = Sort::<W>::new(ids, rules, buckets);
        let (mut scratch, mut places) = (Scratch::new(&self.folder)?, Vec::new());
        self.scan(&mut |chunks| {
            numbering.apply(chunks);
            sort.deal(chunks.drain(..));
            for run in &mut sort.runs[places.len()..] {
                places.push(scratch.append(&std::mem::take(&mut run.arcs))?);
            }
            Ok(())
        })?;
        drop((self, numbering));
        fixed += 32 * sort.cleanup.self_loops.min(ids.len() as u64);

        // An arc is held as read, twice as sorted and as finished, with room for the allocator.
        let arc_bytes = size_of::<DirectedEdge<W>>();
        let need = |bucket: usize| {
            let arcs = sort.runs.iter().map(|run| run.starts[bucket + 1] - run.starts[bucket]);
            5 * arc_bytes as u64 * arcs.map(u64::from).sum::<u64>()
                + 16 * buckets.rows(bucket).len() as u64
        };
        let needs = Vec::from_iter((0..buckets.count()).map(need));
        require(fixed + needs.iter().max().unwrap_or(&0))?;

        let mut group = 0..0;
        while let Some(&first_need) = needs.get(group.end) {
            let mut room = (limit - fixed).min(1 << 30).max(first_need);
            let fits = |need: &&u64| room.checked_sub(**need).map(|left| room = left).is_some();
            group = group.end..group.end + needs[group.end..].iter().take_while(fits).count();
            for (run, place) in sort.runs.iter_mut().zip(&places) {
                run.skipped = run.starts[group.start] as usize;
                let len = run.starts[group.end] as usize - run.skipped;
                run.arcs = scratch.read(place + (run.skipped * arc_bytes) as u64, len)?.into();
            }
            sort.finish(group.clone(), take)?;
            sort.runs.iter_mut().for_each(|run| run.arcs = Default::default());
        }
        Ok(sort.cleanup)
    }
}
