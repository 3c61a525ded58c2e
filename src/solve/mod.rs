//! Solves Ax = Qy to a tolerance, where A = Q + L.
//!
//! A [`Solver`] cuts the columns into tiles, centres each tile, and hands it to a
//! [`tile_solver::TileSolver`]. There are three of those: for a [`symmetric`] system, for a
//! [`directed`] graph, and for the [`heat`] kernel.
//!
//! For a symmetric system, the [`planner`] picks one of the [`methods`] by its [`cost`].
//! [`iterative_refinement`] then runs that method until [`error_bound`] proves the result, and falls
//! back on a stronger method where it is slow.

mod block;
mod block_matrix;
mod centring;
mod component_index;
mod conjugate_gradient;
mod cost;
mod directed;
mod error_bound;
mod exact;
mod floor;
mod heat;
mod incomplete_factor;
mod iteration;
mod iterative_refinement;
mod method;
mod methods;
mod objective;
mod pattern;
mod planner;
mod preconditioner;
mod prepared_graph;
mod rows;
mod scattered_gaps;
mod setups;
mod solver;
mod swept;
mod symmetric;
mod system;
mod tile_solver;
mod triangle;
mod variation;

pub use component_index::ComponentIndex;
pub use cost::Workload;
pub use error_bound::{ColumnBound, Limit};
pub use exact::Exact;
pub use methods::cholesky::Factors;
pub use objective::{Objective, Rescaling};
pub use planner::Candidate;
pub use prepared_graph::PreparedGraph;
pub use rows::prefetch_stream;
pub use solver::{Outputs, Request, Solver, least_bytes, plan_names, strength};
pub use tile_solver::Solved;
pub use variation::variations;
