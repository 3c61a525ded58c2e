//! Holding labels back, and scoring a classification against them.

use std::collections::HashMap;

use crate::graph::random::Random;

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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Accuracy {
    /// The nodes with the true class. A node with no class is wrong.
    pub right: usize,
    /// The nodes that were scored.
    pub scored: usize,
}

impl Accuracy {
    /// `truth` has `None` for a class of which no label was given.
    pub fn of(
        classes: &[Option<u32>],
        given: &[(u32, u32)],
        truth: impl Iterator<Item = (u32, Option<u32>)>,
    ) -> Self {
        let mut is_given = vec![false; classes.len()];
        given.iter().for_each(|&(node, _)| is_given[node as usize] = true);
        let mut accuracy = Self { right: 0, scored: 0 };
        for (node, class) in truth.filter(|&(node, _)| !is_given[node as usize]) {
            accuracy.scored += 1;
            accuracy.right += usize::from(class.is_some() && classes[node as usize] == class);
        }
        accuracy
    }

    /// The share that is right, if any node was scored.
    pub fn share(self) -> Option<f64> {
        (self.scored > 0).then(|| self.right as f64 / self.scored as f64)
    }
}
