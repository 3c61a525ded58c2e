//! Fits a job into a memory limit: how many columns and forests it holds at once.

use super::context::{Context, Extras, Goal};
use super::pipeline::Panels;
use super::settings::Budget;
use crate::Result;
use crate::estimate::{LONGEST_SUM, Step};
use crate::graph::Graph;
use crate::kernel::{MAX_WIDTH, Span};
use crate::solve::least_bytes;
use crate::system::memory::{self, BASE_BYTES};

/// A partition's bytes a node, if every node is a part of its own.
const PARTITION_BYTES: u64 = 21;
/// A sampling worker's bytes a node.
const WORKER_BYTES: u64 = 20;
/// The bytes a node for finding the gaps, and for bounding the error in them.
const GAP_BYTES: u64 = 120;
/// The bytes a node for the diagonal of the inverse, and for a few forests to estimate it.
const DIAGONAL_BYTES: u64 = 220;
/// What the process holds beside the graph counts in steps of this size. The small amounts that
/// differ from run to run, and with the threads, then change no plan.
const HELD_STEP: u64 = 16_000_000;
/// The part of `BASE_BYTES` that the first such step already covers.
const PROGRAM_BYTES: u64 = 10_000_000;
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
    /// They are read a panel at a time, and the caller gets the whole result.
    Gathered,
    /// They are made from labels, and only each node's best is kept.
    Classes,
}

/// How a job keeps within the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryPlan {
    pub panels: Panels,
    /// The forests that are in memory at once.
    pub batch: usize,
    /// Whether all partitions are kept. Otherwise each panel draws the same forests again.
    pub keeps_partitions: bool,
    /// The bytes that are left for the solver of a run by accuracy.
    pub solver_bytes: u64,
}

impl MemoryPlan {
    /// The plan of a task that has forests and no signals, and keeps so many bytes a node.
    pub fn for_sampling(graph: &Graph, context: &Context, kept_bytes: u64) -> Result<Self> {
        let reserved_bytes = context.extras.reserved_bytes;
        let mut context = context.helping(Goal::Budget(Budget::of_forests(1)));
        context.extras.reserved_bytes = reserved_bytes;
        let flow = Flow::Streamed;
        Demand {
            graph,
            context: &context,
            columns: 1,
            value_bytes: 8,
            flow,
            has_gaps: false,
            kept_bytes,
        }
        .plan()
    }
}

/// A job, as far as its memory goes.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    pub graph: &'a Graph,
    pub context: &'a Context,
    pub columns: usize,
    /// The size of a value.
    pub value_bytes: usize,
    pub flow: Flow,
    /// Whether values may be missing, so that the job works on copies.
    pub has_gaps: bool,
    /// The bytes a node of results that outlive the panels.
    pub kept_bytes: u64,
}

impl Demand<'_> {
    /// The fastest plan within the limit, counting what the process already holds. Without a limit
    /// it is the machine's memory, and a mapped graph need not fit.
    pub fn plan(&self) -> Result<MemoryPlan> {
        let is_accurate = !self.context.goal.is_by_budget();
        self.plan_for(if is_accurate { PLANNED_THREADS } else { rayon::current_num_threads() })
    }

    /// The panels that keep every thread busy, for columns whose bits do not depend on their panel.
    pub fn panels_for_all_threads(&self) -> Result<Panels> {
        self.plan_for(rayon::current_num_threads()).map(|plan| plan.panels)
    }

    fn plan_for(&self, threads: usize) -> Result<MemoryPlan> {
        let graph = self.graph.bytes() as u64;
        let beside = memory::resident()
            .unwrap_or(0)
            .saturating_sub(graph)
            .max(1)
            .next_multiple_of(HELD_STEP);
        let held = graph + beside + BASE_BYTES - PROGRAM_BYTES + self.context.extras.reserved_bytes;
        let limit = self.context.memory.unwrap_or_else(|| memory::installed() + graph);
        let is_accurate = !self.context.goal.is_by_budget();
        let solver =
            |plan: &MemoryPlan| u64::from(is_accurate) * least_bytes(self.graph, plan.panels.width);
        let need = |plan: &MemoryPlan| {
            held.saturating_add(self.bytes(plan, threads)).saturating_add(solver(plan))
        };
        // Panels that are wider than a tile leave a solver half the room, for a faster plan.
        let is_modest = |plan: &MemoryPlan| {
            !is_accurate
                || plan.panels.width <= MAX_WIDTH
                || self.flow == Flow::InMemory
                || self.bytes(plan, threads) <= limit.saturating_sub(held) / 2
        };
        let plans = self.candidates(threads);
        let chosen = plans
            .iter()
            .find(|plan| need(plan) <= limit && is_modest(plan))
            .unwrap_or(&plans[plans.len() - 1]);
        // What a caller holds already may be a mapped file, so only a given limit refuses its job.
        if self.context.memory.is_some() || self.flow != Flow::InMemory {
            memory::require(need(chosen), limit, "this job")?;
        }
        let left = limit.saturating_sub(held.saturating_add(self.bytes(chosen, threads)));
        Ok(MemoryPlan { solver_bytes: left.max(solver(chosen)), ..*chosen })
    }

    /// From the fastest to the leanest.
    fn candidates(&self, threads: usize) -> Vec<MemoryPlan> {
        let (columns, batch) = (self.columns, self.context.batch_for(self.graph, threads));
        let wide = (1..=columns.div_ceil(MAX_WIDTH).max(1)).rev().map(|tiles| tiles * MAX_WIDTH);
        let column_bytes = self.graph.node_count().max(1) * self.value_bytes;
        let useful = match self.flow {
            Flow::InMemory => usize::MAX,
            Flow::Streamed | Flow::Gathered => {
                (PANEL_BYTES / column_bytes).max(2 * MAX_WIDTH * threads)
            }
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
            MemoryPlan {
                panels: Panels { columns, width: width.min(columns), overlaps },
                batch,
                keeps_partitions,
                solver_bytes: 0,
            }
        };
        let capped = wide.clone().filter(|&width| width <= useful);
        let mut plans: Vec<_> = match self.context.goal.budget() {
            None => capped.map(|width| plan(width, batch, false)).collect(),
            Some(Budget { forests, .. }) => {
                let whole_bytes = columns as u64 * self.value_bytes as u64;
                let can_keep = self.context.extras.stored_sums.is_none()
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
    fn bytes(&self, plan: &MemoryPlan, threads: usize) -> u64 {
        let width = plan.panels.width;
        let last = Span { first: 0, len: width % MAX_WIDTH };
        let panel = ((width - last.len + if last.len > 0 { last.width() } else { 0 })
            * self.value_bytes) as u64;
        let tile = panel.min((MAX_WIDTH * self.value_bytes) as u64);
        let widening = 8 / self.value_bytes as u64;
        let results = panel * self.context.extras.result_matrices();
        let (input, output) = match self.flow {
            Flow::InMemory if width == self.columns => (0, 0),
            Flow::InMemory => (0, self.kept_bytes),
            Flow::Streamed | Flow::Gathered => (panel, self.kept_bytes),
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
    fn working(&self, plan: &MemoryPlan, [panel, tile]: [u64; 2], threads: usize) -> u64 {
        let Extras { standard_errors, variance, leave_one_out, .. } = self.context.extras;
        let tolerance = self.context.goal.tolerance();
        let smoothing = match (self.estimating(plan, [panel, tile], threads), tolerance) {
            (None, _) => panel * (1 + u64::from(standard_errors)),
            (Some(forests), None) => forests,
            // The solution, its residual, and that residual within the solver.
            (Some(forests), Some(_)) => forests + 4 * panel,
        };
        let matrices = u64::from(variance) + u64::from(leave_one_out);
        smoothing + matrices * panel + matrices.min(1) * DIAGONAL_BYTES
    }

    /// The bytes a node of a run by budget, its result included, from those of a panel and a tile.
    fn estimating(
        &self,
        plan: &MemoryPlan,
        [panel, tile]: [u64; 2],
        threads: usize,
    ) -> Option<u64> {
        let budget = self.context.goal.budget()?;
        let (groups, batch) = (budget.groups.min(1 << 32) as u64, plan.batch as u64);
        let is_carried = self.value_bytes == 4 && budget.forests / budget.groups >= LONGEST_SUM;
        let layers = groups * if is_carried { 3 } else { 1 };
        // Sums travel a column at a time, in `f64`, and are copied on their way.
        let travelling = u64::from(self.context.extras.stored_sums.is_some()) * layers * 24;
        let stepping =
            if budget.steps > 1 || budget.step == Step::Adaptive { groups * tile } else { tile };
        let held = if plan.keeps_partitions { budget.forests.min(1 << 32) as u64 } else { 0 };
        let drawn = if plan.keeps_partitions { 0 } else { batch * PARTITION_BYTES };
        // A plan for fewer threads than there are must leave room for a worker on each forest.
        let workers = WORKER_BYTES
            * if self.context.goal.is_by_budget() { batch.min(threads as u64) } else { batch };
        let sampling = 8 + drawn + workers + batch.min(2) * (tile + tile / 16);
        let errors = u64::from(self.context.extras.standard_errors) * 2 * panel;
        Some(
            panel
                + layers * panel
                + travelling
                + errors
                + held * PARTITION_BYTES
                + sampling.max(stepping),
        )
    }
}
