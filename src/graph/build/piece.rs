//! Sorts a bucket into finished rows, and joins such pieces into a graph.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::buckets::{DirectedEdge, counts_to_starts};
use super::{Cleanup, Duplicates, Rules, push_weight};
use crate::graph::directed::Direction;
use crate::graph::{Graph, NodeIds, SelfLoop};
use crate::kernel::{Buffer, parallel};
use crate::terms::DUPLICATES_MERGED;
use crate::{Error, Result};

const ROUGH_BITS: u32 = 11;

/// The finished rows of one bucket.
#[derive(Default)]
pub struct Piece {
    /// The number of neighbours of each row.
    pub lengths: Vec<u32>,
    /// The neighbours.
    pub targets: Vec<u32>,
    /// Their weights, or none at all if each is 1.
    pub weights: Vec<f64>,
    /// The self-loops of these rows.
    pub loops: Vec<SelfLoop>,
    /// The listings that were merged.
    pub cleanup: Cleanup,
}

impl Piece {
    /// Sorts a bucket's arcs into rows and merges the repeated ones.
    pub fn sort<const W: usize>(
        rows: Range<usize>,
        arcs: &[&[DirectedEdge<W>]],
        rules: Rules,
        ids: &NodeIds,
    ) -> Result<Self> {
        // Ordering the arcs roughly by target first leaves most rows sorted, which spares the
        // comparisons their mispredicted branches.
        let shift = ids.len().next_power_of_two().ilog2().saturating_sub(ROUGH_BITS);
        let (mut rough, mut next) = (vec![0; 1 << ROUGH_BITS], vec![0; rows.len()]);
        arcs.iter().copied().flatten().for_each(|arc| {
            rough[arc.to as usize >> shift] += 1;
            next[arc.from as usize - rows.start] += 1;
        });
        let mut by_target = vec![DirectedEdge::zeroed(); counts_to_starts(&mut rough)];
        arcs.iter().copied().flatten().for_each(|&arc| {
            let slot = &mut rough[arc.to as usize >> shift];
            by_target[*slot] = arc;
            *slot += 1;
        });
        let mut by_row = vec![(0, [0.0; W]); counts_to_starts(&mut next)];
        for arc in by_target {
            let slot = &mut next[arc.from as usize - rows.start];
            by_row[*slot] = (arc.to, arc.weight);
            *slot += 1;
        }

        let mut piece = Self { targets: Vec::with_capacity(by_row.len()), ..Self::default() };
        let mut start = 0;
        for (from, end) in rows.zip(next) {
            let row = &mut by_row[std::mem::replace(&mut start, end)..end];
            // With the weights in order too, both ends of an edge add up alike.
            row.sort_unstable_by_key(|arc| (arc.0, weight_of(arc).to_bits()));
            let before = piece.targets.len();
            let has_repeats =
                row.windows(2).fold(false, |any, pair| any | (pair[0].0 == pair[1].0));
            let has_loop = row.iter().fold(false, |any, arc| any | (arc.0 == from as u32));
            if W == 0 && !has_repeats && !has_loop && piece.weights.is_empty() {
                piece.targets.extend(row.iter().map(|arc| arc.0));
                piece.lengths.push(row.len() as u32);
                continue;
            }
            for listings in row.chunk_by(|a, b| a.0 == b.0) {
                let (to, mut weight) = (listings[0].0, weight_of(&listings[0]));
                if listings.len() > 1 {
                    weight = piece.merge(from, listings, rules, ids)?;
                }
                match to as usize == from {
                    true => {
                        piece.loops.push(SelfLoop { node: to.into(), weight: weight.min(f64::MAX) })
                    }
                    false => piece.push(to, weight),
                }
            }
            piece.lengths.push((piece.targets.len() - before) as u32);
        }
        Ok(piece)
    }

    /// Appends a neighbour to the current row.
    #[inline]
    pub fn push(&mut self, to: u32, weight: f64) {
        push_weight(&mut self.weights, self.targets.len(), weight);
        self.targets.push(to);
    }

    fn merge<const W: usize>(
        &mut self,
        from: usize,
        listings: &[(u32, [f64; W])],
        rules: Rules,
        ids: &NodeIds,
    ) -> Result<f64> {
        let to = listings[0].0 as usize;
        let (least, most) = (weight_of(&listings[0]), weight_of(&listings[listings.len() - 1]));
        if from < to || (rules.is_directed && from > to) {
            self.cleanup.repeats += listings.len() as u64 - 1;
            // A matrix that was computed may be symmetric only to rounding.
            self.cleanup.conflicts += u64::from(most - least > 1e-6 * most);
        }
        let sum = || listings.iter().map(weight_of).sum::<f64>();
        match rules.duplicates {
            Duplicates::Sum => Ok(sum()),
            Duplicates::Mean if least != most => Ok(sum() / listings.len() as f64),
            Duplicates::Error if least != most && from != to => Err(Error::invalid(format!(
                "the edge between {} and {} is listed with the weights {least} and {most}; \
                 choose {DUPLICATES_MERGED}",
                ids.name(from).escape_debug(),
                ids.name(to).escape_debug(),
            ))),
            _ => Ok(most),
        }
    }
}

/// The weight of an arc in a row, which is 1 if the arc carries none.
fn weight_of<const W: usize>((_, weight): &(u32, [f64; W])) -> f64 {
    weight.first().copied().unwrap_or(1.0)
}

/// Joins the pieces of all rows, in order, into a graph.
pub fn concatenate(mut pieces: Vec<Piece>, ids: NodeIds, is_directed: bool) -> Result<Graph> {
    let loops = Vec::from_iter(pieces.iter().flat_map(|piece| &piece.loops).copied()).into();
    let mut offsets = Buffer::zeroed(ids.len() + 1);
    let mut end = 0;
    for (offset, &length) in offsets[1..].iter_mut().zip(pieces.iter().flat_map(|p| &p.lengths)) {
        end += u64::from(length);
        *offset = end;
    }
    let weights = pieces.iter().any(|piece| !piece.weights.is_empty()).then(|| {
        let weights = |piece: &mut Piece| {
            piece.weights.resize(piece.targets.len(), 1.0);
            std::mem::take(&mut piece.weights)
        };
        joined(pieces.iter_mut().map(weights).collect()).into()
    });
    let targets = joined(pieces.into_iter().map(|piece| piece.targets).collect());
    let rows = Graph::assemble(offsets.into(), targets.into(), weights, ids)?;
    Ok(Graph { direction: Direction::of_rows(is_directed), loops, ..rows })
}

fn joined<T: Pod + Send + Sync>(parts: Vec<Vec<T>>) -> Buffer<T> {
    let mut whole = Buffer::zeroed(parts.iter().map(Vec::len).sum());
    let lengths: Vec<_> = parts.iter().map(Vec::len).collect();
    let places = parallel::pieces(&mut whole, lengths.into_iter()).zip(parts);
    parallel::map(places, |_, (place, part)| place.copy_from_slice(&part));
    whole
}
