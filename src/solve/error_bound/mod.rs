//! The sure bound on the error e = x̂ − x, from the true residual r = Ae.
//!
//! Let F be a positive diagonal with F ≤ A: Q itself, or the [`floor`] where some q_i are zero. Then
//!
//! - ‖e‖²_A ≤ rᵀF⁻¹r, and also ‖e‖²_A ≤ rᵀM⁻¹r for an incomplete factor M ≤ A;
//! - ‖e‖₂² ≤ ‖e‖²_A / min f_i, and Σ s_i e_i² ≤ ‖e‖²_A · max s_i/f_i for any weights s.
//!
//! The [`residual`] comes with an allowance for its own rounding, which is bounded in the same way.

pub mod floor;
pub mod limits;
pub mod residual;

/// How right one column of a solution is. All four are upper bounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct ColumnBound {
    /// ‖x − x̂‖₂
    pub absolute: f64,
    /// That over ‖x̂‖₂.
    pub of_norm: f64,
    /// The error by the measure that was asked for: over the variation of x̂, or in the scaled rows.
    pub of_objective: f64,
    /// Any entry of x − x̂, before x is rounded to the output's precision.
    pub entry: f64,
    /// Whether the work ended because the iteration had stopped gaining, rather than by rounding.
    pub has_stalled: bool,
}

impl ColumnBound {
    /// For a column that has not been solved.
    pub const NONE: Self = Self {
        absolute: f64::INFINITY,
        of_norm: f64::INFINITY,
        of_objective: f64::INFINITY,
        entry: f64::INFINITY,
        has_stalled: true,
    };
}
