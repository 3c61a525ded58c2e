//! Some consecutive rows of Q + L, which one thread sweeps in order or in reverse.
//!
//! Each row keeps its earlier neighbours apart from its later ones. The few arcs that lead to
//! another block of the same stage, the *cuts*, are listed separately.

use std::ops::Range;

use super::rows::{Sums, rows, rows_mut, sum_rows};
use super::triangle::{Arcs, MOST_PADDED, Triangle, TriangleWriter};
use crate::forest::Problem;
use crate::graph::Graph;
use crate::kernel::{Buffer, Float, Isa, Lanes, inlined};

/// Rows are padded to a length that one in so many exceeds at most.
const LONGER_ROWS: usize = 8;

/// An arc that leaves its block.
#[derive(Clone, Copy, Debug)]
pub struct Cut<T> {
    /// The row that the arc leaves, counted within the block.
    pub row: u32,
    /// The node that it leads to.
    pub to: u32,
    pub weight: T,
}

#[derive(Debug)]
pub struct Block<T> {
    pub nodes: Range<usize>,
    /// The nodes that its triangles may lead to: its own, or all if there are several stages.
    pub reach: Range<usize>,
    pub q: Buffer<T>,
    /// By row.
    pub cuts: Vec<Cut<T>>,
    /// The arcs from these nodes, with the cuts and without any padding.
    pub arcs: usize,
    /// The length that its rows are [padded](super::triangle) to, or 0. The padding leads to the row that
    /// a sweep writes first, which must hold finite values before that.
    pub padded: usize,
    /// The weight between each row and the one before it, and a last zero. It is empty without padding.
    links: Buffer<T>,
    triangles: [Triangle<T>; 2],
}

/// Fills the rows of a block in order.
pub struct BlockWriter<'a, T> {
    triangles: [TriangleWriter<'a, T>; 2],
    links: &'a mut [T],
    q: &'a mut [T],
    cuts: Vec<Cut<T>>,
    arcs: usize,
    padded: usize,
    nodes: Range<u32>,
    reach: Range<u32>,
    row: usize,
}

impl<T: Float> Block<T> {
    /// The rows of some nodes of a problem. `stage` has the nodes of all blocks that run beside it.
    /// `may_pad` is for tiles of a few columns.
    pub fn of(problem: Problem, nodes: Range<usize>, stage: Range<usize>, may_pad: bool) -> Self {
        let Problem { graph, q, .. } = problem;
        let is_only_stage = stage.len() == graph.node_count();
        let (offsets, targets) = (&graph.offsets[nodes.start..=nodes.end], &graph.targets[..]);
        let row_of = |ends: &[u64]| ends[0] as usize..ends[1] as usize;
        let all = &targets[row_of(&[offsets[0], offsets[nodes.len()]])];
        if !is_only_stage {
            // Sweeps would race on an arc between two blocks of the stage.
            let is_cut = |to: usize| stage.contains(&to) & !nodes.contains(&to);
            assert!(!all.iter().fold(false, |any, &to| any | is_cut(to as usize)));
        }
        let padded = if may_pad { padded_length(graph, nodes.clone()) } else { 0 };
        let earlier = match is_only_stage {
            true => all.len() / 2,
            false => (offsets.windows(2).zip(nodes.start as u32..))
                .map(|(ends, node)| targets[row_of(ends)].partition_point(|&to| to < node))
                .sum(),
        };
        let reach = if is_only_stage { nodes.clone() } else { 0..graph.node_count() };
        let room = [earlier, all.len() - earlier];
        Self::written([nodes.clone(), reach], room, graph.is_weighted(), padded, |writer| {
            for node in nodes {
                graph.edges_of(node).for_each(|(to, weight)| writer.push(to, T::narrow(weight)));
                writer.end_row(T::narrow(q.at(node)));
            }
        })
    }

    /// The block that `write` fills, with room for so many arcs in each triangle. Room that is never
    /// written takes no memory.
    pub fn written(
        [nodes, reach]: [Range<usize>; 2],
        room: [usize; 2],
        is_weighted: bool,
        padded: usize,
        write: impl FnOnce(&mut BlockWriter<'_, T>),
    ) -> Self {
        let (rows, is_weighted) = (nodes.len(), is_weighted || padded > 0);
        let mut triangles = room.map(|arcs| {
            Triangle::with_room(rows, arcs + padded * rows + MOST_PADDED, reach.len(), is_weighted)
        });
        let mut links = Buffer::zeroed(if padded > 0 { rows + 1 } else { 0 });
        let mut q = Buffer::zeroed(rows);
        let mut writer = BlockWriter {
            triangles: triangles.each_mut().map(Triangle::writer),
            links: &mut links,
            q: &mut q,
            cuts: Vec::new(),
            arcs: 0,
            reach: reach.start as u32..reach.end as u32,
            nodes: nodes.start as u32..nodes.end as u32,
            padded,
            row: 0,
        };
        write(&mut writer);
        let BlockWriter { cuts, arcs, .. } = { writer };
        Self { nodes, reach, q, cuts, arcs, padded, links, triangles }
    }

    /// The earlier and the later neighbours.
    #[inline(always)]
    pub fn triangles<const PADDED: usize>(&self) -> [Arcs<'_, T, PADDED>; 2] {
        let [earlier, later] = &self.triangles;
        [earlier.arcs(&self.links), later.arcs(self.links.get(1..).unwrap_or_default())]
    }

    /// w_ij (x_j + `damping` · x_i) along one of its cuts.
    #[inline(always)]
    pub fn inflow<const W: usize>(&self, cut: &Cut<T>, damping: f64, x: &[[T; W]]) -> [T; W] {
        let inside = x[self.nodes.start + cut.row as usize];
        x[cut.to as usize].plus(inside.scaled(T::narrow(damping))).scaled(cut.weight)
    }

    /// The rows of Ax, summed from differences so that a smooth x loses no digits. Returns xᵀAx,
    /// and the products of `other` with x and with Ax.
    #[inline(never)]
    pub fn multiply<const W: usize, const P: usize>(
        &self,
        x: &[T],
        other: &[T],
        product: &mut [T],
    ) -> Sums {
        Isa::best().run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let (whole, product) = (rows::<T, W>(x), rows_mut::<T, W>(product));
                let (first, count) = (self.nodes.start, product.len());
                let (x, other) = (&whole[first..][..count], &rows::<T, W>(other)[first..][..count]);
                let (reachable, q) = (whole[self.reach.clone()].into(), &self.q[..count]);
                let [earlier, later] = self.triangles::<P>();
                let earlier = earlier.checked_for(count, reachable);
                let later = later.checked_for(count, reachable);
                let mut cuts = CutCursor::<T>::new(&self.cuts);
                sum_rows(
                    count,
                    #[inline(always)]
                    |row| {
                        let centre = x[row];
                        let flow = inlined(
                            #[inline(always)]
                            |other| centre.minus(other),
                        );
                        let [above, below] = beside(x, row);
                        let sum = earlier.sum(row, centre.scaled(q[row]), reachable, above, flow);
                        let mut sum = later.sum(row, sum, reachable, below, flow);
                        while let Some(place) = cuts.next_in(row) {
                            let cut = self.cuts[place];
                            sum = sum.plus(flow(whole[cut.to as usize]).scaled(cut.weight));
                        }
                        product[row] = sum;
                        [centre.times(sum), centre.times(other[row]), sum.times(other[row])]
                    },
                )
            },
        )
    }
}

/// Calls `visit` with the row and the weight of each neighbour in a block's two triangles. Some may have
/// the weight 0.
#[inline(always)]
pub fn for_each_neighbour<T: Float, const PADDED: usize>(
    [earlier, later]: [Arcs<'_, T, PADDED>; 2],
    row: usize,
    mut visit: impl FnMut(usize, T),
) {
    earlier.for_each(row, &mut visit);
    if let (Some(above), Some(below)) = (earlier.link(row), later.link(row)) {
        visit(row.saturating_sub(1), above);
        visit(row + usize::from(below > T::ZERO), below);
    }
    later.for_each(row, &mut visit);
}

impl<T: Float> BlockWriter<'_, T> {
    /// Adds an arc to the current row, in any order.
    #[inline(always)]
    pub fn push(&mut self, to: u32, weight: T) {
        self.arcs += 1;
        if !self.reach.contains(&to) {
            return self.cuts.push(Cut { row: self.row as u32, to, weight });
        }
        let (node, target) = (self.nodes.start + self.row as u32, to - self.reach.start);
        let is_link = (self.padded > 0) & (to.abs_diff(node) == 1) & self.nodes.contains(&to);
        self.triangles[0].push_if((to < node) & !is_link, target, weight);
        self.triangles[1].push_if((to > node) & !is_link, target, weight);
        if self.padded > 0 {
            // Any other arc goes to the last place, which is cleared at the end of the row.
            self.links[if is_link & (to < node) { self.row } else { self.q.len() }] = weight;
        }
    }

    #[inline(always)]
    pub fn end_row(&mut self, q: T) {
        if self.padded > 0 {
            self.triangles[0].pad(self.padded, self.nodes.start - self.reach.start);
            self.triangles[1].pad(self.padded, self.nodes.end - 1 - self.reach.start);
            self.links[self.q.len()] = T::ZERO;
        }
        self.triangles[0].end_row();
        self.triangles[1].end_row();
        self.q[self.row] = q;
        self.row += 1;
    }
}

/// The length to pad some nodes' rows to, judged by a sample of them, or 0 if they are too irregular.
fn padded_length(graph: &Graph, nodes: Range<usize>) -> usize {
    let mut lengths = Vec::new();
    for node in nodes.clone().step_by((nodes.len() / 128) | 1) {
        let near = graph.neighbours(node).iter().map(|&to| to as usize);
        lengths.push(near.clone().filter(|&to| to + 1 < node).count());
        lengths.push(near.filter(|&to| to > node + 1).count());
    }
    let suits = |&len: &usize| {
        LONGER_ROWS * lengths.iter().filter(|&&length| length > len).count() <= lengths.len()
    };
    [1, 2, MOST_PADDED].into_iter().find(suits).unwrap_or(0)
}

/// The rows before and after one of x. At either end, whose link is zero, the row stands in itself.
#[inline(always)]
pub fn beside<R>(x: &[R], row: usize) -> [&R; 2] {
    let itself = &x[row];
    [x.get(row.wrapping_sub(1)).unwrap_or(itself), x.get(row + 1).unwrap_or(itself)]
}

/// Goes through the cuts of a block beside a loop over its rows, at one comparison for most rows.
pub struct CutCursor<'a, T, const IS_REVERSED: bool = false> {
    cuts: &'a [Cut<T>],
    place: usize,
    /// The row of the cut at that place.
    row: usize,
}

impl<'a, T, const IS_REVERSED: bool> CutCursor<'a, T, IS_REVERSED> {
    #[inline(always)]
    pub fn new(cuts: &'a [Cut<T>]) -> Self {
        Self::at(cuts, if IS_REVERSED { cuts.len().wrapping_sub(1) } else { 0 })
    }

    #[inline(always)]
    fn at(cuts: &'a [Cut<T>], place: usize) -> Self {
        Self { cuts, place, row: cuts.get(place).map_or(usize::MAX, |cut| cut.row as usize) }
    }

    /// The place of the next cut, if it is in this row.
    #[inline(always)]
    pub fn next_in(&mut self, row: usize) -> Option<usize> {
        if row != self.row {
            return None;
        }
        let place = self.place;
        *self = Self::at(self.cuts, if IS_REVERSED { place.wrapping_sub(1) } else { place + 1 });
        Some(place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::Q;
    use crate::generate::{barabasi_albert, grid, with_random_weights};
    use crate::solve::triangle::with_padding;

    fn check_against_plain_sums<const P: usize>(graph: &Graph, block: &Block<f32>) -> Vec<f32> {
        let x = Vec::from_iter((0..400).map(|node| (node as f32).sin()));
        let mut results = vec![0.0; 300];
        block.multiply::<1, P>(&x, &x, &mut results);
        let ([earlier, later], inside) = (block.triangles::<P>(), rows::<f32, 1>(&x[50..350]));
        let widened = Vec::from_iter(x[50..350].iter().map(|&value| f64::from(value)));
        for (row, node) in (50..350).enumerate() {
            let sum_over = |nodes: Range<usize>| -> f64 {
                let arcs = graph.edges_of(node).filter(|arc| nodes.contains(&(arc.0 as usize)));
                arcs.map(|(to, weight)| weight * f64::from(x[to as usize])).sum()
            };
            let [above, below] = beside(inside, row);
            let [before] = earlier.substitute(row, [1.0], 2.0, inside.into(), *above);
            let [after] = later.substitute(row, [1.0], 2.0, inside.into(), *below);
            let pairs = [
                (before.into(), 1.0 + 2.0 * sum_over(50..node)),
                (after.into(), 1.0 + 2.0 * sum_over(node..350)),
                (
                    earlier.widened_sum(row, widened[..].into(), above[0].into())[0],
                    sum_over(50..node),
                ),
                (results[row].into(), (0.5 + graph.degree(node)) * widened[row] - sum_over(0..400)),
            ];
            for (found, due) in pairs {
                assert!((found - due).abs() < 1e-5 * (1.0 + graph.degree(node)), "row {row}");
            }
            results.extend([before, after]);
        }
        results
    }

    #[test]
    fn the_kernels_match_plain_sums_and_padded_ones_give_the_same_bits() {
        let ladder = (0..398)
            .flat_map(|node| [(node, node + 1), (node, (node + 7) % 400), (node, node + 2)]);
        let band = (0..395).flat_map(|node| (1..5).map(move |step| (node, node + step)));
        let graphs = [
            (barabasi_albert(400, 12, 1).unwrap(), 0),
            (grid(20, 20).unwrap(), 1),
            (Graph::from_edges(400, ladder).unwrap(), 2),
            (Graph::from_edges(400, band).unwrap(), 4),
        ];
        for (plain, padded) in graphs {
            for graph in [with_random_weights(&plain, 1.0, 2).unwrap(), plain] {
                let block = Block::of(Problem::new(&graph, Q::Uniform(0.5)), 50..350, 0..400, true);
                assert_eq!(block.padded, padded);
                let fast = with_padding!(block, [f32; 1], P => check_against_plain_sums::<P>(&graph, &block));
                assert_eq!(fast, check_against_plain_sums::<0>(&graph, &block));
            }
        }
    }
}
