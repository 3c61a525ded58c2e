//! Solves the systems Q + L of a fit, and measures their diagonals.
//!
//! A small graph takes exact factors, with each of several responses in a lane. A large one takes the
//! solver for each response, and forests for the diagonal.

use std::sync::Arc;

use ndarray::Array2;

use super::probes;
use crate::engine::fixed_problem::FixedProblem;
use crate::engine::inverse::Inverse;
use crate::engine::options::Method;
use crate::engine::report::{DiagonalReport, Report};
use crate::engine::run::Run;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::graph::components::Components;
use crate::graph::ordering::Order;
use crate::kernel::{Columns, MAX_WIDTH, lanes, parallel};
use crate::solve::{Exact, Factors, Objective, PreparedGraph, Rescaling, Workload};
use crate::{Error, Result};

/// The responses that share a factor's tile: one cache line of `f64`.
pub const LANES: usize = MAX_WIDTH / 2;
/// Factors are used if ordering and making one takes no longer than this, for each of up to four responses.
const FACTOR_NANOSECONDS: f64 = 2e7;
/// The relative error of a Newton step.
pub const STEP_TOLERANCE: f64 = 0.01;
/// The largest graph whose resistance is measured, and the most that a node's counts, in units of 1/degree.
const MOST_MEASURED_NODES: usize = 2000;
const MOST_RESISTANCE: f64 = 3000.0;

/// A graph in the order in which it is fitted.
pub struct Arranged {
    pub prepared: Arc<PreparedGraph>,
    pub order: Arc<Order>,
    pub components: Components,
    pub exact: Option<Exact>,
    /// About the mean prior variance of the pattern at a node, over φq.
    pub resistance: f64,
}

impl Arranged {
    /// Chooses between factors and forests for so many responses, within `memory` bytes.
    pub fn new(graph: &Graph, responses: usize, memory: u64, run: &Run) -> Result<Self> {
        let given = Arc::new(PreparedGraph::new(graph.clone()));
        let may_factor = run.method == Method::Direct
            || (run.method == Method::Auto && run.extras.diagonal_forests.is_none());
        let allowed = FACTOR_NANOSECONDS * responses.min(4) as f64;
        let (q, workload) = (OwnedQ::Uniform(1.0), run.workload(1, memory));
        let exact = match may_factor {
            true => Exact::within(allowed, &given, &q, workload, &run.monitor())?,
            false => None,
        };
        let (graph, order) = match &exact {
            Some(exact) => (exact.graph(), Some(exact.order())),
            None => given.local(),
        };
        let prepared = Arc::new(PreparedGraph::new(graph.clone()));
        let components = Components::of(graph);
        let resistance = resistance(&prepared, &components, run)?;
        Ok(Self {
            prepared,
            order: order.cloned().unwrap_or_default(),
            components,
            exact,
            resistance,
        })
    }

    pub fn graph(&self) -> &Graph {
        self.prepared.graph()
    }
}

/// The mean diagonal of L⁺, where a node that hardly hangs on the others counts only so much. On a large graph the
/// priors that it scales matter little, and it is taken to be that of a mesh.
fn resistance(prepared: &Arc<PreparedGraph>, components: &Components, run: &Run) -> Result<f64> {
    let (graph, nodes) = (prepared.graph(), prepared.graph().node_count());
    let [logs, joined] = parallel::sums(nodes, |node| match graph.degree(node) {
        0.0 => [0.0; 2],
        degree => [degree.ln(), 1.0],
    });
    let degree = (logs / joined.max(1.0)).exp();
    if nodes > MOST_MEASURED_NODES || joined == 0.0 {
        return Ok(2.0 / degree);
    }
    let q = Arc::new(vec![degree / MOST_RESISTANCE; nodes]);
    let b =
        (0..MAX_WIDTH as u64).flat_map(|probe| probes::source(&q, &components.of_node, 0, probe));
    let b = Array2::from_shape_vec((MAX_WIDTH, nodes), b.collect()).expect("whole rows");
    let mut run = run.quiet(0.1);
    run.method = Method::Auto;
    let (x, _) =
        GeneralSolver::new(prepared, &q, run.workload(MAX_WIDTH, u64::MAX)).solve(&b, &run)?;
    Ok((&b * &x).sum() / (MAX_WIDTH as f64 * q[0] * joined))
}

/// Solves (Q + L)x = b for any b, with the error measured in the norm of Q.
pub struct GeneralSolver {
    problem: FixedProblem,
    scales: Arc<Vec<f64>>,
}

impl GeneralSolver {
    pub fn new(graph: &Arc<PreparedGraph>, q: &Arc<Vec<f64>>, workload: Workload) -> Self {
        // A row that is scaled by zero would be lost, and a tiny scale makes the solver overshoot.
        let least = 0.01 * q.iter().sum::<f64>() / q.len() as f64;
        let scales = Arc::new(Vec::from_iter(q.iter().map(|q| q.max(least).sqrt())));
        let mut problem =
            FixedProblem::new(graph.clone(), OwnedQ::PerNode(q.clone()), workload, None);
        let sources = Arc::new(vec![1.0; q.len()]);
        problem.objective = Objective::Rescaled(Rescaling { sources, scales: scales.clone() });
        Self { problem, scales }
    }

    /// The solution for each row of `b`, in the same layout.
    pub fn solve(&self, b: &Array2<f64>, run: &Run) -> Result<(Array2<f64>, Report)> {
        let columns = Vec::from_iter(0..b.nrows());
        let solved = self.problem.solve::<f64>(Columns::Double(b.t()), &columns, run)?;
        let value = |(row, node): (usize, usize)| solved.values[[node, row]] / self.scales[node];
        Ok((Array2::from_shape_fn(b.dim(), value), solved.report))
    }
}

/// What one response asks for in one round.
pub struct System {
    /// The diagonal of Q.
    pub q: Arc<Vec<f64>>,
    /// One row for each right-hand side.
    pub b: Array2<f64>,
    /// Whether the diagonal of the inverse is wanted. Only factors give it.
    pub wants_diagonal: bool,
}

/// The answer to a [`System`].
pub struct Solution {
    pub x: Array2<f64>,
    pub diagonal: Option<Vec<f64>>,
}

/// One worker's way to solve systems.
pub struct Systems<'a> {
    arranged: &'a Arranged,
    by_factors: Option<ByFactors<'a>>,
    run: &'a Run,
    /// The bytes that a solver may take.
    memory: u64,
    /// What has been done so far.
    pub report: Report,
}

impl<'a> Systems<'a> {
    /// For up to `width` systems at once.
    pub fn new(arranged: &'a Arranged, width: usize, memory: u64, run: &'a Run) -> Self {
        let in_lanes = if width == 1 { in_lanes::<1> } else { in_lanes::<LANES> };
        let by_factors = arranged.exact.as_ref().map(|exact| in_lanes(exact, run));
        let report = Report { plan: by_factors.as_ref().map(|_| "direct"), ..Report::default() };
        Self { arranged, by_factors, run, memory, report }
    }

    /// Only an interruption fails all of them.
    pub fn solve(&mut self, systems: &[System]) -> Result<Vec<Result<Solution>>> {
        match &mut self.by_factors {
            Some(solve) => Ok(solve(systems)?.into_iter().map(Ok).collect()),
            None => Ok(systems.iter().map(|system| self.iterate(system)).collect()),
        }
    }

    fn iterate(&mut self, system: &System) -> Result<Solution> {
        let (graph, run) = (&self.arranged.prepared, self.run.quiet(STEP_TOLERANCE));
        let solver =
            GeneralSolver::new(graph, &system.q, run.workload(system.b.nrows(), self.memory));
        let (x, report) = match solver.solve(&system.b, &run) {
            // Between few readings, rounding can keep the bound far above the error. Later steps mend the rest.
            Err(Error::ToleranceNotReached { .. }) => solver.solve(&system.b, &run.quiet(0.5)),
            solved => solved,
        }?;
        self.report.add_work(&report);
        self.report.plan = report.plan;
        Ok(Solution { x, diagonal: None })
    }

    /// The diagonal of (Q + L)⁻¹ for each Q.
    pub fn diagonals(&mut self, all: &[&Arc<Vec<f64>>]) -> Result<Vec<Vec<f64>>> {
        let graph = &self.arranged.prepared;
        if let Some(solve) = self.by_factors.as_mut().filter(|_| !all.is_empty()) {
            let exact =
                DiagonalReport { method: "factor", exact: true, forests: 0, error: Some(0.0) };
            self.report.add_diagonal(exact);
            let system = |&q: &&Arc<Vec<f64>>| System {
                q: q.clone(),
                b: Array2::zeros((0, q.len())),
                wants_diagonal: true,
            };
            let solutions = solve(&Vec::from_iter(all.iter().map(system)))?;
            return Ok(solutions.into_iter().filter_map(|solution| solution.diagonal).collect());
        }
        let diagonal = |&q: &&Arc<Vec<f64>>| {
            let found =
                Inverse::new(graph, &OwnedQ::PerNode(q.clone()))?.variance(1.0, self.run)?;
            self.report.add_diagonal(found.report);
            self.report.forests += found.report.forests;
            Ok(found.values)
        };
        all.iter().map(diagonal).collect()
    }
}

/// Solves systems by exact factors, whatever their number of lanes.
type ByFactors<'a> = Box<dyn FnMut(&[System]) -> Result<Vec<Solution>> + 'a>;

/// Gives each system one of W lanes. Lanes beyond the last system repeat it.
fn in_lanes<'a, const W: usize>(exact: &'a Exact, run: &'a Run) -> ByFactors<'a> {
    let graph = exact.graph();
    let mut factors: Factors<'a, W> = exact.factors();
    Box::new(move |systems| {
        let monitor = &run.monitor().silent();
        let by_lane: [&System; W] = std::array::from_fn(|c| &systems[c.min(systems.len() - 1)]);
        factors.eliminate(&|node| lanes(|c| by_lane[c].q[node]), monitor)?;
        let blank = |b: &Array2<f64>| Solution { x: Array2::zeros(b.dim()), diagonal: None };
        let mut solutions = Vec::from_iter(systems.iter().map(|system| blank(&system.b)));
        for row in 0..systems.iter().map(|system| system.b.nrows()).max().unwrap_or(0) {
            monitor.check()?;
            let mut x = vec![[0.0; W]; graph.node_count()];
            let lanes_in_use = (0..systems.len()).filter(|&c| row < systems[c].b.nrows());
            for c in lanes_in_use.clone() {
                x.iter_mut().zip(systems[c].b.row(row)).for_each(|(x, &b)| x[c] = b);
            }
            factors.solve(&mut x);
            for c in lanes_in_use {
                solutions[c].x.row_mut(row).into_iter().zip(&x).for_each(|(to, x)| *to = x[c]);
            }
        }
        if systems.iter().any(|system| system.wants_diagonal) {
            let excesses = factors.excesses(monitor)?;
            for (c, System { q, wants_diagonal, .. }) in systems.iter().enumerate() {
                let entry =
                    |node: usize| (1.0 + excesses[node][c]) / (q[node] + graph.degree(node));
                solutions[c].diagonal = wants_diagonal.then(|| (0..q.len()).map(entry).collect());
            }
        }
        Ok(solutions)
    })
}
