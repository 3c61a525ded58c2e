//! The public front: smoothing and classification.

mod classify;
mod distant;
pub mod evaluate;
mod job;
mod plan;
mod report;
mod settings;
mod signals;
mod smooth;
pub mod synthetic;

pub use classify::{Classified, Classifier};
pub use report::{Report, Seconds};
pub use settings::{Method, Precision, Settings};
pub use smooth::{Partitions, Real, Smoothed, Smoother};
