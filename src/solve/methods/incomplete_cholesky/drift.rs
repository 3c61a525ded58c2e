//! Bounds how far rounding moves the residual that the [sweeps](super::eisenstat) carry along from the
//! true one. Where the bound is small, no pass for the true residual is needed.
//!
//! Let κ be the largest Δ_i/q_i, and ‖r‖² = rᵀM⁻¹r. In a step αt, each rounding is at most one unit of
//! a term in W|v| or Δ|v|, where v is αt or the carried residual before or after it. W takes the norm
//! under Q to that under Q⁻¹ with a gain of at most κ − 1, and Δ with one of κ. Since Q ≤ A and Q ≤ E,
//! the step adds at most
//!
//! (n(κ − 1) + 9κ) · (2‖αt‖_A + ‖r‖ before + ‖r‖ after + ‖r‖ at the start / 8)
//!
//! units to the energy norm of the error. The last term is for the rounding of d, and n is the number
//! of units by which the sum over a row can be off.

use crate::kernel::{Float, lanes};
use crate::solve::block_matrix::BlockMatrix;
use crate::solve::rows::PerColumn;

/// The bound for each column of a round.
pub struct Drift {
    rate: f64,
    /// ‖r‖ at the start.
    first: PerColumn,
    pub bound: PerColumn,
}

impl Drift {
    /// The first factor of the bound, for a matrix whose largest Δ_i/q_i is `condition`.
    pub fn rate<T: Float>(matrix: &BlockMatrix<T>, condition: f64) -> f64 {
        let additions = matrix.blocks.iter().map(|block| block.most_additions()).max();
        // A row is allowed half of its worst case, as in the check of a residual: that holds unless
        // its roundings mostly point one way. A term has at most 8 besides the additions.
        let row_units = (additions.unwrap_or(0) + 8) as f64 / 2.0;
        T::ROUNDING / 2.0 * (row_units * (condition - 1.0) + 9.0 * condition)
    }

    /// The bound after the first solve, which gave this rᵀM⁻¹r.
    pub fn new(rate: f64, energy: &PerColumn) -> Self {
        let first = energy.map(f64::sqrt);
        Self { rate, first, bound: first.map(|size| rate * size) }
    }

    /// Adds a step of CG, from rᵀM⁻¹r before and after it. A column without a step is not rounded.
    pub fn add_step(&mut self, alpha: &PerColumn, before: &PerColumn, after: &PerColumn) {
        self.bound = lanes(|c| {
            let step = (alpha[c] * before[c]).sqrt();
            let sizes = 2.0 * step + before[c].sqrt() + after[c].sqrt() + self.first[c] / 8.0;
            self.bound[c] + if alpha[c] == 0.0 { 0.0 } else { self.rate * sizes }
        });
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;

    use super::super::eisenstat::{Eisenstat, Sweeps};
    use super::super::leaves::Run;
    use super::*;
    use crate::forest::{Problem, Q};
    use crate::generate::{barabasi_albert, grid, with_random_weights};
    use crate::graph::{Graph, ordering::Order, random::Random, schedule::Schedule};
    use crate::kernel::{Isa, MAX_WIDTH};
    use crate::solve::conjugate_gradient::ConjugateGradient;
    use crate::solve::incomplete_factor::IncompleteFactor;
    use crate::solve::iteration::{Iteration, Vectors};
    use crate::solve::rows::Shape;

    /// Steps until only rounding is left, against an answer that the right-hand side was made from.
    fn check(graph: &Graph, block_rows: usize, x: &Array1<f64>, has_leaves: bool) {
        let nodes = graph.node_count();
        let q = Array1::from_shape_fn(nodes, |node| 0.3 * graph.degree(node));
        let times_a = |x: &Array1<f64>| &graph.laplacian() * x + &q * x;
        let problem = Problem::new(graph, Q::PerNode(q.as_slice().unwrap()));
        let matrix =
            &BlockMatrix::<f32>::of(problem, &Schedule::side_by_side(nodes, block_rows), false);
        let factor = &IncompleteFactor::of(matrix, |node| q[node]);
        let runs = &Vec::from_iter(matrix.blocks.iter().map(Run::all_of));
        assert_eq!(runs.iter().flatten().any(|run| run.is_of_leaves), has_leaves);
        let shape = Shape { nodes, width: 1, isa: Isa::best() };
        let [p, t, inflows, r, d] =
            &mut [nodes, nodes, matrix.cuts(), nodes, nodes].map(|len| vec![0.0; len]);
        let sweeps = Sweeps { shape, matrix, factor, gaps: &[], runs };
        let rate = Some(Drift::rate(matrix, 1.3 / 0.3));
        let mut cg = ConjugateGradient::new(Eisenstat::new(sweeps, 1.0, rate, [p, t, inflows]));
        let right = times_a(x);
        let b = |first: usize, b: &mut [f32]| {
            b.iter_mut().zip(first..).for_each(|(b, node)| *b = right[node] as f32)
        };
        let vectors = &mut Vectors { b: &b, r, d };
        let mut estimate = cg.start(vectors, &|_| [false; MAX_WIDTH]);
        for step in 0..100 {
            let error = x - Array1::from_iter(vectors.d.iter().map(|&d| f64::from(d)));
            let error = error.dot(&times_a(&error)).sqrt();
            let (carried, drift) = (estimate.energy[0].sqrt(), estimate.drift.unwrap()[0]);
            assert!(error <= 1.001 * carried + drift, "step {step}: {error} {carried} {drift}");
            if carried < error / 10.0 {
                return assert!(drift < 3e-4 * x.dot(&right).sqrt(), "{drift}");
            }
            estimate = cg.step(vectors, &[true; MAX_WIDTH]);
        }
        panic!("the carried residual has not fallen below the true one");
    }

    #[test]
    fn the_carried_residual_and_the_drift_bound_the_true_error() {
        let network = with_random_weights(&barabasi_albert(3000, 3, 1).unwrap(), 2.0, 1).unwrap();
        let network = Order::reverse_breadth_first(&network).0.apply(&network);
        // Equal values make the roundings at a hub point one way.
        let spokes = (0..20_000).flat_map(|node| [(node, 20_000), (node, 20_001)]);
        let hubs = Graph::from_edges(20_002, spokes).unwrap();
        let mut random = Random::new(1);
        let cases =
            [(network, 3000, true), (hubs, 20_002, true), (grid(40, 40).unwrap(), 300, false)];
        for (graph, block_rows, has_leaves) in cases {
            for noise in [0.0, 1.0] {
                let x = (0..graph.node_count()).map(|_| 0.7 + noise * random.normal());
                check(&graph, block_rows, &x.collect(), has_leaves);
            }
        }
    }
}
