//! The direct method: a sparse Cholesky factor, and triangular solves on a whole tile at once.
//!
//! Eliminating a node from Q + L leaves some Q + L on the other nodes. So each pivot is summed from
//! q and the remaining weights, as in the algorithm of Grassmann, Taksar and Heyman. Nothing is
//! subtracted, and the factor is accurate however many decades the weights span.

mod numeric;
mod selected_inverse;
mod symbolic;

pub use numeric::Factor;
pub use symbolic::Pattern;

use super::iteration::{Active, Estimate, Iteration, Vectors};
use super::rows::Shape;
use crate::kernel::Float;

/// A round of refinement under the factor is a single solve.
pub struct Direct<'a, T> {
    pub shape: Shape,
    pub factor: &'a Factor<T>,
}

impl<T: Float> Iteration<T> for Direct<'_, T> {
    fn start(&mut self, vectors: &mut Vectors<'_, T>, _: &dyn Fn(&Estimate) -> Active) -> Estimate {
        (vectors.b)(0, vectors.d);
        self.factor.solve(self.shape, vectors.d);
        Estimate::default()
    }

    fn step(&mut self, _: &mut Vectors<'_, T>, _: &Active) -> Estimate {
        Estimate::default()
    }

    fn passes(&self) -> usize {
        0
    }
}
