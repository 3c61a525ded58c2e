//! The diagonal of G = (Q + L)⁻¹ from one forest: by a step on each side, or by the draws of its walks.
//!
//! G_jk = E[1{j and k share a tree T}/q(T)]. One Jacobi step on either side of that gives
//!
//! G_ii = (1 + x_i)/Δ_i, where x_i = E[Σ_T w(i, T)²/(q(T) Δ_i)].
//!
//! Here Δ_i = q_i + d_i, and w(i, T) is the weight of i's edges into T. The engine works with this
//! *excess* x_i, from which 1 − K_ii = (d_i − q_i x_i)/Δ_i follows without cancelling 1.

use crate::forest::{LoopCounts, Partition, Problem, Q};
use crate::kernel::{FAR, prefetch_far};

/// A worker's memory.
#[derive(Debug, Default)]
pub struct Scratch {
    part_of_node: Vec<u32>,
    trees: Vec<Tree>,
}

#[derive(Clone, Copy, Debug)]
struct Tree {
    /// 1/q(T)
    inverse_mass: f64,
    /// w(i, T) so far, for the last node i that had an edge into the tree.
    weight: f64,
    /// That i. Without weights it is w(i, T) plus the place of i's first arc, which is quicker.
    mark: usize,
}

/// Returns the forest's estimate of tr K. Its excesses go to `excess`, which may be empty.
pub fn step_on_each_side(
    Problem { graph, q, .. }: Problem<'_>,
    partition: &Partition,
    scratch: &mut Scratch,
    excess: &mut [f32],
) -> f64 {
    let Scratch { part_of_node, trees } = scratch;
    part_of_node.clear();
    part_of_node
        .extend(partition.cell_of.iter().map(|&cell| partition.part_of_cell[cell as usize]));
    let unit = if let Q::Uniform(q) = q { q } else { 1.0 };
    let tree = |mass: &f64| Tree { inverse_mass: 1.0 / (unit * mass), weight: 0.0, mark: 0 };
    trees.clear();
    trees.extend(partition.mass.iter().map(tree));

    let (parts, trees) = (&part_of_node[..], &mut trees[..]);
    let (targets, weights) = (&graph.targets[..], graph.weights());
    let is_far = parts.len() > 1 << 17;
    let mut trace = 0.0;
    for node in 0..parts.len() {
        let inverse_diagonal = 1.0 / (q.at(node) + graph.degree(node));
        let (arcs, mut sum) = (graph.row(node), 0.0);
        if is_far {
            let ahead = targets.get(arcs.start + FAR..arcs.end + FAR).unwrap_or_default();
            ahead.iter().for_each(|&to| prefetch_far(parts, to as usize));
        }
        if !weights.is_empty() {
            for (&to, &weight) in targets[arcs.clone()].iter().zip(&weights[arcs]) {
                let tree = &mut trees[parts[to as usize] as usize];
                let before = std::hint::select_unpredictable(tree.mark == node, tree.weight, 0.0);
                (tree.weight, tree.mark) = (before + weight, node);
                sum += (before + tree.weight) * (weight * inverse_diagonal * tree.inverse_mass);
            }
        } else {
            for &to in &targets[arcs.clone()] {
                let tree = &mut trees[parts[to as usize] as usize];
                tree.mark = tree.mark.max(arcs.start) + 1;
                sum += (2 * (tree.mark - arcs.start) as i64 - 1) as f64 * tree.inverse_mass;
            }
            sum *= inverse_diagonal;
        }
        trace += q.at(node) * inverse_diagonal * (1.0 + sum);
        if let Some(excess) = excess.get_mut(node) {
            *excess = sum as f32;
        }
    }
    trace
}

/// A node's excess from the walks, which holds with gaps too: its draws, less one.
///
/// Where q_i is above d_i, a second draw is rare, and yet decides 1 − K_ii. There the excess comes
/// from the neighbours that have i as their root, since x_i = Σ_j w_ij K_ji/q_i.
#[inline]
pub fn excess_of_walk(problem: Problem<'_>, walk: &LoopCounts, node: usize) -> f64 {
    let Problem { graph, q, .. } = problem;
    if q.at(node) <= graph.degree(node) {
        return f64::from(walk.draws(node) - 1);
    }
    let rooted_here = graph.edges_of(node).filter(|&(to, _)| walk.root(to as usize) == node);
    rooted_here.fold(0.0, |sum, (_, weight)| sum + weight) / q.at(node)
}

/// The variance of a node's excess that comes from neighbours being trees of their own. That is
/// rare but weighs much where their q is small, so a sample would miss it. At a gap it is infinite,
/// and the estimator is biased.
pub fn rare_variance(Problem { graph, q, .. }: Problem<'_>, node: usize) -> f64 {
    let inverse_diagonal = 1.0 / (q.at(node) + graph.degree(node));
    let of_edge = |(to, weight): (u32, f64)| {
        let (q, degree) = (q.at(to as usize), graph.degree(to as usize));
        if q == 0.0 {
            return f64::INFINITY;
        }
        (weight * inverse_diagonal).powi(2) * (weight / q) * (weight / (q + degree))
    };
    graph.edges_of(node).map(of_edge).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::forest::tests::{cases, enumerate, root_of};

    /// K_ii is the chance that i is a root, so both sides are exact sums over all forests.
    #[test]
    fn over_all_forests_the_steps_give_the_diagonal() {
        for (graph, q) in cases() {
            let (problem, nodes) = (Problem::new(&graph, Q::PerNode(&q)), q.len());
            let (mut gaps, mut scratch) = (vec![0.0; nodes], Scratch::default());
            for (parents, chance) in enumerate(&graph, &q) {
                let roots =
                    Vec::from_iter((0..nodes).map(|node| root_of(&parents, node).unwrap() as u32));
                let mut mass = vec![0.0; nodes];
                roots.iter().zip(&q).for_each(|(&root, q)| mass[root as usize] += q);
                let part_of_cell = (0..nodes as u32).collect();
                let partition = Partition {
                    cell_of: roots.clone().into(),
                    part_of_cell,
                    mass,
                    ..Partition::default()
                };
                let mut excess = vec![0.0; nodes];
                step_on_each_side(problem, &partition, &mut scratch, &mut excess);
                for node in 0..nodes {
                    let estimate =
                        q[node] * (1.0 + f64::from(excess[node])) / (q[node] + graph.degree(node));
                    gaps[node] += chance * (estimate - f64::from(roots[node] as usize == node));
                }
            }
            assert!(gaps.iter().all(|gap| gap.abs() < 1e-7), "{gaps:?}");
        }
    }
}
