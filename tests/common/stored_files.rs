//! Opens and uses any bytes as a file of the project's own, with their checksums put right. The
//! property tests and the fuzzer share it.

use std::path::Path;

use rsforest::io::Merge;
use rsforest::ndarray::Array2;
use rsforest::{Graph, Partitions, Result, Smoother};
use serde_json::Value;

use super::reseal::reseal;

/// The other shard of `v1-shard-2.rss`.
const FIRST_SHARD: &[u8] = include_bytes!("../files/v1-shard-1.rss");

/// `false` if the bytes do not begin as such a file does. Using it may fail, but must not panic.
pub fn use_stored_file(bytes: &[u8]) -> bool {
    type Kind = (fn(&mut Vec<u8>) -> Option<()>, fn(&Path) -> Result<()>);
    let (forge, open): Kind = match bytes.get(..4) {
        Some(b"\x89RSG") => (|bytes| (bytes.len() >= 256).then(|| reseal(bytes)), use_graph),
        Some(b"\x89RSS") => (reseal_sums, use_shard),
        Some(b"\x89RSF") => (|bytes| reseal_forests(bytes), use_forests),
        _ => return false,
    };
    let (mut bytes, folder) = (bytes.to_vec(), tempfile::tempdir().unwrap());
    forge(&mut bytes);
    std::fs::write(folder.path().join("file"), bytes).unwrap();
    let _ = open(&folder.path().join("file"));
    true
}

fn ramp(nodes: usize) -> Array2<f64> {
    Array2::from_shape_fn((nodes, 1), |(node, _)| 7.0 - 7.0 * (node % 5) as f64)
}

fn use_graph(path: &Path) -> Result<()> {
    let graph = Graph::open(path)?;
    (0..graph.node_count()).for_each(|node| drop(graph.node_id(node)));
    let y = ramp(graph.node_count());
    let x = Smoother::new(1.0).run(&graph, y.view())?.values;
    // A smoothed value is a mean of the given ones, and the error is 1% of the whole at most.
    let slack = 0.3 * (graph.node_count() as f64).sqrt();
    assert!(x.iter().all(|x| (-21.0 - slack..=7.0 + slack).contains(x)));
    let most = (0..graph.node_count()).map(|node| graph.degree(node)).fold(1.0, f64::max);
    Smoother::new(most).forests(2).run(&graph, y.view()).map(drop)
}

fn use_shard(path: &Path) -> Result<()> {
    let first = path.with_file_name("first");
    std::fs::write(&first, FIRST_SHARD).unwrap();
    let merge = Merge::open(&[first, path.to_owned()])?;
    let smoother = Smoother::per_node(merge.q()?.unwrap_or_default());
    smoother
        .forests(100_000)
        .merging(merge)
        .run(&Graph::from_edges(2, [(0, 1)])?, ramp(2).view())
        .map(drop)
}

fn use_forests(path: &Path) -> Result<()> {
    let kept = Partitions::open(path, &Graph::from_edges(3, [(0, 1), (1, 2)])?)?;
    assert!(kept.iter().all(|parts| parts.len() == 3));
    kept.apply(ramp(3).view()).map(drop)
}

fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
}

fn reseal_sums(bytes: &mut Vec<u8>) -> Option<()> {
    let tail = bytes.len().checked_sub(12)?;
    let index_start = tail.checked_sub(word(bytes, tail)?).filter(|&start| start >= 12)?;
    let mut index: Value = serde_json::from_slice(&bytes[index_start..tail]).ok()?;
    let mut rest = &bytes[12..index_start];
    for record in index.get_mut("records")?.as_array_mut()? {
        let values = rest.split_off(..record.get(4)?.as_u64()? as usize)?;
        *record.get_mut(5)? = crc32fast::hash(values).into();
    }
    let index = index.to_string().into_bytes();
    let checksum = crc32fast::hash(&[&bytes[..12], &index].concat());
    bytes.truncate(index_start);
    bytes.extend([&index[..], &index.len().to_le_bytes(), &checksum.to_le_bytes()].concat());
    Some(())
}

fn reseal_forests(bytes: &mut [u8]) -> Option<()> {
    let head = (20 + word(bytes, 12)?).next_multiple_of(64);
    let mut start = head;
    let mut seal = |bytes: &mut [u8], len: usize, at: usize| {
        let section = start..start + len.next_multiple_of(64);
        start = section.end;
        let checksum = crc32fast::hash(bytes.get(section)?);
        bytes.get_mut(at..at + 4).map(|slot| slot.copy_from_slice(&checksum.to_le_bytes()))
    };
    seal(bytes, 8 * word(bytes, 49)?, 57)?;
    for entry in (69..).step_by(20).take(word(bytes, 61)?) {
        let sizes = [4, 8, 8, 4].into_iter().zip((entry..).step_by(4));
        let arrays: usize =
            sizes.map(|(size, at)| Some(size * word(bytes, at)?)).sum::<Option<_>>()?;
        seal(bytes, 4 * word(bytes, 20)? + arrays, entry + 16)?;
    }
    let checksum = crc32fast::hash(&[&bytes[..16], bytes.get(20..head)?].concat());
    bytes[16..20].copy_from_slice(&checksum.to_le_bytes());
    Some(())
}

#[test]
fn forging_a_sound_file_changes_nothing() {
    let (sums, forests) = (FIRST_SHARD, &include_bytes!("../files/v1-forests.rsf")[..]);
    let mut forged = [sums.to_vec(), forests.to_vec()];
    assert!(reseal_sums(&mut forged[0]).and(reseal_forests(&mut forged[1])).is_some());
    assert!(forged == [sums, forests]);
}
