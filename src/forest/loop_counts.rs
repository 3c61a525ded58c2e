//! Wilson's walk in its true order, for what it counts on the way. With G = (Q + L)⁻¹ and
//! Δ_i = q_i + d_i:
//!
//! - the draws at i have the mean Δ_i G_ii;
//! - if c_i loops are erased at i during its last stay on the path, Σ H(c_i) has the mean
//!   Σ log Δ_i − log det(Q + L), where H(c) = 1 + 1/2 + … + 1/c.
//!
//! Several walks take turns, so that their waits for memory overlap.

use super::arrows::{Arrows, Pick, ROOT};
use super::{DONE, OutOfDraws};
use crate::graph::random::Random;
use crate::kernel::{Buffer, prefetch};

/// What the walks of one forest have counted.
#[derive(Debug, Default)]
pub struct LoopCounts {
    /// Σ H(c_i)
    pub harmonic_sum: f64,
    /// The draws at all nodes.
    pub total_draws: u64,
    /// For each node, its last place on the path or `DONE | root`, and its draws.
    nodes: Buffer<[u32; 2]>,
    /// Each node of the path, and the loops that have been erased at it.
    path: Vec<[u32; 2]>,
}

impl LoopCounts {
    /// The draws at a node.
    #[inline]
    pub fn draws(&self, node: usize) -> u32 {
        self.nodes[node][1]
    }

    /// The root of a node's tree.
    #[inline]
    pub fn root(&self, node: usize) -> usize {
        (self.nodes[node][0] & !DONE) as usize
    }
}

struct Walker<'a> {
    counts: &'a mut LoopCounts,
    random: Random,
    /// Every node before this one is in the forest.
    start: usize,
    /// Where the last arrow points.
    node: u32,
    pick: Pick,
}

/// Fills in the counts of each forest, on a graph of so many nodes.
pub fn count<'a, const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    nodes: usize,
    forests: impl Iterator<Item = (&'a mut LoopCounts, Random)>,
    most_draws: u64,
) -> Result<(), OutOfDraws> {
    let begin = |(counts, random): (&'a mut LoopCounts, Random)| {
        if counts.nodes.len() == nodes {
            counts.nodes.fill([0, 0]);
        } else {
            counts.nodes = Buffer::zeroed(nodes);
        }
        counts.path.clear();
        counts.harmonic_sum = 0.0;
        Walker { counts, random, start: 0, node: ROOT, pick: Pick::default() }
    };
    let mut walkers: Vec<_> = forests.map(begin).collect();
    for draws in 0..=most_draws {
        walkers.retain_mut(|walker| {
            walker.counts.total_draws = draws;
            walker.arrive(arrows)
        });
        if walkers.is_empty() {
            return Ok(());
        }
        for walker in &mut walkers {
            walker.node = arrows.arrow(walker.pick, &mut walker.random);
            prefetch(&walker.counts.nodes, walker.node as usize);
            arrows.prefetch_row::<true>(walker.node as usize);
        }
    }
    Err(OutOfDraws)
}

impl Walker<'_> {
    /// Follows the last arrow, and begins the next draw. Returns `false` once the forest is whole.
    #[inline(always)]
    fn arrive<const WEIGHTED: bool>(&mut self, arrows: Arrows<'_, WEIGHTED>) -> bool {
        let LoopCounts { harmonic_sum, nodes, path, .. } = &mut *self.counts;
        let (nodes, mut node) = (&mut nodes[..], self.node as usize);
        let label = match nodes.get(node) {
            Some(&[label, _]) => label,
            None => DONE | path.last().map_or(0, |last| last[0]),
        };
        if label >= DONE {
            for [node, loops] in path.drain(..) {
                nodes[node as usize][0] = label;
                (1..=loops).for_each(|term| *harmonic_sum += 1.0 / f64::from(term));
            }
            let open = nodes[self.start..].iter().position(|&[place, _]| place < DONE);
            let Some(skipped) = open else { return false };
            self.start += skipped;
            node = self.start;
        }
        let [place, draws] = &mut nodes[node];
        *draws = draws.saturating_add(1);
        // The place of an erased node is stale: the path is shorter, or holds another node there.
        match path.get_mut(*place as usize) {
            Some([occupant, loops]) if *occupant as usize == node => {
                *loops = loops.saturating_add(1);
                path.truncate(*place as usize + 1);
            }
            _ => {
                *place = path.len() as u32;
                path.push([node as u32, 0]);
            }
        }
        self.pick = arrows.pick(arrows.row(node), &mut self.random);
        arrows.prefetch_pick::<true>(self.pick);
        true
    }
}
