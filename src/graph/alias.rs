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

/// Builds tables row after row (Vose's method), reusing its scratch memory.
#[derive(Default)]
struct AliasBuilder {
    share: Vec<f64>,
    light: Vec<usize>,
    heavy: Vec<usize>,
}

impl AliasBuilder {
    /// Appends the table of one row to `table`.
    fn append(&mut self, targets: &[u32], weights: &[f64], table: &mut Vec<Slot>) {
        let Self { share, light, heavy } = self;
        let degree: f64 = weights.iter().sum();
        share.clear();
        share.extend(weights.iter().map(|weight| weight / degree * weights.len() as f64));
        light.clear();
        heavy.clear();
        for (slot, &share) in share.iter().enumerate() {
            if share < 1.0 { light.push(slot) } else { heavy.push(slot) }
        }
        let first = table.len();
        table.extend(targets.iter().map(|&other| Slot { keep: 1.0, other }));
        while let (Some(slot), Some(&donor)) = (light.pop(), heavy.last()) {
            table[first + slot] = Slot { keep: share[slot] as f32, other: targets[donor] };
            share[donor] -= 1.0 - share[slot];
            if share[donor] < 1.0 {
                light.extend(heavy.pop());
            }
        }
    }
}

/// The tables of consecutive rows, whose arcs start at the first offset.
pub fn tables(offsets: &[u64], targets: &[u32], weights: &[f64]) -> Buffer<Slot> {
    const ROWS: usize = 2048;
    let ends = |block: usize| &offsets[block * ROWS..offsets.len().min((block + 1) * ROWS + 1)];
    let blocks = (0..offsets.len().div_ceil(ROWS)).map(ends);
    let lengths = blocks.map(|ends| (ends[ends.len() - 1] - ends[0]) as usize);
    let mut tables = Buffer::zeroed(targets.len());
    parallel::map(parallel::pieces(&mut tables, lengths), |block, slots| {
        let (mut builder, mut table) = (AliasBuilder::default(), Vec::with_capacity(slots.len()));
        for row in ends(block).windows(2) {
            let row = (row[0] - offsets[0]) as usize..(row[1] - offsets[0]) as usize;
            builder.append(&targets[row.clone()], &weights[row], &mut table);
        }
        slots.copy_from_slice(&table);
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
        let mut table = Vec::new();
        AliasBuilder::default().append(&targets, &weights, &mut table);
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
