//! Classes for the nodes that a fixed amount of work did not reach.
//!
//! Going outwards from the nodes with a score, each takes the class of the neighbour that would
//! add most to its own score. Scores are kept as logarithms, so no distance is too far.

use super::argmax::Argmax;
use super::spreading::Links;
use crate::estimate::Label;

/// Gives a class to every node that has a path to one, and returns how many got theirs so.
pub fn follow_neighbours(best: &mut [Argmax], links: &Links<'_>, labels: &[Label]) -> usize {
    // The logarithm of the top score, or NaN at a node without a class.
    let logarithm = |best: &Argmax| if best.has_class() { best.top.ln() as f32 } else { f32::NAN };
    let mut strength = Vec::from_iter(best.iter().map(logarithm));
    let unscored = Vec::from_iter(labels.iter().filter(|label| !best[label.node].has_class()));
    for &Label { node, class, value } in unscored {
        let of_label =
            (value * links.problem.q.at(node) / links.problem.diagonal(node)).ln() as f32;
        if !best[node].has_class() || of_label > strength[node] {
            (best[node], strength[node]) = (Argmax::default().with(class, &[1.0]), of_label);
        }
    }
    let followers = links.outwards(strength.iter().map(|log| !log.is_nan()).collect(), |_| false);
    for node in followers.iter().map(|&node| node as usize) {
        let mut strongest: Option<(f32, usize)> = None;
        for (to, weight) in links.givers.edges_of(node).map(|(to, weight)| (to as usize, weight)) {
            if !strength[to].is_nan() {
                let pull = strength[to] + if weight == 1.0 { 0.0 } else { weight.ln() as f32 };
                strongest = strongest.filter(|other| other.0 >= pull).or(Some((pull, to)));
            }
        }
        let (pull, leader) = strongest.expect("a follower comes after a neighbour with a class");
        (best[node], strength[node]) =
            (best[leader], pull - links.problem.diagonal(node).ln() as f32);
    }
    followers.len()
}
