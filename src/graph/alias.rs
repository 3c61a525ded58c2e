//! Walker's alias tables: a neighbour is drawn by weight in constant time.
//!
//! Each of a node's d slots is picked with probability 1/d. The slot then yields its own
//! neighbour with probability `keep`, and otherwise the neighbour `other`.

use bytemuck::{Pod, Zeroable};

use super::random::mix;
use crate::kernel::{Buffer, parallel};

/// One slot of a node's table.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Slot {
    /// A float, so that a very light edge keeps its relative accuracy.
    pub keep: f32,
    /// The node that takes the rest of the slot.
    pub other: u32,
}

/// The tables of consecutive rows, whose arcs start at the first offset, by Vose's method.
pub fn tables(offsets: &[u64], targets: &[u32], weights: &[f64]) -> Buffer<Slot> {
    const ROWS: usize = 2048;
    let ends = |block: usize| &offsets[block * ROWS..offsets.len().min((block + 1) * ROWS + 1)];
    let blocks = (0..offsets.len().div_ceil(ROWS)).map(ends);
    let lengths = blocks.map(|ends| (ends[ends.len() - 1] - ends[0]) as usize);
    let mut tables = Buffer::zeroed(targets.len());
    parallel::map(parallel::pieces(&mut tables, lengths), |block, mut slots| {
        let (mut share, mut light, mut heavy) = (Vec::new(), Vec::new(), Vec::new());
        for row in ends(block).windows(2) {
            let row = (row[0] - offsets[0]) as usize..(row[1] - offsets[0]) as usize;
            let table = slots.split_off_mut(..row.len()).expect("a block has its rows' slots");
            let (targets, weights) = (&targets[row.clone()], &weights[row]);
            let degree: f64 = weights.iter().sum();
            share.clear();
            share.extend(weights.iter().map(|weight| weight / degree * weights.len() as f64));
            light.clear();
            heavy.clear();
            for (slot, &other) in targets.iter().enumerate() {
                table[slot] = Slot { keep: 1.0, other };
                if share[slot] < 1.0 { light.push(slot) } else { heavy.push(slot) }
            }
            while let (Some(slot), Some(&donor)) = (light.pop(), heavy.last()) {
                table[slot] = Slot { keep: share[slot] as f32, other: targets[donor] };
                share[donor] -= 1.0 - share[slot];
                if share[donor] < 1.0 {
                    light.extend(heavy.pop());
                }
            }
        }
    });
    tables
}

/// Whether a row's table draws by these weights. Each node gets a pseudo-random mark, and both must
/// give the drawn neighbour the same mean mark, to the rounding of `keep`. That takes no search.
pub fn agrees(targets: &[u32], weights: &[f64], table: &[Slot]) -> bool {
    let mark = |node: u32| f64::from(mix(node.into()) as i32) / 2f64.powi(31);
    let (mut by_table, mut by_weights, mut degree) = (0.0, 0.0, 0.0);
    for ((&to, weight), slot) in targets.iter().zip(weights).zip(table) {
        let (kept, other) = (mark(to), mark(slot.other));
        by_table += other + f64::from(slot.keep) * (kept - other);
        by_weights += weight * kept;
        degree += weight;
    }
    // Denormal weights have too few digits to compare, and an infinite degree is refused later.
    !(1e-300..f64::INFINITY).contains(&degree)
        || (by_table / table.len() as f64 - by_weights / degree).abs() <= 1e-7
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_gives_each_neighbour_its_weight_over_many_decades() {
        let weights = [1e-9, 3.0, 0.25, 1e3, 1e3, 7.0, 1e-3, 400.0];
        let targets: Vec<u32> = (0..8).collect();
        let table = tables(&[0, 8], &targets, &weights).to_vec();
        assert!(agrees(&targets, &weights, &table));
        for slot in (0..8).filter(|&slot| table[slot].keep < 1.0) {
            let Slot { keep, other } = table[slot];
            for forged in [Slot { keep: keep + 1e-3, other }, Slot { keep, other: other + 1 }] {
                let mut table = table.clone();
                table[slot] = forged;
                assert!(!agrees(&targets, &weights, &table), "slot {slot}: {forged:?}");
            }
        }
        let mut chance = [0.0; 8];
        for (own, slot) in table.iter().enumerate() {
            chance[own] += f64::from(slot.keep) / 8.0;
            chance[slot.other as usize] += (1.0 - f64::from(slot.keep)) / 8.0;
        }
        let degree: f64 = weights.iter().sum();
        for (chance, weight) in chance.iter().zip(weights) {
            assert!((chance * degree / weight - 1.0).abs() < 2e-7, "{chance} for {weight}");
        }
    }
}
