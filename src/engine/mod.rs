//! The one engine behind every task.
//!
//! [`memory_plan`] cuts a job into panels of columns, [`pipeline`] moves them, and [`prepared`] deals
//! them by their gaps to a [`fixed_problem`]. Each panel is a [`job`], by budget or by accuracy.

pub mod assemble;
mod column_scaling;
pub mod fixed_problem;
pub mod gap_subproblem;
pub mod gaps;
pub mod job;
pub mod kept_forests;
pub mod memory_plan;
pub mod partial_sums;
pub mod pipeline;
pub mod prepared;
pub mod report;
pub mod settings;
#[cfg(feature = "io")]
pub mod shard;
pub mod source;
