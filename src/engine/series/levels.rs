//! The level of each node of a series.
//!
//! A node's plain mean is its level only if it has readings at all times. Otherwise it holds the season in which the
//! node happened to work. So the levels start from an additive fit of node and time effects, and each pass over the
//! series then corrects them.

use ndarray::{Array1, aview1};

use super::cells::{Series, panels};
use crate::Result;
use crate::engine::model::family::Family;
use crate::engine::model::readings::Reading;

/// The rounds of the additive fit. The first gives the plain means.
const ROUNDS: usize = 4;
/// The passes that Anderson's method remembers.
const MOST_REMEMBERED: usize = 40;
/// The levels are taken as they are after so many passes.
pub const MOST_PASSES: usize = 200;

/// The weighted sums over some readings, and the sum that their links lead one to expect.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub y: f64,
    pub size: f64,
    pub expected: f64,
}

impl Totals {
    pub fn add(&mut self, family: Family, &Reading { y, size, weight, .. }: &Reading, link: f64) {
        if weight > 0.0 {
            self.y += weight * y;
            self.size += weight * size;
            self.expected += weight * size * family.mean(link);
        }
    }

    /// What all links must gain to match the readings. It is NaN if there are none.
    fn shortfall(self, family: Family) -> f64 {
        let [found, expected] = [self.y, self.expected].map(|y| family.pooled_link(y, self.size));
        if self.size > 0.0 { found - expected } else { f64::NAN }
    }
}

impl Series<'_> {
    /// Whether some node has gaps or uneven weights, so that its plain mean is not its level.
    pub fn is_uneven(&self) -> bool {
        (0..self.nodes()).any(|node| self.coverage(node) < 1.0 - 1e-12)
    }

    /// First levels for the whole series. A node without readings gets NaN.
    pub fn first_levels(&self) -> Result<Vec<f64>> {
        let is_plain = !self.is_uneven() && !self.data.family.is_of_counts();
        let read =
            |times| self.run.monitor().check().and_then(|()| self.read(&Vec::from_iter(times)));
        let panels = panels(self.nodes(), self.times()).into_iter().map(read);
        self.additive_levels(if is_plain { 1 } else { ROUNDS }, panels)
    }

    /// First levels for the readings of some times alone.
    pub fn levels_of(&self, readings: &[Reading]) -> Result<Vec<f64>> {
        self.additive_levels(ROUNDS, std::iter::once(readings).map(Ok))
    }

    /// Each of the `panels` has the readings of some whole times. Every round goes through them anew.
    fn additive_levels<P: AsRef<[Reading]>>(
        &self,
        rounds: usize,
        panels: impl Iterator<Item = Result<P>> + Clone,
    ) -> Result<Vec<f64>> {
        let (family, mut levels) = (self.data.family, vec![0.0; self.nodes()]);
        for round in 0..rounds {
            let mut of_nodes = vec![Totals::default(); levels.len()];
            for panel in panels.clone() {
                for slice in panel?.as_ref().chunks(levels.len()) {
                    let mut of_time = Totals::default();
                    for (reading, level) in slice.iter().zip(&levels) {
                        of_time.add(family, reading, reading.offset + level);
                    }
                    let shared = if round > 0 { of_time.shortfall(family) } else { 0.0 };
                    for ((reading, level), totals) in slice.iter().zip(&levels).zip(&mut of_nodes) {
                        totals.add(family, reading, reading.offset + level + shared);
                    }
                }
            }
            for (level, totals) in levels.iter_mut().zip(of_nodes) {
                *level += totals.shortfall(family);
            }
        }
        Ok(levels)
    }

    /// How far an error of its level leaves a node's filled cells off, as a variance over φq. It comes from the
    /// mean that the node's changes have had at the times of its readings.
    pub fn drift(&self, node: usize) -> f64 {
        let degree = self.data.graph.degree(node);
        let of_mean = (1.0 / self.coverage(node) - 1.0) / (self.times() as f64 * degree);
        let most = 1.0 / (degree * (degree + 4.0 * self.weight)).sqrt();
        if degree > 0.0 { of_mean.min(most) } else { 0.0 }
    }
}

/// Anderson's acceleration (1965) of the passes. A level that few readings hold gains little in each, and this
/// learns by how much to outrun it.
#[derive(Default)]
pub struct Anderson {
    /// The last correction, and the levels that it led to.
    last: Option<[Array1<f64>; 2]>,
    /// Orthonormal differences between corrections, each with the difference between the levels that goes with it.
    differences: Vec<[Array1<f64>; 2]>,
    /// The largest ratio so far of an error that a pass leaves to the correction that it makes.
    pub leverage: f64,
}

impl Anderson {
    /// Moves the levels, given the correction that a pass has found for them. NaN is no correction.
    pub fn advance(&mut self, levels: &mut [f64], correction: &[f64]) {
        let or_zero = |value: f64| if value.is_nan() { 0.0 } else { value };
        let correction = aview1(correction).mapv(or_zero);
        let mut corrected = &aview1(levels) + &correction;
        if let Some([before, led_to]) = self.last.replace([correction.clone(), corrected.clone()]) {
            if self.differences.len() == MOST_REMEMBERED {
                self.differences.clear();
            }
            let mut change = &correction - &before;
            let mut moved = (&corrected - &led_to).mapv(or_zero);
            let whole = change.dot(&change).sqrt();
            for [earlier, its_move] in &self.differences {
                let overlap = earlier.dot(&change);
                change.scaled_add(-overlap, earlier);
                moved.scaled_add(-overlap, its_move);
            }
            let length = change.dot(&change).sqrt();
            // What is left beside the earlier differences may be only the solver's error.
            if length > 1e-3 * whole {
                self.leverage = self.leverage.max(moved.dot(&moved).sqrt() / length);
                self.differences.push([change / length, moved / length]);
            } else {
                self.differences.clear();
            }
        }
        for [change, moved] in &self.differences {
            corrected.scaled_add(-change.dot(&correction), moved);
        }
        levels.copy_from_slice(corrected.as_slice().expect("it is contiguous"));
    }
}
