//! From records to a graph, signals, labels or points: which column is what, and the join by id.

pub mod arrays;
pub mod graph;
pub mod join_by_id;
pub mod labels;
pub mod node_table;
pub mod points;
pub mod read_summary;
mod sets;
pub mod signal_panels;
pub mod signals;
