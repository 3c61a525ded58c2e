//! The model of time and memory in which each method states its cost. It sees the graph, q, the
//! tolerance and the number of columns, but never the clock or the thread count.

use std::sync::Arc;

use super::error_bound::diagonal_stats::DiagonalStats;
use super::prepared_graph::{Numbering, PreparedGraph};
use super::triangle::MOST_PADDED;
use crate::forest::{OwnedQ, Problem};
use crate::graph::Graph;
use crate::kernel::{MAX_WIDTH, Span};

// The machine that the model assumes. Times are nanoseconds on one core of a current x86-64.

/// The threads of that machine. The real number must not change a result.
pub const THREADS: f64 = 2.0;
/// The rows that make it worth giving a further thread a share of a tile.
const ROWS_PER_THREAD: f64 = 20_000.0;
/// A larger vector is read from memory, not from a cache.
const SHARED_CACHE_BYTES: f64 = 8e6;
/// A larger vector does not fit the cache of one core.
const CORE_CACHE_BYTES: f64 = 1e6;
/// A tile of up to this many values is solved sooner by one thread than by several that share it.
pub const CACHED_TILE_VALUES: usize = 1 << 21;
/// The time to start the parallel loops of a pass.
const PASS_OVERHEAD: f64 = 1000.0;
/// The time for a node in a pass, and for each byte of its row.
const NODE: [f64; 2] = [3.0, 1.0 / 3.0];
/// The time for an arc whose neighbour is in the core's cache, and for each byte of its row.
const NEAR_ARC: [f64; 2] = [0.5, 1.0 / 128.0];
/// The time for an arc whose neighbour is in the shared cache, and for each byte of its row.
const CACHED_ARC: [f64; 2] = [1.0, 1.0 / 64.0];
/// The time for an arc whose neighbour is in memory, if it is requested ahead.
const PREFETCHED_ARC: f64 = 4.0;
/// The time for an arc whose neighbour is in memory, if the pass must wait for it.
const MISSED_ARC: f64 = 10.0;
/// The time of a breadth-first renumbering, for each node and for each arc.
pub const RENUMBERING: [f64; 2] = [30.0, 8.0];
/// The time of a fill-reducing ordering, for each node and for each arc.
pub const ORDERING: [f64; 2] = [600.0, 90.0];
/// The time to make one entry of a complete factor, and that of one multiplication in it.
pub const FACTOR_ENTRY: f64 = 15.0;
pub const FACTOR_MULTIPLICATION: f64 = 0.4;
/// The longest that a column which has stalled waits for a complete factor.
pub const FALLBACK_FACTOR: f64 = 1.2e10;

/// What a solver will be asked to do.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// The columns of a job, over all its panels.
    pub columns: usize,
    /// The jobs that are expected to share the set-up.
    pub repeats: usize,
    /// The tolerance of those jobs.
    pub tolerance: f64,
    /// The name of the method that the caller insists on.
    pub forced: Option<&'static str>,
    /// The bytes that the solver may take.
    pub memory: u64,
}

impl Workload {
    /// The workload of a solver for columns with gaps. It lives beside the solver for complete
    /// columns, which has set aside memory for a fallback and seldom uses it.
    pub fn beside_another(self) -> Self {
        Self { memory: if self.forced.is_some() { self.memory } else { self.memory / 3 }, ..self }
    }
}

/// An upper bound on the memory of a method.
#[derive(Clone, Copy, Debug)]
pub struct Bytes {
    pub shared: u64,
    pub per_tile: u64,
}

impl Bytes {
    /// The memory with so many tiles at once.
    pub fn total(self, tiles: usize) -> u64 {
        self.shared + tiles as u64 * self.per_tile
    }
}

/// The sizes that the memory of a method depends on.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub nodes: u64,
    pub arcs: u64,
    /// The bytes of a renumbered copy of the graph.
    pub renumbered: u64,
    value_bytes: u64,
    width: u64,
}

impl Size {
    /// For tiles that hold up to so many columns, in `f32` or `f64`.
    pub fn of(graph: &Graph, is_single: bool, columns: usize) -> Self {
        let nodes = graph.node_count() as u64;
        Self {
            nodes,
            arcs: 2 * graph.edge_count() as u64,
            renumbered: 32 * nodes
                + graph.targets.len() as u64 * if graph.is_weighted() { 20 } else { 4 },
            value_bytes: if is_single { 4 } else { 8 },
            width: tile_width(columns) as u64,
        }
    }

    /// The bytes of a [`BlockMatrix`](super::block_matrix::BlockMatrix).
    pub fn matrix(self) -> u64 {
        let padding = u64::from(self.is_narrow()) * 2 * MOST_PADDED as u64 * self.nodes;
        self.nodes * (8 + 5 * self.value_bytes) + (self.arcs + padding) * (4 + self.value_bytes)
    }

    /// Whether a row of a tile fits the smallest vector register.
    pub fn is_narrow(self) -> bool {
        self.width * self.value_bytes <= 16
    }

    /// The memory of a method that keeps `shared` bytes, and so many vectors for each tile.
    pub fn bytes(self, shared: u64, vectors: u64) -> Bytes {
        // Every method has the components and two diagonals, and every tile has y, x and r in `f64`.
        Bytes {
            shared: shared + self.nodes * (12 + 2 * self.value_bytes),
            per_tile: self.nodes * self.width * (vectors * self.value_bytes + 24),
        }
    }
}

fn tile_width(columns: usize) -> usize {
    Span { first: 0, len: columns.clamp(1, MAX_WIDTH) }.width()
}

/// How a pass over the graph meets the rows of its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// In the order that the graph has, with the rows requested ahead.
    Prefetched,
    /// In the order that the graph has.
    AsGiven,
    /// In breadth-first order.
    Renumbered,
}

/// One problem, as the methods see it when they state their costs.
#[derive(Clone, Debug)]
pub struct CostModel {
    pub graph: Arc<PreparedGraph>,
    pub stats: DiagonalStats,
    pub workload: Workload,
    /// Whether rows that the iteration has not reached must stay zero.
    pub keeps_zeros: bool,
    /// The order of the nodes, once it can no longer be chosen.
    pub fixed_order: Option<Arc<Numbering>>,
}

impl CostModel {
    pub fn new(graph: &Arc<PreparedGraph>, q: &OwnedQ, workload: Workload) -> Self {
        let stats = DiagonalStats::of(Problem::new(graph.graph(), q.view()), q.view());
        Self { graph: graph.clone(), stats, workload, keeps_zeros: false, fixed_order: None }
    }

    /// The sizes for tiles of up to `width` of the workload's columns.
    pub fn size(&self, width: usize) -> Size {
        Size::of(self.graph.graph(), self.stats.allow_single(), width.min(self.workload.columns))
    }

    /// This model for tiles of at most `width` columns: more jobs, of fewer columns each.
    pub fn narrowed_to(&self, width: usize) -> Self {
        let mut workload = self.workload;
        if width < tile_width(workload.columns) {
            workload.repeats *= workload.columns.div_ceil(width);
            workload.columns = width;
        }
        Self { workload, ..self.clone() }
    }

    /// This model for one job of a single column.
    pub fn for_one_column(&self) -> Self {
        Self { workload: Workload { columns: 1, repeats: 1, ..self.workload }, ..self.clone() }
    }

    /// The time of work that takes so long for each node and for each arc.
    pub fn linear(&self, [per_node, per_arc]: [f64; 2]) -> f64 {
        let graph = self.graph.graph();
        per_node * graph.node_count() as f64 + per_arc * 2.0 * graph.edge_count() as f64
    }

    pub fn row_bytes(&self) -> f64 {
        (tile_width(self.workload.columns) * if self.stats.allow_single() { 4 } else { 8 }) as f64
    }

    /// The factors of e by which the error must fall.
    pub fn digits(&self) -> f64 {
        (2.0 / self.workload.tolerance).ln()
    }

    /// How uneven the weights are, from 0 to 1.
    pub fn unevenness(&self) -> f64 {
        (self.graph.profile().weight_spread / 2.0).min(1.0)
    }

    /// The tiles of all jobs, over the threads that they keep busy.
    pub fn tiles_per_thread(&self, shares_rows: bool) -> f64 {
        let Workload { columns, repeats, .. } = self.workload;
        let tiles = columns as f64 / MAX_WIDTH as f64;
        let by_rows = f64::from(shares_rows) * self.linear([1.0, 0.0]) / ROWS_PER_THREAD;
        // Two narrow tiles take longer than a wide one, so they count for less.
        let threads = tiles.max((2.0 * tiles).sqrt()).max(by_rows).clamp(1.0, THREADS);
        tiles.ceil().max(1.0) * repeats as f64 / threads
    }

    /// The time of an iteration that takes so many passes for each tile, with its renumbering.
    pub fn passes(&self, passes: f64, access: Access, shares_rows: bool) -> f64 {
        let (profile, row) = (self.graph.profile(), self.row_bytes());
        let is_renumbered = access == Access::Renumbered;
        let is_scattered = !(profile.is_local || is_renumbered && profile.is_mesh_like);
        let for_row = |[fixed, per_byte]: [f64; 2]| fixed + per_byte * row;
        let vector = self.linear([row, 0.0]);
        let arc = if is_scattered && vector > SHARED_CACHE_BYTES {
            if access == Access::Prefetched { PREFETCHED_ARC } else { MISSED_ARC }
        } else if vector > CORE_CACHE_BYTES && is_renumbered && profile.is_expander {
            PREFETCHED_ARC
        } else if vector > CORE_CACHE_BYTES && !is_renumbered && is_scattered {
            for_row(CACHED_ARC)
        } else {
            for_row(NEAR_ARC)
        };
        let pass = PASS_OVERHEAD + self.linear([for_row(NODE), arc]);
        // Centring a tile and checking its result take about a pass each.
        f64::from(is_renumbered) * self.linear(RENUMBERING)
            + self.tiles_per_thread(shares_rows) * (passes + 2.0) * pass
    }
}
