//! Solves (Q + L)x = Qy to a tolerance.
//!
//! [`refine`] keeps the promise about the error. It calls the iteration of [`krylov`], in `f32`
//! where that is enough, under a diagonal preconditioner or the multilevel one of [`hierarchy`].

mod aggregates;
mod chebyshev;
mod hierarchy;
mod krylov;
mod refine;
mod residual;
mod round;
mod strategy;
mod vectors;

pub use refine::{Solved, Solver};
pub use residual::Guess;
pub use strategy::{Iteration, Strategy};

use crate::kernel::MAX_WIDTH;

/// One number for each column of a tile.
type PerColumn = [f64; MAX_WIDTH];
