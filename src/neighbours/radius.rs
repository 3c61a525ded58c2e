//! The reach of a radius, and the memory that it would take.

use std::f64::consts::FRAC_PI_2;

use super::points::Points;
use super::{EARTH_RADIUS, Knn, Metric};
use crate::Result;
use crate::kernel::parallel;
use crate::system::memory::require_room;

/// The distances that are computed to estimate the number of edges.
const SAMPLED_DISTANCES: usize = 30_000_000;
/// The memory of one neighbour: in the lists, among the edges, and in the graph.
const NEIGHBOUR_BYTES: f64 = 80.0;

impl Knn {
    pub(super) fn is_within(&self, length: f64) -> bool {
        self.radius.is_none_or(|radius| length <= radius)
    }

    /// The squared distance between the stored points that covers the radius, with room for rounding.
    /// `None` unless the search is by radius alone.
    pub(super) fn squared_reach(&self) -> Option<f64> {
        let radius = self.radius.filter(|_| self.k.is_none())? * (1.0 + 1e-9);
        let half_angle = (radius / EARTH_RADIUS / 2.0).min(FRAC_PI_2);
        Some(match self.metric {
            Metric::Cosine => 2.0 * radius,
            Metric::Haversine => (2.0 * half_angle.sin() + 1e-15).powi(2),
            _ => radius * radius,
        })
    }

    /// A number of neighbours that covers the radius for most points, from a sample of them. It fails if
    /// their mean is too large for the memory.
    pub(super) fn estimate_neighbours(&self, points: &dyn Points, reach: f64) -> Result<usize> {
        let rows = points.count();
        let sampled = (SAMPLED_DISTANCES / rows.max(1)).clamp(32, 256).min(rows);
        let counts = parallel::map((0..sampled).map(|place| place * rows / sampled), |_, row| {
            (0..rows).filter(|&other| points.squared_distance(row, other) <= reach).count()
        });
        self.require_room(rows, counts.iter().sum::<usize>() as f64 / sampled.max(1) as f64)?;
        Ok(2 * counts.into_iter().max().unwrap_or(1))
    }

    /// Fails unless so many points can have so many neighbours each.
    pub(super) fn require_room(&self, rows: usize, neighbours: f64) -> Result<()> {
        let cause = if self.k.is_none() { "this radius gives" } else { "this k gives" };
        let job = format!(
            "{cause} each point about {neighbours:.0} neighbours, so choose a smaller one; as it is, the graph"
        );
        require_room(self.host.memory, (NEIGHBOUR_BYTES * neighbours * rows as f64) as u64, &job)
    }
}
