//! The two stages of Correct and Smooth (Huang, He, Singh, Lim and Benson 2021).

use ndarray::Array2;

use super::argmax::Argmax;
use super::walks::Walks;
use crate::Result;
use crate::engine::assemble::{row, update_rows};
use crate::kernel::Buffer;

/// The α of both stages, unless one is given.
pub const ALPHA: f64 = 0.8;
/// Where the errors that reach a node are smaller than their mean by more than this, they are added as they are.
const LARGEST_SCALE: f32 = 1000.0;

/// Spreads the errors on the labels, brings each row to their mean size, and adds that to the scores.
pub fn corrected(
    scores: &Array2<f32>,
    labels: &[(u32, u32)],
    walks: &Walks,
    alpha: f64,
) -> Result<Array2<f32>> {
    let (mut errors, mut total) = (Buffer::zeroed_array(scores.nrows(), scores.ncols()), 0.0);
    for &(node, class) in labels {
        let mut errors = errors.row_mut(node as usize);
        errors.zip_mut_with(&scores.row(node as usize), |error: &mut f32, score| *error = -score);
        errors[class as usize] += 1.0;
        total += errors.fold(0.0, |sum, error| sum + f64::from(error.abs()));
    }
    let mut spread = walks.take(errors.view(), walks.limit(alpha))?;
    let size = (total / labels.len() as f64) as f32;
    update_rows(&mut spread, &|node, errors| {
        let scale = size / errors.iter().map(|error| error.abs()).sum::<f32>();
        let scale = if scale <= LARGEST_SCALE { scale } else { 1.0 };
        errors
            .iter_mut()
            .zip(row(scores, node))
            .for_each(|(error, score)| *error = score + scale * *error);
    });
    Ok(spread)
}

/// Puts the labels in their rows, spreads the scores, and brings each row to a sum of 1.
pub fn smoothed(
    mut scores: Array2<f32>,
    labels: &[(u32, u32)],
    walks: &Walks,
    alpha: f64,
) -> Result<Array2<f32>> {
    for &(node, class) in labels {
        scores.row_mut(node as usize).fill(0.0);
        scores[[node as usize, class as usize]] = 1.0;
    }
    let mut spread = walks.take(scores.view(), walks.limit(alpha))?;
    update_rows(&mut spread, &|_, scores| {
        let sum = scores.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        scores.iter_mut().for_each(|score| *score /= sum);
    });
    Ok(spread)
}

/// Whether the scores get each of some labels right.
pub fn hits(scores: &Array2<f32>, labels: &[(u32, u32)]) -> impl Iterator<Item = bool> {
    labels.iter().map(|&(node, class)| Argmax::of(row(scores, node as usize)).class == class)
}
