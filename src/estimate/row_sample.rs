//! The rows on which the contrasts are stepped for the error estimate. Stepping all would double
//! the cost of the pass.
//!
//! Each row is taken or left by a hash of its number, so no order of the nodes hides a region. A
//! step leaves most of its error where it averages few neighbours, so those rows are taken most
//! often, and they are also the cheapest.

use std::ops::Range;

use crate::graph::Graph;
use crate::graph::random::mix;

/// A row is taken with the chance of this many neighbours over its own, but at least this often.
const NEIGHBOURS: f64 = 1.5;
const LEAST_CHANCE: f64 = 1.0 / 16.0;

#[derive(Default)]
pub struct RowSample {
    pub nodes: Vec<u32>,
    /// 1/√chance of each.
    pub scales: Vec<f64>,
}

impl RowSample {
    pub fn of(graph: &Graph, nodes: Range<usize>) -> Self {
        let mut chances = Vec::with_capacity(nodes.len());
        let (mut taken, mut count) = (vec![0; nodes.len() + 1], 0);
        for node in nodes.clone() {
            // A heavy edge makes a node's other neighbours count for little.
            let weights = graph.weights().get(graph.row(node));
            let heaviest = weights.map_or(1.0, |weights| {
                weights.iter().fold(0.0, |most, &weight| if weight > most { weight } else { most })
            });
            let chance =
                f64::min(NEIGHBOURS * heaviest / graph.degree(node), 1.0).max(LEAST_CHANCE);
            chances.push(chance);
            taken[count] = node as u32;
            count += usize::from(f64::from(mix(node as u64 + 1) as u32) < chance * 2f64.powi(32));
        }
        taken.truncate(count);
        let scales =
            taken.iter().map(|&node| chances[node as usize - nodes.start].sqrt().recip()).collect();
        Self { nodes: taken, scales }
    }
}
