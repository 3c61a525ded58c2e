//! The levels of a graph's components.
//!
//! Where q is chosen, they are drawn about one common level. The penalty gains Σ κ_i z_i², with κ_i = φq/(n_c ω²)
//! in a component of n_c nodes, so that its level has the standard deviation ω. A given q leaves every level free,
//! unless it would be infinite, as that of an island without cases is.

use super::readings::Reading;
use super::rules::{Failure, Part, Rules};
use super::vectors::group_means;
use crate::graph::components::Components;
use crate::kernel::parallel::tabulate;

/// What holds each component's level.
pub(super) struct Islands<'a> {
    pub of_node: &'a [u32],
    /// 1/n_c for a component that is drawn to the map, 0 for a free one, and NaN for a free one without readings.
    shares: Vec<f64>,
    /// Whether the level that they are drawn to is a coefficient of the model.
    pub have_common_level: bool,
    /// φq/ω²
    pub pull: f64,
}

impl<'a> Islands<'a> {
    /// Returns a first z too. The level that it is measured from is added to the offsets of the readings.
    pub fn new(
        components: &'a Components,
        rules: Rules,
        readings: &mut [Reading],
    ) -> Result<(Self, Vec<f64>), Failure> {
        let (family, of_node) = (rules.family, &components.of_node[..]);
        let whole_map = vec![0; readings.len()];
        let means_of = |groups: &[u32], value: &dyn Fn(usize) -> f64| {
            group_means(groups, |node| [value(node), readings[node].weight * readings[node].size])
        };
        let value = |node: usize| match readings[node] {
            Reading { y, size, .. } if family.is_of_counts() => y / size,
            Reading { y, offset, .. } => y - offset,
        };
        let is_unbounded =
            |mean: f64| mean == 0.0 && family.is_of_counts() || mean == 1.0 && family.has_trials();
        let (means, overall) = (means_of(of_node, &value), means_of(&whole_map, &value)[0]);
        let is_static = !matches!(rules.part, Part::Changes { .. });
        if is_unbounded(overall) && is_static {
            return Err(Failure::Unbounded { is_zero: overall == 0.0 });
        }
        let size: f64 = readings.iter().map(|reading| reading.weight * reading.size).sum();
        let finite = family.mean(family.pooled_link(overall * size, size));
        let mut z = tabulate(readings.len(), |node| {
            let (Reading { y, size, offset, .. }, mean) =
                (readings[node], means[of_node[node] as usize]);
            match family.is_of_counts() {
                true if is_unbounded(mean) => family.empirical_link(y, size, finite) - offset,
                true => family.empirical_link(y, size, mean) - offset,
                false => mean,
            }
        });

        let have_common_level = rules.q.is_none() && is_static && means.len() > 1;
        let share = |(&mean, &nodes): (&f64, &usize)| match mean.is_nan() && !have_common_level {
            true => f64::NAN,
            false => f64::from(have_common_level || is_unbounded(mean)) / nodes as f64,
        };
        let shares = Vec::from_iter(means.iter().zip(&components.sizes).map(share));
        let levels = means_of(of_node, &|node| z[node]);
        let common = means_of(&whole_map, &|node| z[node])[0];
        for ((z, reading), &component) in z.iter_mut().zip(readings).zip(of_node) {
            let level =
                if shares[component as usize] == 0.0 { levels[component as usize] } else { common };
            *z = if z.is_nan() { 0.0 } else { *z - level };
            reading.offset += level;
        }
        Ok((Self { of_node, shares, have_common_level, pull: 0.0 }, z))
    }

    /// Whether a node's component has a reading, or is drawn to the map.
    pub fn is_live(&self, node: usize) -> bool {
        !self.shares[self.of_node[node] as usize].is_nan()
    }

    /// The components whose levels are free.
    pub fn free_levels(&self) -> usize {
        self.shares.iter().filter(|&&share| share == 0.0).count()
    }

    /// κ_i
    pub fn tie(&self, node: usize) -> f64 {
        self.pull * self.shares[self.of_node[node] as usize].max(0.0)
    }

    /// The mean square of z, over the nodes or over the components that are drawn to the map, whichever is larger.
    /// As ω², it keeps a far-off island from passing for a rough pattern. It is 0 if all levels are free.
    pub fn spread(&self, z: &[f64]) -> f64 {
        let drawn = self.shares.iter().filter(|&&share| share > 0.0).count();
        if drawn == 0 {
            return 0.0;
        }
        let squares = z.iter().zip(self.of_node);
        let by_component: f64 =
            squares.map(|(z, &of)| z * z * self.shares[of as usize].max(0.0)).sum();
        let by_node = z.iter().map(|z| z * z).sum::<f64>() / z.len() as f64;
        by_node.max(by_component / drawn as f64)
    }
}
