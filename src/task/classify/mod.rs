//! Classification from a few labels.
//!
//! [`label_spreading`] turns the labels into a [`spreading`], whose classes go through the engine in
//! [`panels`]. [`best_classes`] keeps each node's top score, and [`decide`] makes a class of that.
//! With [`features`], those are propagated instead. Either is a scorer for [`draws`], which calls it for
//! each set of labels, and for the labels that it has [`held_out`] to choose μ and to fit [`probabilities`].

pub mod accuracy;
mod argmax;
mod balance;
mod best_classes;
pub mod classified;
pub mod classifier;
mod decide;
mod draws;
mod far_nodes;
mod features;
mod follow_neighbours;
mod held_out;
pub mod hold;
mod label_spreading;
mod panels;
mod probabilities;
mod spreading;
