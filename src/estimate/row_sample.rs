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

pub struct RowSample {
    pub nodes: Vec<u32>,
    /// 1/√chance of each.
    pub scales: Vec<f64>,
}

impl RowSample {
    pub fn of(graph: &Graph, nodes: Range<usize>) -> Self {
        let weights = graph.weights();
        // 1/chance. A heavy edge makes a node's other neighbours count for little.
        let rarity = |node: usize| {
            let arcs = graph.row(node);
            let neighbours = match weights.get(arcs.clone()).filter(|row| !row.is_empty()) {
                Some(row) => graph.degree(node) / row.iter().copied().fold(0.0, f64::max),
                None => f64::from(arcs.len() as u32),
            };
            (neighbours * (1.0 / NEIGHBOURS)).clamp(1.0, 1.0 / LEAST_CHANCE)
        };
        let (mut taken, mut scales, mut count) = (vec![0; nodes.len()], vec![0.0; nodes.len()], 0);
        for node in nodes.clone() {
            let rarity = rarity(node);
            (taken[count], scales[count]) = (node as u32, rarity);
            count += usize::from(f64::from(mix(node as u64 + 1) as u32) * rarity < 2f64.powi(32));
        }
        taken.truncate(count);
        scales.truncate(count);
        scales.iter_mut().for_each(|scale| *scale = scale.sqrt());
        Self { nodes: taken, scales }
    }
}
