//! Parquet tables.

mod folder;
mod read;
mod schema;
mod write;

pub use folder::parts;
pub use write::Writer;
