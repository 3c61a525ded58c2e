//! Fits a model in which each node has the link η = Xβ + z + u. The pattern z is smooth over the graph, and the
//! own effects u are independent. The fit minimises 2q Σ ℓ(y_i, η_i) + zᵀLz + q‖u‖²/τ², and ℓ is the loss of a [`family`].
//!
//! A Newton step is one smoothing with Q = q · diag(v/(1 + τ²v)), for the working weights v. Each response is a
//! [`newton`] iteration, which asks for one system at a time, and moves its [`variances`] between the steps. [`systems`]
//! solves those of several responses side by side. The [`posterior`] gives the standard errors and the draws.

pub mod design;
pub mod family;
mod islands;
pub mod newton;
mod noise;
pub mod posterior;
mod predictive;
mod probes;
pub mod readings;
pub mod rules;
pub mod systems;
mod variances;
pub mod vectors;

pub use predictive::normal_quantile;
pub use rules::Boundary;
