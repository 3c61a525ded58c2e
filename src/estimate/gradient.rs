//! The gradient step for any quadratic.
//!
//! Let x̂ solve Hx = b, and let x̄ be any unbiased estimate of it. Then Hx̄ − b has mean zero, so it
//! serves as a control variate: z̄ = x̄ − α(Hx̄ − b) is unbiased for every fixed α, and varies least
//! at α* = tr Cov(Hx̄, x̄) / tr Var(Hx̄). For smoothing, H = K⁻¹ and b = y.

use ndarray::{Array1, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use super::Groups;
use super::contrasts::Spread;
use crate::kernel::{Float, Isa, Lanes, Span, Tile, dot, lanes, parallel};
use crate::{Error, Result};

const BLOCK_ROWS: usize = 2048;

/// The matrix H of a linear system Hx = b, such as the Hessian of a quadratic.
pub trait Operator<T = f64> {
    /// Overwrites `product` with Hx. Each column of `x` is one vector.
    fn apply(&self, x: ArrayView2<'_, T>, product: ArrayViewMut2<'_, T>);
}

/// Steps the mean and the contrasts, and returns each column's α. `images` has H times each layer.
/// `choose` makes α from α̂, which does not exist where the groups are all alike.
pub(super) fn step<T: Float, const W: usize>(
    spread: &mut Spread<T, W>,
    images: &[Tile<'_, T>],
    b: &[[T; W]],
    isa: Isa,
    choose: &dyn Fn(Option<f64>) -> f64,
) -> [f64; W] {
    let (mut covariance, mut variance) = ([0.0; W], [0.0; W]);
    for (h, image) in spread.contrasts.iter().zip(&images[1..]) {
        let blocks = h.rows::<W>().chunks(BLOCK_ROWS).zip(image.rows().chunks(BLOCK_ROWS));
        let traces =
            parallel::sum(blocks, |_, (h, image)| [dot(isa, h, image), dot(isa, image, image)]);
        (covariance, variance) = (covariance.plus(traces[0]), variance.plus(traces[1]));
    }
    let alpha_hat = |c: usize| Some(covariance[c] / variance[c]).filter(|alpha| alpha.is_finite());
    let alpha: [f64; W] = lanes(|c| choose(alpha_hat(c)));

    for (layer, (x, image)) in spread.layers_mut().zip(images).enumerate() {
        parallel::map(x.rows_mut::<W>().chunks_mut(BLOCK_ROWS), |block, x| {
            let (first, alpha) = (block * BLOCK_ROWS, alpha.rounded());
            for ((x, image), b) in x.iter_mut().zip(&image.rows::<W>()[first..]).zip(&b[first..]) {
                let gradient = if layer == 0 { image.minus(*b) } else { *image };
                *x = x.minus(gradient.times(alpha));
            }
        });
    }
    alpha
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
        let tile = |row: ArrayView1<'_, f64>| {
            let mut tile = Tile::zeroed(Span { first: 0, len: 1 }, row.len());
            tile.view_mut().column_mut(0).assign(&row);
            tile
        };
        // A given α needs only the mean, and so only one product.
        let means: Vec<_> = match self.alpha.and_then(|_| samples.mean_axis(Axis(0))) {
            Some(mean) => vec![tile(mean.view())],
            None => samples.rows().into_iter().map(tile).collect(),
        };
        let groups = Groups { forests: 0..means.len(), count: means.len() };
        let mut spread = Spread::<f64, 1>::of(means, &groups, BLOCK_ROWS, Isa::best());
        let mut images = spread.zeroed_layers();
        for (x, image) in spread.layers().zip(&mut images) {
            operator.apply(x.view(), image.view_mut());
        }
        let choose = |estimated: Option<f64>| self.alpha.or(estimated).unwrap_or(0.0);
        let [alpha] = step(&mut spread, &images, tile(b).rows(), Isa::best(), &choose);
        Ok(Corrected { values: spread.mean.values().iter().copied().collect(), alpha })
    }
}
