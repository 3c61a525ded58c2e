//! The estimator of x = (Q + Lᵀ)⁻¹Qy on a directed graph. Node j has the root i with probability
//! K_ji, and Qx = KᵀQy. So each root collects the q-weighted sum of its tree.

use super::{Averager, Hand};
use crate::forest::Problem;
use crate::kernel::{Float, Tile, parallel};
use crate::monitor::{Monitor, Phase};

/// Averages the root sums of a dense Y. Its rows of zeros cost nothing.
#[derive(Debug)]
pub struct RootSums<'a, T> {
    problem: Problem<'a>,
    /// Each tile, and its other rows.
    y: Vec<(&'a Tile<'a, T>, Vec<u32>)>,
}

impl<'a, T: Float> RootSums<'a, T> {
    /// For partitions that know their roots.
    pub fn new(problem: Problem<'a>, y: &'a [Tile<'a, T>]) -> Self {
        let filled = |tile: &Tile<'_, T>| {
            (0..tile.height() as u32).filter(|&node| !is_zero(tile.row(node as usize))).collect()
        };
        Self { problem, y: parallel::map(y.iter(), |_, tile| (tile, filled(tile))) }
    }
}

impl<T: Float> Averager<T> for RootSums<'_, T> {
    fn blank_totals(&self) -> Vec<Tile<'static, T>> {
        self.y.iter().map(|(tile, _)| tile.blank_like()).collect()
    }

    fn add(&mut self, hand: Hand<'_>, totals: &mut [Tile<'static, T>], monitor: &Monitor) {
        let q = self.problem.q;
        let add_tile = |tile: usize, totals: &mut Tile<'static, T>| {
            let (y, filled) = &self.y[tile];
            let (width, totals) = (totals.span.width(), totals.values_mut());
            if hand.is_first {
                totals.fill(T::ZERO);
            }
            for partition in hand.partitions {
                for node in filled.iter().map(|&node| node as usize) {
                    let root = partition.roots[partition.part_of(node)] as usize;
                    let weight = hand.share * q.at(node) / q.at(root);
                    add_multiple(&mut totals[root * width..], y.row(node), weight);
                }
            }
        };
        monitor.time(Phase::Reduction, || parallel::map(totals.iter_mut(), add_tile));
    }
}

/// The Jacobi step of the transposed system, z = (Q + D)⁻¹(Qy + Wᵀx).
pub fn transposed_step<T: Float>(
    problem: Problem<'_>,
    x: &Tile<'_, T>,
    y: &Tile<'_, T>,
) -> Tile<'static, T> {
    let mut stepped = Tile::zeroed(x.span, x.height());
    let (z, width) = (stepped.values_mut(), x.span.width());
    let mut add = |node: usize, row: &[T], weight: f64| {
        add_multiple(&mut z[node * width..], row, weight / problem.diagonal(node));
    };
    for node in 0..x.height() {
        add(node, y.row(node), problem.q.at(node));
        if !is_zero(x.row(node)) {
            for (head, weight) in problem.graph.edges_of(node) {
                add(head as usize, x.row(node), weight);
            }
        }
    }
    stepped
}

fn is_zero<T: Float>(row: &[T]) -> bool {
    row.iter().all(|&value| value == T::ZERO)
}

fn add_multiple<T: Float>(sums: &mut [T], row: &[T], factor: f64) {
    sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum += value * T::narrow(factor));
}
