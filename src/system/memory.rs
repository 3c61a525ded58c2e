//! The ledger in which a job reserves its memory, and what the system says of that.

use std::sync::OnceLock;

use super::cgroup;
use crate::{Error, Result};

/// The program itself, its stacks and its small buffers.
pub const BASE_BYTES: u64 = 24_000_000;

/// What a process holds at the start of a job counts in steps of this size. The small amounts that differ
/// from run to run then change no plan.
const HELD_STEP: u64 = 16_000_000;
/// The part of `BASE_BYTES` that the first such step already covers.
const PROGRAM_BYTES: u64 = 10_000_000;

/// `BASE_BYTES` has room for a step of this size.
const SMALL_STEP_BYTES: u64 = 1_000_000;

/// A limit on the memory of the process, and how much of it is spoken for. The process is measured once, when
/// a ledger is opened. Each stage then hands a copy, with its own share reserved, to the stages within it.
#[derive(Clone, Copy, Debug)]
pub struct Ledger {
    limit: u64,
    reserved: u64,
    /// Whether the user has set the limit. Otherwise it is the machine's.
    pub is_given: bool,
}

impl Ledger {
    /// The ledger of a job on a graph of so many bytes. Without a limit, a mapped graph need not fit.
    pub fn for_job(limit: Option<u64>, graph: u64, is_mapped: bool) -> Self {
        let allocated = kibibytes("/proc/self/status", "RssAnon:").unwrap_or(0);
        let beside = allocated.saturating_sub(if is_mapped { 0 } else { graph });
        let reserved =
            graph + beside.max(1).next_multiple_of(HELD_STEP) + BASE_BYTES - PROGRAM_BYTES;
        Self { limit: limit.unwrap_or(installed() + graph), reserved, is_given: limit.is_some() }
    }

    /// The bytes that are still free.
    pub fn left(self) -> u64 {
        self.limit.saturating_sub(self.reserved)
    }

    /// This ledger with so many more bytes spoken for.
    pub fn reserving(self, bytes: u64) -> Self {
        Self { reserved: self.reserved.saturating_add(bytes), ..self }
    }

    /// This ledger without so many bytes that were spoken for.
    pub fn freeing(self, bytes: u64) -> Self {
        Self { reserved: self.reserved.saturating_sub(bytes), ..self }
    }

    /// This ledger with all but so many bytes spoken for.
    pub fn leaving(self, bytes: u64) -> Self {
        Self { limit: self.limit.max(bytes), reserved: self.limit.saturating_sub(bytes), ..self }
    }

    /// Fails with the size that `job` needs, unless so many bytes are free.
    pub fn require(self, bytes: u64, job: &str) -> Result<()> {
        require(self.reserved.saturating_add(bytes), self.limit, job)
    }
}

fn kibibytes(file: &str, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    Some(text.split_once(key)?.1.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

/// The memory of the machine, or of the process's control group; unlimited where the system does
/// not tell.
pub fn installed() -> u64 {
    static INSTALLED: OnceLock<u64> = OnceLock::new();
    *INSTALLED.get_or_init(|| {
        let group = cgroup::memory_limit("/".as_ref());
        kibibytes("/proc/meminfo", "MemTotal:").into_iter().chain(group).min().unwrap_or(1 << 60)
    })
}

/// Fails unless a step that comes before a job, such as a reader, has room for so many more bytes.
/// A small step passes, so that the refusal is the job's, which names a size that is enough for both.
pub fn require_room(limit: Option<u64>, bytes: u64, step: &str) -> Result<()> {
    let held = kibibytes("/proc/self/status", "VmRSS:").unwrap_or(0) + BASE_BYTES / 2;
    let needed = if bytes < SMALL_STEP_BYTES { 0 } else { held.saturating_add(bytes) };
    require(needed, limit.unwrap_or_else(installed), step)
}

/// The most that the process has held, mapped files included.
pub fn peak() -> Option<u64> {
    kibibytes("/proc/self/status", "VmHWM:")
}

/// Fails with the size that `job` needs, if that is above the limit.
pub fn require(needed: u64, limit: u64, job: &str) -> Result<()> {
    if needed <= limit {
        return Ok(());
    }
    // The margin covers the small differences from one run to the next.
    let needed = needed.saturating_add(needed / 50 + 2_000_000);
    Err(Error::MemoryLimit { path: None, job: job.into(), needed, limit })
}
