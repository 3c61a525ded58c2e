//! Chooses the sampler from the graph and q alone, so that the clock and the thread count never
//! change a result.

use super::Algorithm;
use super::arrows::{Arrows, ROOT};
use crate::graph::Graph;
use crate::graph::random::Random;

/// On a graph this small a walk does not wait for memory, so there is nothing to overlap.
const CACHED_BYTES: usize = 1 << 20;
const PROBES: usize = 128;
const LONGEST_PROBE: usize = 512;

/// The batch sampler wins where most nodes reach a root without meeting a cycle of three or more
/// nodes. A few short walks measure that share.
pub fn choose<const WEIGHTED: bool>(arrows: Arrows<'_, WEIGHTED>, graph: &Graph) -> Algorithm {
    let nodes = graph.node_count();
    let mut random = Random::new(0);
    let probes = PROBES.min(nodes);
    let rooted = (0..probes).filter(|_| reaches_root(arrows, random.below(nodes), &mut random));
    if 2 * rooted.count() >= probes {
        Algorithm::Popping
    } else if graph.bytes() > CACHED_BYTES {
        Algorithm::Interleaved
    } else {
        Algorithm::Wilson
    }
}

fn reaches_root<const WEIGHTED: bool>(
    arrows: Arrows<'_, WEIGHTED>,
    start: usize,
    random: &mut Random,
) -> bool {
    let mut path = vec![start as u32];
    for _ in 0..LONGEST_PROBE {
        match arrows.draw(path[path.len() - 1] as usize, random) {
            ROOT => return true,
            next if path.len() > 1 && next == path[path.len() - 2] => _ = path.pop(),
            next if path.contains(&next) => break,
            next => path.push(next),
        }
    }
    false
}
