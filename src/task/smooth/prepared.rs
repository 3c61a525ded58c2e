//! A smoothing that is set up once, for signals that come later.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::run::Real;
use super::smoother::Smoother;
use crate::engine::kept_forests::KeptForests;
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::options::Options;
use crate::engine::prepared_system::PreparedSystem;
use crate::engine::run::Run;
use crate::engine::smoothed::Smoothed;
use crate::engine::workers::Workers;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::{MAX_WIDTH, Pool};
use crate::solve::{PreparedGraph, Workload};
use crate::{ColumnSource, Error, Result};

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
#[derive(Debug)]
pub struct Prepared {
    smoother: Smoother,
    graph: Graph,
    plan: Option<&'static str>,
    /// The threads of earlier calls. Calls that run at the same time have their own.
    workers: Pool<Workers>,
}

impl Smoother {
    /// Does all the work that does not depend on the signals, for many calls of a few columns. With
    /// clamping that is none, but a call reuses the work of the last if their gaps are the same.
    pub fn prepare(&self, graph: &Graph) -> Result<Prepared> {
        self.prepare_calls(graph, MAX_WIDTH, EXPECTED_CALLS)
    }

    /// Does that work for one job of so many columns in all, which is applied in parts. Every part gets
    /// the plan and the bits that [`Smoother::run`] would give it. No forests are kept.
    pub fn prepare_for(&self, graph: &Graph, columns: usize) -> Result<Prepared> {
        self.prepare_calls(graph, columns, 1)
    }

    fn prepare_calls(&self, graph: &Graph, columns: usize, repeats: usize) -> Result<Prepared> {
        let run = &self.run_on(graph)?;
        let is_eager = repeats > 1;
        let Some(system) = self.system.as_ref().filter(|_| self.timing.is_none()) else {
            return Err(Error::invalid(
                "an automatic q and a time weight depend on the signals; give a q, and no time weight",
            ));
        };
        let forests = |graph: &Graph, q: &OwnedQ| {
            let count = self.options.forests.filter(|_| is_eager);
            count.map(|count| keep_forests(graph, q, count, run)).transpose()
        };
        run.install(|| {
            let demand = Demand::new(graph, run, columns.min(MAX_WIDTH), Flow::InMemory);
            let planned = Demand { has_gaps: system.copies_columns(run), ..demand }.plan()?;
            let workload = Workload { columns, repeats, ..planned.workload };
            let prepared = Arc::new(PreparedGraph::new(graph.clone()));
            let system = PreparedSystem::new(system, prepared, workload, &forests)?;
            let plan = if is_eager { system.set_up(run)? } else { None };
            let smoother = Smoother { prepared: Some(Arc::new(system)), ..self.clone() };
            Ok(Prepared { smoother, graph: graph.clone(), plan, workers: Pool::default() })
        })
    }
}

/// Draws so many forests, in batches that fit the memory beside them.
pub(super) fn keep_forests(
    graph: &Graph,
    q: &OwnedQ,
    count: usize,
    run: &Run,
) -> Result<Arc<KeptForests>> {
    let kept_bytes = (count as u64).saturating_mul(5).min(1 << 40);
    KeptForests::draw(graph, q, count, &MemoryPlan::for_sampling(graph, run, kept_bytes)?.run)
}

impl Prepared {
    /// Smooths `signals`, with the graph and the options that this was prepared with.
    pub fn apply<T: Real>(&self, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        self.apply_with(&signals, self.smoother.options.clone())
    }

    /// Smooths `signals` under options that have the same method, forests, estimator and seed.
    pub(crate) fn apply_with<T: Real>(
        &self,
        signals: &dyn ColumnSource<T>,
        mut options: Options,
    ) -> Result<Smoothed<T>> {
        self.workers.lend(|workers| {
            options.check()?;
            workers.set_count(options.host.threads)?;
            options.host.workers = workers.clone();
            Smoother { options, ..self.smoother.clone() }.run_from(&self.graph, signals)
        })
    }

    /// The plan for columns without gaps, as [`Report::plan`](crate::Report::plan) names it, if it
    /// has been made.
    pub fn plan(&self) -> Option<&'static str> {
        self.plan
    }
}
