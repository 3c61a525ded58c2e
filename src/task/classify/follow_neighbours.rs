//! Classes for the nodes that a fixed amount of work did not reach.
//!
//! Going outwards from the nodes with a score, each takes the class of the neighbour that would
//! add most to its own score. Scores are kept as logarithms, so no distance is too far.

use super::spreading::Links;
use crate::estimate::Label;

/// What is known of each node.
pub struct Standings {
    pub classes: Vec<Option<u32>>,
    pub confidence: Vec<f64>,
    /// The logarithm of the class's score, where there is a class.
    pub strength: Vec<f32>,
}

impl Standings {
    /// Gives a class to every node that has a path to one, and returns how many got theirs so.
    pub fn follow_neighbours(&mut self, links: &Links<'_>, labels: &[Label]) -> usize {
        let (graph, Self { classes, confidence, strength }) = (&links.givers, self);
        let mut is_seen: Vec<_> = classes.iter().map(Option::is_some).collect();
        for label in labels.iter().filter(|label| !is_seen[label.node]) {
            let label_strength = (label.value * links.problem.q.at(label.node)
                / links.diagonal(label.node))
            .ln() as f32;
            if classes[label.node].is_none() || label_strength > strength[label.node] {
                (classes[label.node], confidence[label.node], strength[label.node]) =
                    (Some(label.class as u32), 1.0, label_strength);
            }
        }
        labels.iter().for_each(|label| is_seen[label.node] = true);

        let is_next = |&node: &u32| {
            !is_seen[node as usize]
                && graph.neighbours(node as usize).iter().any(|&to| is_seen[to as usize])
        };
        let mut queue: Vec<_> = (0..graph.node_count() as u32).filter(is_next).collect();
        queue.iter().for_each(|&node| is_seen[node as usize] = true);
        let mut visited = 0;
        while let Some(node) = queue.get(visited).map(|&node| node as usize) {
            let mut best: Option<(f32, usize)> = None;
            for (to, weight) in graph.edges_of(node).map(|(to, weight)| (to as usize, weight)) {
                if classes[to].is_some() {
                    let pull = strength[to] + if weight == 1.0 { 0.0 } else { weight.ln() as f32 };
                    best = best.filter(|best| best.0 >= pull).or(Some((pull, to)));
                }
            }
            let receivers = links.receivers.neighbours(node).iter();
            queue.extend(
                receivers.filter(|&&to| !std::mem::replace(&mut is_seen[to as usize], true)),
            );
            let (pull, leader) = best.expect("a node is queued by a neighbour with a class");
            (classes[node], confidence[node]) = (classes[leader], confidence[leader]);
            strength[node] = pull - links.diagonal(node).ln() as f32;
            visited += 1;
        }
        visited
    }
}
