//! Takes the columns of one job through the engine, in as many panels as the memory calls for.

use std::sync::Arc;
use std::time::Instant;

use ndarray::{ArrayView2, s};

use super::smoother::{Fidelity, Smoother, check_rows};
use crate::engine::assemble::place_panel;
use crate::engine::context::{Context, Goal};
use crate::engine::filter::PreparedFilter;
use crate::engine::kept_forests::KeptForests;
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::report::Report;
use crate::engine::smoothed::Smoothed;
use crate::engine::source::ColumnSource;
use crate::graph::Graph;
use crate::kernel::{Buffer, Float};
use crate::solve::PreparedGraph;
use crate::{Error, Result};

/// Takes the result of a panel, with the position of its first column.
pub type PanelSink<'a, T> = dyn FnMut(usize, Smoothed<T>) -> Result<()> + Send + 'a;

/// What a job begins with.
pub struct Start<'a> {
    pub(super) smoother: &'a Smoother,
    pub(super) graph: &'a Graph,
    pub(super) context: Context,
    pub(super) flow: Flow,
    pub(super) kept: Option<&'a Arc<KeptForests>>,
    pub(super) prepared: Option<&'a PreparedFilter>,
}

impl Smoother {
    /// Smooths every column of `signals`, which has one row a node and any memory layout.
    pub fn run<T: Real>(&self, graph: &Graph, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        Start::new(self, graph, Flow::InMemory)?.collect(&signals)
    }

    /// Smooths signals that are read a panel at a time, such as a sparse matrix.
    ///
    /// ```
    /// use rsforest::{Propagation, Smoother, generate, sprs::CsMat};
    ///
    /// let seeds = CsMat::<f32>::eye_csc(100);
    /// let walks = Smoother::propagating(Propagation::new(0.85)).run_from(&generate::grid(10, 10)?, &seeds.view())?;
    /// assert!((walks.values.column(7).sum() - 1.0).abs() < 0.05);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn run_from<T: Real>(
        &self,
        graph: &Graph,
        signals: &dyn ColumnSource<T>,
    ) -> Result<Smoothed<T>> {
        Start::new(self, graph, Flow::Gathered)?.collect(signals)
    }

    /// Smooths signals that need not fit in memory. Each panel of columns is read, solved, and handed
    /// to `write` with the position of its first column. Where memory allows, the three run side by
    /// side. An error in any of them stops all.
    ///
    /// ```
    /// use rsforest::{Smoother, generate, ndarray::Array2};
    ///
    /// let (graph, y) = (generate::grid(10, 10)?, Array2::<f32>::ones((100, 40)));
    /// let mut total = 0.0;
    /// let report = Smoother::new(0.5).stream(&graph, &y.view(), &mut |_, panel| {
    ///     total += panel.values.sum();
    ///     Ok(())
    /// })?;
    /// assert_eq!((total, report.columns), (4000.0, 40));
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn stream<T: Real>(
        &self,
        graph: &Graph,
        signals: &dyn ColumnSource<T>,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        T::stream(Start::new(self, graph, Flow::Streamed)?, signals, write)
    }
}

impl<'a> Start<'a> {
    pub(super) fn new(smoother: &'a Smoother, graph: &'a Graph, flow: Flow) -> Result<Self> {
        let context = Context::new(&smoother.settings)?;
        Ok(Self { smoother, graph, context, flow, kept: None, prepared: None })
    }

    /// The whole result, as one matrix.
    pub(super) fn collect<T: Real>(self, signals: &dyn ColumnSource<T>) -> Result<Smoothed<T>> {
        let mut whole = [None, None, None, None];
        let report = T::stream(self, signals, &mut |first, panel| {
            for (whole, part) in whole.iter_mut().zip(panel.into_matrices()) {
                place_panel(whole, signals.shape().1, first, part);
            }
            Ok(())
        })?;
        Ok(Smoothed::of_matrices(whole, signals.shape().0, report))
    }

    fn stream<T: Float>(
        self,
        signals: &dyn ColumnSource<T>,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        let ((rows, columns), start) = (signals.shape(), Instant::now());
        check_rows("the signal matrix", rows, self.graph)?;
        if let Some(guess) =
            self.context.extras.start.as_ref().filter(|guess| guess.dim() != (rows, columns))
        {
            return Err(Error::invalid(format!(
                "the first guess has {} rows and {} columns, and the signals {rows} and {columns}; give it their shape",
                guess.nrows(),
                guess.ncols()
            )));
        }
        if let Fidelity::PerValue(q) = &self.smoother.q
            && q.dim() != (rows, columns)
        {
            return Err(Error::invalid(format!(
                "q has {} rows and {} columns, and the signals {rows} and {columns}; give it their shape, or one value for each node",
                q.nrows(),
                q.ncols()
            )));
        } else if self.smoother.timing.is_some() {
            let smooth = || self.smoother.smooth_series(self.graph, signals, &self.context, write);
            let mut report = self.context.install(smooth)?;
            report.seconds.solve = start.elapsed().as_secs_f64();
            return Ok(report);
        }
        let mut report = Report::default();
        let (plan, context, made) = self.context.install(|| self.set_up(signals, &mut report))?;
        let problem = self.prepared.or(made.as_ref()).expect("one has been made");
        let set_up = start.elapsed().as_secs_f64();
        let sampling = report.seconds.sampling;

        let is_lent = self.flow == Flow::InMemory || plan.panels.width == columns;
        let whole = context.install(|| is_lent.then(|| signals.whole()).flatten());
        plan.panels.run(
            &|columns, input: &mut Buffer<T>| match whole {
                Some(_) => Ok(()),
                None => {
                    let panel = ndarray::ArrayViewMut2::from_shape(
                        (rows, columns.len()),
                        input.reuse(rows * columns.len()),
                    );
                    signals.read(columns, panel.expect("the shape matches"))
                }
            },
            &mut |columns, input| {
                let read = || {
                    ArrayView2::from_shape((rows, columns.len()), &input[..rows * columns.len()])
                        .expect("the shape matches")
                };
                let y = whole.map_or_else(read, |whole| whole.slice_move(s![.., columns.clone()]));
                context.install(|| problem.apply(y, &context.at_column(columns.start)))
            },
            &mut |columns, panel: Smoothed<T>| {
                report.extend(&panel.report);
                write(columns.start, panel)
            },
        )?;
        report.seconds.solve += set_up;
        report.seconds.sampling += sampling;
        Ok(report)
    }

    /// Chooses q and the panels, and makes what the panels share unless it is at hand.
    fn set_up<T: Float>(
        &self,
        signals: &dyn ColumnSource<T>,
        report: &mut Report,
    ) -> Result<(MemoryPlan, Context, Option<PreparedFilter>)> {
        let graph = Arc::new(PreparedGraph::new(self.graph.clone()));
        let (smoother, choice) = self.smoother.with_chosen_q(&graph, signals, &self.context)?;
        report.choice = choice;
        let plan = self.plan(signals)?;
        let mut context = self.context.with_batch(plan.batch);
        context.variance_unit = smoother.variance_unit()?;
        if self.prepared.is_some() {
            return Ok((plan, context, None));
        }
        let (filter, start) = (smoother.filter(self.graph)?, Instant::now());
        let to_keep = filter
            .q()
            .zip(context.goal.budget().map(|budget| budget.forests))
            .filter(|_| plan.keeps_partitions && self.kept.is_none());
        let drawn = to_keep
            .map(|(q, count)| KeptForests::draw(self.graph, q, count, &context).map(Arc::new))
            .transpose()?;
        report.seconds.sampling = drawn.as_ref().map_or(0.0, |_| start.elapsed().as_secs_f64());
        let workload = context.workload(plan.panels.columns, plan.solver_bytes);
        Ok((plan, context, Some(filter.prepare(graph, workload, drawn.or(self.kept.cloned()))?)))
    }

    fn plan<T: Float>(&self, signals: &dyn ColumnSource<T>) -> Result<MemoryPlan> {
        let (columns, context) = (signals.shape().1, &self.context);
        let result_bytes = (columns * size_of::<T>()) as u64 * context.extras.result_matrices();
        let kept_bytes = if self.flow == Flow::Streamed { 0 } else { result_bytes };
        let demand = Demand {
            graph: self.graph,
            context,
            columns,
            value_bytes: size_of::<T>(),
            flow: self.flow,
            has_gaps: true,
            kept_bytes,
        };
        let has_copies = match &self.smoother.q {
            Fidelity::Propagation(_) => context.goal.budget().is_some(),
            Fidelity::Given(q) => q.view().least() == 0.0,
            other => matches!(other, Fidelity::Clamped | Fidelity::PerValue(_)),
        };
        let without_gaps = Demand { has_gaps: false, ..demand };
        let (cautious, hopeful) = (demand.plan(), without_gaps.plan());
        // Looking for gaps takes a pass over the signals, so it is done only where they would matter.
        let is_as_good =
            cautious.as_ref().ok().zip(hopeful.as_ref().ok()).is_some_and(|(with_gaps, other)| {
                4 * with_gaps.panels.width > 3 * other.panels.width
                    && with_gaps.solver_bytes > other.solver_bytes / 10 * 9
            });
        let has_gaps = std::cell::LazyCell::new(|| has_copies || signals.may_have_gaps());
        let mut plan = if is_as_good || *has_gaps { cautious } else { hopeful }?;
        // Gaps make a column's bits depend on its panel. Without any, more threads can have wider ones.
        if context.memory.is_none() && matches!(context.goal, Goal::Accuracy(_)) {
            let panels = without_gaps.panels_for_all_threads()?;
            if panels.width >= 2 * plan.panels.width && !*has_gaps {
                plan.panels = panels;
            }
        }
        Ok(plan)
    }
}

/// The types that signals can have: `f32` and `f64`.
pub trait Real: Float {
    /// Compiles the engine once, in this crate, rather than in every caller.
    #[doc(hidden)]
    fn stream(
        start: Start<'_>,
        signals: &dyn ColumnSource<Self>,
        write: &mut PanelSink<'_, Self>,
    ) -> Result<Report>;
}

impl Real for f32 {
    #[inline(never)]
    fn stream(
        start: Start<'_>,
        signals: &dyn ColumnSource<Self>,
        write: &mut PanelSink<'_, Self>,
    ) -> Result<Report> {
        start.stream(signals, write)
    }
}

impl Real for f64 {
    #[inline(never)]
    fn stream(
        start: Start<'_>,
        signals: &dyn ColumnSource<Self>,
        write: &mut PanelSink<'_, Self>,
    ) -> Result<Report> {
        start.stream(signals, write)
    }
}
