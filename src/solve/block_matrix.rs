//! Q + L in the solver's precision, cut into blocks of consecutive nodes.
//!
//! A block can be swept on its own, in order or in reverse, so each of its rows keeps the earlier
//! neighbours apart from the later ones. The few arcs between blocks are listed separately.

use std::ops::Range;

use super::rows::{Arcs, NO_SUMS, Shape, Sums, rows, rows_mut, sum_rows};
use crate::forest::Problem;
use crate::kernel::{Buffer, Float, Lanes, parallel, with_width};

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
    /// Where each row's earlier neighbours start, then its later ones, and where the last row ends.
    starts: Buffer<u32>,
    /// Counted from the block's first node.
    targets: Buffer<u32>,
    weights: Buffer<T>,
}

/// A block as plain slices.
#[derive(Clone, Copy)]
pub struct BlockRows<'a, T> {
    pub arcs: Arcs<'a, T>,
    starts: &'a [u32],
}

impl<T> BlockRows<'_, T> {
    #[inline(always)]
    pub fn earlier(&self, row: usize) -> Range<usize> {
        self.starts[2 * row] as usize..self.starts[2 * row + 1] as usize
    }

    #[inline(always)]
    pub fn later(&self, row: usize) -> Range<usize> {
        self.starts[2 * row + 1] as usize..self.starts[2 * row + 2] as usize
    }

    #[inline(always)]
    pub fn all(&self, row: usize) -> Range<usize> {
        self.starts[2 * row] as usize..self.starts[2 * row + 2] as usize
    }
}

impl<T: Float> Block<T> {
    /// A block with room for `arcs` arcs, which must be fewer than 2³². Its rows are then set in order.
    pub fn new(nodes: Range<usize>, arcs: usize, is_weighted: bool) -> Self {
        Self {
            q: Buffer::zeroed(nodes.len()),
            cuts: Vec::new(),
            starts: Buffer::zeroed(2 * nodes.len() + 1),
            targets: Buffer::zeroed(arcs),
            weights: Buffer::zeroed(if is_weighted { arcs } else { 0 }),
            nodes,
        }
    }

    /// Sets the next row from its neighbours, of which the earlier ones come first.
    #[inline]
    pub fn set_row(&mut self, row: usize, q: T, neighbours: impl Iterator<Item = (u32, T)>) {
        let (starts, targets, weights) =
            (&mut self.starts[2 * row..][..3], &mut *self.targets, &mut *self.weights);
        let (mut middle, mut end) = (starts[0], starts[0]);
        for (to, weight) in neighbours {
            let local = (to as usize).wrapping_sub(self.nodes.start);
            if local < self.nodes.len() {
                targets[end as usize] = local as u32;
                weights.get_mut(end as usize).into_iter().for_each(|slot| *slot = weight);
                middle += u32::from(local < row);
                end += 1;
            } else {
                self.cuts.push(Cut { row: row as u32, to, weight });
            }
        }
        (starts[1], starts[2]) = (middle, end);
        self.q[row] = q;
    }

    #[inline(always)]
    pub fn rows(&self) -> BlockRows<'_, T> {
        BlockRows {
            arcs: Arcs { targets: &self.targets, weights: &self.weights },
            starts: &self.starts,
        }
    }

    /// The arcs from these nodes, cut ones included.
    pub fn arcs(&self) -> usize {
        self.starts[2 * self.nodes.len()] as usize + self.cuts.len()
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
        let (block, q, mut cuts) = (self.rows(), &self.q[..], &self.cuts[..]);
        shape.isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                sum_rows(
                    x.len(),
                    #[inline(always)]
                    |row| {
                        let own = x[row];
                        let mut sum = own.scaled(q[row]).plus(block.arcs.sum(
                            block.all(row),
                            #[inline(always)]
                            |to| own.minus(x[to]),
                        ));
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

#[derive(Debug)]
pub struct BlockMatrix<T> {
    pub blocks: Vec<Block<T>>,
}

impl<T: Float> BlockMatrix<T> {
    /// The matrix of a problem, in blocks of `block_rows` nodes.
    pub fn of(Problem { graph, q, .. }: Problem<'_>, block_rows: usize) -> Self {
        let count = graph.node_count();
        let blocks = parallel::map((0..count).step_by(block_rows.max(1)), |_, first| {
            let nodes = first..count.min(first.saturating_add(block_rows));
            let arcs = (graph.offsets[nodes.end] - graph.offsets[first]) as usize;
            let mut block = Block::new(nodes.clone(), arcs, graph.is_weighted());
            for node in nodes {
                let neighbours = graph.edges_of(node).map(|(to, weight)| (to, T::narrow(weight)));
                block.set_row(node - first, T::narrow(q.at(node)), neighbours);
            }
            block
        });
        Self { blocks }
    }

    pub fn nodes(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.nodes.end)
    }

    /// The nodes and the arcs, which together measure the work of a pass.
    pub fn size(&self) -> usize {
        self.nodes() + self.blocks.iter().map(Block::arcs).sum::<usize>()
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
    pub fn sum_blocks(
        &self,
        width: usize,
        vector: &mut [T],
        work: &(dyn Fn(usize, &Block<T>, &mut [T]) -> Sums + Sync),
    ) -> Sums {
        match &self.blocks[..] {
            [] => NO_SUMS,
            [only] => work(0, only, vector),
            blocks => parallel::sum(self.split(width, vector), |index, part| {
                work(index, &blocks[index], part)
            }),
        }
    }

    /// Computes Ax. Returns xᵀAx, and the products of `other` with x and with Ax.
    pub fn multiply(&self, shape: Shape, x: &[T], other: &[T], product: &mut [T]) -> Sums {
        self.sum_blocks(shape.width, product, &|_, block, product| {
            with_width!(shape.width, W => block.multiply::<W>(shape, x, other, product))
        })
    }
}
