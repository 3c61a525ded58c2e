//! Chooses the method from a model of its time and memory. The model sees the graph, q, the
//! tolerance and the number of columns; never the clock or the thread count.

use std::sync::Arc;

use super::error_bound::limits::Limits;
use super::prepared_graph::{BLOCKS, Numbering, PreparedGraph};
use crate::graph::Graph;
use crate::kernel::{MAX_WIDTH, Span};
use crate::monitor::Monitor;
use crate::{Error, Result};

/// The threads that the model assumes. The real number must not change a result.
const THREADS: f64 = 2.0;
/// An incomplete factor is cut into blocks only if they are this large, and cut this few arcs.
const LEAST_BLOCK_ROWS: usize = 1 << 14;
const MOST_CUT_SHARE: f64 = 0.06;
/// A factor is made for a column that has stalled only within this many multiplications.
pub const FALLBACK_FACTOR_WORK: f64 = 2e10;
/// An index, and a value in `f64` and in the working precision.
const FACTOR_ENTRY_BYTES: u64 = 20;
/// A vector that is larger than this is read from memory, not from a cache.
const CACHE_BYTES: f64 = 8e6;

/// The methods, from the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Plan {
    /// For a directed graph: sweeps that push the residual along the arcs, and BiCGSTAB.
    Push,
    /// Chebyshev's iteration under the diagonal Q + D.
    Chebyshev,
    /// CG under that diagonal.
    Cg,
    /// The same after some Gauss–Seidel sweeps.
    GaussSeidel,
    /// CG under the modified incomplete Cholesky factor.
    IncompleteCholesky,
    /// Flexible CG under aggregation multigrid.
    Multilevel,
    /// A sparse Cholesky factor.
    Direct,
}

/// What a solver will be asked to do.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// The columns of a job, over all its panels.
    pub columns: usize,
    /// The jobs that are expected to share the set-up.
    pub repeats: usize,
    /// Their tolerance.
    pub tolerance: f64,
    /// The plan that the caller insists on.
    pub forced: Option<Plan>,
    /// The bytes that the solver may take.
    pub memory: u64,
}

impl Workload {
    /// For the solver of some gaps, which lives beside that of the whole columns. That one has set
    /// aside memory for a stronger plan, and seldom uses it.
    pub fn beside_another(self) -> Self {
        Self { memory: if self.forced.is_some() { self.memory } else { self.memory / 3 }, ..self }
    }
}

/// Upper bounds on the memory of a plan, a factor's entries apart.
#[derive(Clone, Copy, Debug)]
pub struct Bytes {
    shared: u64,
    per_tile: u64,
}

impl Bytes {
    pub fn total(self, tiles: usize) -> u64 {
        self.shared + tiles as u64 * self.per_tile
    }

    /// For tiles that may change to another plan.
    pub fn beside(self, other: Self) -> Self {
        Self { shared: self.shared + other.shared, per_tile: self.per_tile.max(other.per_tile) }
    }
}

/// The entries of the largest factor that fits these bytes.
pub fn factor_entries_within(bytes: u64) -> usize {
    (bytes / FACTOR_ENTRY_BYTES) as usize
}

/// The memory of the leanest plan, for tiles of this many columns.
pub fn least_bytes(graph: &Graph, columns: usize) -> u64 {
    if graph.is_directed() {
        return Plan::Push.bytes(graph, false, 1).total(1);
    }
    Plan::Cg
        .bytes(graph, false, Span { first: 0, len: columns.clamp(1, MAX_WIDTH) }.width())
        .total(1)
}

impl Plan {
    /// The name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Push => "push",
            Self::Chebyshev => "chebyshev",
            Self::Cg | Self::GaussSeidel => "cg",
            Self::IncompleteCholesky => "incomplete-cholesky",
            Self::Multilevel => "multilevel",
            Self::Direct => "direct",
        }
    }

    /// Whether a plan can take so many edges. The triangles of a block matrix have 32-bit offsets.
    pub(super) fn can_index(self, edges: usize) -> bool {
        edges < 1 << 31 || !matches!(self, Self::IncompleteCholesky | Self::Multilevel)
    }

    /// The steps after which the pace tells whether the hierarchy would be sooner done.
    pub(super) fn slow_after(self) -> Option<usize> {
        match self {
            Self::GaussSeidel => Some(24),
            Self::IncompleteCholesky => Some(36),
            _ => None,
        }
    }

    /// The steps within which the error bound must halve.
    pub(super) fn patience(self, graph: &Graph, limits: &Limits) -> usize {
        if self >= Self::Multilevel {
            return 30;
        }
        // Without a hierarchy, a bound may stand still while the iteration crosses the graph. Only
        // uneven weights hold it up for longer, and they get a few seconds' worth of steps.
        let (nodes, size) =
            (graph.node_count() as f64, (graph.node_count() + 2 * graph.edge_count()) as f64);
        let crossing = if graph.is_weighted() {
            (1.5e9 / (size + 1e4)).max(4.0 * nodes.sqrt())
        } else {
            10.0 * nodes + 2e4
        };
        crossing.min(30.0 * limits.condition.sqrt()) as usize + 50
    }

    pub(super) fn bytes(self, graph: &Graph, is_single: bool, width: usize) -> Bytes {
        let (nodes, arcs, value) = (
            graph.node_count() as u64,
            2 * graph.edge_count() as u64,
            if is_single { 4 } else { 8 },
        );
        let matrix = nodes * (8 + 4 * value) + arcs * (4 + value);
        let renumbered = graph.bytes() as u64 + 24 * nodes;
        let (shared, vectors) = match self {
            Self::Push => (2 * renumbered + 56 * nodes, 6),
            Self::Chebyshev | Self::Cg | Self::GaussSeidel => (0, 4),
            Self::IncompleteCholesky => (renumbered + matrix + 8 * nodes, 5),
            Self::Multilevel => (renumbered + 3 * matrix + 40 * nodes, 10),
            Self::Direct => (renumbered + 200 * nodes + 24 * arcs, 1),
        };
        // Every plan has the components and two diagonals; and a tile y, x and r, in up to `f64`.
        Bytes {
            shared: shared + nodes * (12 + 2 * value),
            per_tile: nodes * width as u64 * (vectors * value + 24),
        }
    }
}

/// Weighs the plans for one problem.
pub struct Planner<'a> {
    pub graph: &'a PreparedGraph,
    pub limits: Limits,
    pub workload: Workload,
    /// Whether rows that the iteration has not reached should stay zero.
    pub keeps_zeros: bool,
}

impl Planner<'_> {
    /// The plan, and the order of the nodes that suits it, unless that is `fixed`.
    pub fn choose(
        &self,
        fixed: Option<&Arc<Numbering>>,
        monitor: &Monitor,
    ) -> Result<(Plan, Arc<Numbering>)> {
        let plan = self.fastest(fixed.map(|fixed| &**fixed), monitor)?;
        let numbering = fixed.unwrap_or_else(|| self.graph.numbering(self.renumbers(plan)));
        if plan == Plan::Direct && fixed.is_none() {
            let pattern = numbering.pattern(usize::MAX, monitor)?.expect("there is no limit");
            return Ok((plan, self.graph.in_order_of(&pattern).clone()));
        }
        Ok((plan, numbering.clone()))
    }

    fn fastest(&self, fixed: Option<&Numbering>, monitor: &Monitor) -> Result<Plan> {
        let to_factor = fixed.unwrap_or_else(|| self.graph.numbering(false));
        if let Some(plan) = self.workload.forced {
            return self.require_room(plan, to_factor, monitor).map(|()| plan);
        }
        let traits = self.graph.traits();
        // The order matters much to an incomplete factor, and its errors reach every row.
        let suits_factor =
            fixed.is_none_or(|fixed| fixed.order.is_some() || traits.drains) && !self.keeps_zeros;
        let candidates = [Plan::IncompleteCholesky, Plan::Multilevel].into_iter().filter(|&plan| {
            self.fitting_width(plan, 0).is_some() && (suits_factor || plan == Plan::Multilevel)
        });
        let (mut plan, mut least) = (Plan::GaussSeidel, self.nanoseconds(Plan::GaussSeidel));
        for candidate in candidates {
            if self.nanoseconds(candidate) < least {
                (plan, least) = (candidate, self.nanoseconds(candidate));
            }
        }
        Ok(if self.factor_beats(least, to_factor, monitor)? { Plan::Direct } else { plan })
    }

    /// Whether columns with different gaps are sooner done in shared tiles than one by one.
    pub fn shares_tiles(&self) -> bool {
        let alone =
            Self { workload: Workload { columns: 1, repeats: 1, ..self.workload }, ..*self };
        let each = [Plan::GaussSeidel, Plan::IncompleteCholesky, Plan::Multilevel]
            .map(|plan| alone.nanoseconds(plan));
        let columns = (self.workload.columns * self.workload.repeats) as f64;
        self.workload.forced.is_none_or(|plan| plan == Plan::IncompleteCholesky)
            && self.limits.allow_single()
            && self.fitting_width(Plan::IncompleteCholesky, 0).is_some()
            && 2.0 * self.nanoseconds(Plan::IncompleteCholesky)
                < columns * each.into_iter().fold(f64::INFINITY, f64::min)
    }

    /// The widest tile with which a plan fits the memory, beside a factor of so many entries.
    pub fn fitting_width(&self, plan: Plan, entries: usize) -> Option<usize> {
        let fits = |&width: &usize| {
            let bytes =
                plan.bytes(self.graph.graph(), self.limits.allow_single(), self.width().min(width));
            bytes.total(1) + entries as u64 * FACTOR_ENTRY_BYTES <= self.workload.memory
        };
        [MAX_WIDTH, 8, 4, 1]
            .into_iter()
            .find(fits)
            .filter(|_| plan.can_index(self.graph.graph().edge_count()))
    }

    /// This planner for the tiles that a plan has room for: more jobs, of fewer columns.
    fn narrowed_to(&self, width: usize) -> Self {
        let Workload { columns, repeats, .. } = self.workload;
        match width < self.width() {
            true => Self {
                workload: Workload {
                    columns: width,
                    repeats: repeats * columns.div_ceil(width),
                    ..self.workload
                },
                ..*self
            },
            false => Self { ..*self },
        }
    }

    /// The time of an iterative plan, in the widest tiles that fit.
    fn nanoseconds(&self, plan: Plan) -> f64 {
        self.narrowed_to(self.fitting_width(plan, 0).unwrap_or(1)).nanoseconds_at_full_width(plan)
    }

    /// The rows in each block of an incomplete factor. Blocks cost some steps, but let threads share
    /// a tile, which pays where there are few.
    pub fn block_rows(&self) -> usize {
        let (graph, traits) = (self.graph.graph(), self.graph.traits());
        let rows = graph.node_count().div_ceil(BLOCKS);
        // Each cut takes a row of memory, and they have the room of one vector.
        let has_room =
            traits.cut_share * 3.0 * graph.edge_count() as f64 <= graph.node_count() as f64;
        let can_cut = !self.renumbers(Plan::IncompleteCholesky)
            && traits.cut_share <= MOST_CUT_SHARE
            && has_room;
        if can_cut && rows >= LEAST_BLOCK_ROWS && self.workload.columns <= MAX_WIDTH {
            rows
        } else {
            usize::MAX
        }
    }

    /// Whether threads can share the rows of one tile.
    pub fn splits_rows(&self, plan: Plan) -> bool {
        match plan {
            Plan::IncompleteCholesky => self.block_rows() < usize::MAX,
            _ => plan != Plan::Direct,
        }
    }

    fn width(&self) -> usize {
        Span { first: 0, len: self.workload.columns.clamp(1, MAX_WIDTH) }.width()
    }

    fn require_room(&self, plan: Plan, numbering: &Numbering, monitor: &Monitor) -> Result<()> {
        if !plan.can_index(self.graph.graph().edge_count()) {
            return Err(Error::invalid(format!(
                "the {} method takes fewer than 2³¹ edges; leave the method at auto",
                plan.name()
            )));
        }
        let least = plan.bytes(self.graph.graph(), self.limits.allow_single(), 1).total(1);
        let fits = match self.workload.memory.checked_sub(least) {
            Some(left) if plan == Plan::Direct => {
                numbering.pattern(factor_entries_within(left), monitor)?.is_some()
            }
            left => left.is_some() || plan < Plan::IncompleteCholesky,
        };
        let message = || {
            format!(
                "the {} method does not fit the memory on this graph; leave the method at auto",
                plan.name()
            )
        };
        if fits { Ok(()) } else { Err(Error::invalid(message())) }
    }

    fn renumbers(&self, plan: Plan) -> bool {
        match plan {
            Plan::IncompleteCholesky => {
                !(self.graph.traits().is_local && self.graph.traits().drains)
            }
            Plan::Multilevel => !self.graph.traits().is_local,
            _ => false,
        }
    }

    /// The tiles of all jobs.
    fn tiles(&self) -> f64 {
        (self.workload.columns.div_ceil(MAX_WIDTH).max(1) * self.workload.repeats) as f64
    }

    /// The threads that a plan keeps busy.
    fn threads(&self, plan: Plan) -> f64 {
        let tiles = self.workload.columns as f64 / MAX_WIDTH as f64;
        let by_rows = if self.splits_rows(plan) {
            self.graph.graph().node_count() as f64 / 20_000.0
        } else {
            0.0
        };
        // Two narrow tiles take longer than a wide one, so they count for less.
        tiles.max((2.0 * tiles).sqrt()).max(by_rows).clamp(1.0, THREADS)
    }

    /// The bytes in a row of a tile.
    fn row_bytes(&self) -> f64 {
        (self.width() * if self.limits.allow_single() { 4 } else { 8 }) as f64
    }

    /// The constants are nanoseconds on one core of a current x86-64.
    fn nanoseconds_at_full_width(&self, plan: Plan) -> f64 {
        let (graph, traits, row) = (self.graph.graph(), self.graph.traits(), self.row_bytes());
        let (nodes, arcs) = (graph.node_count() as f64, 2.0 * graph.edge_count() as f64);
        let is_renumbered = self.renumbers(plan);
        let is_scattered = !(traits.is_local || is_renumbered && traits.is_mesh_like);
        let arc = match nodes * row {
            bytes if is_scattered && bytes > CACHE_BYTES => {
                if plan == Plan::GaussSeidel {
                    4.0
                } else {
                    10.0
                }
            }
            bytes if traits.is_expander && is_renumbered && bytes > CACHE_BYTES / 8.0 => 4.0,
            bytes if is_scattered && !is_renumbered && bytes > CACHE_BYTES / 8.0 => {
                1.0 + row / 64.0
            }
            _ => 0.5 + row / 128.0,
        };
        let step = 1000.0 + arcs * arc + nodes * (3.0 + row / 3.0);

        // Off a mesh few modes are slow under the diagonal, and on an expander only the constant.
        let condition = match plan {
            Plan::GaussSeidel if traits.is_expander => self.limits.mean_condition.min(2.0),
            Plan::GaussSeidel if !traits.is_mesh_like => self.limits.mean_condition.min(50.0),
            _ => self.limits.mean_condition,
        };
        let digits = (2.0 / self.workload.tolerance).ln();
        let unevenness = (traits.weight_spread / 2.0).min(1.0);
        let (steps, set_up) = match plan {
            Plan::IncompleteCholesky => {
                let (pace, power, threads) = match (self.splits_rows(plan), traits.is_mesh_like) {
                    (true, _) => (1.1, 0.25, THREADS),
                    (false, true) => (0.8, 0.25, 1.0),
                    (false, false) => (0.5, 0.3, 1.0),
                };
                let steps = pace * digits * condition.powf(power + 0.15 * unevenness);
                (steps, (3.0 * arcs + 15.0 * nodes) / threads)
            }
            // A cycle takes about as long as seven steps, and gains a factor of e.
            Plan::Multilevel if traits.is_mesh_like => {
                (7.0 * digits, (20.0 * arcs + 120.0 * nodes) / THREADS + 1e5)
            }
            Plan::Multilevel => (12.0 * digits, 60.0 * (arcs + nodes) + 1e5),
            _ => (0.6 * digits * condition.powf(0.5 + 0.1 * unevenness), 0.0),
        };
        let renumbering = if is_renumbered { 8.0 * arcs + 30.0 * nodes } else { 0.0 };
        renumbering + set_up + self.tiles() * (steps + 2.0) * step / self.threads(plan)
    }

    /// Whether a complete factor takes less than `rival` nanoseconds. The ordering is paid for only
    /// if it is cheap beside that, and if the graph has small separators.
    pub(super) fn factor_beats(
        &self,
        rival: f64,
        numbering: &Numbering,
        monitor: &Monitor,
    ) -> Result<bool> {
        let graph = self.graph.graph();
        let (nodes, arcs) = (graph.node_count() as f64, 2.0 * graph.edge_count() as f64);
        let tiles = self.tiles() / self.threads(Plan::Direct);
        let rounds =
            if self.workload.tolerance < 1e-5 && self.limits.allow_single() { 2.0 } else { 1.0 };
        let per_entry = 15.0 + tiles * rounds * (1.0 + self.row_bytes() / 96.0);
        let checks = tiles * rounds * (arcs + nodes * self.row_bytes() / 3.0);
        let time = |entries: f64, work: f64| checks + entries * per_entry + 0.4 * work;
        let (ordering, allowed) = (1.5 * (60.0 * arcs + 400.0 * nodes), rival + 5e4);
        // A planar mesh fills to three entries an arc at least, and a separator's block is dense.
        let is_hopeless = |width: f64| {
            ordering + time((3.0 * arcs).max(0.9 * width * width), width.powi(3) / 20.0) > allowed
        };
        if is_hopeless(0.0) || is_hopeless(self.graph.widest_level() as f64) {
            return Ok(false);
        }
        let least = Plan::Direct.bytes(graph, self.limits.allow_single(), 1).total(1);
        let Some(left) = self.workload.memory.checked_sub(least) else { return Ok(false) };
        let most_entries = factor_entries_within(left).min((allowed / per_entry) as usize);
        let Some(pattern) = numbering.pattern(most_entries, monitor)? else { return Ok(false) };
        match self.fitting_width(Plan::Direct, pattern.entries()) {
            Some(width) if width < self.width() => {
                self.narrowed_to(width).factor_beats(rival, numbering, monitor)
            }
            width => {
                Ok(width.is_some() && time(pattern.entries() as f64, pattern.work()) < allowed)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Plan;

    #[test]
    fn plans_with_32_bit_offsets_refuse_a_graph_that_would_overflow_them() {
        let plans = [Plan::GaussSeidel, Plan::IncompleteCholesky, Plan::Multilevel];
        assert_eq!(plans.map(|plan| plan.can_index((1 << 31) - 1)), [true; 3]);
        assert_eq!(plans.map(|plan| plan.can_index(1 << 32)), [true, false, false]);
    }
}
