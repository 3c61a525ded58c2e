//! Writes tables and arrays.

pub mod panels;
pub mod record;
pub mod row_order;
pub mod sparse;
pub mod writer;
