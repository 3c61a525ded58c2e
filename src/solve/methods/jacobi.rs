//! CG under the diagonal Q + D. It works on the graph as it is, and needs no set-up.

use crate::Result;
use crate::monitor::Monitor;
use crate::solve::conjugate_gradient::ConjugateGradient;
use crate::solve::cost::{Access, Bytes, CostModel, Size};
use crate::solve::iteration::Iteration;
use crate::solve::method::{Build, Method, Role, Setup, TileSystem};
use crate::solve::preconditioner::SeparatePasses;
use crate::solve::rows::Arena;
use crate::solve::system::{System, Working};

pub struct Jacobi;

impl Method for Jacobi {
    fn name(&self) -> &'static str {
        "cg"
    }

    /// A few Gauss–Seidel sweeps before it are never much slower, and often faster.
    fn role(&self) -> Role {
        Role::OnRequest
    }

    fn memory(&self, size: Size) -> Bytes {
        size.bytes(0, 4)
    }

    fn nanoseconds(&self, model: &CostModel) -> f64 {
        model.passes(steps(model, model.stats.mean_condition), Access::AsGiven, true)
    }
}

/// The steps that CG under the diagonal takes at this condition number.
pub fn steps(model: &CostModel, condition: f64) -> f64 {
    0.6 * model.digits() * condition.powf(0.5 + 0.1 * model.unevenness())
}

impl<T: Working> Build<T> for Jacobi {
    fn build(&self, system: &System, _: &Monitor) -> Result<Box<dyn Setup<T>>> {
        system.inverse_diagonals::<T>();
        Ok(Box::new(Self))
    }
}

impl<T: Working> Setup<T> for Jacobi {
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        arena: &mut Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a> {
        Box::new(ConjugateGradient::new(SeparatePasses::diagonal(tile, arena)))
    }
}
