//! Columns that are the consecutive times of one signal.
//!
//! The penalty is Σ_t (x_t − m)ᵀL(x_t − m) + γ Σ (x_it − x_i,t+1)²/Δt. The levels m are unknowns too, since neighbours may
//! differ for good and yet move together. For given levels, that is the Laplacian of the product of the graph and a path.
//!
//! [`cells`] reads the series, and [`windows`] cuts a long one into stretches that fit the memory. [`levels`] finds m,
//! [`choice`] finds γ and q, and [`smoothing`] does the work for a [`Smoother`](crate::Smoother).

pub mod cells;
pub mod choice;
mod level_variance;
pub mod levels;
pub mod noise;
pub mod smoothing;
pub mod windows;
