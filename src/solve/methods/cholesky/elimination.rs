//! The values of a factor, by left-looking elimination over supernodes.

use std::ops::Range;

use super::Factors;
use crate::Result;
use crate::kernel::{Isa, Lanes, inlined, lanes};
use crate::monitor::Monitor;

const NONE: usize = usize::MAX;
const COLUMNS_PER_REPORT: usize = 1024;

/// The sums for the column in hand.
struct Scratch<const W: usize> {
    /// The weights to later nodes, by node. They are zero between columns.
    weights: Vec<[f64; W]>,
    /// One supernode's share of those weights, by entry.
    dense: Vec<[f64; W]>,
}

/// Consecutive columns whose entries differ only by those columns themselves, as they wait to
/// update a later column.
struct Supernode {
    columns: Range<usize>,
    /// The entries of each column that come after that later one.
    tail: usize,
    /// The next supernode that waits for the same column.
    next: usize,
}

impl<const W: usize> Factors<'_, W> {
    /// Factors Q + L, where `q` gives each node's q in every lane.
    pub fn eliminate(&mut self, q: &dyn Fn(usize) -> [f64; W], monitor: &Monitor) -> Result<()> {
        let Self { graph, pattern, nodes, .. } = *self;
        let (order, count, isa) = (&pattern.order, graph.node_count(), Isa::best());
        let mut scratch = Scratch { weights: vec![[0.0; W]; count], dense: Vec::new() };
        let mut supernodes = Vec::new();
        // The first supernode that waits for each column.
        let mut waiting = vec![NONE; count];
        for (column, node) in order.nodes.iter().map(|&node| node as usize).enumerate() {
            if column % COLUMNS_PER_REPORT == 0 {
                monitor.factor(column, count);
            }
            monitor.check()?;
            self.grounds[column] = q(node);
            for (to, weight) in graph.edges_of(node) {
                let is_later = order.positions[to as usize] as usize > column;
                scratch.weights[to as usize] = [if is_later { weight } else { 0.0 }; W];
            }
            let len = pattern.column(column).len();
            let extends = column > 0
                && pattern.parents[column - 1] as usize == column
                && pattern.column(column - 1).len() == len + 1;
            if !extends {
                let next = std::mem::replace(&mut waiting[column], supernodes.len());
                supernodes.push(Supernode { columns: column..column, tail: len, next });
            }
            if scratch.dense.len() < len {
                scratch.dense.resize(len, [0.0; W]);
            }
            let (newest, mut index) = (supernodes.len() - 1, waiting[column]);
            while index != NONE {
                let supernode = &mut supernodes[index];
                isa.run(
                    #[inline(always)]
                    || self.update(column, supernode, &mut scratch),
                );
                supernode.columns.end += usize::from(index == newest);
                let next = supernode.next;
                if supernode.tail > 0 {
                    let row = nodes[pattern.starts[supernode.columns.end] - supernode.tail];
                    let later = order.positions[row as usize] as usize;
                    supernode.next = std::mem::replace(&mut waiting[later], index);
                    supernode.tail -= 1;
                }
                index = next;
            }
            isa.run(
                #[inline(always)]
                || self.finish(column, &mut scratch.weights),
            );
        }
        Ok(())
    }

    /// Adds the edges and the q that eliminating a supernode has left at `column`'s node.
    #[inline(always)]
    fn update(
        &mut self,
        column: usize,
        Supernode { columns, tail, .. }: &Supernode,
        Scratch { weights, dense }: &mut Scratch<W>,
    ) {
        let (shares, starts, tail) = (&self.shares[..], &self.pattern.starts, *tail);
        let mut ground = [0.0; W];
        let mut source = inlined(
            #[inline(always)]
            |earlier: usize| {
                let end = starts[earlier + 1];
                let (in_row, rest) = shares[end - tail - 1..end].split_at(1);
                ground = ground.plus(in_row[0].times(self.grounds[earlier]));
                (in_row[0].times(self.pivots[earlier]), &rest[..tail])
            },
        );
        let Some(last) = columns.clone().next_back() else { return };
        let (mut scale, mut sum) = source(last);
        if columns.len() > 1 {
            let dense = &mut dense[..tail];
            for i in 0..tail {
                dense[i] = scale.times(sum[i]);
            }
            for earlier in columns.start..last {
                let (weight, shares) = source(earlier);
                for i in 0..tail {
                    dense[i] = dense[i].plus(weight.times(shares[i]));
                }
            }
            (scale, sum) = ([1.0; W], dense);
        }
        for (&node, &share) in self.nodes[starts[last + 1] - tail..].iter().zip(sum) {
            weights[node as usize] = weights[node as usize].plus(scale.times(share));
        }
        self.grounds[column] = self.grounds[column].plus(ground);
    }

    #[inline(always)]
    fn finish(&mut self, column: usize, weights: &mut [[f64; W]]) {
        let entries = self.pattern.column(column);
        let (shares, mut pivot) = (&mut self.shares[entries.clone()], self.grounds[column]);
        for (share, &node) in shares.iter_mut().zip(&self.nodes[entries]) {
            *share = std::mem::replace(&mut weights[node as usize], [0.0; W]);
            pivot = pivot.plus(*share);
        }
        for share in shares {
            *share = lanes(|c| share[c] / pivot[c]);
        }
        self.pivots[column] = pivot;
    }
}
