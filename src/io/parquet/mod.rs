//! Parquet tables.

mod read;
mod write;

pub use read::as_csv;
pub use write::Writer;
