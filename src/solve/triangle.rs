//! The arcs of each row to its earlier neighbours, or those to its later ones.
//!
//! A sweep reads only one of the two, so each is stored by itself, and in the solver's precision.

use std::ops::Range;

use super::swept::Reachable;
use crate::graph::Graph;
use crate::kernel::{Buffer, Float, Lanes, inlined, parallel};

const ROWS_PER_TASK: usize = 4096;
/// In a shorter row, a second loop would cost more in mispredicted branches than it saves.
const LONG_ROW: usize = 16;
/// Most rows of a coarse mesh have no more arcs than this.
const SHORTEST_ROW: usize = 4;

/// Rows are counted from the first node of their block, and targets from the first that it can reach.
#[derive(Debug)]
pub struct Triangle<T> {
    starts: Buffer<u32>,
    /// Each is below `reach`, which the kernel relies on.
    targets: Buffer<u32>,
    reach: usize,
    /// Whether nearly every row has an arc to the row beside it, as in an image.
    is_chained: bool,
    /// Empty if each is 1.
    weights: Buffer<T>,
    /// The arcs, without any padding.
    pub count: usize,
}

/// A triangle as plain slices, which stay in registers.
#[derive(Clone, Copy)]
pub struct Arcs<'a, T> {
    starts: &'a [u32],
    targets: &'a [u32],
    weights: &'a [T],
    reach: usize,
    is_chained: bool,
}

impl<T: Float> Triangle<T> {
    /// Room for this many weighted arcs, fewer than 2³² with their padding. The rows are then set
    /// in order.
    pub fn with_room(rows: usize, arcs: usize) -> Self {
        let room = arcs + (SHORTEST_ROW - 1) * rows.min(arcs);
        let (targets, weights) = (Buffer::zeroed(room), Buffer::zeroed(room));
        let starts = Buffer::zeroed(rows + 1);
        Self { starts, targets, weights, reach: rows, is_chained: false, count: 0 }
    }

    /// The earlier and the later arcs from some consecutive nodes to those within `reach`.
    pub fn pair(graph: &Graph, nodes: Range<usize>, reach: Range<usize>) -> [Self; 2] {
        let (offsets, all) = (&graph.offsets[nodes.start..], &graph.targets[..]);
        let mut triangles =
            [(); 2].map(|()| Self { reach: reach.len(), ..Self::with_room(nodes.len(), 0) });
        let [earlier, later] =
            triangles.each_mut().map(|own| own.starts[1..].chunks_mut(ROWS_PER_TASK));
        let chained = parallel::map(earlier.zip(later), |task, (earlier, later)| {
            let mut chained = 0;
            for ((earlier, later), row) in earlier.iter_mut().zip(later).zip(task * ROWS_PER_TASK..)
            {
                let own = (nodes.start + row - reach.start) as u32;
                let targets = &all[offsets[row] as usize..offsets[row + 1] as usize];
                for local in targets.iter().map(|to| to.wrapping_sub(reach.start as u32)) {
                    *earlier += u32::from(local < own);
                    *later += u32::from((local > own) & (local < reach.len() as u32));
                    chained += u32::from(local == own + 1);
                }
            }
            chained as usize
        });
        let is_chained = nodes == reach && 10 * chained.iter().sum::<usize>() > 9 * nodes.len();
        for (triangle, is_later) in triangles.iter_mut().zip([false, true]) {
            triangle.is_chained = is_chained;
            triangle.fill(graph, nodes.clone(), reach.clone(), is_later);
        }
        triangles
    }

    /// Copies the arcs, when `starts` holds their number in each row.
    fn fill(&mut self, graph: &Graph, nodes: Range<usize>, reach: Range<usize>, is_later: bool) {
        let mut arcs = 0;
        for start in self.starts.iter_mut() {
            arcs += *start;
            *start = arcs;
        }
        (self.count, self.targets) = (arcs as usize, Buffer::zeroed(arcs as usize));
        self.weights = Buffer::zeroed(if graph.is_weighted() { arcs as usize } else { 0 });
        let starts = &self.starts[..];
        let last_row = reach.len().saturating_sub(1) as u32;
        let ends = |first: usize| &starts[first..=nodes.len().min(first + ROWS_PER_TASK)];
        let lengths = (0..nodes.len())
            .step_by(ROWS_PER_TASK)
            .map(ends)
            .map(|ends| (ends[ends.len() - 1] - ends[0]) as usize);
        let weight_lengths = lengths.clone().map(|arcs| arcs * usize::from(graph.is_weighted()));
        let pieces = parallel::pieces(&mut self.targets, lengths)
            .zip(parallel::pieces(&mut self.weights, weight_lengths));
        parallel::map(pieces, |task, (targets, weights)| {
            let (ends, first) = (ends(task * ROWS_PER_TASK), nodes.start + task * ROWS_PER_TASK);
            let (offsets, all, all_weights) =
                (&graph.offsets[first..], &graph.targets[..], graph.weights());
            for (own, row) in ends.windows(2).zip(offsets.windows(2)) {
                let (place, len) = ((own[0] - ends[0]) as usize, (own[1] - own[0]) as usize);
                // The arcs that leave the reach are at the two ends of a row.
                let (mut start, mut end) = (row[0] as usize, row[1] as usize);
                while len > 0 && !is_later && (all[start] as usize) < reach.start {
                    start += 1;
                }
                while len > 0 && is_later && all[end - 1] as usize >= reach.end {
                    end -= 1;
                }
                let from = if is_later { end - len } else { start };
                for arc in 0..len {
                    targets[place + arc] = (all[from + arc] - reach.start as u32).min(last_row);
                    if let Some(weight) = weights.get_mut(place + arc) {
                        *weight = T::narrow(all_weights[from + arc]);
                    }
                }
            }
        });
    }

    /// Sets the next row. A short one is padded with arcs of weight 0, since the end of a loop of
    /// irregular length costs more than they do.
    #[inline]
    pub fn set_row(&mut self, row: usize, arcs: &[(u32, T)]) {
        let (start, last_row) = (self.starts[row] as usize, self.starts.len() as u32 - 2);
        let end = start + if arcs.is_empty() { 0 } else { arcs.len().max(SHORTEST_ROW) };
        let (targets, weights) = (&mut self.targets[start..end], &mut self.weights[start..end]);
        for (place, (target, weight)) in targets.iter_mut().zip(weights).enumerate() {
            let (to, own) = arcs.get(place).copied().unwrap_or((arcs[0].0, T::ZERO));
            (*target, *weight) = (to.min(last_row), own);
        }
        self.starts[row + 1] = end as u32;
        self.count += arcs.len();
    }

    #[inline(always)]
    pub fn arcs(&self) -> Arcs<'_, T> {
        let Self { reach, is_chained, .. } = *self;
        Arcs {
            starts: &self.starts,
            targets: &self.targets,
            weights: &self.weights,
            reach,
            is_chained,
        }
    }
}

impl<T: Float> Arcs<'_, T> {
    #[inline(always)]
    fn of_row(self, row: usize) -> Range<usize> {
        let ends = &self.starts[row..row + 2];
        ends[0] as usize..ends[1] as usize
    }

    /// `first` + Σ w · x[target] over a row. In a sweep the nearest neighbour has only just been
    /// written, so it comes last: `DOWN` is for the later neighbours.
    #[inline(always)]
    pub fn sum<const W: usize, const DOWN: bool>(
        self,
        row: usize,
        first: [T; W],
        x: Reachable<'_, [T; W]>,
    ) -> [T; W] {
        self.sum_over::<W, DOWN>(
            self.of_row(row),
            first,
            x,
            #[inline(always)]
            |value| value,
        )
    }

    /// The same sum in a sweep that has just written `previous` to the row before this one. A narrow
    /// row would spend most of its time in waiting to read that back.
    #[inline(always)]
    pub fn sum_after<const W: usize, const DOWN: bool>(
        self,
        row: usize,
        first: [T; W],
        x: Reachable<'_, [T; W]>,
        previous: [T; W],
    ) -> [T; W] {
        let arcs = self.of_row(row);
        if const { size_of::<[T; W]>() <= 16 } && self.is_chained && !arcs.is_empty() {
            let (nearest, rest, beside) = match DOWN {
                true => (arcs.start, arcs.start + 1..arcs.end, row + 1),
                false => (arcs.end - 1, arcs.start..arcs.end - 1, row.wrapping_sub(1)),
            };
            if self.targets[nearest] as usize == beside {
                let sum = self.sum_over::<W, DOWN>(
                    rest,
                    first,
                    x,
                    #[inline(always)]
                    |value| value,
                );
                return match self.weights.get(nearest) {
                    Some(&weight) => sum.plus(previous.scaled(weight)),
                    None => sum.plus(previous),
                };
            }
        }
        self.sum::<W, DOWN>(row, first, x)
    }

    /// `first` + Σ w · `term(x[target])` over a row.
    #[inline(always)]
    pub fn sum_of<const W: usize>(
        self,
        row: usize,
        first: [T; W],
        x: Reachable<'_, [T; W]>,
        term: impl Fn([T; W]) -> [T; W],
    ) -> [T; W] {
        self.sum_over::<W, false>(self.of_row(row), first, x, term)
    }

    #[inline(always)]
    fn sum_over<const W: usize, const DOWN: bool>(
        self,
        arcs: Range<usize>,
        first: [T; W],
        x: Reachable<'_, [T; W]>,
        term: impl Fn([T; W]) -> [T; W],
    ) -> [T; W] {
        assert!(x.len() >= self.reach);
        let targets = &self.targets[arcs.clone()];
        let value = inlined(
            #[inline(always)]
            // SAFETY: every target was clamped to the reach when it was stored, and x covers that.
            |to: u32| term(unsafe { x.get(to as usize) }),
        );
        let (mut sum, mut targets) = (first, targets);
        // Long rows go four at a time, so that their additions overlap.
        let is_long = targets.len() >= LONG_ROW;
        if self.weights.is_empty() {
            while is_long && let Some([a, b, c, d]) = take_four::<_, DOWN>(&mut targets) {
                sum = sum.plus(value(a).plus(value(b)).plus(value(c).plus(value(d))));
            }
            fold::<_, _, DOWN>(
                targets.iter(),
                sum,
                #[inline(always)]
                |sum, &to| sum.plus(value(to)),
            )
        } else {
            let mut weights = &self.weights[arcs];
            while is_long
                && let Some([a, b, c, d]) = take_four::<_, DOWN>(&mut targets)
                && let Some([s, t, u, v]) = take_four::<_, DOWN>(&mut weights)
            {
                let low = value(a).scaled(s).plus(value(b).scaled(t));
                sum = sum.plus(low.plus(value(c).scaled(u).plus(value(d).scaled(v))));
            }
            fold::<_, _, DOWN>(
                targets.iter().zip(&weights[..targets.len()]),
                sum,
                #[inline(always)]
                |sum, (&to, &weight)| sum.plus(value(to).scaled(weight)),
            )
        }
    }

    /// Σ w · x[target] and Σ w over a row, in `f64`.
    #[inline(always)]
    pub fn widened_sum(self, row: usize, x: Reachable<'_, f64>) -> [f64; 2] {
        assert!(x.len() >= self.reach);
        self.each(row).fold([0.0; 2], |[sum, total], (to, weight)| {
            // SAFETY: every target was clamped to the reach when it was stored, and x covers that.
            [sum + weight.widen() * unsafe { x.get(to) }, total + weight.widen()]
        })
    }

    /// The sum of a row's weights.
    #[inline(always)]
    pub fn weight(self, row: usize) -> f64 {
        let arcs = self.of_row(row);
        let weights = self.weights.get(arcs.clone());
        weights
            .map_or(arcs.len() as f64, |weights| weights.iter().map(|weight| weight.widen()).sum())
    }

    /// The targets and weights of a row.
    #[inline(always)]
    pub fn each(self, row: usize) -> impl Iterator<Item = (usize, T)> {
        let arcs = self.of_row(row);
        let mut weights = self.weights.get(arcs.clone()).unwrap_or_default().iter();
        self.targets[arcs]
            .iter()
            .map(move |&to| (to as usize, weights.next().copied().unwrap_or(T::narrow(1.0))))
    }
}

/// Takes the next four values, in the direction of a sweep.
#[inline(always)]
fn take_four<V: Copy, const DOWN: bool>(values: &mut &[V]) -> Option<[V; 4]> {
    let (four, rest) = match DOWN {
        true => values.split_last_chunk().map(|(rest, four)| (four, rest))?,
        false => values.split_first_chunk()?,
    };
    *values = rest;
    Some(*four)
}

/// Unlike `Iterator::fold`, this always inlines.
#[inline(always)]
fn fold<I: DoubleEndedIterator, S, const DOWN: bool>(
    mut items: I,
    mut sum: S,
    add: impl Fn(S, I::Item) -> S,
) -> S {
    while let Some(item) = if DOWN { items.next_back() } else { items.next() } {
        sum = add(sum, item);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate::{barabasi_albert, with_random_weights};

    #[test]
    fn the_sums_are_those_of_the_graph_within_the_block() {
        let plain = barabasi_albert(400, 12, 1).unwrap();
        for graph in [with_random_weights(&plain, 1.0, 2).unwrap(), plain] {
            let (nodes, x) = (50..350, Vec::from_iter((0..300).map(|row| [f64::from(row).sin()])));
            let [earlier, later] = Triangle::<f64>::pair(&graph, nodes.clone(), nodes.clone());
            for (row, node) in nodes.clone().enumerate() {
                let inside = graph.edges_of(node).filter(|arc| nodes.contains(&(arc.0 as usize)));
                let due: f64 = inside.map(|(to, weight)| weight * x[to as usize - 50][0]).sum();
                let half = earlier.arcs().sum::<1, false>(row, [0.0], x[..].into());
                let [whole] = later.arcs().sum::<1, true>(row, half, x[..].into());
                assert!((whole - due).abs() < 1e-10);
            }
        }
    }

    #[test]
    fn a_chained_row_takes_its_nearest_neighbour_from_the_caller() {
        let plain = crate::generate::grid(20, 20).unwrap();
        for graph in [with_random_weights(&plain, 1.0, 2).unwrap(), plain] {
            let x = Vec::from_iter((0..400).map(|row| [f64::from(row).sin()]));
            let triangles = Triangle::<f64>::pair(&graph, 0..400, 0..400);
            let [earlier, later] = triangles.each_ref().map(Triangle::arcs);
            assert!(earlier.is_chained && later.is_chained);
            for row in 1..399 {
                let due: f64 = graph.edges_of(row).map(|(to, w)| w * x[to as usize][0]).sum();
                let half = earlier.sum_after::<1, false>(row, [0.0], x[..].into(), x[row - 1]);
                let [whole] = later.sum_after::<1, true>(row, half, x[..].into(), x[row + 1]);
                assert!((whole - due).abs() < 1e-12);
            }
        }
    }
}
