//! Solves (Q + L)x = Qy to a tolerance.
//!
//! [`refine`] keeps the promise about the error. It calls the iteration of [`krylov`], in `f32`
//! where that is enough, under a diagonal preconditioner or the multilevel one of [`hierarchy`].
//! On a well-conditioned problem, the first guess of [`sweeps`] leaves it little or nothing to do.

mod aggregates;
mod chebyshev;
mod floor;
mod hierarchy;
mod krylov;
mod limits;
mod refine;
mod relaxation;
mod residual;
mod round;
mod strategy;
mod sweeps;
mod vectors;

pub use limits::Limits;
pub use refine::{Solved, Solver};
pub use residual::Guess;
pub use strategy::{Iteration, Strategy};

use crate::kernel::MAX_WIDTH;

/// One number for each column of a tile.
type PerColumn = [f64; MAX_WIDTH];
