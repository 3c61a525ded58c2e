//! Wilson's walk on several forests at once, a step of each in turn.
//!
//! One walk waits for memory at every step; several overlap their waits. They also sweep the
//! nodes side by side, so on a mesh they share the rows in the cache. Each forest uses its stream
//! exactly as the plain walk does, and comes out the same.

use super::arrows::{Arrows, Pick};
use super::{DONE, OutOfDraws};
use crate::graph::random::Random;
use crate::kernel::prefetch;

/// More walkers than this gain nothing.
pub const MOST_WALKERS: usize = 8;

struct Walker<'a> {
    state: &'a mut [u32],
    random: Random,
    /// Where this walk began. Every node before it has its part.
    start: usize,
    node: usize,
    pick: Pick,
    parts: u32,
    forest: usize,
}

/// Leaves `DONE | part` in each state for every node, and returns each number of parts.
pub fn sample<'a, const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    forests: impl Iterator<Item = (&'a mut [u32], Random)>,
    draws_each: u64,
) -> Result<Vec<u32>, OutOfDraws> {
    let begin = |(forest, (state, random)): (usize, (&'a mut [u32], Random))| {
        state.fill(0);
        Walker { state, random, start: 0, node: 0, pick: Pick::default(), parts: 0, forest }
    };
    let mut walkers: Vec<_> = forests.enumerate().map(begin).collect();
    let mut parts = vec![0; walkers.len()];
    walkers.retain(|walker| !walker.state.is_empty());
    let mut draws = 0;
    while !walkers.is_empty() {
        let finished = walk(arrows, &mut walkers, &mut draws, draws_each)?;
        let walker = walkers.swap_remove(finished);
        parts[walker.forest] = walker.parts;
    }
    Ok(parts)
}

/// Steps until some walker completes its forest, and returns which.
#[inline(never)]
fn walk<const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    walkers: &mut [Walker<'_>],
    rounds: &mut u64,
    most_rounds: u64,
) -> Result<usize, OutOfDraws> {
    while *rounds <= most_rounds {
        for (index, walker) in walkers.iter_mut().enumerate() {
            let (state, mut node) = (&mut *walker.state, walker.node);
            let label = state[node];
            if label >= DONE {
                node = walker.start;
                while state[node] < DONE {
                    node = std::mem::replace(&mut state[node], label) as usize;
                }
                match state[walker.start..].iter().position(|&entry| entry < DONE) {
                    Some(skipped) => node = walker.start + skipped,
                    None => {
                        walkers[..index].iter_mut().for_each(|walker| follow(arrows, walker));
                        return Ok(index);
                    }
                }
                walker.start = node;
            }
            walker.node = node;
            walker.pick = arrows.pick(arrows.row(node), &mut walker.random);
            arrows.prefetch_pick::<true>(walker.pick);
        }
        for walker in &mut *walkers {
            follow(arrows, walker);
        }
        *rounds += 1;
    }
    Err(OutOfDraws)
}

/// The second half of a step. It comes after the other walkers' first halves, by which time the
/// neighbour has arrived from memory.
#[inline(always)]
fn follow<const WEIGHTED: bool>(arrows: Arrows<'_, WEIGHTED>, walker: &mut Walker<'_>) {
    if walker.pick.root {
        walker.state[walker.node] = DONE | walker.parts;
        walker.parts += 1;
    } else {
        let next = arrows.neighbour(walker.pick, &mut walker.random);
        walker.state[walker.node] = next;
        walker.node = next as usize;
        prefetch(walker.state, walker.node);
        arrows.prefetch_row::<true>(walker.node);
    }
}
