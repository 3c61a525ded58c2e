//! The command, as a user runs it.

mod bad_input;
mod fit;
mod formats;
mod gaps;
mod held_out;
mod jobs;
mod joins;
mod memory;
mod misreads;
mod other_tools;
#[cfg(target_os = "linux")]
mod outputs;
mod plots;
mod propagation;
mod properties;
#[path = "../common/readers.rs"]
mod readers;
#[path = "../common/reseal.rs"]
mod reseal;
mod roles;
#[path = "../common/sandbox.rs"]
mod sandbox;
mod series;
mod shards;
mod statistics;
#[path = "../common/stored_files.rs"]
mod stored_files;
mod tables;

use rsforest::internal::Npy;
use rsforest::io::Source;
use sandbox::Sandbox;

/// A version 1 `.npy` file, written without the product's own writer.
fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:<117}\n").as_bytes(), data].concat()
}

fn read_npy(sandbox: &Sandbox, name: &str) -> (Npy, Vec<f64>) {
    let array = Npy::open(Source::open(sandbox.path(name)).unwrap()).unwrap();
    let values = (0..array.shape.iter().product()).map(|index| array.real(index)).collect();
    (array, values)
}

#[track_caller]
fn assert_near(values: impl IntoIterator<Item = f64>, expected: &[f64], tolerance: f64) {
    let values: Vec<_> = values.into_iter().collect();
    let is_near = values.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near && values.len() == expected.len(), "{values:?} is not {expected:?}");
}

fn column(csv: &str, column: usize) -> impl Iterator<Item = f64> {
    sandbox::rows(csv).into_iter().map(move |row| row[column].parse().unwrap())
}
