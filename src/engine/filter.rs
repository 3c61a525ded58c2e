//! What is done to each column, and its state between panels.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::context::Context;
use super::fixed_problem::{FixedProblem, part};
use super::gaps::{Pattern, is_complete, with_zeros_in_gaps};
use super::hops::{self, Hops};
use super::job::Job;
use super::kept_forests::KeptForests;
use super::per_value::PerValue;
use super::prepared::PreparedProblem;
use super::propagation::Walk;
use super::settings::DEFAULT_TOLERANCE;
use super::smoothed::Smoothed;
use crate::forest::{OwnedQ, Problem, Q};
use crate::graph::Graph;
use crate::kernel::Float;
use crate::solve::{Objective, PreparedGraph, Solver, Workload};
use crate::{Error, Result};

/// A filter whose parameters have been checked against the graph.
pub enum Filter {
    /// Without a q, the known values are clamped.
    Smoothing(Option<OwnedQ>),
    /// With one q for each node and column.
    PerValue(Arc<Array2<f64>>),
    Propagation(Box<Walk>, Seeds),
    Hops(Box<Hops>, Seeds),
    /// The heat kernel, for this time.
    Heat(f64),
}

/// What becomes of a walk's seeds, which are the values of y other than zero.
#[derive(Clone, Copy)]
pub struct Seeds {
    /// Whether the result is set to zero there.
    pub are_excluded: bool,
}

impl Seeds {
    /// Runs `walk` on columns in which NaN stands for zero.
    fn spread<T: Float>(
        self,
        y: ArrayView2<'_, T>,
        context: &Context,
        walk: impl FnOnce(ArrayView2<'_, T>) -> Result<Smoothed<T>>,
    ) -> Result<Smoothed<T>> {
        let (seeds, missing) = with_zeros_in_gaps(y, context.first_column)?;
        let mut result = walk(seeds.view())?;
        if self.are_excluded {
            result.values.zip_mut_with(&seeds, |value, &seed| {
                *value = if seed == T::ZERO { *value } else { T::ZERO }
            });
        }
        result.report.missing = missing;
        Ok(result)
    }
}

impl Filter {
    /// The q of its forests, if that does not depend on the signals.
    pub fn q(&self) -> Option<&OwnedQ> {
        match self {
            Self::Smoothing(q) => q.as_ref().filter(|q| q.view().least() > 0.0),
            Self::Propagation(walk, _) => Some(&walk.q),
            Self::PerValue(_) | Self::Hops(..) | Self::Heat(_) => None,
        }
    }

    /// The filter on a graph. Most of its set-up waits for the first columns.
    pub fn prepare(
        self,
        graph: Arc<PreparedGraph>,
        workload: Workload,
        kept: Option<Arc<KeptForests>>,
    ) -> Result<PreparedFilter> {
        Ok(match self {
            Self::Smoothing(q) => {
                PreparedFilter::Smoothing(Box::new(PreparedProblem::new(graph, q, workload, kept)))
            }
            Self::PerValue(q) => PreparedFilter::PerValue(PerValue { graph, q, workload }),
            Self::Propagation(walk, seeds) => {
                let graph = Arc::new(PreparedGraph::new(walk.graph.clone()));
                let mut problem = FixedProblem::new(graph, walk.q.clone(), workload, kept);
                problem.objective = Objective::Rescaled(walk.rescaling.clone());
                PreparedFilter::Propagation(walk, Box::new(problem), seeds)
            }
            Self::Hops(hops, seeds) => PreparedFilter::Hops(hops, seeds),
            Self::Heat(time) => {
                let solver = Solver::for_heat(&graph, time, workload.memory)?;
                PreparedFilter::Heat(Box::new(graph.graph().clone()), Box::new(solver))
            }
        })
    }
}

pub enum PreparedFilter {
    Smoothing(Box<PreparedProblem>),
    PerValue(PerValue),
    Propagation(Box<Walk>, Box<FixedProblem>, Seeds),
    Hops(Box<Hops>, Seeds),
    Heat(Box<Graph>, Box<Solver>),
}

impl PreparedFilter {
    /// Makes the solver of a run by accuracy now, and returns the name of its plan.
    pub fn set_up(&self, context: &Context) -> Result<Option<&'static str>> {
        match self {
            _ if context.goal.is_by_budget() => Ok(Some("forests")),
            Self::Smoothing(problem) => problem.set_up(context),
            Self::PerValue(_) => Ok(None),
            Self::Propagation(_, problem, _) => problem.set_up(context).map(Some),
            Self::Hops(..) => Ok(Some(hops::PLAN)),
            Self::Heat(_, solver) => Ok(Some(solver.plan())),
        }
    }

    /// Filters columns that have one row for each node.
    pub fn apply<T: Float>(&self, y: ArrayView2<'_, T>, context: &Context) -> Result<Smoothed<T>> {
        let start = std::time::Instant::now();
        let mut result = match self {
            Self::Smoothing(problem) => problem.smooth(y, context),
            Self::PerValue(problem) => problem.smooth(y, context),
            Self::Propagation(walk, problem, seeds) => {
                seeds.spread(y, context, |y| walk.propagate(problem, y, context))
            }
            Self::Hops(hops, seeds) => seeds.spread(y, context, |y| hops.take(y, context)),
            Self::Heat(graph, solver) => diffuse(graph, solver, y, context),
        }?;
        result.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(result)
    }
}

fn diffuse<T: Float>(
    graph: &Graph,
    heat: &Solver,
    y: ArrayView2<'_, T>,
    context: &Context,
) -> Result<Smoothed<T>> {
    if !is_complete(y) {
        let patterns = Pattern::all(y, context.first_column)?;
        let gaps = patterns.iter().find(|pattern| pattern.missing() > 0).expect("a value is NaN");
        let node = gaps.known(y.nrows()).iter().position(|&is_known| !is_known).unwrap_or(0);
        return Err(Error::invalid(format!(
            "node {} has no value in column {} (counted from 0), and heat needs one everywhere; give it 0, or fill the gaps by smoothing with clamping first",
            graph.node_id(node).escape_debug(),
            context.first_column + gaps.columns[0]
        )));
    }
    let tolerance = context.goal.tolerance().unwrap_or(DEFAULT_TOLERANCE);
    let mut job = Job::new(Problem::new(graph, Q::Uniform(1.0)), context, (0..y.ncols()).collect());
    let solved = job.solve::<T>(&|_| Ok(heat), T::columns(y), None, tolerance)?;
    if solved.bounds.iter().any(|bound| bound.of_norm >= 1.0) {
        return Err(Error::invalid(
            "a column has decayed below the rounding of its values; choose a smaller t",
        ));
    }
    solved.require(tolerance, |bound| bound.of_norm)?;
    Ok(part(solved, job).0)
}
