//! Runs by budget that span several processes: shards that are merged, and checkpoints.
//!
//! Both keep sums in a `.rss` file, and reach the engine as a [`Ledger`](crate::task::ledger::Ledger).

mod checkpoint;
mod file;
mod merge;
mod recipe;
mod run;

pub use merge::Merge;
pub use recipe::{Recipe, Shard};
pub use run::Relay;
