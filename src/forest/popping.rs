//! The batch sampler, for graphs on which a walk would wait for memory at every step.
//!
//! 1. One pass in node order draws the first arrow of every node, for many forests at once.
//! 2. Cycles of two nodes, by far the most common, are popped from a work list.
//! 3. Pointer jumping finds the root of most nodes that have one. Its loads are independent of
//!    each other, and touch 4 bytes a node.
//! 4. The rest, such as those that drain into a longer cycle, are finished by Wilson's walk,
//!    which first uses up the arrows already drawn.

use super::arrows::{Arrows, Pick, ROOT, Row};
use super::{DONE, OutOfDraws, pointer_jumping};
use crate::graph::random::Random;
use crate::kernel::{Buffer, Isa, parallel, prefetch, prefetch_far};

/// Each block of this many nodes has its own stream in each forest.
const STREAM_NODES: usize = 2048;
/// Nodes whose rows stay in the first-level cache while every forest draws from them.
const CACHED_NODES: usize = 64;
/// Loads in flight.
const LOOKAHEAD: usize = 32;
/// Nodes that draw again together.
const REDRAWN: usize = 256;
/// No node has this index. It marks a node whose arrow has been used.
const SPENT: u32 = DONE - 1;

/// Step 1. `stream(forest, block)` gives the random numbers.
pub fn draw_first_arrows<const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    forests: Vec<&mut [u32]>,
    stream: impl Fn(usize, usize) -> Random + Sync,
) {
    let blocks = parallel::abreast(forests.into_iter().map(|state| state.chunks_mut(STREAM_NODES)));
    parallel::map(blocks, |block, mut pieces| {
        let mut streams: Vec<_> = (0..pieces.len()).map(|forest| stream(forest, block)).collect();
        let nodes = pieces[0].len();
        let mut rows = [Row::default(); CACHED_NODES];
        for first in (0..nodes).step_by(CACHED_NODES) {
            let rows = &mut rows[..CACHED_NODES.min(nodes - first)];
            for (row, node) in rows.iter_mut().zip(block * STREAM_NODES + first..) {
                *row = arrows.row(node);
                arrows.prefetch_past(*row, 1024);
            }
            for (piece, stream) in pieces.iter_mut().zip(&mut streams) {
                draw_rows(arrows, rows, &mut piece[first..], stream);
            }
        }
    });
}

#[inline(never)]
fn draw_rows<const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    rows: &[Row],
    drawn: &mut [u32],
    stream: &mut Random,
) {
    let mut random = stream.clone();
    for (arrow, &row) in drawn.iter_mut().zip(rows) {
        *arrow = arrows.arrow(arrows.pick(row, &mut random), &mut random);
    }
    *stream = random;
}

/// A worker's memory.
#[derive(Debug, Default)]
pub struct Scratch {
    /// The arrow of every node; at the end, the forest.
    pub parents: Buffer<u32>,
    work: Buffer<u32>,
}

/// Steps 2 to 4. Turns the first arrows in `state` into `DONE | part`, and returns the number of
/// parts.
pub fn resolve<const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    isa: Isa,
    state: &mut [u32],
    scratch: &mut Scratch,
    random: Random,
    draws_left: u64,
) -> Result<u32, OutOfDraws> {
    let parents = scratch.parents.reuse(state.len());
    let work = scratch.work.reuse(state.len() + 1);
    let pairs = pointer_jumping::find_pairs(isa, state, work);
    let mut forest = Forest { arrows, state, parents, parts: 0, random, draws_left };
    forest.pop_pairs(work, pairs)?;
    forest.parts = pointer_jumping::number_roots(forest.state, forest.parents);
    let stragglers = pointer_jumping::jump_to_roots(isa, forest.state, work);
    forest.walk_from(&work[..stragglers])?;
    Ok(forest.parts)
}

struct Forest<'a, const WEIGHTED: bool> {
    arrows: Arrows<'a, WEIGHTED>,
    state: &'a mut [u32],
    parents: &'a mut [u32],
    parts: u32,
    random: Random,
    draws_left: u64,
}

impl<const WEIGHTED: bool> Forest<'_, WEIGHTED> {
    /// Pops the listed 2-cycles and those that their new arrows make, a round at a time.
    #[inline(never)]
    fn pop_pairs(&mut self, work: &mut [u32], mut pairs: usize) -> Result<(), OutOfDraws> {
        while pairs > 0 {
            self.draws_left = self.draws_left.checked_sub(2 * pairs as u64).ok_or(OutOfDraws)?;
            for pair in 0..pairs {
                prefetch(self.state, work[(pair + LOOKAHEAD).min(pairs - 1)] as usize);
                work[pairs + pair] = self.state[work[pair] as usize];
            }
            let popped = 2 * std::mem::take(&mut pairs);
            self.draw_again(&work[..popped]);
            for index in 0..popped {
                let ahead = |distance: usize| work[(index + distance).min(popped - 1)] as usize;
                prefetch(self.state, ahead(LOOKAHEAD));
                let soon = self.state[ahead(LOOKAHEAD / 2)] as usize;
                prefetch(self.state, soon.min(self.state.len()));
                let node = work[index];
                let arrow = self.state[node as usize];
                if arrow < DONE && self.state[arrow as usize] == node {
                    // Marking one end keeps the other from listing the pair again.
                    self.state[arrow as usize] = DONE;
                    work[pairs] = node;
                    pairs += 1;
                }
            }
        }
        Ok(())
    }

    /// Draws in three stages, so that the cache misses of many nodes overlap.
    fn draw_again(&mut self, nodes: &[u32]) {
        let mut picks = [Pick::default(); REDRAWN];
        let arrows = self.arrows;
        for nodes in nodes.chunks(REDRAWN) {
            nodes.iter().for_each(|&node| arrows.prefetch_row::<false>(node as usize));
            for (pick, &node) in picks.iter_mut().zip(nodes) {
                *pick = arrows.pick(arrows.row(node as usize), &mut self.random);
                arrows.prefetch_pick::<false>(*pick);
                prefetch_far(self.state, node as usize);
            }
            for (&pick, &node) in picks.iter().zip(nodes) {
                self.state[node as usize] = arrows.arrow(pick, &mut self.random);
            }
        }
    }

    #[inline(never)]
    fn walk_from(&mut self, starts: &[u32]) -> Result<(), OutOfDraws> {
        let (state, parents) = (&mut *self.state, &mut *self.parents);
        for (index, &start) in starts.iter().enumerate() {
            if let Some(&soon) = starts.get(index + LOOKAHEAD / 4) {
                prefetch(state, parents[soon as usize] as usize);
                prefetch(parents, parents[soon as usize] as usize);
            }
            let mut node = start as usize;
            while state[node] < DONE {
                if std::mem::replace(&mut state[node], SPENT) == SPENT {
                    self.draws_left = self.draws_left.checked_sub(1).ok_or(OutOfDraws)?;
                    parents[node] = self.arrows.draw(node, &mut self.random);
                }
                if parents[node] == ROOT {
                    state[node] = DONE | self.parts;
                    self.parts += 1;
                } else {
                    node = parents[node] as usize;
                }
            }
            let label = state[node];
            node = start as usize;
            while state[node] < DONE {
                state[node] = label;
                node = parents[node] as usize;
            }
        }
        Ok(())
    }
}
