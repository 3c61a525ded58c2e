//! From the solution of a classification's system to the class and the scores of every node.

use std::ops::Range;

use super::argmax::Argmax;
use super::best_classes::BestClasses;
use super::classified::{Classified, ScorePanel};
use super::far_nodes::DistantRows;
use super::follow_neighbours::Standings;
use super::panels::Solution;
use super::spreading::{Links, Spreading};
use crate::Result;
use crate::engine::assemble::matrix;
use crate::engine::report::Report;
use crate::graph::Graph;

/// A classification whose parameters are known.
pub struct Task<'a> {
    pub graph: &'a Graph,
    pub given: &'a [(u32, u32)],
    pub spreading: Spreading,
    pub mu: Option<f64>,
    pub sigma: f64,
    pub keeps_scores: bool,
    pub keeps_errors: bool,
}

impl Task<'_> {
    /// The scores of some classes on the whole graph. Without a solution they are zero.
    pub fn score_panel(&self, classes: Range<usize>, x: Option<&Solution>) -> ScorePanel {
        let scaled = |read: fn(&Solution, usize, &mut [f64]) -> bool, unknown: f64| {
            matrix(self.graph.node_count(), classes.len(), &|node, row| match (
                self.spreading.node_of(node),
                x,
            ) {
                (Some(node), Some(x)) if read(x, node, row) => {
                    let scale = self.spreading.row_scale(node);
                    row.iter_mut().for_each(|score| *score *= scale);
                }
                (_, None) => row.fill(unknown),
                _ => {}
            })
        };
        let mut scores = self.keeps_scores.then(|| scaled(Solution::read_row, 0.0));
        if let (Some(scores), None) = (&mut scores, self.mu) {
            let clamped = self
                .given
                .iter()
                .map(|&(node, class)| (node as usize, class as usize))
                .filter(|label| classes.contains(&label.1));
            clamped.for_each(|(node, class)| scores[[node, class - classes.start]] = 1.0);
        }
        ScorePanel {
            first: classes.start,
            scores,
            standard_errors: self.keeps_errors.then(|| scaled(Solution::read_errors, f64::NAN)),
        }
    }

    /// Gives every node its class. `whole` has the scores, if all classes were solved in one panel.
    /// Then rows at or below the noise are solved again with care; otherwise, and under a budget or
    /// a tolerance, rows without a usable score follow their neighbours.
    pub fn decide(&self, found: BestClasses, whole: Option<&mut ScorePanel>) -> Result<Classified> {
        let (spreading, noise, links) = (&self.spreading, found.noise, self.spreading.links()?);
        let read = |best: &Argmax| match best.top > noise.unwrap_or(0.0) {
            true => (Some(best.class), (best.confidence(), best.top.ln() as f32)),
            false => (None, (0.0, 0.0)),
        };
        let (classes, (confidence, strength)) = found.best.iter().map(read).unzip();
        let mut standings = Standings { classes, confidence, strength };
        let (distant, settled) = match whole.filter(|_| noise.is_some()) {
            Some(panel) => self.solve_distant(&links, found.whole.as_ref(), &mut standings, panel),
            None => {
                let followers = standings.follow_neighbours(&links, &spreading.entries);
                (followers, followers == 0 && noise.is_some_and(f64::is_finite))
            }
        };
        let Standings { classes, confidence, .. } = standings;
        let (mut classes, mut confidence) = (self.widened(classes), self.widened(confidence));
        for &(node, class) in self.given {
            (classes[node as usize], confidence[node as usize]) = (Some(class), 1.0);
        }
        let (nodes, edges) = (self.graph.node_count(), self.graph.edge_count());
        Ok(Classified {
            labelled: self.given.len(),
            unreachable: classes.iter().filter(|class| class.is_none()).count(),
            distant,
            settled,
            classes,
            confidence,
            mu: self.mu,
            sigma: self.mu.map(|_| self.sigma),
            report: Report { nodes, edges, ..found.report },
            ..Classified::default()
        })
    }

    fn whole_node(&self, node: usize) -> usize {
        self.spreading.nodes.as_ref().map_or(node, |nodes| nodes[node] as usize)
    }

    /// Solves the rows without a class again, and returns how many of them have a path to a
    /// label, and whether they settled.
    fn solve_distant(
        &self,
        links: &Links<'_>,
        x: Option<&Solution>,
        standings: &mut Standings,
        panel: &mut ScorePanel,
    ) -> (usize, bool) {
        let spreading = &self.spreading;
        let faint: Vec<_> = (0..)
            .zip(&standings.classes)
            .filter(|(_, class)| class.is_none())
            .map(|(node, _)| node)
            .collect();
        let read_row = |node: usize, row: &mut [f64]| _ = x.map(|x| x.read_row(node, row));
        let mut distant =
            DistantRows::new(links, &faint, &spreading.entries, spreading.classes, read_row);
        let settled = distant.settle(links);
        if let Some(scores) = &mut panel.scores {
            faint.iter().for_each(|&node| scores.row_mut(self.whole_node(node as usize)).fill(0.0));
        }
        for (index, node) in distant.nodes.iter().map(|&node| node as usize).enumerate() {
            let best = Argmax::of(distant.row(index));
            (standings.classes[node], standings.confidence[node]) =
                (Some(best.class), best.confidence());
            if let Some(scores) = &mut panel.scores {
                let scale = distant.scale(index) * spreading.row_scale(node);
                let row = scores.row_mut(self.whole_node(node));
                row.into_iter().zip(distant.row(index)).for_each(|(f, x)| *f = x * scale);
            }
        }
        (distant.nodes.len(), settled)
    }

    /// One value for each node of the whole graph, from those of the nodes that were solved for.
    fn widened<V: Clone + Default>(&self, values: Vec<V>) -> Vec<V> {
        let Some(nodes) = &self.spreading.nodes else { return values };
        let mut whole = vec![V::default(); self.graph.node_count()];
        nodes.iter().zip(values).for_each(|(&node, value)| whole[node as usize] = value);
        whole
    }
}
