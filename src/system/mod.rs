//! What rsforest asks of the operating system: memory limits, and outputs that cannot be lost.

pub mod atomic_file;
mod cgroup;
pub mod destination;
pub mod draft;
pub mod memory;
pub mod positioned;
pub mod scratch;
