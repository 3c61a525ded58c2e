//! Builds a graph from edges between ids, in memory or on disk.

pub mod edge_store;
pub mod numbering;
mod spool;
