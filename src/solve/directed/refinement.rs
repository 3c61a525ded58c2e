//! Sweeps a tile until its true residual is small enough, with BiCGSTAB for the slow columns.
//!
//! A column that looks done waits for the end of the round, so no bit depends on the others.

use super::push::PushMatrix;
use crate::Result;
use crate::kernel::lanes;
use crate::monitor::Monitor;
use crate::solve::error_bound::Limit;
use crate::solve::rows::{Arena, PerColumn, rows_mut};

/// The residual's norm is measured after so many sweeps.
const SWEEPS: usize = 4;
/// A round ends with the true residual, after at most so many of those measurements.
const MEASUREMENTS: usize = 16;
/// Sweeps leave at most this share of the residual behind.
const LEFT_SHARE: f64 = 0.15;
/// A column aims this far inside what it is allowed.
const AIM: f64 = 0.9;

/// How a column has ended. Both sizes are in the norm of the residual.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ending {
    pub residual: f64,
    /// The allowance for the rounding of the residual.
    pub allowance: f64,
    pub limit: Limit,
}

pub struct Refinement<'a> {
    pub matrix: &'a PushMatrix,
    /// Writes the right-hand side.
    pub b: &'a dyn Fn(&mut [f64]),
    /// The residual that each column is allowed, given its solution so far.
    pub allowed: &'a dyn Fn(&[f64]) -> PerColumn,
    /// The tolerance, which only scales the progress that is reported.
    pub tolerance: f64,
    /// The work ends after about so many passes.
    pub most_passes: usize,
    pub monitor: &'a Monitor,
}

impl Refinement<'_> {
    /// Improves x, which is zero unless it is a guess. Returns the endings and the passes.
    pub fn run<const W: usize>(
        &self,
        x: &mut [[f64; W]],
        is_guess: bool,
        mut arena: Arena,
    ) -> Result<(Vec<Ending>, usize)> {
        let matrix = self.matrix;
        let r = rows_mut::<f64, W>(arena.take(x.len() * W));
        let mut vectors = [(); 4].map(|()| rows_mut(arena.take(x.len() * W)));
        let true_residual = |x: &[[f64; W]], r: &mut [[f64; W]]| {
            (self.b)(r.as_flattened_mut());
            let allowance = matrix.subtract(x, r);
            (matrix.norm(r), allowance)
        };
        (self.b)(r.as_flattened_mut());
        if is_guess {
            matrix.subtract(x, r);
        }
        let mut before = matrix.norm(r);
        let mut endings: [Option<Ending>; W] = [None; W];
        let (mut at_last_halving, mut rounds_since) = (before, [0; W]);
        let (mut passes, mut krylov_steps) = (0, 32);
        // Rounds are cheap on a small graph, so it gets more of them before it counts as stalled.
        let work = (matrix.receivers.edge_count() + x.len() + 1000) as f64;
        let patience = 3 + (1e7 / work).sqrt().log2().max(3.0) as usize;
        while endings.iter().any(Option::is_none) {
            let has_ended = endings.map(|ending| ending.is_some());
            let looks_done = self.sweeps(x, r, before, has_ended, &mut passes)?;
            let (after, allowance) = true_residual(x, r);
            let allowed = (self.allowed)(x.as_flattened());
            passes += 1;
            let mut gain = [1.0; W];
            for c in (0..W).filter(|&c| !has_ended[c]) {
                rounds_since[c] += 1;
                if after[c] < at_last_halving[c] / 2.0 {
                    (at_last_halving[c], rounds_since[c]) = (after[c], 0);
                }
                let is_rounding =
                    after[c] <= allowance[c] || (looks_done[c] && rounds_since[c] > 1);
                let is_done = after[c] + allowance[c] <= allowed[c] || is_rounding;
                let limit = if is_done {
                    Some(Limit::Rounding)
                } else if passes >= self.most_passes {
                    Some(Limit::Iterations)
                } else {
                    (rounds_since[c] > patience).then_some(Limit::Stalled)
                };
                if let Some(limit) = limit {
                    endings[c] =
                        Some(Ending { residual: after[c], allowance: allowance[c], limit });
                } else if !looks_done[c] && after[c] * (after[c] / before[c]) > allowed[c] {
                    gain[c] = (allowed[c].max(allowance[c]) / after[c] / 4.0).clamp(1e-9, 0.25);
                }
            }
            before = after;
            krylov_steps = (2 * krylov_steps).min(1 << 14);
            if gain != [1.0; W] {
                let most_steps = krylov_steps.min(self.most_passes - passes);
                passes += 1 + self.bicgstab(&mut vectors, x, r, gain, most_steps)?;
                before = true_residual(x, r).0;
            }
        }
        Ok((endings.into_iter().flatten().collect(), passes))
    }

    /// One round, from a residual of this norm. Returns the columns that look done.
    fn sweeps<const W: usize>(
        &self,
        x: &mut [[f64; W]],
        r: &mut [[f64; W]],
        mut norm: [f64; W],
        mut is_done: [bool; W],
        passes: &mut usize,
    ) -> Result<[bool; W]> {
        let (mut share, mut aim) = ([LEFT_SHARE; W], [0.0; W]);
        for measurement in 1..=MEASUREMENTS {
            let left = |c: usize| (share[c] * norm[c]).max(aim[c]);
            let least = lanes(|c| if is_done[c] { f64::INFINITY } else { left(c) });
            let sweeps = SWEEPS.min(self.most_passes.saturating_sub(*passes));
            for _ in 0..sweeps {
                self.monitor.check()?;
                self.matrix.sweep(x, r, least);
            }
            *passes += sweeps;
            let now = self.matrix.norm(r);
            // The size of the solution soon changes little.
            if measurement.is_power_of_two() {
                let allowed = (self.allowed)(x.as_flattened());
                aim = lanes(|c| AIM * allowed[c]);
            }
            is_done = lanes(|c| is_done[c] || now[c] <= aim[c]);
            (share, norm) = (lanes(|c| (now[c] / norm[c] / 2.0).min(LEFT_SHARE)), now);
            let excess = (0..W).filter(|&c| !is_done[c]).map(|c| now[c] / aim[c]).reduce(f64::max);
            let Some(excess) = excess.filter(|_| sweeps > 0) else { break };
            self.monitor.steps(*passes, self.tolerance * excess);
        }
        Ok(is_done)
    }
}
