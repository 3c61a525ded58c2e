//! The estimators of x̂ = Ky, where K = (Q + L)⁻¹Q.
//!
//! - x̄ gives each node the q-weighted mean of y over its part, averaged over N forests.
//! - x̃ gives it the value at its root instead. That is unbiased too, and varies more. On a
//!   directed graph, x̄ is biased and x̃ is not.
//! - z̄ = x̄ − α(K⁻¹x̄ − y) is x̄ after a gradient step. It is unbiased too, and varies less.
//!
//! Forest i belongs to group i mod G. The groups' means are kept apart until the end, because
//! their spread gives both α̂ and the error of the result.
//!
//! A `survey` of the same forests estimates the trace, the diagonal and the determinant.

mod contrasts;
mod dense;
mod diagonal;
mod gradient;
mod groups;
mod one_hot;
mod part_means;
mod reduce;
mod root_sums;
mod row_sample;
mod rule;
mod sparse;
mod standard_errors;
mod step;
mod survey;

pub use dense::DenseAverager;
pub use gradient::{Corrected, GradientStep, Operator};
pub use groups::{Groups, Hand};
pub use one_hot::{Label, OneHotAverager};
pub use reduce::{Averager, Forests, GroupMeans, LONGEST_SUM, Reduction, Tally};
pub use root_sums::{RootSums, transposed_step};
pub use rule::{Estimator, Step, squared_error};
pub use sparse::SparseAverager;
pub use step::{Stepped, Stepping, take_steps};
pub use survey::{Statistic, Survey};
