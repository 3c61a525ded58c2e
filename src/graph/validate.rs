//! Checks that arrays from a file form a graph. A checksum shows only that they are as written.

use std::ops::Range;

use super::alias::{self, Slot};
use super::random::mix;
use super::{NodeIds, SelfLoop};
use crate::kernel::{Isa, parallel};

/// The arcs of a task stay in the cache between its loops.
const ARCS_PER_TASK: usize = 1 << 15;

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
    let check_task = |task: Range<usize>| {
        let row = |node: usize| offsets[node] as usize..offsets[node + 1] as usize;
        let arcs = row(task.start).start..row(task.end - 1).end;
        // Most rows are too short for vectors, so the arcs are checked as one list.
        let mut sources = Vec::with_capacity(arcs.len());
        task.clone().for_each(|node| sources.resize(row(node).end - arcs.start, node as u32));
        let own_weights = weights.map(|weights| &weights[arcs.clone()]);
        let imbalance = Isa::best().run(
            #[inline(always)]
            || check_arcs(nodes, &sources, &targets[arcs.clone()], own_weights),
        )?;
        let Some((weights, tables)) = weights.zip(tables) else { return Ok(imbalance) };
        for (node, row) in task.map(|node| (node, row(node))) {
            let sound = |slot: &Slot| {
                let other = slot.other as usize;
                (other < nodes) & (other != node) & (0.0..=1.0).contains(&slot.keep)
            };
            if !tables[row.clone()].iter().all(sound) {
                return Err("a sampling table is out of range");
            } else if !alias::agrees(&targets[row.clone()], &weights[row.clone()], &tables[row]) {
                return Err("a sampling table does not agree with its weights");
            }
        }
        Ok(imbalance)
    };
    let per_task = (nodes * ARCS_PER_TASK / targets.len().max(1)).clamp(1, ARCS_PER_TASK);
    let mut tasks = parallel::ranges(nodes, per_task, check_task).into_iter();
    match tasks.try_fold(0u64, |sum, task| task.map(|imbalance| sum.wrapping_add(imbalance)))? {
        1.. if !is_directed => Err("the rows are not symmetric"),
        _ => Ok(()),
    }
}

/// Returns the arcs' share of a sum that is zero for a symmetric graph: each edge adds its hash
/// at one end and subtracts it at the other. That tests symmetry without a random access.
#[inline(always)]
fn check_arcs(
    nodes: usize,
    sources: &[u32],
    targets: &[u32],
    weights: Option<&[f64]>,
) -> Result<u64, &'static str> {
    let (mut imbalance, mut sound) = (0u64, true);
    let arcs = || sources.iter().zip(targets);
    for (slot, (&from, &to)) in arcs().enumerate() {
        sound &= (to != from) & (to < nodes as u32);
        let [low, high] =
            [to.min(from), to.max(from)].map(|end| end.wrapping_mul(0x9e37_79b1) ^ (end >> 15));
        let hash = u64::from(low ^ 0x7f4a_7c15) * u64::from(high ^ 0x1331_11eb);
        let signed = if to < from { hash } else { hash.wrapping_neg() };
        let of_weight = weights.map_or(1, |weights| mix(weights[slot].to_bits()) | 1);
        imbalance = imbalance.wrapping_add(signed.wrapping_mul(of_weight));
    }
    let pairs = arcs().zip(arcs().skip(1));
    if !pairs.fold(sound, |sound, (arc, next)| sound & ((arc.0 < next.0) | (arc.1 < next.1))) {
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
