//! Collects the edges that a reader finds, in memory or on disk, and makes a graph of them.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::disk_sort::{DiskSort, Spilled};
use super::memory_budget::{MemoryBudget, require_reading_room};
use super::numbering::{Declared, FIRST_INTERNED, NodeOrder, Numbering, Tokens};
use super::row_writer::RowWriter;
use crate::Result;
use crate::graph::build::{Chunk, Cleanup, Duplicates, EdgeList, Rules};
use crate::graph::ids::NodeIds;
use crate::graph::lengths::INVERSE_OF_ZERO;
use crate::graph::origin::{Origin, TimeType};
use crate::graph::{Graph, file};
use crate::kernel::parallel;
use crate::system::memory::{self, BASE_BYTES, require_room};
use crate::system::scratch::Scratch;

/// The peak of building in memory, for each listed edge.
const PLAIN_EDGE_BYTES: u64 = 56;
const WEIGHTED_EDGE_BYTES: u64 = 128;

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
    /// The type of the ids, if they are dates or times.
    pub id_type: Option<Arc<TimeType>>,
    /// Whether an edge that is pushed has weight 1, unless it has none.
    pub ignores_weights: bool,
    /// Whether the numbers are lengths, of which the inverses are kept.
    pub inverts: bool,
    /// Whether the name of their column or attribute says that the numbers are weights.
    pub has_named_weights: bool,
    /// Whether the file says that some edges are arcs, and the user has not said to ignore that.
    pub has_arcs: bool,
    room: MemoryBudget,
    rules: Rules,
    tokens: Tokens,
    chunks: Vec<Chunk>,
    spilled: Option<Spilled>,
    open: Chunk,
    edges: u64,
    largest_token: u32,
    is_weighted: bool,
    /// What the reader itself holds.
    held: u64,
    /// The edges of weight 0 that only keep a node in the graph.
    placeholders: u64,
    origin: Origin,
}

impl EdgeStore {
    /// An empty store.
    pub fn new(room: MemoryBudget, rules: Rules) -> Result<Self> {
        require_reading_room(0, room.bytes, "reading a graph")?;
        Ok(Self {
            room,
            rules,
            is_weighted: rules.duplicates == Duplicates::Sum,
            ..Self::default()
        })
    }

    /// The number of edges listed so far.
    pub fn edges(&self) -> u64 {
        self.edges + self.open.ends.len() as u64
    }

    /// How much text a reader should parse at a time. It holds as much again for the next turn.
    pub fn block_bytes(&self) -> usize {
        (rayon::current_num_threads().min(16) * (8 << 20)).min(self.room.bytes as usize / 64)
    }

    /// Counts memory that the reader holds towards the limit.
    pub fn hold(&mut self, bytes: usize) -> Result<()> {
        self.held += bytes as u64;
        require_reading_room(self.held, self.room.bytes, "reading this format")
    }

    /// Adds an edge between two ids.
    pub fn push_ids(&mut self, from: &str, to: &str, weight: f64) -> Result<()> {
        let (from, to) = (self.tokens.of(from)?, self.tokens.of(to)?);
        self.push(from, to, weight)
    }

    /// Keeps a node whose edge is left out.
    pub fn push_node(&mut self, id: &str) -> Result<()> {
        self.placeholders += 1;
        self.push_ids(id, id, 0.0)
    }

    /// Takes the nodes to be so many, numbered from 0, if the edges so far fit that.
    pub fn declare_count(&mut self, count: usize) -> Result<()> {
        self.append(Vec::new())?;
        let largest = self.largest_token as usize;
        if self.declared.is_none()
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

    /// Adds whole chunks, after the edges that were pushed.
    pub fn append(&mut self, mut chunks: Vec<Chunk>) -> Result<()> {
        if !self.open.ends.is_empty() {
            chunks.insert(0, std::mem::take(&mut self.open));
        }
        for chunk in chunks.iter_mut().filter(|_| self.inverts) {
            let edges =
                chunk.weights.iter_mut().zip(&chunk.ends).filter(|(_, [from, to])| from != to);
            edges.for_each(|(length, _)| *length = length.recip().min(INVERSE_OF_ZERO));
        }
        let largest = |_, chunk: &Chunk| {
            chunk.ends.as_flattened().iter().fold(0, |most, &token| token.max(most))
        };
        self.largest_token =
            parallel::map(chunks.iter(), largest).into_iter().fold(self.largest_token, u32::max);
        self.edges += chunks.iter().map(|chunk| chunk.ends.len() as u64).sum::<u64>();
        self.is_weighted |= chunks.iter().any(|chunk| !chunk.weights.is_empty());
        self.chunks.append(&mut chunks);

        // Numbering the ids takes as much again as the interned names.
        let fixed = BASE_BYTES + self.held + 2 * self.tokens.interned.bytes() as u64;
        memory::require(fixed + BASE_BYTES, self.room.bytes, "the node ids so far")?;
        let per_edge = if self.is_weighted { WEIGHTED_EDGE_BYTES } else { PLAIN_EDGE_BYTES };
        if self.spilled.is_none() && fixed + per_edge * self.edges > self.room.bytes {
            self.spilled = Some(Spilled::new(&self.room.folder)?);
        }
        match &mut self.spilled {
            Some(spilled) => self.chunks.drain(..).try_for_each(|chunk| spilled.push(&chunk)),
            None => Ok(()),
        }
    }

    fn number(&mut self) -> Result<(Numbering, NodeIds)> {
        self.append(Vec::new())?;
        let is_listed = self.declared.as_ref().is_some_and(|declared| declared.is_complete);
        let (numbering, ids) = match self.declared.take() {
            Some(declared) => {
                let (numbering, ids, origin) = Numbering::of_declared(declared, self.order);
                self.origin = origin;
                (numbering, ids)
            }
            None => self.number_by_edges()?,
        };
        self.origin.order = self.order.known(&ids, is_listed);
        Ok((numbering, ids))
    }

    fn number_by_edges(&mut self) -> Result<(Numbering, NodeIds)> {
        let Self { tokens, edges, largest_token, order, chunks, spilled, room, .. } = self;
        let tokens = std::mem::take(tokens);
        Numbering::of(tokens, *edges, *largest_token, *order, room.bytes, &mut |visit| {
            visit(chunks);
            spilled.as_mut().map_or(Ok(()), |spilled| {
                spilled.scan(&mut |chunks| {
                    visit(chunks);
                    Ok(())
                })
            })
        })
    }

    fn numbered_list(&mut self, numbering: Numbering) -> EdgeList {
        parallel::map(self.chunks.iter_mut(), |_, chunk| numbering.apply(chunk));
        EdgeList(std::mem::take(&mut self.chunks))
    }

    /// Builds the graph. One that was sorted on disk is mapped from a temporary file.
    /// That file must fit a `limit` that the user has given.
    pub fn build(mut self, limit: Option<u64>) -> Result<(Graph, Built)> {
        self.append(Vec::new())?;
        let (graph, built) = if self.spilled.is_some() {
            let folder = self.room.folder.clone();
            let scratch = Scratch::new(&folder)?;
            let built = self.write(&scratch.file, &folder)?;
            // The limit counts mapped files, and checking one reads every page.
            if let (Some(_), Ok(facts)) = (limit, scratch.file.metadata()) {
                require_room(limit, facts.len(), "opening this graph")?;
            }
            (file::open(&scratch.file, &folder)?, built)
        } else {
            let (numbering, ids) = self.number()?;
            let (graph, cleanup) = self.numbered_list(numbering).build(ids, self.rules)?;
            let built = self.completed(&graph.offsets, cleanup);
            (graph, built)
        };
        let origin = Origin { id_type: self.id_type, ..self.origin };
        Ok((Graph { origin: origin.into(), ..graph }, built))
    }

    /// Whether the graph has weights and fits in memory. Any other can be written without being built.
    pub fn is_weighted_in_memory(&mut self) -> Result<bool> {
        self.append(Vec::new()).map(|()| self.is_weighted && self.spilled.is_none())
    }

    /// Writes a graph that is not weighted in memory as a `.rsg` file.
    pub fn write(&mut self, output: &File, path: &Path) -> Result<Built> {
        let (numbering, ids) = self.number()?;
        let mut rows = RowWriter::new(output, path, ids.len(), self.rules.is_directed)?;
        let sort = DiskSort { room: &self.room, rules: self.rules, held: self.held, ids: &ids };
        let cleanup = match self.spilled.take() {
            Some(spilled) if self.is_weighted => sort.run::<f64>(spilled, numbering, &mut rows)?,
            Some(spilled) => sort.run::<()>(spilled, numbering, &mut rows)?,
            None => {
                let list = self.numbered_list(numbering);
                list.sort(&ids, self.rules, &mut |piece| rows.append_rows(&piece))?
            }
        };
        let built = self.completed(&rows.offsets, cleanup);
        rows.finish(&ids, &self.origin).map(|()| built)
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
