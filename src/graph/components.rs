//! Connected components, by union–find. The direction of an arc does not count.

use super::build::{Piece, concatenate};
use super::origin::Origin;
use super::{Graph, SelfLoop};
use crate::Result;
use crate::kernel::{Buffer, parallel, prefetch_far};

const ROWS_PER_TASK: usize = 8192;

/// The component of every node. Components are numbered in the order of their first nodes.
#[derive(Debug)]
pub struct Components {
    pub of_node: Vec<u32>,
    pub sizes: Vec<usize>,
}

impl Components {
    /// The most memory that finding them takes.
    pub const BYTES_PER_NODE: usize = 28;

    /// Links each node to two neighbours first, which usually joins most of a giant component. Only
    /// the nodes outside it then need their other edges read (Sutton et al.'s Afforest).
    pub fn of(graph: &Graph) -> Self {
        let nodes = graph.node_count();
        // A set's leader is its smallest node, so every link points backwards.
        let mut link: Vec<u32> = (0..nodes as u32).collect();
        // Fetching those neighbours is most of the work, and threads can share it.
        let mut firsts = Buffer::<u32>::zeroed(2 * nodes);
        let (offsets, targets) = (&graph.offsets[..], &graph.targets[..]);
        parallel::fill(firsts.as_chunks_mut().0, ROWS_PER_TASK, |node| {
            prefetch_far(targets, offsets[nodes.min(node + 32)] as usize);
            let near = &targets[offsets[node] as usize..offsets[node + 1] as usize];
            [0, 1].map(|place| near.get(place).copied().unwrap_or(node as u32))
        });
        for (node, [first, _]) in firsts.as_chunks().0.iter().enumerate() {
            link[node] = link[node.min(*first as usize)];
        }
        for (node, &[first, second]) in (0..).zip(firsts.as_chunks().0) {
            if first > node {
                join(&mut link, node, first);
            }
            join(&mut link, node, second);
        }
        (0..nodes).for_each(|node| link[node] = link[link[node] as usize]);
        let mut sample: Vec<_> = link.iter().copied().step_by(nodes / 64 + 1).collect();
        sample.sort_unstable();
        let giant =
            sample.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map_or(0, |same| same[0]);
        for node in 0..nodes {
            // An arc out of the giant is in no other row.
            if graph.is_directed() || leader(&mut link, node as u32) != leader(&mut link, giant) {
                for &to in graph.neighbours(node).iter().skip(2) {
                    join(&mut link, node as u32, to);
                }
            }
        }
        let mut sizes = Vec::new();
        for node in 0..link.len() {
            if link[node] as usize == node {
                link[node] = sizes.len() as u32;
                sizes.push(0);
            } else {
                link[node] = link[link[node] as usize];
            }
            sizes[link[node] as usize] += 1;
        }
        Self { of_node: link, sizes }
    }

    /// The nodes that a value at any of the marked ones reaches, in the system of their `graph`.
    pub(crate) fn reached_from(&self, graph: &Graph, mut marked: Vec<bool>) -> Result<Vec<bool>> {
        let mut stack =
            Vec::from_iter((0..marked.len() as u32).filter(|&node| marked[node as usize]));
        if !graph.is_directed() {
            let mut has_value = vec![false; self.sizes.len()];
            stack.iter().for_each(|&node| has_value[self.of_node[node as usize] as usize] = true);
            return Ok(self.of_node.iter().map(|&part| has_value[part as usize]).collect());
        }
        let receivers = graph.receivers()?;
        while let Some(node) = stack.pop() {
            let heads = receivers.neighbours(node as usize).iter();
            stack.extend(heads.filter(|&&to| !std::mem::replace(&mut marked[to as usize], true)));
        }
        Ok(marked)
    }
}

impl Graph {
    /// The largest connected component, and the index here of each of its nodes. Of equally large
    /// ones it is the one with the earliest node. The nodes keep their ids and their order.
    ///
    /// ```
    /// let graph = rsforest::Graph::from_edges(5, [(0, 3), (1, 2), (2, 4)])?;
    /// let (largest, nodes) = graph.largest_component();
    /// assert_eq!((largest.edge_count(), nodes), (2, vec![1, 2, 4]));
    /// # Ok::<(), rsforest::Error>(())
    /// ```
    pub fn largest_component(&self) -> (Self, Vec<u32>) {
        let Components { of_node, sizes } = Components::of(self);
        let largest =
            (0..sizes.len() as u32).rev().max_by_key(|&component| sizes[component as usize]);
        let is_in_largest = |&node: &u32| Some(of_node[node as usize]) == largest;
        let nodes = Vec::from_iter((0..of_node.len() as u32).filter(is_in_largest));
        (if sizes.len() > 1 { self.subgraph(&nodes) } else { self.clone() }, nodes)
    }

    /// The graph on some nodes, which are given in ascending order.
    #[doc(hidden)]
    pub fn subgraph(&self, nodes: &[u32]) -> Self {
        let mut new_index = vec![None::<u32>; self.node_count()];
        (0..).zip(nodes).for_each(|(new, &old)| new_index[old as usize] = Some(new));
        let piece = |_, nodes: &[u32]| {
            let mut piece = Piece::default();
            for &node in nodes {
                let before = piece.targets.len();
                for (to, weight) in self.edges_of(node as usize) {
                    new_index[to as usize].into_iter().for_each(|to| piece.push(to, weight));
                }
                piece.lengths.push((piece.targets.len() - before) as u32);
            }
            piece
        };
        let moved =
            |old: &SelfLoop| Some(SelfLoop { node: new_index[old.node as usize]?.into(), ..*old });
        let loops = self.loops.iter().filter_map(moved).collect();
        let mut pieces = parallel::map(nodes.chunks(4096), piece);
        pieces.push(Piece { loops, ..Piece::default() });
        let graph = concatenate(pieces, self.ids.select(nodes), self.is_directed())
            .expect("dropping edges keeps the degrees finite");
        let labels = self.origin.labels.as_ref().map(|labels| labels.select(nodes));
        let id_type = self.origin.id_type.clone();
        Self { origin: Origin { listed: None, labels, id_type, ..*self.origin }.into(), ..graph }
    }
}

fn join(link: &mut [u32], a: u32, b: u32) {
    let (a, b) = (leader(link, a), leader(link, b));
    link[a.max(b) as usize] = a.min(b);
}

pub(super) fn leader(link: &mut [u32], mut node: u32) -> u32 {
    loop {
        let parent = link[node as usize];
        let grandparent = link[parent as usize];
        if parent == grandparent {
            return parent;
        }
        link[node as usize] = grandparent;
        node = grandparent;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn components_are_numbered_by_their_first_node() {
        let graph = Graph::from_edges(8, [(0, 6), (2, 5), (5, 6), (1, 3), (3, 7)]).unwrap();
        let components = Components::of(&graph);
        assert_eq!(components.of_node, [0, 1, 0, 1, 2, 0, 0, 1]);
        assert_eq!(components.sizes, [4, 3, 1]);
    }

    #[test]
    fn sparse_random_graphs_get_the_components_of_a_flood_fill() {
        let mut random = crate::graph::random::Random::new(1);
        for edges in [300, 600, 900, 2000] {
            let mut node = || random.below(1000) as u32;
            let graph = Graph::from_edges(1000, (0..edges).map(|_| (node(), node()))).unwrap();
            let mut least: Vec<_> = (0..1000).collect();
            for node in (0..200).flat_map(|_| 0..1000) {
                least[node] = graph
                    .neighbours(node)
                    .iter()
                    .fold(least[node], |own, &to| least[to as usize].min(own));
            }
            let Components { of_node, sizes } = Components::of(&graph);
            assert!((0..1000).all(|node| of_node[node] == of_node[least[node]]));
            assert_eq!(sizes.len(), (0..1000).filter(|&node| least[node] == node).count());
        }
    }
}
