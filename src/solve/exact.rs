//! The determinant and the diagonal of the inverse from a complete factor, where that is affordable.

use std::sync::Arc;

use super::cost::{CostModel, Workload};
use super::method::Method;
use super::methods::MethodId;
use super::methods::cholesky::{Cholesky, Factor};
use super::planner;
use super::prepared_graph::{Numbering, PreparedGraph};
use crate::Result;
use crate::forest::{OwnedQ, Problem};
use crate::monitor::Monitor;

/// Q + L, factored.
pub struct Exact {
    numbering: Arc<Numbering>,
    factor: Factor<f64>,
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
        } else if workload.forced == Some(Cholesky.name()) {
            planner::plan(&model, None, monitor)?;
        } else if planner::predict(MethodId::named(Cholesky.name()), &model, nanoseconds, monitor)?
            .is_none_or(|prediction| prediction.nanoseconds >= nanoseconds)
        {
            return Ok(None);
        }
        let numbering = Cholesky.ordering(&model);
        let pattern = numbering.known_pattern().expect("it has been analysed").clone();
        let q = numbering.arrange_q(q);
        let factor = Factor::of(Problem::new(&numbering.graph, q.view()), pattern, monitor)?;
        Ok(Some(Self { numbering, factor }))
    }

    /// log det(Q + L)
    pub fn log_determinant(&self) -> f64 {
        self.factor.log_determinant()
    }

    /// Δ_i G_ii − 1 at every node, in the caller's order.
    pub fn excesses(self, monitor: &Monitor) -> Result<Vec<f64>> {
        let excesses = self.factor.excesses(&self.numbering.graph, monitor)?;
        let order = self.numbering.order.as_deref().expect("a factor has its own order");
        Ok(order.positions.iter().map(|&position| excesses[position as usize]).collect())
    }
}
