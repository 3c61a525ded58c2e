//! Tables whose columns have types, whatever their format: Parquet, Arrow, or a DataFrame.

pub mod column;
pub mod part;
pub mod rows;
#[cfg(any(feature = "arrow", feature = "parquet"))]
pub mod spelling;
