//! A system that has been set up on a graph, and the way of its columns through the engine.

use std::sync::Arc;

use ndarray::{ArrayView2, s};

use super::fixed_problem::{FixedProblem, part};
use super::gaps::{Pattern, is_complete, with_zeros_in_gaps};
use super::hops::{self, HopPlan};
use super::job::Job;
use super::kept_forests::KeptForests;
use super::options::DEFAULT_TOLERANCE;
use super::per_value::PerValue;
use super::prepared::PreparedProblem;
use super::propagation::Walk;
use super::run::Run;
use super::smoothed::Smoothed;
use crate::engine::memory_plan::MemoryPlan;
use crate::engine::pipeline::panel_in;
use crate::engine::system::System;
use crate::forest::{OwnedQ, Problem, Q};
use crate::graph::Graph;
use crate::kernel::{Buffer, Float};
use crate::solve::{Objective, PreparedGraph, Solver, Workload};
use crate::{ColumnSource, Error, Propagation, Report, Result};

/// Takes the result of a panel, with the position of its first column.
pub type PanelSink<'a, T> = dyn FnMut(usize, Smoothed<T>) -> Result<()> + Send + 'a;

/// Gives the forests that all panels share, if any, for a graph and its q.
type SharedForests<'a> = dyn Fn(&Graph, &OwnedQ) -> Result<Option<Arc<KeptForests>>> + 'a;

/// What the panels of a job share. Most of it is made when the first columns come.
pub enum PreparedSystem {
    Smoothing(Box<PreparedProblem>),
    PerValue(PerValue),
    Propagation(Propagation, Box<(Walk, FixedProblem)>),
    Hops(Propagation, Box<HopPlan>),
    Heat(Box<(Graph, Solver)>),
}

impl PreparedSystem {
    pub fn new(
        system: &System,
        graph: Arc<PreparedGraph>,
        workload: Workload,
        forests: &SharedForests<'_>,
    ) -> Result<Self> {
        let smoothing = |q, kept| {
            Self::Smoothing(Box::new(PreparedProblem::new(graph.clone(), q, workload, kept)))
        };
        Ok(match system {
            System::Smoothing(q) if q.view().least() == 0.0 => smoothing(Some(q.clone()), None),
            System::Smoothing(q) => smoothing(Some(q.clone()), forests(graph.graph(), q)?),
            System::Clamped => smoothing(None, None),
            System::PerValue(q) => Self::PerValue(PerValue { graph, q: q.clone(), workload }),
            System::Propagation(rule) => match rule.hops {
                Some(_) => Self::Hops(*rule, Box::new(rule.hops_on(graph.graph())?)),
                None => {
                    let walk = rule.on(graph.graph())?;
                    let kept = forests(&walk.graph, &walk.q)?;
                    let graph = Arc::new(PreparedGraph::new(walk.graph.clone()));
                    let mut problem = FixedProblem::new(graph, walk.q.clone(), workload, kept);
                    problem.objective = Objective::Rescaled(walk.rescaling.clone());
                    Self::Propagation(*rule, Box::new((walk, problem)))
                }
            },
            System::Heat(time) => {
                let solver = Solver::for_heat(&graph, *time, workload.memory)?;
                Self::Heat(Box::new((graph.graph().clone(), solver)))
            }
        })
    }

    /// Prepares a system for the panels of a plan.
    pub fn planned(system: &System, graph: Arc<PreparedGraph>, plan: &MemoryPlan) -> Result<Self> {
        Self::new(system, graph, plan.workload, &|graph, q| plan.shared_forests(graph, q))
    }

    /// Makes the solver of a run by accuracy now, and returns the name of its plan.
    pub fn set_up(&self, run: &Run) -> Result<Option<&'static str>> {
        match self {
            _ if run.goal.is_by_budget() => Ok(Some("forests")),
            Self::Smoothing(problem) => problem.set_up(run),
            Self::PerValue(_) => Ok(None),
            Self::Propagation(_, walk) => walk.1.set_up(run).map(Some),
            Self::Hops(..) => Ok(Some(hops::PLAN)),
            Self::Heat(heat) => Ok(Some(heat.1.plan())),
        }
    }

    /// Solves one panel, which has one row for each node.
    pub fn solve<T: Float>(&self, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
        let start = std::time::Instant::now();
        let mut result = match self {
            Self::Smoothing(problem) => problem.smooth(y, run),
            Self::PerValue(problem) => problem.smooth(y, run),
            Self::Propagation(rule, walk) => {
                spread(rule, y, run, |y| walk.0.propagate(&walk.1, y, run))
            }
            Self::Hops(rule, hops) => spread(rule, y, run, |y| {
                let (values, report) =
                    hops.take(y, rule.steps(false), rule.hops.unwrap_or(0), run)?;
                Ok(Smoothed::new(values, None, report))
            }),
            Self::Heat(heat) => diffuse(&heat.0, &heat.1, y, run),
        }?;
        result.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(result)
    }

    /// Reads, solves and writes every panel. With `is_lent`, signals that are in memory are not copied.
    pub fn stream<T: Float>(
        &self,
        signals: &dyn ColumnSource<T>,
        MemoryPlan { panels, run, .. }: &MemoryPlan,
        is_lent: bool,
        write: &mut PanelSink<'_, T>,
    ) -> Result<Report> {
        let (rows, mut report) = (signals.shape().0, Report::default());
        let whole = run.install(|| is_lent.then(|| signals.whole()).flatten());
        panels.run(
            &|columns, input: &mut Buffer<T>| match whole {
                Some(_) => Ok(()),
                None => signals.read(columns.clone(), panel_in(input, rows, columns.len())),
            },
            &mut |columns, input| {
                let solve = |y: ArrayView2<'_, T>| {
                    run.install(|| self.solve(y, &run.at_column(columns.start)))
                };
                match whole {
                    Some(whole) => solve(whole.slice(s![.., columns.clone()])),
                    None => solve(panel_in(input, rows, columns.len()).view()),
                }
            },
            &mut |columns, panel: Smoothed<T>| {
                report.extend(&panel.report);
                write(columns.start, panel)
            },
        )?;
        Ok(report)
    }
}

/// Runs `walk` on columns in which NaN stands for zero. Their other values that are not zero are the seeds.
fn spread<T: Float>(
    rule: &Propagation,
    y: ArrayView2<'_, T>,
    run: &Run,
    walk: impl FnOnce(ArrayView2<'_, T>) -> Result<Smoothed<T>>,
) -> Result<Smoothed<T>> {
    let (seeds, missing) = with_zeros_in_gaps(y, run.first_column)?;
    let mut result = walk(seeds.view())?;
    if rule.exclude_seeds {
        result.values.zip_mut_with(&seeds, |value, &seed| {
            *value = if seed == T::ZERO { *value } else { T::ZERO }
        });
    }
    result.report.missing = missing;
    Ok(result)
}

fn diffuse<T: Float>(
    graph: &Graph,
    heat: &Solver,
    y: ArrayView2<'_, T>,
    run: &Run,
) -> Result<Smoothed<T>> {
    if !is_complete(y) {
        let patterns = Pattern::all(y, run.first_column)?;
        let gaps = patterns.iter().find(|pattern| pattern.missing() > 0).expect("a value is NaN");
        let node = gaps.known(y.nrows()).iter().position(|&is_known| !is_known).unwrap_or(0);
        return Err(Error::invalid(format!(
            "node {} has no value in column {} (counted from 0), and heat needs one everywhere; give it 0, or fill the gaps by smoothing with clamping first",
            graph.node_id(node).escape_debug(),
            run.first_column + gaps.columns[0]
        )));
    }
    let tolerance = run.goal.tolerance().unwrap_or(DEFAULT_TOLERANCE);
    let mut job = Job::new(Problem::new(graph, Q::Uniform(1.0)), run, (0..y.ncols()).collect());
    let solved = job.solve::<T>(&|_| Ok(heat), T::columns(y), None, tolerance)?;
    if solved.bounds.iter().any(|bound| bound.of_norm >= 1.0) {
        return Err(Error::invalid(
            "a column has decayed below the rounding of its values; choose a smaller t",
        ));
    }
    solved.require(tolerance, |bound| bound.of_norm)?;
    Ok(part(solved, job).0)
}
