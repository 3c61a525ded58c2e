//! A system that has been set up on a graph, and the way of its columns through the engine.

use std::sync::Arc;

use ndarray::{ArrayView2, CowArray, s};

use super::fixed_problem::FixedProblem;
use super::gaps::count_gaps;
use super::hops::{self, HopPlan};
use super::kept_forests::KeptForests;
use super::per_value::PerValue;
use super::prepared::PreparedProblem;
use super::propagation::Walk;
use super::run::Run;
use super::smoothed::{PanelSink, Smoothed};
use crate::engine::memory_plan::MemoryPlan;
use crate::engine::pipeline::panel_in;
use crate::engine::system::System;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::{Buffer, Float};
use crate::solve::{PreparedGraph, Workload};
use crate::{ColumnSource, Error, Propagation, Report, Result};

/// Gives the forests that all panels share, if any, for a graph and its q.
type SharedForests<'a> = dyn Fn(&Graph, &OwnedQ) -> Result<Option<Arc<KeptForests>>> + 'a;

/// What the panels of a job share. Most of it is made when the first columns come.
pub enum PreparedSystem {
    Smoothing(Box<PreparedProblem>),
    PerValue(PerValue),
    Propagation(Propagation, Box<Walk>),
    Hops(Propagation, Box<HopPlan>),
    Heat(Box<FixedProblem>),
}

impl std::fmt::Debug for PreparedSystem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("PreparedSystem")
    }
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
            System::Propagation(rule) if rule.hops.is_some() => {
                Self::Hops(*rule, Box::new(rule.hops_on(graph.graph(), u64::MAX)?))
            }
            System::Propagation(rule) => {
                let mut walk = rule.on(graph.graph(), workload)?;
                walk.problem.kept = forests(walk.problem.graph(), &walk.problem.q)?;
                Self::Propagation(*rule, Box::new(walk))
            }
            System::Heat(time) => {
                Self::Heat(Box::new(FixedProblem::of_heat(graph, *time, workload)?))
            }
        })
    }

    /// Makes the solver of a run by accuracy now, and returns the name of its plan.
    pub fn set_up(&self, run: &Run) -> Result<Option<&'static str>> {
        let problem = match self {
            _ if run.goal.is_by_budget() => return Ok(Some("forests")),
            Self::Hops(..) => return Ok(Some(hops::PLAN)),
            Self::Smoothing(problem) => problem.without_gaps(),
            Self::PerValue(_) => None,
            Self::Propagation(_, walk) => Some(&walk.problem),
            Self::Heat(heat) => Some(&**heat),
        };
        problem.map(|problem| Ok(problem.solver(&run.monitor())?.plan())).transpose()
    }

    /// Solves one panel, which has one row for each node.
    pub fn solve<T: Float>(&self, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
        let start = std::time::Instant::now();
        let mut result = match self {
            Self::Smoothing(problem) => problem.smooth(y, run),
            Self::PerValue(problem) => problem.smooth(y, run),
            Self::Propagation(rule, walk) => spread(rule, y, run, |y| walk.propagate(y, run)),
            Self::Hops(rule, hops) => spread(rule, y, run, |y| {
                let (values, report) =
                    hops.take(y, rule.steps(false), rule.hops.unwrap_or(0), run)?;
                Ok(Smoothed::new(values, None, report))
            }),
            Self::Heat(heat) => diffuse(heat, y, run),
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
    let missing = count_gaps(y, run.first_column)?;
    let or_zero = |value: T| if value.widen().is_nan() { T::ZERO } else { value };
    let seeds = if missing > 0 { CowArray::from(y.mapv(or_zero)) } else { y.into() };
    let mut result = walk(seeds.view())?;
    if rule.exclude_seeds {
        result.values.zip_mut_with(&seeds, |value, &seed| {
            *value = if seed == T::ZERO { *value } else { T::ZERO }
        });
    }
    result.report.missing = missing;
    Ok(result)
}

fn diffuse<T: Float>(heat: &FixedProblem, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
    if count_gaps(y, run.first_column)? > 0 {
        let mut cells = y.reversed_axes().into_iter();
        let gap = cells.position(|value| value.widen().is_nan()).expect("a value is NaN");
        let (column, node) = (gap / y.nrows(), gap % y.nrows());
        return Err(Error::invalid(format!(
            "node {} has no value in column {} (counted from 0), and heat needs one everywhere; give it 0, or fill the gaps by smoothing with clamping first",
            heat.graph().node_id(node).escape_debug(),
            run.first_column + column
        )));
    }
    match heat.smooth(y, &Vec::from_iter(0..y.ncols()), run) {
        Err(Error::ToleranceNotReached { reached: 1.0.., max_iterations: None, .. }) => {
            Err(Error::invalid(
                "a column has decayed below the rounding of its values; choose a smaller t",
            ))
        }
        result => result,
    }
}
