//! The components of a graph, as the solver's kernels look them up.

use crate::graph::components::Components;

/// The components, numbered so that the largest, the *giant*, is 0.
#[derive(Debug)]
pub struct ComponentIndex {
    /// Empty if there is only the giant.
    of_node: Vec<u32>,
    pub sizes: Vec<usize>,
    /// The nodes outside the giant, by component.
    outside: Vec<u32>,
}

impl ComponentIndex {
    pub fn of(Components { mut of_node, mut sizes }: Components) -> Self {
        if sizes.len() <= 1 {
            return Self::connected(of_node.len());
        }
        let giant = (0..sizes.len()).max_by_key(|&component| sizes[component]).unwrap_or(0) as u32;
        sizes.swap(0, giant as usize);
        for component in &mut of_node {
            match *component {
                0 => *component = giant,
                other if other == giant => *component = 0,
                _ => {}
            }
        }
        let mut outside: Vec<_> =
            (0..of_node.len() as u32).filter(|&node| of_node[node as usize] != 0).collect();
        outside.sort_by_key(|&node| of_node[node as usize]);
        Self { of_node, sizes, outside }
    }

    /// The index of a graph that is all one component.
    pub fn connected(nodes: usize) -> Self {
        Self { of_node: Vec::new(), sizes: vec![nodes], outside: Vec::new() }
    }

    #[inline(always)]
    pub fn of_node(&self, node: usize) -> usize {
        self.of_node.get(node).map_or(0, |&component| component as usize)
    }

    #[inline(always)]
    pub fn is_in_giant(&self, node: usize) -> bool {
        self.of_node(node) == 0
    }

    /// The nodes of each component but the giant.
    pub fn small(&self) -> impl Iterator<Item = &[u32]> {
        let mut rest = &self.outside[..];
        self.sizes[1..].iter().map(move |&size| rest.split_off(..size).expect("the sizes add up"))
    }
}
