//! Orders of the nodes: breadth-first for locality, minimum fill for a sparse factor, and
//! depth-first for sweeps along arcs.

use std::ops::Range;

use feral_ordering_core::CscPattern;
use feral_ordering_core::quotient_graph::{self as amf, Metric};

use super::build::counts_to_starts;
use super::{Graph, NodeIds};
use crate::Result;
use crate::kernel::{Buffer, parallel, prefetch_far};

const ROWS_PER_TASK: usize = 2048;
/// Nodes that move for the sake of their row lengths stay within so many positions.
const WINDOW: usize = 4096;

/// A permutation of the nodes, both ways. An empty one leaves every node in its place.
#[derive(Clone, Debug, Default)]
pub struct Order {
    /// The node at each position.
    pub nodes: Vec<u32>,
    pub positions: Vec<u32>,
}

impl Order {
    pub(super) fn of(nodes: Vec<u32>) -> Self {
        let mut positions = vec![0; nodes.len()];
        (0..).zip(&nodes).for_each(|(position, &node)| positions[node as usize] = position);
        Self { nodes, positions }
    }

    pub fn node_at(&self, position: usize) -> usize {
        self.nodes.get(position).map_or(position, |&node| node as usize)
    }

    pub fn position_of(&self, node: usize) -> usize {
        self.positions.get(node).map_or(node, |&position| position as usize)
    }

    /// A breadth-first search from the largest hub, reversed as in reverse Cuthill–McKee. Neighbours
    /// get close numbers, and in each component every node but the last has a later neighbour.
    /// Also returns the size of the widest level.
    pub fn reverse_breadth_first(graph: &Graph) -> (Self, usize) {
        let count = graph.node_count();
        let hub = (0..count).rev().max_by_key(|&node| graph.row(node).len());
        let (mut queue, mut is_seen) = (vec![0; count + 1], vec![false; count]);
        let (mut visited, mut queued, mut widest) = (0, 0, 0);
        for start in hub.into_iter().chain(0..count) {
            queue[queued] = start as u32;
            queued += usize::from(!std::mem::replace(&mut is_seen[start], true));
            let mut level_end = visited;
            while visited < queued {
                if visited == level_end {
                    (level_end, widest) = (queued, widest.max(queued - visited));
                }
                graph.prefetch_rows(&queue[..queued], visited);
                // Every neighbour is written, since no predictor could tell which are new.
                for &to in graph.neighbours(queue[visited] as usize) {
                    queue[queued] = to;
                    queued += usize::from(!std::mem::replace(&mut is_seen[to as usize], true));
                }
                visited += 1;
            }
        }
        queue.truncate(count);
        queue.reverse();
        (Self::of(queue), widest)
    }

    /// Moves nodes with as many earlier and later neighbours together, so that the loops of a sweep
    /// have predictable lengths. Neighbours keep their order, so a sweep gives the same result. No node
    /// leaves its block, and the blocks must cover all positions.
    pub fn with_like_rows_together(mut self, graph: &Graph, blocks: &[Range<usize>]) -> Self {
        let positions = &self.positions;
        let windows = parallel::pieces(&mut self.nodes, blocks.iter().map(Range::len))
            .flat_map(|block| block.chunks_mut(WINDOW));
        parallel::map(windows, |_, nodes| {
            let first = positions[nodes[0] as usize] as usize;
            // The longest chain of earlier neighbours to each node. The last place stands for all outside the window.
            let (mut depths, mut keys) = ([0u16; WINDOW + 1], Vec::with_capacity(nodes.len()));
            for (place, &node) in nodes.iter().enumerate() {
                graph.prefetch_rows(nodes, place);
                let (near, mut depth, mut earlier) = (graph.neighbours(node as usize), 0, 0);
                for position in near.iter().map(|&to| positions[to as usize] as usize) {
                    earlier += usize::from(position < first + place);
                    depth = depth.max(depths[position.wrapping_sub(first).min(WINDOW)]);
                }
                depths[place] = depth + 1;
                let fields = [usize::from(depth), earlier, near.len(), place];
                keys.push(
                    fields.iter().fold(0, |key, &field| key << 16 | field.min(0xffff) as u64),
                );
            }
            keys.sort_unstable();
            let given = nodes.to_vec();
            nodes.iter_mut().zip(keys).for_each(|(node, key)| *node = given[key as u16 as usize]);
        });
        Self::of(self.nodes)
    }

    /// The reverse of the order in which a depth-first search leaves the nodes, within each of some
    /// blocks that cover them. Only an arc that closes a cycle or leaves its block then points backwards.
    pub fn reverse_postorder(graph: &Graph, blocks: &[Range<usize>]) -> Self {
        let (offsets, targets) = (&graph.offsets[..], &graph.targets[..]);
        let heads =
            |node: usize| targets[offsets[node] as usize..offsets[node + 1] as usize].iter();
        let orders = parallel::map(blocks.iter(), |_, block| {
            let mut is_new = vec![true; block.len()];
            let mut claim = |node: usize| {
                is_new.get_mut(node.wrapping_sub(block.start)).is_some_and(std::mem::take)
            };
            let (mut left, mut path) = (Vec::with_capacity(block.len()), Vec::new());
            for start in block.clone().rev() {
                if claim(start) {
                    path.push((start as u32, heads(start)));
                }
                while let Some((node, rest)) = path.last_mut() {
                    if let Some(&head) = rest.find(|&&head| claim(head as usize)) {
                        path.push((head, heads(head as usize)));
                    } else {
                        left.push(*node);
                        path.pop();
                    }
                }
            }
            left.reverse();
            left
        });
        Self::of(orders.concat())
    }

    /// The nodes as they are.
    pub fn identity(nodes: usize) -> Self {
        Self::of((0..nodes as u32).collect())
    }

    /// Approximate minimum fill (Amestoy). It gives up once the factor is seen to have far more than
    /// `most_entries` entries, and on a graph of more than about 10⁹ arcs. `check` can stop it.
    pub fn minimum_fill(
        graph: &Graph,
        most_entries: usize,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<Option<Self>> {
        let Some(quotient) = &mut quotient_graph(graph) else { return Ok(None) };
        let mut entries = 0;
        while quotient.nel < quotient.n
            && let Some(pivot) = amf::select_pivot_amf(quotient)
        {
            check()?;
            let elements = quotient.elen[pivot];
            let Ok((first, last, nodes, degree)) = amf::create_element_amf(quotient, pivot) else {
                return Ok(None);
            };
            // The degree is an upper bound, so only a large excess is sure.
            entries += nodes as usize * degree;
            if entries / 2 > most_entries {
                return Ok(None);
            }
            amf::finalize_step_amf(quotient, pivot, first, last, nodes, degree, elements, true);
        }
        let nodes = amf::finalize_permutation(quotient);
        Ok(Some(Self::of(nodes.into_iter().map(|node| node as u32).collect())))
    }

    /// The graph with each node moved to its position. It has no ids, and no self-loops.
    pub fn apply(&self, graph: &Graph) -> Graph {
        let (targets, weights) = self.moved_rows(graph, &self.nodes);
        let weights = graph.is_weighted().then(|| weights.into());
        let ids = NodeIds::consecutive(0, self.nodes.len());
        let rows = Graph::assemble(self.offsets(graph).into(), targets.into(), weights, ids);
        Graph { direction: graph.direction, ..rows.expect("the degrees stay finite") }
    }

    /// Where the row of each position starts, and where the last one ends.
    pub(super) fn offsets(&self, graph: &Graph) -> Buffer<u64> {
        let mut offsets = Buffer::<u64>::zeroed(self.nodes.len() + 1);
        let row_length = |position: usize| graph.row(self.nodes[position] as usize).len() as u64;
        parallel::fill(&mut offsets[..self.nodes.len()], WINDOW, row_length);
        counts_to_starts(bytemuck::cast_slice_mut(&mut offsets[..]));
        offsets
    }

    /// The rows of some nodes in terms of positions, with their weights if the graph has any.
    pub(super) fn moved_rows(&self, graph: &Graph, nodes: &[u32]) -> (Buffer<u32>, Buffer<f64>) {
        let lengths: Vec<usize> = parallel::map(nodes.chunks(ROWS_PER_TASK), |_, nodes| {
            nodes.iter().map(|&node| graph.row(node as usize).len()).sum()
        });
        let weight_lengths = lengths.iter().map(|arcs| arcs * usize::from(graph.is_weighted()));
        let mut targets = Buffer::zeroed(lengths.iter().sum());
        let mut weights = Buffer::zeroed(weight_lengths.clone().sum());
        let blocks = parallel::pieces(&mut targets, lengths.iter().copied())
            .zip(parallel::pieces(&mut weights, weight_lengths))
            .zip(nodes.chunks(ROWS_PER_TASK));
        parallel::map(blocks, |_, ((targets, weights), nodes)| {
            self.move_rows(graph, nodes, targets, weights);
        });
        (targets, weights)
    }

    fn move_rows(&self, graph: &Graph, nodes: &[u32], targets: &mut [u32], weights: &mut [f64]) {
        let (mut start, mut keys) = (0, Vec::new());
        for (index, &node) in nodes.iter().enumerate() {
            graph.prefetch_rows(nodes, index);
            let arcs = graph.row(node as usize);
            let moved = graph.targets[arcs.clone()].iter().map(|&to| self.positions[to as usize]);
            let row = &mut targets[start..start + arcs.len()];
            if weights.is_empty() {
                row.iter_mut().zip(moved).for_each(|(slot, to)| *slot = to);
                row.sort_unstable();
            } else {
                keys.clear();
                keys.extend(moved.zip(0..).map(|(to, slot)| u64::from(to) << 32 | slot));
                keys.sort_unstable();
                for (slot, key) in keys.iter().enumerate() {
                    row[slot] = (key >> 32) as u32;
                    weights[start + slot] = graph.weights()[arcs.start + *key as u32 as usize];
                }
            }
            start += arcs.len();
        }
    }
}

impl Graph {
    /// Requests the rows that come a little after `place`, in a list of nodes that lie anywhere.
    #[inline(always)]
    pub(super) fn prefetch_rows(&self, nodes: &[u32], place: usize) {
        let ahead = |places: usize| nodes[(place + places).min(nodes.len() - 1)] as usize;
        prefetch_far(&self.offsets, ahead(16));
        let start = self.offsets[ahead(8)] as usize;
        prefetch_far(&self.targets, start);
        prefetch_far(&self.targets, start + 15);
    }
}

/// The graph in the form that the ordering works on, if it fits 32-bit offsets.
fn quotient_graph(graph: &Graph) -> Option<amf::Workspace> {
    let offsets: Option<Vec<_>> =
        graph.offsets.iter().map(|&end| i32::try_from(end).ok()).collect();
    let (offsets, nodes) = (offsets?, graph.node_count());
    let pattern = CscPattern::new(nodes, &offsets, bytemuck::cast_slice(&graph.targets[..]))?;
    let buckets = amf::MinFill::n_buckets(nodes);
    amf::Workspace::new_with_n_buckets(&pattern, &amf::WorkspaceOptions::default(), buckets).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::generate;

    #[test]
    fn a_grid_is_searched_by_its_distance_from_the_first_inner_node() {
        let (order, widest) = Order::reverse_breadth_first(&generate::grid(30, 50).unwrap());
        let distance = |&node: &u32| (node / 50).abs_diff(1) + (node % 50).abs_diff(1);
        assert!(order.nodes.iter().rev().map(distance).is_sorted());
        let levels = order.nodes.chunk_by(|a, b| distance(a) == distance(b));
        assert_eq!(levels.map(<[u32]>::len).max(), Some(widest));
    }

    #[test]
    fn a_renumbered_graph_has_the_same_edges_and_one_sink_a_component() {
        let (sparse, _) = generate::planted_partition(5000, 2, 2.0, 0.1, 1).unwrap();
        let hubs = generate::barabasi_albert(5000, 8, 1).unwrap();
        let weighted = |graph| generate::with_random_weights(graph, 1.0, 1).unwrap();
        for graph in [weighted(&sparse), weighted(&hubs), sparse, hubs] {
            let (order, _) = Order::reverse_breadth_first(&graph);
            let moved = order.apply(&graph);
            for (position, &node) in order.nodes.iter().enumerate() {
                let mut back: Vec<_> =
                    moved.edges_of(position).map(|(to, w)| (order.nodes[to as usize], w)).collect();
                back.sort_by_key(|edge| edge.0);
                assert!(
                    moved.neighbours(position).is_sorted()
                        && graph.edges_of(node as usize).eq(back)
                );
            }
            let is_sink =
                |&node: &usize| moved.neighbours(node).iter().all(|&to| (to as usize) < node);
            let components = crate::graph::components::Components::of(&graph).sizes.len();
            assert_eq!((0..5000).filter(is_sink).count(), components);
        }
    }
}
