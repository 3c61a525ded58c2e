//! What bounds the lists of neighbours: their length, their reach, and the memory.

use super::points::Points;
use crate::Result;
use crate::kernel::parallel;
use crate::system::memory::Ledger;

/// The distances that are computed to estimate the number of edges.
const SAMPLED_DISTANCES: usize = 30_000_000;
/// The memory of one neighbour: in the lists, among the edges, and in the graph.
const NEIGHBOUR_BYTES: f64 = 80.0;

pub struct Limits {
    /// The neighbours to find, the point itself included. `None` for all within the reach.
    pub count: Option<usize>,
    /// The squared distance beyond which none is wanted.
    pub reach: f64,
    ledger: Ledger,
}

impl Limits {
    /// Fails if the lists would not fit the memory. Without a k, a sample of the points tells their length.
    pub fn new(
        points: &dyn Points,
        k: Option<usize>,
        reach: f64,
        memory: Option<u64>,
    ) -> Result<Self> {
        let limits =
            Self { count: k.map(|k| k + 1), reach, ledger: Ledger::for_job(memory, 0, false) };
        let neighbours = k.map_or_else(|| mean_within(points, reach), |k| k as f64);
        limits.require_room(points.count(), neighbours).map(|()| limits)
    }

    /// Fails unless so many points can have so many neighbours each.
    pub fn require_room(&self, rows: usize, neighbours: f64) -> Result<()> {
        let cause = if self.count.is_none() { "this radius gives" } else { "this k gives" };
        let job = format!(
            "{cause} each point about {neighbours:.0} neighbours, so choose a smaller one; as it is, the graph"
        );
        self.ledger.require((NEIGHBOUR_BYTES * neighbours * rows as f64) as u64, &job)
    }
}

/// The mean number of points within a squared distance of a point, from a sample of them.
fn mean_within(points: &dyn Points, reach: f64) -> f64 {
    let rows = points.count();
    let sampled = (SAMPLED_DISTANCES / rows.max(1)).clamp(32, 256).min(rows);
    let counts = parallel::map((0..sampled).map(|place| place * rows / sampled), |_, row| {
        (0..rows).filter(|&other| points.squared_distance(row, other) <= reach).count()
    });
    counts.iter().sum::<usize>() as f64 / sampled.max(1) as f64
}
