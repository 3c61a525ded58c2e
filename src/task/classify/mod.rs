//! Classification from a few labels.

pub mod accuracy;
mod argmax;
mod choose_mu;
pub mod classifier;
mod decide;
mod far_nodes;
mod follow_neighbours;
mod spreading;
