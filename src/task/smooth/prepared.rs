//! A smoothing that is set up once, for signals that come later.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::run::{Real, Start};
use super::smoother::{Fidelity, Smoother};
use crate::Result;
use crate::engine::context::Context;
use crate::engine::filter::PreparedFilter;
use crate::engine::kept_forests::KeptForests;
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::settings::Settings;
use crate::engine::smoothed::Smoothed;
use crate::engine::workers::Workers;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::{MAX_WIDTH, Pool};
use crate::solve::{PreparedGraph, Workload};

/// With no word on what is to come, the plan is that for so many calls of one tile.
const EXPECTED_CALLS: usize = 32;

/// A [`Smoother`] that has been set up on a graph: by accuracy, with its order, plan and factor or
/// hierarchy; by budget, with its forests. A call then costs only its passes.
///
/// ```
/// use rsforest::{Smoother, generate, ndarray::Array2};
///
/// let prepared = Smoother::new(0.01).tolerance(1e-6).prepare(&generate::grid(50, 50)?)?;
/// for day in 1..4 {
///     let y = Array2::from_shape_fn((2500, 2), |(node, column)| (node * day % (column + 7)) as f64);
///     assert!(prepared.apply(y.view())?.report.error_of_variation.unwrap() <= 1e-6);
/// }
/// # Ok::<(), rsforest::Error>(())
/// ```
pub struct Prepared {
    smoother: Smoother,
    graph: Graph,
    filter: PreparedFilter,
    plan: Option<&'static str>,
    /// The threads of earlier calls. Calls that run at the same time have their own.
    workers: Pool<Workers>,
}

impl Smoother {
    /// Does all the work that does not depend on the signals, for many calls of a few columns. With
    /// clamping that is none, but a call reuses the work of the last if their gaps are the same.
    pub fn prepare(&self, graph: &Graph) -> Result<Prepared> {
        self.prepare_calls(graph, MAX_WIDTH, EXPECTED_CALLS, true)
    }

    /// Does that work for one job of so many columns in all, which is applied in parts. Every part gets
    /// the plan and the bits that [`Smoother::run`] would give it. No forests are kept.
    pub fn prepare_for(&self, graph: &Graph, columns: usize) -> Result<Prepared> {
        self.prepare_calls(graph, columns, 1, false)
    }

    fn prepare_calls(
        &self,
        graph: &Graph,
        columns: usize,
        repeats: usize,
        is_eager: bool,
    ) -> Result<Prepared> {
        let workers = Pool::default();
        let context = &workers.lend(|workers| Context::on(&self.settings, workers))?;
        context.install(|| {
            let filter = self.filter(graph)?;
            let to_keep = filter.q().zip(self.settings.forests).filter(|_| is_eager);
            let kept =
                to_keep.map(|(q, count)| keep_forests(graph, q, count, context)).transpose()?;
            let demand = Demand {
                graph,
                context,
                columns: columns.min(MAX_WIDTH),
                value_bytes: 8,
                flow: Flow::InMemory,
                has_gaps: filter.q().is_none(),
                kept_bytes: 0,
            };
            let workload = context.workload(columns, demand.plan()?.solver_bytes);
            let prepared = Arc::new(PreparedGraph::new(graph.clone()));
            let filter = filter.prepare(prepared, Workload { repeats, ..workload }, kept)?;
            let plan = if is_eager { filter.set_up(context)? } else { None };
            Ok(Prepared { smoother: self.clone(), graph: graph.clone(), filter, plan, workers })
        })
    }
}

/// Draws so many forests, in batches that fit the memory beside them.
pub(super) fn keep_forests(
    graph: &Graph,
    q: &OwnedQ,
    count: usize,
    context: &Context,
) -> Result<Arc<KeptForests>> {
    let kept_bytes = (count as u64).saturating_mul(5).min(1 << 40);
    let batch = MemoryPlan::for_sampling(graph, context, kept_bytes)?.batch;
    KeptForests::draw(graph, q, count, &context.with_batch(batch)).map(Arc::new)
}

impl Prepared {
    /// Smooths `signals`, with the graph and the settings that this was prepared with.
    pub fn apply<T: Real>(&self, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        self.apply_with(signals, |_| ())
    }

    /// Smooths `signals` after `adjust` has changed the settings for this call alone. It cannot change the
    /// method, the forests, the estimator or the seed.
    pub fn apply_with<T: Real>(
        &self,
        signals: ArrayView2<'_, T>,
        adjust: impl FnOnce(&mut Settings),
    ) -> Result<Smoothed<T>> {
        let mut smoother = self.smoother.clone();
        let Settings { method, forests, estimator, seed, .. } = smoother.settings;
        adjust(&mut smoother.settings);
        smoother.settings = Settings { method, forests, estimator, seed, ..smoother.settings };
        smoother.settings.check_for(&self.graph)?;
        if let Fidelity::Propagation(_) = smoother.q {
            smoother.settings.check_single_goal()?;
        }
        self.workers.lend(|workers| {
            let context = Context::on(&smoother.settings, workers)?;
            let (graph, flow, prepared) = (&self.graph, Flow::InMemory, Some(&self.filter));
            Start { smoother: &smoother, graph, context, flow, kept: None, prepared }
                .collect(&signals)
        })
    }

    /// The plan for columns without gaps, as [`Report::plan`](crate::Report::plan) names it, if it
    /// has been made.
    pub fn plan(&self) -> Option<&'static str> {
        self.plan
    }
}

impl std::fmt::Debug for Prepared {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Prepared({:?} on {:?})", self.plan, self.graph)
    }
}
