//! The true residual of a correction, r ← r − Ad, from the graph's own weights.
//!
//! It is summed from the flows w_ij (d_i − d_j). Its rounding is then in proportion to the flows,
//! not to w_ij d_i, and they are added up beside it.

use super::goal::{ResidualBounds, TileBounds};
use crate::forest::Problem;
use crate::kernel::{
    Buffer, FAR, Float, Lanes, Pool, inlined, lanes, parallel, prefetch_far, with_width,
};
use crate::solve::iteration::RightHandSide;
use crate::solve::method::TileSystem;
use crate::solve::rows::{PerColumn, leading, padded, rows, rows_mut, sum_rows};
use crate::solve::scattered_gaps::indicator;

/// The allowance for an entry is this many times ε, times the size of its terms. That covers the sum
/// of a piece unless its roundings mostly point one way.
const ROUNDINGS: f64 = 2.0;
/// A longer row is summed in pieces, and those in `f64`.
const PIECE_ARCS: usize = 64;

/// The size of a residual, and of the allowance η for its rounding.
#[derive(Clone, Copy, Debug, Default)]
pub struct ResidualSize {
    /// rᵀF⁻¹r and ηᵀF⁻¹η
    pub energies: [PerColumn; 2],
    /// The bounds that r and η put on any entry of the error.
    pub entries: [PerColumn; 2],
}

impl ResidualSize {
    /// What is known after a round: the norms, this size times `factors`, and the rounding of the rounds
    /// `before`.
    pub fn bounds(
        &self,
        factors: &PerColumn,
        norms: &TileBounds,
        before: &TileBounds,
    ) -> TileBounds {
        let [residual, rounding] = self.entries.map(|entries| entries.times(*factors));
        lanes(|c| ResidualBounds {
            residual: factors[c] * self.energies[0][c].sqrt(),
            allowance: before[c].allowance + factors[c] * self.energies[1][c].sqrt(),
            entries: [residual[c], before[c].entries[1] + rounding[c]],
            summing: before[c].summing + f64::EPSILON,
            ..norms[c]
        })
    }

    fn merged(self, other: Self) -> Self {
        Self {
            energies: [0, 1].map(|which| self.energies[which].plus(other.energies[which])),
            entries: [0, 1].map(|which| self.entries[which].larger(other.entries[which])),
        }
    }
}

impl TileSystem<'_> {
    /// Subtracts A·d·`factors` from r, whose rows `b` may write first. If `r` is empty, the residual is
    /// only measured.
    pub fn residual<T: Float, S: Float>(
        &self,
        b: &RightHandSide<'_, S>,
        d: &[T],
        factors: &PerColumn,
        r: &mut [S],
    ) -> ResidualSize {
        let (block_rows, width) = (self.system.numbering.graph.block_rows(), self.shape.width);
        let scratch = Pool::<Buffer<S>>::default();
        let kept = r.chunks_mut(block_rows * width).chain(std::iter::repeat_with(Default::default));
        let blocks = d.chunks(block_rows * width).zip(kept);
        let sizes = parallel::map(blocks, |block, (rows_of_d, kept)| {
            scratch.lend(|scratch| {
                let first = block * block_rows;
                let r = if kept.is_empty() { scratch.reuse(rows_of_d.len()) } else { kept };
                b(first, r);
                with_width!(width, W => self.subtract_rows::<T, S, W>(rows(d), leading(factors), first, rows_mut(r)))
            })
        });
        sizes.into_iter().fold(ResidualSize::default(), ResidualSize::merged)
    }

    #[inline(never)]
    fn subtract_rows<T: Float, S: Float, const W: usize>(
        &self,
        d: &[[T; W]],
        factors: [S; W],
        first: usize,
        r: &mut [[S; W]],
    ) -> ResidualSize {
        let Self { system, gaps, .. } = *self;
        let (Problem { graph, q, isa }, floor) = (system.problem(), system.floor());
        // Without a floor, K = A⁻¹Q is a contraction, and that bounds the entries of the error.
        let reach = system.floor.as_ref().map(|floor| floor.reach);
        let (offsets, targets, weights) =
            (&graph.offsets[first..], &graph.targets[..], graph.weights());
        let zero = [S::ZERO; W];
        let (energies, entries) = isa.run_on::<[S; W], _>(
            #[inline(always)]
            move || {
                let mut entries = [zero; 2];
                let energies = sum_rows(
                    r.len(),
                    #[inline(always)]
                    |row| {
                        let (node, arcs) =
                            (first + row, offsets[row] as usize..offsets[row + 1] as usize);
                        let (centre, q) = (d[node].rounded::<S>(), q.at(node));
                        let flows = inlined(
                            #[inline(always)]
                            |start: usize| {
                                let arcs = start..arcs.end.min(start + PIECE_ARCS);
                                let near = &targets[arcs.clone()];
                                let ahead = targets.get(arcs.start + FAR..arcs.end + FAR);
                                let (mut sum, mut size) = (zero, zero);
                                let weights = weights.get(arcs);
                                for (arc, (&to, &soon)) in
                                    near.iter().zip(ahead.unwrap_or(near)).enumerate()
                                {
                                    prefetch_far(d, soon as usize);
                                    let mut flow = centre.minus(d[to as usize].rounded());
                                    if let Some(weights) = weights {
                                        flow = flow.scaled(S::narrow(weights[arc]));
                                    }
                                    sum = sum.plus(flow);
                                    size = size.plus(flow.magnitudes());
                                }
                                (sum, size)
                            },
                        );
                        let (mut sum, mut size) = flows(arcs.start);
                        if arcs.len() > PIECE_ARCS {
                            let (mut total, mut start) = (sum.widened(), arcs.start + PIECE_ARCS);
                            while start < arcs.end {
                                let piece = flows(start);
                                total = total.plus(piece.0.widened());
                                size = size.plus(piece.1);
                                start += PIECE_ARCS;
                            }
                            sum = total.rounded();
                        }
                        let mut held = centre.scaled(S::narrow(q));
                        if let Some(&mask) = gaps.get(node) {
                            held = held.times(indicator(!mask));
                        }
                        let size =
                            size.plus(held.magnitudes()).times(factors).plus(r[row].magnitudes());
                        let allowance = size.scaled(S::narrow(ROUNDINGS * S::ROUNDING));
                        r[row] = r[row].minus(sum.plus(held).times(factors));
                        let over_floor = S::narrow(1.0) / S::narrow(floor.at(node));
                        let entry_weight = reach.map_or(over_floor, S::narrow);
                        entries = [
                            entries[0].larger(r[row].magnitudes().scaled(entry_weight)),
                            entries[1].larger(allowance.scaled(entry_weight)),
                        ];
                        [
                            r[row].scaled(over_floor).times(r[row]),
                            allowance.scaled(over_floor).times(allowance),
                        ]
                    },
                );
                (energies, entries)
            },
        );
        ResidualSize { energies: [energies[0], energies[1]], entries: entries.map(padded) }
    }
}
