//! The sure bound on the error e = x̂ − x, from the true residual r = Ae.
//!
//! Let F be a positive diagonal with F ≤ A: Q itself, or the [floor](super::floor) where some q_i are zero. Then
//!
//! - ‖e‖²_A ≤ rᵀF⁻¹r, and also ‖e‖²_A ≤ rᵀM⁻¹r for an incomplete factor M ≤ A;
//! - ‖e‖₂² ≤ ‖e‖²_A / min f_i, and Σ s_i e_i² ≤ ‖e‖²_A · max s_i/f_i for any weights s.
//!
//! The [`residual`] comes with an allowance for its own rounding, which is bounded in the same way.

pub mod diagonal_stats;
pub mod goal;
pub mod residual;

/// What can keep a column from its tolerance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    #[default]
    Rounding,
    /// The iteration has stopped gaining.
    Stalled,
    /// The caller allows no more iterations.
    Iterations,
}

/// How right one column of a solution is. All four are upper bounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct ColumnBound {
    /// ‖x − x̂‖₂
    pub absolute: f64,
    /// ‖x − x̂‖₂/‖x̂‖₂
    pub of_norm: f64,
    /// The error by the measure that was asked for: over the variation of x̂, or in the scaled rows.
    pub of_objective: f64,
    /// Any entry of x − x̂, before x is rounded to the output's precision.
    pub entry: f64,
    /// What has stopped the work, if the column is not within its tolerance.
    pub limit: Limit,
}

impl ColumnBound {
    /// The bound of a column that has not been solved.
    pub const NONE: Self = Self {
        absolute: f64::INFINITY,
        of_norm: f64::INFINITY,
        of_objective: f64::INFINITY,
        entry: f64::INFINITY,
        limit: Limit::Stalled,
    };
}
