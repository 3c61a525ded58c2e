//! Builds a graph from edges between ids, in memory or on disk.

pub mod disk_sort;
pub mod edge_store;
pub mod memory_budget;
pub mod numbering;
mod row_writer;
