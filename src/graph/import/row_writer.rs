//! Writes a `.rsg` file piece by piece, as its rows are sorted.

use std::fs::File;
use std::path::Path;

use crate::graph::build::Piece;
use crate::graph::file::{Part, Writer};
use crate::graph::{NodeIds, Origin, SelfLoop};
use crate::{Error, Result};

/// Only the offsets and the self-loops stay in memory until the end.
pub struct RowWriter<'a> {
    writer: Writer<'a>,
    path: &'a Path,
    pub offsets: Vec<u64>,
    loops: Vec<SelfLoop>,
}

impl<'a> RowWriter<'a> {
    pub fn new(file: &'a File, path: &'a Path, nodes: usize, is_directed: bool) -> Result<Self> {
        let writer = Writer::new(file, is_directed).map_err(Error::io(path))?;
        let mut offsets = Vec::with_capacity(nodes + 1);
        offsets.push(0);
        Ok(Self { writer, path, offsets, loops: Vec::new() })
    }

    /// Adds the next rows, without their weights.
    pub fn append_rows(&mut self, piece: &Piece) -> Result<()> {
        for &length in &piece.lengths {
            self.offsets.push(self.offsets[self.offsets.len() - 1] + u64::from(length));
        }
        self.loops.extend(&piece.loops);
        self.append_bytes(Part::Targets, bytemuck::cast_slice(&piece.targets))
    }

    pub fn append_bytes(&mut self, part: Part, bytes: &[u8]) -> Result<()> {
        self.writer.append(part, bytes).map_err(Error::io(self.path))
    }

    pub fn finish(self, ids: &NodeIds, origin: &Origin) -> Result<()> {
        self.writer.finish(&self.offsets, &self.loops, ids, origin).map_err(Error::io(self.path))
    }
}
