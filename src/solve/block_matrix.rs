//! Q + L in the solver's precision, cut into the blocks of a [`Schedule`].

use std::ops::Range;

use super::block::Block;
use super::rows::{NO_SUMS, PerColumn, Sums, rows, rows_mut, sum_rows};
use super::swept::Swept;
use super::triangle::with_padding;
use crate::forest::Problem;
use crate::graph::schedule::Schedule;
use crate::kernel::{Float, Lanes, parallel, with_width};

/// Whether a graph of so many edges fits the 32-bit offsets of a block's triangles.
pub fn can_index(edges: usize) -> bool {
    edges < 1 << 31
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
    stages: Vec<Range<usize>>,
}

impl<T: Float> BlockMatrix<T> {
    /// The matrix of a problem. A schedule of several stages must have no cuts. `may_pad` is for tiles of a few columns.
    pub fn of(problem: Problem<'_>, schedule: &Schedule, may_pad: bool) -> Self {
        let blocks = schedule.stages.iter().flat_map(|stage| {
            schedule.blocks[stage.clone()].iter().map(|nodes| (nodes.clone(), schedule.rows(stage)))
        });
        let blocks =
            parallel::map(blocks, |_, (nodes, stage)| Block::of(problem, nodes, stage, may_pad));
        Self { blocks, stages: schedule.stages.clone() }
    }

    pub fn of_blocks(blocks: Vec<Block<T>>) -> Self {
        Self { stages: Vec::from_iter(std::iter::once(0..blocks.len())), blocks }
    }

    pub fn nodes(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.nodes.end)
    }

    /// The nodes and the arcs, which together measure the work of a pass.
    pub fn size(&self) -> usize {
        self.nodes() + self.blocks.iter().map(|block| block.arcs).sum::<usize>()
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

    /// Cuts a vector of `width` values for each cut into the blocks' parts.
    pub fn split_by_cuts<'a>(&self, width: usize, vector: &'a mut [T]) -> Vec<&'a mut [T]> {
        parallel::pieces(vector, self.blocks.iter().map(|block| block.cuts.len() * width)).collect()
    }

    /// Fills in the [inflow](Block::inflow) along each cut. Returns the sum of their products with x_i.
    pub fn list_inflows(
        &self,
        width: usize,
        damping: f64,
        x: &[T],
        inflows: &mut [T],
    ) -> PerColumn {
        if inflows.is_empty() {
            return NO_SUMS[0];
        }
        parallel::sum(self.split_by_cuts(width, inflows).into_iter(), |index, inflows| {
            with_width!(width, W => {
                let (block, x, inflows) = (&self.blocks[index], rows::<T, W>(x), rows_mut(inflows));
                sum_rows(inflows.len(), |place| {
                    inflows[place] = block.inflow(&block.cuts[place], damping, x);
                    [inflows[place].times(x[block.nodes.start + block.cuts[place].row as usize])]
                })
            })
        })[0]
    }

    /// Adds up `work(index, block, its part of the vector)`.
    pub fn sum_blocks(&self, width: usize, vector: &mut [T], work: &BlockWork<'_, T>) -> Sums {
        match &self.blocks[..] {
            [only] => work(0, only, vector),
            blocks => parallel::sum(self.split(width, vector), |index, part| {
                work(index, &blocks[index], part)
            }),
        }
    }

    /// Adds up `work(index, block, its view of the swept vector, its parts of the others)`, stage by
    /// stage. Each vector has the same number of values for every node.
    pub fn sweep<S: Float, const K: usize>(
        &self,
        direction: Sweep,
        swept: &mut [S],
        mut others: [&mut [T]; K],
        work: &SweepWork<'_, T, S, K>,
    ) -> Sums {
        let nodes = self.nodes().max(1);
        let width = swept.len() / nodes;
        let values = |rows: &Range<usize>| rows.start * width..rows.end * width;
        let (mut totals, last) = (NO_SUMS, self.stages.len().saturating_sub(1));
        for step in 0..self.stages.len() {
            let stage = &self.stages[if direction == Sweep::Forwards { step } else { last - step }];
            let blocks = &self.blocks[stage.clone()];
            let first = blocks.first().map_or(0, |block| block.nodes.start);
            let mut rests = others.each_mut().map(|vector| {
                let width = vector.len() / nodes;
                (&mut vector[first * width..], width)
            });
            let parts = blocks.iter().map(|block| {
                rests.each_mut().map(|(rest, width)| {
                    rest.split_off_mut(..block.nodes.len() * *width).expect("the blocks fit")
                })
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
    pub fn multiply(&self, width: usize, x: &[T], other: &[T], product: &mut [T]) -> Sums {
        self.sum_blocks(width, product, &|_, block, product| {
            with_width!(width, W => with_padding!(block, [T; W], P => {
                block.multiply::<W, P>(x, other, product)
            }))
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
