//! Fits a model in which each node has the link η = Xβ + z, where z is smooth over the graph. The fit
//! minimises 2q Σ ℓ(y_i, η_i) + zᵀLz, and ℓ is the loss of a [`family`].
//!
//! A Newton step is one smoothing with Q = q · diag(v), for the working weights v. Each response is a
//! [`newton`] iteration, which asks for one system at a time and lets a [`search`] choose q. [`systems`]
//! solves those of several responses side by side. The [`posterior`] gives the standard errors and the draws.

mod choose_q;
mod design;
pub mod family;
pub mod newton;
mod noise;
pub mod posterior;
mod predictive;
pub mod readings;
mod search;
pub mod systems;
mod vectors;

pub use predictive::normal_quantile;
pub use search::Boundary;
