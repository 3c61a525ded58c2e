//! Cuts a long series into windows that overlap.
//!
//! A walk from a cell that stops before it reaches the end of the window cannot tell that the series goes
//! on. So the cut changes a value by at most the chance of reaching it, times the range of the values. That
//! chance is itself a smoothing, and the margins grow until it is small. Long gaps make them wide.

use std::ops::Range;

use super::cells::{Cells, Series, Smoothing, per_cell, working};
use crate::Result;
use crate::engine::options::DEFAULT_TOLERANCE;
use crate::engine::run::Run;
use crate::graph::components::Components;

/// The cells of a window, and the least times that it has all the same. Less memory makes it shorter.
const WINDOW: [usize; 2] = [1 << 21, 256];
/// The size of a window by budget. Its bits follow the windows, so those must not follow the memory.
const WINDOW_BY_BUDGET: [usize; 2] = [1 << 19, 32];
/// The size of the longest stretch for which a chance is solved at once.
const STRETCH: [usize; 2] = [1 << 15, 32];
/// The chance of reaching a cut may be this share of the tolerance.
const CHANCE_SHARE: f64 = 0.01;
const LEAST_MARGIN: usize = 4;
/// A clamped value stops a walk as a q of this many times the time weight does.
const CLAMPING_Q: f64 = 1e6;
/// About the memory of a cell in a solve, and that of each of its arcs.
const CELL_BYTES: [f64; 2] = [600.0, 70.0];
/// The memory of each time of the whole series.
const TIME_BYTES: u64 = 12;

/// Some times that are solved together.
pub struct Window {
    pub times: Range<usize>,
    /// The times whose results are kept.
    pub core: Range<usize>,
}

impl Window {
    /// The positions of the core's cells among those of the window.
    pub fn core_cells(&self, nodes: usize) -> Range<usize> {
        (self.core.start - self.times.start) * nodes..(self.core.end - self.times.start) * nodes
    }
}

impl Series<'_> {
    /// The times of about so many cells, but at least so many times.
    pub fn times_of(&self, [cells, least]: [usize; 2]) -> usize {
        (cells / self.nodes()).max(least).min(self.times())
    }

    /// The memory of a solve on so many times.
    fn bytes(&self, times: usize) -> u64 {
        let arcs = 2 * (self.data.graph.edge_count() + self.nodes());
        let of_cells = (CELL_BYTES[0] + self.further_bytes) * self.nodes() as f64;
        (times as f64 * (of_cells + CELL_BYTES[1] * arcs as f64)) as u64
    }

    /// Refuses the job unless it has room for a solve on so many times.
    pub fn require(&self, times: usize) -> Result<()> {
        let held = TIME_BYTES * self.times() as u64;
        self.run.ledger.require(held + self.bytes(times.min(self.times())), "this series")
    }

    /// A helping solve on so many times. Its plan, and so its bits, do not depend on the memory that is to spare.
    pub fn helper(&self, times: usize, tolerance: f64) -> Run {
        let mut run = self.run.quiet(tolerance.max(1e-13));
        run.ledger = run.ledger.leaving(self.bytes(times));
        run
    }

    /// The tolerance of the job, or the default one.
    pub fn tolerance(&self) -> f64 {
        self.run.goal.tolerance().unwrap_or(DEFAULT_TOLERANCE)
    }

    /// The chance of reaching a cut that the tolerance allows.
    pub fn allowed_chance(&self) -> f64 {
        CHANCE_SHARE * self.tolerance().max(1e-10)
    }

    /// The windows in order. The job is refused unless all fit its memory.
    pub fn windows(&self) -> Result<Vec<Window>> {
        let (all, is_by_budget) = (self.times(), self.run.goal.is_by_budget());
        let room = self.run.ledger.left().saturating_sub(TIME_BYTES * all as u64);
        let fitting = if is_by_budget { all } else { (room / self.bytes(1)) as usize };
        let usual = self.times_of(if is_by_budget { WINDOW_BY_BUDGET } else { WINDOW });
        if all <= fitting.min(if is_by_budget { usual } else { 2 * usual }) {
            return self.require(all).map(|()| vec![Window { times: 0..all, core: 0..all }]);
        }
        let stretch = self.times_of(STRETCH);
        self.require(stretch).or_else(|_| self.require(4 * stretch))?;
        // A component without readings has no result to protect.
        let is_read = self.levels.iter().map(|level| !level.is_nan()).collect();
        let is_live = Components::of(self.data.graph).reached_from(self.data.graph, is_read)?;
        let mut usual_margin = LEAST_MARGIN;
        let (mut windows, mut first) = (Vec::new(), 0);
        while first < all {
            let before = self.margin(first, false, &is_live, &mut usual_margin)?;
            let least = if is_by_budget { 6 * usual_margin } else { before / 2 }.max(stretch / 2);
            let mut core =
                usual.min(fitting).saturating_sub(before + before.max(usual_margin)).max(least);
            let window = loop {
                let end = all.min(first + core);
                let times =
                    first - before..end + self.margin(end, true, &is_live, &mut usual_margin)?;
                if times.len() <= fitting || core == least {
                    break Window { core: first..if times.end == all { all } else { end }, times };
                }
                core = least.max(core.saturating_sub(times.len() - fitting + usual_margin));
            };
            first = window.core.end;
            windows.push(window);
        }
        let longest = windows.iter().map(|window| window.times.len()).fold(0, usize::max);
        // More memory moves the cuts, so the size that a refusal names has room to spare.
        let enough = if is_by_budget { longest } else { 2 * longest };
        self.require(longest).or_else(|_| self.require(enough)).map(|()| windows)
    }

    /// The times that must be added before or after `edge`. The chance of crossing several stretches is at
    /// most the product of their own chances. The `usual` margin is tried first, and follows what is found.
    fn margin(
        &self,
        edge: usize,
        is_after: bool,
        is_live: &[bool],
        usual: &mut usize,
    ) -> Result<usize> {
        let room = if is_after { self.times() - edge } else { edge };
        let (mut crossed, mut length) = (0, *usual);
        let mut allowed = self.allowed_chance();
        while crossed + length < room {
            let first = if is_after { edge + crossed } else { edge - crossed - length };
            let chance = self.chance(first..first + length, is_after, is_live)?;
            if chance <= allowed {
                *usual = (length - length / 16).max(LEAST_MARGIN);
                break;
            } else if length == self.times_of(STRETCH) {
                crossed += length;
                allowed /= chance.min(1.0);
            }
            length = self.times_of(STRETCH).min(length + length.div_ceil(2));
        }
        Ok(room.min(crossed + length))
    }

    /// The greatest chance that a walk from one end of these times leaves by the other.
    fn chance(&self, times: Range<usize>, is_forward: bool, is_live: &[bool]) -> Result<f64> {
        let (nodes, q) = (self.nodes(), self.q.unwrap_or(CLAMPING_Q * self.weight));
        let (inner, outer) = if is_forward { (0, times.len() - 1) } else { (times.len() - 1, 0) };
        let beyond = if is_forward { times.end } else { times.start };
        let cut = self.link(self.weight, [beyond - 1, beyond]);
        let Cells { times, readings } = self.cells(&times)?;
        let rate = |reading| q * working(self.data.family, reading)[1];
        let mut rates = Vec::from_iter(readings.iter().map(rate));
        let mut leaves = vec![0.0; rates.len()];
        for (cell, &is_live) in (outer * nodes..).zip(is_live) {
            rates[cell] += cut;
            leaves[cell] = f64::from(is_live) * cut / rates[cell];
        }
        let run = self.helper(times.len(), self.allowed_chance() / (nodes as f64).sqrt());
        let smoothing =
            Smoothing::new(self.product(self.weight, &times)?, Some(per_cell(rates)), &run)?;
        let chances = smoothing.of(&leaves)?.values;
        Ok(chances.iter().skip(inner * nodes).take(nodes).copied().fold(0.0, f64::max))
    }
}
