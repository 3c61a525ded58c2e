//! Solves Ax = Qy to a tolerance, where A = Q + L.
//!
//! [`plan`] picks a method, [`system`] keeps the matrices that it needs, and
//! [`iterative_refinement`] runs it on a tile until [`error_bound`] proves the result. A method is
//! an [`iteration::Iteration`]; most are CG under a [`conjugate_gradient::Preconditioner`].

mod block_matrix;
mod centring;
mod chebyshev;
mod cholesky;
mod conjugate_gradient;
mod eisenstat;
mod error_bound;
mod exact;
mod gauss_seidel;
mod incomplete_cholesky;
mod iteration;
mod iterative_refinement;
mod jacobi;
mod multigrid;
mod plan;
mod prepared_graph;
mod rows;
mod scattered_gaps;
mod solver;
mod system;
mod triangle;

pub use error_bound::ColumnBound;
pub use exact::Exact;
pub use plan::{Plan, Workload, least_bytes};
pub use prepared_graph::PreparedGraph;
pub use solver::{Objective, Outputs, Solved, Solver};
