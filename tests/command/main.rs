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
mod routes;
#[path = "../common/sandbox.rs"]
mod sandbox;
mod series;
mod shards;
mod statistics;
#[path = "../common/stored_files.rs"]
mod stored_files;
mod tables;

use sandbox::Sandbox;

/// A version 1 `.npy` file, written without the product's own writer.
fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:<117}\n").as_bytes(), data].concat()
}

/// The shape of a `.npy` file and the bytes of one of its values.
struct Layout {
    shape: Vec<usize>,
    size: usize,
}

/// Reads an array of `f32`, `f64` or `i64`, without the product's own reader.
fn read_npy(sandbox: &Sandbox, name: &str) -> (Layout, Vec<f64>) {
    let bytes = sandbox.bytes(name);
    let (header, data) = bytes[10..].split_at(u16::from_le_bytes([bytes[8], bytes[9]]).into());
    let header = str::from_utf8(header).unwrap();
    assert!(header.contains("'fortran_order': False"));
    let lengths = header.split(['(', ')']).nth(1).unwrap().split(',');
    let shape = Vec::from_iter(lengths.filter_map(|length| length.trim().parse().ok()));
    let size = if header.contains("<f4") { 4 } else { 8 };
    let value = |bytes: &[u8]| match size {
        4 => f32::from_le_bytes(bytes.try_into().unwrap()).into(),
        _ if header.contains("<i8") => i64::from_le_bytes(bytes.try_into().unwrap()) as f64,
        _ => f64::from_le_bytes(bytes.try_into().unwrap()),
    };
    assert_eq!(data.len(), size * shape.iter().product::<usize>());
    (Layout { shape, size }, data.chunks(size).map(value).collect())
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
