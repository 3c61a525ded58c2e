//! Collects the edges that a reader finds, in memory or on disk, and makes a graph of them.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::numbering::{Declared, FIRST_INTERNED, NodeOrder, Numbering, Scan, token};
use super::spool::Spool;
use crate::graph::build::{Chunk, Cleanup, Duplicates, Piece, Rules};
use crate::graph::file::{self, Part, Writer};
use crate::graph::ids::{Interner, NodeIds};
use crate::graph::lengths::inverse_of;
use crate::graph::origin::Origin;
use crate::graph::{Graph, alias};
use crate::kernel::parallel;
use crate::system::memory::{self, BASE_BYTES, require_room};
use crate::system::scratch::Scratch;
use crate::{Error, Result};

/// The peak of building in memory, for each listed edge.
const PLAIN_EDGE_BYTES: u64 = 56;
const WEIGHTED_EDGE_BYTES: u64 = 128;
const COPY_BYTES: u64 = 4 << 20;

/// Fails unless a graph can be read within `limit` while its reader holds `held` bytes.
pub fn require_reading_room(held: u64, limit: u64, job: &str) -> Result<()> {
    memory::require(held.saturating_add(2 * BASE_BYTES), limit, job)
}

/// The size of a graph that was built, and what was dropped or merged.
#[derive(Clone, Copy, Debug)]
pub struct Built {
    pub nodes: usize,
    pub edges: usize,
    pub cleanup: Cleanup,
}

/// The edges read so far, between tokens.
#[derive(Default)]
pub struct EdgeStore {
    /// The nodes, where the format declares them.
    pub declared: Option<Declared>,
    pub order: NodeOrder,
    pub origin: Origin,
    /// Whether an edge that is pushed has weight 1, unless it has none.
    pub ignores_weights: bool,
    /// Whether the numbers are lengths, of which the inverses are kept.
    pub inverts: bool,
    /// Whether the name of their column or attribute says that the numbers are weights.
    pub has_named_weights: bool,
    /// Whether the file says that some edges are arcs, and the user has not said to ignore that.
    pub has_arcs: bool,
    rules: Rules,
    /// The ids that are not their own tokens.
    interned: Interner,
    spool: Spool,
    open: Chunk,
    edges: u64,
    largest_token: u32,
    is_weighted: bool,
    /// What the reader itself holds.
    held: u64,
    /// The edges of weight 0 that only keep a node in the graph.
    placeholders: u64,
}

impl EdgeStore {
    /// An empty store. What does not fit in `limit` bytes waits in `folder`.
    pub fn new(limit: u64, folder: PathBuf, rules: Rules) -> Result<Self> {
        require_reading_room(0, limit, "reading a graph")?;
        let is_weighted = rules.duplicates == Duplicates::Sum;
        Ok(Self { spool: Spool::new(limit, folder), rules, is_weighted, ..Self::default() })
    }

    /// The number of edges listed so far.
    pub fn edges(&self) -> u64 {
        self.edges + self.open.ends.len() as u64
    }

    /// How much text a reader should parse at a time. It holds as much again for the next turn.
    pub fn block_bytes(&self) -> usize {
        (rayon::current_num_threads().min(16) * (8 << 20)).min(self.spool.limit as usize / 64)
    }

    /// Counts memory that the reader holds towards the limit.
    pub fn hold(&mut self, bytes: usize) -> Result<()> {
        self.held += bytes as u64;
        require_reading_room(self.held, self.spool.limit, "reading this format")
    }

    /// Adds an edge between two ids.
    pub fn push_ids(&mut self, from: &str, to: &str, weight: f64) -> Result<()> {
        let (from, to) = (token(from, &mut self.interned)?, token(to, &mut self.interned)?);
        self.push(from, to, weight)
    }

    /// Keeps a node whose edge is left out.
    pub fn push_node(&mut self, id: &str) -> Result<()> {
        self.placeholders += 1;
        self.push_ids(id, id, 0.0)
    }

    /// Ends the list. The nodes are taken to be `count`, numbered from 0, if the edges fit that.
    pub fn close(&mut self, count: Option<usize>) -> Result<()> {
        self.append(Vec::new())?;
        let largest = self.largest_token as usize;
        if let Some(count) = count
            && self.declared.is_none()
            && self.largest_token < FIRST_INTERNED
            && (largest + 1..2 * largest + 1000).contains(&count)
        {
            self.declared = Some(NodeIds::consecutive(0, count).into());
        }
        Ok(())
    }

    /// Adds an edge between two tokens.
    pub fn push(&mut self, from: u32, to: u32, weight: f64) -> Result<()> {
        let weight = if self.ignores_weights { f64::from(weight > 0.0) } else { weight };
        self.open.push(from, to, weight);
        if self.open.is_full() { self.append(Vec::new()) } else { Ok(()) }
    }

    /// Adds an edge that has no direction. Among arcs, such an edge is two.
    pub fn push_both_ways(&mut self, from: u32, to: u32, weight: f64) -> Result<()> {
        if self.rules.is_directed && from != to {
            self.push(to, from, weight)?;
        }
        self.push(from, to, weight)
    }

    /// Gives all edges so far the weight 1.
    pub fn forget_weights(&mut self) {
        self.open.weights.clear();
        self.spool.forget_weights();
        self.is_weighted = self.rules.duplicates == Duplicates::Sum;
    }

    /// Adds whole chunks, after the edges that were pushed.
    pub fn append(&mut self, mut chunks: Vec<Chunk>) -> Result<()> {
        if !self.open.ends.is_empty() {
            chunks.insert(0, std::mem::take(&mut self.open));
        }
        for chunk in chunks.iter_mut().filter(|_| self.inverts) {
            let edges =
                chunk.weights.iter_mut().zip(&chunk.ends).filter(|(_, [from, to])| from != to);
            edges.for_each(|(length, _)| *length = inverse_of(*length));
        }
        let largest = |_, chunk: &Chunk| {
            chunk.ends.as_flattened().iter().fold(0, |most, &token| token.max(most))
        };
        self.largest_token =
            parallel::map(chunks.iter(), largest).into_iter().fold(self.largest_token, u32::max);
        self.edges += chunks.iter().map(|chunk| chunk.ends.len() as u64).sum::<u64>();
        self.is_weighted |= chunks.iter().any(|chunk| !chunk.weights.is_empty());
        self.spool.chunks.append(&mut chunks);

        // Numbering the ids takes as much again as the interned names.
        let held = self.held + 2 * self.interned.bytes() as u64;
        require_reading_room(held, self.spool.limit, "the node ids so far")?;
        let per_edge = if self.is_weighted { WEIGHTED_EDGE_BYTES } else { PLAIN_EDGE_BYTES };
        let fits = BASE_BYTES + held + per_edge * self.edges <= self.spool.limit;
        if fits && !self.spool.is_on_disk() { Ok(()) } else { self.spool.spill() }
    }

    fn number(&mut self) -> Result<(Numbering, NodeIds)> {
        let is_listed = self.declared.as_ref().is_some_and(|declared| declared.is_complete);
        let sorts = self.order != NodeOrder::File;
        let limit = self.spool.limit;
        // A bitmap must stay small beside the edges, whatever the largest id.
        let most_bits = (8 * self.edges + (1 << 20)).min(limit).min(FIRST_INTERNED.into());
        let scan: Scan<'_> = &mut |visit| self.spool.scan(visit);
        let (numbering, ids) = if let Some(declared) = self.declared.take() {
            let (numbering, ids, origin) = Numbering::of_declared(declared, self.order);
            self.origin = Origin { id_type: self.origin.id_type.take(), ..origin };
            (numbering, ids)
        } else if sorts && u64::from(self.largest_token) < most_bits {
            Numbering::by_bitmap(scan, self.largest_token)?
        } else {
            Numbering::by_table(scan, std::mem::take(&mut self.interned), sorts, limit)?
        };
        self.origin.order = self.order.known(&ids, is_listed);
        Ok((numbering, ids))
    }

    /// Builds the graph, once the list is closed. One that was sorted on disk is mapped from a
    /// temporary file. That file must fit a `limit` that the user has given.
    pub fn build(mut self, limit: Option<u64>) -> Result<(Graph, Built)> {
        let (graph, built) = if self.spool.is_on_disk() {
            let folder = self.spool.folder.clone();
            let scratch = Scratch::new(&folder)?;
            let built = self.write(&scratch.file, &folder, |_| {})?;
            // The limit counts mapped files, and checking one reads every page.
            if let (Some(_), Ok(facts)) = (limit, scratch.file.metadata()) {
                require_room(limit, facts.len(), "opening this graph")?;
            }
            (file::open(&scratch.file, &folder)?, built)
        } else {
            let (numbering, ids) = self.number()?;
            let (graph, cleanup) = self.spool.numbered(numbering).build(ids, self.rules)?;
            let built = self.completed(&graph.offsets, cleanup);
            (graph, built)
        };
        Ok((Graph { origin: self.origin.into(), ..graph }, built))
    }

    /// Writes a `.rsg` file as the rows are sorted. Only the offsets and the self-loops stay in memory,
    /// so `see` is shown the weights as they pass.
    pub fn write(
        &mut self,
        output: &File,
        path: &Path,
        mut see: impl FnMut(&[f64]) + Send,
    ) -> Result<Built> {
        let (numbering, ids) = self.number()?;
        let mut writer = Writer::new(output, self.rules.is_directed).map_err(Error::io(path))?;
        let (mut offsets, mut loops) = (Vec::with_capacity(ids.len() + 1), Vec::new());
        offsets.push(0);
        // A section is written in one stretch, so these two wait until the neighbours are complete.
        let mut weights = Scratch::new(&self.spool.folder)?;
        let mut tables = Scratch::new(&self.spool.folder)?;
        let mut has_weights = false;
        let take = &mut |mut piece: Piece| {
            let first_row = offsets.len() - 1;
            for &length in &piece.lengths {
                offsets.push(offsets[offsets.len() - 1] + u64::from(length));
            }
            loops.append(&mut piece.loops);
            has_weights |= !piece.weights.is_empty();
            if self.is_weighted {
                piece.weights.resize(piece.targets.len(), 1.0);
                see(&piece.weights);
                weights.append(&piece.weights)?;
                let rows = &offsets[first_row..];
                tables.append(&alias::tables(rows, &piece.targets, &piece.weights))?;
            }
            writer.append(Part::Targets, &piece.targets).map_err(Error::io(path))
        };
        let sort = if self.is_weighted { Spool::sort::<1> } else { Spool::sort::<0> };
        let spool = std::mem::take(&mut self.spool);
        let cleanup = sort(spool, numbering, &ids, self.rules, self.held, take)?;
        for (part, mut scratch) in [(Part::Weights, weights), (Part::Alias, tables)] {
            for start in (0..scratch.len).step_by(COPY_BYTES as usize).filter(|_| has_weights) {
                let bytes =
                    scratch.read::<u8>(start, COPY_BYTES.min(scratch.len - start) as usize)?;
                writer.append(part, &bytes).map_err(Error::io(path))?;
            }
        }
        let built = self.completed(&offsets, cleanup);
        writer.finish(&offsets, &loops, &ids, &self.origin).map_err(Error::io(path))?;
        Ok(built)
    }

    /// Counts what was built, and notes whether its arcs have lost their directions.
    fn completed(&mut self, offsets: &[u64], mut cleanup: Cleanup) -> Built {
        let nodes = offsets.len() - 1;
        let edges = offsets[nodes] as usize / if self.rules.is_directed { 1 } else { 2 };
        cleanup.zero_weights -= self.placeholders;
        let is_one_way = cleanup.repeats < edges as u64 || cleanup.conflicts > 0;
        self.origin.has_lost_arcs = self.has_arcs && !self.rules.is_directed && is_one_way;
        Built { nodes, edges, cleanup }
    }
}
