//! Takes the columns of one job through the engine, in as many panels as the memory calls for.

use std::sync::Arc;
use std::time::Instant;

use ndarray::ArrayView2;

use super::choose_q::{self, choose_q};
use super::smoother::Smoother;
use crate::engine::memory_plan::{Demand, Flow, MemoryPlan};
use crate::engine::options::DEFAULT_TOLERANCE;
use crate::engine::prepared_system::PreparedSystem;
use crate::engine::report::{Parameters, Report};
use crate::engine::run::{Goal, Run};
use crate::engine::smoothed::{PanelSink, Smoothed, gathered};
use crate::engine::source::ColumnSource;
use crate::engine::system::{System, check_rows};
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::Float;
use crate::messages::counted;
use crate::solve::PreparedGraph;
use crate::terms::DOUBLE_PRECISION;
use crate::{Error, Result, Step};

impl Smoother {
    /// Smooths every column of `signals`, which has one row a node and any memory layout.
    pub fn run<T: Real>(&self, graph: &Graph, signals: ArrayView2<'_, T>) -> Result<Smoothed<T>> {
        gathered(signals.dim(), |write| T::engine()(self, graph, Flow::InMemory, &signals, write))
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
        if let Some(whole) = signals.whole() {
            return self.run(graph, whole);
        }
        let ((rows, columns), mut smoother) = (signals.shape(), self.clone());
        let matrix_bytes = (rows * columns * size_of::<T>()) as u64;
        smoother.options.host.reserve(graph, matrix_bytes * self.options.extras.result_matrices());
        gathered((rows, columns), |write| smoother.stream(graph, signals, write))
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
        T::engine()(self, graph, Flow::Streamed, signals, write)
    }

    fn job<T: Float>(
        &self,
        graph: &Graph,
        flow: Flow,
        signals: &dyn ColumnSource<T>,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        let (run, start) = (self.run_on(graph)?, Instant::now());
        self.check_shapes(graph, signals.shape())?;
        if self.timing.is_some() {
            let mut report = run.install(|| self.smooth_series(graph, signals, &run, write))?;
            report.seconds.solve = start.elapsed().as_secs_f64();
            return Ok(self.concluded(report, T::NAME));
        }
        let mut plan = run.install(|| self.plan(graph, flow, signals, &run))?;
        let graph = Arc::new(PreparedGraph::new(graph.clone()));
        let (system, choice) = match &self.system {
            Some(system) => (system.clone(), None),
            None => {
                let choice = run.install(|| choose_q(&graph, signals, self.noise_sd, &run))?;
                (System::Smoothing(OwnedQ::Uniform(choice.value)), Some(choice))
            }
        };
        plan.run.variance_unit = self.variance_unit(&system);
        let forests = |graph: &Graph, q: &OwnedQ| match &self.kept {
            None => plan.shared_forests(graph, q),
            kept => Ok(kept.clone()),
        };
        let before_sampling = start.elapsed().as_secs_f64();
        let prepare = || PreparedSystem::new(&system, graph, plan.workload, &forests).map(Arc::new);
        let prepared = self.prepared.clone().map_or_else(|| run.install(prepare), Ok)?;
        let set_up = start.elapsed().as_secs_f64();

        let is_lent = flow == Flow::InMemory || plan.panels.width == plan.panels.columns;
        let mut report = Report { choice, ..prepared.stream(signals, &plan, is_lent, write)? };
        if self.prepared.is_none() {
            report.seconds.solve += set_up;
            report.seconds.sampling += set_up - before_sampling;
        }
        Ok(self.concluded(report, T::NAME))
    }

    /// Refuses signals that do not fit the graph, and a first guess or a q that does not fit the signals.
    pub(crate) fn check_shapes(
        &self,
        graph: &Graph,
        (rows, columns): (usize, usize),
    ) -> Result<()> {
        check_rows("the signal matrix", rows, graph)?;
        let q = if let Some(System::PerValue(q)) = &self.system { Some(q) } else { None };
        for (name, matrix) in [("the first guess", self.options.extras.start.as_ref()), ("q", q)] {
            if let Some((other_rows, other_columns)) = matrix.map(|matrix| matrix.dim())
                && (other_rows, other_columns) != (rows, columns)
            {
                return Err(Error::invalid(format!(
                    "{name} has {other_rows} rows and {other_columns} columns, and the signals {rows} and {columns}; give it their shape"
                )));
            }
        }
        Ok(())
    }

    fn plan<T: Float>(
        &self,
        graph: &Graph,
        flow: Flow,
        signals: &dyn ColumnSource<T>,
        run: &Run,
    ) -> Result<MemoryPlan> {
        let columns = signals.shape().1;
        let result_bytes = (columns * size_of::<T>()) as u64 * run.extras.result_matrices();
        let kept_bytes = if flow == Flow::Streamed { 0 } else { result_bytes };
        let complete = Demand {
            value_bytes: size_of::<T>(),
            kept_bytes,
            ..Demand::new(graph, run, columns, flow)
        };
        let system = self.system.as_ref();
        // Looking for gaps takes a pass over the signals, so it is done only where they would matter.
        let has_gaps = std::cell::LazyCell::new(|| {
            system.is_some_and(|system| system.copies_columns(run)) || signals.may_have_gaps()
        });
        let least = |has_gaps| {
            let for_choice = choose_q::least_bytes(graph, run, columns, has_gaps);
            Demand { has_gaps, ..complete }.least_bytes().max(for_choice)
        };
        if system.is_none() && least(true) > run.ledger.left() {
            run.ledger.require(least(*has_gaps), "this job")?;
        }
        let (cautious, hopeful) = (Demand { has_gaps: true, ..complete }.plan(), complete.plan());
        let is_as_good =
            cautious.as_ref().ok().zip(hopeful.as_ref().ok()).is_some_and(|(with_gaps, other)| {
                4 * with_gaps.panels.width > 3 * other.panels.width
                    && with_gaps.workload.memory > other.workload.memory / 10 * 9
            });
        let mut plan = if is_as_good || *has_gaps { cautious } else { hopeful }?;
        // Gaps make a column's bits depend on its panel. Without any, more threads can have wider ones.
        if !run.ledger.is_given && matches!(run.goal, Goal::Accuracy(_)) {
            let panels = complete.plan_for(rayon::current_num_threads())?.panels;
            if panels.width >= 2 * plan.panels.width && !*has_gaps {
                plan.panels = panels;
            }
        }
        Ok(plan)
    }

    /// The report of a finished job on values of this precision, with its parameters and what it lacks.
    pub(crate) fn concluded(&self, mut report: Report, precision: &'static str) -> Report {
        let chosen = report.choice.as_ref().map(|choice| choice.value);
        report.parameters = Some(match self.system {
            Some(System::Smoothing(OwnedQ::Uniform(q))) => {
                Parameters::Smoothing { q: Some(q), precision }
            }
            Some(System::Propagation(walk)) => {
                Parameters::Propagation { damping: walk.alpha(), sigma: walk.sigma, precision }
            }
            Some(System::Heat(t)) => Parameters::Heat { t, precision },
            _ => Parameters::Smoothing { q: chosen, precision },
        });
        if !self.options.extras.is_partial() {
            report.warnings = warnings(&report, self.options.tol.unwrap_or(DEFAULT_TOLERANCE));
        }
        report
    }
}

/// What a finished job lacks.
fn warnings(report: &Report, tolerance: f64) -> Vec<String> {
    let mut warnings = Vec::new();
    let bound = if report.step.is_none() { report.error_of_variation } else { report.error_bound };
    if bound > Some(tolerance) {
        warnings.push(format!(
            "rounding keeps the error above the tolerance, as a share of the variation; use {DOUBLE_PRECISION}, or take off the offset"
        ));
    }
    if report.error_bound.is_some() && !report.unbiased && report.step != Some(Step::Adaptive) {
        warnings.push("the forests took a column out of the tolerance, so it is the solver's alone, and not unbiased".into());
    }
    if report.unfilled > 0 {
        let cells = counted(report.unfilled, "cell");
        warnings.push(format!("{cells} left empty, in components that have no value"));
    }
    if report.missing > 0 && matches!(report.parameters, Some(Parameters::Propagation { .. })) {
        warnings.push(format!("{} taken for 0", counted(report.missing, "empty cell")));
    }
    warnings
}

/// What runs a job on one type of values.
type Engine<T> =
    fn(&Smoother, &Graph, Flow, &dyn ColumnSource<T>, &mut PanelSink<'_, T>) -> Result<Report>;

/// The types that signals can have: `f32` and `f64`.
pub trait Real: Float {
    /// Compiles the engine once, in this crate, rather than in every caller.
    #[doc(hidden)]
    fn engine() -> Engine<Self>;
}

impl Real for f32 {
    #[inline(never)]
    fn engine() -> Engine<Self> {
        Smoother::job
    }
}

impl Real for f64 {
    #[inline(never)]
    fn engine() -> Engine<Self> {
        Smoother::job
    }
}
