//! Takes one tile of columns through the hops.
//!
//! Each column is scaled by a power of two that keeps its largest value near the top of the range of 16 bits.

use ndarray::Array2;

use super::{HopPanel, HopPlan, HopSink, ROWS_PER_TASK, Steps, Wanted, momenta};
use crate::engine::source::ColumnSource;
use crate::kernel::{Buffer, Float, Lanes, Stored, lanes, parallel, prefetch_far};
use crate::monitor::Monitor;
use crate::{Error, Result};

/// A column's largest value is brought to between this and twice as much.
const LARGEST: f64 = 4096.0;
/// The rows are requested so many places before they are gathered.
const ROWS_AHEAD: usize = 24;

/// The work on the columns from `first` on.
pub(super) struct TileRun<'a, T> {
    pub plan: &'a HopPlan,
    pub source: &'a dyn ColumnSource<T>,
    pub wanted: Wanted<'a>,
    /// The positions that the last hop must give, and those of the hop before it, where they are few.
    pub needs: &'a [Vec<bool>],
    pub monitor: &'a Monitor,
    pub first: usize,
    /// The values that were NaN.
    pub missing: usize,
}

/// The power of two that brings a largest value to [`LARGEST`], as far as `f32` holds that factor.
fn gain(largest: f64) -> f64 {
    (LARGEST.log2() - largest.log2().floor()).clamp(-120.0, 120.0).exp2()
}

impl<T: Float> TileRun<'_, T> {
    /// Returns the number of columns that it has done.
    pub fn run<S: Stored, const W: usize>(
        &mut self,
        memory: &mut [Buffer<f64>; 3],
        sink: &mut HopSink<'_, T>,
    ) -> Result<usize> {
        let (plan, (nodes, columns)) = (self.plan, self.source.shape());
        let Steps { sigma, alpha, is_accelerated, .. } = self.wanted.steps;
        let (width, restarts) = (W.min(columns - self.first), alpha < 1.0);
        let [given, current, seeds] = memory;
        let [mut spare, mut current] =
            [given, current].map(|tile| tile.reuse_as::<S>(nodes * W).as_chunks_mut::<W>().0);
        let seeds = seeds.reuse_as::<S>(nodes * W * usize::from(restarts)).as_chunks_mut::<W>().0;
        let gains = self.read(width, spare)?;
        let mut units =
            gains.iter().fold([f64::INFINITY; W], |least, gains| lanes(|c| least[c].min(gains[c])));
        self.hand_over(0, spare, width, sink, |node| {
            (node, lanes(|c| 1.0 / gains[node / ROWS_PER_TASK][c]))
        })?;
        let shares = Vec::from_iter(
            gains.iter().map(|gains| lanes::<_, W>(|c| S::Sum::narrow(units[c] / gains[c]))),
        );
        self.arrange(spare, &shares, current);
        parallel::map(
            seeds.chunks_mut(ROWS_PER_TASK).zip(current.chunks(ROWS_PER_TASK)),
            |_, (to, from)| to.copy_from_slice(from),
        );

        let last = self.wanted.counts.iter().copied().fold(0, usize::max);
        let mut boost = [1.0; W];
        for (hop, momentum) in (1..=last).zip(momenta(if is_accelerated { alpha } else { 0.0 })) {
            let of_mean: [S::Sum; W] = lanes(|c| S::Sum::narrow(momentum * alpha * boost[c]));
            let [of_seed, of_older] =
                [momentum * (1.0 - alpha), 1.0 - momentum].map(S::Sum::narrow);
            let (is_needed, seeds) = (self.needs.get(last - hop).map(Vec::as_slice), &*seeds);
            let largest = plan.averaging.pass(
                current,
                spare,
                is_needed,
                self.monitor,
                [S::Sum::ZERO; W],
                #[inline(always)]
                move |position, mean, row, largest| {
                    let mut next = mean.times(of_mean);
                    if restarts {
                        next = next.plus(S::load(&seeds[position]).scaled(of_seed));
                    }
                    if momentum != 1.0 {
                        next = next.plus(S::load(row).scaled(of_older));
                    }
                    *largest = largest.larger(next.magnitudes());
                    *row = S::store(next);
                },
            )?;
            std::mem::swap(&mut current, &mut spare);
            units = units.times(boost);
            if !restarts && size_of::<S>() == 2 {
                let largest = largest.into_iter().fold([S::Sum::ZERO; W], Lanes::larger);
                boost = lanes(|c| gain(largest[c].widen()).min(1e200 / units[c]));
            }
            let inverses = units.map(f64::recip);
            self.hand_over(hop, current, width, sink, |node| {
                let position = plan.averaging.order.position_of(node);
                (position, inverses.scaled(1.0 / plan.scale_at(position, sigma)))
            })?;
            self.monitor.columns(self.first + width * hop / last, columns);
        }
        Ok(width)
    }

    /// Fills a tile in the order of the nodes. Returns what each block's columns have been multiplied by.
    fn read<S: Stored, const W: usize>(
        &mut self,
        width: usize,
        tile: &mut [[S; W]],
    ) -> Result<Vec<[f64; W]>> {
        let (source, monitor, columns) =
            (self.source, self.monitor, self.first..self.first + width);
        let mut panel = Array2::default((0, 0));
        if !source.has_rows() {
            panel = Buffer::zeroed_array(tile.len(), width);
            source.read(columns.clone(), panel.view_mut())?;
        }
        let blocks = parallel::map(tile.chunks_mut(ROWS_PER_TASK), |task, block| {
            monitor.check()?;
            let mut values = vec![T::ZERO; block.len() * width];
            match source.has_rows() {
                true => source.read_rows(columns.clone(), task * ROWS_PER_TASK, &mut values)?,
                false => panel.view().read_rows(0..width, task * ROWS_PER_TASK, &mut values)?,
            }
            let (gains, largest, missing) = S::run::<W, _>(
                #[inline(always)]
                || store_block(&mut values, width, block),
            );
            match largest.iter().position(|largest| largest.widen().is_infinite()) {
                None => Ok((gains, missing)),
                Some(column) => Err(Error::invalid(format!(
                    "column {} (counted from 0) holds an infinite value; give a finite number, or NaN for a missing value",
                    columns.start + column
                ))),
            }
        });
        let (gains, missing): (_, Vec<usize>) = blocks.into_iter().collect::<Result<_>>()?;
        self.missing = missing.iter().sum();
        Ok(gains)
    }

    /// Brings the rows into the order of the passes, to a common unit, and from F to G.
    fn arrange<S: Stored, const W: usize>(
        &self,
        given: &[[S; W]],
        shares: &[[S::Sum; W]],
        tile: &mut [[S; W]],
    ) {
        let (plan, sigma) = (self.plan, self.wanted.steps.sigma);
        parallel::map(tile.chunks_mut(ROWS_PER_TASK), |task, block| {
            S::run::<W, _>(
                #[inline(always)]
                || {
                    for (row, position) in block.iter_mut().zip(task * ROWS_PER_TASK..) {
                        prefetch_far(
                            given,
                            plan.averaging
                                .order
                                .node_at((position + ROWS_AHEAD).min(given.len() - 1)),
                        );
                        let node = plan.averaging.order.node_at(position);
                        let value = S::load(&given[node]).times(shares[node / ROWS_PER_TASK]);
                        *row =
                            S::store(value.scaled(S::Sum::narrow(plan.scale_at(position, sigma))));
                    }
                },
            )
        });
    }

    /// Hands a tile to the sink if this hop is wanted. `locate` gives a node's row, and what to multiply it by.
    fn hand_over<S: Stored, const W: usize>(
        &self,
        hop: usize,
        tile: &[[S; W]],
        width: usize,
        sink: &mut HopSink<'_, T>,
        locate: impl Fn(usize) -> (usize, [f64; W]) + Sync,
    ) -> Result<()> {
        let (Wanted { counts, rows, .. }, averaging) = (self.wanted, &self.plan.averaging);
        let last_row = rows.map_or(tile.len(), <[u32]>::len).saturating_sub(1);
        let node_of = |row: usize| rows.map_or(row, |rows| rows[row] as usize);
        let fill = |first: usize, values: &mut [T]| {
            S::run::<W, _>(
                #[inline(always)]
                || {
                    for (values, row) in values.chunks_exact_mut(width).zip(first..) {
                        let soon =
                            averaging.order.position_of(node_of(last_row.min(row + ROWS_AHEAD)));
                        prefetch_far(tile, soon);
                        prefetch_far(&averaging.totals, soon);
                        let (place, factors) = locate(node_of(row));
                        let found: [T; W] =
                            S::load(&tile[place]).widened().times(factors).rounded();
                        match values.first_chunk_mut() {
                            Some(whole) => *whole = found,
                            None => values.copy_from_slice(&found[..width]),
                        }
                    }
                },
            )
        };
        let mut layers = (0..counts.len()).filter(|&layer| counts[layer] == hop);
        layers.try_for_each(|layer| {
            sink(HopPanel { layer, columns: self.first..self.first + width, fill: &fill })
        })
    }
}

/// Stores some rows, with zero for NaN. Returns the gain and the largest value of each column, and the number of NaN.
#[inline(always)]
fn store_block<T: Float, S: Stored, const W: usize>(
    values: &mut [T],
    width: usize,
    block: &mut [[S; W]],
) -> ([f64; W], [T; W], usize) {
    let mut missing = 0;
    for value in values.iter_mut() {
        let is_missing = T::partial_cmp(value, value).is_none();
        missing += usize::from(is_missing);
        *value = if is_missing { T::ZERO } else { *value };
    }
    let padded = |row: &[T]| {
        row.first_chunk()
            .copied()
            .unwrap_or_else(|| lanes(|c| row.get(c).copied().unwrap_or(T::ZERO)))
    };
    let mut largest = [T::ZERO; W];
    for row in values.chunks_exact(width) {
        largest = largest.larger(padded(row).magnitudes());
    }
    let gains = lanes(|c| gain(largest[c].widen()));
    for (stored, row) in block.iter_mut().zip(values.chunks_exact(width)) {
        *stored = S::store(padded(row).times(gains.rounded()).rounded());
    }
    (gains, largest, missing)
}
