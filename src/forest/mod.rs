//! Random spanning forests, and the partitions that their trees make.
//!
//! Every node draws an arrow: to neighbour j with probability w_ij/(q_i + d_i), or else it is a
//! root. The nodes of a cycle draw again until none is left. A forest then has probability
//! ∝ Π(edge weights) · Π(q of its roots), in whatever order the cycles were popped (Propp and
//! Wilson), so the samplers here differ only in how they use the memory.

mod arrows;
mod choose_sampler;
mod interleaved;
mod loop_counts;
mod partition;
mod pointer_jumping;
mod popping;
mod problem;
mod sampler;
#[cfg(test)]
pub(crate) mod tests;
mod wilson;

pub use arrows::ROOT;
pub use loop_counts::LoopCounts;
pub use partition::Partition;
pub use problem::{OwnedQ, Problem, Q, check_q};
pub use sampler::{Algorithm, Sampler};

/// Marks a node whose part is known. The low bits are the number of the part.
const DONE: u32 = 1 << 31;

/// A forest needed more draws than it was allowed.
#[derive(Debug)]
struct OutOfDraws;
