//! The norm in which a solve must reach its tolerance.

use std::sync::Arc;

/// What the tolerance is relative to.
#[derive(Clone, Debug)]
pub enum Objective {
    /// The variation of x̂ about its mean on each component.
    Variation,
    /// The norm of x̂.
    Norm,
    /// The norm of x̂, and also the norm √(Σ s_i x̂_i²) for these s. Rows that no iteration has reached stay zero.
    WeightedNorm(Arc<Vec<f64>>),
    /// The norm of a result whose rows are scaled on their way in and out.
    Rescaled(Rescaling),
}

/// Row i of the right-hand side is `sources[i]` · y_i, and that of the result `scales[i]` · x_i.
#[derive(Clone, Debug)]
pub struct Rescaling {
    pub sources: Arc<Vec<f64>>,
    pub scales: Arc<Vec<f64>>,
}
