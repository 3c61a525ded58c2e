//! The memory that building a graph from a file may take.

use std::path::PathBuf;

use crate::Result;
use crate::system::memory::{self, BASE_BYTES};

/// The memory that reading may take, and where the rest goes.
#[derive(Clone, Debug)]
pub struct MemoryBudget {
    /// The limit in bytes.
    pub bytes: u64,
    /// The folder for temporary files.
    pub folder: PathBuf,
}

impl Default for MemoryBudget {
    fn default() -> Self {
        Self { bytes: memory::installed(), folder: std::env::temp_dir() }
    }
}

/// Fails unless a graph can be read within `limit` while its reader holds `held` bytes.
pub fn require_reading_room(held: u64, limit: u64, job: &str) -> Result<()> {
    memory::require(held.saturating_add(2 * BASE_BYTES), limit, job)
}
