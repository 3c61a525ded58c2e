//! The noise level of a series, from contrasts in which a smooth signal cancels.
//!
//! The likelihood would put it far too low, because real signals are smoother over time than a random walk is.

use super::cells::{Cells, Series};
use super::choice::SAMPLE;
use crate::engine::model::family::Family;
use crate::engine::model::readings::Reading;
use crate::kernel::parallel::tabulate;
use crate::{Error, Result};

/// The median of the square of a standard normal value.
const MEDIAN_SQUARE: f64 = 0.455;

impl Series<'_> {
    /// The standard deviation of the noise at a weight of 1.
    /// What is left of the signal can only add to a contrast, so the smaller of two estimates is taken.
    pub fn noise_sd(&self) -> Result<f64> {
        let Cells { times, readings } = &self.sample(SAMPLE)?;
        let alone = tabulate(readings.len(), |cell| match readings[cell] {
            Reading { weight: 0.0, .. } => [f64::NAN; 2],
            Reading { y, weight, offset, .. } => [y - offset, 1.0 / weight],
        });
        let against_neighbours = tabulate(readings.len(), |cell| {
            let node = cell % self.nodes();
            let (mut sum, mut variance, mut mass) = (0.0, 0.0, 0.0);
            for (to, weight) in self.data.graph.edges_of(node) {
                let other = alone[cell - node + to as usize];
                if !other[0].is_nan() {
                    sum += weight * other[0];
                    variance += weight * weight * other[1];
                    mass += weight;
                }
            }
            [alone[cell][0] - sum / mass, alone[cell][1] + variance / (mass * mass)]
        });
        let estimates =
            [alone, against_neighbours].map(|cells| self.variance_over_time(&cells, times));
        // Readings without any noise still have their rounding.
        let least = (1e-9 * self.range[0].abs().max(self.range[1].abs())).max(1e-100);
        let too_few = || Error::invalid("the series has too few readings for its noise; give more");
        Ok(estimates.into_iter().flatten().reduce(f64::min).ok_or_else(too_few)?.sqrt().max(least))
    }

    /// Compares each value with the line through the one before and the one after. A cell holds a value, and
    /// the multiple of the noise's variance that it has.
    fn variance_over_time(&self, cells: &[[f64; 2]], times: &[usize]) -> Option<f64> {
        let mut squares = Vec::new();
        for node in 0..self.nodes() {
            let of_node = cells[node..].iter().step_by(self.nodes()).zip(times);
            let known = of_node.filter(|(cell, _)| !cell[0].is_nan());
            let known = Vec::from_iter(known.map(|(&cell, &time)| (cell, self.instants[time])));
            if let [(first, _), (second, _)] = known[..] {
                squares.push((first[0] - second[0]).powi(2) / (first[1] + second[1]));
            }
            squares.extend(known.windows(3).map(|three| {
                let share = (three[1].1 - three[0].1) / (three[2].1 - three[0].1);
                let terms = three.iter().zip([1.0 - share, -1.0, share]);
                let contrast: f64 = terms.clone().map(|((cell, _), factor)| factor * cell[0]).sum();
                let variance: f64 =
                    terms.map(|((cell, _), factor)| factor * factor * cell[1]).sum();
                contrast * contrast / variance
            }));
        }
        squares.sort_unstable_by(f64::total_cmp);
        let median = *squares.get(squares.len() / 2)?;
        Some(match self.data.family {
            Family::Huber if median > 0.0 => median / MEDIAN_SQUARE,
            _ => squares.iter().sum::<f64>() / squares.len() as f64,
        })
    }
}
