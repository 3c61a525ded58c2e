//! Calibrated probabilities: a softmax of t times a node's scores, with t fitted on held-out labels.

use super::argmax::Argmax;
use super::classified::{Classified, Scorer};
use super::held_out::{marks, shares, splits};
use crate::Result;
use crate::engine::assemble::matrix;
use crate::kernel::Float;

/// The natural logarithms of the least and the largest t, for scores whose rows sum to about 1.
const LOG_SCALES: [f64; 2] = [-7.0, 14.0];
const BISECTIONS: usize = 24;
const FOLDS: usize = 10;

/// Gives a result its probabilities, from the validation set or else from folds of its labels, and makes each
/// confidence that of the node's class.
pub fn calibrate(
    result: &mut Classified,
    scorer: &mut Scorer<'_>,
    given: &[(u32, u32)],
    validation: &[(u32, u32)],
    seed: u64,
) -> Result<()> {
    let (nodes, classes) = result.scores.as_ref().expect("a scorer keeps its scores").dim();
    let mut calibration = Calibration::default();
    for split in splits(given, validation, FOLDS, seed, "fitting probabilities")? {
        let retrained = validation.is_empty().then(|| scorer(&split.kept)).transpose()?;
        let trial = retrained.as_ref().unwrap_or(result);
        let (known, unit) = (shares(&split.kept, classes), unit(trial));
        // A label that no kept one could have predicted says nothing about the scores.
        for &(node, class) in split.held_out.iter().filter(|label| known[label.1 as usize] > 0.0) {
            let mut row = vec![0.0; classes];
            if read_evidence(trial, unit, node as usize, &mut row) {
                calibration.push(&row, class);
            }
        }
    }
    let (scale, unit) = (calibration.scale(), unit(result));
    let (is_given, shares) = (marks(given, nodes), shares(given, classes));
    let chances = matrix(nodes, classes, &|node, row| match result.classes[node] {
        Some(class) if is_given[node] => row[class as usize] = 1.0,
        _ if read_evidence(result, unit, node, row) => softmax(row, scale),
        _ => row.copy_from_slice(&shares),
    });
    for (node, class) in result.classes.iter().enumerate() {
        result.confidence[node] = class.map_or(0.0, |class| chances[[node, class as usize]]);
    }
    result.probabilities = Some(chances);
    Ok(())
}

/// The scores of held-out labels, with their classes.
#[derive(Default)]
pub struct Calibration {
    rows: Vec<(Vec<f64>, usize)>,
}

impl Calibration {
    /// Adds the scores of a held-out label.
    pub fn push<T: Float>(&mut self, scores: &[T], class: u32) {
        self.rows.push((scores.iter().map(|score| score.widen()).collect(), class as usize));
    }

    /// For each label, the negative logarithm of its calibrated probability, and whether its class leads.
    pub fn losses(&self) -> Vec<(f64, bool)> {
        let scale = self.scale();
        let loss = |(row, class): &(Vec<f64>, usize)| {
            let mut chances = row.clone();
            softmax(&mut chances, scale);
            (
                -chances[*class].max(f64::MIN_POSITIVE).ln(),
                Argmax::of(&chances).class as usize == *class,
            )
        };
        self.rows.iter().map(loss).collect()
    }

    /// The t of the greatest likelihood, found as the root of its slope. As in Platt's scaling, one more
    /// label is taken to be of no class in particular, which keeps t finite where all are right.
    fn scale(&self) -> f64 {
        let doubt = 1.0 / (self.rows.len() + 1) as f64;
        let slope = |scale: f64| -> f64 {
            let of_label = |(row, class): &(Vec<f64>, usize)| {
                let mut chances = row.clone();
                softmax(&mut chances, scale);
                let expected: f64 =
                    chances.iter().zip(row).map(|(chance, score)| chance * score).sum();
                let mean = row.iter().sum::<f64>() / row.len() as f64;
                (1.0 - doubt) * row[*class] + doubt * mean - expected
            };
            self.rows.iter().map(of_label).sum()
        };
        let [mut low, mut high] = LOG_SCALES;
        for _ in 0..BISECTIONS {
            let middle = (low + high) / 2.0;
            *(if slope(middle.exp()) > 0.0 { &mut low } else { &mut high }) = middle;
        }
        low.exp()
    }
}

/// With features, the mean sum of a row of scores. Without, each row is divided by its own sum.
fn unit(result: &Classified) -> Option<f64> {
    let scores = result.scores.as_ref().filter(|_| result.correction.is_some())?;
    Some((scores.sum() / scores.nrows() as f64).max(f64::MIN_POSITIVE))
}

/// Writes the scores of a node on a common scale. Returns `false` if it has no class.
fn read_evidence(result: &Classified, unit: Option<f64>, node: usize, row: &mut [f64]) -> bool {
    let (Some(class), Some(scores)) = (result.classes[node], &result.scores) else { return false };
    row.iter_mut().zip(scores.row(node)).for_each(|(to, from)| *to = *from);
    let (best, sum) = (Argmax::of(row), row.iter().map(|score| score.max(0.0)).sum::<f64>());
    match unit {
        Some(unit) => row.iter_mut().for_each(|score| *score /= unit),
        None if best.top > 0.0 && best.class == class => {
            row.iter_mut().for_each(|score| *score = score.max(0.0) / sum)
        }
        // The scores of a distant node have underflowed, and only its class's share is known.
        None => {
            row.fill((1.0 - result.confidence[node]) / (row.len() - 1).max(1) as f64);
            row[class as usize] = result.confidence[node];
        }
    }
    true
}

/// Turns scores, times a scale, into probabilities.
pub fn softmax<T: Float>(row: &mut [T], scale: f64) {
    let top = row.iter().map(|score| score.widen()).fold(f64::NEG_INFINITY, f64::max);
    row.iter_mut().for_each(|score| *score = T::narrow((scale * (score.widen() - top)).exp()));
    let sum: f64 = row.iter().map(|chance| chance.widen()).sum();
    row.iter_mut().for_each(|chance| *chance = T::narrow(chance.widen() / sum));
}
