//! Aggregation multigrid, as a preconditioner for flexible CG.
//!
//! A cycle is a Gauss–Seidel sweep, a correction from the next level, and a sweep back. The
//! correction takes one or two steps of CG under that level's own cycle (Notay's K-cycle), which
//! keeps the number of steps from growing with the levels. The last level is solved directly.

mod aggregation;
mod hierarchy;
mod smoother;

use std::sync::Arc;

use hierarchy::{Hierarchy, Level};
use smoother::Correction;

use crate::Result;
use crate::kernel::parallel::Lazy;
use crate::kernel::{Float, Lanes, lanes};
use crate::monitor::Monitor;
use crate::solve::block_matrix::{BlockMatrix, can_index};
use crate::solve::conjugate_gradient::ConjugateGradient;
use crate::solve::cost::{Access, Bytes, CostModel, Size, THREADS};
use crate::solve::incomplete_factor::{FactorBound, IncompleteFactor};
use crate::solve::iteration::Iteration;
use crate::solve::method::{Build, Method, Role, Setup, TileSystem};
use crate::solve::preconditioner::{Preconditioner, SeparatePasses};
use crate::solve::prepared_graph::Numbering;
use crate::solve::rows::{Arena, NO_SUMS, ONES, PerColumn, Shape, Sums, ratios};
use crate::solve::system::System;

pub struct Multigrid;

impl Method for Multigrid {
    fn name(&self) -> &'static str {
        "multilevel"
    }

    fn role(&self) -> Role {
        Role::Fallback
    }

    fn memory(&self, size: Size) -> Bytes {
        size.bytes(size.renumbered + 3 * size.matrix() + 40 * size.nodes, 10)
    }

    fn nanoseconds(&self, model: &CostModel) -> f64 {
        // A cycle gains a factor of e. Off a mesh, contraction removes few edges, and a cycle costs more.
        let (passes_per_cycle, set_up) = match model.profile().is_mesh_like {
            true => (7.0, model.linear([120.0, 20.0]) / THREADS),
            false => (12.0, model.linear([60.0, 60.0])),
        };
        let access = if model.profile().is_local { Access::AsGiven } else { Access::Renumbered };
        1e5 + set_up + model.passes(passes_per_cycle * model.digits(), access, true)
    }

    fn analyse(&self, model: &CostModel, _: f64, _: &Monitor) -> Result<Option<u64>> {
        Ok(can_index(model.graph.graph().edge_count()).then_some(0))
    }

    fn ordering(&self, model: &CostModel) -> Arc<Numbering> {
        let graph = &model.graph;
        if model.profile().is_local { graph.as_given() } else { graph.breadth_first() }.clone()
    }

    fn patience(&self, _: &CostModel) -> usize {
        30
    }
}

struct Levels<T> {
    hierarchy: Hierarchy<T>,
    /// The factor of the finest level's blocks, for the error bound. It depends on the floor, which
    /// the hierarchy may first have to find.
    block_factor: Lazy<IncompleteFactor<T>>,
}

impl<T: Float> Build<T> for Multigrid {
    fn build(&self, system: &System, monitor: &Monitor) -> Result<Box<dyn Setup<T>>> {
        system.inverse_diagonals::<T>();
        let matrix = system.matrix(&Hierarchy::<T>::schedule(system.shape(1).nodes));
        let hierarchy = Hierarchy::of(matrix, monitor)?;
        Ok(Box::new(Levels { hierarchy, block_factor: Lazy::default() }))
    }
}

impl<T: Float> Setup<T> for Levels<T> {
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        arena: &mut Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a> {
        let (shape, hierarchy) = (tile.shape, &self.hierarchy);
        let vectors = |level: &Level<T>| {
            let inflows = arena.take(level.matrix.cuts() * shape.width);
            let len = level.coarse_nodes() * shape.width;
            let [r, first, second, product] = [len; 4].map(|len| arena.take(len));
            CoarseVectors { r, directions: [first, second], product, inflows }
        };
        let cycles =
            Cycles { shape, hierarchy, coarse: hierarchy.levels.iter().map(vectors).collect() };
        Box::new(ConjugateGradient::new(SeparatePasses::under(cycles, tile, arena)))
    }

    fn factor_bound<'a>(&'a self, system: &System) -> Option<FactorBound<'a, T>> {
        let matrix = &self.hierarchy.levels[0].matrix;
        let factor = || self.block_factor.get_or(|| system.incomplete_factor(matrix));
        FactorBound::new(matrix, factor, system.factor_slack::<T>())
    }

    fn level_sizes(&self) -> Vec<usize> {
        self.hierarchy.levels.iter().map(Level::coarse_nodes).collect()
    }
}

/// The vectors of one coarse level.
struct CoarseVectors<'a, T> {
    r: &'a mut [T],
    /// The search directions of its two steps.
    directions: [&'a mut [T]; 2],
    /// A times a direction.
    product: &'a mut [T],
    /// A row for each arc between the blocks of the level above.
    inflows: &'a mut [T],
}

struct Cycles<'a, T> {
    shape: Shape,
    hierarchy: &'a Hierarchy<T>,
    coarse: Vec<CoarseVectors<'a, T>>,
}

impl<T: Float> Preconditioner<T> for Cycles<'_, T> {
    fn apply(&mut self, r: &[T], other: &[T], z: &mut [T]) -> PerColumn {
        let [_, overlap, _] = cycle(self.hierarchy, self.shape, 0, [r, other], z, &mut self.coarse);
        overlap
    }

    fn passes(&self) -> usize {
        2
    }

    fn matrix(&self) -> &BlockMatrix<T> {
        &self.hierarchy.levels[0].matrix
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
    let coarse_shape = Shape { nodes: level.coarse_nodes(), ..shape };
    let (length, second_length) = solve_roughly(hierarchy, coarse_shape, depth + 1, next, deeper);
    let [first, second] = &next.directions;
    let correction = match second_length {
        Some(further) => Correction { directions: [first, second], factors: [length, further] },
        None => Correction { directions: [first, first], factors: [length, NO_SUMS[0]] },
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
) -> (PerColumn, Option<PerColumn>) {
    let Some(level) = hierarchy.levels.get(depth) else {
        first.copy_from_slice(r);
        hierarchy.coarsest.solve(shape, first);
        return (ONES, None);
    };
    let [slope, ..] = cycle(hierarchy, shape, depth, [r, r], first, deeper);
    let [curvature, ..] = level.matrix.multiply(shape, first, first, product);
    let length = ratios(&slope, &curvature);
    if !level.takes_two_steps {
        return (length, None);
    }
    shape.sum_blocks(4096, [r], &|node, [r]| {
        smoother::subtract_multiple(shape, &length, &product[node * shape.width..], r);
        NO_SUMS
    });
    let [slope, overlap, _] = cycle(hierarchy, shape, depth, [r, product], second, deeper);
    let [whole, ..] = level.matrix.multiply(shape, second, second, product);
    let beta = ratios(&overlap, &curvature);
    // Where the two directions are parallel, the difference is only rounding.
    let left = whole.minus(beta.times(overlap));
    let left = lanes(|c| if left[c] > 64.0 * T::ROUNDING * whole[c] { left[c] } else { 0.0 });
    let second_length = ratios(&slope, &left);
    (length.minus(beta.times(second_length)), Some(second_length))
}
