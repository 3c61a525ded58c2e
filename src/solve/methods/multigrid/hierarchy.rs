//! Ever smaller versions of a problem. Contracting each aggregate to a node, and adding up the
//! weights and the q, gives PᵀAP for the indicator matrix P, and that is again some Q + L.

use std::ops::Range;
use std::sync::Arc;

use super::aggregation::{NO_AGGREGATE, aggregate, strengths};
use crate::Result;
use crate::forest::{Problem, Q};
use crate::graph::Graph;
use crate::graph::schedule::Schedule;
use crate::kernel::parallel::{self, Lazy};
use crate::kernel::{Buffer, Float};
use crate::monitor::Monitor;
use crate::solve::block::{Block, BlockWriter, for_each_neighbour};
use crate::solve::block_matrix::BlockMatrix;
use crate::solve::incomplete_factor::IncompleteFactor;
use crate::solve::methods::cholesky::Factor;
use crate::solve::pattern::Pattern;
use crate::solve::triangle::{MOST_PADDED, with_padding};

/// The finest level has this many blocks, unless that makes them small.
const BLOCKS: usize = 32;
const LEAST_BLOCK_ROWS: usize = 1 << 14;
/// Coarse blocks are joined until they have this many nodes.
const LEAST_COARSE_ROWS: usize = 1 << 12;
/// A level of so few nodes is solved directly.
const COARSEST_NODES: usize = 400;
/// The mean degree of a planar graph is below this.
const FLAT_DEGREE: usize = 7;
const MOST_LEVELS: usize = 40;
/// All visits to a level may take this share of the work of those to the level above.
const WORK_RATIO: f64 = 0.8;
/// A sweep sees old values across a cut. This share of those weights is added to its diagonal.
pub const DAMPING: f64 = 1.0 / 3.0;

/// One problem, and how its nodes map to those of the next.
#[derive(Debug)]
pub struct Level<T> {
    pub matrix: Arc<BlockMatrix<T>>,
    /// 1 over the damped diagonal.
    pub inverse_diagonal: Buffer<T>,
    /// The aggregate of each node, counted from its block's first.
    pub aggregate_of: Buffer<u32>,
    /// The coarse nodes that each block's aggregates are.
    pub aggregates: Vec<Range<usize>>,
    /// Whether a visit takes two steps of CG.
    pub takes_two_steps: bool,
}

#[derive(Debug)]
pub struct Hierarchy<T> {
    /// From the finest on.
    pub levels: Vec<Level<T>>,
    pub coarsest: Factor<T>,
    /// The factor of the finest level's blocks, for the error bound. It depends on the floor, which
    /// the hierarchy may first have to find.
    pub block_factor: Lazy<IncompleteFactor<T>>,
}

impl<T: Float> Hierarchy<T> {
    /// The blocks of the finest level.
    pub fn schedule(nodes: usize) -> Schedule {
        Schedule::side_by_side(nodes, nodes.div_ceil(BLOCKS).max(LEAST_BLOCK_ROWS))
    }

    /// The hierarchy below a matrix in the blocks of [`Hierarchy::schedule`].
    pub fn of(mut matrix: BlockMatrix<T>, monitor: &Monitor) -> Result<Self> {
        let (finest, mut visits, mut levels) = (matrix.size() as f64, 1.0, Vec::new());
        while levels.is_empty() || (matrix.nodes() > COARSEST_NODES && levels.len() < MOST_LEVELS) {
            monitor.check()?;
            let mut level = Level::of(matrix);
            let allowed = WORK_RATIO.powi(levels.len() as i32 - 1) * finest;
            // Below the first two coarse levels, a second step on every other one converges as fast.
            let is_due = levels.len() == 1 || (levels.len() > 1 && levels.len() % 2 == 0);
            level.takes_two_steps = is_due && 2.0 * visits * level.matrix.size() as f64 <= allowed;
            visits *= if level.takes_two_steps { 2.0 } else { 1.0 };
            matrix = level.contract();
            levels.push(level);
        }
        let coarsest = factor(&matrix, &monitor.silent())?;
        Ok(Self { levels, coarsest, block_factor: Lazy::default() })
    }
}

fn factor<T: Float>(matrix: &BlockMatrix<T>, monitor: &Monitor) -> Result<Factor<T>> {
    let (mut edges, mut q) = (Vec::new(), Vec::new());
    for block in &matrix.blocks {
        let first = block.nodes.start as u32;
        for row in 0..block.nodes.len() {
            for_each_neighbour(block.triangles::<0>(), row, |to, weight| {
                edges.push((first + row as u32, first + to as u32, weight.widen()));
            });
        }
        edges.extend(block.cuts.iter().map(|cut| (first + cut.row, cut.to, cut.weight.widen())));
        q.extend(block.q.iter().map(|q| q.widen()));
    }
    let graph = Graph::from_weighted_edges(matrix.nodes(), edges)?;
    let pattern = Pattern::of(&graph, usize::MAX, monitor)?.expect("there is no limit");
    Factor::of(Problem::new(&graph, Q::PerNode(&q)), Arc::new(pattern), monitor)
}

impl<T: Float> Level<T> {
    fn of(matrix: BlockMatrix<T>) -> Self {
        let mut inverse_diagonal = Buffer::zeroed(matrix.nodes());
        let mut aggregate_of = Buffer::zeroed(matrix.nodes());
        let parts = matrix.split(1, &mut inverse_diagonal).zip(matrix.split(1, &mut aggregate_of));
        let counts = parallel::map(parts, |index, (inverses, aggregate_of): (&mut [T], _)| {
            let block = &matrix.blocks[index];
            let strengths = with_padding!(block, [T; 1], P => strengths::<T, P>(block));
            for cut in &block.cuts {
                inverses[cut.row as usize] += T::narrow(DAMPING) * cut.weight;
            }
            for ((inverse, strength), &q) in inverses.iter_mut().zip(&strengths).zip(&*block.q) {
                *inverse = T::narrow(1.0) / (*inverse + strength.degree + q);
            }
            with_padding!(block, [T; 1], P => aggregate::<T, P>(block, &strengths, aggregate_of))
        });
        let next_range = |end: &mut usize, count| Some(std::mem::replace(end, *end + count)..*end);
        let aggregates = counts.into_iter().scan(0, next_range).collect();
        let matrix = Arc::new(matrix);
        Self { matrix, inverse_diagonal, aggregate_of, aggregates, takes_two_steps: false }
    }

    pub fn coarse_nodes(&self) -> usize {
        self.aggregates.last().map_or(0, |last| last.end)
    }

    /// The matrix of the next level. Each of its blocks comes from some consecutive ones here.
    fn contract(&self) -> BlockMatrix<T> {
        // Aggregates stay within a block, so where the cuts keep them from forming, blocks must go.
        let has_stalled = 2 * self.coarse_nodes() > self.matrix.nodes();
        let least_rows =
            if has_stalled { self.coarse_nodes() / (self.aggregates.len() / 4).max(1) } else { 0 };
        let (mut groups, mut first) = (Vec::new(), 0);
        for (index, aggregates) in self.aggregates.iter().enumerate() {
            if aggregates.end - self.aggregates[first].start >= least_rows.max(LEAST_COARSE_ROWS)
                || index + 1 == self.aggregates.len()
            {
                groups.push(std::mem::replace(&mut first, index + 1)..index + 1);
            }
        }
        let blocks = parallel::map(groups.into_iter(), |_, group| {
            let nodes = self.aggregates[group.start].start..self.aggregates[group.end - 1].end;
            // Each edge that stays within the block is in both of its triangles.
            let blocks = &self.matrix.blocks[group.clone()];
            let arcs: usize = blocks.iter().map(|block| block.arcs).sum();
            // Contraction keeps a mesh of two dimensions short in its rows, but not one of three.
            let is_flat = |block: &Block<T>| {
                block.padded > 0 && block.arcs <= FLAT_DEGREE * block.nodes.len()
            };
            let padded = if blocks.iter().all(is_flat) { MOST_PADDED } else { 0 };
            Block::written([nodes.clone(), nodes], [arcs / 2; 2], true, padded, |writer| {
                for (index, block) in group.zip(blocks) {
                    with_padding!(block, [T; 1], P => self.contract_block::<P>(index, writer));
                }
            })
        });
        BlockMatrix::of_blocks(blocks)
    }

    fn coarse_node(&self, block: usize, node: usize) -> Option<u32> {
        let aggregate = self.aggregate_of[node];
        (aggregate != NO_AGGREGATE).then(|| self.aggregates[block].start as u32 + aggregate)
    }

    fn contract_block<const P: usize>(&self, index: usize, coarse: &mut BlockWriter<'_, T>) {
        let (block, aggregates) = (&self.matrix.blocks[index], self.aggregates[index].clone());
        let triangles = block.triangles::<P>();
        let aggregate_of = &self.aggregate_of[block.nodes.clone()];
        // The members of each aggregate, and its cuts, as linked lists.
        let mut first_member = vec![NO_AGGREGATE; aggregates.len()];
        let mut next_member = vec![0; aggregate_of.len()];
        let (mut first_cut, mut next_cut) = (first_member.clone(), vec![0; block.cuts.len()]);
        for (row, &aggregate) in aggregate_of.iter().enumerate().rev() {
            if let Some(first) = first_member.get_mut(aggregate as usize) {
                next_member[row] = std::mem::replace(first, row as u32);
            }
        }
        for (place, cut) in block.cuts.iter().enumerate() {
            if let Some(first) = first_cut.get_mut(aggregate_of[cut.row as usize] as usize) {
                next_cut[place] = std::mem::replace(first, place as u32);
            }
        }
        // One more slot takes the edges to nodes that are left out, which act as a q does.
        let left_out = aggregates.len();
        let (mut sums, mut touched) = (vec![T::ZERO; left_out + 1], vec![0; left_out + 2]);
        let mut outer = Vec::new();
        for aggregate in 0..aggregates.len() {
            let (mut q, mut count) = (T::ZERO, 0);
            for member in linked(first_member[aggregate], &next_member) {
                q += block.q[member];
                for_each_neighbour(triangles, member, |to, weight| {
                    let slot = (aggregate_of[to] as usize).min(left_out);
                    touched[count] = slot as u32;
                    count += usize::from((sums[slot] == T::ZERO) & (weight > T::ZERO));
                    sums[slot] += weight;
                });
            }
            for cut in linked(first_cut[aggregate], &next_cut).map(|place| block.cuts[place]) {
                let holder =
                    self.matrix.blocks.partition_point(|block| block.nodes.end <= cut.to as usize);
                match self.coarse_node(holder, cut.to as usize) {
                    Some(to) => outer.push((to, cut.weight)),
                    None => q += cut.weight,
                }
            }
            q += sums[left_out];
            for slot in touched[..count].iter().map(|&slot| slot as usize) {
                let weight = std::mem::take(&mut sums[slot]);
                if slot != aggregate && slot != left_out {
                    coarse.push((aggregates.start + slot) as u32, weight);
                }
            }
            outer.sort_by_key(|arc| arc.0);
            for arcs in outer.chunk_by(|a, b| a.0 == b.0) {
                coarse.push(arcs[0].0, arcs.iter().fold(T::ZERO, |sum, arc| sum + arc.1));
            }
            outer.clear();
            coarse.end_row(q);
        }
    }
}

fn linked(first: u32, next: &[u32]) -> impl Iterator<Item = usize> {
    let place = |link: u32| (link != NO_AGGREGATE).then_some(link as usize);
    std::iter::successors(place(first), move |&member| place(next[member]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate;
    use crate::graph::random::Random;

    /// xᵀ(PᵀAP)x is (Px)ᵀA(Px) for any x.
    #[test]
    fn each_level_is_the_galerkin_product_of_the_one_above() {
        let graph =
            generate::with_random_weights(&generate::grid(200, 200).unwrap(), 3.0, 1).unwrap();
        let schedule = Hierarchy::<f64>::schedule(graph.node_count());
        let matrix = BlockMatrix::of(Problem::new(&graph, Q::Uniform(0.1)), &schedule, true);
        let hierarchy = Hierarchy::<f64>::of(matrix, &Monitor::default()).unwrap();
        let energy =
            |matrix: &BlockMatrix<f64>, x: &[f64]| matrix.multiply(1, x, x, &mut x.to_vec())[0][0];
        let mut random = Random::new(1);
        assert!(hierarchy.levels.len() > 2 && hierarchy.levels[0].matrix.cuts() > 0);
        for [fine, coarse] in hierarchy.levels.windows(2).map(|pair| [&pair[0], &pair[1]]) {
            let x: Vec<_> = (0..fine.coarse_nodes()).map(|_| random.normal()).collect();
            let nodes = (fine.matrix.blocks.iter().enumerate())
                .flat_map(|(index, block)| block.nodes.clone().map(move |node| (index, node)));
            let prolonged: Vec<_> = nodes
                .map(|(block, node)| fine.coarse_node(block, node).map_or(0.0, |to| x[to as usize]))
                .collect();
            let ratio = energy(&coarse.matrix, &x) / energy(&fine.matrix, &prolonged);
            assert!((ratio - 1.0).abs() < 1e-10);
        }
    }
}
