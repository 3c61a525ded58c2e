//! From records to a graph, signals, labels or points: which column is what, and the join by id.

mod aliases;
pub mod arrays;
pub mod calendar;
pub mod class_columns;
pub mod classes;
pub mod covariates;
pub mod graph;
mod id_column;
pub mod join_by_id;
pub mod labels;
mod matched_ids;
pub mod node_list;
pub mod node_table;
#[cfg(feature = "cli")]
pub mod observations;
pub mod points;
pub mod read_summary;
mod readings;
mod series_files;
pub mod sets;
pub mod signal_panels;
pub mod signal_source;
pub mod signals;
pub mod survey;
pub mod table_options;
mod transposed_table;
mod value_columns;
