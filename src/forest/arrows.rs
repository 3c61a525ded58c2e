//! The law of one arrow.

use super::Problem;
use crate::graph::alias::Slot;
use crate::graph::random::Random;
use crate::kernel::{Buffer, parallel, request};

/// The arrow of a root.
pub const ROOT: u32 = u32::MAX;
const ROWS_PER_TASK: usize = 1 << 14;

/// 2⁶⁴ · q_i/(q_i + d_i) for every node: a random word up to this makes the node a root.
pub fn root_odds(problem: &Problem<'_>) -> Buffer<u64> {
    let mut odds = Buffer::zeroed(problem.graph.node_count());
    parallel::fill(&mut odds, ROWS_PER_TASK, |node| {
        let chance = 1.0 / (1.0 + problem.graph.degree(node) / problem.q.at(node));
        // The cast saturates, so an isolated node is always a root.
        (chance * 2f64.powi(64)) as u64
    });
    odds
}

/// Draws arrows. It holds plain slices and is passed by value, so that they stay in registers.
#[derive(Clone, Copy)]
pub struct Arrows<'a, const WEIGHTED: bool> {
    offsets: &'a [u64],
    targets: &'a [u32],
    alias: &'a [Slot],
    root_odds: &'a [u64],
}

/// What a draw needs to know of a node.
#[derive(Clone, Copy, Default)]
pub struct Row {
    start: u64,
    len: u64,
    root_odds: u64,
}

/// The first half of a draw, which has not yet read the neighbours.
#[derive(Clone, Copy, Default)]
pub struct Pick {
    slot: usize,
    pub root: bool,
}

impl<'a, const WEIGHTED: bool> Arrows<'a, WEIGHTED> {
    pub fn new(problem: &Problem<'a>, root_odds: &'a [u64]) -> Self {
        let graph = problem.graph;
        assert_eq!(WEIGHTED, graph.is_weighted());
        let alias = graph.alias_tables();
        Self { offsets: &graph.offsets, targets: &graph.targets, alias, root_odds }
    }

    #[inline(always)]
    pub fn row(self, node: usize) -> Row {
        let (end, start) = (self.offsets[node + 1], self.offsets[node]);
        Row { start, len: end - start, root_odds: self.root_odds[node] }
    }

    /// One word serves twice. The high half of word · d is a uniform slot, and the low half is
    /// uniform again, whatever the slot, to within d/2⁶⁴.
    #[inline(always)]
    pub fn pick(self, row: Row, random: &mut Random) -> Pick {
        let product = u128::from(random.word()) * u128::from(row.len);
        let slot = (row.start + (product >> 64) as u64) as usize;
        Pick { slot, root: product as u64 <= row.root_odds }
    }

    /// The neighbour of a pick. It means nothing if the pick is a root.
    #[inline(always)]
    pub fn neighbour(self, pick: Pick, random: &mut Random) -> u32 {
        // The slot of an isolated node may lie past the end.
        let Some(&target) = self.targets.get(pick.slot) else { return ROOT };
        if WEIGHTED {
            let Slot { keep, other } = self.alias[pick.slot];
            let uniform = (random.word() >> 1) as i64 as f32 * (0.5f32).powi(63);
            std::hint::select_unpredictable(uniform < keep, target, other)
        } else {
            target
        }
    }

    /// The arrow of a pick, without a branch.
    #[inline(always)]
    pub fn arrow(self, pick: Pick, random: &mut Random) -> u32 {
        self.neighbour(pick, random) | u32::from(pick.root).wrapping_neg()
    }

    /// A whole draw, for a walk: roots are rare there, so a branch shortens each step.
    #[inline(always)]
    pub fn draw(self, node: usize, random: &mut Random) -> u32 {
        let pick = self.pick(self.row(node), random);
        if pick.root { ROOT } else { self.neighbour(pick, random) }
    }

    /// `NEAR` says that the row is needed within a few dozen loads.
    #[inline(always)]
    pub fn prefetch_row<const NEAR: bool>(self, node: usize) {
        request::<_, NEAR>(self.offsets, node);
        request::<_, NEAR>(self.root_odds, node);
    }

    #[inline(always)]
    pub fn prefetch_pick<const NEAR: bool>(self, pick: Pick) {
        request::<_, NEAR>(self.targets, pick.slot);
        if WEIGHTED {
            request::<_, NEAR>(self.alias, pick.slot);
        }
    }

    /// Requests the neighbours that lie `ahead` slots past a row, for a pass in node order.
    #[inline(always)]
    pub fn prefetch_past(self, row: Row, ahead: usize) {
        let slots = row.start as usize + ahead..(row.start + row.len.min(128)) as usize + ahead;
        for slot in slots.step_by(if WEIGHTED { 8 } else { 16 }) {
            self.prefetch_pick::<false>(Pick { slot, root: false });
        }
    }
}
