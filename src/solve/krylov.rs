//! Conjugate gradients on Ax = r from x = 0, for a tile of columns at once.
//!
//! Every column has its own coefficients. Under the hierarchy, the preconditioner is a
//! Gauss–Seidel sweep, a few steps of this same iteration on the next level, and another sweep (Notay's
//! K-cycle). That is not linear, so each direction is made conjugate to the last one explicitly.

use super::PerColumn;
use super::hierarchy::Level;
use super::relaxation::Relaxation;
use super::vectors::{Norms, System, prolong, restrict};
use crate::forest::{Problem, Q};
use crate::kernel::{Float, Span, Tile, lanes};

/// The state of the iteration on one level.
pub struct Krylov<'a, T: 'static> {
    pub system: System<'a, T>,
    pub x: Tile<'static, T>,
    pub r: Tile<'static, T>,
    /// Of x and r, after the last step.
    pub norms: Norms,
    /// The β that the next diagonal step will use.
    pub beta: PerColumn,
    /// The backward sweeps so far, each of which is a pass over the graph.
    sweeps: usize,
    p: Tile<'static, T>,
    product: Tile<'static, T>,
    /// pᵀAp
    curvature: PerColumn,
    /// Whether x and p hold anything yet.
    has_moved: bool,
    problem: Problem<'a>,
    floor: Q<'a>,
    levels: &'a [Level],
    cycle: Option<Box<Cycle<'a, T>>>,
}

struct Cycle<'a, T: 'static> {
    relaxation: Relaxation<'a, T>,
    smoothed: Tile<'static, T>,
    z: Tile<'static, T>,
    coarse: Krylov<'a, T>,
}

/// a/b, or 0 for a column that has nothing left to do.
fn ratio(a: f64, b: f64) -> f64 {
    if b > 0.0 { a / b } else { 0.0 }
}

impl<'a, T: Float> Krylov<'a, T> {
    /// Without `levels`, the preconditioner is the diagonal. `floor` is the Q of [`Norms`].
    pub fn new(problem: Problem<'a>, floor: Q<'a>, levels: &'a [Level], span: Span) -> Self {
        let tile = || Tile::zeroed(span, problem.graph.node_count());
        let cycle = levels.split_first().map(|(next, rest)| {
            let relaxation = Relaxation::new(problem);
            let problem = Problem { graph: &next.graph, q: Q::PerNode(&next.q), ..problem };
            let coarse = Self::new(problem, Q::Uniform(1.0), rest, span);
            Box::new(Cycle { relaxation, smoothed: tile(), z: tile(), coarse })
        });
        let (norms, beta, curvature, has_moved) = Default::default();
        let (x, r, p, product) = (tile(), tile(), tile(), tile());
        Self {
            system: System::new(problem, floor),
            x,
            r,
            norms,
            beta,
            sweeps: 0,
            p,
            product,
            curvature,
            has_moved,
            problem,
            floor,
            levels,
            cycle,
        }
    }

    /// Begins anew on the residual that has been put in `r`, whose norms are given.
    pub fn restart(&mut self, norms: Norms) {
        (self.norms, self.has_moved) = (norms, false);
    }

    /// The passes over this level's graph so far.
    pub fn passes(&self) -> usize {
        self.system.laplacian.passes() + self.sweeps
    }

    /// Frees all but `x`.
    pub fn into_solution(self) -> Tile<'static, T> {
        self.x
    }

    /// Whether `x` holds a correction.
    pub fn has_moved(&self) -> bool {
        self.has_moved
    }

    /// One step of CG in the active columns; the others keep their x and r. Returns ‖Δx‖_A.
    pub fn step(&mut self, active: &[bool]) -> PerColumn {
        let before = self.norms.preconditioned;
        let slope = if self.cycle.is_some() {
            self.turn_by_cycle()
        } else {
            self.system.turn_diagonally(&self.r, &mut self.p, self.has_moved.then_some(&self.beta));
            before
        };
        let moved =
            self.advance(|c, curvature| if active[c] { ratio(slope[c], curvature) } else { 0.0 });
        self.beta =
            lanes(|c| if active[c] { ratio(self.norms.preconditioned[c], before[c]) } else { 0.0 });
        moved
    }

    /// One diagonal step with the given α and β.
    pub fn step_by(&mut self, alpha: &PerColumn, beta: &PerColumn) -> PerColumn {
        self.system.turn_diagonally(&self.r, &mut self.p, self.has_moved.then_some(beta));
        self.advance(|c, _| alpha[c])
    }

    fn advance(&mut self, alpha: impl Fn(usize, f64) -> f64) -> PerColumn {
        self.curvature = self.system.multiply(&self.p, &mut self.product);
        let alpha = lanes(|c| alpha(c, self.curvature[c]));
        self.norms = self.system.advance(
            [&mut self.x, &mut self.r],
            [&self.p, &self.product],
            &alpha,
            !self.has_moved,
        );
        self.has_moved = true;
        lanes(|c| alpha[c].abs() * self.curvature[c].max(0.0).sqrt())
    }

    /// Sets the next direction p, and returns pᵀr.
    fn turn_by_cycle(&mut self) -> PerColumn {
        let Cycle { relaxation, smoothed, z, coarse } =
            &mut **self.cycle.as_mut().expect("there are levels");
        let Level { aggregates, steps, .. } = &self.levels[0];
        relaxation.forwards(&self.r, smoothed);
        self.system.remainder(&self.r, smoothed, z);
        restrict(aggregates, z, &mut coarse.r);
        coarse.solve_roughly(*steps);
        prolong(aggregates, &coarse.x, smoothed);
        let other = if self.has_moved { &self.product } else { &self.r };
        let [slope, overlap] = relaxation.backwards([&self.r, smoothed, other], z);
        self.sweeps += 1;
        if self.has_moved {
            self.system.turn(z, &mut self.p, &lanes(|c| -ratio(overlap[c], self.curvature[c])));
        } else {
            std::mem::swap(&mut self.p, z);
        }
        slope
    }

    fn solve_roughly(&mut self, steps: usize) {
        self.restart(Norms::default());
        if self.cycle.is_none() {
            self.system.turn_diagonally(&self.r, &mut self.p, None);
            self.norms.preconditioned = self.system.dot(&self.p, &self.r);
        }
        (0..steps).for_each(|_| _ = self.step(&[true; crate::kernel::MAX_WIDTH]));
    }

    /// The same state for some of the columns, in a narrower tile.
    pub fn select(&self, columns: &[usize]) -> Self {
        let pick =
            |values: &PerColumn| lanes(|c| columns.get(c).map_or(0.0, |&column| values[column]));
        let Norms { preconditioned, residual, solution, total } = &self.norms;
        let norms = Norms {
            preconditioned: pick(preconditioned),
            residual: pick(residual),
            solution: pick(solution),
            total: pick(total),
        };
        let mut narrow =
            Self::new(self.problem, self.floor, self.levels, Span { first: 0, len: columns.len() });
        let pairs: Vec<_> = columns.iter().copied().zip(0..).collect();
        for (to, from) in [
            (&mut narrow.x, &self.x),
            (&mut narrow.r, &self.r),
            (&mut narrow.p, &self.p),
            (&mut narrow.product, &self.product),
        ] {
            to.copy_lanes(from, &pairs);
        }
        Self {
            norms,
            beta: pick(&self.beta),
            curvature: pick(&self.curvature),
            has_moved: self.has_moved,
            ..narrow
        }
    }

    /// Takes back the x and r of a selection.
    pub fn absorb(&mut self, narrow: &Self, columns: &[usize]) {
        let pairs: Vec<_> = (0..).zip(columns.iter().copied()).collect();
        self.x.copy_lanes(&narrow.x, &pairs);
        self.r.copy_lanes(&narrow.r, &pairs);
    }
}
