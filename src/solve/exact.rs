//! The determinant and the diagonal of the inverse from a complete factor, where that is affordable.

use std::sync::Arc;

use super::cholesky::Factor;
use super::error_bound::limits::Limits;
use super::plan::{Plan, Planner, Workload};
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
        graph: &PreparedGraph,
        q: &OwnedQ,
        workload: Workload,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let limits = Limits::of(Problem::new(graph.graph(), q.view()), q.view());
        let is_forced = workload.forced == Some(Plan::Direct);
        let workload = Workload { forced: Some(Plan::Direct), ..workload };
        let planner = Planner { graph, limits, workload, keeps_zeros: false };
        if graph.graph().is_directed()
            || !is_forced && !planner.factor_beats(nanoseconds, graph.numbering(false), monitor)?
        {
            return Ok(None);
        }
        let numbering = planner.choose(None, monitor)?.1;
        let pattern = numbering.pattern(usize::MAX, monitor)?.expect("there is no limit");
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
