//! The values of a factor, by left-looking elimination over supernodes.
//!
//! Matrices that differ only in q have the same pattern, so `W` of them are factored at once, each in a lane.

use std::ops::Range;

use crate::Result;
use crate::graph::Graph;
use crate::kernel::{Buffer, Isa, Lanes, inlined, lanes};
use crate::monitor::Monitor;
use crate::solve::pattern::Pattern;

const NONE: usize = usize::MAX;

/// The factors A = (I − S)E(I − S)ᵀ of `W` matrices.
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
    grounds: Vec<[f64; W]>,
    /// The weights from the node in hand to later ones, by node.
    weights: Vec<[f64; W]>,
    /// One supernode's share of those weights, by entry.
    dense: Vec<[f64; W]>,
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

impl<'a, const W: usize> Factors<'a, W> {
    /// Room for factors with these entries.
    pub(in crate::solve) fn new(graph: &'a Graph, pattern: &'a Pattern, nodes: &'a [u32]) -> Self {
        let [pivots, grounds, weights, dense] =
            [(); 4].map(|()| vec![[0.0; W]; graph.node_count()]);
        let shares = Buffer::zeroed(nodes.len());
        Self { graph, pattern, nodes, shares, pivots, grounds, weights, dense }
    }

    /// Factors Q + L, where `q` gives each node's q in every lane.
    pub fn eliminate(&mut self, q: &dyn Fn(usize) -> [f64; W], monitor: &Monitor) -> Result<()> {
        let Self { graph, pattern, nodes, .. } = *self;
        let (count, order, isa) = (graph.node_count(), &pattern.order, Isa::best());
        let (mut supernodes, mut waiting) = (Vec::<Supernode>::new(), vec![NONE; count]);
        self.weights.fill([0.0; W]);
        for (column, &node) in order.nodes.iter().enumerate() {
            if column % 1024 == 0 {
                monitor.factor(column, count);
            }
            monitor.check()?;
            self.grounds[column] = q(node as usize);
            for (to, weight) in graph.edges_of(node as usize) {
                // An earlier node's slot is never read again.
                self.weights[to as usize] = self.weights[to as usize].plus([weight; W]);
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
            let (newest, mut index) = (supernodes.len() - 1, waiting[column]);
            while index != NONE {
                let supernode = &mut supernodes[index];
                isa.run(
                    #[inline(always)]
                    || self.update(column, supernode),
                );
                supernode.columns.end += usize::from(index == newest);
                let mut next = supernode.next;
                if supernode.tail > 0 {
                    let row = nodes[pattern.starts[supernode.columns.end] - supernode.tail];
                    let list = &mut waiting[order.positions[row as usize] as usize];
                    next = std::mem::replace(&mut supernode.next, std::mem::replace(list, index));
                    supernode.tail -= 1;
                }
                index = next;
            }
            isa.run(
                #[inline(always)]
                || self.finish(column),
            );
        }
        Ok(())
    }

    /// Adds the edges and the q that eliminating a supernode has left at `column`'s node.
    #[inline(always)]
    fn update(&mut self, column: usize, Supernode { columns, tail, .. }: &Supernode) {
        let (shares, starts, tail) = (&self.shares[..], &self.pattern.starts, *tail);
        let mut ground = [0.0; W];
        let mut source = inlined(
            #[inline(always)]
            |earlier: usize| {
                let (in_row, rest) =
                    shares[starts[earlier + 1] - tail - 1..starts[earlier + 1]].split_at(1);
                ground = ground.plus(in_row[0].times(self.grounds[earlier]));
                (in_row[0].times(self.pivots[earlier]), &rest[..tail])
            },
        );
        let Some(last) = columns.clone().next_back() else { return };
        let (mut scale, mut sum) = source(last);
        if columns.len() > 1 {
            let dense = &mut self.dense[..tail];
            for i in 0..tail {
                dense[i] = scale.times(sum[i]);
            }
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
                    let low = a.times(first[i]).plus(b.times(second[i]));
                    dense[i] = dense[i].plus(low.plus(c.times(third[i]).plus(d.times(fourth[i]))));
                }
                earlier += 4;
            }
            for earlier in earlier..last {
                let (weight, shares) = source(earlier);
                for i in 0..tail {
                    dense[i] = dense[i].plus(weight.times(shares[i]));
                }
            }
            (scale, sum) = ([1.0; W], dense);
        }
        for (&node, &share) in self.nodes[starts[last + 1] - tail..].iter().zip(sum) {
            self.weights[node as usize] = self.weights[node as usize].plus(scale.times(share));
        }
        self.grounds[column] = self.grounds[column].plus(ground);
    }

    #[inline(always)]
    fn finish(&mut self, column: usize) {
        let entries = self.pattern.column(column);
        let (nodes, shares) = (&self.nodes[entries.clone()], &mut self.shares[entries]);
        let mut pivot = self.grounds[column];
        for (share, &node) in shares.iter_mut().zip(nodes) {
            *share = std::mem::replace(&mut self.weights[node as usize], [0.0; W]);
            pivot = pivot.plus(*share);
        }
        for share in shares {
            *share = lanes(|c| share[c] / pivot[c]);
        }
        self.pivots[column] = pivot;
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
