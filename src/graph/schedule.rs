//! How threads share the rows of a sweep.
//!
//! The rows are cut into blocks, and the blocks are grouped into stages. The stages run one after
//! another, and the blocks of a stage side by side. A schedule is fixed by the graph, so no result
//! depends on the threads.

use std::ops::Range;

use super::Graph;
use super::components::leader;
use super::ordering::Order;

/// Connected nodes stay in one block until they hold a share of one in so many of the work.
const CLUSTERS: usize = 128;
/// Small clusters are joined into blocks of about this many nodes and arcs.
const BLOCK_WORK: usize = 1 << 13;
/// Starting a stage takes as long as so many nodes and arcs do.
const STAGE_WORK: usize = 1 << 12;
/// Stages are worth their cost if so many threads could work at once, on average.
const LEAST_PARALLELISM: usize = 3;

/// Consecutive blocks of rows, in stages.
#[derive(Clone, Debug)]
pub struct Schedule {
    /// The rows of each block.
    pub blocks: Vec<Range<usize>>,
    /// The blocks of each stage.
    pub stages: Vec<Range<usize>>,
}

impl Schedule {
    /// One stage of blocks of equal length. Arcs may join them.
    pub fn side_by_side(rows: usize, block_rows: usize) -> Self {
        let block = |first: usize| first..rows.min(first.saturating_add(block_rows));
        let blocks = Vec::from_iter((0..rows).step_by(block_rows.max(1)).map(block));
        Self { stages: Vec::from_iter((rows > 0).then_some(0..blocks.len())), blocks }
    }

    /// The rows of a stage.
    pub fn rows(&self, stage: &Range<usize>) -> Range<usize> {
        self.blocks[stage.start].start..self.blocks[stage.end - 1].end
    }

    /// Rearranges an order into stages within which no arc joins two blocks. Neighbours keep their order,
    /// so a sweep gives what it gave before. It returns `None` if too few blocks could run at once.
    ///
    /// Each node joins the stage of its latest earlier neighbours, and merges their clusters. If that
    /// would make too large a cluster, the node begins a new one in the next stage.
    pub fn independent(graph: &Graph, order: &Order) -> Option<(Order, Self)> {
        let total = graph.node_count() + graph.targets.len();
        let clusters = Clusters::grow(graph, order, total / CLUSTERS);
        let is_root = |&position: &u32| clusters.links[position as usize] == position;
        let stage_of = |root: &u32| clusters.stages[*root as usize];
        let mut roots = Vec::from_iter((0..graph.node_count() as u32).filter(is_root));
        roots.sort_by_key(stage_of);

        let mut schedule = Self { blocks: Vec::new(), stages: Vec::new() };
        let (mut places, mut placed, mut span) = (vec![0; graph.node_count()], 0, 0);
        for stage in roots.chunk_by(|a, b| stage_of(a) == stage_of(b)) {
            let first_block = schedule.blocks.len();
            let (mut start, mut work, mut longest) = (placed, 0, 0);
            for (index, &root) in stage.iter().enumerate() {
                let size = clusters.sizes[root as usize];
                places[root as usize] = placed as u32;
                placed += size.nodes as usize;
                work += size.work as usize;
                if work >= BLOCK_WORK || index + 1 == stage.len() {
                    schedule.blocks.push(std::mem::replace(&mut start, placed)..placed);
                    longest = longest.max(std::mem::take(&mut work));
                }
            }
            schedule.stages.push(first_block..schedule.blocks.len());
            span += longest + STAGE_WORK;
        }
        if LEAST_PARALLELISM * span > total {
            return None;
        }
        let (mut nodes, mut links) = (vec![0; graph.node_count()], clusters.links);
        for (position, &node) in (0..).zip(&order.nodes) {
            let place = &mut places[leader(&mut links, position) as usize];
            nodes[*place as usize] = node;
            *place += 1;
        }
        Some((Order::of(nodes), schedule))
    }
}

#[derive(Clone, Copy, Default)]
struct Size {
    nodes: u32,
    /// The nodes and their arcs.
    work: u32,
}

/// A union–find forest over the positions in an order.
struct Clusters {
    /// The stage of each.
    stages: Vec<u32>,
    links: Vec<u32>,
    /// The size of the cluster at each root.
    sizes: Vec<Size>,
}

impl Clusters {
    fn grow(graph: &Graph, order: &Order, most_work: usize) -> Self {
        let count = graph.node_count();
        let (mut stages, mut sizes) = (vec![0; count], vec![Size::default(); count]);
        let (mut links, mut roots) = (Vec::from_iter(0..count as u32), Vec::new());
        // The last position that each cluster was counted for.
        let mut counted_for = vec![u32::MAX; count];
        let mut earlier = Vec::new();
        for (position, &node) in order.nodes.iter().enumerate() {
            graph.prefetch_rows(&order.nodes, position);
            let near = graph.neighbours(node as usize);
            earlier.clear();
            earlier.extend(near.iter().map(|&to| order.positions[to as usize]));
            earlier.retain(|&to| (to as usize) < position);
            let mut stage = earlier.iter().fold(0, |latest, &to| stages[to as usize].max(latest));
            let alone = Size { nodes: 1, work: 1 + near.len() as u32 };
            let mut merged = alone;
            roots.clear();
            for &to in earlier.iter().filter(|&&to| stages[to as usize] == stage) {
                let root = leader(&mut links, to) as usize;
                if std::mem::replace(&mut counted_for[root], position as u32) != position as u32 {
                    roots.push(root);
                    merged.nodes += sizes[root].nodes;
                    merged.work += sizes[root].work;
                }
            }
            if merged.work as usize > most_work && !roots.is_empty() {
                (stage, merged) = (stage + 1, alone);
                roots.clear();
            }
            let root = roots.first().copied().unwrap_or(position);
            roots.iter().for_each(|&other| links[other] = root as u32);
            (links[position], stages[position], sizes[root]) = (root as u32, stage, merged);
        }
        Self { stages, links, sizes }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate;

    #[test]
    fn stages_keep_the_order_of_neighbours_and_no_arc_joins_the_blocks_of_one() {
        let graph = generate::barabasi_albert(200_000, 3, 1).unwrap();
        let (before, _) = Order::reverse_breadth_first(&graph);
        let (after, schedule) = Schedule::independent(&graph, &before).unwrap();
        let mut homes = Vec::new();
        for (stage, blocks) in schedule.stages.iter().enumerate() {
            for block in blocks.clone() {
                homes.extend(schedule.blocks[block].clone().map(|_| (stage, block)));
            }
        }
        assert!(homes.len() == 200_000 && schedule.blocks.len() > 3 * schedule.stages.len());
        for node in 0..graph.node_count() {
            for to in graph.neighbours(node).iter().map(|&to| to as usize) {
                let is_earlier = |order: &Order| order.positions[to] < order.positions[node];
                assert_eq!(is_earlier(&before), is_earlier(&after));
                let [own, other] = [node, to].map(|end| homes[after.positions[end] as usize]);
                assert!(own.0 != other.0 || own.1 == other.1);
            }
        }
        let path = generate::grid(1, 200_000).unwrap();
        assert!(Schedule::independent(&path, &Order::identity(200_000)).is_none());
    }
}
