//! Turns the scatter of the groups into standard errors that cover.
//!
//! The scatter knows only what the forests have seen. Where none has joined a node to a sparse signal it is zero, and
//! the value is wrong all the same. The chance of such a tree falls with the distance as the Green's function does, so
//! those nodes take their neighbours' variance times that decay.

use super::rule::squared_error;
use crate::forest::Problem;
use crate::kernel::{Float, Tile};

/// The most sweeps, forwards and backwards in turn.
const MOST_SWEEPS: usize = 8;

/// The standard error of each value, from the scatter of so many groups.
pub fn from_scatter<T: Float, const W: usize>(
    Problem { graph, q, .. }: Problem<'_>,
    mut scatters: Tile<'static, T>,
    groups: usize,
) -> Tile<'static, T> {
    let (rows, nodes) = (scatters.rows_mut::<W>(), graph.node_count());
    for sweep in 0..MOST_SWEEPS {
        let mut has_raised = false;
        for node in (0..nodes).map(|node| if sweep % 2 == 0 { node } else { nodes - 1 - node }) {
            let (degree, mut sums, mut masses) = (graph.degree(node), [0.0; W], [0.0; W]);
            for (to, weight) in graph.edges_of(node) {
                // A hub averages over many trees, and so varies less than its neighbours.
                let share = weight * (graph.degree(to as usize) / degree).min(1.0);
                // Each neighbour counts by its own variance, so those that have seen nothing do not.
                for (c, scatter) in rows[to as usize].iter().enumerate() {
                    sums[c] += share * scatter.widen().powi(2);
                    masses[c] += weight * scatter.widen();
                }
            }
            let decay = (-(1.0 + 2.0 * q.at(node) / degree).acosh()).exp();
            // A variance below this share of what its neighbours imply has missed most events. With a slow
            // decay, a larger share would spread the noise of the variances themselves.
            let unseen = (1.0 - decay).powi(2) / 2.0;
            for (c, scatter) in rows[node].iter_mut().enumerate() {
                let implied = decay * sums[c] / masses[c];
                let is_unseen = masses[c] > 0.0 && scatter.widen() < unseen * implied;
                if is_unseen && T::narrow(implied) > *scatter {
                    *scatter = T::narrow(implied);
                    has_raised = true;
                }
            }
        }
        if !has_raised {
            break;
        }
    }
    // With few groups, Student's t is wider than the normal law. This factor makes two errors cover 93%.
    let freedom = groups as f64 - 1.0;
    let factor = (0.93 + 1.0 / freedom + 2.6 / freedom.powi(3)).max(1.0);
    scatters.map(|_, scatter| {
        squared_error(scatter, groups).map_or(f64::NAN, |square| factor * square.sqrt())
    })
}
