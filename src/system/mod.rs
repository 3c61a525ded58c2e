//! What rsforest asks of the operating system: memory limits, and outputs that cannot be lost.

pub mod atomic_file;
mod cgroup;
pub mod destination;
pub mod draft;
pub mod memory;
#[cfg_attr(not(feature = "io"), allow(dead_code))]
pub mod positioned;
#[cfg_attr(not(feature = "io"), allow(dead_code))]
pub mod scratch;
