//! The second copy of a large graph in its `.rsg` file, whose nodes are in the order of their communities.
//!
//! Passes on it find most rows in the cache. The graph itself keeps the user's order, and so do its forests.

use std::sync::Arc;

use super::Graph;
use super::ordering::Order;
use super::section::Section;
use crate::Result;
use crate::kernel::parallel::Lazy;

/// A graph with other numbers for its nodes. It has no ids, and no self-loops.
pub struct Local {
    pub(super) graph: Graph,
    /// The node at each position.
    pub(super) nodes: Section<u32>,
    pub(super) order: Lazy<Arc<Order>>,
}

impl Local {
    /// This copy for a graph that has gained isolated nodes, and now has so many.
    pub(super) fn with_isolated_nodes(&self, count: usize) -> Result<Arc<Self>> {
        let nodes =
            Vec::from_iter(self.nodes.iter().copied().chain(self.nodes.len() as u32..count as u32));
        let graph = self.graph.with_isolated_nodes(super::NodeIds::consecutive(0, count))?;
        Ok(Arc::new(Self { graph, nodes: nodes.into(), order: Lazy::default() }))
    }

    /// Whether the positions are a permutation of the nodes of `whole`, under which each keeps its row's length.
    pub(super) fn matches(&self, whole: &Graph) -> bool {
        let mut is_placed = vec![false; whole.node_count()];
        let is_sound = |(position, &node): (usize, &u32)| {
            is_placed
                .get_mut(node as usize)
                .is_some_and(|is_placed| !std::mem::replace(is_placed, true))
                && self.graph.row(position).len() == whole.row(node as usize).len()
        };
        self.nodes.len() == whole.node_count()
            && (self.graph.direction, self.graph.is_weighted())
                == (whole.direction, whole.is_weighted())
            && self.nodes.iter().enumerate().all(is_sound)
    }
}

impl Graph {
    /// The copy of this graph in which neighbours are close, with its order, or else this graph itself.
    pub(crate) fn in_local_order(&self) -> (Self, Option<Arc<Order>>) {
        let Some(local) = &self.local else { return (self.clone(), None) };
        self.release_arcs();
        let order = local.order.get_or(|| Arc::new(Order::of(local.nodes.to_vec())));
        local.nodes.release();
        (Self { direction: self.direction, ..local.graph.clone() }, Some(order.clone()))
    }
}
