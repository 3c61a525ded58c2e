//! The one engine behind every task.
//!
//! [`memory_plan`] cuts a job into panels of columns, [`pipeline`] moves them, and [`prepared`] deals
//! them by their gaps to [`complete`] problems. Each panel is a [`job`], by budget or by accuracy.

mod column_range;
pub mod complete;
pub mod gaps;
pub mod job;
pub mod kept_forests;
pub mod matrices;
pub mod memory_plan;
pub mod partial_sums;
pub mod pipeline;
pub mod prepared;
pub mod report;
pub mod restriction;
pub mod settings;
#[cfg(feature = "io")]
pub mod shard;
pub mod source;
