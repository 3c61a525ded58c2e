//! Complete factors in `f64`, for the determinant, the diagonal of the inverse and exact solves, where
//! those are affordable.

use std::sync::Arc;

use super::cost::{CostModel, Workload};
use super::methods::cholesky::{CHOLESKY, Factors};
use super::planner;
use super::prepared_graph::{Numbering, PreparedGraph};
use crate::Result;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::ordering::Order;
use crate::kernel::Buffer;
use crate::monitor::Monitor;

/// A graph that is ready to be factored under any q.
pub struct Exact {
    numbering: Arc<Numbering>,
    /// The node of each entry of a factor.
    nodes: Buffer<u32>,
}

impl Exact {
    /// `None` unless the workload forces a factor, or one fits its memory and these nanoseconds.
    pub fn within(
        nanoseconds: f64,
        graph: &Arc<PreparedGraph>,
        q: &OwnedQ,
        workload: Workload,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let model = CostModel::new(graph, q, workload);
        if graph.graph().is_directed() {
            return Ok(None);
        } else if workload.forced == Some(CHOLESKY.name) {
            planner::plan(&model, None, monitor)?;
        } else if planner::predict(&CHOLESKY, &model, nanoseconds, monitor)?
            .is_none_or(|prediction| prediction.nanoseconds >= nanoseconds)
        {
            return Ok(None);
        }
        let numbering = graph.in_order_of_elimination().clone();
        let nodes = numbering.known_pattern().list_entries(&numbering.graph);
        Ok(Some(Self { numbering, nodes }))
    }

    /// The graph in the order of elimination, which the factors' nodes follow.
    pub fn graph(&self) -> &Graph {
        &self.numbering.graph
    }

    /// The order of elimination.
    pub fn order(&self) -> &Arc<Order> {
        self.numbering.order.as_ref().expect("a factor has its own order")
    }

    /// The memory of one lane of [`Exact::factors`].
    pub fn bytes_per_lane(&self) -> u64 {
        8 * (self.nodes.len() + 6 * self.graph().node_count()) as u64
    }

    /// Room to factor `W` matrices at once.
    pub fn factors<const W: usize>(&self) -> Factors<'_, W> {
        Factors::new(self.graph(), self.numbering.known_pattern(), &self.nodes)
    }
}
