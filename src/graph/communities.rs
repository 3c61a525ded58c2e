//! Orders the nodes by community, so that the rows which a pass reads together lie together.
//!
//! Label propagation (Raghavan, Albert and Kumara 2007) finds small communities, and then groups of those. The items
//! go in fixed stages, each of which sees only the labels before it, so the threads have no say in the result.

use rayon::slice::ParallelSliceMut;

use super::Graph;
use super::build::counts_to_starts;
use super::ordering::Order;
use super::random::Random;
use crate::kernel::{Buffer, parallel, prefetch};

const SWEEPS: usize = 4;
const STAGES: usize = 32;
const ITEMS_PER_TASK: usize = 1024;
/// The most nodes of a community, and the most neighbours that a node looks at.
const COMMUNITY: [usize; 2] = [4096, 32];
/// The most nodes of a group of communities, and the most arcs that a community looks at.
const GROUP: [usize; 2] = [16_384, 512];
/// The arcs that each node gives to its community, for the search for groups.
const ARCS_OF_MEMBER: usize = 4;
/// Rows that are at most so many places apart are likely to share a cache.
const CLOSE: usize = 16_384;
/// An order is kept if it brings this much more of the arcs close.
const LEAST_GAIN: f64 = 0.15;
const SAMPLED_ARCS: usize = 4096;
/// The votes are counted by a hash of so many bits. A collision only adds a vote.
const HASH_BITS: u32 = 13;

/// An order by community, unless a sample shows that it gains too little.
pub fn order(graph: &Graph) -> Option<Order> {
    let (nodes, before) = (graph.node_count(), close_share(graph, |node| node));
    if before > 0.5 {
        return None;
    }
    let communities = propagate(&graph.offsets, &graph.targets, vec![1; nodes], COMMUNITY);
    let mut sizes = vec![0; nodes];
    let mut starts = vec![0; nodes + 1];
    for (node, &community) in communities.iter().enumerate() {
        sizes[community as usize] += 1;
        starts[community as usize + 1] += graph.row(node).len().min(ARCS_OF_MEMBER);
    }
    let mut links = vec![0; counts_to_starts(&mut starts[1..])];
    for (node, &community) in communities.iter().enumerate() {
        let near = graph.neighbours(node);
        for &to in near.iter().step_by((near.len() / ARCS_OF_MEMBER).max(1)).take(ARCS_OF_MEMBER) {
            links[starts[community as usize + 1]] = communities[to as usize];
            starts[community as usize + 1] += 1;
        }
    }
    let groups = propagate(bytemuck::cast_slice(&starts), &links, sizes, GROUP);
    let key = |(node, &community): (u32, &u32)| [groups[community as usize], community, node];
    let mut keys = Vec::from_iter((0..).zip(communities.iter()).map(key));
    keys.par_sort_unstable();
    let order = Order::of(keys.into_iter().map(|[.., node]| node).collect());
    (close_share(graph, |node| order.positions[node] as usize) > before + LEAST_GAIN)
        .then_some(order)
}

/// The label of each item of a graph in compressed rows. No label grows beyond `most_nodes`, and an item looks at
/// up to `most_votes` of the others.
fn propagate(
    offsets: &[u64],
    targets: &[u32],
    sizes: Vec<u32>,
    [most_nodes, most_votes]: [usize; 2],
) -> Buffer<u32> {
    let items = sizes.len();
    let (mut labels, mut masses) = (Buffer::zeroed(items), sizes.clone());
    parallel::fill(&mut labels, 1 << 16, |item| item as u32);
    let voters = |item: usize| {
        let near = &targets[offsets[item] as usize..offsets[item + 1] as usize];
        near.iter()
            .step_by(near.len().div_ceil(most_votes).max(1))
            .filter(move |&&to| to as usize != item)
    };
    let stage_items = items.div_ceil(STAGES);
    for first in (0..SWEEPS).flat_map(|_| (0..items).step_by(stage_items)) {
        let mut winners = labels[first..items.min(first + stage_items)].to_vec();
        parallel::map(winners.chunks_mut(ITEMS_PER_TASK), |task, winners| {
            let (labels, mut counts, mut votes) =
                (&labels[..], [0_u16; 1 << HASH_BITS], Vec::new());
            let slot = |label: u32| (label.wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS)) as usize;
            for (winner, item) in winners.iter_mut().zip(first + task * ITEMS_PER_TASK..) {
                voters((item + 2).min(items - 1)).for_each(|&to| prefetch(labels, to as usize));
                votes.extend(voters(item).map(|&to| labels[to as usize]));
                let best = votes.iter().fold(0, |best, &label| {
                    counts[slot(label)] += 1;
                    // Of labels with equally many votes, a hash chooses.
                    let rank = u64::from(counts[slot(label)]) << HASH_BITS
                        | slot(label ^ item as u32) as u64;
                    best.max(rank << 32 | u64::from(label))
                });
                votes.drain(..).for_each(|label| counts[slot(label)] = 0);
                *winner = if best > 0 { best as u32 } else { *winner };
            }
        });
        for (winner, item) in winners.into_iter().zip(first..) {
            if winner != labels[item]
                && (masses[winner as usize] + sizes[item]) as usize <= most_nodes
            {
                masses[labels[item] as usize] -= sizes[item];
                masses[winner as usize] += sizes[item];
                labels[item] = winner;
            }
        }
    }
    labels
}

/// The share of a sample of the arcs whose ends have close positions.
fn close_share(graph: &Graph, position: impl Fn(usize) -> usize) -> f64 {
    let mut random = Random::new(0);
    let is_close = |_: &usize| {
        let arc = random.below(graph.targets.len());
        let from = graph.offsets.partition_point(|&offset| offset <= arc as u64) - 1;
        position(from).abs_diff(position(graph.targets[arc] as usize)) <= CLOSE
    };
    (0..SAMPLED_ARCS).filter(is_close).count() as f64 / SAMPLED_ARCS as f64
}
