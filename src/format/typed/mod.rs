//! Tables whose columns have types, whatever their format: Parquet, Arrow, or a DataFrame.

pub mod column;
pub mod in_memory;
pub mod part;
pub mod rows;
#[cfg(feature = "arrow")]
pub mod spelling;
