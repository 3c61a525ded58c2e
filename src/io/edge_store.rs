//! Collects the edges that a reader finds, and makes a graph of them.

use rayon::prelude::*;

use super::numbering::{Numbering, Tokens};
use crate::Result;
use crate::graph::Graph;
use crate::graph::build::{Chunk, Cleanup, Duplicates, EdgeList};
use crate::graph::ids::NodeIds;

/// The edges read so far, between tokens.
#[derive(Default)]
pub struct EdgeStore {
    /// The nodes, where the format declares them. Tokens are then node numbers.
    pub declared: Option<NodeIds>,
    tokens: Tokens,
    chunks: Vec<Chunk>,
    open: Chunk,
    edges: u64,
    largest_token: u32,
}

impl EdgeStore {
    /// The number of edges listed so far.
    pub fn edges(&self) -> u64 {
        self.edges + self.open.ends.len() as u64
    }

    /// How much text a reader should parse at a time.
    pub fn block_bytes(&self) -> usize {
        rayon::current_num_threads().min(16) * (8 << 20)
    }

    /// Adds an edge between two ids.
    pub fn push_ids(&mut self, from: &str, to: &str, weight: f64) -> Result<()> {
        let (from, to) = (self.tokens.of(from)?, self.tokens.of(to)?);
        self.push(from, to, weight)
    }

    /// Adds an edge between two tokens.
    pub fn push(&mut self, from: u32, to: u32, weight: f64) -> Result<()> {
        self.open.push(from, to, weight);
        if self.open.is_full() { self.append(Vec::new()) } else { Ok(()) }
    }

    /// Adds whole chunks, after the edges that were pushed.
    pub fn append(&mut self, mut chunks: Vec<Chunk>) -> Result<()> {
        if !self.open.ends.is_empty() {
            chunks.insert(0, std::mem::take(&mut self.open));
        }
        let largest = |chunk: &Chunk| {
            chunk.ends.as_flattened().iter().fold(0, |most, &token| token.max(most))
        };
        self.largest_token =
            chunks.par_iter().map(largest).max().unwrap_or(0).max(self.largest_token);
        self.edges += chunks.iter().map(|chunk| chunk.ends.len() as u64).sum::<u64>();
        self.chunks.append(&mut chunks);
        Ok(())
    }

    /// Numbers the nodes, and builds the graph.
    pub fn build(mut self, duplicates: Duplicates) -> Result<(Graph, Cleanup)> {
        self.append(Vec::new())?;
        let mut chunks = self.chunks;
        let (numbering, ids) = match self.declared {
            Some(ids) => (Numbering::Shifted(0), ids),
            None => Numbering::of(self.tokens, self.edges, self.largest_token, &mut |visit| {
                visit(&chunks);
                Ok(())
            })?,
        };
        chunks.par_iter_mut().for_each(|chunk| numbering.apply(chunk));
        EdgeList(chunks).build(ids, duplicates)
    }
}
