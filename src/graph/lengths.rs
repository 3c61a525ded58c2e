//! Weights from lengths: the median length over an edge's own, so that the unit does not matter.

use super::Graph;
use crate::Result;

/// The largest weight, which an edge of length zero gets.
const MOST_WEIGHT: f64 = 1e3;
const SAMPLED_NODES: usize = 24;
/// The inverse of a length of zero.
const INVERSE_OF_ZERO: f64 = 1e200;

/// What stands for a length while edges are merged, so that the shortest of them is kept.
pub fn inverse_of(length: f64) -> f64 {
    if length.abs() < INVERSE_OF_ZERO.recip() { INVERSE_OF_ZERO } else { length.recip() }
}

impl Graph {
    /// This graph with its weights taken for lengths. An edge gets the median length over its own as its
    /// weight, and at most 1000. Self-loops are dropped.
    ///
    /// ```
    /// let roads = rsforest::Graph::from_weighted_edges(4, [(0, 1, 100.0), (1, 2, 200.0), (2, 3, 800.0)])?;
    /// let weighted = roads.with_weights_from_lengths()?;
    /// assert_eq!([weighted.degree(0), weighted.degree(3)], [2.0, 0.25]);
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn with_weights_from_lengths(&self) -> Result<Self> {
        self.over_median(self.weights().iter().copied().map(inverse_of).collect())
    }

    /// Whether the graph joins all pairs, by weights that differ widely and keep the triangle inequality,
    /// as the distances between places do.
    pub(crate) fn looks_like_distances(&self) -> bool {
        let nodes = self.node_count();
        let is_complete = nodes >= 4 && self.targets.len() >= nodes * (nodes - 1);
        if !is_complete || !self.is_weighted() || !self.loops.is_empty() {
            return false;
        }
        let sample = Vec::from_iter((0..nodes).step_by(nodes.div_ceil(SAMPLED_NODES)));
        let length = |from: usize, to: usize| {
            self.weights()[self.row(from).start + to - usize::from(to > from)]
        };
        let (mut triangles, mut broken, mut range) = (0, 0, [f64::INFINITY, 0.0]);
        for (&from, &to) in sample.iter().flat_map(|from| sample.iter().map(move |to| (from, to))) {
            for &via in sample.iter().filter(|&&via| from != to && via != from && via != to) {
                let direct = length(from, to);
                // Rounding, and the choice of roads, break a few triangles a little.
                broken += usize::from(direct > 1.02 * (length(from, via) + length(via, to)));
                triangles += 1;
                range = [range[0].min(direct), range[1].max(direct)];
            }
        }
        200 * broken <= triangles && range[1] > 2.0 * range[0]
    }

    /// This graph with these inverse lengths, over their median, as its weights.
    pub(crate) fn over_median(&self, mut inverses: Vec<f64>) -> Result<Self> {
        let mut finite = inverses.clone();
        finite.retain(|&inverse| inverse < INVERSE_OF_ZERO);
        let median = match finite.len() {
            0 => 1.0,
            len => *finite.select_nth_unstable_by(len / 2, f64::total_cmp).1,
        };
        for inverse in &mut inverses {
            *inverse = (*inverse / median).clamp(f64::MIN_POSITIVE, MOST_WEIGHT);
        }
        let weights = self.is_weighted().then(|| inverses.into());
        let rows =
            Self::assemble(self.offsets.clone(), self.targets.clone(), weights, self.ids.clone())?;
        Ok(Self { direction: self.direction, origin: self.origin.clone(), ..rows })
    }
}
