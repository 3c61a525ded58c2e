//! Connected components, by union–find.

use super::Graph;

/// The component of every node. Components are numbered in the order of their first nodes.
#[derive(Debug)]
pub struct Components {
    /// The component of each node.
    pub of_node: Vec<u32>,
    /// The number of nodes in each component.
    pub sizes: Vec<usize>,
}

impl Components {
    /// Finds the components in one pass over the edges.
    pub fn of(graph: &Graph) -> Self {
        // A set's leader is its smallest node, so every link points backwards.
        let mut link: Vec<u32> = (0..graph.node_count() as u32).collect();
        for node in 0..graph.node_count() {
            let mut own = node as u32;
            for &earlier in graph.neighbours(node).iter().take_while(|&&to| (to as usize) < node) {
                let other = leader(&mut link, earlier);
                link[own.max(other) as usize] = own.min(other);
                own = own.min(other);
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
}

fn leader(link: &mut [u32], mut node: u32) -> u32 {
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
}
