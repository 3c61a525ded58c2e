//! One problem in the solver's order, with the matrices of each method. Each is made on first use,
//! and then serves every tile.

use std::sync::Arc;

use super::block_matrix::BlockMatrix;
use super::chebyshev::Chebyshev;
use super::cholesky::{Direct, Factor};
use super::conjugate_gradient::{ConjugateGradient, Preconditioner};
use super::eisenstat::{Eisenstat, Sweeps};
use super::error_bound::limits::{Floor, Limits};
use super::gauss_seidel::{GaussSeidel, Sweeper};
use super::incomplete_cholesky::IncompleteFactor;
use super::iteration::Iteration;
use super::jacobi::{Jacobi, inverse_diagonals};
use super::multigrid::{Hierarchy, Multigrid};
use super::plan::{FALLBACK_FACTOR_WORK, Plan, factor_entries_within};
use super::prepared_graph::Numbering;
use super::rows::{Arena, PerColumn, Shape, rows};
use super::scattered_gaps::LaneMask;
use crate::Result;
use crate::forest::{OwnedQ, Problem, Q};
use crate::kernel::parallel::Lazy;
use crate::kernel::{Buffer, Float, Isa, Lanes, MAX_WIDTH, TileValues};
use crate::monitor::{Monitor, Phase};

/// With a floor F, the incomplete factor is made for Q + this · F. Then M ≤ (1 + this)A.
const FLOOR_SHARE: f64 = 0.25;

#[derive(Debug)]
pub struct System {
    pub numbering: Arc<Numbering>,
    pub limits: Limits,
    pub floor: Option<Floor>,
    /// Whether rows that the iteration has not reached must stay zero.
    pub keeps_zeros: bool,
    /// The bytes that the matrices and the vectors of one tile may take.
    pub memory: u64,
    /// The rows in each block of the incomplete factor.
    pub block_rows: usize,
    pub isa: Isa,
    q: OwnedQ,
    single: Matrices<f32>,
    double: Matrices<f64>,
}

#[derive(Debug, Default)]
pub struct Matrices<T> {
    inverse_diagonals: Lazy<Buffer<T>>,
    incomplete: Lazy<(BlockMatrix<T>, IncompleteFactor<T>)>,
    hierarchy: Lazy<Hierarchy<T>>,
    /// That of the hierarchy's finest blocks, for the error bound.
    block_factor: Lazy<IncompleteFactor<T>>,
    factor: Lazy<Factor<T>>,
}

/// A precision that the solver works in.
pub trait Working: Float {
    fn matrices(system: &System) -> &Matrices<Self>;
    fn tile(values: &[Self]) -> TileValues<'_>;
}

impl Working for f32 {
    fn matrices(system: &System) -> &Matrices<Self> {
        &system.single
    }

    fn tile(values: &[Self]) -> TileValues<'_> {
        TileValues::Single(values)
    }
}

impl Working for f64 {
    fn matrices(system: &System) -> &Matrices<Self> {
        &system.double
    }

    fn tile(values: &[Self]) -> TileValues<'_> {
        TileValues::Double(values)
    }
}

/// The bound on the error's energy through an incomplete factor.
pub struct FactorBound<'a, T> {
    matrix: &'a BlockMatrix<T>,
    factor: &'a IncompleteFactor<T>,
    slack: f64,
}

impl<T: Float> FactorBound<'_, T> {
    /// The bound for the residual `r`, or for that in `scratch`. It overwrites `scratch`.
    pub fn energy(&self, shape: Shape, r: Option<&[T]>, scratch: &mut [T]) -> PerColumn {
        self.factor.energy(self.matrix, shape, r, scratch).scaled(self.slack)
    }
}

impl System {
    /// `q` is in the caller's order. Where some q_i are zero, a floor must be set next.
    pub fn new(numbering: Arc<Numbering>, q: &OwnedQ, limits: Limits, memory: u64) -> Self {
        let q = numbering.arrange_q(q);
        Self {
            numbering,
            limits,
            floor: None,
            keeps_zeros: false,
            memory,
            block_rows: usize::MAX,
            isa: Isa::best(),
            q,
            single: Matrices::default(),
            double: Matrices::default(),
        }
    }

    pub fn set_floor(&mut self, floor: Floor) {
        self.limits = Limits::of(self.problem(), Q::PerNode(&floor.diagonal));
        self.floor = Some(floor);
        self.double.inverse_diagonals = Lazy::default();
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem { graph: &self.numbering.graph, q: self.q.view(), isa: self.isa }
    }

    /// F, of the error bound.
    pub fn floor(&self) -> Q<'_> {
        match &self.floor {
            Some(floor) => Q::PerNode(&floor.diagonal),
            None if self.limits.least_floor == 0.0 => Q::Uniform(1.0),
            None => self.q.view(),
        }
    }

    pub fn shape(&self, width: usize) -> Shape {
        Shape { nodes: self.numbering.graph.node_count(), width, isa: self.isa }
    }

    /// The nodes of each coarse level, if a hierarchy has been built.
    pub fn level_sizes(&self) -> Vec<usize> {
        let single = self.single.hierarchy.get().map(Hierarchy::sizes);
        single.or_else(|| self.double.hierarchy.get().map(Hierarchy::sizes)).unwrap_or_default()
    }

    /// Frees the hierarchy that finding the floor has left, if the plan has no use for it.
    pub fn drop_hierarchy(&mut self) {
        self.double.hierarchy = Lazy::default();
    }

    /// Whether a plan that was not chosen fits the memory, and a factor also the time.
    pub fn can_fall_back_on(
        &self,
        plan: Plan,
        is_single: bool,
        width: usize,
        monitor: &Monitor,
    ) -> Result<bool> {
        let graph = &self.numbering.graph;
        let Some(left) = self.memory.checked_sub(plan.bytes(graph, is_single, width).total(1))
        else {
            return Ok(false);
        };
        if plan != Plan::Direct {
            return Ok(plan.can_index(graph.edge_count()));
        }
        // Ordering a large graph can itself take minutes.
        let is_small = (graph.edge_count() as f64).powf(1.5) <= FALLBACK_FACTOR_WORK;
        let pattern = is_small
            .then(|| self.numbering.pattern(factor_entries_within(left).min(1 << 28), monitor));
        Ok(pattern
            .transpose()?
            .flatten()
            .is_some_and(|pattern| pattern.work() <= FALLBACK_FACTOR_WORK))
    }

    fn inverse_diagonals<T: Working>(&self) -> &[[T; 2]] {
        rows(
            T::matrices(self)
                .inverse_diagonals
                .get_or(|| inverse_diagonals(self.problem(), self.floor())),
        )
    }

    fn incomplete_factor<T: Float>(&self, matrix: &BlockMatrix<T>) -> IncompleteFactor<T> {
        let (q, floor) = (self.q.view(), self.floor.as_ref());
        IncompleteFactor::of(matrix, |node| {
            q.at(node) + floor.map_or(0.0, |floor| FLOOR_SHARE * floor.diagonal[node])
        })
    }

    fn incomplete<T: Working>(&self) -> &(BlockMatrix<T>, IncompleteFactor<T>) {
        T::matrices(self).incomplete.get_or(|| {
            let matrix = BlockMatrix::of(self.problem(), self.block_rows);
            let factor = self.incomplete_factor(&matrix);
            (matrix, factor)
        })
    }

    fn hierarchy<T: Working>(&self, monitor: &Monitor) -> Result<&Hierarchy<T>> {
        T::matrices(self)
            .hierarchy
            .get_or_try(|| monitor.time(Phase::Sampling, || Hierarchy::of(self.problem(), monitor)))
    }

    fn factor<T: Working>(&self, monitor: &Monitor) -> Result<&Factor<T>> {
        T::matrices(self).factor.get_or_try(|| {
            let pattern = self.numbering.pattern(usize::MAX, monitor)?.expect("there is no limit");
            Factor::of(self.problem(), pattern, monitor)
        })
    }

    /// Rounding a pivot shifts the q that it stands for by up to ε times the condition.
    fn slack<T: Float>(&self) -> f64 {
        (1.0 + 4.0 * T::ROUNDING * self.limits.condition)
            * if self.floor.is_some() { 1.0 + FLOOR_SHARE } else { 1.0 }
    }

    /// The tighter bound, for the plans that have the matrix for it.
    pub fn factor_bound<T: Working>(
        &self,
        plan: Plan,
        monitor: &Monitor,
    ) -> Result<Option<FactorBound<'_, T>>> {
        let (matrix, factor) = match plan {
            _ if self.slack::<T>() > 2.0 => return Ok(None),
            Plan::IncompleteCholesky => (&self.incomplete::<T>().0, &self.incomplete().1),
            Plan::Multilevel => {
                let matrix = &self.hierarchy::<T>(monitor)?.levels[0].matrix;
                (matrix, T::matrices(self).block_factor.get_or(|| self.incomplete_factor(matrix)))
            }
            _ => return Ok(None),
        };
        Ok(Some(FactorBound { matrix, factor, slack: self.slack::<T>() }))
    }

    /// Makes all that a plan needs, with every thread, before the tiles take one each.
    pub fn prepare<T: Working>(&self, plan: Plan, monitor: &Monitor) -> Result<()> {
        self.numbering.pieces();
        self.factor_bound::<T>(plan, monitor)?;
        match plan {
            Plan::Direct => _ = self.factor::<T>(monitor)?,
            Plan::IncompleteCholesky => _ = self.incomplete::<T>(),
            _ => _ = self.inverse_diagonals::<T>(),
        }
        Ok(())
    }

    /// The method of a plan, for a tile of this width. Only the incomplete factor takes gaps.
    pub fn iteration<'a, T: Working>(
        &'a self,
        plan: Plan,
        width: usize,
        gaps: &'a [LaneMask],
        arena: &mut Arena<'a>,
        monitor: &Monitor,
    ) -> Result<Box<dyn Iteration<T> + 'a>> {
        let (shape, problem, limits) = (self.shape(width), self.problem(), self.limits);
        let preconditioner: Box<dyn Preconditioner<T>> = match plan {
            Plan::Direct => return Ok(Box::new(Direct { shape, factor: self.factor(monitor)? })),
            Plan::IncompleteCholesky => {
                let (matrix, factor) = self.incomplete();
                let vectors =
                    [shape.nodes, shape.nodes, matrix.cuts()].map(|rows| arena.take(rows * width));
                let sweeps = Sweeps { shape, matrix, factor, gaps };
                return Ok(Box::new(Eisenstat::new(sweeps, self.slack::<T>(), vectors)));
            }
            Plan::Multilevel => Box::new(Multigrid::new(
                shape,
                self.hierarchy(monitor)?,
                self.inverse_diagonals(),
                arena,
            )),
            Plan::Push => unreachable!("a directed graph has a solver of its own"),
            Plan::Cg | Plan::GaussSeidel | Plan::Chebyshev => {
                let fresh = Chebyshev::new(1.0 / limits.mean_condition, 1.0 / limits.condition);
                let chebyshev = (plan == Plan::Chebyshev).then_some((fresh, [fresh; MAX_WIDTH]));
                Box::new(Jacobi { problem, shape, diagonals: self.inverse_diagonals(), chebyshev })
            }
        };
        let cg = ConjugateGradient::new(
            shape,
            preconditioner,
            [(); 2].map(|()| arena.take(shape.len())),
        );
        // A problem that needs `f64` is too stiff for the sweeps to gain much.
        if const { size_of::<T>() == 4 } && plan == Plan::GaussSeidel {
            let pieces = (!self.keeps_zeros).then(|| self.numbering.pieces());
            let sweeper = Sweeper {
                problem,
                shape,
                diagonals: self.inverse_diagonals(),
                pieces,
                walk_length: limits.mean_condition - 1.0,
            };
            return Ok(Box::new(GaussSeidel::new(sweeper, cg)));
        }
        Ok(Box::new(cg))
    }
}
