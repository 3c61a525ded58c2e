//! Aggregation multigrid, as a preconditioner for flexible CG.
//!
//! A cycle is a Gauss–Seidel sweep, a correction from the next level, and a sweep back. The
//! correction takes one or two steps of CG under that level's own cycle (Notay's K-cycle), which
//! keeps the number of steps from growing with the levels. The last level is solved directly.

mod aggregation;
mod hierarchy;
mod smoother;

use hierarchy::{Hierarchy, Level};

use crate::Result;
use crate::kernel::{Float, Lanes, lanes, parallel, with_width};
use crate::monitor::Monitor;
use crate::solve::conjugate_gradient::ConjugateGradient;
use crate::solve::cost::{Access, CostModel, THREADS};
use crate::solve::incomplete_factor::{IncompleteFactor, MOST_SLACK};
use crate::solve::iteration::Iteration;
use crate::solve::method::{Method, Role, Setup, TileSystem, fits_block_matrix};
use crate::solve::preconditioner::SeparatePasses;
use crate::solve::rows::{Arena, ONES, PerColumn, Sums, leading, ratios, rows, rows_mut};
use crate::solve::system::System;

pub const MULTIGRID: Method = Method {
    name: "multilevel",
    role: Role::Fallback,
    memory: |size| size.bytes(size.renumbered + 3 * size.matrix() + 40 * size.nodes, 10),
    analyse: fits_block_matrix,
    nanoseconds,
    ordering: |model| model.graph.in_local_order(),
    shares_rows: |_| true,
    takes_scattered_gaps: false,
    slow_after: None,
    patience: |_| 30,
    build: (build, build),
};

fn nanoseconds(model: &CostModel) -> f64 {
    // A cycle gains a factor of e. Off a mesh, contraction removes few edges, and a cycle costs more.
    let (passes_per_cycle, set_up) = match model.graph.profile().is_mesh_like {
        true => (7.0, model.linear([120.0, 20.0]) / THREADS),
        false => (12.0, model.linear([60.0, 60.0])),
    };
    let access = if model.graph.profile().is_local { Access::AsGiven } else { Access::Renumbered };
    1e5 + set_up + model.passes(passes_per_cycle * model.digits(), access, true)
}

fn build<T: Float>(system: &System, monitor: &Monitor) -> Result<Box<dyn Setup<T>>> {
    system.inverse_diagonals::<T>();
    let matrix = system.matrix(&Hierarchy::<T>::schedule(system.nodes()));
    Ok(Box::new(Hierarchy::of(matrix, monitor)?))
}

impl<T: Float> Setup<T> for Hierarchy<T> {
    fn iteration<'a>(
        &'a self,
        tile: TileSystem<'a>,
        mut arena: Arena<'a>,
    ) -> Box<dyn Iteration<T> + 'a> {
        let width = tile.shape.width;
        let visit = |level: &'a Level<T>| {
            let inflows = arena.take(level.matrix.cuts() * width);
            let [r, first, second, product] =
                [level.coarse_nodes() * width; 4].map(|len| arena.take(len));
            Visit { level, width, inflows, r, directions: [first, second], product }
        };
        let mut visits = Vec::from_iter(self.levels.iter().map(visit));
        let apply =
            move |r: &[T], other: &[T], z: &mut [T]| self.cycle(&mut visits, [r, other], z)[1];
        let passes = SeparatePasses::under(Box::new(apply), &self.levels[0].matrix, tile, arena);
        Box::new(ConjugateGradient::new(passes))
    }

    fn factor_bound(&self, system: &System) -> Option<&IncompleteFactor<T>> {
        let factor = || system.incomplete_factor(self.levels[0].matrix.clone());
        (system.factor_slack::<T>() <= MOST_SLACK).then(|| self.block_factor.get_or(factor))
    }

    fn level_sizes(&self) -> Vec<usize> {
        self.levels.iter().map(Level::coarse_nodes).collect()
    }
}

/// A level, with the vectors that a tile needs on a visit to it.
struct Visit<'a, T> {
    level: &'a Level<T>,
    width: usize,
    /// A row for each arc between its blocks.
    inflows: &'a mut [T],
    /// The residual on the next level, the search directions of the two steps there, and A times one.
    r: &'a mut [T],
    directions: [&'a mut [T]; 2],
    product: &'a mut [T],
}

impl<T: Float> Hierarchy<T> {
    /// z ≈ A⁻¹r on the first of these levels. Returns zᵀr and zᵀ`other`.
    fn cycle(&self, visits: &mut [Visit<'_, T>], [r, other]: [&[T]; 2], z: &mut [T]) -> Sums {
        let (visit, deeper) = visits.split_first_mut().expect("there is a level");
        let Visit { level, width, .. } = *visit;
        level.sweep_and_restrict(width, r, z, visit.r);
        let factors = self.solve_roughly(visit, deeper);
        level.prolong(width, visit.directions[0], &factors, z);
        level.sweep_back(width, [r, other], visit.inflows, z)
    }

    /// Leaves A⁻¹r on the next level, roughly, as a multiple of the first direction. Returns its factors.
    fn solve_roughly(&self, visit: &mut Visit<'_, T>, deeper: &mut [Visit<'_, T>]) -> PerColumn {
        let width = visit.width;
        let Visit { r, directions: [first, second], product, .. } = visit;
        let Some(level) = deeper.first().map(|next| next.level) else {
            first.copy_from_slice(r);
            self.coarsest.solve(width, first);
            return ONES;
        };
        let [slope, ..] = self.cycle(deeper, [r, r], first);
        let [curvature, ..] = level.matrix.multiply(width, first, first, product);
        let length = ratios(&slope, &curvature);
        if !level.takes_two_steps {
            return length;
        }
        combine(width, [ONES, length.scaled(-1.0)], r, product);
        let [slope, overlap, _] = self.cycle(deeper, [r, product], second);
        let [whole, ..] = level.matrix.multiply(width, second, second, product);
        let beta = ratios(&overlap, &curvature);
        // Where the two directions are parallel, the difference is only rounding.
        let left = whole.minus(beta.times(overlap));
        let left = lanes(|c| if left[c] > 64.0 * T::ROUNDING * whole[c] { left[c] } else { 0.0 });
        let second_length = ratios(&slope, &left);
        combine(width, [length.minus(beta.times(second_length)), second_length], first, second);
        ONES
    }
}

/// x ← ax + by, for the `factors` a and b.
fn combine<T: Float>(width: usize, factors: [PerColumn; 2], x: &mut [T], y: &[T]) {
    parallel::map(x.chunks_mut(4096 * width).zip(y.chunks(4096 * width)), |_, (x, y)| {
        with_width!(width, W => {
            let [a, b] = factors.each_ref().map(leading::<T, W>);
            rows_mut(x).iter_mut().zip(rows(y)).for_each(|(x, y)| *x = x.times(a).plus(y.times(b)));
        })
    });
}
