//! The one engine behind every task.
//!
//! A task's [`options`] are resolved once, into a [`run`]. The task states a [`system`], and [`memory_plan`]
//! cuts its columns into panels within the run's ledger. [`pipeline`] moves those to the [`prepared_system`].
//! For smoothing, [`prepared`] deals them by their gaps to a [`fixed_problem`]; a [`propagation`] scales
//! their rows around one. Each panel is a [`job`], by budget or by accuracy.
//!
//! [`inverse`] measures the trace, the diagonal and the determinant, and [`uncertainty`] adds what the
//! diagonal tells to a panel. A [`model`] is fitted by a sequence of smoothings, and a [`series`] is
//! one signal on the product of the graph and its times.

pub mod assemble;
pub mod builders;
mod column_scaling;
pub mod column_sums;
pub mod diagonal;
pub mod fixed_problem;
mod flat;
pub mod gap_subproblem;
pub mod gaps;
pub mod hops;
pub mod inverse;
pub mod job;
pub mod kept_forests;
pub mod memory_plan;
pub mod model;
pub mod nulls;
pub mod options;
mod outliers;
pub mod partial_sums;
mod per_value;
pub mod pipeline;
pub mod prepared;
pub mod prepared_system;
pub mod propagation;
pub mod report;
mod residual_forests;
pub mod run;
pub mod series;
#[cfg(feature = "io")]
pub mod shard;
pub mod smoothed;
pub mod source;
pub mod system;
pub mod uncertainty;
pub mod workers;
