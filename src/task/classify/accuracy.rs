//! Holding labels back, and scoring a classification against them.

use std::collections::{BTreeMap, HashMap};

use super::classified::Classified;
use super::classifier::class_count;
use super::held_out::marks;
use crate::graph::random::Random;

const CALIBRATION_BINS: usize = 10;

/// A seeded sample of up to `count` `(node, class)` pairs of each class.
pub fn sample_per_class(labels: &[(u32, u32)], count: usize, seed: u64) -> Vec<(u32, u32)> {
    let mut sample = labels.to_vec();
    Random::stream(seed, u64::MAX - 1, 0).shuffle(&mut sample);
    let mut seen = HashMap::new();
    sample.retain(|&(_, class)| {
        *seen.entry(class).and_modify(|seen| *seen += 1).or_insert(1) <= count
    });
    sample
}

/// How a classification fares on the nodes whose labels it was not given.
///
/// ```
/// let (classes, truth) = ([0, 0, 0, 1].map(Some), [0, 0, 1, 1].map(Some));
/// let accuracy = rsforest::Accuracy::of(&classes, &[(0, 0)], (0..).zip(truth));
/// assert_eq!((accuracy.right, accuracy.scored, accuracy.macro_f1()), (2, 3, Some(2.0 / 3.0)));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// The nodes with the true class. A node with no class is wrong.
    pub right: usize,
    /// The nodes that were scored.
    pub scored: usize,
    /// The number of nodes for each true class and chosen class that occur together.
    pub confusion: BTreeMap<[Option<u32>; 2], usize>,
    /// With probabilities, the mean distance between the confidence and the share that is right, over ten
    /// bins of the confidence.
    pub calibration_error: Option<f64>,
    /// With two classes, the area under the ROC curve.
    pub auc: Option<f64>,
}

impl Accuracy {
    /// Scores the classes of some nodes. `truth` has `None` for a class of which no label was given.
    pub fn of(
        classes: &[Option<u32>],
        given: &[(u32, u32)],
        truth: impl Iterator<Item = (u32, Option<u32>)>,
    ) -> Self {
        let (is_given, mut accuracy) = (marks(given, classes.len()), Self::default());
        for (node, class) in truth.filter(|&(node, _)| !is_given[node as usize]) {
            accuracy.scored += 1;
            accuracy.right += usize::from(class.is_some() && classes[node as usize] == class);
            *accuracy.confusion.entry([class, classes[node as usize]]).or_default() += 1;
        }
        accuracy
    }

    /// Scores a result, and its probabilities if it has any.
    pub fn of_result(
        result: &Classified,
        given: &[(u32, u32)],
        truth: &[(u32, Option<u32>)],
    ) -> Self {
        let is_given = marks(given, result.classes.len());
        let scored = truth.iter().copied().filter(|label| !is_given[label.0 as usize]);
        let accuracy = Self::of(&result.classes, &[], scored.clone());
        let mut excesses = [0.0; CALIBRATION_BINS];
        for (node, class) in scored.clone() {
            let confidence = result.confidence[node as usize];
            let is_right = class.is_some() && result.classes[node as usize] == class;
            let bin = ((confidence * CALIBRATION_BINS as f64) as usize).min(CALIBRATION_BINS - 1);
            excesses[bin] += confidence - f64::from(is_right);
        }
        let error =
            excesses.iter().map(|excess| excess.abs()).sum::<f64>() / accuracy.scored as f64;
        let has_error = result.probabilities.is_some() && accuracy.scored > 0;
        let auc = (class_count(given) == 2).then(|| area_under_curve(result, scored)).flatten();
        Self { calibration_error: has_error.then_some(error), auc, ..accuracy }
    }

    /// The share that is right, if any node was scored.
    pub fn share(&self) -> Option<f64> {
        (self.scored > 0).then(|| self.right as f64 / self.scored as f64)
    }

    /// The mean F1 score of the classes that are true or chosen for any node. Classes of which no label was
    /// given count as one.
    pub fn macro_f1(&self) -> Option<f64> {
        let mut tallies = BTreeMap::<Option<u32>, [usize; 2]>::new();
        for (&[class, chosen], &count) in &self.confusion {
            for key in [Some(class), chosen.map(Some)].into_iter().flatten() {
                let [right, all] = tallies.entry(key).or_default();
                *right += if class == chosen && class.is_some() { count } else { 0 };
                *all += count;
            }
        }
        let sum: f64 = tallies.values().map(|&[right, all]| right as f64 / all as f64).sum();
        (self.scored > 0).then(|| sum / tallies.len() as f64)
    }
}

/// The chance that a node of the second class has a larger share of its scores there than a node of the first.
fn area_under_curve(
    result: &Classified,
    truth: impl Iterator<Item = (u32, Option<u32>)>,
) -> Option<f64> {
    let share = |node: usize| match (result.classes[node], &result.scores) {
        (_, Some(scores)) if scores.row(node).sum() > 0.0 => {
            1.0 - scores[[node, 0]] / scores.row(node).sum()
        }
        (None, _) => 0.5,
        (Some(0), _) => 1.0 - result.confidence[node],
        (Some(_), _) => result.confidence[node],
    };
    let known = truth.filter_map(|(node, class)| Some((share(node as usize), class? == 1)));
    let mut ranked = Vec::from_iter(known);
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut wins, mut firsts, mut seconds) = (0.0, 0.0, 0.0);
    for tied in ranked.chunk_by(|a, b| a.0 == b.0) {
        let of_second = tied.iter().filter(|node| node.1).count() as f64;
        let of_first = tied.len() as f64 - of_second;
        wins += of_second * (firsts + of_first / 2.0);
        (firsts, seconds) = (firsts + of_first, seconds + of_second);
    }
    (firsts * seconds > 0.0).then(|| wins / (firsts * seconds))
}
