//! Wilson's loop-erased walk: the plain sampler, and the specification of the others.

use super::arrows::{Arrows, ROOT};
use super::{DONE, OutOfDraws};
use crate::graph::random::Random;

/// Leaves `DONE | part` in `state` for every node, and returns the number of parts.
/// `attach(node, parent)` sees every arrow of the forest.
pub fn sample<const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    state: &mut [u32],
    mut random: Random,
    mut draws_left: u64,
    mut attach: impl FnMut(usize, u32),
) -> Result<u32, OutOfDraws> {
    state.fill(0);
    let mut parts = 0;
    for start in 0..state.len() {
        // Drawing again at a node overwrites its arrow, which erases the loop through it.
        let mut node = start;
        while state[node] < DONE {
            draws_left = draws_left.checked_sub(1).ok_or(OutOfDraws)?;
            let next = arrows.draw(node, &mut random);
            if next == ROOT {
                attach(node, ROOT);
                state[node] = DONE | parts;
                parts += 1;
            } else {
                state[node] = next;
                node = next as usize;
            }
        }
        let label = state[node];
        node = start;
        while state[node] < DONE {
            attach(node, state[node]);
            node = std::mem::replace(&mut state[node], label) as usize;
        }
    }
    Ok(parts)
}
