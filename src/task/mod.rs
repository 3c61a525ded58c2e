//! A file or folder a task: the public builders, and what each adds to the engine.

pub mod classify;

pub mod inverse;
pub mod smooth;
pub mod synthetic;
