//! Files: one module a format. This layer knows graphs, and nothing of the estimators.

mod arrays;
mod compression;
mod disk_sort;
mod edge_array;
mod edge_columns;
mod edge_list;
mod edge_store;
mod entries;
mod graph_reader;
mod graph_writer;
mod labels;
mod lines;
mod matrix_market;
mod metis;
mod names;
mod node_table;
mod npy;
mod npz;
mod numbering;
mod output;
mod panels;
#[cfg(feature = "parquet")]
mod parquet;
mod plain_edges;
pub mod plot;
mod points;
mod record;
mod roster;
mod scratch;
mod signals;
mod source;
mod table;

use std::path::PathBuf;

pub use arrays::open as open_array;
pub use edge_store::Room;
pub use graph_reader::{GraphFormat, GraphOptions, import, read_graph};
pub use graph_writer::GraphOutput;
pub use labels::Labels;
pub use names::{counted, printable, quoted};
pub use node_table::TableOptions;
pub use npy::Npy;
pub use output::{Output, OutputFormat};
pub use panels::Panels;
pub use points::Points;
pub use roster::{Nodes, Roster};
pub use signals::{Signals, default_names};
pub use source::{Source, extension};
pub use table::{Layout, Separator};

/// How a file was read, and what was dropped or merged, as one line.
#[derive(Clone, Debug)]
pub struct Account {
    path: PathBuf,
    clauses: Vec<String>,
}

impl std::fmt::Display for Account {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}: {}", self.path.display(), self.clauses.join("; "))
    }
}

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
