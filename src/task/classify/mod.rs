//! Classification from a few labels.
//!
//! [`label_spreading`] turns the labels into a [`spreading`], whose classes go through the engine in
//! [`panels`]. [`best_classes`] keeps each node's top score, and [`decide`] makes a class of that.
//! On [`large_graphs`] a few passes in `f32` are tried first. With [`features`] or [`predictions`], those take
//! some [`walks`] instead. Each is a scorer for [`draws`], which calls it for each set of labels, and for
//! the labels that it has [`held_out`] to choose μ and to fit [`probabilities`].

pub mod accuracy;
mod argmax;
mod balance;
mod best_classes;
pub mod classified;
pub mod classifier;
mod correct_and_smooth;
mod decide;
mod draws;
mod far_nodes;
mod features;
mod follow_neighbours;
mod held_out;
pub mod hold;
mod label_spreading;
mod large_graphs;
mod panels;
mod predictions;
mod probabilities;
pub mod run;
mod spreading;
mod walks;
