//! The product of a graph and a path, for signals over time.

use super::{Graph, NodeIds, check_node_count};
use crate::Result;
use crate::kernel::{Buffer, parallel};

impl Graph {
    /// One copy of this graph after another, in which each node is joined to itself in the next copy.
    /// `links` has the weight of those edges, and one entry fewer than there are copies.
    pub(crate) fn times_path(&self, links: &[f64]) -> Result<Self> {
        let (nodes, copies) = (self.node_count(), links.len() + 1);
        check_node_count(nodes.saturating_mul(copies))?;
        let sides = |copy: usize| usize::from(copy > 0) + usize::from(copy < links.len());
        let lengths = (0..copies).map(|copy| self.targets.len() + nodes * sides(copy));
        let mut offsets = Buffer::<u64>::zeroed(nodes * copies + 1);
        let mut end = 0;
        for (copy, ends) in offsets[1..].chunks_mut(nodes.max(1)).enumerate() {
            for (node, own) in ends.iter_mut().enumerate() {
                end += (self.row(node).len() + sides(copy)) as u64;
                *own = end;
            }
        }
        let (mut targets, mut weights) =
            (Buffer::zeroed(end as usize), Buffer::zeroed(end as usize));
        let pieces = parallel::pieces(&mut targets, lengths.clone())
            .zip(parallel::pieces(&mut weights, lengths));
        parallel::map(pieces, |copy, (targets, weights)| {
            let (first, mut place) = (copy * nodes, 0);
            let mut add = |to: usize, weight: f64| {
                (targets[place], weights[place]) = (to as u32, weight);
                place += 1;
            };
            for node in 0..nodes {
                if copy > 0 {
                    add(first + node - nodes, links[copy - 1]);
                }
                self.edges_of(node).for_each(|(to, weight)| add(first + to as usize, weight));
                if let Some(&weight) = links.get(copy) {
                    add(first + node + nodes, weight);
                }
            }
        });
        let ids = NodeIds::consecutive(0, nodes * copies);
        Self::assemble(offsets.into(), targets.into(), Some(weights.into()), ids)
    }
}
