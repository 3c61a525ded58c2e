//! What the bound and the plan need to know of a problem's diagonals.

use crate::forest::{Problem, Q};
use crate::kernel::parallel;

/// A stand-in for Q in the bounds, where some q_i are zero.
#[derive(Debug)]
pub struct Floor {
    /// A diagonal matrix that is at most A.
    pub diagonal: Vec<f64>,
    /// No entry of A⁻¹r exceeds this times the largest entry of r.
    pub reach: f64,
}

/// Extremes and means of f_i, which is q_i or its floor, and of Δ_i = q_i + d_i.
#[derive(Clone, Copy, Debug)]
pub struct DiagonalStats {
    /// min f_i
    pub least_floor: f64,
    /// max Δ_i
    pub most_diagonal: f64,
    /// max Δ_i/f_i
    pub condition: f64,
    /// ΣΔ_i/Σf_i
    pub mean_condition: f64,
}

impl DiagonalStats {
    /// The limits of a problem, in one pass over its nodes.
    pub fn of(problem: Problem<'_>, floor: Q<'_>) -> Self {
        let of_node = |node: usize| {
            let (diagonal, floor) = (problem.diagonal(node), floor.at(node));
            [-floor, diagonal, diagonal / floor, diagonal, floor]
        };
        let merge = |a: [f64; 5], b: [f64; 5]| {
            let larger = |which: usize| if a[which] > b[which] { a[which] } else { b[which] };
            [larger(0), larger(1), larger(2), a[3] + b[3], a[4] + b[4]]
        };
        let blocks = parallel::ranges(problem.graph.node_count(), 1 << 14, |nodes| {
            (nodes.start + 1..nodes.end).map(of_node).fold(of_node(nodes.start), merge)
        });
        let [least, most_diagonal, condition, diagonals, floors] =
            blocks.into_iter().reduce(merge).unwrap_or([-1.0, 1.0, 1.0, 1.0, 1.0]);
        Self { least_floor: -least, most_diagonal, condition, mean_condition: diagonals / floors }
    }

    /// Whether a round in `f32` gains several digits, and cannot overflow.
    pub fn allow_single(&self) -> bool {
        self.least_floor >= 1e-12 && self.most_diagonal <= 1e12 && self.condition <= 1e6
    }
}
