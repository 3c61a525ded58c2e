//! Cuts a long series into windows that overlap.
//!
//! A walk from a cell that stops before it reaches the end of the window cannot tell that the series goes
//! on. So the cut changes a value by at most the chance of reaching it, times the range of the values. That
//! chance is itself a smoothing, and the margins grow until it is small. Long gaps make them wide.

use std::ops::Range;
use std::sync::Arc;

use super::cells::{Series, smooth, working};
use crate::Result;
use crate::engine::options::DEFAULT_TOLERANCE;
use crate::forest::OwnedQ;

/// A window has about this many cells, unless that leaves it few times.
const WINDOW_CELLS: usize = 1 << 21;
const LEAST_TIMES: usize = 256;
/// The chance of reaching a cut may be this share of the tolerance.
const CHANCE_SHARE: f64 = 0.01;
const LEAST_MARGIN: usize = 4;
/// About the memory of a cell in a solve, and that of each of its arcs.
const CELL_BYTES: [f64; 2] = [600.0, 70.0];

/// Some times that are solved together.
pub struct Window {
    pub times: Range<usize>,
    /// The times whose results are kept.
    pub core: Range<usize>,
}

impl Series<'_> {
    /// The times that a solve of about so many cells may hold, within the memory.
    pub fn times_within(&self, cells: usize, least: usize) -> usize {
        let arcs = 2 * (self.data.graph.edge_count() + self.nodes());
        let bytes = (CELL_BYTES[0] + self.further_bytes) * self.nodes() as f64
            + CELL_BYTES[1] * arcs as f64;
        let fitting = (self.run.ledger.left() as f64 / bytes) as usize;
        (cells / self.nodes()).max(least).min(fitting).max(2).min(self.times())
    }

    /// The chance of reaching a cut that the tolerance allows.
    pub fn allowed_chance(&self) -> f64 {
        CHANCE_SHARE * self.run.goal.tolerance().unwrap_or(DEFAULT_TOLERANCE).max(1e-10)
    }

    /// Visits the windows in order, for the time weight and the q of the job.
    pub fn for_each_window(
        &self,
        [weight, q]: [f64; 2],
        visit: &mut dyn FnMut(Window) -> Result<()>,
    ) -> Result<()> {
        let all = 0..self.times();
        if self.times_within(2 * WINDOW_CELLS, 2 * LEAST_TIMES) == self.times() {
            return visit(Window { times: all.clone(), core: all });
        }
        let most = self.times_within(WINDOW_CELLS, LEAST_TIMES);
        let (mut first, mut usual) = (0, LEAST_MARGIN);
        while first < all.end {
            self.run.monitor().columns(first, all.end);
            let before = self.margin([weight, q], first, false, usual)?;
            let end = all
                .end
                .min(first + most.saturating_sub(2 * before.max(usual)).max(most.div_ceil(4)));
            let after = self.margin([weight, q], end, true, usual.max(before))?;
            visit(Window { times: first - before..end + after, core: first..end })?;
            (first, usual) = (end, (after - after / 8).max(LEAST_MARGIN));
        }
        Ok(())
    }

    /// The times that must be added before or after `edge`, trying so many first.
    fn margin(
        &self,
        [weight, q]: [f64; 2],
        edge: usize,
        is_after: bool,
        first: usize,
    ) -> Result<usize> {
        let (nodes, room) = (self.nodes(), if is_after { self.times() - edge } else { edge });
        let mut margin = first;
        while margin < room {
            let times = if is_after { edge..edge + margin } else { edge - margin..edge };
            let (inner, outer) = if is_after { (0, margin - 1) } else { (margin - 1, 0) };
            let cut = self.link(weight, if is_after { times.end - 1 } else { times.start - 1 });
            let readings = self.read(times.clone())?;
            let mut rates = Vec::from_iter(
                readings.iter().map(|reading| q * working(self.data.family, reading)[1]),
            );
            let mut leaves = vec![0.0; rates.len()];
            for cell in outer * nodes..(outer + 1) * nodes {
                rates[cell] += cut;
                // A component without readings has no result to protect.
                leaves[cell] =
                    if self.levels[cell % nodes].is_nan() { 0.0 } else { cut / rates[cell] };
            }
            let run = self.run.quiet((self.allowed_chance() / (nodes as f64).sqrt()).max(1e-13));
            let rates = Some(OwnedQ::PerNode(Arc::new(rates)));
            let chances = smooth(self.product(weight, &times)?, rates, &leaves, &run)?.values;
            if chances
                .iter()
                .skip(inner * nodes)
                .take(nodes)
                .all(|&chance| chance <= self.allowed_chance())
            {
                break;
            }
            margin += margin.div_ceil(2);
        }
        Ok(margin.min(room))
    }
}
