//! What is done to each column, and its state between panels.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::fixed_problem::{FixedProblem, part};
use super::gaps::{Pattern, is_complete};
use super::job::Job;
use super::kept_forests::KeptForests;
use super::prepared::PreparedProblem;
use super::propagation::Walk;
use super::settings::{DEFAULT_TOLERANCE, Settings};
use super::smoothed::Smoothed;
use crate::forest::{OwnedQ, Problem, Q};
use crate::graph::Graph;
use crate::kernel::Float;
use crate::solve::{Heat, Objective, PreparedGraph, Solve, Workload};
use crate::{Error, Result};

/// A filter whose parameters have been checked against the graph.
pub enum Filter {
    /// Without a q, the known values are clamped.
    Smoothing(Option<OwnedQ>),
    Propagation(Box<Walk>),
    /// For this time.
    Heat(f64),
}

impl Filter {
    /// The q of its forests, if that does not depend on the signals.
    pub fn q(&self) -> Option<&OwnedQ> {
        match self {
            Self::Smoothing(q) => q.as_ref().filter(|q| q.view().least() > 0.0),
            Self::Propagation(walk) => Some(&walk.q),
            Self::Heat(_) => None,
        }
    }

    /// Leaves most work to the first columns.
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
            Self::Propagation(walk) => {
                let graph = Arc::new(PreparedGraph::new(walk.graph.clone()));
                let mut problem = FixedProblem::new(graph, walk.q.clone(), workload, kept);
                problem.objective = Objective::Rescaled(walk.rescaling.clone());
                PreparedFilter::Propagation(Box::new((*walk, problem)))
            }
            Self::Heat(time) => PreparedFilter::Heat(Box::new((
                graph.graph().clone(),
                Heat::new(graph, time, workload.memory)?,
            ))),
        })
    }
}

pub enum PreparedFilter {
    Smoothing(Box<PreparedProblem>),
    Propagation(Box<(Walk, FixedProblem)>),
    Heat(Box<(Graph, Heat)>),
}

impl PreparedFilter {
    /// Makes the solver of a run by accuracy now, and returns the name of its plan.
    pub fn set_up(&self, settings: &Settings) -> Result<Option<&'static str>> {
        match self {
            _ if settings.is_by_budget() => Ok(Some("forests")),
            Self::Smoothing(problem) => problem.set_up(settings),
            Self::Propagation(own) => own.1.set_up(settings).map(Some),
            Self::Heat(own) => Ok(Some(own.1.plan().name())),
        }
    }

    /// Takes columns that have one row a node.
    pub fn apply<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        settings: &Settings,
    ) -> Result<Smoothed<T>> {
        let start = std::time::Instant::now();
        let mut result = match self {
            Self::Smoothing(problem) => problem.smooth(y, settings),
            Self::Propagation(own) => own.0.propagate(&own.1, y, settings),
            Self::Heat(own) => diffuse(&own.0, &own.1, y, settings),
        }?;
        result.report.seconds.solve = start.elapsed().as_secs_f64();
        Ok(result)
    }
}

fn diffuse<T: Float>(
    graph: &Graph,
    heat: &Heat,
    y: ArrayView2<'_, T>,
    settings: &Settings,
) -> Result<Smoothed<T>> {
    if !is_complete(y) {
        let patterns = Pattern::all(y, settings.first_column)?;
        let gaps = patterns.iter().find(|pattern| pattern.missing() > 0).expect("a value is NaN");
        let node = gaps.known(y.nrows()).iter().position(|&is_known| !is_known).unwrap_or(0);
        return Err(Error::invalid(format!(
            "node {} has no value in column {} (counted from 0), and heat needs one everywhere; give it 0, or fill the gaps by smoothing with clamping first",
            graph.node_id(node).escape_debug(),
            settings.first_column + gaps.columns[0]
        )));
    }
    let tolerance = settings.tolerance.unwrap_or(DEFAULT_TOLERANCE);
    let mut job =
        Job::new(Problem::new(graph, Q::Uniform(1.0)), settings, (0..y.ncols()).collect());
    let solved = job.solve::<T>(heat, T::columns(y), None, tolerance)?;
    if solved.bounds.iter().any(|bound| bound.of_norm >= 1.0) {
        return Err(Error::invalid(
            "a column has decayed below the rounding of its values; choose a smaller t",
        ));
    }
    solved.require(tolerance, |bound| bound.of_norm)?;
    Ok(part(solved, job).0)
}
