//! A file or folder a task: the public builders, and what each adds to the engine.

pub mod calls;
pub mod classify;
pub mod fit;
pub mod hops;
pub mod inverse;
pub mod largest;
pub mod significance;
pub mod smooth;
pub mod synthetic;
