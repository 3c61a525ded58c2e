//! Solves Ax = Qy to a tolerance, where A = Q + L.
//!
//! [`plan`] picks a method, [`system`] keeps the matrices that it needs, and
//! [`iterative_refinement`] runs it on a tile until [`error_bound`] proves the result. A method is
//! an [`iteration::Iteration`]; most are CG under a [`conjugate_gradient::Preconditioner`].
//!
//! A [`directed`] graph and the [`heat`] kernel have solvers of their own, behind the same
//! [`interface`].

mod block_matrix;
mod centring;
mod chebyshev;
mod cholesky;
mod conjugate_gradient;
mod directed;
mod eisenstat;
mod error_bound;
mod exact;
mod gauss_seidel;
mod heat;
mod incomplete_cholesky;
mod interface;
mod iteration;
mod iterative_refinement;
mod jacobi;
mod multigrid;
mod pieces;
mod plan;
mod prepared_graph;
mod rows;
mod scattered_gaps;
mod solver;
mod system;
mod triangle;

pub use centring::norms_and_variations;
pub use directed::DirectedSolver;
pub use error_bound::ColumnBound;
pub use exact::Exact;
pub use heat::Heat;
pub use interface::{Objective, Outputs, Request, Rescaling, Solve, Solved};
pub use plan::{Plan, Workload, least_bytes};
pub use prepared_graph::PreparedGraph;
pub use solver::Solver;
