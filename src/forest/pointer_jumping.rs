//! Passes that follow the arrows of all nodes at once.
//!
//! Each works on a few hundred nodes at a time, in two stages: vector code works out where to
//! look, and a bare loop looks there. That loop is so short that the processor keeps many of its
//! loads in flight without being told to.

use std::hint::select_unpredictable;

use super::{DONE, ROOT};
use crate::kernel::{Isa, prefetch_far};

const STAGE: usize = 512;
/// Once fewer than one node in this many is open, walks from those beat a pass over all.
const LISTED_RATIO: usize = 6;

/// Replaces each place by the entry there.
#[inline(always)]
fn look_up(entries: &[u32], places: &mut [u32]) {
    let (eights, rest) = places.as_chunks_mut::<8>();
    eights.iter_mut().for_each(|places| *places = places.map(|place| entries[place as usize]));
    rest.iter_mut().for_each(|place| *place = entries[*place as usize]);
}

/// Lists the nodes for which `is_wanted(node, entry)`, in order, and returns their number. The entries are
/// those of the nodes from `first` on. It tests 32 at a time, so it suits nodes that are rare.
#[inline(always)]
fn list_rare(
    isa: Isa,
    entries: &[u32],
    first: u32,
    is_wanted: impl Fn(u32, u32) -> bool,
    list: &mut [u32],
) -> usize {
    let (words, rest) = entries.as_chunks::<32>();
    let mut len = 0;
    isa.run(
        #[inline(always)]
        || {
            for (word, first) in words.iter().zip((first..).step_by(32)) {
                let mut wanted = 0u32;
                for bit in 0..32 {
                    wanted |= u32::from(is_wanted(first + bit, word[bit as usize])) << bit;
                }
                while wanted != 0 {
                    list[len] = first + wanted.trailing_zeros();
                    len += 1;
                    wanted &= wanted - 1;
                }
            }
        },
    );
    let rest = (first + 32 * words.len() as u32..).zip(rest);
    for (node, _) in rest.filter(|&(node, &entry)| is_wanted(node, entry)) {
        list[len] = node;
        len += 1;
    }
    len
}

/// Lists the later node of each 2-cycle, in order, and returns their number.
#[inline(never)]
pub fn find_pairs(isa: Isa, arrows: &[u32], work: &mut [u32]) -> usize {
    let (mut pairs, mut places) = (0, [0; STAGE]);
    for (stage, first) in arrows.chunks(STAGE).zip((0u32..).step_by(STAGE)) {
        let places = &mut places[..stage.len()];
        // A node whose arrow points forwards reads itself, which halves the random loads.
        isa.run(
            #[inline(always)]
            || {
                for ((place, &arrow), offset) in places.iter_mut().zip(stage).zip(0..STAGE as u32) {
                    *place = arrow.min(first + offset);
                }
            },
        );
        (0..STAGE)
            .step_by(16)
            .for_each(|line| prefetch_far(arrows, first as usize + 2 * STAGE + line));
        look_up(arrows, places);
        pairs += list_rare(isa, places, first, |node, arrow| arrow == node, &mut work[pairs..]);
    }
    pairs
}

/// Copies the arrows to `parents`, gives each root its `DONE | part`, and returns their number.
#[inline(never)]
pub fn number_roots(state: &mut [u32], parents: &mut [u32]) -> u32 {
    let mut label = DONE;
    for (entry, parent) in state.iter_mut().zip(parents) {
        *parent = *entry;
        *entry = select_unpredictable(*parent == ROOT, label, *parent);
        label += u32::from(*parent == ROOT);
    }
    label - DONE
}

/// Replaces each arrow by the arrow of its target until that stops paying. Lists the nodes that
/// have no part yet, and returns their number.
#[inline(never)]
pub fn jump_to_roots(isa: Isa, state: &mut [u32], work: &mut [u32]) -> usize {
    let (mut round, mut open) = (0, state.len());
    while LISTED_RATIO * open > state.len() {
        let before = std::mem::replace(&mut open, jump_all(isa, state));
        round += 1;
        if open == before || (round >= 4 && 8 * open > 7 * before) {
            break;
        }
    }
    list_rare(isa, state, 0, |_, entry| entry < DONE, work)
}

/// Returns the number of nodes that are still open.
#[inline(never)]
fn jump_all(isa: Isa, state: &mut [u32]) -> usize {
    let (mut open, mut places) = (0, [0; STAGE]);
    for first in (0..state.len()).step_by(STAGE) {
        let nodes = first..state.len().min(first + STAGE);
        let places = &mut places[..nodes.len()];
        // A finished node reads itself, so there is no branch.
        isa.run(
            #[inline(always)]
            || {
                let entries = places.iter_mut().zip(&state[nodes.clone()]);
                for ((place, &entry), offset) in entries.zip(0..STAGE as u32) {
                    *place = select_unpredictable(entry < DONE, entry, first as u32 + offset);
                }
            },
        );
        look_up(state, places);
        isa.run(
            #[inline(always)]
            || {
                state[nodes].copy_from_slice(places);
                open += places.iter().map(|&entry| u32::from(entry < DONE)).sum::<u32>() as usize;
            },
        );
    }
    open
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::tests::root_of;
    use crate::graph::random::Random;

    #[test]
    fn the_passes_agree_with_following_each_arrow_on_every_instruction_set() {
        let (nodes, mut random) = (3 * STAGE + 77, Random::new(1));
        // Short hops make many cycles, and long ones few.
        for (isa, reach) in
            Isa::all().into_iter().flat_map(|isa| [3, 500].map(|reach| (isa, reach)))
        {
            let mut arrow = |node: usize| match random.below(20 * reach) {
                hop if hop < reach => ROOT,
                hop if hop % 2 == 0 => ((node + 1 + hop % reach) % nodes) as u32,
                hop => ((node + nodes - 1 - hop % reach) % nodes) as u32,
            };
            let arrows: Vec<_> = (0..nodes).map(&mut arrow).collect();
            let (mut state, mut parents, mut work) =
                (arrows.clone(), vec![0; nodes], vec![0; nodes + 1]);

            let pairs = find_pairs(isa, &arrows, &mut work);
            let closes_pair = |&node: &u32| {
                arrows[node as usize] < node && arrows[arrows[node as usize] as usize] == node
            };
            assert_eq!(work[..pairs], Vec::from_iter((0..nodes as u32).filter(closes_pair)));

            let roots: Vec<_> = (0..nodes).filter(|&node| arrows[node] == ROOT).collect();
            assert_eq!(number_roots(&mut state, &mut parents) as usize, roots.len());
            assert_eq!(parents, arrows);
            let open = jump_to_roots(isa, &mut state, &mut work);
            let is_open = |&node: &u32| state[node as usize] < DONE;
            assert_eq!(work[..open], Vec::from_iter((0..nodes as u32).filter(is_open)));
            assert!(open < nodes - 2 * roots.len());
            for node in (0..nodes).filter(|&node| state[node] >= DONE) {
                assert_eq!(root_of(&arrows, node), Some(roots[(state[node] - DONE) as usize]));
            }
        }
    }
}
