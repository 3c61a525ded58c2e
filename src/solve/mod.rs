//! Solves (Q + L)x = Qy to a tolerance, from any first guess.

mod cg;
mod chebyshev;
mod refine;

pub use refine::{Solved, Solver};
