//! The exact search in few dimensions.

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::points::Dense;
use super::sites::{Nearest, Sites};
use crate::Result;

/// The points have at most `D` dimensions.
pub fn search<const D: usize>(points: &Dense<'_>, sites: &Sites<'_>) -> Result<Nearest> {
    let padded = |site: u32| -> [f64; D] {
        let point = points.row(sites.first_row(site));
        std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0))
    };
    let leaves = (0..sites.count() as u32).map(|site| GeomWithData::new(padded(site), site));
    let tree = RTree::bulk_load(leaves.collect());
    let search = |&site: &u32| {
        let (mut found, mut radius, mut nearest) = (0, 0.0, Vec::new());
        let around = tree.nearest_neighbor_iter_with_distance_2(padded(site));
        let candidates = around.take_while(|&(other, squared)| {
            if sites.limits.count.is_none_or(|wanted| found < wanted) {
                (found, radius) = (found + sites.rows(other.data).len(), squared);
            }
            squared <= sites.limits.reach.min(radius) * (1.0 + 1e-12)
        });
        sites.rank(site, candidates.map(|(other, _)| other.data), &mut nearest);
        nearest
    };
    // In the tree's order, one search finds what it needs in the cache from the last.
    let order = Vec::from_iter(tree.iter().map(|leaf| leaf.data));
    sites.by_blocks(order.chunks(256), &|block| block.iter().map(search).collect())
}
