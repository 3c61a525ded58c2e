//! The aggregates of one level: the parts of a random forest, evened out.
//!
//! A forest with q ∝ d follows the heavy edges, and its trees have about ten nodes whatever the
//! weights. But their sizes vary widely, and the largest set the pace of the solver. So a branch
//! is cut off as soon as it has a few nodes, or if it hangs by a light edge, and a node that is
//! left alone joins a neighbour. That halves the iterations.

use crate::forest::{Problem, Q, ROOT, Sampler};
use crate::graph::Graph;

const Q_PER_DEGREE: f64 = 0.1;
const BRANCH_NODES: u32 = 5;
/// An edge is light below this share of the heaviest at its node.
const LIGHT_SHARE: f64 = 0.25;

/// The aggregate of an isolated node, which smoothing solves exactly.
pub const NO_AGGREGATE: u32 = u32::MAX;

/// A partition of the nodes that have edges, numbered as their first nodes appear.
#[derive(Debug)]
pub struct Aggregates {
    pub of_node: Vec<u32>,
    /// The nodes, by aggregate.
    pub members: Vec<u32>,
    /// Where each aggregate's members start, and where the last one's end.
    pub starts: Vec<u32>,
}

impl Aggregates {
    pub fn draw(graph: &Graph, seed: u64, level: usize) -> Option<Self> {
        let q: Vec<_> = (0..graph.node_count())
            .map(|node| (Q_PER_DEGREE * graph.degree(node)).max(f64::MIN_POSITIVE))
            .collect();
        let mut parents =
            Sampler::new(Problem::new(graph, Q::PerNode(&q)), seed).parents(level).ok()?;
        let (order, mut sizes) = cut_branches(graph, &mut parents);
        let mut roots = parents;
        for &node in order.iter().rev() {
            let parent = roots[node as usize];
            roots[node as usize] = if parent == ROOT { node } else { roots[parent as usize] };
        }
        adopt_singletons(graph, &mut roots, &mut sizes);
        Some(Self::of_roots(graph, roots, &sizes))
    }

    fn of_roots(graph: &Graph, mut of_node: Vec<u32>, sizes: &[u32]) -> Self {
        let (mut number, mut starts) = (vec![NO_AGGREGATE; of_node.len()], vec![0]);
        let (mut members, mut next) = (vec![0; of_node.len()], Vec::new());
        for (node, entry) in of_node.iter_mut().enumerate() {
            let root = std::mem::replace(entry, NO_AGGREGATE) as usize;
            if graph.neighbours(node).is_empty() {
                continue;
            } else if number[root] == NO_AGGREGATE {
                number[root] = next.len() as u32;
                next.push(starts[next.len()]);
                starts.push(starts[starts.len() - 1] + sizes[root]);
            }
            *entry = number[root];
            members[next[*entry as usize] as usize] = node as u32;
            next[*entry as usize] += 1;
        }
        Self { of_node, members, starts }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn members_of(&self, aggregate: usize) -> &[u32] {
        &self.members[self.starts[aggregate] as usize..self.starts[aggregate + 1] as usize]
    }
}

/// Returns the nodes with children before parents, and the size of the tree at each root.
fn cut_branches(graph: &Graph, parents: &mut [u32]) -> (Vec<u32>, Vec<u32>) {
    const VISITED: u32 = u32::MAX;
    let mut waiting = vec![0u32; parents.len()];
    parents
        .iter()
        .filter(|&&parent| parent != ROOT)
        .for_each(|&parent| waiting[parent as usize] += 1);
    let (mut order, mut sizes) = (Vec::with_capacity(parents.len()), vec![1; parents.len()]);
    for mut node in 0..parents.len() {
        while waiting[node] == 0 {
            waiting[node] = VISITED;
            order.push(node as u32);
            let parent = parents[node];
            if parent == ROOT {
                break;
            } else if sizes[node] >= BRANCH_NODES || is_light(graph, node, parent) {
                parents[node] = ROOT;
            } else {
                sizes[parent as usize] += sizes[node];
            }
            node = parent as usize;
            waiting[node] -= 1;
        }
    }
    (order, sizes)
}

fn is_light(graph: &Graph, node: usize, parent: u32) -> bool {
    graph.is_weighted() && {
        let weights = |(own, most): (f64, f64), (to, weight)| {
            (if to == parent { weight } else { own }, most.max(weight))
        };
        let (own, most) = graph.edges_of(node).fold((0.0, 0.0), weights);
        own < LIGHT_SHARE * most
    }
}

/// A lone node joins the neighbour that holds it most strongly, preferring small aggregates.
fn adopt_singletons(graph: &Graph, roots: &mut [u32], sizes: &mut [u32]) {
    for node in 0..roots.len() {
        if roots[node] as usize == node && sizes[node] == 1 {
            let appeal = |(to, weight): (u32, f64)| {
                let root = roots[to as usize];
                (weight / f64::from(sizes[root as usize]).sqrt(), root)
            };
            if let Some((_, root)) =
                graph.edges_of(node).map(appeal).max_by(|a, b| a.0.total_cmp(&b.0))
            {
                roots[node] = root;
                sizes[root as usize] += 1;
            }
        }
    }
}
