//! Class-mass normalisation (Zhu, Ghahramani and Lafferty 2003), and the collapse that it mends.

use ndarray::{Array1, aview1};

use super::argmax::Argmax;
use super::classified::Classified;
use super::held_out::{marks, shares};

/// A class has collapsed the result if it takes this much of what the labels leave to the others.
const COLLAPSED_SHARE: f64 = 0.75;
/// Among fewer nodes, that may be chance.
const LEAST_NODES: usize = 100;

/// Scales the scores of each class to sum, over the unlabelled nodes, to its share of the labels, and
/// decides again. A negative score counts as zero in that sum.
pub fn balance(result: &mut Classified, given: &[(u32, u32)]) {
    let Classified { classes, confidence, scores, standard_errors, .. } = result;
    let scores = scores.as_mut().expect("a scorer keeps its scores");
    let is_given = marks(given, classes.len());
    let mut masses = Array1::zeros(scores.ncols());
    for (row, _) in scores.rows().into_iter().zip(&is_given).filter(|row| !row.1) {
        masses.zip_mut_with(&row, |mass: &mut f64, score| *mass += score.max(0.0));
    }
    let factors = (&aview1(&shares(given, scores.ncols())) / &masses)
        .mapv(|factor| if factor.is_finite() { factor } else { 0.0 });
    standard_errors.iter_mut().for_each(|errors| *errors *= &factors);
    *scores *= &factors;
    let rows = scores.as_slice().expect("scores are row-major").chunks(scores.ncols());
    for (node, row) in rows.enumerate().filter(|row| !is_given[row.0]) {
        let best = Argmax::of(row);
        if best.top > 0.0 && classes[node].is_some() {
            (classes[node], confidence[node]) = (Some(best.class), best.confidence());
        }
    }
}

/// The class that has taken nearly all unlabelled nodes, far beyond its share of the labels, if one has.
pub fn collapse(decided: &[Option<u32>], given: &[(u32, u32)], classes: usize) -> Option<u32> {
    let mut counts = vec![0_usize; classes];
    decided.iter().flatten().for_each(|&class| counts[class as usize] += 1);
    given.iter().for_each(|&(_, class)| counts[class as usize] -= 1);
    let total: usize = counts.iter().sum();
    let has_collapsed = |(count, share): (usize, f64)| {
        let excess = count as f64 / total as f64 - share;
        // With many labels in one class, a few stray ones in the others rightly take next to nothing.
        share <= COLLAPSED_SHARE && excess > COLLAPSED_SHARE * (1.0 - share)
    };
    let collapsed = counts.into_iter().zip(shares(given, classes)).position(has_collapsed);
    collapsed.filter(|_| total >= LEAST_NODES).map(|class| class as u32)
}
