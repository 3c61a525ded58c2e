//! Chooses how to iterate, from the graph and q alone.

use hashbrown::HashSet;

use super::Limits;
use crate::graph::Graph;
use crate::graph::random::Random;

/// Below this mean d/q, plain CG is done before a hierarchy pays for itself.
const STIFF_MEAN: f64 = 150.0;
const BALLS: usize = 15;
const BALL_NODES: usize = 400;
/// Within these bounds on q, q + d and d/q, an `f32` round gains several digits and cannot
/// overflow.
const SINGLE_RANGE: f64 = 1e6;
const SINGLE_STIFFNESS: f64 = 1e5;

/// The iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Iteration {
    /// CG under the diagonal Q + D.
    Diagonal,
    /// The same after some Gauss–Seidel sweeps, and it hands over to the hierarchy if it is slow.
    DiagonalFirst,
    /// Flexible CG under the hierarchy.
    Multilevel,
    /// Chebyshev's iteration under the diagonal.
    Chebyshev,
}

/// How a column is being solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strategy {
    /// The iteration.
    pub iteration: Iteration,
    /// Whether it runs in `f32`.
    pub is_single: bool,
}

impl Strategy {
    /// `None` leaves the choice of the iteration to the problem.
    pub fn of(graph: &Graph, limits: &Limits, iteration: Option<Iteration>) -> Self {
        let in_range = limits.least_q * SINGLE_RANGE >= 1.0 && limits.most_diagonal <= SINGLE_RANGE;
        let iteration = iteration.unwrap_or_else(|| {
            let is_slow = limits.mean_condition > STIFF_MEAN && has_small_boundaries(graph);
            if is_slow { Iteration::Multilevel } else { Iteration::DiagonalFirst }
        });
        Self { iteration, is_single: in_range && limits.condition <= SINGLE_STIFFNESS }
    }

    /// An upper bound on the memory for a tile of this width, beside its input and its result.
    pub fn bytes(self, graph: &Graph, width: usize) -> u64 {
        let row = width * if self.is_single { 4 } else { 8 };
        // Half of the vectors' memory comes on top when finished columns are dropped.
        let (vectors, hierarchy) = match self.iteration {
            Iteration::Multilevel => (14, 60 * graph.edge_count() + 100 * graph.node_count()),
            _ => (6, 0),
        };
        (graph.node_count() * (vectors * row + 8 * width + 48) + hierarchy) as u64
    }
}

/// Whether a ball around a typical node keeps most of its edges inside, as on a mesh. Only then
/// does a small q make CG slow, and only then does contracting parts shrink the edges. On an
/// expander neither happens.
fn has_small_boundaries(graph: &Graph) -> bool {
    let mut random = Random::new(0);
    let is_enclosed = |_: &usize| {
        let mut ball = vec![graph.targets[random.below(graph.targets.len())]];
        let (mut inside, mut visited) = (HashSet::<_>::from([ball[0]]), 0);
        let around = |node: u32| graph.neighbours(node as usize).iter().take(BALL_NODES);
        while visited < ball.len() && ball.len() < BALL_NODES {
            ball.extend(around(ball[visited]).filter(|&&to| inside.insert(to)));
            visited += 1;
        }
        let ends = || ball.iter().flat_map(|&node| around(node));
        2 * ends().filter(|&to| inside.contains(to)).count() > ends().count()
    };
    2 * (0..BALLS).filter(is_enclosed).count() > BALLS
}
