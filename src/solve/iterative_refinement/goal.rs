//! When a column is close enough, and what can be promised of it.

use crate::solve::error_bound::ColumnBound;
use crate::solve::interface::Objective;
use crate::solve::prepared_graph::Numbering;

/// A round aims this far inside its target, for the allowances that the check adds.
const AIM: f64 = 0.96;

/// The weights s of a norm √(Σ s_i x_i²) that the error must also be small in.
#[derive(Debug)]
pub struct RowWeights {
    pub weights: std::sync::Arc<Vec<f64>>,
    /// What turns the solver's bound into that norm: for ‖e‖_A, √(max s_i/f_i).
    pub gain: f64,
    /// A guess at that norm over the plain one.
    typical: f64,
    /// Whether the plain norm does not count.
    is_alone: bool,
}

impl RowWeights {
    /// Those of an objective that has any, in the solver's order.
    pub fn of(
        objective: &Objective,
        numbering: &Numbering,
        gain: impl Fn(&[f64]) -> f64,
    ) -> Option<Self> {
        let weights = numbering.arrange(&objective.weights()?);
        let mean = |of: fn(&f64) -> f64| weights.iter().map(of).sum::<f64>() / weights.len() as f64;
        // A rescaled x is large just where its weights are small.
        let is_alone = matches!(objective, Objective::Rescaled(_));
        let typical =
            if is_alone { mean(|weight| 1.0 / weight).recip() } else { mean(|weight| *weight) };
        Some(Self { gain: gain(&weights), typical: typical.sqrt(), is_alone, weights })
    }
}

/// The tolerance of a job.
#[derive(Clone, Copy, Debug)]
pub struct Goal<'a> {
    pub tolerance: f64,
    /// Whether it is relative to the variation, as for signals, or to the norm, as for scores.
    pub is_of_variation: bool,
    pub row_weights: Option<&'a RowWeights>,
    /// 1/√(min f_i), which turns ‖e‖_A into ‖e‖₂.
    pub gain: f64,
    /// What the bounds on single entries are multiplied by, under scattered gaps. The gain includes it.
    pub looseness: f64,
    /// The relative error of rounding a value for the output.
    pub output_rounding: f64,
}

/// What is known of a column after a check, in the scaled units of its tile.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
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

/// A norm in which the error must be small.
#[derive(Clone, Copy)]
struct Measure {
    /// The size of the solution, which the tolerance is a share of.
    size: f64,
    /// What turns ‖e‖_A into this norm.
    gain: f64,
    rounding: f64,
}

impl Measure {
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
    /// The plain norm, and the objective's own.
    fn measures(&self, known: &Evidence) -> [Measure; 2] {
        let rounding = self.output_rounding * known.norm + known.summing * known.centred_norm;
        let plain = |size| Measure { size, gain: self.gain, rounding };
        let own = match self.row_weights {
            Some(&RowWeights { gain, .. }) => Measure {
                size: known.weighted_norm,
                gain,
                rounding: (self.output_rounding + known.summing) * known.weighted_norm,
            },
            None => plain(if self.is_of_variation { known.variation } else { known.norm }),
        };
        [if self.is_rescaled() { own } else { plain(known.norm) }, own]
    }

    fn is_rescaled(&self) -> bool {
        self.row_weights.is_some_and(|rows| rows.is_alone)
    }

    /// The ‖e‖_A at which a column is done. Where rounding takes up the whole tolerance, the rest
    /// of the error is still brought well below it.
    pub fn allowed(&self, known: &Evidence) -> f64 {
        let allowed = |Measure { size, gain, rounding }| {
            let budget = self.tolerance.max(self.output_rounding / 8.0) * size;
            (budget - rounding).max(budget / 16.0) / (1.0 + self.tolerance) / gain
        };
        let [plain, own] = self.measures(known).map(allowed);
        plain.min(own)
    }

    /// The energy to aim for in a first round, from the sum of squares and the sum of its iterate.
    /// `offset` is the norm of the centres.
    pub fn first_target(&self, squares: f64, total: f64, nodes: usize, offset: f64) -> f64 {
        let variation = (squares - total * total / nodes as f64).max(1e-6 * squares).sqrt();
        let weighted_norm = self.row_weights.map_or(0.0, |rows| rows.typical * squares.sqrt());
        self.target(&Evidence {
            norm: squares.sqrt().hypot(offset),
            variation,
            weighted_norm,
            ..Evidence::default()
        })
    }

    /// The energy to aim for, given the last check.
    pub fn target(&self, known: &Evidence) -> f64 {
        (AIM * self.allowed(known) - known.allowance).max(known.allowance / 8.0).powi(2)
    }

    /// What can be promised of a column that was multiplied by `scale`.
    pub fn bound(&self, known: &Evidence, scale: f64, has_stalled: bool) -> ColumnBound {
        if !self.gain.is_finite() {
            return ColumnBound::NONE;
        }
        let ([plain, own], energy_norm) = (self.measures(known), known.residual + known.allowance);
        let error = plain.gain * energy_norm;
        let entry = match self.is_rescaled() {
            true => error + plain.rounding,
            false => {
                (self.looseness * (known.entries[0] + known.entries[1])).min(error)
                    + known.summing * known.centred_norm
            }
        };
        ColumnBound {
            absolute: if error == 0.0 { 0.0 } else { (error + plain.rounding) / scale },
            of_norm: plain.relative(energy_norm),
            of_objective: own.relative(energy_norm),
            entry: entry / scale,
            has_stalled,
        }
    }
}
