//! A temporary file for data that does not fit in memory.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bytemuck::Pod;

use crate::{Error, Result};

/// It has no name, so it disappears however the process ends.
#[derive(Debug)]
pub struct Scratch {
    /// The file.
    pub file: File,
    /// Its length in bytes.
    pub len: u64,
    folder: PathBuf,
}

impl Scratch {
    /// An empty file in `folder`.
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(Error::io(folder))?;
        Ok(Self { file, len: 0, folder: folder.to_owned() })
    }

    /// Writes at the end, and returns where the values start.
    pub fn append<T: Pod>(&mut self, values: &[T]) -> Result<u64> {
        let (start, bytes) = (self.len, bytemuck::cast_slice(values));
        let written =
            self.file.seek(SeekFrom::Start(start)).and_then(|_| self.file.write_all(bytes));
        self.len += bytes.len() as u64;
        written.map(|()| start).map_err(Error::io(&self.folder))
    }

    /// Reads `len` values from byte `start` on.
    pub fn read<T: Pod>(&mut self, start: u64, len: usize) -> Result<Vec<T>> {
        let mut values = bytemuck::zeroed_vec(len);
        let bytes = bytemuck::cast_slice_mut(&mut values);
        let read = self.file.seek(SeekFrom::Start(start)).and_then(|_| self.file.read_exact(bytes));
        read.map(|()| values).map_err(Error::io(&self.folder))
    }
}
