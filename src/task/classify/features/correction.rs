//! Adds to each node's scores the errors that the model makes on the labels around it: the first
//! stage of Correct and Smooth (Huang et al. 2021). It pays with many labels and weak features, so
//! it is used only where it clearly gets more held-out labels right.

use ndarray::{Array1, Array2, ArrayView1, s};

use crate::graph::random::Random;
use crate::kernel::Buffer;
use crate::task::classify::argmax::Argmax;
use crate::task::smooth::smoother::Smoother;
use crate::{Graph, Result};

const SHARES: [f64; 2] = [0.5, 1.0];
const HELD_OUT_RATIO: usize = 5;
/// Where this share of the mean weight of labels is all that reaches a node, it gets half the correction.
const FAINT_SHARE: f64 = 0.1;

/// Corrects the scores, and returns the share of the errors that was added.
pub fn correct(
    scores: &mut Array2<f64>,
    given: &[(u32, u32)],
    smoother: &Smoother,
    graph: &Graph,
) -> Result<f64> {
    let mut labels = given.to_vec();
    Random::stream(smoother.options.seed.unwrap_or(0), u64::MAX - 3, 0).shuffle(&mut labels);
    let (held_out, kept) = labels.split_at(labels.len() / HELD_OUT_RATIO);
    let trial = Spread::of(scores, kept, smoother, graph)?;
    let is_right = |&(node, class): &(u32, u32), share: f64| {
        let corrected = trial.at(node as usize) * share + scores.row(node as usize);
        Argmax::of(&corrected.to_vec()).class == class
    };
    let mut best = (0.0, 0.0);
    for share in SHARES {
        let changes = held_out
            .iter()
            .map(|label| f64::from(is_right(label, share)) - f64::from(is_right(label, 0.0)));
        let (gain, changed) = changes
            .fold((0.0, 0.0), |(gain, changed), change| (gain + change, changed + change.abs()));
        // McNemar's test, at two standard deviations.
        if gain > 2.0 * f64::sqrt(changed) && gain > best.1 {
            best = (share, gain);
        }
    }
    drop(trial);
    if best.0 > 0.0 {
        let spread = Spread::of(scores, given, smoother, graph)?;
        scores
            .rows_mut()
            .into_iter()
            .enumerate()
            .for_each(|(node, mut row)| row.scaled_add(best.0, &spread.at(node)));
    }
    Ok(best.0)
}

/// The propagated errors of some labels, and in a last column their weight.
struct Spread {
    values: Array2<f32>,
    faint: f64,
}

impl Spread {
    fn of(
        scores: &Array2<f64>,
        labels: &[(u32, u32)],
        smoother: &Smoother,
        graph: &Graph,
    ) -> Result<Self> {
        let (nodes, classes) = scores.dim();
        let mut errors = Buffer::zeroed_array(nodes, classes + 1);
        for &(node, class) in labels {
            let mut row = errors.row_mut(node as usize);
            row.iter_mut()
                .zip(scores.row(node as usize))
                .for_each(|(error, &score)| *error = -score as f32);
            row[class as usize] += 1.0;
            row[classes] = 1.0;
        }
        let values = smoother.run(graph, errors.view())?.values;
        let weight = values.column(classes).fold(0.0, |sum, &weight| sum + f64::from(weight));
        Ok(Self { values, faint: FAINT_SHARE * weight.max(f64::MIN_POSITIVE) / nodes as f64 })
    }

    /// The mean error around a node.
    fn at(&self, node: usize) -> Array1<f64> {
        let row: ArrayView1<'_, f32> = self.values.row(node);
        let weight = f64::from(row[row.len() - 1]).max(0.0) + self.faint;
        row.slice(s![..-1]).mapv(|error| f64::from(error) / weight)
    }
}
