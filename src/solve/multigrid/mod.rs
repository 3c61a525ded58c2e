//! Aggregation multigrid, as a preconditioner for flexible CG.
//!
//! A cycle is a Gauss–Seidel sweep, a correction from the next level, and a sweep back. The
//! correction takes one or two steps of CG under that level's own cycle (Notay's K-cycle), which
//! keeps the number of steps from growing with the levels. The last level is solved directly.

mod aggregation;
mod hierarchy;
mod smoother;

pub use hierarchy::Hierarchy;
use hierarchy::Level;
use smoother::Correction;

use super::conjugate_gradient::{LastDirection, Preconditioner, turn};
use super::rows::{Arena, NO_SUMS, PerColumn, Shape, Sums, ratios};
use crate::kernel::{Float, Lanes, MAX_WIDTH, lanes};

/// The vectors of one coarse level.
struct CoarseVectors<'a, T> {
    r: &'a mut [T],
    /// The search directions of its two steps.
    directions: [&'a mut [T]; 2],
    /// A times a direction.
    product: &'a mut [T],
    /// For the arcs between the blocks of the level above.
    inflows: &'a mut [T],
}

pub struct Multigrid<'a, T> {
    shape: Shape,
    hierarchy: &'a Hierarchy<T>,
    norm_weights: &'a [[T; 2]],
    z: &'a mut [T],
    coarse: Vec<CoarseVectors<'a, T>>,
}

impl<'a, T: Float> Multigrid<'a, T> {
    pub fn new(
        shape: Shape,
        hierarchy: &'a Hierarchy<T>,
        norm_weights: &'a [[T; 2]],
        arena: &mut Arena<'a>,
    ) -> Self {
        let z = arena.take(shape.len());
        let vectors = |level: &Level<T>| {
            let inflows = arena.take(level.matrix.cuts() * shape.width);
            let mut vector = || arena.take(level.coarse_nodes() * shape.width);
            CoarseVectors {
                r: vector(),
                directions: [vector(), vector()],
                product: vector(),
                inflows,
            }
        };
        Self {
            shape,
            hierarchy,
            norm_weights,
            z,
            coarse: hierarchy.levels.iter().map(vectors).collect(),
        }
    }
}

impl<T: Float> Preconditioner<T> for Multigrid<'_, T> {
    fn turn(
        &mut self,
        r: &[T],
        _: &PerColumn,
        last: Option<LastDirection<'_, T>>,
        p: &mut [T],
    ) -> PerColumn {
        let Some(last) = last else {
            return cycle(self.hierarchy, self.shape, 0, [r, r], p, &mut self.coarse)[0];
        };
        // The cycle is not linear, so the direction is made conjugate to the last one explicitly.
        let [slope, overlap, _] =
            cycle(self.hierarchy, self.shape, 0, [r, last.product], self.z, &mut self.coarse);
        turn(self.shape, self.z, &[], Some(&ratios(&overlap, &last.curvature).scaled(-1.0)), p);
        slope
    }

    /// A nearly exact cycle repeats the last direction, and p is then mostly rounding. Only its
    /// measured slope keeps the step from diverging.
    fn multiply(&self, p: &[T], r: &[T], product: &mut [T]) -> (PerColumn, Option<PerColumn>) {
        let [curvature, slope, _] =
            self.hierarchy.levels[0].matrix.multiply(self.shape, p, r, product);
        (curvature, Some(slope))
    }

    fn norm_weights(&self) -> &[[T; 2]] {
        self.norm_weights
    }

    fn passes(&self) -> usize {
        3
    }
}

/// z ≈ A⁻¹r on one level. Returns zᵀr and zᵀ`other`.
fn cycle<T: Float>(
    hierarchy: &Hierarchy<T>,
    shape: Shape,
    depth: usize,
    [r, other]: [&[T]; 2],
    z: &mut [T],
    coarse: &mut [CoarseVectors<'_, T>],
) -> Sums {
    let level = &hierarchy.levels[depth];
    let (next, deeper) = coarse.split_first_mut().expect("each level has its vectors");
    level.sweep_and_restrict(shape, r, z, next.r);
    let factors = solve_roughly(
        hierarchy,
        Shape { nodes: level.coarse_nodes(), ..shape },
        depth + 1,
        next,
        deeper,
    );
    let [first, second] = &next.directions;
    let correction = Correction {
        factors,
        directions: [first, if factors[1].is_some() { second } else { first }],
    };
    level.prolong_and_sweep(shape, &correction, [r, other], next.inflows, z)
}

/// Leaves A⁻¹r, roughly, as a combination of the directions, and returns their factors.
fn solve_roughly<T: Float>(
    hierarchy: &Hierarchy<T>,
    shape: Shape,
    depth: usize,
    CoarseVectors { r, directions: [first, second], product, .. }: &mut CoarseVectors<'_, T>,
    deeper: &mut [CoarseVectors<'_, T>],
) -> [Option<PerColumn>; 2] {
    let Some(level) = hierarchy.levels.get(depth) else {
        first.copy_from_slice(r);
        hierarchy.coarsest.solve(shape, first);
        return [Some([1.0; MAX_WIDTH]), None];
    };
    let [slope, ..] = cycle(hierarchy, shape, depth, [r, r], first, deeper);
    let [curvature, ..] = level.matrix.multiply(shape, first, first, product);
    let length = ratios(&slope, &curvature);
    if !level.takes_two_steps {
        return [Some(length), None];
    }
    shape.sum_blocks(4096, [r], &|node, [r]| {
        smoother::subtract_multiple(shape, &length, &product[node * shape.width..], r);
        NO_SUMS
    });
    let [slope, overlap, _] = cycle(hierarchy, shape, depth, [r, product], second, deeper);
    let [own_curvature, ..] = level.matrix.multiply(shape, second, second, product);
    let beta = ratios(&overlap, &curvature);
    // Where the two directions are parallel, the difference is only rounding.
    let left = own_curvature.minus(beta.times(overlap));
    let left =
        lanes(|c| if left[c] > 64.0 * T::ROUNDING * own_curvature[c] { left[c] } else { 0.0 });
    let second_length = ratios(&slope, &left);
    [Some(length.minus(beta.times(second_length))), Some(second_length)]
}
