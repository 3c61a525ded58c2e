//! Opens an input of any format: its compression, its signature, and its lines.

mod archive;
pub mod compression;
pub mod foreign;
pub mod guard;
pub mod lines;
pub mod signature;
pub mod source;
pub mod statements;
