//! The factor in the solver's precision, and its two triangular solves on a tile.

use std::sync::Arc;

use super::Factors;
use crate::Result;
use crate::forest::Problem;
use crate::graph::laplacian::sum_terms;
use crate::kernel::{Buffer, Float, Isa, Lanes, with_width};
use crate::monitor::Monitor;
use crate::solve::pattern::Pattern;
use crate::solve::rows::{Shape, rows_mut};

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
        shares
            .iter_mut()
            .zip(wide.shares.iter())
            .for_each(|(share, &[wide])| *share = T::narrow(wide));
        let inverse_pivots = wide.pivots.iter().map(|[pivot]| T::narrow(1.0 / pivot)).collect();
        Ok(Self { pattern, nodes, shares, inverse_pivots })
    }

    /// x ← A⁻¹x
    pub fn solve(&self, shape: Shape, x: &mut [T]) {
        with_width!(shape.width, W => self.solve_rows::<W>(shape.isa, rows_mut(x)));
    }

    fn solve_rows<const W: usize>(&self, isa: Isa, x: &mut [[T; W]]) {
        let (targets, shares) = (&self.nodes[..], &self.shares[..]);
        let columns = self.pattern.order.nodes.iter().zip(self.pattern.starts.windows(2));
        isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                for (&node, ends) in columns.clone() {
                    let solved = x[node as usize];
                    for (&to, &share) in
                        targets[ends[0]..ends[1]].iter().zip(&shares[ends[0]..ends[1]])
                    {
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
