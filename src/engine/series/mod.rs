//! Columns that are the consecutive times of one signal.
//!
//! The penalty gains γ Σ (z_it − z_i,t+1)²/Δt, which is the Laplacian of the product of the graph and a path.
//! Each node's own level is taken off first, since neighbours may differ for good and yet move together.
//!
//! [`cells`] reads the series, and [`windows`] cuts a long one into stretches that fit the memory. [`choice`]
//! finds γ and q, and [`smoothing`] does the work for a [`Smoother`](crate::Smoother).

pub mod cells;
pub mod choice;
pub mod smoothing;
pub mod windows;
