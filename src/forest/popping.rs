//! The batch sampler, for graphs on which a walk would wait for memory at every step.
//!
//! 1. One pass in node order draws the first arrow of every node, for many forests at once.
//! 2. Cycles of two nodes, by far the most common, are popped from a work list.
//! 3. Pointer jumping finds the root of every node that has one. Its loads are independent of
//!    each other, and touch 4 bytes a node.
//! 4. The nodes that drain into a longer cycle are finished by Wilson's walk, which first uses up
//!    the arrows already drawn.

use std::hint::select_unpredictable;

use super::arrows::{Arrows, Pick, ROOT, Row};
use super::{DONE, OutOfDraws};
use crate::graph::random::Random;
use crate::kernel::{Buffer, parallel, prefetch};

/// Each block of this many nodes has its own stream in each forest.
const STREAM_NODES: usize = 2048;
/// Nodes whose rows stay in the first-level cache while every forest draws from them.
const CACHED_NODES: usize = 64;
/// Loads in flight.
const LOOKAHEAD: usize = 32;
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
    state: &mut [u32],
    scratch: &mut Scratch,
    random: Random,
    draws_left: u64,
) -> Result<u32, OutOfDraws> {
    let parents = scratch.parents.reuse(state.len());
    let work = scratch.work.reuse(state.len() + 1);
    let (parts, pairs) = find_roots_and_pairs(state, parents, work);
    let mut forest = Forest { arrows, state, parents, parts, random, draws_left };
    forest.pop_pairs(work, pairs)?;
    let stragglers = jump_to_roots(forest.state, work);
    forest.walk_from(&work[..stragglers])?;
    Ok(forest.parts)
}

/// Numbers the roots, keeps a copy of the arrows, and lists one node of each 2-cycle.
#[inline(never)]
fn find_roots_and_pairs(state: &mut [u32], parents: &mut [u32], work: &mut [u32]) -> (u32, usize) {
    parents.copy_from_slice(state);
    let (mut parts, mut pairs) = (0, 0);
    for node in 0..state.len() {
        // A pair is found from its later node only, which halves the random loads.
        let soon = state.get(node + LOOKAHEAD).map_or(0, |&arrow| arrow as usize);
        prefetch(state, soon.min(node));
        let arrow = state[node];
        if state[(arrow as usize).min(node)] == node as u32 {
            work[pairs] = node as u32;
            pairs += 1;
        }
        state[node] = select_unpredictable(arrow == ROOT, DONE | parts, arrow);
        parts += u32::from(arrow == ROOT);
    }
    (parts, pairs)
}

/// Replaces each arrow by the arrow of its target until that stops paying. Lists the nodes that
/// have no part yet, and returns their number.
#[inline(never)]
fn jump_to_roots(state: &mut [u32], work: &mut [u32]) -> usize {
    jump_all(state, |_, _| ());
    let mut open = 0;
    jump_all(state, |node, entry| {
        work[open] = node as u32;
        open += usize::from(entry < DONE);
    });
    for round in 2.. {
        let before = open;
        open = jump_listed(state, &mut work[..before]);
        if open == before || (round >= 4 && 8 * open > 7 * before) {
            break;
        }
    }
    open
}

#[inline(always)]
fn jump_all(state: &mut [u32], mut note: impl FnMut(usize, u32)) {
    // A finished node reads itself, so there is no branch.
    let target = |entry: u32, node: usize| select_unpredictable(entry < DONE, entry as usize, node);
    for node in 0..state.len() {
        if let Some(&soon) = state.get(node + LOOKAHEAD) {
            prefetch(state, target(soon, node));
        }
        state[node] = state[target(state[node], node)];
        note(node, state[node]);
    }
}

/// Keeps the unfinished nodes at the front of the list, and returns their number.
#[inline(never)]
fn jump_listed(state: &mut [u32], nodes: &mut [u32]) -> usize {
    let mut open = 0;
    for index in 0..nodes.len() {
        if let Some(&[soon, .., later]) = nodes.get(index + LOOKAHEAD..index + 3 * LOOKAHEAD) {
            prefetch(state, later as usize);
            prefetch(state, state[soon as usize] as usize);
        }
        let node = nodes[index];
        let jumped = state[state[node as usize] as usize];
        state[node as usize] = jumped;
        nodes[open] = node;
        open += usize::from(jumped < DONE);
    }
    open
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
                prefetch(
                    self.state,
                    (self.state[ahead(LOOKAHEAD / 2)] as usize).min(self.state.len()),
                );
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
        let mut picks = [Pick::default(); LOOKAHEAD];
        for nodes in nodes.chunks(LOOKAHEAD) {
            nodes.iter().for_each(|&node| self.arrows.prefetch_row(node as usize));
            for (pick, &node) in picks.iter_mut().zip(nodes) {
                *pick = self.arrows.pick(self.arrows.row(node as usize), &mut self.random);
                self.arrows.prefetch_pick(*pick);
                prefetch(self.parents, node as usize);
                prefetch(self.state, node as usize);
            }
            for (&pick, &node) in picks.iter().zip(nodes) {
                let arrow = self.arrows.arrow(pick, &mut self.random);
                self.parents[node as usize] = arrow;
                self.state[node as usize] = if pick.root { DONE | self.parts } else { arrow };
                self.parts += u32::from(pick.root);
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
