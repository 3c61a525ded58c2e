//! The values of a factor, by left-looking elimination over supernodes.
//!
//! Threads take the [branches](Branch) of the elimination tree.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Result;
use crate::graph::Graph;
use crate::kernel::{Isa, Lanes, Pool, inlined, lanes, parallel};
use crate::monitor::Monitor;
use crate::solve::pattern::{Branch, Pattern};

const NONE: usize = usize::MAX;
const COLUMNS_PER_REPORT: usize = 1024;

/// One thread's sums for the column in hand.
#[derive(Default)]
pub struct Scratch<const W: usize> {
    /// The weights to later nodes, by node. They are zero between columns.
    weights: Vec<[f64; W]>,
    /// One supernode's share of those weights, by entry.
    dense: Vec<[f64; W]>,
}

/// One elimination, as all branches see it.
pub struct Elimination<'a, const W: usize> {
    pub graph: &'a Graph,
    pub pattern: &'a Pattern,
    pub nodes: &'a [u32],
    pub q: &'a (dyn Fn(usize) -> [f64; W] + Sync),
    pub scratch: &'a Pool<Scratch<W>>,
    pub monitor: &'a Monitor,
    /// The columns that have been reported.
    pub done: AtomicUsize,
}

/// The values of one branch, from its first column and its first entry on.
pub struct Values<'a, const W: usize> {
    pub first_column: usize,
    pub first_entry: usize,
    pub shares: &'a mut [[f64; W]],
    pub pivots: &'a mut [[f64; W]],
    pub grounds: &'a mut [[f64; W]],
}

/// Consecutive columns whose entries differ only by those columns themselves, as they wait to
/// update a later column.
#[derive(Clone)]
pub struct Supernode {
    columns: Range<usize>,
    /// The entries of each column that come after that later one.
    tail: usize,
    /// The next supernode that waits for the same column.
    next: usize,
}

impl<const W: usize> Elimination<'_, W> {
    /// Eliminates a branch. Returns the supernodes that wait for a later column.
    pub fn branch(&self, branch: &Branch, values: Values<'_, W>) -> Result<Vec<Supernode>> {
        let Values { first_column, first_entry, shares, pivots, grounds } = values;
        let mut rest = Values { first_column, first_entry, shares, pivots, grounds };
        let parts = branch.parts.iter().map(|part| {
            rest.split_off(part.columns.start, self.pattern);
            (part, rest.split_off(part.columns.end, self.pattern))
        });
        let left = parallel::map(parts, |_, (part, values)| self.branch(part, values));
        let supernodes = left.into_iter().collect::<Result<Vec<_>>>()?.concat();
        let values = Values { first_column, first_entry, shares, pivots, grounds };
        self.scratch.lend(|scratch| {
            if scratch.weights.is_empty() {
                // Only the pages near a thread's own branches are ever touched.
                scratch.weights = bytemuck::zeroed_vec(self.graph.node_count());
            }
            self.trunk(branch, supernodes, values, scratch)
        })
    }

    /// Eliminates the columns of a branch that are in none of its parts.
    fn trunk(
        &self,
        branch: &Branch,
        mut supernodes: Vec<Supernode>,
        mut values: Values<'_, W>,
        scratch: &mut Scratch<W>,
    ) -> Result<Vec<Supernode>> {
        let (Self { graph, pattern, nodes, monitor, .. }, isa) = (self, Isa::best());
        let (order, first) = (&pattern.order, branch.columns.start);
        // The first supernode that waits for each column, and last for any column after the branch.
        let mut waiting = vec![NONE; branch.columns.len() + 1];
        let wait = |waiting: &mut [usize], index: usize, supernode: &mut Supernode| {
            let row = nodes[pattern.starts[supernode.columns.end] - supernode.tail];
            let column = branch.columns.end.min(order.positions[row as usize] as usize);
            supernode.next = std::mem::replace(&mut waiting[column - first], index);
            supernode.tail -= 1;
        };
        for (index, supernode) in supernodes.iter_mut().enumerate() {
            supernode.tail += 1;
            wait(&mut waiting, index, supernode);
        }
        let mut previous = None;
        for (count, column) in (1..).zip(branch.trunk()) {
            if count % COLUMNS_PER_REPORT == 0 {
                let done = self.done.fetch_add(COLUMNS_PER_REPORT, Ordering::Relaxed);
                monitor.factor(done + COLUMNS_PER_REPORT, graph.node_count());
            }
            monitor.check()?;
            let node = order.nodes[column] as usize;
            values.grounds[column - first] = (self.q)(node);
            for (to, weight) in graph.edges_of(node) {
                let is_later = order.positions[to as usize] as usize > column;
                scratch.weights[to as usize] = [if is_later { weight } else { 0.0 }; W];
            }
            let len = pattern.column(column).len();
            let extends = previous.replace(column).is_some_and(|previous| {
                (previous + 1, pattern.parents[previous] as usize) == (column, column)
                    && pattern.column(previous).len() == len + 1
            });
            if !extends {
                let next = std::mem::replace(&mut waiting[column - first], supernodes.len());
                supernodes.push(Supernode { columns: column..column, tail: len, next });
            }
            if scratch.dense.len() < len {
                scratch.dense.resize(len, [0.0; W]);
            }
            let (newest, mut index) = (supernodes.len() - 1, waiting[column - first]);
            while index != NONE {
                let supernode = &mut supernodes[index];
                isa.run(
                    #[inline(always)]
                    || self.update(column, supernode, &mut values, scratch),
                );
                supernode.columns.end += usize::from(index == newest);
                let next = supernode.next;
                if supernode.tail > 0 {
                    wait(&mut waiting, index, supernode);
                }
                index = next;
            }
            isa.run(
                #[inline(always)]
                || self.finish(column, &mut values, &mut scratch.weights),
            );
        }
        let first_left = supernodes.get(waiting[branch.columns.len()]);
        Ok(std::iter::successors(first_left, |last| supernodes.get(last.next)).cloned().collect())
    }

    /// Adds the edges and the q that eliminating a supernode has left at `column`'s node.
    #[inline(always)]
    fn update(
        &self,
        column: usize,
        Supernode { columns, tail, .. }: &Supernode,
        values: &mut Values<'_, W>,
        Scratch { weights, dense }: &mut Scratch<W>,
    ) {
        let Values { first_column, first_entry, .. } = *values;
        let (shares, starts, tail) = (&*values.shares, &self.pattern.starts, *tail);
        let mut ground = [0.0; W];
        let mut source = inlined(
            #[inline(always)]
            |earlier: usize| {
                let (place, end) = (earlier - first_column, starts[earlier + 1] - first_entry);
                let (in_row, rest) = shares[end - tail - 1..end].split_at(1);
                ground = ground.plus(in_row[0].times(values.grounds[place]));
                (in_row[0].times(values.pivots[place]), &rest[..tail])
            },
        );
        let Some(last) = columns.clone().next_back() else { return };
        let (mut scale, mut sum) = source(last);
        if columns.len() > 1 {
            let dense = &mut dense[..tail];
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
            weights[node as usize] = weights[node as usize].plus(scale.times(share));
        }
        let total = &mut values.grounds[column - first_column];
        *total = total.plus(ground);
    }

    #[inline(always)]
    fn finish(&self, column: usize, values: &mut Values<'_, W>, weights: &mut [[f64; W]]) {
        let (entries, place) = (self.pattern.column(column), column - values.first_column);
        let shares = &mut values.shares[entries.start - values.first_entry..][..entries.len()];
        let (nodes, mut pivot) = (&self.nodes[entries], values.grounds[place]);
        for (share, &node) in shares.iter_mut().zip(nodes) {
            *share = std::mem::replace(&mut weights[node as usize], [0.0; W]);
            pivot = pivot.plus(*share);
        }
        for share in shares {
            *share = lanes(|c| share[c] / pivot[c]);
        }
        values.pivots[place] = pivot;
    }
}

impl<const W: usize> Values<'_, W> {
    /// Splits off the values before a column.
    fn split_off(&mut self, column: usize, pattern: &Pattern) -> Self {
        const FIT: &str = "a part lies within its branch";
        let first_column = std::mem::replace(&mut self.first_column, column);
        let first_entry = std::mem::replace(&mut self.first_entry, pattern.starts[column]);
        Self {
            first_column,
            first_entry,
            shares: self.shares.split_off_mut(..self.first_entry - first_entry).expect(FIT),
            pivots: self.pivots.split_off_mut(..column - first_column).expect(FIT),
            grounds: self.grounds.split_off_mut(..column - first_column).expect(FIT),
        }
    }
}
