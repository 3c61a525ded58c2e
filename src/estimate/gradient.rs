//! The gradient step for any quadratic.
//!
//! Let x̂ solve Hx = b, and let x̄ be any unbiased estimate of it. Then Hx̄ − b has mean zero, so it
//! serves as a control variate: z̄ = x̄ − α(Hx̄ − b) is unbiased for every fixed α, and varies least
//! at α* = tr Cov(Hx̄, x̄) / tr Var(Hx̄). For smoothing, H = K⁻¹ and b = y.

use ndarray::{Array1, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use crate::{Error, Result};

/// The matrix H of a linear system Hx = b, such as the Hessian of a quadratic.
pub trait Operator<T = f64> {
    /// Overwrites `product` with Hx. Each column of `x` is one vector.
    fn apply(&self, x: ArrayView2<'_, T>, product: ArrayViewMut2<'_, T>);
}

/// Cuts the variance of any unbiased estimator of the solution of Hx = b, by one gradient step.
///
/// ```
/// use rsforest::ndarray::{ArrayView2, ArrayViewMut2, array};
/// use rsforest::{GradientStep, Operator};
///
/// struct Double;
/// impl Operator for Double {
///     fn apply(&self, x: ArrayView2<'_, f64>, mut product: ArrayViewMut2<'_, f64>) {
///         product.assign(&(&x * 2.0));
///     }
/// }
///
/// // Two noisy estimates of the solution of 2x = 6.
/// let samples = array![[2.0], [3.5]];
/// let result = GradientStep::estimated().run(&Double, array![6.0].view(), samples.view())?;
/// assert_eq!((result.alpha, result.values[0]), (0.5, 3.0));
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct GradientStep {
    alpha: Option<f64>,
}

/// An estimate after its gradient step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Corrected {
    /// z̄
    pub values: Array1<f64>,
    /// The α that was used.
    pub alpha: f64,
}

impl GradientStep {
    /// A step of this α, which keeps the estimate unbiased. For a symmetric positive definite H,
    /// any α up to 2/‖H‖ never increases the error.
    pub fn fixed(alpha: f64) -> Self {
        Self { alpha: Some(alpha) }
    }

    /// A step of the α̂ that is best for the samples. Its bias is of order 1/N. Where the samples
    /// are all alike, no step is taken.
    pub fn estimated() -> Self {
        Self { alpha: None }
    }

    /// Averages `samples`, which has one independent estimate a row, and takes the step.
    pub fn run(
        &self,
        operator: &dyn Operator,
        b: ArrayView1<'_, f64>,
        samples: ArrayView2<'_, f64>,
    ) -> Result<Corrected> {
        let (rows, columns) = samples.dim();
        if rows == 0 || columns != b.len() {
            let remedy = format!("give at least one row of {} values", b.len());
            return Err(Error::invalid(format!("the samples are {rows} × {columns}; {remedy}")));
        }
        let apply = |x: &Array1<f64>| {
            let mut product = Array1::zeros(columns);
            operator.apply(x.view().insert_axis(Axis(1)), product.view_mut().insert_axis(Axis(1)));
            product
        };
        // Taken from the first sample, the gaps are exactly zero where the samples are all alike.
        let gaps = &samples - &samples.row(0);
        let mean_gap = gaps.sum_axis(Axis(0)) / rows as f64;
        let alpha = self.alpha.unwrap_or_else(|| {
            let (mut covariance, mut variance) = (0.0, 0.0);
            for deviation in gaps.rows().into_iter().map(|gap| &gap - &mean_gap) {
                let image = apply(&deviation);
                covariance += image.dot(&deviation);
                variance += image.dot(&image);
            }
            Some(covariance / variance).filter(|alpha| alpha.is_finite()).unwrap_or(0.0)
        });
        let mean = mean_gap + samples.row(0);
        Ok(Corrected { values: &mean - (apply(&mean) - b) * alpha, alpha })
    }
}
