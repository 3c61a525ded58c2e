//! Runs by budget that span several processes: shards that are merged, and checkpoints.
//!
//! Both keep sums in a `.rss` file, and reach the engine as a [`PartialSums`](crate::engine::partial_sums::PartialSums).

mod file;
mod manifest;
mod merge;
mod run_files;

pub use manifest::{JobManifest, Shard};
pub use merge::Merge;
pub use run_files::RunFiles;
