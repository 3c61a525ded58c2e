//! The values of the factor, by left-looking elimination over supernodes, and the two solves.

use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::forest::Problem;
use crate::graph::laplacian::sum_terms;
use crate::kernel::{Buffer, Float, Isa, Lanes, inlined, with_width};
use crate::monitor::Monitor;
use crate::solve::pattern::Pattern;
use crate::solve::rows::{Shape, rows_mut};

const NONE: usize = usize::MAX;

/// A = (I − S)E(I − S)ᵀ, where column k of S holds the shares of node k's later neighbours.
#[derive(Debug)]
pub struct Factor<T> {
    pub(super) pattern: Arc<Pattern>,
    pub(super) nodes: Buffer<u32>,
    pub(super) shares: Buffer<T>,
    /// 1/E
    pub(super) inverse_pivots: Vec<T>,
}

impl<T: Float> Factor<T> {
    /// Every component must have a node with q > 0.
    pub fn of(problem: Problem<'_>, pattern: Arc<Pattern>, monitor: &Monitor) -> Result<Self> {
        let mut nodes = Buffer::zeroed(pattern.entries());
        pattern.list_entries(problem.graph, &mut nodes);
        let Elimination { shares: wide, pivots, .. } =
            Elimination::run(problem, &pattern, &nodes, monitor)?;
        let mut shares = Buffer::zeroed(wide.len());
        shares.iter_mut().zip(wide.iter()).for_each(|(share, &wide)| *share = T::narrow(wide));
        let inverse_pivots = pivots.iter().map(|pivot| T::narrow(1.0 / pivot)).collect();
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
                    let own = x[node as usize];
                    for (&to, &share) in
                        targets[ends[0]..ends[1]].iter().zip(&shares[ends[0]..ends[1]])
                    {
                        x[to as usize] = x[to as usize].plus(own.scaled(share));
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

/// The columns so far.
struct Elimination<'a> {
    pattern: &'a Pattern,
    nodes: &'a [u32],
    shares: Buffer<f64>,
    pivots: Vec<f64>,
    /// The q of each column's node when it was eliminated.
    grounds: Vec<f64>,
    /// The weights from the node in hand to later ones, by node.
    weights: Vec<f64>,
    /// One supernode's share of those weights, by entry.
    dense: Vec<f64>,
}

/// Consecutive columns whose entries differ only by those columns themselves, as they wait to
/// update a later column.
#[derive(Clone)]
struct Supernode {
    columns: Range<usize>,
    /// The entries of each column that come after that later one.
    tail: usize,
    /// The next supernode that waits for the same column.
    next: usize,
}

impl<'a> Elimination<'a> {
    fn run(
        problem: Problem<'_>,
        pattern: &'a Pattern,
        nodes: &'a [u32],
        monitor: &Monitor,
    ) -> Result<Self> {
        let (count, order) = (pattern.order.nodes.len(), &pattern.order);
        let zeros = || vec![0.0; count];
        let shares = Buffer::zeroed(nodes.len());
        let mut state = Self {
            pattern,
            nodes,
            shares,
            pivots: zeros(),
            grounds: zeros(),
            weights: zeros(),
            dense: zeros(),
        };
        let (mut supernodes, mut waiting) = (Vec::<Supernode>::new(), vec![NONE; count]);
        for (column, &node) in order.nodes.iter().enumerate() {
            if column % 1024 == 0 {
                monitor.factor(column, count);
            }
            monitor.check()?;
            state.grounds[column] = problem.q.at(node as usize);
            for (to, weight) in problem.graph.edges_of(node as usize) {
                // An earlier node's slot is never read again.
                state.weights[to as usize] += weight;
            }
            let len = pattern.column(column).len();
            let extends = column > 0
                && pattern.parents[column - 1] as usize == column
                && pattern.column(column - 1).len() == len + 1;
            if !extends {
                supernodes.push(Supernode {
                    columns: column..column,
                    tail: len,
                    next: waiting[column],
                });
                waiting[column] = supernodes.len() - 1;
            }
            let (own, mut index) = (supernodes.len() - 1, waiting[column]);
            while index != NONE {
                let supernode = &mut supernodes[index];
                problem.isa.run(
                    #[inline(always)]
                    || state.update(column, supernode),
                );
                supernode.columns.end += usize::from(index == own);
                let mut next = supernode.next;
                if supernode.tail > 0 {
                    let row = nodes[pattern.starts[supernode.columns.end] - supernode.tail];
                    let list = &mut waiting[order.positions[row as usize] as usize];
                    next = std::mem::replace(&mut supernode.next, std::mem::replace(list, index));
                    supernode.tail -= 1;
                }
                index = next;
            }
            state.finish(column);
        }
        Ok(state)
    }

    /// Adds the edges and the q that eliminating a supernode has left at `column`'s node.
    #[inline(always)]
    fn update(&mut self, column: usize, Supernode { columns, tail, .. }: &Supernode) {
        let (shares, starts, tail) = (&self.shares[..], &self.pattern.starts, *tail);
        let mut ground = 0.0;
        let mut source = inlined(
            #[inline(always)]
            |earlier: usize| {
                let (own, rest) =
                    shares[starts[earlier + 1] - tail - 1..starts[earlier + 1]].split_at(1);
                ground += own[0] * self.grounds[earlier];
                (own[0] * self.pivots[earlier], &rest[..tail])
            },
        );
        let Some(last) = columns.clone().next_back() else { return };
        let (weight, mut sum) = source(last);
        let mut scale = weight;
        if columns.len() > 1 {
            let dense = &mut self.dense[..tail];
            dense.iter_mut().zip(sum).for_each(|(total, share)| *total = weight * share);
            let mut earlier = columns.start;
            while earlier + 4 <= last {
                let [(a, first), (b, second), (c, third), (d, fourth)] = [
                    source(earlier),
                    source(earlier + 1),
                    source(earlier + 2),
                    source(earlier + 3),
                ];
                let (first, second, third, fourth) =
                    (&first[..tail], &second[..tail], &third[..tail], &fourth[..tail]);
                for i in 0..tail {
                    dense[i] += (a * first[i] + b * second[i]) + (c * third[i] + d * fourth[i]);
                }
                earlier += 4;
            }
            for (weight, shares) in (earlier..last).map(&mut source) {
                dense.iter_mut().zip(shares).for_each(|(total, share)| *total += weight * share);
            }
            (scale, sum) = (1.0, dense);
        }
        for (&node, share) in self.nodes[starts[last + 1] - tail..].iter().zip(sum) {
            self.weights[node as usize] += scale * share;
        }
        self.grounds[column] += ground;
    }

    fn finish(&mut self, column: usize) {
        let entries = self.pattern.column(column);
        let (nodes, shares) = (&self.nodes[entries.clone()], &mut self.shares[entries]);
        let mut pivot = self.grounds[column];
        for (share, &node) in shares.iter_mut().zip(nodes) {
            *share = std::mem::take(&mut self.weights[node as usize]);
            pivot += *share;
        }
        shares.iter_mut().for_each(|share| *share /= pivot);
        self.pivots[column] = pivot;
    }
}
