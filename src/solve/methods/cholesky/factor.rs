//! Complete factors and their triangular solves: one in the solver's precision for a whole tile, or one
//! in `f64` for each lane.

use std::sync::Arc;

use crate::Result;
use crate::forest::Problem;
use crate::graph::Graph;
use crate::graph::laplacian::sum_terms;
use crate::kernel::{Buffer, Float, Isa, Lanes, lanes, with_width};
use crate::monitor::Monitor;
use crate::solve::pattern::Pattern;
use crate::solve::rows::rows_mut;

/// A = (I − S)E(I − S)ᵀ, where column k of S holds the shares of node k's later neighbours.
#[derive(Debug)]
pub struct Factor<T> {
    pattern: Arc<Pattern>,
    nodes: Buffer<u32>,
    shares: Buffer<T>,
    /// 1/E
    inverse_pivots: Vec<T>,
}

impl<T: Float> Factor<T> {
    /// Every component must have a node with q > 0.
    pub fn of(problem: Problem<'_>, pattern: Arc<Pattern>, monitor: &Monitor) -> Result<Self> {
        let nodes = pattern.list_entries(problem.graph);
        let mut wide = Factors::new(problem.graph, &pattern, &nodes);
        wide.eliminate(&|node| [problem.q.at(node)], monitor)?;
        let mut shares = Buffer::zeroed(nodes.len());
        for (share, &[wide]) in shares.iter_mut().zip(&*wide.shares) {
            *share = T::narrow(wide);
        }
        let inverse_pivots = wide.pivots.iter().map(|[pivot]| T::narrow(1.0 / pivot)).collect();
        Ok(Self { pattern, nodes, shares, inverse_pivots })
    }

    /// x ← A⁻¹x
    pub fn solve(&self, width: usize, x: &mut [T]) {
        with_width!(width, W => self.solve_rows::<W>(rows_mut(x)));
    }

    fn solve_rows<const W: usize>(&self, x: &mut [[T; W]]) {
        let (targets, shares) = (&self.nodes[..], &self.shares[..]);
        let columns = self.pattern.order.nodes.iter().zip(self.pattern.starts.windows(2));
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                for (&node, ends) in columns.clone() {
                    let solved = x[node as usize];
                    let entries = ends[0]..ends[1];
                    for (&to, &share) in targets[entries.clone()].iter().zip(&shares[entries]) {
                        x[to as usize] = x[to as usize].plus(solved.scaled(share));
                    }
                }
                for ((&node, ends), &inverse) in columns.zip(&self.inverse_pivots).rev() {
                    let (targets, shares) = (&targets[ends[0]..ends[1]], &shares[ends[0]..ends[1]]);
                    let later = sum_terms(
                        targets.len(),
                        #[inline(always)]
                        |entry| x[targets[entry] as usize].scaled(shares[entry]),
                    );
                    x[node as usize] = x[node as usize].scaled(inverse).plus(later);
                }
            },
        );
    }
}

/// The factors A = (I − S)E(I − S)ᵀ of `W` matrices that differ only in q, and so have the same pattern.
pub struct Factors<'a, const W: usize> {
    pub(super) graph: &'a Graph,
    pub(super) pattern: &'a Pattern,
    /// The node of each entry.
    pub(super) nodes: &'a [u32],
    /// The entries of S.
    pub(super) shares: Buffer<[f64; W]>,
    /// The diagonal E, by column.
    pub pivots: Vec<[f64; W]>,
    /// The q of each column's node when it was eliminated.
    pub(super) grounds: Vec<[f64; W]>,
}

impl<'a, const W: usize> Factors<'a, W> {
    /// Room for factors with these entries.
    pub(in crate::solve) fn new(graph: &'a Graph, pattern: &'a Pattern, nodes: &'a [u32]) -> Self {
        let [pivots, grounds] = [(); 2].map(|()| vec![[0.0; W]; graph.node_count()]);
        let shares = Buffer::zeroed(nodes.len());
        Self { graph, pattern, nodes, shares, pivots, grounds }
    }

    /// Replaces each lane of x by A⁻¹x, under that lane's matrix. The graph must be numbered in the
    /// order of elimination.
    pub fn solve(&self, x: &mut [[f64; W]]) {
        let (nodes, shares) = (self.nodes, &self.shares[..]);
        Isa::best().run(
            #[inline(always)]
            || {
                for column in 0..x.len() {
                    let (solved, entries) = (x[column], self.pattern.column(column));
                    for (&to, &share) in nodes[entries.clone()].iter().zip(&shares[entries]) {
                        x[to as usize] = x[to as usize].plus(solved.times(share));
                    }
                }
                for column in (0..x.len()).rev() {
                    let entries = self.pattern.column(column);
                    let mut sum = lanes(|c| x[column][c] / self.pivots[column][c]);
                    for (&to, &share) in nodes[entries.clone()].iter().zip(&shares[entries]).rev() {
                        sum = sum.plus(x[to as usize].times(share));
                    }
                    x[column] = sum;
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The eigenvalues of a grid's Laplacian are the sums of two of a path's.
    #[test]
    fn the_pivots_give_the_determinant_of_a_grid_in_every_lane() {
        let (graph, monitor) = (crate::generate::grid(120, 120).unwrap(), Monitor::default());
        let pattern = Pattern::of(&graph, usize::MAX, &monitor).unwrap().unwrap();
        let nodes = pattern.list_entries(&graph);
        let mut factors = Factors::new(&graph, &pattern, &nodes);
        let of_path = |k: usize| 2.0 - 2.0 * (std::f64::consts::PI * k as f64 / 120.0).cos();
        for q in [[1e-6, 1.0], [0.01, 30.0]] {
            factors.eliminate(&|_| q, &monitor).unwrap();
            for (lane, q) in q.into_iter().enumerate() {
                let found: f64 = factors.pivots.iter().map(|pivot| pivot[lane].ln()).sum();
                let logs = (0..14_400).map(|k| (q + of_path(k / 120) + of_path(k % 120)).ln());
                assert!((found / logs.sum::<f64>() - 1.0).abs() < 1e-12, "q = {q}");
            }
        }
    }
}
