//! Gaussian elimination without subtractions, after Grassmann, Taksar and Heyman, for a directed
//! graph on which walks take too long for sweeps.
//!
//! Eliminating a node hands its arcs, and its q, to those that point to it. A pivot is the sum of what
//! is left of a row, so every number keeps its relative accuracy, however stiff the system is. Both
//! triangular solves then only take weighted means.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Result;
use crate::graph::Graph;
use crate::graph::ordering::Order;
use crate::kernel::Lanes;
use crate::monitor::Monitor;

/// A product below this may have lost digits to underflow.
const LEAST_PRODUCT: f64 = 1e-280;
/// By the matrix-tree theorem, each rounding of an entry moves the result by at most two of them. An
/// entry is rounded about four times by the elimination and four by the solves.
const ROUNDINGS: f64 = 16.0;
/// The memory of an entry, in a list that grows by doubling.
pub const ENTRY_BYTES: u64 = 32;

/// Rows of a sparse triangle: a node, and its share of a mean.
#[derive(Default)]
struct Shares {
    ends: Vec<usize>,
    entries: Vec<(u32, f64)>,
}

impl Shares {
    fn row(&self, row: usize) -> &[(u32, f64)] {
        &self.entries[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    fn mean<const W: usize>(&self, row: usize, x: &[[f64; W]]) -> [f64; W] {
        let terms = self.row(row).iter().map(|&(node, share)| x[node as usize].scaled(share));
        terms.fold([0.0; W], Lanes::plus)
    }
}

/// The factors of Q + L. Each row of either also has the share of its own node.
pub struct Elimination {
    order: Vec<u32>,
    /// Where a node's q came from, by the time of its own elimination.
    forward: Shares,
    /// Where a walk goes from there. It stops with the node's own share.
    backward: Shares,
    /// A bound on the error of any entry, over the largest |y|.
    pub error: f64,
}

/// The limits on an elimination.
#[derive(Clone, Copy)]
pub struct Budget {
    pub entries: usize,
    pub work: f64,
}

/// Positive numbers, or their logarithms. A drift along a chain makes chances too small for `f64`.
struct Numbers<const IS_LOG: bool>;

impl<const IS_LOG: bool> Numbers<IS_LOG> {
    const ZERO: f64 = if IS_LOG { f64::NEG_INFINITY } else { 0.0 };

    fn of(value: f64) -> f64 {
        if IS_LOG { value.ln() } else { value }
    }

    fn value(number: f64) -> f64 {
        if IS_LOG { number.exp() } else { number }
    }

    fn plus(a: f64, b: f64) -> f64 {
        match (a.min(b), a.max(b)) {
            _ if !IS_LOG => a + b,
            (f64::NEG_INFINITY, most) => most,
            (least, most) => most + (least - most).exp().ln_1p(),
        }
    }

    fn times(a: f64, b: f64) -> f64 {
        if IS_LOG { a + b } else { a * b }
    }

    /// Divides some entries by their sum, and returns that sum.
    fn normalise(entries: &mut [(u32, f64)]) -> f64 {
        let total = entries.iter().fold(Self::ZERO, |sum, entry| Self::plus(sum, entry.1));
        for (_, number) in entries.iter_mut().filter(|entry| entry.1 != Self::ZERO) {
            *number = if IS_LOG { *number - total } else { *number / total };
        }
        total
    }

    /// None if the factors are over budget. After an underflow, it starts again in logarithms.
    fn eliminate(
        givers: &Graph,
        q: &[f64],
        order: &Order,
        budget: Budget,
        monitor: &Monitor,
    ) -> Result<Option<Elimination>> {
        let zero = Self::ZERO;
        let (mut forward, mut backward) = (Shares::default(), Shares::default());
        // The row that is being reduced, by position: the earlier ones in order, and the later ones.
        let mut row = vec![zero; q.len()];
        let (mut earlier, mut later) = (BinaryHeap::new(), Vec::new());
        let (mut work, mut largest, mut terms) = (0.0, 1.0_f64, 0.0);
        for (position, &node) in (0..).zip(&order.nodes) {
            let mut add = |to: u32, weight: f64, row: &mut [f64], earlier: &mut BinaryHeap<_>| {
                if row[to as usize] == zero && to != position {
                    if to < position { earlier.push(Reverse(to)) } else { later.push(to) }
                }
                row[to as usize] =
                    if to == position { zero } else { Self::plus(row[to as usize], weight) };
            };
            for (to, weight) in givers.edges_of(node as usize) {
                add(order.positions[to as usize], Self::of(weight), &mut row, &mut earlier);
            }
            let first = forward.entries.len();
            forward.entries.push((position, Self::of(q[node as usize])));
            while let Some(Reverse(gone)) = earlier.pop() {
                let weight = std::mem::replace(&mut row[gone as usize], zero);
                let shares = backward.row(gone as usize);
                for &(to, share) in shares.iter().filter(|entry| entry.1 != zero) {
                    let part = Self::times(weight, share);
                    if !IS_LOG && part.min(share) < LEAST_PRODUCT {
                        drop((forward, backward, row));
                        return Numbers::<true>::eliminate(givers, q, order, budget, monitor);
                    }
                    largest =
                        if IS_LOG { largest.max(part.abs()).max(share.abs()) } else { largest };
                    if to == gone {
                        forward.entries.push((gone, part))
                    } else {
                        add(to, part, &mut row, &mut earlier)
                    }
                }
                work += shares.len() as f64;
            }
            let start = backward.entries.len();
            backward.entries.push((position, Self::normalise(&mut forward.entries[first..])));
            for to in later.drain(..) {
                backward.entries.push((to, std::mem::replace(&mut row[to as usize], zero)));
            }
            Self::normalise(&mut backward.entries[start..]);
            // A sum is off by up to one rounding for each term, and that moves all of them.
            terms += (forward.entries.len() - first).pow(2) as f64;
            terms += (backward.entries.len() - start).pow(2) as f64;
            forward.ends.push(forward.entries.len());
            backward.ends.push(backward.entries.len());
            if forward.entries.len() + backward.entries.len() > budget.entries || work > budget.work
            {
                return Ok(None);
            }
            monitor.check()?;
        }
        let entries = forward.entries.iter_mut().chain(&mut backward.entries);
        let count = entries.map(|entry| entry.1 = Self::value(entry.1)).count();
        let error = f64::EPSILON / 2.0 * (ROUNDINGS * count as f64 * largest + 2.0 * terms);
        Ok(Some(Elimination { order: order.nodes.clone(), forward, backward, error }))
    }
}

impl Elimination {
    /// Row i of `givers` lists the nodes that node i takes from. None if the factors are over budget.
    pub fn of(
        givers: &Graph,
        q: &[f64],
        budget: Budget,
        monitor: &Monitor,
    ) -> Result<Option<Self>> {
        let arcs = (0..givers.node_count())
            .flat_map(|node| givers.neighbours(node).iter().map(move |&to| (node as u32, to)));
        let undirected = Graph::from_edges(givers.node_count(), arcs)?;
        let Some(order) = Order::minimum_fill(&undirected, budget.entries, &|| monitor.check())?
        else {
            return Ok(None);
        };
        Numbers::<false>::eliminate(givers, q, &order, budget, monitor)
    }

    /// Turns y into x = Ky. `scratch` has the same length.
    pub fn solve<const W: usize>(&self, y: &mut [[f64; W]], scratch: &mut [[f64; W]]) {
        for (position, &node) in self.order.iter().enumerate() {
            scratch[position] = y[node as usize];
            scratch[position] = self.forward.mean(position, scratch);
        }
        for (position, &node) in self.order.iter().enumerate().rev() {
            scratch[position] = self.backward.mean(position, scratch);
            y[node as usize] = scratch[position];
        }
    }
}
