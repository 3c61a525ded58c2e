//! Splits labels into those that a model is given and those that it is judged on.

use crate::graph::random::Random;
use crate::{Error, ModelChoice, Result};

/// The folds on which a parameter or a model is chosen.
pub const CHOICE_FOLDS: usize = 5;
/// Further folds are left out once so many labels have been held out.
const ENOUGH_LABELS: usize = 2000;

/// Two sets of `(node, class)` pairs, each by node.
pub struct Split {
    pub kept: Vec<(u32, u32)>,
    pub held_out: Vec<(u32, u32)>,
}

/// One split if there is a validation set, and else up to `folds`. `purpose` is for the error.
pub fn splits(
    given: &[(u32, u32)],
    validation: &[(u32, u32)],
    folds: usize,
    seed: u64,
    purpose: &str,
) -> Result<Vec<Split>> {
    if !validation.is_empty() {
        return Ok(vec![Split { kept: given.to_vec(), held_out: validation.to_vec() }]);
    }
    // Every class is dealt evenly over the folds.
    let mut by_class = given.to_vec();
    Random::stream(seed, u64::MAX - 2, 0).shuffle(&mut by_class);
    by_class.sort_by_key(|&(_, class)| class);
    if by_class.windows(2).all(|pair| pair[0].1 != pair[1].1) {
        return Err(Error::invalid(format!(
            "{purpose} holds labels back, and no class has two; give more labels, or a validation set"
        )));
    }
    let mut dealt = Vec::from_iter(by_class.into_iter().zip((0..folds).cycle()));
    dealt.sort_unstable();
    let labels = |fold: usize, is_held_out: bool| {
        let chosen = dealt.iter().filter(|label| (label.1 == fold) == is_held_out);
        Vec::from_iter(chosen.map(|label| label.0))
    };
    let needed = (folds * ENOUGH_LABELS).div_ceil(given.len()).min(folds).min(given.len());
    let split = |fold| Split { kept: labels(fold, false), held_out: labels(fold, true) };
    Ok((0..needed).map(split).collect())
}

/// The splits on which models are compared. Many labels give a single one, which holds back few of them. There
/// is none if no class has two labels.
pub fn trials(given: &[(u32, u32)], validation: &[(u32, u32)], seed: u64) -> Vec<Split> {
    let folds = (given.len() / ENOUGH_LABELS).max(CHOICE_FOLDS);
    splits(given, validation, folds, seed, "choosing a model").unwrap_or_default()
}

/// The model that was chosen on some labels. Their folds use it too.
#[derive(Default)]
pub struct Chosen {
    pub labels: Vec<(u32, u32)>,
    /// The position of the model among those that were tried.
    pub model: usize,
    pub choice: Option<ModelChoice>,
}

impl Chosen {
    /// Whether the choice was made on all of these labels.
    pub fn covers(&self, given: &[(u32, u32)]) -> bool {
        given.iter().all(|label| self.labels.binary_search(label).is_ok())
    }
}

/// Whether a sum of gains, one for each held-out label, is two standard deviations above zero.
pub fn is_clear_gain(gains: impl Iterator<Item = f64>) -> bool {
    let (sum, squares) =
        gains.fold((0.0, 0.0), |(sum, squares), gain| (sum + gain, squares + gain * gain));
    sum > 2.0 * f64::sqrt(squares)
}

/// The share of each class among the labels.
pub fn shares(given: &[(u32, u32)], classes: usize) -> Vec<f64> {
    let mut counts = vec![0.0; classes];
    given.iter().for_each(|&(_, class)| counts[class as usize] += 1.0);
    counts.into_iter().map(|count| count / given.len() as f64).collect()
}

/// Whether each node has one of these labels.
pub fn marks(labels: &[(u32, u32)], nodes: usize) -> Vec<bool> {
    let mut is_labelled = vec![false; nodes];
    labels.iter().for_each(|&(node, _)| is_labelled[node as usize] = true);
    is_labelled
}
