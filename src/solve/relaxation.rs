//! The Gauss–Seidel sweeps around each coarse correction.
//!
//! Fixed blocks of consecutive nodes are swept side by side, and each sees the old values of the
//! others. Where neighbours have close numbers that is nearly true Gauss–Seidel. Where they do not,
//! it is Jacobi's method, which needs damping; so each node's diagonal grows with the weight of
//! its edges that leave the block.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::PerColumn;
use crate::forest::Problem;
use crate::graph::Graph;
use crate::kernel::{
    Buffer, Float, Lanes, Tile, lanes, parallel, prefetch, prefetch_far, with_width,
};

/// Rows of 16 `f32` then stay in the second-level cache until their neighbours are swept.
const BLOCK_ROWS: usize = 1 << 14;
/// Damps a Jacobi sweep to ¾.
const DAMPING: f64 = 1.0 / 3.0;
/// Sums over this many rows are taken in `T`.
const SUMMED_ROWS: usize = 1024;

/// The sweeps of one level.
pub struct Relaxation<'a, T> {
    problem: Problem<'a>,
    /// q, and 1 over the damped diagonal, of each node.
    diagonals: Buffer<T>,
}

/// The arrays of a graph, by value, so that they stay in registers.
#[derive(Clone, Copy)]
struct Edges<'a> {
    offsets: &'a [u64],
    targets: &'a [u32],
    weights: Option<&'a [f64]>,
}

impl<'a> Edges<'a> {
    fn of(graph: &'a Graph) -> Self {
        let weights = graph.weighted.as_ref().map(|weighted| &weighted.weights[..]);
        Self { offsets: &graph.offsets, targets: &graph.targets, weights }
    }

    #[inline(always)]
    fn row(self, node: usize) -> Range<usize> {
        self.offsets[node] as usize..self.offsets[node + 1] as usize
    }

    #[inline(always)]
    fn weighed<T: Float, const W: usize>(self, edge: usize, row: [T; W]) -> [T; W] {
        self.weights.map_or(
            row,
            #[inline(always)]
            |weights| row.scaled(T::narrow(weights[edge])),
        )
    }
}

impl<'a, T: Float> Relaxation<'a, T> {
    pub fn new(problem: Problem<'a>) -> Self {
        let Problem { graph, q, .. } = problem;
        let mut diagonals = Buffer::zeroed(2 * graph.node_count());

        parallel::map(
            diagonals.as_chunks_mut::<2>().0.chunks_mut(BLOCK_ROWS),
            |block, diagonals| {
                for (diagonal, node) in diagonals.iter_mut().zip(block * BLOCK_ROWS..) {
                    let leaving =
                        graph.edges_of(node).filter(|&(to, _)| to as usize / BLOCK_ROWS != block);
                    let leaving: f64 = leaving.map(|(_, weight)| weight).sum();

                    *diagonal =
                        [q.at(node), 1.0 / (q.at(node) + graph.degree(node) + DAMPING * leaving)]
                            .rounded();
                }
            },
        );
        Self { problem, diagonals }
    }

    /// Sweeps forwards on As = r, from s = 0.
    pub fn forwards(&self, r: &Tile<'_, T>, s: &mut Tile<'_, T>) {
        let (edges, diagonals) = (Edges::of(self.problem.graph), self.diagonals.as_chunks::<2>().0);
        with_width!(r.span.width(), W => {
            let r = r.rows::<W>();
            parallel::map(s.rows_mut::<W>().chunks_mut(BLOCK_ROWS), |block, s| self.problem.isa.run(#[inline(always)] move || {
                let first = block * BLOCK_ROWS;
                for (index, node) in (first..first + s.len()).enumerate() {
                    prefetch_far(r, node + 32);
                    prefetch_far(s, index + 32);
                    let mut sum = r[node];
                    for edge in edges.row(node) {
                        if let Some(&swept) = s[..index].get((edges.targets[edge] as usize).wrapping_sub(first)) {
                            sum = sum.plus(edges.weighed(edge, swept));
                        }
                    }
                    s[index] = sum.scaled(diagonals[node][1]);
                }
            }));
        });
    }

    /// Sweeps backwards on Az = r, from z = s. Returns zᵀr and zᵀ`other`.
    pub fn backwards(
        &self,
        [r, s, other]: [&Tile<'_, T>; 3],
        z: &mut Tile<'_, T>,
    ) -> [PerColumn; 2] {
        let (edges, diagonals) = (Edges::of(self.problem.graph), self.diagonals.as_chunks::<2>().0);
        with_width!(r.span.width(), W => {
            let (r, s, other) = (r.rows::<W>(), s.rows::<W>(), other.rows::<W>());
            let sums = parallel::sum(z.rows_mut::<W>().chunks_mut(BLOCK_ROWS), |block, z| self.problem.isa.run(#[inline(always)] move || {
                let (first, mut totals, mut sums) = (block * BLOCK_ROWS, [[0.0; W]; 2], [[T::ZERO; W]; 2]);
                for index in (0..z.len()).rev() {
                    let (node, swept) = (first + index, &z[index + 1..]);
                    let (own, [q, inverse]) = (s[node], diagonals[node]);
                    prefetch_far(r, node.wrapping_sub(32));
                    prefetch_far(other, node.wrapping_sub(32));
                    prefetch_far(z, index.wrapping_sub(32));
                    let mut residual = r[node].minus(own.scaled(q));
                    for edge in edges.row(node) {
                        prefetch(s, edges.targets[edge.saturating_sub(64)] as usize);
                        let to = edges.targets[edge] as usize;
                        let place = to.wrapping_sub(node + 1);
                        let (rows, place) = select_unpredictable(place < swept.len(), (swept, place), (s, to));
                        residual = residual.minus(edges.weighed(edge, own.minus(rows[place])));
                    }
                    let next = own.plus(residual.scaled(inverse));
                    z[index] = next;
                    sums = [sums[0].plus(next.times(r[node])), sums[1].plus(next.times(other[node]))];
                    if index.is_multiple_of(SUMMED_ROWS) {
                        totals = [totals[0].plus(sums[0].widened()), totals[1].plus(sums[1].widened())];
                        sums = [[T::ZERO; W]; 2];
                    }
                }
                totals
            }));
            sums.map(|sum| lanes(|c| if c < W { sum[c] } else { 0.0 }))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::Q;
    use crate::graph::random::Random;
    use crate::kernel::{Isa, Span};

    #[test]
    fn both_sweeps_match_a_plain_one_on_every_instruction_set() {
        let graph =
            crate::generate::with_random_weights(&crate::generate::grid(150, 150).unwrap(), 1.0, 1)
                .unwrap();
        let (nodes, span, mut random) =
            (graph.node_count(), Span { first: 0, len: 1 }, Random::new(1));
        let [mut r, mut s, mut z] = [(); 3].map(|()| Tile::<f64>::zeroed(span, nodes));
        r.values_mut().fill_with(|| random.normal());
        for isa in Isa::all() {
            let relaxation = Relaxation::new(Problem { graph: &graph, q: Q::Uniform(0.1), isa });
            let sweep = |old: &[f64], order: &mut dyn Iterator<Item = usize>| {
                let mut new = old.to_vec();
                for node in order {
                    let seen = |to: usize| {
                        if to / BLOCK_ROWS == node / BLOCK_ROWS { new[to] } else { old[to] }
                    };
                    let around: f64 =
                        graph.edges_of(node).map(|(to, w)| w * seen(to as usize)).sum();
                    new[node] += (r.values()[node] + around
                        - (0.1 + graph.degree(node)) * old[node])
                        * relaxation.diagonals[2 * node + 1];
                }
                new
            };
            relaxation.forwards(&r, &mut s);
            let [slope, _] = relaxation.backwards([&r, &s, &r], &mut z);
            let expected = sweep(&sweep(&vec![0.0; nodes], &mut (0..nodes)), &mut (0..nodes).rev());
            assert!(
                z.values().iter().zip(&expected).all(|(z, expected)| (z - expected).abs() < 1e-12)
            );
            assert!(
                (slope[0] / expected.iter().zip(r.values()).map(|(z, r)| z * r).sum::<f64>() - 1.0)
                    .abs()
                    < 1e-12
            );
        }
    }
}
