//! Ridge regression with an intercept, by conjugate gradients on the smaller Gram matrix. A large
//! one is never formed, since that would take longer than all the steps.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use crate::Result;
use crate::kernel::parallel;
use crate::monitor::Monitor;

/// The penalty, in units of the mean squared length of a centred row.
const PENALTY: f64 = 2.0;
const TOLERANCE: f64 = 1e-6;
const MOST_STEPS: usize = 2000;
const ROWS_PER_TASK: usize = 64;
/// Forming a Gram matrix pays up to so many rows for each class, or for four if there are fewer.
const GRAM_ROWS_PER_CLASS: usize = 100;

/// The rows of the Gram matrix, if it is to be formed.
pub fn gram_rows(labels: usize, features: usize, classes: usize) -> Option<usize> {
    Some(labels.min(features)).filter(|&rows| rows <= GRAM_ROWS_PER_CLASS * classes.max(4))
}

/// The B and the c that bring xB + c closest to y.
pub fn fit(
    mut x: Array2<f64>,
    mut y: Array2<f64>,
    monitor: &Monitor,
) -> Result<(Array2<f64>, Array1<f64>)> {
    let [x_mean, y_mean] = [&mut x, &mut y].map(|matrix| {
        let mean = matrix.mean_axis(Axis(0)).expect("there is a label");
        *matrix -= &mean;
        mean
    });
    let is_wide = x.nrows() < x.ncols();
    let side = if is_wide { x.view() } else { x.t() };
    let gram = gram_rows(x.nrows(), x.ncols(), y.ncols()).map(|_| product(side, side.t()));
    let penalty =
        PENALTY * x.fold(0.0, |sum, value| sum + value * value) / x.nrows() as f64 + 1e-12;
    let multiply = |p: &Array2<f64>| {
        let image = match &gram {
            Some(gram) => product(gram.view(), p.view()),
            None => product(side, product(side.t(), p.view()).view()),
        };
        image + p * penalty
    };
    let slopes = match is_wide {
        true => product(x.t(), solve(&multiply, y, monitor)?.view()),
        false => solve(&multiply, product(x.t(), y.view()), monitor)?,
    };
    let intercepts = y_mean - x_mean.dot(&slopes);
    Ok((slopes, intercepts))
}

fn product(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Array2<f64> {
    let mut product = Array2::zeros((left.nrows(), right.ncols()));
    let blocks = product
        .axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK)
        .zip(left.axis_chunks_iter(Axis(0), ROWS_PER_TASK));
    parallel::map(blocks, |_, (mut rows, left)| rows.assign(&left.dot(&right)));
    product
}

/// Solves for every column of `r` at once.
fn solve(
    multiply: &dyn Fn(&Array2<f64>) -> Array2<f64>,
    mut r: Array2<f64>,
    monitor: &Monitor,
) -> Result<Array2<f64>> {
    let dots = |a: &Array2<f64>, b: &Array2<f64>| (a * b).sum_axis(Axis(0));
    let ratios = |a: &Array1<f64>, b: &Array1<f64>| {
        (a / b).mapv(|ratio| if ratio.is_finite() { ratio } else { 0.0 })
    };
    let (mut x, mut p, mut squares) = (Array2::zeros(r.dim()), r.clone(), dots(&r, &r));
    let goal = TOLERANCE * TOLERANCE * squares.sum();
    for _ in 0..MOST_STEPS {
        if squares.sum() <= goal {
            break;
        }
        monitor.check()?;
        let image = multiply(&p);
        let alpha = ratios(&squares, &dots(&p, &image));
        x += &(&p * &alpha);
        r -= &(image * &alpha);
        let before = std::mem::replace(&mut squares, dots(&r, &r));
        p = p * ratios(&squares, &before) + &r;
    }
    Ok(x)
}
