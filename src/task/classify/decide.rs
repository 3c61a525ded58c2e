//! From the solution of a classification's system to the class of every node.

use ndarray::Array2;
use rayon::prelude::*;

use super::argmax::{Argmax, read_row, row_argmaxes};
use super::classifier::Classified;
use super::far_nodes::DistantRows;
use super::follow_neighbours::Standings;
use super::spreading::Spreading;
use crate::engine::job::Answer;
use crate::engine::report::{Choice, Report};
use crate::graph::Graph;
use crate::kernel::{Float, Tile};

/// A classification whose parameters are known.
pub struct Task<'a> {
    pub graph: &'a Graph,
    pub given: Vec<(u32, u32)>,
    pub spreading: Spreading,
    pub mu: Option<f64>,
    pub sigma: f64,
    pub choice: Option<Choice>,
    pub keeps_scores: bool,
}

impl Task<'_> {
    /// Reads the classes off X. Rows at or below `noise` are solved again with care. Without that
    /// level, rows that have no positive score follow their neighbours.
    pub fn decide<T: Float>(
        &self,
        answer: &Answer<T>,
        noise: Option<f64>,
        report: Report,
    ) -> Classified {
        let (spreading, x) = (&self.spreading, &answer.values[..]);
        let read = |argmax: Argmax| match argmax.top > noise.unwrap_or(0.0) {
            true => (Some(argmax.class), (argmax.confidence, argmax.top.ln() as f32)),
            false => (None, (0.0, 0.0)),
        };
        let (classes, (confidence, strength)) = row_argmaxes(x, &spreading.graph).map(read).unzip();
        let mut standings = Standings { classes, confidence, strength };
        let mut scores = self.keeps_scores.then(|| self.scores(x));
        let (distant, settled) = match noise {
            Some(_) => self.solve_distant(x, &mut standings, scores.as_mut()),
            None => (standings.follow_neighbours(&spreading.problem(), &spreading.entries), false),
        };
        let Standings { classes, confidence, .. } = standings;
        let (mut classes, mut confidence) = (self.widened(classes), self.widened(confidence));
        for &(node, class) in &self.given {
            (classes[node as usize], confidence[node as usize]) = (Some(class), 1.0);
            if let (Some(scores), None) = (&mut scores, self.mu) {
                scores[[node as usize, class as usize]] = 1.0;
            }
        }
        let (nodes, edges) = (self.graph.node_count(), self.graph.edge_count());
        Classified {
            unreachable: classes.iter().filter(|class| class.is_none()).count(),
            distant,
            settled,
            classes,
            confidence,
            scores,
            standard_errors: (!answer.errors.is_empty()).then(|| self.scores(&answer.errors)),
            mu: self.mu,
            sigma: self.mu.map(|_| self.sigma),
            report: Report { nodes, edges, choice: self.choice.clone(), ..report },
        }
    }

    fn whole_node(&self, node: usize) -> usize {
        self.spreading.nodes.as_ref().map_or(node, |nodes| nodes[node] as usize)
    }

    /// Solves the rows without a class again, and returns how many of them have a path to a
    /// label, and whether they settled.
    fn solve_distant<T: Float>(
        &self,
        x: &[Tile<'_, T>],
        standings: &mut Standings,
        mut scores: Option<&mut Array2<f64>>,
    ) -> (usize, bool) {
        let (spreading, problem) = (&self.spreading, self.spreading.problem());
        let faint: Vec<_> = (0..)
            .zip(&standings.classes)
            .filter(|(_, class)| class.is_none())
            .map(|(node, _)| node)
            .collect();
        let read_row = |node: usize, row: &mut [f64]| read_row(x, node, row);
        let mut distant =
            DistantRows::new(&problem, &faint, &spreading.entries, spreading.classes, read_row);
        let settled = distant.settle(&problem);
        if let Some(scores) = &mut scores {
            faint.iter().for_each(|&node| scores.row_mut(self.whole_node(node as usize)).fill(0.0));
        }
        for (index, node) in distant.nodes.iter().map(|&node| node as usize).enumerate() {
            let argmax = Argmax::of(distant.row(index));
            (standings.classes[node], standings.confidence[node]) =
                (Some(argmax.class), argmax.confidence);
            if let Some(scores) = &mut scores {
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

    /// X with its rows scaled, on the whole graph.
    fn scores<T: Float>(&self, x: &[Tile<'_, T>]) -> Array2<f64> {
        let (nodes, classes) = (self.graph.node_count(), self.spreading.classes);
        let mut scores = vec![0.0; nodes * classes];
        scores.par_chunks_mut(classes).enumerate().with_min_len(1024).for_each(|(node, row)| {
            let solved = self.spreading.nodes.as_ref();
            if let Ok(node) = solved.map_or(Ok(node), |nodes| nodes.binary_search(&(node as u32))) {
                read_row(x, node, row);
                let scale = self.spreading.row_scale(node);
                row.iter_mut().for_each(|score| *score *= scale);
            }
        });
        Array2::from_shape_vec((nodes, classes), scores).expect("the shape matches")
    }
}
