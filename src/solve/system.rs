//! One symmetric problem, in the solver's order.

use std::sync::Arc;

use super::block_matrix::BlockMatrix;
use super::cost::CostModel;
use super::error_bound::diagonal_stats::{DiagonalStats, Floor};
use super::incomplete_factor::IncompleteFactor;
use super::prepared_graph::Numbering;
use super::rows::{rows, rows_mut};
use crate::forest::{OwnedQ, Problem, Q};
use crate::graph::schedule::Schedule;
use crate::kernel::parallel::{self, Lazy};
use crate::kernel::{Buffer, Float, Lanes, MAX_WIDTH, in_precision};

/// With a floor F, an incomplete factor is made for Q + this · F. Then M ≤ (1 + this)A.
const FLOOR_SHARE: f64 = 0.25;
const BLOCK_ROWS: usize = 1 << 13;

#[derive(Debug)]
pub struct System {
    pub model: CostModel,
    pub numbering: Arc<Numbering>,
    pub floor: Option<Floor>,
    q: OwnedQ,
    inverse_diagonals: (Lazy<Buffer<f32>>, Lazy<Buffer<f64>>),
}

impl System {
    /// `q` is in the caller's order. Where some q_i are zero, a floor must be set next.
    pub fn new(model: CostModel, numbering: Arc<Numbering>, q: &OwnedQ) -> Self {
        Self {
            model: CostModel { fixed_order: Some(numbering.clone()), ..model },
            q: numbering.arrange_q(q),
            numbering,
            floor: None,
            inverse_diagonals: Default::default(),
        }
    }

    pub fn set_floor(&mut self, floor: Floor) {
        self.model.stats = DiagonalStats::of(self.problem(), Q::PerNode(&floor.diagonal));
        self.floor = Some(floor);
        self.inverse_diagonals = Default::default();
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem::new(&self.numbering.graph, self.q.view())
    }

    /// The diagonal F of the [error bound](super::error_bound).
    pub fn floor(&self) -> Q<'_> {
        match &self.floor {
            Some(floor) => Q::PerNode(&floor.diagonal),
            None if self.model.stats.least_floor == 0.0 => Q::Uniform(1.0),
            None => self.q.view(),
        }
    }

    pub fn nodes(&self) -> usize {
        self.numbering.graph.node_count()
    }

    /// 1/f_i and 1/(q_i + d_i) for each node.
    pub fn inverse_diagonals<T: Float>(&self) -> &[[T; 2]] {
        let (single, double) = &self.inverse_diagonals;
        rows(in_precision::<Lazy<Buffer<T>>>(single, double).get_or(|| {
            let (problem, floor) = (self.problem(), self.floor());
            let mut pairs = Buffer::zeroed(2 * problem.graph.node_count());
            parallel::fill(rows_mut::<T, 2>(&mut pairs), BLOCK_ROWS, |node| {
                [1.0 / floor.at(node), 1.0 / problem.diagonal(node)].rounded()
            });
            pairs
        }))
    }

    /// This system's matrix, in the blocks of a schedule.
    pub fn matrix<T: Float>(&self, schedule: &Schedule) -> BlockMatrix<T> {
        BlockMatrix::of(self.problem(), schedule, self.model.size(MAX_WIDTH).is_narrow())
    }

    /// The incomplete factor of this system's matrix.
    pub fn incomplete_factor<T: Float>(&self, matrix: Arc<BlockMatrix<T>>) -> IncompleteFactor<T> {
        let (q, floor) = (self.q.view(), self.floor.as_ref());
        IncompleteFactor::of(matrix, self.factor_slack::<T>(), |node| {
            q.at(node) + floor.map_or(0.0, |floor| FLOOR_SHARE * floor.diagonal[node])
        })
    }

    /// The most by which an incomplete factor in `T` exceeds A. Rounding a pivot shifts the q that it
    /// stands for by up to ε times the condition.
    pub fn factor_slack<T: Float>(&self) -> f64 {
        (1.0 + 4.0 * T::ROUNDING * self.model.stats.condition)
            * if self.floor.is_some() { 1.0 + FLOOR_SHARE } else { 1.0 }
    }
}
