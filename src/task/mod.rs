//! The public front: smoothing, classification, and statistics of the forests.

mod choose_mu;
mod choose_q;
mod classify;
mod decide;
mod distant;
pub mod evaluate;
mod fits;
mod follow;
mod gaps;
mod job;
#[cfg(feature = "io")]
mod json;
pub mod ledger;
mod partitions;
mod plan;
mod report;
mod restriction;
mod settings;
mod signals;
mod smooth;
mod spreading;
pub mod synthetic;
mod trace;
mod verdict;

pub use choose_q::columns_for_choice;
pub use classify::{Classified, Classifier};
pub use partitions::{Forest, Partitions};
pub use report::{Choice, Report, Seconds, Trial};
pub use settings::{Method, Precision, Settings};
pub use smooth::{Real, Smoothed, Smoother};
pub use trace::Trace;
