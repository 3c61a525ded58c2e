//! Smoothing: x̂ = (Q + L)⁻¹Qy for every column y.
//!
//! [`smoother`] says what to do. [`run`] does it once, and [`prepared`] and [`partitions`] for signals
//! that come later.

pub mod choose_q;
pub mod partitions;
pub mod prepared;
pub mod run;
mod series;
pub mod smoother;
