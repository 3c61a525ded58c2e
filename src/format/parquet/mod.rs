//! Parquet tables.

mod folder;
mod read;
mod schema;
mod write;

pub use folder::parts;
pub use write::Writer;

/// The system's own error, where the library has wrapped one.
pub fn system_error(error: parquet::errors::ParquetError) -> std::io::Error {
    match error {
        parquet::errors::ParquetError::External(cause) => {
            cause.downcast().map_or_else(std::io::Error::other, |error| *error)
        }
        other => other.into(),
    }
}
