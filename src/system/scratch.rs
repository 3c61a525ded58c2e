//! A temporary file for data that does not fit in memory.

use std::fs::File;
use std::path::{Path, PathBuf};

use bytemuck::Pod;

use super::positioned::{read_at, write_at};
use crate::{Error, Result};

/// It has no name, so it disappears however the process ends.
#[derive(Debug)]
pub struct Scratch {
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
        let start = self.len;
        self.len += size_of_val(values) as u64;
        write_at(&self.file, start, bytemuck::cast_slice(values))
            .map_err(Error::io(&self.folder))?;
        Ok(start)
    }

    /// Reads `len` values from byte `start` on.
    pub fn read<T: Pod>(&mut self, start: u64, len: usize) -> Result<Vec<T>> {
        let mut values = bytemuck::zeroed_vec(len);
        read_at(&self.file, start, bytemuck::cast_slice_mut(&mut values))
            .map(|()| values)
            .map_err(Error::io(&self.folder))
    }
}

/// Fails unless the disk that holds `file` has room for so many more bytes. `path` is its name in the message.
pub fn require_space(file: &File, path: &Path, bytes: u64) -> Result<()> {
    #[cfg(target_os = "linux")]
    if let Ok(disk) = rustix::fs::fstatvfs(file)
        && disk.f_blocks > 0
        && let free = disk.f_bavail.saturating_mul(disk.f_frsize)
        && free < bytes
    {
        let [needed, free] = [bytes, free].map(|bytes| bytes.div_ceil(1_000_000));
        let message = format!(
            "this job writes {needed} MB here, and the disk has {free} MB free; make room, or use another disk"
        );
        return Err(Error::content(path, None, message));
    }
    let _ = (file, path, bytes);
    Ok(())
}
