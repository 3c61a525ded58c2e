//! Classification from a few labels.
//!
//! [`classifier`] turns the labels into a [`spreading`], whose classes go through the engine in
//! [`panels`]. [`best_classes`] keeps each node's top score, and [`decide`] makes a class of that.
//! With [`features`], those are propagated instead.

pub mod accuracy;
mod argmax;
mod best_classes;
mod choose_mu;
pub mod classified;
pub mod classifier;
mod decide;
mod far_nodes;
mod features;
mod follow_neighbours;
mod panels;
mod spreading;
