//! Checks that arrays from a file form a graph. A checksum shows only that they are as written.

use super::alias::{self, Slot};
use super::{NodeIds, SelfLoop};
use crate::kernel::parallel;

const ROWS_PER_TASK: usize = 4096;

/// What is wrong with the rows, if anything.
pub fn rows(
    offsets: &[u64],
    targets: &[u32],
    weights: Option<&[f64]>,
    tables: Option<&[Slot]>,
    is_directed: bool,
) -> Result<(), &'static str> {
    let nodes = offsets.len() - 1;
    if offsets[0] != 0 || offsets[nodes] != targets.len() as u64 || !offsets.is_sorted() {
        return Err("the row offsets do not rise from 0 to the number of neighbours");
    }
    let check_task = |task: std::ops::Range<usize>| {
        let mut imbalance = 0u64;
        for node in task {
            let row = offsets[node] as usize..offsets[node + 1] as usize;
            let (targets, weights) =
                (&targets[row.clone()], weights.map(|weights| &weights[row.clone()]));
            imbalance = imbalance.wrapping_add(check_row(node, nodes, targets, weights)?);
            let Some((weights, table)) = weights.zip(tables.map(|tables| &tables[row])) else {
                continue;
            };
            let sound = |slot: &Slot| {
                let other = slot.other as usize;
                (other < nodes) & (other != node) & (0.0..=1.0).contains(&slot.keep)
            };
            if !table.iter().all(sound) {
                return Err("a sampling table is out of range");
            } else if !alias::agrees(targets, weights, table) {
                return Err("a sampling table does not agree with its weights");
            }
        }
        Ok(imbalance)
    };
    let mut tasks = parallel::ranges(nodes, ROWS_PER_TASK, check_task).into_iter();
    match tasks.try_fold(0u64, |sum, task| task.map(|imbalance| sum.wrapping_add(imbalance)))? {
        1.. if !is_directed => Err("the rows are not symmetric"),
        _ => Ok(()),
    }
}

/// Returns the row's share of a sum that is zero for a symmetric graph: each edge adds its hash
/// at one end and subtracts it at the other. That tests symmetry without a random access.
#[inline]
fn check_row(
    node: usize,
    nodes: usize,
    targets: &[u32],
    weights: Option<&[f64]>,
) -> Result<u64, &'static str> {
    let (mut imbalance, mut least, mut sound) = (0u64, 0, true);
    let node = node as u64;
    for (slot, &to) in targets.iter().enumerate() {
        let to = u64::from(to);
        let weight = weights.map_or(1.0, |weights| weights[slot]);
        sound &= (to >= least) & (to != node);
        least = to + 1;
        let pair = (to.min(node) << 32 | to.max(node)) ^ 0x9e37_79b9_7f4a_7c15;
        let product = u128::from(pair) * u128::from(weight.to_bits() ^ 0x94d0_49bb_1331_11eb);
        let hash = (product >> 64) as u64 ^ product as u64;
        imbalance = imbalance.wrapping_add(if to < node { hash } else { hash.wrapping_neg() });
    }
    if !sound || least > nodes as u64 {
        return Err("a row's neighbours are not other nodes in ascending order");
    }
    if weights.is_some_and(|weights| !weights.iter().all(|w| *w > 0.0 && w.is_finite())) {
        return Err("a weight is not positive and finite");
    }
    Ok(imbalance)
}

/// What is wrong with the self-loops, if anything.
pub fn loops(loops: &[SelfLoop], nodes: u64) -> Result<(), &'static str> {
    let is_sound = |own: &SelfLoop| own.node < nodes && own.weight > 0.0 && own.weight.is_finite();
    let sound = loops.is_sorted_by(|a, b| a.node < b.node) && loops.iter().all(is_sound);
    if sound { Ok(()) } else { Err("the self-loops are malformed") }
}

/// What is wrong with the ids, if anything.
pub fn ids(ids: &NodeIds, nodes: usize) -> Result<(), &'static str> {
    let sound = match ids {
        NodeIds::Consecutive { first, len } => {
            first.checked_add(len.saturating_sub(1) as u64).is_some()
        }
        NodeIds::Integers(ids, _) => ids.is_sorted_by(|a, b| a < b),
        NodeIds::Text { ends, bytes } => std::str::from_utf8(bytes).is_ok_and(|text| {
            ends.is_sorted() && ends.iter().all(|&end| text.is_char_boundary(end as usize))
        }),
    };
    if sound && ids.len() == nodes { Ok(()) } else { Err("the node ids are malformed") }
}
