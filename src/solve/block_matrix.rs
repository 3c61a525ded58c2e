//! Q + L in the solver's precision, cut into blocks of consecutive nodes.
//!
//! A block can be swept on its own, in order or in reverse, so each of its rows keeps the earlier
//! neighbours apart from the later ones. The few arcs between blocks are listed separately.

use std::ops::Range;

use super::rows::{NO_SUMS, Shape, Sums, rows, rows_mut, sum_rows};
use super::triangle::{Arcs, Triangle};
use crate::forest::Problem;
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
    pub q: Buffer<T>,
    /// By row.
    pub cuts: Vec<Cut<T>>,
    pub earlier: Triangle<T>,
    pub later: Triangle<T>,
}

impl<T: Float> Block<T> {
    fn of(Problem { graph, q, .. }: Problem<'_>, nodes: Range<usize>) -> Self {
        let [earlier, later] = Triangle::pair(graph, nodes.clone());
        let mut block = Self {
            q: Buffer::zeroed(nodes.len()),
            cuts: Vec::new(),
            earlier,
            later,
            nodes: nodes.clone(),
        };
        block.q.iter_mut().zip(nodes.clone()).for_each(|(own, node)| *own = T::narrow(q.at(node)));
        let is_outside = |to: &u32| !nodes.contains(&(*to as usize));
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
        Self { q: Buffer::zeroed(nodes.len()), cuts: Vec::new(), earlier, later, nodes }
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
        let (other, product) = (&other[..x.len()], &mut product[..x.len()]);
        shape.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                sum_rows(
                    x.len(),
                    #[inline(always)]
                    |row| {
                        let own = x[row];
                        let sum = earlier.sum_of::<W, false>(
                            row,
                            own.scaled(q[row]),
                            x,
                            #[inline(always)]
                            |other| own.minus(other),
                        );
                        let mut sum = later.sum_of::<W, false>(
                            row,
                            sum,
                            x,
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
type PairWork<'a, T> = dyn Fn(&Block<T>, [&mut [T]; 2]) -> Sums + Sync + 'a;

#[derive(Debug)]
pub struct BlockMatrix<T> {
    pub blocks: Vec<Block<T>>,
}

impl<T: Float> BlockMatrix<T> {
    /// The matrix of a problem, in blocks of `block_rows` nodes.
    pub fn of(problem: Problem<'_>, block_rows: usize) -> Self {
        let count = problem.graph.node_count();
        let block =
            |first: usize| Block::of(problem, first..count.min(first.saturating_add(block_rows)));
        let firsts = (0..count).step_by(block_rows.max(1));
        Self { blocks: parallel::map(firsts, |_, first| block(first)) }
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

    /// Adds up `work(block, its parts of two vectors)`.
    pub fn sum_block_pairs(
        &self,
        width: usize,
        [first, second]: [&mut [T]; 2],
        work: &PairWork<'_, T>,
    ) -> Sums {
        let parts = self.split(width, first).zip(self.split(width, second));
        parallel::sum(parts, |index, parts| work(&self.blocks[index], parts.into()))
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
