//! One pass of P = T⁻¹W over a tile, where W has the self-loops and T holds its degrees.
//!
//! Every normalisation is this average with its rows scaled before and after, so an unweighted arc is one addition.
//! The nodes are in the graph's local order, if it has one.

use std::sync::Arc;

use crate::Result;
use crate::graph::laplacian::sum_terms;
use crate::graph::ordering::Order;
use crate::graph::{Graph, HUB_DEGREE};
use crate::kernel::{FAR, Float, Lanes, Stored, parallel, prefetch_far};
use crate::monitor::Monitor;
use crate::system::memory::Ledger;

/// The tasks between two looks at the flag that cancels. Their arcs take a few tens of megabytes.
const TASKS_AT_ONCE: usize = 128;
/// The memory of the arcs that are in use, where the others are handed back.
const STREAMED_BYTES: u64 = 64 << 20;
/// Where only some rows are wanted, the neighbours of the one so many places on are requested.
const ROWS_AHEAD: usize = 3;

/// The average over each node's neighbours.
pub struct Averaging {
    /// Row i lists the nodes that position i takes from.
    pub givers: Graph,
    pub order: Arc<Order>,
    /// The diagonal of T. It is 0 at a node with no way out, which keeps what it has.
    pub totals: Vec<f64>,
    /// The least and the largest total but 0. A node with no way out has a loop of the least.
    pub degrees: [f64; 2],
    /// The weight of the self-loop at each position, or one for all.
    loops: Vec<f64>,
    /// Whether the arcs are handed back to the system as a pass goes by.
    is_streamed: bool,
}

impl Averaging {
    /// `graph` is oriented as the system is. Without `added_loops`, its own self-loops do not count either.
    /// The arcs stay resident only if the `spare` bytes have room for them.
    pub fn new(graph: &Graph, added_loops: Option<f64>, spare: u64) -> Result<Self> {
        let (local, order) = graph.in_local_order();
        let order = order.unwrap_or_default();
        let mut loops = vec![added_loops.unwrap_or(0.0)];
        for (node, weight) in graph.self_loops().filter(|_| added_loops.is_some()) {
            loops.resize(graph.node_count(), loops[0]);
            loops[order.position_of(node as usize)] += weight;
        }
        let total = |position: usize| local.degree(position) + loops[position.min(loops.len() - 1)];
        let totals = parallel::tabulate(graph.node_count(), total);
        let positive = totals.iter().copied().filter(|&total| total > 0.0);
        let degrees = [positive.clone().reduce(f64::min), positive.reduce(f64::max)]
            .map(|end| end.unwrap_or(1.0));
        let givers = local.givers()?;
        Ok(Self { is_streamed: spare < givers.arc_bytes(), givers, order, totals, degrees, loops })
    }

    /// The ledger that is left beside an average on this graph, if no more of the arcs stay resident than must.
    pub fn least_ledger(graph: &Graph, ledger: Ledger) -> Ledger {
        let per_node =
            8 + 16 * u64::from(graph.local.is_some()) + 8 * u64::from(graph.self_loops().len() > 0);
        let ledger = ledger.reserving(per_node * graph.node_count() as u64);
        match graph.is_mapped() {
            _ if graph.is_transposed() => ledger.reserving(graph.bytes() as u64),
            true => ledger.freeing(graph.arc_bytes().saturating_sub(STREAMED_BYTES)),
            false => ledger,
        }
    }

    /// These positions, with all that they take from.
    pub fn with_givers(&self, is_wanted: &[bool]) -> Vec<bool> {
        let mut is_needed = is_wanted.to_vec();
        for (stretch, is_wanted) in is_wanted.chunks(1 << 16).enumerate() {
            for (position, _) in (stretch << 16..).zip(is_wanted).filter(|pair| *pair.1) {
                self.givers
                    .neighbours(position)
                    .iter()
                    .for_each(|&to| is_needed[to as usize] = true);
            }
            self.release();
        }
        is_needed
    }

    fn release(&self) {
        if self.is_streamed {
            self.givers.release_arcs();
        }
    }

    /// Calls `finish(position, its average of from, its row of to, tally)` for all positions, or those that are needed.
    /// That closure must be `#[inline(always)]`. Returns the tally of each task, in order.
    pub fn pass<S: Stored, const W: usize, A: Copy + Send + Sync>(
        &self,
        from: &[[S; W]],
        to: &mut [[S; W]],
        is_needed: Option<&[bool]>,
        monitor: &Monitor,
        blank: A,
        finish: impl Fn(usize, [S::Sum; W], &mut [S; W], &mut A) + Sync + Copy,
    ) -> Result<Vec<A>> {
        let (rows, mut tallies) = (self.givers.block_rows(), Vec::new());
        for (round, to) in to.chunks_mut(TASKS_AT_ONCE * rows).enumerate() {
            monitor.check()?;
            tallies.extend(parallel::map(to.chunks_mut(rows), |task, block| {
                let first = (round * TASKS_AT_ONCE + task) * rows;
                let is_listed =
                    |&position: &usize| is_needed.is_none_or(|is_needed| is_needed[position]);
                let mut listed = Vec::from_iter(first..first + block.len());
                listed.retain(is_listed);
                S::run::<W, _>(
                    #[inline(always)]
                    move || {
                        let mut tally = blank;
                        for (place, &position) in listed.iter().enumerate() {
                            if let Some(&soon) =
                                listed.get(place + ROWS_AHEAD).filter(|_| is_needed.is_some())
                            {
                                self.givers
                                    .neighbours(soon)
                                    .iter()
                                    .for_each(|&to| prefetch_far(from, to as usize));
                            }
                            let mean = self.mean(
                                from,
                                position,
                                if is_needed.is_some() { 0 } else { FAR },
                            );
                            finish(position, mean, &mut block[position - first], &mut tally);
                        }
                        tally
                    },
                )
            }));
            self.release();
        }
        Ok(tallies)
    }

    /// One row of the product. The rows of the arcs that are `lead` places on are requested meanwhile.
    #[inline(always)]
    fn mean<S: Stored, const W: usize>(
        &self,
        from: &[[S; W]],
        position: usize,
        lead: usize,
    ) -> [S::Sum; W] {
        let (targets, weights, arcs) =
            (&self.givers.targets[..], self.givers.weights(), self.givers.row(position));
        let (total, kept) = match self.totals[position] {
            0.0 => (self.degrees[0], self.degrees[0]),
            total => (total, self.loops[position.min(self.loops.len() - 1)]),
        };
        let inverse = 1.0 / total;
        let mut mean = S::load(&from[position]).scaled(S::Sum::narrow(kept * inverse));
        prefetch_far(targets, arcs.end + 4 * FAR);
        // A hub is summed in pieces, which keeps `f32` accurate.
        let mut start = arcs.start;
        while start < arcs.end {
            let near = &targets[start..arcs.end.min(start + HUB_DEGREE)];
            let ahead = targets.get(start + lead..start + lead + near.len()).unwrap_or(near);
            mean = mean.plus(match weights.get(start..start + near.len()) {
                None => sum_terms(
                    near.len(),
                    #[inline(always)]
                    |arc| {
                        prefetch_far(from, ahead[arc] as usize);
                        S::load(&from[near[arc] as usize])
                    },
                )
                .scaled(S::Sum::narrow(inverse)),
                Some(weights) => sum_terms(
                    near.len(),
                    #[inline(always)]
                    |arc| {
                        prefetch_far(from, ahead[arc] as usize);
                        S::load(&from[near[arc] as usize])
                            .scaled(S::Sum::narrow(weights[arc] * inverse))
                    },
                ),
            });
            start += near.len();
        }
        mean
    }
}
