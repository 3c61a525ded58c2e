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
        let start = |copy: usize| copy * self.targets.len() + nodes * (2 * copy).saturating_sub(1);
        let mut offsets = Buffer::<u64>::zeroed(nodes * copies + 1);
        let mut targets = Buffer::zeroed(lengths.clone().sum());
        let mut weights = Buffer::zeroed(targets.len());
        let pieces = parallel::pieces(&mut targets, lengths.clone())
            .zip(parallel::pieces(&mut weights, lengths))
            .zip(offsets[1..].chunks_mut(nodes.max(1)));
        parallel::map(pieces, |copy, ((targets, weights), ends)| {
            let (first, mut place) = (copy * nodes, 0);
            for (node, end) in ends.iter_mut().enumerate() {
                let mut add = |to: usize, weight: f64| {
                    (targets[place], weights[place]) = (to as u32, weight);
                    place += 1;
                };
                if copy > 0 {
                    add(first + node - nodes, links[copy - 1]);
                }
                self.edges_of(node).for_each(|(to, weight)| add(first + to as usize, weight));
                if let Some(&weight) = links.get(copy) {
                    add(first + node + nodes, weight);
                }
                *end = (start(copy) + place) as u64;
            }
        });
        let ids = NodeIds::consecutive(0, nodes * copies);
        Self::assemble(offsets.into(), targets.into(), Some(weights.into()), ids)
    }
}
