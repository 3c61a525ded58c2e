//! Opens an input of any format: its compression, its signature, and its lines.

pub mod compression;
pub mod lines;
pub mod source;
