//! From the solution of a classification's system to the class and the scores of every node.

use std::ops::Range;

use ndarray::Array2;

use super::argmax::Argmax;
use super::best_classes::BestClasses;
use super::classified::{Classified, ScorePanel};
use super::far_nodes::DistantRows;
use super::follow_neighbours::follow_neighbours;
use super::panels::Solution;
use super::spreading::Spreading;
use crate::Result;
use crate::engine::assemble::matrix;

impl Spreading<'_> {
    /// The scores of some classes on the whole graph, and their errors, each if it is `wanted`.
    pub fn score_panel(
        &self,
        classes: Range<usize>,
        x: &Solution,
        wanted: [bool; 2],
    ) -> ScorePanel {
        let scaled = |read: fn(&Solution, usize, &mut [f64]) -> bool| {
            matrix(self.whole_count, classes.len(), &|node, row| {
                if let Some(node) = self.node_of(node).filter(|&node| read(x, node, row)) {
                    let scale = self.row_scale(node);
                    row.iter_mut().for_each(|score| *score *= scale);
                }
            })
        };
        let mut scores = wanted[0].then(|| scaled(Solution::read_row));
        if let (Some(scores), None) = (&mut scores, self.mu) {
            let clamped = self.given.iter().map(|&(node, class)| (node as usize, class as usize));
            for (node, class) in clamped.filter(|label| classes.contains(&label.1)) {
                scores[[node, class - classes.start]] = 1.0;
            }
        }
        [scores, wanted[1].then(|| scaled(Solution::read_errors))]
    }

    /// Gives every node its class. `whole` has any scores, if all classes were solved in one panel.
    /// Then rows at or below the noise are solved again with care; otherwise, and under a budget or
    /// a tolerance, rows without a usable score follow their neighbours.
    pub fn decide(
        &self,
        found: BestClasses,
        whole: Option<&mut Option<Array2<f64>>>,
    ) -> Result<Classified> {
        let BestClasses { mut best, noise, report, whole: x, .. } = found;
        let faint = best.iter_mut().filter(|best| best.top <= noise.unwrap_or(0.0));
        faint.for_each(|best| *best = Argmax::default());
        let (distant, settled) = match whole.filter(|_| noise.is_some()) {
            Some(scores) => self.solve_distant(&x, &mut best, scores)?,
            None => {
                let followers = follow_neighbours(&mut best, &self.links()?, &self.entries);
                (followers, followers == 0 && noise.is_some_and(f64::is_finite))
            }
        };
        if let Some(nodes) = &self.nodes {
            let solved = std::mem::replace(&mut best, vec![Argmax::default(); self.whole_count]);
            nodes.iter().zip(solved).for_each(|(&node, found)| best[node as usize] = found);
        }
        let best = best.into_iter().map(|best| best.has_class().then_some(best));
        let (mu, sigma) = (self.mu, self.mu.map(|_| self.sigma));
        let decided = Classified::of_best(best, self.given);
        Ok(Classified { distant, settled, mu, sigma, report, ..decided })
    }

    /// Solves the rows without a class again, and returns how many of them have a path to a
    /// label, and whether they settled.
    fn solve_distant(
        &self,
        x: &Solution,
        best: &mut [Argmax],
        scores: &mut Option<Array2<f64>>,
    ) -> Result<(usize, bool)> {
        let links = self.links()?;
        let is_trusted = Vec::from_iter(best.iter().map(|best| best.has_class()));
        let mut distant = DistantRows::new(&links, &is_trusted, &self.entries, self.classes, x);
        let settled = distant.settle(&links);
        if let Some(scores) = scores {
            let faint = (0..best.len()).filter(|&node| !is_trusted[node]);
            faint.for_each(|node| scores.row_mut(self.whole_node(node)).fill(0.0));
        }
        for (index, node) in distant.nodes.iter().map(|&node| node as usize).enumerate() {
            best[node] = Argmax::of(distant.row(index));
            if let Some(scores) = scores {
                let scale = distant.scale(index) * self.row_scale(node);
                let row = scores.row_mut(self.whole_node(node));
                row.into_iter().zip(distant.row(index)).for_each(|(f, x)| *f = x * scale);
            }
        }
        Ok((distant.nodes.len(), settled))
    }

    /// The node in the caller's graph of one here.
    fn whole_node(&self, node: usize) -> usize {
        self.nodes.as_ref().map_or(node, |nodes| nodes[node] as usize)
    }

    /// The node here of one in the caller's graph, if it is solved for.
    fn node_of(&self, node: usize) -> Option<usize> {
        self.nodes.as_ref().map_or(Some(node), |nodes| nodes.binary_search(&(node as u32)).ok())
    }
}
