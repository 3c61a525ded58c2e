//! What iterative refinement asks of a method: to improve a correction d towards Ad = b, for all
//! columns of a tile at once. What a method says of its progress is never trusted.

use super::rows::PerColumn;
use crate::kernel::MAX_WIDTH;

/// Which columns of a tile are still being worked on.
pub type Active = [bool; MAX_WIDTH];

/// Writes the rows of b from some node on.
pub type RightHandSide<'a, T> = dyn Fn(usize, &mut [T]) + Sync + 'a;

/// The vectors of one round. Neither `r` nor `d` holds anything at its start.
pub struct Vectors<'a, T> {
    pub b: &'a RightHandSide<'a, T>,
    /// The vector in which the method keeps its residual.
    pub r: &'a mut [T],
    pub d: &'a mut [T],
    /// The passes over the graph so far, which the method adds to.
    pub passes: usize,
}

/// How far each column has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    /// What the bound on ‖d − A⁻¹b‖²_A would be without rounding.
    pub energy: PerColumn,
    /// dᵀd
    pub squares: PerColumn,
    /// 1ᵀd
    pub total: PerColumn,
}

/// A method at work on one tile.
pub trait Iteration<T> {
    /// Begins a round, and gives `d` its first value. `is_done` tells which columns need no more
    /// work, for a method that takes steps of its own here.
    fn start(
        &mut self,
        vectors: &mut Vectors<'_, T>,
        is_done: &dyn Fn(&Estimate) -> Active,
    ) -> Estimate;

    /// One step in the active columns. The others keep their `d`.
    fn step(&mut self, vectors: &mut Vectors<'_, T>, active: &Active) -> Estimate;
}
