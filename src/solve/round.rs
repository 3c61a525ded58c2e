//! One round: iterates on the correction d, with Ad = r, until each column's error is known to be
//! small or rounding takes over.
//!
//! Let e be the error of x + d, and r the iteration's residual. Then
//!
//! - ‖e‖₂² ≤ ‖e‖²_A / min q, and ‖e‖²_A ≤ rᵀQ⁻¹r, both because A ≥ Q;
//! - under the diagonal, ‖e‖²_A ≤ φ · rᵀM⁻¹r / λ, where λ = min q_i/(q_i + d_i) lies below the
//!   spectrum of M⁻¹A and 1/φ grows with each step of CG. This is the Gauss–Radau bound, as
//!   simplified by Meurant and Tichý.
//!
//! But r is updated, not recomputed, so it drifts from the true residual. Each step adds an
//! allowance for its rounding, and the bound counts only together with that.

use super::chebyshev::Chebyshev;
use super::krylov::Krylov;
use super::{Iteration, Limits, PerColumn};
use crate::kernel::{Float, MAX_WIDTH, Span, lanes};
use crate::monitor::Monitor;

/// The roundings that an entry of a step is taken to suffer.
const ROUNDINGS: f64 = 8.0;
/// The allowance is generous, so the iteration goes on this far below it.
const OVERSHOOT: f64 = 32.0;
/// The hierarchy takes over after this many diagonal steps, if as many again are due.
const PATIENCE: usize = 40;

/// One column in a round. All sizes are in the units of the scaled residual.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub is_active: bool,
    /// The bound on ‖e‖₂ from the iteration's residual.
    pub bound: f64,
    /// The allowance for rounding.
    pub drift: f64,
    /// A lower bound on ‖x + d‖₂.
    pub norm: f64,
    pub steps: usize,
    first_bound: f64,
    /// ‖x‖₂, and x itself if it is constant.
    start: (f64, Option<f64>),
    phi: f64,
    chebyshev: Chebyshev,
}

impl Column {
    pub fn new(is_active: bool, start: (f64, Option<f64>), drift: f64, limits: &Limits) -> Self {
        let chebyshev = Chebyshev::new(1.0 / limits.mean_condition, 1.0 / limits.condition);
        Self {
            is_active,
            bound: 0.0,
            drift,
            norm: start.0,
            steps: 0,
            first_bound: 0.0,
            start,
            phi: 1.0,
            chebyshev,
        }
    }

    /// The bound on ‖e‖₂/‖x̂‖₂.
    pub fn relative_error(&self) -> f64 {
        match self.bound + self.drift {
            0.0 => 0.0,
            error if error < self.norm && self.norm.is_finite() => error / (self.norm - error),
            _ => f64::INFINITY,
        }
    }

    /// Whether, at its pace so far, it has more than `steps` steps to go.
    fn needs_more_than(&self, steps: usize, tolerance: f64) -> bool {
        let pace = (self.first_bound / self.bound).ln() / self.steps as f64;
        (self.bound / (tolerance * self.norm).max(self.drift / OVERSHOOT)).ln()
            > steps as f64 * pace
    }
}

/// The settings of a round.
pub struct Round<'a> {
    pub limits: Limits,
    pub iteration: Iteration,
    pub tolerance: f64,
    pub monitor: &'a Monitor,
    /// The passes of earlier rounds, for the progress.
    pub passes: usize,
}

impl Round<'_> {
    /// Iterates until no column is active, and returns the passes made in narrower tiles.
    pub fn run<T: Float>(&self, krylov: &mut Krylov<'_, T>, columns: &mut [Column]) -> usize {
        loop {
            let active: Vec<_> = (0..columns.len()).filter(|&c| columns[c].is_active).collect();
            let Some(worst) = active
                .iter()
                .map(|&c| columns[c].relative_error())
                .reduce(f64::max)
                .filter(|_| !self.monitor.is_cancelled())
            else {
                return 0;
            };
            self.monitor.steps(self.passes + krylov.passes(), worst);

            // Finished columns are dropped once that halves the tile. The others keep their bits.
            let is_sparse =
                2 * Span { first: 0, len: active.len() }.width() <= krylov.x.span.width();
            if is_sparse
                && krylov.has_moved()
                && active.iter().any(|&c| columns[c].needs_more_than(4, self.tolerance))
            {
                let (mut narrow, mut chosen) = (
                    krylov.select(&active),
                    active.iter().map(|&c| columns[c]).collect::<Vec<_>>(),
                );
                let passes = self.run(&mut narrow, &mut chosen) + narrow.passes();
                krylov.absorb(&narrow, &active);
                active.iter().zip(chosen).for_each(|(&c, column)| columns[c] = column);
                return passes;
            }

            let is_active: [_; MAX_WIDTH] =
                lanes(|c| columns.get(c).is_some_and(|column| column.is_active));
            let moved = if self.iteration == Iteration::Chebyshev {
                let next: [_; MAX_WIDTH] = lanes(|c| {
                    if is_active[c] {
                        columns[c].chebyshev.next(krylov.norms.preconditioned[c])
                    } else {
                        (0.0, 0.0)
                    }
                });
                krylov.step_by(&next.map(|(alpha, _)| alpha), &next.map(|(_, beta)| beta))
            } else {
                krylov.step(&is_active)
            };
            self.review(krylov, columns, Some(&moved));
        }
    }

    /// Brings the bounds of the active columns up to date, before any step or after one that
    /// `moved` them so far, and retires those that are done.
    pub fn review<T: Float>(
        &self,
        krylov: &Krylov<'_, T>,
        columns: &mut [Column],
        moved: Option<&PerColumn>,
    ) {
        let (Limits { least_q, condition, nodes, .. }, norms) = (self.limits, &krylov.norms);
        for (c, column) in columns.iter_mut().enumerate().filter(|(_, column)| column.is_active) {
            if let Some(moved) = moved {
                // |L||p| is at most √(2d · pᵀLp) at each node.
                let in_residual = moved[c] * (2.0 * condition).sqrt() + norms.residual[c].sqrt();
                let size = norms.solution[c].sqrt();
                column.drift += T::ROUNDING * (ROUNDINGS * in_residual / least_q.sqrt() + size);
                column.steps += 1;
                let (norm, constant) = column.start;
                let squared = constant.map_or(0.0, |constant| {
                    (norm * norm + norms.solution[c]) * (1.0 - 1024.0 * T::ROUNDING)
                        + 2.0 * constant * norms.total[c]
                });
                column.norm = (norm - size).abs().max(squared.max(0.0).sqrt());
                if matches!(self.iteration, Iteration::Diagonal | Iteration::DiagonalFirst) {
                    column.phi /= column.phi + krylov.beta[c];
                }
            }
            column.bound = ((column.phi * norms.preconditioned[c] * condition)
                .min(norms.residual[c])
                / least_q)
                .sqrt();
            if moved.is_none() {
                column.first_bound = column.bound;
                column.drift += T::ROUNDING * column.bound;
            }
            let by_theory = 100.0 * (2.0 * condition).sqrt();
            let most_steps = (by_theory as usize).min((10 * nodes).max(20_000)) + 1000;
            // A NaN, from an overflow, also retires a column.
            column.is_active = column.relative_error() > self.tolerance
                && column.bound > column.drift / OVERSHOOT
                && column.steps < most_steps
                && !self.gave_up(column);
        }
    }

    /// Whether the diagonal is too slow for a column.
    pub fn gave_up(&self, column: &Column) -> bool {
        self.iteration == Iteration::DiagonalFirst
            && column.steps >= PATIENCE
            && column.needs_more_than(PATIENCE, self.tolerance)
    }
}
