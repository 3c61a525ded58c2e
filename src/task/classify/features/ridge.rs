//! Ridge regression with an intercept, by conjugate gradients. A large Gram matrix is never formed, since that
//! would take longer than all the steps.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use crate::Result;
use crate::engine::column_sums::column_sums;
use crate::kernel::parallel;
use crate::monitor::Monitor;
use crate::task::classify::held_out::shares;

/// The residual that is left of rows in memory, and of those that each step must propagate.
const TOLERANCES: [f32; 2] = [1e-4, 1e-2];
/// Scores sum to 1, so their covariance needs this share of its trace to have an inverse.
const DISCRIMINANT_PENALTY: f32 = 1e-4;
const MOST_STEPS: usize = 2000;
const ROWS_PER_TASK: usize = 64;
/// Forming the Gram matrix pays up to so many features for each class, or for four if there are fewer.
const GRAM_ROWS_PER_CLASS: usize = 100;

/// A product with a matrix that need not be held.
pub type Product<'a> = &'a dyn Fn(ArrayView2<'_, f32>) -> Result<Array2<f32>>;

/// The B and the c that bring xB + c closest to some targets. The `penalty` of a fit is in units of the mean
/// squared length of a centred row.
pub struct Linear {
    pub slopes: Array2<f32>,
    pub intercepts: Array1<f32>,
}

/// Whether the Gram matrix of the features is formed.
pub fn has_gram(labels: usize, features: usize, classes: usize) -> bool {
    features <= labels.min(GRAM_ROWS_PER_CLASS * classes.max(4))
}

impl Linear {
    /// Fits the rows `x`. Given the `products` with some other rows and with their transpose, it fits those, of
    /// which `x` is then a sketch with about the same lengths and distances.
    pub fn fit(
        mut x: Array2<f32>,
        mut y: Array2<f32>,
        products: Option<[Product<'_>; 2]>,
        penalty: f32,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (x_mean, y_mean) = (centre(&mut x), centre(&mut y));
        let penalty = penalty * mean_square(&x);
        if let Some([forward, backward]) = products {
            let normal = |p: ArrayView2<'_, f32>| {
                let mut image = forward(p)?;
                centre(&mut image);
                backward(image.view())
            };
            let slopes = solve(&normal, penalty, backward(y.view())?, TOLERANCES[1], monitor)?;
            return Ok(Self { intercepts: y_mean - centre(&mut forward(slopes.view())?), slopes });
        }
        let gram = has_gram(x.nrows(), x.ncols(), y.ncols()).then(|| product(x.t(), x.view()));
        let normal = |p: ArrayView2<'_, f32>| match &gram {
            Some(gram) => Ok(product(gram.view(), p)),
            None => Ok(product(x.t(), product(x.view(), p).view())),
        };
        let slopes = solve(&normal, penalty, product(x.t(), y.view()), TOLERANCES[0], monitor)?;
        Ok(Self { intercepts: y_mean - x_mean.dot(&slopes), slopes })
    }

    /// This model followed by the linear discriminant of its `scores` on some labels, which gives logits. The
    /// largest score alone seldom names a rare class, or one that lies between others.
    pub fn discriminating(
        &self,
        mut scores: Array2<f32>,
        labels: &[(u32, u32)],
        monitor: &Monitor,
    ) -> Result<Self> {
        let (offset, classes) = (&self.intercepts - centre(&mut scores), scores.ncols());
        let shares = Array1::from(shares(labels, classes)).mapv(|share| share.max(1e-9) as f32);
        let (count, penalty) = (labels.len() as f32, DISCRIMINANT_PENALTY * mean_square(&scores));
        let mut means = Array2::zeros((classes, classes));
        for (row, class) in
            scores.rows().into_iter().zip(labels.iter().map(|label| label.1 as usize))
        {
            means.column_mut(class).scaled_add((count * shares[class]).recip(), &row);
        }
        let within =
            product(scores.t(), scores.view()) / count - (&means * &shares).dot(&means.t());
        let weights =
            solve(&|p| Ok(within.dot(&p)), penalty, means.clone(), TOLERANCES[0], monitor)?;
        let biases = shares.mapv(f32::ln) - (means * &weights).sum_axis(Axis(0)) / 2.0;
        Ok(Self {
            slopes: product(self.slopes.view(), weights.view()),
            intercepts: offset.dot(&weights) + biases,
        })
    }
}

/// Takes the mean off each column, and returns those.
fn centre(matrix: &mut Array2<f32>) -> Array1<f32> {
    let mean = Array1::from_iter(column_sums(matrix.view()))
        .mapv(|sum| (sum / matrix.nrows() as f64) as f32);
    *matrix -= &mean;
    mean
}

fn mean_square(centred: &Array2<f32>) -> f32 {
    let squares = centred.fold(0.0, |sum, value| sum + f64::from(value * value));
    (squares / centred.nrows() as f64) as f32 + 1e-12
}

fn product(left: ArrayView2<'_, f32>, right: ArrayView2<'_, f32>) -> Array2<f32> {
    let mut product = Array2::zeros((left.nrows(), right.ncols()));
    let blocks = product
        .axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK)
        .zip(left.axis_chunks_iter(Axis(0), ROWS_PER_TASK));
    parallel::map(blocks, |_, (mut rows, left)| rows.assign(&left.dot(&right)));
    product
}

/// Solves for every column of `r` at once.
fn solve(
    normal: Product<'_>,
    penalty: f32,
    mut r: Array2<f32>,
    tolerance: f32,
    monitor: &Monitor,
) -> Result<Array2<f32>> {
    let dots = |a: &Array2<f32>, b: &Array2<f32>| (a * b).sum_axis(Axis(0));
    let ratios = |a: &Array1<f32>, b: &Array1<f32>| {
        (a / b).mapv(|ratio| if ratio.is_finite() { ratio } else { 0.0 })
    };
    let (mut x, mut p, mut squares) = (Array2::zeros(r.dim()), r.clone(), dots(&r, &r));
    let goal = tolerance * tolerance * squares.sum();
    for _ in 0..MOST_STEPS {
        if squares.sum() <= goal {
            break;
        }
        monitor.check()?;
        let image = normal(p.view())? + &p * penalty;
        let alpha = ratios(&squares, &dots(&p, &image));
        x += &(&p * &alpha);
        r -= &(image * &alpha);
        let before = std::mem::replace(&mut squares, dots(&r, &r));
        p = p * ratios(&squares, &before) + &r;
    }
    Ok(x)
}
