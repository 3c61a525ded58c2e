//! Smoothing, and the choice of its q.

pub mod choose_q;
pub mod partitions;
pub mod smoother;
