//! Propagation, F = (1 − α)(I − αS)⁻¹Y with S = T^(−σ) W T^(σ−1), as a smoothing with scaled rows.
//!
//! T holds the degrees with the self-loops. Then F = T^(1−σ) K T^(σ−1) Y for q = t(1 − α)/α. A node
//! with no way out gets a loop of any weight. Without that loop its mass would leak, which is
//! q = t/α under the same right-hand side.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::assemble::{matrix, update_rows};
use super::column_sums::{column_norms, column_sums, fold_columns};
use super::fixed_problem::FixedProblem;
use super::hops::{HopPlan, Steps};
use super::options::Budget;
use super::run::{Goal, Run};
use super::smoothed::Smoothed;
use crate::forest::{OwnedQ, check_q};
use crate::graph::Graph;
use crate::graph::directed::require_symmetry;
use crate::kernel::{Float, parallel};
use crate::solve::{Objective, PreparedGraph, Rescaling, Workload};
use crate::{Error, Result};

/// A propagation, for [`Smoother::propagating`](crate::Smoother::propagating).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
#[must_use]
pub struct Propagation {
    /// The chance that a walk goes on, and does not restart [default: 0.85; 1 with --hops]
    #[cfg_attr(feature = "cli", arg(long, value_name = "A", allow_negative_numbers = true))]
    alpha: Option<f64>,
    /// Take exactly K steps of the walk
    #[cfg_attr(feature = "cli", arg(skip))]
    pub(crate) hops: Option<usize>,
    /// Leave each column's seeds out of its ranking, or set their scores to 0
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) exclude_seeds: bool,
    /// 0 shares a node's mass, 0.5 is symmetric, 1 averages its neighbours
    #[cfg_attr(feature = "cli", arg(long, default_value = "0", allow_negative_numbers = true))]
    pub(crate) sigma: f64,
    /// Add a self-loop of this weight at every node
    #[cfg_attr(feature = "cli", arg(long, value_name = "W", default_value = "0"))]
    self_loops: f64,
    /// What a walk does at a node with no way out
    #[cfg_attr(feature = "cli", arg(long, default_value = "stay"))]
    dangling: Dangling,
}

/// What a walk does at a node with no way out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(rename_all = "kebab-case"))]
pub enum Dangling {
    #[default]
    Stay,
    Restart,
}

impl Propagation {
    /// A random walk that goes on with probability α, and otherwise restarts: personalised PageRank.
    pub fn new(alpha: f64) -> Self {
        Self { alpha: Some(alpha), ..Self::default() }
    }

    /// The α that was given, or else the usual one.
    pub(crate) fn alpha(&self) -> f64 {
        self.alpha.unwrap_or(if self.hops.is_some() { 1.0 } else { 0.85 })
    }

    /// The normalisation. At 0 a node shares its mass among its neighbours, at 1 it takes their
    /// mean, and ½ is label spreading and APPNP. A directed graph allows 0 and 1.
    pub fn sigma(self, sigma: f64) -> Self {
        Self { sigma, ..self }
    }

    /// Gives every node a self-loop of this weight, beside any that it has.
    pub fn self_loops(self, weight: f64) -> Self {
        Self { self_loops: weight, ..self }
    }

    /// Whether a walk restarts from a node with no way out, as in NetworkX, rather than staying
    /// there. That needs σ = 0, and no negative value.
    pub fn restart_when_dangling(self, restarts: bool) -> Self {
        Self { dangling: if restarts { Dangling::Restart } else { Dangling::Stay }, ..self }
    }

    /// Takes exactly so many steps F ← αSF + (1 − α)Y from F = Y, as APPNP does. Here α may be 1, which
    /// gives SᴷY, as in SGC and MAGIC.
    ///
    /// ```
    /// use rsforest::{Graph, Propagation, Smoother, ndarray::array};
    ///
    /// let ring = Graph::from_arcs(3, [(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)])?;
    /// let walk = Smoother::propagating(Propagation::new(1.0).hops(2));
    /// assert_eq!(walk.run(&ring, array![[7.0_f64], [0.0], [0.0]].view())?.values, array![[0.0], [0.0], [7.0]]);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn hops(self, hops: usize) -> Self {
        Self { hops: Some(hops), ..self }
    }

    /// Whether the result is set to zero at each column's seeds, which are its values other than zero.
    /// [`Largest`](crate::Largest) then leaves them out. The tolerance is that of the whole column.
    pub fn exclude_seeds(self, exclude_seeds: bool) -> Self {
        Self { exclude_seeds, ..self }
    }

    /// Refuses values out of range, as a run would. That needs no graph.
    pub fn check(&self) -> Result<()> {
        let Self { sigma, self_loops, hops, .. } = *self;
        let (alpha, restarts) = (self.alpha(), self.dangling == Dangling::Restart);
        Err(Error::invalid(if !((1e-30..1.0).contains(&alpha) || alpha == 1.0 && hops.is_some()) {
            format!("alpha is {alpha:?}; it must lie between 0 and 1, such as 0.9")
        } else if !(0.0..=1.0).contains(&sigma) {
            format!("sigma is {sigma:?}; it must be from 0 to 1")
        } else if !(0.0..f64::INFINITY).contains(&self_loops) {
            format!(
                "the self-loops have the weight {self_loops:?}; it must be finite and not negative"
            )
        } else if restarts && hops.is_some() {
            "a walk of so many hops stays at a dangling node; leave the restart out".into()
        } else if restarts && sigma != 0.0 {
            "only a random walk can restart from a dangling node; set sigma to 0, or let it stay"
                .into()
        } else {
            return Ok(());
        }))
    }

    pub(crate) fn steps(&self, is_half: bool) -> Steps {
        Steps { sigma: self.sigma, alpha: self.alpha(), is_accelerated: false, is_half }
    }

    /// What the steps of this walk need of a graph.
    pub(crate) fn hops_on(&self, graph: &Graph, spare: u64) -> Result<HopPlan> {
        HopPlan::new(&oriented(graph, self.sigma)?, self.self_loops, spare)
    }

    /// The smoothing behind this propagation.
    pub(crate) fn on(&self, graph: &Graph, workload: Workload) -> Result<Walk> {
        let (alpha, sigma, system) = (self.alpha(), self.sigma, oriented(graph, self.sigma)?);
        let nodes = graph.node_count();
        let mut loops = vec![self.self_loops; nodes];
        graph.self_loops().for_each(|(node, weight)| loops[node as usize] += weight);
        let mut totals = parallel::tabulate(nodes, |node| graph.degree(node) + loops[node]);
        let mut dangling = Vec::from_iter((0..totals.len()).filter(|&node| totals[node] == 0.0));
        let least =
            totals.iter().copied().filter(|&total| total > 0.0).reduce(f64::min).unwrap_or(1.0);
        let most = totals.iter().copied().fold(least, f64::max);
        let (odds, unit) = ((1.0 - alpha) / alpha, least.sqrt() * most.sqrt());
        check_q(odds * least).and(check_q(most / alpha)).map_err(|_| {
            Error::invalid(format!("the degrees run from {least:e} to {most:e}, which is out of range; bring the weights nearer to 1"))
        })?;
        dangling.iter().for_each(|&node| totals[node] = least);
        let scales = parallel::tabulate(nodes, |node| match totals[node] / unit {
            ratio if sigma == 0.0 => ratio,
            ratio if sigma == 0.5 => ratio.sqrt(),
            ratio => ratio.powf(1.0 - sigma),
        });
        let mut q = parallel::tabulate(nodes, |node| odds * totals[node]);
        let sources = Arc::new(parallel::tabulate(nodes, |node| q[node] / scales[node]));
        dangling.retain(|_| self.dangling == Dangling::Restart);
        dangling.iter().for_each(|&node| q[node] = least / alpha);
        let rescaling = Rescaling { sources, scales: Arc::new(scales) };
        let q = OwnedQ::PerNode(Arc::new(q));
        let mut problem =
            FixedProblem::new(Arc::new(PreparedGraph::new(system)), q, workload, None);
        problem.objective = Objective::Rescaled(rescaling.clone());
        Ok(Walk { problem, rescaling, leaks: dangling, alpha })
    }
}

/// The graph, for the system that σ calls for.
pub fn oriented(graph: &Graph, sigma: f64) -> Result<Graph> {
    match sigma {
        0.0 => Ok(graph.transposed()),
        1.0 => Ok(graph.clone()),
        _ => require_symmetry(graph, &format!("a sigma of {sigma}"), "use 0 or 1")
            .map(|()| graph.clone()),
    }
}

/// A propagation on one graph.
pub struct Walk {
    pub problem: FixedProblem,
    rescaling: Rescaling,
    /// The nodes from which the walk restarts.
    leaks: Vec<usize>,
    alpha: f64,
}

impl Walk {
    /// Propagates finite columns.
    pub fn propagate<T: Float>(&self, y: ArrayView2<'_, T>, run: &Run) -> Result<Smoothed<T>> {
        let columns = Vec::from_iter(0..y.ncols());
        let masses =
            (!self.leaks.is_empty()).then(|| self.masses(y, run.first_column)).transpose()?;
        let mut result = if let Some(budget) = run.goal.budget() {
            self.estimate(y, run, budget)?
        } else {
            // The sum of the result, which it is divided by, may be off by as much again.
            let tolerance = self.problem.tolerance(run);
            let is_divided = masses.is_some() && self.problem.graph().is_directed();
            let tolerance =
                Some(if is_divided { tolerance / (2.0 + tolerance) } else { tolerance });
            self.problem.smooth(y, &columns, &run.with_goal(Goal::Accuracy(tolerance)))?
        };
        if let Some(masses) = masses {
            self.restart(&mut result, y, &masses);
        }
        result.report.error_of_variation = None;
        Ok(result)
    }

    /// By budget. The errors are taken value by value, since the rows are scaled after the steps.
    fn estimate<T: Float>(
        &self,
        y: ArrayView2<'_, T>,
        run: &Run,
        budget: Budget,
    ) -> Result<Smoothed<T>> {
        let (Rescaling { sources, scales }, q) = (&self.rescaling, self.problem.q.view());
        let scaled = matrix(y.nrows(), y.ncols(), &|node, row: &mut [T]| {
            let factor = sources[node] / q.at(node);
            row.iter_mut()
                .zip(y.row(node))
                .for_each(|(to, from)| *to = T::narrow(from.widen() * factor));
        });
        let mut with_errors = run.clone();
        with_errors.extras.standard_errors = budget.groups > 1;
        let mut result =
            self.problem.smooth(scaled.view(), &Vec::from_iter(0..y.ncols()), &with_errors)?;
        scale(&mut result, &|node| scales[node], &vec![1.0; y.ncols()]);
        if let Some(errors) = &result.standard_errors {
            let (errors, sizes) = (column_norms(errors.view()), column_norms(result.values.view()));
            let relative = |(&error, size)| if error == 0.0 { 0.0 } else { error / size };
            result.report.set_errors(errors.iter().zip(sizes).map(relative));
        }
        result.standard_errors.take_if(|_| !run.extras.standard_errors);
        Ok(result)
    }

    /// The sum of each column, none of whose values may be negative.
    fn masses<T: Float>(&self, y: ArrayView2<'_, T>, first_column: usize) -> Result<Vec<f64>> {
        let minima = fold_columns(y, |least, _, value| value.min(least), f64::min);
        match minima.iter().position(|&least| least < 0.0) {
            None => Ok(column_sums(y)),
            Some(column) => Err(Error::invalid(format!(
                "column {} (counted from 0) has a negative value, and a walk restarts only by a distribution; let it stay at dangling nodes",
                first_column + column
            ))),
        }
    }

    /// Scales each column of a result that has leaked back to its mass.
    fn restart<T: Float>(&self, result: &mut Smoothed<T>, y: ArrayView2<'_, T>, masses: &[f64]) {
        // Without arcs only isolated nodes dangle, so what leaks is known.
        let leaked = |column: usize| {
            self.alpha * self.leaks.iter().map(|&node| y[[node, column]].widen()).sum::<f64>()
        };
        let left = match self.problem.graph().is_directed() {
            true => column_sums(result.values.view()),
            false => {
                masses.iter().enumerate().map(|(column, mass)| mass - leaked(column)).collect()
            }
        };
        let factors = Vec::from_iter(
            masses.iter().zip(left).map(|(mass, left)| if left > 0.0 { mass / left } else { 1.0 }),
        );
        scale(result, &|_| 1.0, &factors);
        if self.problem.graph().is_directed() {
            let report = &mut result.report;
            report.unbiased = false;
            if let Some(errors) = report.column_errors.clone().filter(|_| report.step.is_none()) {
                report.set_errors(errors.iter().map(|error| 2.0 * error / (1.0 - error)));
                if let Some(bounds) = &mut result.standard_errors {
                    bounds.mapv_inplace(|bound| bound + bound);
                }
            }
        }
    }
}

/// Scales the rows and the columns of the values, and of their errors.
fn scale<T: Float>(
    result: &mut Smoothed<T>,
    of_row: &(dyn Fn(usize) -> f64 + Sync),
    of_columns: &[f64],
) {
    for matrix in std::iter::once(&mut result.values).chain(&mut result.standard_errors) {
        update_rows(matrix, &|node, row| {
            let row_factor = of_row(node);
            for (value, factor) in row.iter_mut().zip(of_columns) {
                *value = T::narrow(value.widen() * row_factor * factor);
            }
        });
    }
}
