//! Fits a job into a memory limit. No choice made here changes a bit of the result.

use super::settings::Settings;
use crate::Result;
use crate::estimate::{LONGEST_SUM, Step};
use crate::forest::Problem;
use crate::kernel::{MAX_WIDTH, Span};
use crate::solve::{Limits, Strategy};
use crate::system::memory::{self, BASE_BYTES};

/// A partition's bytes a node, if every node is a part of its own.
const PARTITION_BYTES: u64 = 21;
/// A sampling worker's bytes a node.
const WORKER_BYTES: u64 = 20;
/// The bytes a node for finding the gaps, and for bounding the error in them.
const GAP_BYTES: u64 = 120;

/// How a job goes through its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    /// The columns that are in memory at once.
    pub panel: usize,
    /// The forests that are in memory at once.
    pub batch: usize,
    /// Whether all partitions are kept. Otherwise each panel draws the same forests again.
    pub keeps_partitions: bool,
}

/// A job, as far as its memory goes.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    /// The graph and q.
    pub problem: Problem<'a>,
    /// The settings.
    pub settings: &'a Settings,
    /// The number of columns.
    pub columns: usize,
    /// The size of a value.
    pub value_bytes: usize,
    /// Whether the columns can be worked on apart, which classes cannot.
    pub is_divisible: bool,
    /// Whether values may be missing, so that the job works on copies.
    pub has_gaps: bool,
}

impl Demand<'_> {
    /// The fastest plan within the limit, counting what the process already holds. Without a limit
    /// it is the machine's memory, and a mapped graph need not fit.
    pub fn plan(&self) -> Result<Plan> {
        let graph = self.problem.graph.bytes() as u64;
        let held = memory::resident().unwrap_or(0).max(graph) + BASE_BYTES;
        let limit = self.settings.memory.unwrap_or_else(|| memory::installed() + graph);
        let (columns, batch) = (self.columns, self.settings.batch(self.problem.graph));
        let plan = |panel, batch, keeps_partitions| Plan { panel, batch, keeps_partitions };

        let mut plans = vec![plan(columns, batch, false)];
        let wide = (1..columns.div_ceil(MAX_WIDTH)).rev().map(|tiles| tiles * MAX_WIDTH);
        if self.is_divisible {
            plans.extend(
                wide.clone()
                    .filter(|_| self.settings.forests.is_some())
                    .map(|panel| plan(panel, batch, true)),
            );
            plans.extend(wide.map(|panel| plan(panel, batch, false)));
        }
        let narrow = [MAX_WIDTH, 8, 4, 1]
            .map(|panel| if self.is_divisible { panel.min(columns) } else { columns });
        plans.extend(
            narrow
                .iter()
                .flat_map(|&panel| [8, 4, 2, 1].map(|size| plan(panel, size.min(batch), false))),
        );

        let strategy = self.settings.forests.is_none().then(|| {
            Strategy::of(
                self.problem.graph,
                &Limits::of(&self.problem, self.problem.q),
                self.settings.method.iteration(),
            )
        });
        let need = |plan: &Plan| held.saturating_add(self.bytes(plan, strategy));
        let chosen =
            plans.iter().find(|plan| need(plan) <= limit).unwrap_or(&plans[plans.len() - 1]);
        memory::require(need(chosen), limit, "this job").map(|()| *chosen)
    }

    /// An upper bound on what a plan allocates.
    fn bytes(&self, plan: &Plan, strategy: Option<Strategy>) -> u64 {
        let row = |span: Span| (span.width() * self.value_bytes) as u64;
        let panel: u64 = Span::cover(plan.panel).map(row).sum();
        let tile = Span::cover(plan.panel).map(row).max().unwrap_or(0);
        let widening = 8 / self.value_bytes as u64;
        let (batch, threads) = (plan.batch as u64, rayon::current_num_threads() as u64);

        // The input as read and as tiles. A classification has its row_argmaxes and far rows instead.
        let input = if self.is_divisible { 2 * panel } else { (2 * widening + 1) * panel + 64 };
        let (sums, stepping) = match self.settings.budget() {
            Some(budget) => {
                let groups = budget.groups.min(1 << 32) as u64;
                let carried = if widening > 1 && budget.forests / budget.groups >= LONGEST_SUM {
                    3
                } else {
                    1
                };
                let steps_all = budget.steps > 1 || budget.step == Step::Adaptive;
                // Sums travel a column at a time, in `f64`, and are copied on their way.
                let travelling =
                    u64::from(self.settings.stored_sums.is_some()) * groups * carried * 24;
                (
                    groups * carried * panel + travelling,
                    if steps_all { groups * tile } else { tile },
                )
            }
            None => {
                let (graph, width) = (self.problem.graph, tile as usize / self.value_bytes);
                let solving = strategy.map_or(0, |strategy| strategy.bytes(graph, width));
                (panel, tile + solving.div_ceil(graph.node_count().max(1) as u64))
            }
        };
        let kept = if plan.keeps_partitions {
            self.settings.forests.unwrap_or(0).min(1 << 32) as u64
        } else {
            0
        };
        let drawn = if plan.keeps_partitions { 0 } else { batch * PARTITION_BYTES };
        let sampling =
            8 + drawn + batch.min(threads) * WORKER_BYTES + batch.min(2) * (tile + tile / 16);
        let results = panel + u64::from(self.settings.standard_errors) * 2 * panel;
        let copies = results - panel + u64::from(self.has_gaps) * (results + panel + GAP_BYTES);
        let per_node = input + sums + copies + kept * PARTITION_BYTES + sampling.max(stepping);
        // A subgraph is built in pieces, which are then joined.
        let subgraph = u64::from(self.has_gaps) * 2 * self.problem.graph.bytes() as u64;
        per_node.saturating_mul(self.problem.graph.node_count() as u64).saturating_add(subgraph)
    }
}
