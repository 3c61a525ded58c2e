//! What the bounds and the strategy need to know of a problem.

use crate::forest::{Problem, Q};
use crate::kernel::parallel;

/// Extremes and means of the diagonals. Where some q_i are zero, a floor stands in for the q that
/// is not added to a degree.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// min q_i
    pub least_q: f64,
    /// max (q_i + d_i)
    pub most_diagonal: f64,
    /// max (q_i + d_i)/q_i
    pub condition: f64,
    /// Σ(q_i + d_i)/Σq_i
    pub mean_condition: f64,
    /// n
    pub nodes: usize,
}

impl Limits {
    /// The limits of a problem, in one pass over its nodes.
    pub fn of(Problem { graph, q, .. }: &Problem<'_>, floor: Q<'_>) -> Self {
        const BLOCK: usize = 1 << 14;
        let nodes = graph.node_count();
        let of_node = |node: usize| {
            let (diagonal, floor) = (q.at(node) + graph.degree(node), floor.at(node));
            [-floor, diagonal, diagonal / floor, diagonal, floor]
        };
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let merge = |a: [f64; 5], b: [f64; 5]| {
            [larger(a[0], b[0]), larger(a[1], b[1]), larger(a[2], b[2]), a[3] + b[3], a[4] + b[4]]
        };
        let blocks = parallel::map((0..nodes).step_by(BLOCK), |_, first| {
            (first + 1..nodes.min(first + BLOCK)).map(of_node).fold(of_node(first), merge)
        });
        let [least, most_diagonal, condition, diagonals, floors] =
            blocks.into_iter().reduce(merge).unwrap_or([-1.0, 1.0, 1.0, 1.0, 1.0]);
        Self {
            least_q: -least,
            most_diagonal,
            condition,
            mean_condition: diagonals / floors,
            nodes,
        }
    }
}
