//! Reads a class off a row of scores.

use rayon::prelude::*;

use crate::graph::Graph;
use crate::kernel::{Float, Tile};

/// What a row of scores says.
#[derive(Clone, Copy, Debug)]
pub struct Argmax {
    /// The first class with the top score.
    pub class: u32,
    /// The top score.
    pub top: f64,
    /// Its lead over the next, and over zero.
    pub margin: f64,
    /// Its share of the positive scores.
    pub confidence: f64,
}

impl Argmax {
    pub fn of(row: &[f64]) -> Self {
        let (mut class, mut top, mut second, mut total) = (0, 0.0, 0.0, 0.0);
        for (index, &score) in row.iter().enumerate() {
            total += score.max(0.0);
            second = score.min(top).max(second);
            class = if score > top { index as u32 } else { class };
            top = score.max(top);
        }
        Self {
            class,
            top,
            margin: top - second,
            confidence: if top > 0.0 { top / total } else { 0.0 },
        }
    }
}

/// Copies a row of tiles.
pub fn read_row<T: Float>(x: &[Tile<'_, T>], node: usize, row: &mut [f64]) {
    for tile in x {
        let scores = row[tile.span.columns()].iter_mut().zip(tile.row(node));
        scores.for_each(|(score, value)| *score = value.widen());
    }
}

/// The argmax of every node.
pub fn row_argmaxes<T: Float>(
    x: &[Tile<'_, T>],
    graph: &Graph,
) -> impl IndexedParallelIterator<Item = Argmax> {
    let classes = x.iter().map(|tile| tile.span.len).sum();
    let nodes = (0..graph.node_count()).into_par_iter().with_min_len(1024);
    nodes.map_with(vec![0.0; classes], move |row, node| {
        // After a few forests, most rows may be zero.
        let is_zero = |tile: &Tile<'_, T>| {
            tile.row(node).iter().fold(true, |all, &score| all & (score == T::ZERO))
        };
        if x.iter().all(is_zero) {
            return Argmax::of(&[]);
        }
        read_row(x, node, row);
        Argmax::of(row)
    })
}
