//! A file or folder a format: from bytes to typed records, and back. Nothing here knows a task.

#[cfg(feature = "arrow")]
pub mod arrow;
pub mod attributes;
pub mod edge_array;
pub mod edge_list;
#[cfg(feature = "excel")]
mod excel;
pub mod gmt;
pub mod graph_options;
pub mod graph_writer;
pub mod input;
pub mod matrix_market;
pub mod network;
pub mod npy;
pub mod npz;
pub mod output;
#[cfg(feature = "parquet")]
mod parquet;
mod plain_edges;
pub mod sparse_entries;
pub mod table;
pub mod time;
pub mod timeline;
mod tntp;
pub mod typed;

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
