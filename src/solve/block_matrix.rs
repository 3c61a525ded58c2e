//! Q + L in the solver's precision, cut into the blocks of a [`Schedule`].
//!
//! A block is swept in order or in reverse, so each of its rows keeps the earlier neighbours apart from
//! the later ones. The few arcs between the blocks of one stage, the *cuts*, are listed separately.

use std::ops::Range;

use super::rows::{NO_SUMS, Shape, Sums, rows, rows_mut, sum_rows};
use super::swept::Swept;
use super::triangle::{Arcs, Triangle};
use crate::forest::Problem;
use crate::graph::schedule::Schedule;
use crate::kernel::{Buffer, Float, Lanes, parallel, with_width};

/// Whether a graph of so many edges fits the 32-bit offsets of a block's triangles.
pub fn can_index(edges: usize) -> bool {
    edges < 1 << 31
}

/// An arc that leaves its block.
#[derive(Clone, Copy, Debug)]
pub struct Cut<T> {
    /// Its row within the block.
    pub row: u32,
    /// The node that it leads to.
    pub to: u32,
    pub weight: T,
}

#[derive(Debug)]
pub struct Block<T> {
    pub nodes: Range<usize>,
    /// The nodes that its triangles may lead to: its own, or all if there are several stages.
    reach: Range<usize>,
    pub q: Buffer<T>,
    /// By row.
    pub cuts: Vec<Cut<T>>,
    pub earlier: Triangle<T>,
    pub later: Triangle<T>,
}

impl<T: Float> Block<T> {
    fn of(Problem { graph, q, .. }: Problem<'_>, nodes: Range<usize>, stage: Range<usize>) -> Self {
        let is_only_stage = stage.len() == graph.node_count();
        let reach = if is_only_stage { nodes.clone() } else { 0..graph.node_count() };
        let [earlier, later] = Triangle::pair(graph, nodes.clone(), reach.clone());
        let mut block = Self {
            q: Buffer::zeroed(nodes.len()),
            cuts: Vec::new(),
            earlier,
            later,
            nodes: nodes.clone(),
            reach,
        };
        block.q.iter_mut().zip(nodes.clone()).for_each(|(own, node)| *own = T::narrow(q.at(node)));
        let is_outside = |to: &u32| !nodes.contains(&(*to as usize));
        if !is_only_stage {
            // Sweeps would race on such an arc.
            let arcs = &graph.targets[graph.row(nodes.start).start..graph.row(nodes.end - 1).end];
            let is_cut = |to: &u32| is_outside(to) & stage.contains(&(*to as usize));
            assert!(!arcs.iter().fold(false, |any, to| any | is_cut(to)));
            return block;
        }
        for (row, node) in (0..).zip(nodes.clone()).filter(|_| nodes.len() < graph.node_count()) {
            let near = graph.neighbours(node);
            if near.first().is_some_and(is_outside) || near.last().is_some_and(is_outside) {
                let cuts = graph.edges_of(node).filter(|arc| is_outside(&arc.0));
                block.cuts.extend(cuts.map(|(to, weight)| Cut {
                    row,
                    to,
                    weight: T::narrow(weight),
                }));
            }
        }
        block
    }

    /// A block whose triangles have room for this many arcs each. Its rows are then set in order.
    pub fn with_room(nodes: Range<usize>, arcs: usize) -> Self {
        let [earlier, later] = [(); 2].map(|()| Triangle::with_room(nodes.len(), arcs));
        Self {
            q: Buffer::zeroed(nodes.len()),
            cuts: Vec::new(),
            earlier,
            later,
            reach: nodes.clone(),
            nodes,
        }
    }

    /// Sets the next row from its neighbours, and leaves those in disorder.
    #[inline]
    pub fn set_row(&mut self, row: usize, q: T, neighbours: &mut [(u32, T)]) {
        let (mut earlier, mut inside) = (0, 0);
        for place in 0..neighbours.len() {
            let (to, weight) = neighbours[place];
            let local = (to as usize).wrapping_sub(self.nodes.start);
            if local < self.nodes.len() {
                neighbours[inside] = neighbours[earlier];
                neighbours[if local < row { earlier } else { inside }] = (local as u32, weight);
                (earlier, inside) = (earlier + usize::from(local < row), inside + 1);
            } else {
                self.cuts.push(Cut { row: row as u32, to, weight });
            }
        }
        self.earlier.set_row(row, &neighbours[..earlier]);
        self.later.set_row(row, &neighbours[earlier..inside]);
        self.q[row] = q;
    }

    /// The earlier and the later neighbours.
    #[inline(always)]
    pub fn triangles(&self) -> [Arcs<'_, T>; 2] {
        [self.earlier.arcs(), self.later.arcs()]
    }

    /// The arcs from these nodes, cut ones included.
    pub fn arcs(&self) -> usize {
        self.earlier.count + self.later.count + self.cuts.len()
    }

    /// The rows of Ax, summed from differences so that a smooth x loses no digits. Returns xᵀAx,
    /// and the products of `other` with x and with Ax.
    fn multiply<const W: usize>(
        &self,
        shape: Shape,
        x: &[T],
        other: &[T],
        product: &mut [T],
    ) -> Sums {
        let (whole, product) = (rows::<T, W>(x), rows_mut::<T, W>(product));
        let (x, other) = (&whole[self.nodes.clone()], &rows::<T, W>(other)[self.nodes.clone()]);
        let ([earlier, later], q, mut cuts) =
            (self.triangles(), &self.q[..x.len()], &self.cuts[..]);
        let reachable = &whole[self.reach.clone()];
        let (other, product) = (&other[..x.len()], &mut product[..x.len()]);
        shape.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                sum_rows(
                    x.len(),
                    #[inline(always)]
                    |row| {
                        let own = x[row];
                        let sum = earlier.sum_of::<W>(
                            row,
                            own.scaled(q[row]),
                            reachable.into(),
                            #[inline(always)]
                            |other| own.minus(other),
                        );
                        let mut sum = later.sum_of::<W>(
                            row,
                            sum,
                            reachable.into(),
                            #[inline(always)]
                            |other| own.minus(other),
                        );
                        while let [cut, rest @ ..] = cuts
                            && cut.row as usize == row
                        {
                            sum = sum.plus(own.minus(whole[cut.to as usize]).scaled(cut.weight));
                            cuts = rest;
                        }
                        product[row] = sum;
                        [own.times(sum), own.times(other[row]), sum.times(other[row])]
                    },
                )
            },
        )
    }
}

type BlockWork<'a, T> = dyn Fn(usize, &Block<T>, &mut [T]) -> Sums + Sync + 'a;
type SweepWork<'a, T, S, const K: usize> =
    dyn Fn(usize, &Block<T>, Swept<'_, S>, [&mut [T]; K]) -> Sums + Sync + 'a;

/// The order in which a sweep takes the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sweep {
    Forwards,
    Backwards,
}

#[derive(Debug)]
pub struct BlockMatrix<T> {
    pub blocks: Vec<Block<T>>,
    /// The blocks of each stage.
    stages: Vec<Range<usize>>,
}

impl<T: Float> BlockMatrix<T> {
    /// The matrix of a problem. A schedule of several stages must have no cuts.
    pub fn of(problem: Problem<'_>, schedule: &Schedule) -> Self {
        let blocks = schedule.stages.iter().flat_map(|stage| {
            schedule.blocks[stage.clone()].iter().map(|nodes| (nodes.clone(), schedule.rows(stage)))
        });
        let blocks = parallel::map(blocks, |_, (nodes, stage)| Block::of(problem, nodes, stage));
        Self { blocks, stages: schedule.stages.clone() }
    }

    /// The matrix of a problem, in one stage of blocks of `block_rows` nodes.
    pub fn side_by_side(problem: Problem<'_>, block_rows: usize) -> Self {
        Self::of(problem, &Schedule::regular(problem.graph.node_count(), block_rows, usize::MAX))
    }

    /// The matrix of these blocks, in one stage.
    pub fn of_blocks(blocks: Vec<Block<T>>) -> Self {
        Self { stages: Vec::from_iter(std::iter::once(0..blocks.len())), blocks }
    }

    pub fn nodes(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.nodes.end)
    }

    /// The nodes and the arcs, which together measure the work of a pass.
    pub fn size(&self) -> usize {
        self.nodes() + self.blocks.iter().map(Block::arcs).sum::<usize>()
    }

    /// The arcs between blocks.
    pub fn cuts(&self) -> usize {
        self.blocks.iter().map(|block| block.cuts.len()).sum()
    }

    /// Cuts a vector of `width` values a node into the blocks' parts.
    pub fn split<'a, V>(
        &'a self,
        width: usize,
        vector: &'a mut [V],
    ) -> impl Iterator<Item = &'a mut [V]> {
        parallel::pieces(vector, self.blocks.iter().map(move |block| block.nodes.len() * width))
    }

    /// Adds up `work(index, block, its part of the vector)`.
    pub fn sum_blocks(&self, width: usize, vector: &mut [T], work: &BlockWork<'_, T>) -> Sums {
        match &self.blocks[..] {
            [] => NO_SUMS,
            [only] => work(0, only, vector),
            blocks => parallel::sum(self.split(width, vector), |index, part| {
                work(index, &blocks[index], part)
            }),
        }
    }

    /// Adds up `work(index, block, its view of the swept vector, its parts of the others)`, stage by stage.
    pub fn sweep<S: Float, const K: usize>(
        &self,
        direction: Sweep,
        width: usize,
        swept: &mut [S],
        mut others: [&mut [T]; K],
        work: &SweepWork<'_, T, S, K>,
    ) -> Sums {
        let values = |rows: &Range<usize>| rows.start * width..rows.end * width;
        let (mut totals, last) = (NO_SUMS, self.stages.len().saturating_sub(1));
        for step in 0..self.stages.len() {
            let stage = &self.stages[if direction == Sweep::Forwards { step } else { last - step }];
            let blocks = &self.blocks[stage.clone()];
            let first = blocks.first().map_or(0, |block| block.nodes.start * width);
            let mut rests = others.each_mut().map(|vector| &mut vector[first..]);
            let parts = blocks.iter().map(|block| {
                let len = block.nodes.len() * width;
                rests.each_mut().map(|rest| rest.split_off_mut(..len).expect("the blocks fit"))
            });
            let views = blocks.iter().map(|block| [values(&block.reach), values(&block.nodes)]);
            let sums =
                parallel::sum(Swept::of_stage(swept, views).zip(parts), |index, (view, parts)| {
                    work(stage.start + index, &blocks[index], view, parts)
                });
            totals = std::array::from_fn(|which| totals[which].plus(sums[which]));
        }
        totals
    }

    /// Computes Ax. Returns xᵀAx, and the products of `other` with x and with Ax.
    pub fn multiply(&self, shape: Shape, x: &[T], other: &[T], product: &mut [T]) -> Sums {
        self.sum_blocks(shape.width, product, &|_, block, product| {
            with_width!(shape.width, W => block.multiply::<W>(shape, x, other, product))
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_graph_is_refused_before_its_arcs_overflow_32_bit_offsets() {
        let most = u32::MAX as usize / 2;
        assert!(
            super::can_index(most) && !super::can_index(most + 1) && !super::can_index(1 << 32)
        );
    }
}
