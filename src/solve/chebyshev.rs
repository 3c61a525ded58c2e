//! The coefficients of Chebyshev's iteration, which builds the polynomial in M⁻¹A that is closest
//! to its inverse on an interval. It needs no inner products, but it must know the spectrum.
//!
//! The spectrum lies below 2. Its sure lower end, min q_i/(q_i + d_i), is far too low on a graph
//! with hubs, so the interval starts from the mean degree, and is widened whenever the residual
//! falls more slowly than the interval promises.

/// A cycle of steps should shrink the residual this much.
const CYCLE_GAIN: f64 = 100.0;

/// The iteration of one column.
#[derive(Clone, Copy, Debug)]
pub struct Chebyshev {
    lower: f64,
    sure_lower: f64,
    /// The length of the next step.
    pub alpha: f64,
    steps: usize,
    /// rᵀM⁻¹r when this interval was taken up.
    first_norm: f64,
}

impl Chebyshev {
    pub fn new(guessed_lower: f64, sure_lower: f64) -> Self {
        Self {
            lower: guessed_lower.max(sure_lower),
            sure_lower,
            alpha: 0.0,
            steps: 0,
            first_norm: 0.0,
        }
    }

    /// Sets α, and returns β, for p ← M⁻¹r + βp and x ← x + αp. `norm` is rᵀM⁻¹r.
    pub fn next(&mut self, norm: f64) -> f64 {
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
