//! Chebyshev's iteration, which builds the polynomial in M⁻¹A that is closest
//! to its inverse on an interval. It needs no inner products, but it must know the spectrum.
//!
//! The spectrum lies below 2. Its sure lower end, min q_i/(q_i + d_i), is far too low on a graph
//! with hubs, so the interval starts from the mean degree, and is widened whenever the residual
//! falls more slowly than the interval promises.

use super::jacobi::Jacobi;
use crate::Result;
use crate::kernel::{MAX_WIDTH, lanes};
use crate::monitor::Monitor;
use crate::solve::conjugate_gradient::CgPasses;
use crate::solve::cost::{Bytes, CostModel, Size};
use crate::solve::iteration::{Active, Estimate, Iteration, Vectors};
use crate::solve::method::{Build, Method, Role, Setup, TileSystem};
use crate::solve::preconditioner::SeparatePasses;
use crate::solve::rows::Arena;
use crate::solve::system::{System, Working};

/// A cycle of steps should shrink the residual this much.
const CYCLE_GAIN: f64 = 100.0;

pub struct Chebyshev;

impl Method for Chebyshev {
    fn name(&self) -> &'static str {
        "chebyshev"
    }

    fn role(&self) -> Role {
        Role::OnRequest
    }

    fn memory(&self, size: Size) -> Bytes {
        Jacobi.memory(size)
    }

    fn nanoseconds(&self, model: &CostModel) -> f64 {
        Jacobi.nanoseconds(model)
    }
}

impl<T: Working> Build<T> for Chebyshev {
    fn build(&self, system: &System, _: &Monitor) -> Result<Box<dyn Setup<T>>> {
        system.inverse_diagonals::<T>();
        Ok(Box::new(Self))
    }
}

impl<T: Working> Setup<T> for Chebyshev {
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        arena: &mut Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a> {
        let stats = tile.system.model.stats;
        let fresh = Coefficients::new(1.0 / stats.mean_condition, 1.0 / stats.condition);
        Box::new(Steps { passes: SeparatePasses::diagonal(tile, arena), fresh, columns: None })
    }
}

struct Steps<'a, T> {
    passes: SeparatePasses<'a, T>,
    /// The coefficients that every round begins with.
    fresh: Coefficients,
    /// `None` before the first step of a round.
    columns: Option<[Coefficients; MAX_WIDTH]>,
}

impl<T: Working> Iteration<T> for Steps<'_, T> {
    fn start(&mut self, vectors: &mut Vectors<'_, T>, _: &dyn Fn(&Estimate) -> Active) -> Estimate {
        self.columns = None;
        self.passes.start(vectors)
    }

    fn step(&mut self, vectors: &mut Vectors<'_, T>, active: &Active) -> Estimate {
        let has_direction = self.columns.is_some();
        let columns = self.columns.get_or_insert([self.fresh; MAX_WIDTH]);
        let beta = lanes(|c| columns[c].next(self.passes.diagonal_slope[c]));
        self.passes.diagonal_direction(vectors.r, has_direction.then_some(&beta));
        self.passes.advance(&lanes(|c| if active[c] { columns[c].alpha } else { 0.0 }), vectors)
    }

    fn passes(&self) -> usize {
        self.passes.count()
    }
}

/// The coefficients of one column.
#[derive(Clone, Copy, Debug)]
struct Coefficients {
    lower: f64,
    sure_lower: f64,
    /// The length of the next step.
    alpha: f64,
    steps: usize,
    /// rᵀM⁻¹r when this interval was taken up.
    first_norm: f64,
}

impl Coefficients {
    fn new(guessed_lower: f64, sure_lower: f64) -> Self {
        Self {
            lower: guessed_lower.max(sure_lower),
            sure_lower,
            alpha: 0.0,
            steps: 0,
            first_norm: 0.0,
        }
    }

    /// Sets α, and returns β, for p ← M⁻¹r + βp and x ← x + αp. `norm` is rᵀM⁻¹r.
    fn next(&mut self, norm: f64) -> f64 {
        let promised =
            (self.steps as f64 * ((2.0 + self.lower) / (2.0 - self.lower)).acosh()).cosh();
        let is_behind =
            promised > CYCLE_GAIN && (self.first_norm / norm).sqrt() < promised.sqrt() * 2.0;
        if is_behind && self.lower > self.sure_lower {
            *self = Self::new(self.lower / 8.0, self.sure_lower);
        }
        let (centre, radius) = (1.0 + self.lower / 2.0, 1.0 - self.lower / 2.0);
        let beta = match self.steps {
            0 => 0.0,
            1 => (radius * self.alpha).powi(2) / 2.0,
            _ => (radius * self.alpha).powi(2) / 4.0,
        };
        if self.steps == 0 {
            (self.alpha, self.first_norm) = (1.0 / centre, norm);
        } else {
            self.alpha = 1.0 / (centre - beta / self.alpha);
        }
        self.steps += 1;
        beta
    }
}
