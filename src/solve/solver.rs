//! The one driver of every solve. It deals the columns to the threads as tiles, and brings each tile
//! into the solver's order and units, and back.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::centring::Centred;
use super::cost::{Bytes, CACHED_TILE_VALUES, CostModel, Size, Workload};
use super::error_bound::goal::Goal;
use super::methods::MethodId;
use super::objective::Objective;
use super::planner::Candidate;
use super::prepared_graph::PreparedGraph;
use super::rows::{Arena, rows_mut};
use super::tile_solver::{Parts, Solved, Tile};
use super::{directed, heat, methods, symmetric};
use crate::Result;
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::{Buffer, Columns, ColumnsMut, MAX_WIDTH, Pool, Span, parallel, with_width};
use crate::monitor::Monitor;

/// The columns to solve for.
#[derive(Clone, Copy)]
pub struct Request<'y, 'g> {
    pub y: Columns<'y>,
    /// A solution to start from.
    pub guess: Option<Columns<'g>>,
    pub tolerance: f64,
    pub max_iterations: Option<usize>,
}

/// Where a solution goes.
pub struct Outputs<'a> {
    pub x: ColumnsMut<'a>,
    /// For u = Q⁻¹(Qy − Ax), so that x̂ − x = Ku. It is taken before x is rounded for the output.
    pub residual: Option<ColumnsMut<'a>>,
}

/// A problem that is ready for any number of columns.
pub struct Solver {
    parts: Parts,
    most_bytes: u64,
    /// The vectors of a tile, which the next one takes over.
    memory: Pool<Vec<Buffer<f64>>>,
    /// Whether a tile has been given up for want of memory to fall back.
    needs_fallback: AtomicBool,
}

impl Solver {
    /// The solver of Ax = Qy. Every node must have a path to one with q > 0.
    pub fn new(
        graph: &Arc<PreparedGraph>,
        q: &OwnedQ,
        objective: &Objective,
        workload: Workload,
        monitor: &Monitor,
    ) -> Result<Self> {
        let parts = match graph.graph().is_directed() {
            true => directed::set_up(graph.graph(), q, objective, workload, monitor)?,
            false => symmetric::set_up(graph, q, objective, workload, monitor)?,
        };
        Ok(Self::of(parts, workload.memory))
    }

    /// A solver for signals in which each column has gaps of its own, if sharing tiles pays. A column
    /// whose gaps are too wide for it gets no bound.
    pub fn for_scattered_gaps(
        graph: &Arc<PreparedGraph>,
        q: &OwnedQ,
        workload: Workload,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let model = CostModel::new(graph, q, workload);
        let Some(method) = super::planner::for_scattered_gaps(&model) else { return Ok(None) };
        let workload = Workload { forced: Some(method.name), ..workload };
        let mut solver = Self::new(graph, q, &Objective::Variation, workload, monitor)?;
        solver.parts.sources.has_gaps = true;
        Ok(Some(solver))
    }

    /// The solver of x = exp(−tL)y, for a time that is finite and not negative.
    pub fn for_heat(graph: &PreparedGraph, time: f64, most_bytes: u64) -> Result<Self> {
        Ok(Self::of(heat::set_up(graph, time)?, most_bytes))
    }

    fn of(parts: Parts, most_bytes: u64) -> Self {
        Self { parts, most_bytes, memory: Pool::default(), needs_fallback: false.into() }
    }

    /// The name of the plan that every column begins with.
    pub fn plan(&self) -> &'static str {
        self.parts.plan
    }

    /// The nodes of each coarse level that has been built.
    pub fn level_sizes(&self) -> Vec<usize> {
        self.parts.tile_solver.level_sizes()
    }

    /// The methods that the planner has weighed.
    pub fn candidates(&self) -> &[Candidate] {
        &self.parts.candidates
    }

    /// Solves every column, within the tolerance where rounding allows.
    pub fn solve(
        &self,
        request: Request<'_, '_>,
        mut outputs: Outputs<'_>,
        monitor: &Monitor,
    ) -> Result<Solved> {
        let total = request.y.count();
        let width = self.tile_width(total);
        let mut residuals = outputs.residual.iter_mut().flat_map(|all| all.chunks(width));
        let mut tiles = Vec::new();
        for (first, x) in (0..total).step_by(width).zip(outputs.x.chunks(width)) {
            let span = Span { first, len: width.min(total - first) };
            let outputs = Outputs { x, residual: residuals.next() };
            tiles.push(Mutex::new((span, outputs, None::<Result<Solved>>)));
        }
        let (solver, padded) = (&self.parts.tile_solver, Span { first: 0, len: width }.width());
        let at_once = self.at_once(tiles.len(), solver.bytes(padded));
        let at_once_with_fallback = self.at_once(tiles.len(), solver.bytes_with_fallback(padded));
        // Where tiles wait for their turn, the columns that are done tell more than the steps.
        let counts_columns = tiles.len() > at_once;
        let (silent, done) = (monitor.silent(), AtomicUsize::new(0));
        let tile_monitor = if counts_columns { &silent } else { monitor };
        let needs_fallback = || self.needs_fallback.load(Ordering::Relaxed);
        let solve_open_tiles = |at_once, may_fall_back: bool| {
            parallel::run_nested(tiles.len(), at_once, &|index| {
                let (span, outputs, outcome) =
                    &mut *tiles[index].lock().expect("each tile has one task");
                if outcome.is_some() || (needs_fallback() && !may_fall_back) {
                    return;
                }
                *outcome = self
                    .solve_tile(*span, request, outputs, may_fall_back, tile_monitor)
                    .transpose();
                if outcome.is_none() {
                    self.needs_fallback.store(true, Ordering::Relaxed);
                } else if counts_columns {
                    monitor.columns(done.fetch_add(span.len, Ordering::Relaxed) + span.len, total);
                }
            });
        };
        // Fallbacks are rare, so their memory serves further threads until one is needed. The tiles
        // that needed it then start again, which changes no bit.
        if at_once_with_fallback < at_once.min(tiles.len()) && !needs_fallback() {
            solve_open_tiles(at_once, false);
            if needs_fallback() {
                self.memory.clear();
            }
        }
        solve_open_tiles(at_once_with_fallback, true);
        let mut solved = Solved { bounds: Vec::new(), passes: 0, plan: self.plan() };
        for tile in tiles {
            let tile = tile.into_inner().expect("no task panics").2.expect("every task has run")?;
            solved.bounds.extend(tile.bounds);
            solved.passes = solved.passes.max(tile.passes);
            solved.plan = std::cmp::max_by_key(solved.plan, tile.plan, |plan| strength(plan));
        }
        Ok(solved)
    }

    /// The columns in a tile. Threads that cannot share the rows of one get narrower tiles.
    fn tile_width(&self, columns: usize) -> usize {
        let Parts { widths: [narrowest, mut width], shares_rows, .. } = self.parts;
        let threads = rayon::current_num_threads();
        while !shares_rows && width > narrowest && columns.div_ceil(width) < threads {
            width /= 2;
        }
        width
    }

    /// How many tiles are solved at once, if they take this memory. With few, the threads share the rows of each.
    fn at_once(&self, tiles: usize, bytes: Bytes) -> usize {
        let Parts { sources, shares_rows, .. } = &self.parts;
        let threads = rayon::current_num_threads();
        let is_cached = sources.numbering.graph.node_count() * MAX_WIDTH <= CACHED_TILE_VALUES;
        // Threads that share a tile leave their own caches, and wait for each other after every stage.
        let prefers_tiles = is_cached || sources.numbering.schedule.is_some();
        let wanted = if !shares_rows || (prefers_tiles && tiles >= threads) { threads } else { 1 };
        (2..=wanted).rev().find(|&count| bytes.total(count) <= self.most_bytes).unwrap_or(1)
    }

    fn solve_tile(
        &self,
        span: Span,
        request: Request<'_, '_>,
        Outputs { x, residual }: &mut Outputs<'_>,
        may_fall_back: bool,
        monitor: &Monitor,
    ) -> Result<Option<Solved>> {
        monitor.check()?;
        let Parts { tile_solver, sources, measure, .. } = &self.parts;
        let width = span.width();
        let nodes = sources.numbering.order.as_ref().map(|order| &order.nodes[..]);
        let output_rounding = x.rounding() / 2.0;
        let goal = Goal { tolerance: request.tolerance, measure, looseness: 1.0, output_rounding };
        self.memory.lend(|memory| {
            let mut arena = Arena::new(memory);
            let y = Centred::new(request.y.tile(span, nodes, arena.buffer()), width, sources);
            let y = &if residual.is_some() { y.without_range() } else { y };
            let for_guess = arena.buffer();
            let tile = Tile {
                y,
                columns: span.len,
                is_alone: span.len == request.y.count(),
                guess: request.guess.as_ref().map(|guess| guess.tile(span, nodes, for_guess)),
                goal,
                max_iterations: request.max_iterations.unwrap_or(usize::MAX),
                wants_residual: residual.is_some(),
                may_fall_back,
                monitor,
            };
            tile_solver.solve(&tile, arena, &mut |solution, r| {
                x.fill(width, &|first, rows| {
                    with_width!(width, W => y.restore::<W>(solution, first, rows_mut(rows)));
                });
                if let Some((u, r)) = residual.as_mut().zip(r) {
                    u.fill(width, &|first, rows| y.restore_residual(r, first, rows));
                }
            })
        })
    }
}

/// The names of all plans, from the weakest to the strongest.
pub fn plan_names() -> impl Iterator<Item = &'static str> {
    std::iter::once(directed::NAME).chain(MethodId::all().map(|method| method.name))
}

/// The place of a plan in [`plan_names`]. Any other name, such as that of a run by budget, comes first.
pub fn strength(plan: &str) -> Option<usize> {
    plan_names().position(|name| name == plan)
}

/// The memory of the leanest plan, for a job of this many columns.
pub fn least_bytes(graph: &Graph, columns: usize) -> u64 {
    match graph.is_directed() {
        true => directed::bytes(graph, 1).total(1),
        false => (methods::leanest().memory)(Size::of(graph, false, columns)).total(1),
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, s};

    use super::*;
    use crate::graph::random::Random;

    /// Checks the solution for a signal that is made from `exact`. Returns it, its solver and the strongest plan.
    fn recover(
        graph: &Graph,
        q: f64,
        exact: &Array2<f64>,
        workload: Workload,
    ) -> (Array2<f64>, Solver, &'static str) {
        let y = (&graph.laplacian() * exact) / q + exact;
        let (graph, monitor) = (Arc::new(PreparedGraph::new(graph.clone())), Monitor::default());
        let q = OwnedQ::Uniform(q);
        let solver = Solver::new(&graph, &q, &Objective::Variation, workload, &monitor).unwrap();
        let (mut x, tolerance) = (Array2::zeros(y.dim()), workload.tolerance);
        let request =
            Request { y: Columns::Double(y.view()), guess: None, tolerance, max_iterations: None };
        let outputs = Outputs { x: ColumnsMut::Double(x.view_mut()), residual: None };
        let plan = solver.solve(request, outputs, &monitor).unwrap().plan;
        assert!((&x - exact).pow2().sum() <= tolerance.powi(2) * exact.pow2().sum(), "{plan}");
        (x, solver, plan)
    }

    /// A new method is tested here without further ado.
    #[test]
    fn every_method_finds_the_answer_that_a_signal_was_made_from() {
        let graph = crate::generate::grid(30, 40).unwrap();
        let graph = crate::generate::with_random_weights(&graph, 1.0, 1).unwrap();
        let mut random = Random::new(1);
        let exact = Array2::from_shape_simple_fn((1200, 3), || random.normal());
        for name in MethodId::all().map(|method| method.name) {
            let (forced, memory) = (Some(name), u64::MAX / 2);
            let workload = Workload { columns: 3, repeats: 1, tolerance: 1e-8, forced, memory };
            assert_eq!(recover(&graph, 0.05, &exact, workload).2, name);
        }
    }

    /// The planner takes a network with a long tail for an expander, so only noise on it needs multigrid.
    #[test]
    fn tiles_that_lack_the_memory_to_fall_back_are_solved_again_with_the_same_bits() {
        let network = crate::generate::barabasi_albert(2000, 5, 1).unwrap();
        let arcs = (0..2000)
            .flat_map(|from| network.neighbours(from).iter().map(move |&to| (from as u32, to)));
        let tail = (1999..2299).map(|node| (node, node + 1));
        let graph =
            Graph::from_edges(2300, arcs.filter(|(from, to)| from < to).chain(tail)).unwrap();
        let mut random = Random::new(1);
        let mut exact = Array2::from_shape_simple_fn((2300, 80), || random.normal());
        exact.slice_mut(s![.., ..32]).fill(1.0);
        let solve = |memory| {
            let workload =
                Workload { columns: 80, repeats: 1, tolerance: 1e-6, forced: None, memory };
            let (x, solver, strongest) = recover(&graph, 1e-4, &exact, workload);
            assert_eq!([solver.plan(), strongest], ["gauss-seidel", "multilevel"]);
            (x, solver.needs_fallback.into_inner())
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        let [ample, tight] = [1 << 40, 8_000_000].map(|memory| pool.install(|| solve(memory)));
        assert_eq!([ample.1, tight.1], [false, true]);
        assert_eq!(ample.0, tight.0);
    }
}
