//! Fits a job into a memory limit: how many columns and forests it holds at once.

use std::sync::Arc;

use super::options::Budget;
use super::pipeline::Panels;
use super::run::{Goal, Run};
use crate::Result;
use crate::engine::kept_forests::KeptForests;
use crate::engine::options::Extras;
use crate::estimate::{LONGEST_SUM, Step};
use crate::forest::OwnedQ;
use crate::graph::Graph;
use crate::kernel::{MAX_WIDTH, Span};
use crate::solve::{Workload, least_bytes};

/// A partition's bytes a node, if every node is a part of its own.
const PARTITION_BYTES: u64 = 21;
/// A sampling worker's bytes a node.
const WORKER_BYTES: u64 = 20;
/// The bytes a node for finding the gaps, and for bounding the error in them.
const GAP_BYTES: u64 = 120;
/// The bytes a node for the diagonal of the inverse, and for a few forests to estimate it.
const DIAGONAL_BYTES: u64 = 220;
/// The threads that a run by accuracy is planned for. Its bits follow its plan, and so the real
/// number must not count.
const PLANNED_THREADS: usize = 2;
/// A larger panel would gain no speed, unless it is to give each thread two tiles.
const PANEL_BYTES: usize = 256 << 20;
/// Rows of this length cost a call to the system in every panel, so fewer panels gain more than overlapping does.
const LONG_ROW_BYTES: usize = 8192;

/// Where the columns of a job come from and go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// The caller holds all of them, and gets the whole result.
    InMemory,
    /// They are read and written a panel at a time.
    Streamed,
    /// They are made from labels, and only each node's best is kept.
    Classes,
}

/// How a job keeps within its ledger.
#[derive(Clone, Debug)]
pub struct MemoryPlan {
    pub panels: Panels,
    /// Whether all partitions are kept. Otherwise each panel draws the same forests again.
    keeps_partitions: bool,
    /// What the solver of a run by accuracy is asked for, and the bytes that are left for it.
    pub workload: Workload,
    /// The run with its batch of forests. Its ledger leaves what a measurement within the job may take.
    pub run: Run,
}

impl MemoryPlan {
    /// The plan of a task that has forests and no signals, and keeps so many bytes a node.
    pub fn for_sampling(graph: &Graph, run: &Run, kept_bytes: u64) -> Result<Self> {
        let run = run.helping(Goal::Budget(Budget::of_forests(1)));
        Demand { kept_bytes, ..Demand::new(graph, &run, 1, Flow::Streamed) }.plan()
    }

    /// The forests that all panels share, if they are to be drawn only once.
    pub fn shared_forests(&self, graph: &Graph, q: &OwnedQ) -> Result<Option<Arc<KeptForests>>> {
        let budget = self.run.goal.budget().filter(|_| self.keeps_partitions);
        budget.map(|budget| KeptForests::draw(graph, q, budget.forests, &self.run)).transpose()
    }
}

/// One way to take a job through the engine.
#[derive(Clone, Copy)]
struct Layout {
    panels: Panels,
    /// The forests that are in memory at once.
    batch: usize,
    keeps_partitions: bool,
}

/// A job, as far as its memory goes.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    pub graph: &'a Graph,
    pub run: &'a Run,
    pub columns: usize,
    pub value_bytes: usize,
    pub flow: Flow,
    /// Whether values may be missing, so that the job works on copies.
    pub has_gaps: bool,
    /// The bytes a node of results that outlive the panels.
    pub kept_bytes: u64,
    /// Whether a trace or a diagonal is measured beside the solver.
    pub measures: bool,
}

impl<'a> Demand<'a> {
    /// A job on so many complete columns of `f64`, which keeps nothing.
    pub fn new(graph: &'a Graph, run: &'a Run, columns: usize, flow: Flow) -> Self {
        let measures = run.extras.variance || run.extras.leave_one_out;
        Self { graph, run, columns, value_bytes: 8, flow, has_gaps: false, kept_bytes: 0, measures }
    }

    /// The fastest plan within the run's ledger.
    pub fn plan(&self) -> Result<MemoryPlan> {
        self.plan_for(self.planned_threads())
    }

    /// The memory of the leanest plan.
    pub fn least_bytes(&self) -> u64 {
        let threads = self.planned_threads();
        let need = |layout| self.bytes(layout, threads).saturating_add(self.solver_bytes(layout));
        self.candidates(threads).last().map_or(0, need)
    }

    fn planned_threads(&self) -> usize {
        if self.run.goal.is_by_budget() { rayon::current_num_threads() } else { PLANNED_THREADS }
    }

    /// The least that the solver takes.
    fn solver_bytes(&self, layout: &Layout) -> u64 {
        u64::from(!self.run.goal.is_by_budget()) * least_bytes(self.graph, layout.panels.width)
    }

    /// The fastest plan for so many threads.
    pub fn plan_for(&self, threads: usize) -> Result<MemoryPlan> {
        let ledger = self.run.ledger;
        let need = |layout| self.bytes(layout, threads).saturating_add(self.solver_bytes(layout));
        // Panels that are wider than a tile leave a solver half the room, for a faster plan.
        let is_modest = |layout: &Layout| {
            self.run.goal.is_by_budget()
                || layout.panels.width <= MAX_WIDTH
                || self.flow == Flow::InMemory
                || self.bytes(layout, threads) <= ledger.left() / 2
        };
        let layouts = self.candidates(threads);
        let fitting =
            layouts.iter().find(|layout| need(layout) <= ledger.left() && is_modest(layout));
        let chosen = fitting.unwrap_or(&layouts[layouts.len() - 1]);
        // What a caller holds already may be a mapped file, so only a given limit refuses its job.
        if ledger.is_given || self.flow != Flow::InMemory {
            ledger.require(need(chosen), "this job")?;
        }
        let spare = ledger.left().saturating_sub(need(chosen));
        let for_measuring = if self.measures { spare / 2 } else { 0 };
        let mut run = self.run.clone();
        run.batch = Some(chosen.batch);
        run.ledger =
            ledger.leaving(for_measuring + DIAGONAL_BYTES * self.graph.node_count() as u64);
        let workload =
            run.workload(self.columns, self.solver_bytes(chosen) + spare - for_measuring);
        let Layout { panels, keeps_partitions, .. } = *chosen;
        Ok(MemoryPlan { panels, keeps_partitions, workload, run })
    }

    /// From the fastest to the leanest.
    fn candidates(&self, threads: usize) -> Vec<Layout> {
        let (columns, batch) = (self.columns, self.run.batch_for(self.graph, threads));
        let wide = (1..=columns.div_ceil(MAX_WIDTH).max(1)).rev().map(|tiles| tiles * MAX_WIDTH);
        let column_bytes = self.graph.node_count().max(1) * self.value_bytes;
        let useful = match self.flow {
            Flow::InMemory => usize::MAX,
            Flow::Streamed => (PANEL_BYTES / column_bytes).max(2 * MAX_WIDTH * threads),
            // Only a classification in one panel solves its far nodes again.
            Flow::Classes if columns * column_bytes <= 8 * PANEL_BYTES => usize::MAX,
            Flow::Classes => (PANEL_BYTES / column_bytes).max(4 * MAX_WIDTH),
        };
        let has_long_rows =
            self.flow != Flow::Classes && columns * self.value_bytes >= LONG_ROW_BYTES;
        let plan = |width: usize, batch, keeps_partitions| {
            let overlaps = self.flow != Flow::InMemory
                && (2 * MAX_WIDTH..columns).contains(&width)
                && (!has_long_rows || width + MAX_WIDTH > useful);
            Layout {
                panels: Panels { columns, width: width.min(columns), overlaps },
                batch,
                keeps_partitions,
            }
        };
        let capped = wide.clone().filter(|&width| width <= useful);
        let mut plans: Vec<_> = match self.run.goal.budget() {
            None => capped.map(|width| plan(width, batch, false)).collect(),
            Some(Budget { forests, .. }) => {
                let whole_bytes = columns as u64 * self.value_bytes as u64;
                let can_keep = self.run.extras.stored_sums.is_none()
                    && (forests as u64).saturating_mul(PARTITION_BYTES) < 4 * whole_bytes;
                let kept = capped
                    .filter(|&width| can_keep || width >= columns)
                    .map(|width| plan(width, batch, width < columns));
                kept.chain(wide.map(|width| plan(width, batch, false))).collect()
            }
        };
        plans.extend(
            Span::WIDTHS
                .iter()
                .rev()
                .flat_map(|&width| [8, 4, 2, 1].map(|size| plan(width, size.min(batch), false))),
        );
        plans
    }

    /// An upper bound on the bytes that a plan allocates, the solver's apart.
    fn bytes(&self, plan: &Layout, threads: usize) -> u64 {
        let width = plan.panels.width;
        let last = Span { first: 0, len: width % MAX_WIDTH };
        let panel = ((width - last.len + if last.len > 0 { last.width() } else { 0 })
            * self.value_bytes) as u64;
        let tile = panel.min((MAX_WIDTH * self.value_bytes) as u64);
        let widening = 8 / self.value_bytes as u64;
        let results = panel * self.run.extras.result_matrices();
        let (input, output) = match self.flow {
            Flow::InMemory if width == self.columns => (0, 0),
            Flow::InMemory => (0, self.kept_bytes),
            Flow::Streamed => (panel, self.kept_bytes),
            // Beside each node's best class: a guess or the scaled scores, and the far rows.
            Flow::Classes => (panel, self.kept_bytes + 64 + 2 * widening * panel),
        };
        let overlap = u64::from(plan.panels.overlaps) * (input + results);
        let copies = u64::from(self.has_gaps) * (results + widening * panel + GAP_BYTES);
        let per_node =
            input + output + overlap + copies + self.working(plan, [panel, tile], threads);
        // A subgraph is built in pieces, which are then joined.
        let subgraph = u64::from(self.has_gaps) * 2 * self.graph.bytes() as u64;
        per_node.saturating_mul(self.graph.node_count() as u64).saturating_add(subgraph)
    }

    /// The bytes a node for one panel's results, and for the work on them outside a solver.
    fn working(&self, plan: &Layout, [panel, tile]: [u64; 2], threads: usize) -> u64 {
        let Extras { standard_errors, variance, leave_one_out, .. } = self.run.extras;
        let tolerance = self.run.goal.tolerance();
        let smoothing = match (self.estimating(plan, [panel, tile], threads), tolerance) {
            (None, _) => panel * (1 + u64::from(standard_errors)),
            (Some(forests), None) => forests,
            // The solution, its residual, and that residual within the solver.
            (Some(forests), Some(_)) => forests + 4 * panel,
        };
        let matrices = u64::from(variance) + u64::from(leave_one_out);
        smoothing + matrices * panel + u64::from(self.measures) * DIAGONAL_BYTES
    }

    /// The bytes a node of a run by budget, its result included, from those of a panel and a tile.
    fn estimating(&self, plan: &Layout, [panel, tile]: [u64; 2], threads: usize) -> Option<u64> {
        let budget = self.run.goal.budget()?;
        let (groups, batch) = (budget.groups.min(1 << 32) as u64, plan.batch as u64);
        let is_carried = self.value_bytes == 4 && budget.forests / budget.groups >= LONGEST_SUM;
        let layers = groups * if is_carried { 3 } else { 1 };
        // Sums travel a column at a time, in `f64`, and are copied on their way.
        let travelling = u64::from(self.run.extras.stored_sums.is_some()) * layers * 24;
        let stepping =
            if budget.steps > 1 || budget.step == Step::Adaptive { groups * tile } else { tile };
        let held = if plan.keeps_partitions { budget.forests.min(1 << 32) as u64 } else { 0 };
        let drawn = if plan.keeps_partitions { 0 } else { batch * PARTITION_BYTES };
        // A plan for fewer threads than there are must leave room for a worker on each forest.
        let workers = WORKER_BYTES
            * if self.run.goal.is_by_budget() { batch.min(threads as u64) } else { batch };
        let sampling = 8 + drawn + workers + batch.min(2) * (tile + tile / 16);
        let errors = u64::from(self.run.extras.standard_errors) * 2 * panel;
        let results = (1 + layers) * panel + errors;
        Some(results + travelling + held * PARTITION_BYTES + sampling.max(stepping))
    }
}
