//! Preconditioned conjugate gradients. Every column of a tile has its own coefficients.
//!
//! This file has the recurrence. The work on the vectors is behind [`CgPasses`], so that a method may
//! fuse it with its own sweeps. Most methods only supply a
//! [`Preconditioner`](super::preconditioner::Preconditioner).

use super::iteration::{Active, Estimate, Iteration, Vectors};
use super::rows::{PerColumn, ratios};
use crate::kernel::lanes;

/// What is known of a search direction p.
#[derive(Clone, Copy)]
pub struct Direction {
    /// pᵀr, before the step along p.
    pub slope: PerColumn,
    /// pᵀAp
    pub curvature: PerColumn,
}

/// The passes over the vectors that CG is made of.
pub trait CgPasses<T> {
    /// Sets r ← b − Ad, where d is a first guess, or else is set to zero.
    fn start(&mut self, vectors: &mut Vectors<'_, T>) -> Estimate;

    /// Sets p ← M⁻¹r + βp, for the β that makes p conjugate to the last direction. Without a last
    /// direction, p holds nothing yet.
    fn update_direction(&mut self, r: &[T], last: Option<&Direction>) -> Direction;

    /// Sets d ← d + αp and r ← r − αAp.
    fn advance(&mut self, alpha: &PerColumn, vectors: &mut Vectors<'_, T>) -> Estimate;
}

pub struct ConjugateGradient<P> {
    passes: P,
    last: Option<Direction>,
}

impl<P> ConjugateGradient<P> {
    pub fn new(passes: P) -> Self {
        Self { passes, last: None }
    }
}

impl<T, P: CgPasses<T>> Iteration<T> for ConjugateGradient<P> {
    fn start(&mut self, vectors: &mut Vectors<'_, T>, _: &dyn Fn(&Estimate) -> Active) -> Estimate {
        self.last = None;
        self.passes.start(vectors)
    }

    fn step(&mut self, vectors: &mut Vectors<'_, T>, active: &Active) -> Estimate {
        let found = self.passes.update_direction(vectors.r, self.last.as_ref());
        // A column that rests takes no step and starts afresh, so its direction cannot overflow.
        let if_active = |values: PerColumn| lanes(|c| if active[c] { values[c] } else { 0.0 });
        let (slope, curvature) = (if_active(found.slope), if_active(found.curvature));
        self.last = Some(Direction { slope, curvature });
        self.passes.advance(&ratios(&slope, &curvature), vectors)
    }
}
