//! When a column is close enough, and what can be promised of it.

use std::sync::Arc;

use super::{ColumnBound, Limit};
use crate::kernel::MAX_WIDTH;
use crate::solve::objective::Objective;
use crate::solve::prepared_graph::Numbering;

/// A round aims this far inside its target, for the allowances that the check adds.
const AIM: f64 = 0.96;

/// How a solver's bound on the residual becomes one on the error that the caller cares about.
#[derive(Debug)]
pub struct Measure {
    objective: Objective,
    /// The weights s of the objective's norm √(Σ s_i x_i²), in the solver's order. A plain norm has none.
    pub weights: Arc<Vec<f64>>,
    /// A guess at that norm over the plain one.
    typical: f64,
    /// What turns the solver's bound into that norm: for ‖e‖_A, √(max s_i/f_i).
    weighted_gain: f64,
    /// What turns the solver's bound into ‖e‖₂. For ‖e‖_A, that is 1/√(min f_i).
    gain: f64,
    /// What its bounds on single entries are multiplied by.
    pub entry_gain: f64,
}

impl Measure {
    /// `weighted_gain` gives the gain for the norm under some row weights, in the solver's order.
    pub fn of(
        objective: &Objective,
        numbering: &Numbering,
        gain: f64,
        weighted_gain: impl Fn(&[f64]) -> f64,
    ) -> Self {
        let weights = match objective {
            Objective::WeightedNorm(weights) => numbering.arrange(weights),
            Objective::Rescaled(rows) => numbering
                .arrange(&Arc::new(rows.scales.iter().map(|scale| scale * scale).collect())),
            Objective::Variation | Objective::Norm => Arc::default(),
        };
        let mean = |of: fn(&f64) -> f64| weights.iter().map(of).sum::<f64>() / weights.len() as f64;
        let typical = match objective {
            // A rescaled x is large just where its weights are small.
            Objective::Rescaled(_) => mean(|weight| 1.0 / weight).recip().sqrt(),
            _ => mean(|weight| *weight).sqrt(),
        };
        let (objective, weighted_gain) = (objective.clone(), weighted_gain(&weights));
        Self { objective, weights, typical, weighted_gain, gain, entry_gain: 1.0 }
    }
}

/// The tolerance of one column.
#[derive(Clone, Copy, Debug)]
pub struct Goal<'a> {
    pub tolerance: f64,
    pub measure: &'a Measure,
    /// What a column with [scattered gaps](crate::solve::scattered_gaps) multiplies its bounds by.
    pub looseness: f64,
    /// The relative error of rounding a value for the output.
    pub output_rounding: f64,
}

/// What is known of a column after a check, in the scaled units of its tile.
#[derive(Clone, Copy, Debug, Default)]
pub struct ResidualBounds {
    /// The bound on ‖e‖_A that the residual gives.
    pub residual: f64,
    /// The bound on ‖e‖_A from the rounding of all residuals so far. No further work reduces it.
    pub allowance: f64,
    /// The bounds on any entry of e: from the residual, and from its rounding.
    pub entries: [f64; 2],
    /// The relative error from adding up the corrections.
    pub summing: f64,
    pub norm: f64,
    pub variation: f64,
    /// The norm under the row weights.
    pub weighted_norm: f64,
    /// The norm of what the solver holds, without the centres.
    pub centred_norm: f64,
}

impl ResidualBounds {
    /// These norms, with two bounds that hold for every entry of the error as well.
    pub fn with_error(self, residual: f64, allowance: f64) -> Self {
        Self { residual, allowance, entries: [residual, allowance], ..self }
    }
}

/// What is known of each lane of a tile.
pub type TileBounds = [ResidualBounds; MAX_WIDTH];

/// A norm in which the error must be small.
#[derive(Clone, Copy)]
struct Norm {
    /// The size of the solution, which the tolerance is a share of.
    size: f64,
    /// What turns ‖e‖_A into this norm.
    gain: f64,
    rounding: f64,
}

impl Norm {
    /// The bound on the error over the size of x̂, which is at least that of x less the error.
    fn relative(&self, energy_norm: f64) -> f64 {
        match self.gain * energy_norm {
            0.0 => 0.0,
            error if error < self.size && self.size.is_finite() => {
                (error + self.rounding) / (self.size - error)
            }
            _ => f64::INFINITY,
        }
    }
}

impl Goal<'_> {
    /// What turns the solver's bound into ‖e‖₂. It is infinite if there is no bound.
    pub fn gain(&self) -> f64 {
        self.looseness * self.measure.gain
    }

    /// The plain norm, and the one that the objective asks for.
    fn norms(&self, known: &ResidualBounds) -> [Norm; 2] {
        let rounding = self.output_rounding * known.norm + known.summing * known.centred_norm;
        let plain = Norm { size: known.norm, gain: self.gain(), rounding };
        let rounding = (self.output_rounding + known.summing) * known.weighted_norm;
        let weighted =
            Norm { size: known.weighted_norm, gain: self.measure.weighted_gain, rounding };
        match self.measure.objective {
            Objective::Variation => [plain, Norm { size: known.variation, ..plain }],
            Objective::Norm => [plain; 2],
            Objective::WeightedNorm(_) => [plain, weighted],
            Objective::Rescaled(_) => [weighted; 2],
        }
    }

    /// The ‖e‖_A at which a column is done. Where rounding takes up the whole tolerance, the rest
    /// of the error is still brought well below it.
    pub fn allowed(&self, known: &ResidualBounds) -> f64 {
        let allowed = |Norm { size, gain, rounding }| {
            let budget = self.tolerance.max(self.output_rounding / 8.0) * size;
            (budget - rounding).max(budget / 16.0) / (1.0 + self.tolerance) / gain
        };
        let [plain, asked] = self.norms(known).map(allowed);
        plain.min(asked)
    }

    /// The energy to aim for in a first round, from the sum of squares and the sum of its iterate.
    /// `offset` is the norm of the centres.
    pub fn first_target(&self, squares: f64, total: f64, nodes: usize, offset: f64) -> f64 {
        let variation = (squares - total * total / nodes as f64).max(1e-6 * squares).sqrt();
        self.target(&ResidualBounds {
            norm: squares.sqrt().hypot(offset),
            variation,
            weighted_norm: self.measure.typical * squares.sqrt(),
            ..ResidualBounds::default()
        })
    }

    /// The energy to aim for, given the last check.
    pub fn target(&self, known: &ResidualBounds) -> f64 {
        (AIM * self.allowed(known) - known.allowance).max(known.allowance / 8.0).powi(2)
    }

    /// What can be promised of a column that was multiplied by `scale`.
    pub fn bound(&self, known: &ResidualBounds, scale: f64, limit: Limit) -> ColumnBound {
        if !self.gain().is_finite() {
            return ColumnBound::NONE;
        }
        let ([plain, asked], energy_norm) = (self.norms(known), known.residual + known.allowance);
        let error = plain.gain * energy_norm;
        let of_entries =
            self.looseness * self.measure.entry_gain * (known.entries[0] + known.entries[1]);
        let entry = match self.measure.objective {
            Objective::Rescaled(_) => error + plain.rounding,
            _ => of_entries.min(error) + known.summing * known.centred_norm,
        };
        ColumnBound {
            absolute: if error == 0.0 { 0.0 } else { (error + plain.rounding) / scale },
            of_norm: plain.relative(energy_norm),
            of_objective: asked.relative(energy_norm),
            entry: entry / scale,
            limit,
        }
    }
}
