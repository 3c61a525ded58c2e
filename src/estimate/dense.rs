//! x̄ for dense signals: part means, then one pass that adds several forests' means to each row.

use super::part_means::{FORESTS_PER_PASS, Rows, part_means};
use super::{Averager, Hand};
use crate::forest::{Partition, Problem, Q};
use crate::kernel::{
    FAR, Float, Isa, Lanes, Loan, Tile, lanes, parallel, prefetch_far, with_width,
};
use crate::monitor::{Monitor, Phase};

/// Means that stay in the cache anyway need not be taken a few forests at a time.
const CACHED_CELLS: usize = 1 << 15;
const CACHE_LINE: usize = 64;
/// So many forests are added to a row in one go, if their means need no prefetching.
const NEAR_FORESTS: usize = 8;
/// How many rows ahead y and the totals are requested.
const ROWS_AHEAD: usize = 32;

/// Averages the tiles of a dense Y.
#[derive(Debug)]
pub struct DenseAverager<'a, T> {
    problem: Problem<'a>,
    y: &'a [Tile<'a, T>],
    offsets: Vec<f64>,
    /// Brings the largest q to 1, so that a weighted value fits `T`.
    q_scale: f64,
    /// The memory of the part means.
    tables: Loan,
}

impl<'a, T: Float> DenseAverager<'a, T> {
    /// An averager of `y`. `offsets` has a [`Rows::offset`] for each column.
    pub fn new(problem: Problem<'a>, y: &'a [Tile<'a, T>], offsets: Vec<f64>) -> Self {
        let recycler = y.first().and_then(Tile::recycler).cloned().unwrap_or_default();
        let q_scale = if let Q::PerNode(_) = problem.q { 1.0 / problem.q.most() } else { 1.0 };
        Self { problem, y, offsets, q_scale, tables: recycler.lend::<u8>(0) }
    }
}

impl<T: Float> Averager<T> for DenseAverager<'_, T> {
    fn blank_totals(&self) -> Vec<Tile<'static, T>> {
        self.y.iter().map(Tile::blank_like).collect()
    }

    fn add(&mut self, mut hand: Hand<'_>, totals: &mut [Tile<'static, T>], monitor: &Monitor) {
        while !hand.partitions.is_empty() {
            let taken = hand.split_off(affordable(hand.partitions));
            for (y, totals) in self.y.iter().zip(&mut *totals) {
                with_width!(y.span.width(), W => {
                    let offsets = &self.offsets[y.span.columns()];
                    let offset = lanes(|c| offsets.get(c).map_or(T::ZERO, |&offset| T::narrow(offset)));
                    let (rows, totals) = (Rows { y: y.rows::<W>(), offset }, totals.rows_mut::<W>());
                    let means = monitor.time(Phase::PartMeans, || {
                        part_means(&self.problem, self.q_scale, taken.partitions, rows, &mut self.tables.buffer)
                    });
                    monitor.time(Phase::Reduction, || add_means(self.problem.isa, taken, &means, rows, totals));
                });
            }
        }
    }
}

/// How many partitions one pass takes. Their means take at most twice the memory of y, though a large
/// q makes nearly as many parts as nodes. Scattered means are taken only a few for each worker.
fn affordable(batch: &[&Partition]) -> usize {
    let most = match batch[0].is_scattered(CACHE_LINE) {
        true => (FORESTS_PER_PASS * rayon::current_num_threads())
            .max(CACHED_CELLS / batch[0].cells().max(1)),
        false => batch.len(),
    };
    let mut room = (2 * batch[0].cell_of.len()).max(1 << 16);
    let fits = |cells: &usize| room.checked_sub(*cells).map(|left| room = left).is_some();
    batch.iter().take(most).map(|partition| partition.cells()).take_while(fits).count()
}

/// One forest, as a task of the reduction sees it.
#[derive(Clone, Copy)]
struct ForestMeans<'a, R> {
    /// The cell of each of the task's rows.
    cells: &'a [u32],
    /// The cells of the rows a little further on, to prefetch.
    ahead: &'a [u32],
    means: &'a [R],
}

/// Each row adds its forests one by one in their order, so neither the batch size nor the thread
/// count changes a bit. It adds their differences from its own y, which keeps a large offset
/// from using up the digits of an `f32` sum.
fn add_means<T: Float, const W: usize>(
    isa: Isa,
    hand @ Hand { partitions, .. }: Hand<'_>,
    means: &[&[[T; W]]],
    Rows { y, offset }: Rows<'_, T, W>,
    totals: &mut [[T; W]],
) {
    let rows = totals.len().div_ceil(32).clamp(512, 8192);
    let is_scattered = partitions[0].is_scattered(size_of::<[T; W]>());
    parallel::map(totals.chunks_mut(rows), |task, totals| {
        let (first, len) = (task * rows, totals.len());
        let lookahead = FAR.div_ceil(partitions.len());
        let mut forests = Vec::with_capacity(partitions.len());
        for (partition, &means) in partitions.iter().zip(means) {
            let (cells, ahead) = partition.cells_and_ahead(first, len, lookahead);
            forests.push(ForestMeans { cells, ahead, means });
        }
        let rows = Rows { y: &y[first..][..len], offset };
        let (near, others) = match is_scattered {
            true => (&[][..], &forests[..]),
            false => forests.as_chunks::<NEAR_FORESTS>(),
        };
        let mut rest = hand;
        for &forests in near {
            let hand = rest.split_off(NEAR_FORESTS);
            isa.run_on::<[T; W], _>(
                #[inline(always)]
                || {
                    // A copy of a known length spares the loop its loads and checks.
                    let (mut forests, totals) = (forests, &mut totals[..len]);
                    for forest in &mut forests {
                        forest.cells = &forest.cells[..totals.len()];
                    }
                    add_pass::<T, W, false>(hand, &forests, rows, totals)
                },
            );
        }
        if !others.is_empty() {
            isa.run_on::<[T; W], _>(
                #[inline(always)]
                || add_pass::<T, W, true>(rest, others, rows, totals),
            );
        }
    });
}

#[inline(always)]
fn add_pass<T: Float, const W: usize, const PREFETCHES: bool>(
    hand: Hand<'_>,
    forests: &[ForestMeans<'_, [T; W]>],
    Rows { y, offset }: Rows<'_, T, W>,
    totals: &mut [[T; W]],
) {
    let (share, y) = (T::narrow(hand.share), &y[..totals.len()]);
    for index in 0..y.len() {
        prefetch_far(y, index + ROWS_AHEAD);
        prefetch_far(totals, index + ROWS_AHEAD);
        let centred = y[index].minus(offset);
        let mut sum = if hand.is_first { [T::ZERO; W] } else { totals[index] };
        for &ForestMeans { cells, ahead, means } in forests {
            if PREFETCHES {
                prefetch_far(means, ahead[index] as usize);
            }
            sum = sum.plus(means[cells[index] as usize].minus(centred));
        }
        totals[index] = if hand.is_last { y[index].plus(sum.scaled(share)) } else { sum };
    }
}
