//! Covers a block with a forest of small trees along its heavy edges. Each tree is an aggregate.
//!
//! A cycle converges fast if every aggregate is held together about as strongly as its nodes are
//! held at all (Napov and Notay). So a tree grows only by links that are strong for the lighter of
//! their two sides, whatever the weights elsewhere.

use std::hint::select_unpredictable;

use crate::kernel::Float;
use crate::solve::block::{Block, for_each_neighbour};

/// The aggregate of a node that its own q holds so well that a sweep solves it.
pub const NO_AGGREGATE: u32 = u32::MAX;
const FREE: u32 = u32::MAX - 1;
/// A tree grows to this many nodes.
const TREE_NODES: usize = 4;
/// A link is strong from this share of the heaviest edge on.
const STRONG_SHARE: f64 = 0.25;

/// What the growth needs to know of a node or a tree.
#[derive(Clone, Copy, Default)]
pub struct Strength<T> {
    pub degree: T,
    pub heaviest: T,
}

/// The degree and the heaviest edge of each node, with the arcs that leave the block.
pub fn strengths<T: Float, const P: usize>(block: &Block<T>) -> Vec<Strength<T>> {
    let arcs = block.triangles::<P>();
    let with = |Strength { degree, heaviest }, weight: T| Strength {
        degree: degree + weight,
        heaviest: if weight > heaviest { weight } else { heaviest },
    };
    let mut strengths = vec![Strength::default(); block.nodes.len()];
    for (row, strength) in strengths.iter_mut().enumerate() {
        for_each_neighbour(arcs, row, |_, weight| *strength = with(*strength, weight));
    }
    for cut in &block.cuts {
        strengths[cut.row as usize] = with(strengths[cut.row as usize], cut.weight);
    }
    strengths
}

/// Fills in each node's aggregate, counted from 0 within the block, and returns their number.
pub fn aggregate<T: Float, const P: usize>(
    block: &Block<T>,
    strengths: &[Strength<T>],
    of_node: &mut [u32],
) -> usize {
    let (arcs, strong) = (block.triangles::<P>(), T::narrow(STRONG_SHARE));
    for ((aggregate, strength), &q) in of_node.iter_mut().zip(strengths).zip(block.q.iter()) {
        *aggregate = if q >= strength.degree { NO_AGGREGATE } else { FREE };
    }

    // The weight between each candidate and the growing tree. A last place takes unwanted writes.
    let mut links = vec![T::ZERO; of_node.len()];
    let mut candidates = vec![0; of_node.len() + 1];
    let mut count = 0;
    for seed in 0..of_node.len() {
        if of_node[seed] != FREE {
            continue;
        }
        let (mut tree, mut newest, mut size) = (strengths[seed], seed, 1);
        let mut listed = 0;
        of_node[seed] = count;
        while size < TREE_NODES {
            // Neither loop branches on the data, which no predictor could follow.
            for_each_neighbour(arcs, newest, |to, weight| {
                let weight = select_unpredictable(of_node[to] == FREE, weight, T::ZERO);
                candidates[listed] = to;
                listed += usize::from((links[to] == T::ZERO) & (weight > T::ZERO));
                links[to] += weight;
            });
            let (mut best_quality, mut chosen) = (T::ZERO, seed);
            for &candidate in &candidates[..listed] {
                let (link, joining) = (links[candidate], strengths[candidate]);
                let quality = link / joining.degree + link / tree.degree;
                let is_strong =
                    (link >= strong * joining.heaviest) | (link >= strong * tree.heaviest);
                let is_best = is_strong & (quality > best_quality);
                best_quality = select_unpredictable(is_best, quality, best_quality);
                chosen = select_unpredictable(is_best, candidate, chosen);
            }
            if chosen == seed {
                break;
            }
            let Strength { degree, heaviest } = strengths[chosen];
            tree = Strength {
                degree: tree.degree + degree,
                heaviest: if heaviest > tree.heaviest { heaviest } else { tree.heaviest },
            };
            (of_node[chosen], links[chosen], newest, size) = (count, T::ZERO, chosen, size + 1);
        }
        candidates[..listed].iter().for_each(|&candidate| links[candidate] = T::ZERO);

        // A node that is left alone, such as the leaf of a hub, joins the tree that holds it best.
        let mut holder = (strong * tree.heaviest, count);
        if size == 1 {
            for_each_neighbour(arcs, seed, |to, weight| {
                if weight >= holder.0 && weight > T::ZERO && of_node[to] < FREE {
                    holder = (weight, of_node[to]);
                }
            });
        }
        of_node[seed] = holder.1;
        count += u32::from(holder.1 == count);
    }
    count as usize
}
