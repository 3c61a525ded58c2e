//! The one engine behind every task.

pub mod column_range;
pub mod gaps;
pub mod job;
pub mod memory_plan;
pub mod partial_sums;
pub mod report;
pub mod restriction;
pub mod settings;
#[cfg(feature = "cli")]
pub mod shard;
