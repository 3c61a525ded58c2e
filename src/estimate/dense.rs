//! x̄ for dense signals: part means, then one pass that adds several forests' means to each row.

use super::part_means::FORESTS_PER_PASS;
use super::{Averager, Hand, PartMeans, Rows};
use crate::forest::{Partition, Problem};
use crate::kernel::{
    FAR, Float, Isa, Lanes, Span, Tile, lanes, parallel, prefetch_far, with_width,
};
use crate::monitor::{Monitor, Phase};

/// Means that stay in the cache anyway need not be taken a few forests at a time.
const CACHED_CELLS: usize = 1 << 15;
const CACHE_LINE: usize = 64;
/// So many totals stay in the first-level cache while all forests are added to them.
const BLOCK_ROWS: usize = 128;

/// Averages the tiles of a dense Y.
#[derive(Debug)]
pub struct DenseAverager<'a, T> {
    isa: Isa,
    y: &'a [Tile<'a, T>],
    offsets: Vec<f64>,
    part_means: PartMeans<'a, T>,
}

impl<'a, T: Float> DenseAverager<'a, T> {
    /// An averager of `y`. `offsets` has a [`Rows::offset`] for each column.
    pub fn new(problem: Problem<'a>, y: &'a [Tile<'a, T>], offsets: Vec<f64>) -> Self {
        Self { isa: problem.isa, y, offsets, part_means: PartMeans::new(problem) }
    }
}

impl<T: Float> Averager<T> for DenseAverager<'_, T> {
    fn spans(&self) -> Vec<Span> {
        self.y.iter().map(|tile| tile.span).collect()
    }

    fn blank_totals(&self, _: usize) -> Vec<Tile<'static, T>> {
        self.y.iter().map(Tile::blank_like).collect()
    }

    fn add(
        &mut self,
        mut hand: Hand,
        mut rest: &[&Partition],
        totals: &mut [Tile<'static, T>],
        monitor: &Monitor,
    ) {
        while !rest.is_empty() {
            let partitions = take_affordable(&mut rest);
            let taken = Hand { is_last: hand.is_last && rest.is_empty(), ..hand };
            for (y, totals) in self.y.iter().zip(&mut *totals) {
                with_width!(y.span.width(), W => {
                    let offsets = &self.offsets[y.span.columns()];
                    let offset = lanes(|c| offsets.get(c).map_or(T::ZERO, |&offset| T::narrow(offset)));
                    let (rows, totals) = (Rows { y: y.rows::<W>(), offset }, totals.rows_mut::<W>());
                    let means = monitor.time(Phase::PartMeans, || self.part_means.of(partitions, rows));
                    monitor.time(Phase::Reduction, || add_means(self.isa, taken, partitions, &means, rows, totals));
                });
            }
            hand.is_first = false;
        }
    }
}

/// Splits off the partitions for one pass. Their means take at most twice the memory of y, though a large
/// q makes nearly as many parts as nodes. Scattered means are taken only a few for each worker.
fn take_affordable<'a, 'b>(batch: &mut &'a [&'b Partition]) -> &'a [&'b Partition] {
    let most = match batch[0].is_scattered(CACHE_LINE) {
        true => (FORESTS_PER_PASS * rayon::current_num_threads())
            .max(CACHED_CELLS / batch[0].cells().max(1)),
        false => batch.len(),
    };
    let mut room = (2 * batch[0].cell_of.len()).max(1 << 16);
    let fits =
        |next: &&&Partition| room.checked_sub(next.cells()).map(|left| room = left).is_some();
    let (taken, rest) = batch.split_at(batch.iter().take(most).take_while(fits).count());
    *batch = rest;
    taken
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
pub fn add_means<T: Float, const W: usize>(
    isa: Isa,
    hand: Hand,
    partitions: &[&Partition],
    means: &[&[[T; W]]],
    Rows { y, offset }: Rows<'_, T, W>,
    totals: &mut [[T; W]],
) {
    let share = T::narrow(1.0 / hand.group_size as f64);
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
        // Near means need no prefetching, and four forests at a time keep their addresses in registers.
        let in_fours =
            if is_scattered { 0 } else { forests.len() / FORESTS_PER_PASS * FORESTS_PER_PASS };
        let (fours, others) = forests.split_at(in_fours);
        let (fours, y) = (fours.as_chunks::<FORESTS_PER_PASS>().0, &y[first..][..len]);
        isa.run_on::<[T; W], _>(
            #[inline(always)]
            move || {
                let blocks = totals.chunks_mut(BLOCK_ROWS).zip(y.chunks(BLOCK_ROWS));
                for ((totals, y), start) in blocks.zip((0..).step_by(BLOCK_ROWS)) {
                    let (len, y) = (totals.len(), &y[..totals.len()]);
                    if hand.is_first {
                        totals.fill([T::ZERO; W]);
                    }
                    for (pass, &[a, b, c, d]) in fours.iter().enumerate() {
                        let cells = [
                            &a.cells[start..][..len],
                            &b.cells[start..][..len],
                            &c.cells[start..][..len],
                            &d.cells[start..][..len],
                        ];
                        for index in 0..len {
                            if pass == 0 {
                                prefetch_far(y, index + BLOCK_ROWS);
                                prefetch_far(totals, index + BLOCK_ROWS);
                            }
                            let own = y[index].minus(offset);
                            totals[index] = totals[index]
                                .plus(a.means[cells[0][index] as usize].minus(own))
                                .plus(b.means[cells[1][index] as usize].minus(own))
                                .plus(c.means[cells[2][index] as usize].minus(own))
                                .plus(d.means[cells[3][index] as usize].minus(own));
                        }
                    }
                    if others.is_empty() && !hand.is_last {
                        continue;
                    }
                    for index in 0..len {
                        prefetch_far(y, index + BLOCK_ROWS);
                        prefetch_far(totals, index + BLOCK_ROWS);
                        let (own, mut sum) = (y[index].minus(offset), totals[index]);
                        for &ForestMeans { cells, ahead, means } in others {
                            prefetch_far(means, ahead[start + index] as usize);
                            sum = sum.plus(means[cells[start + index] as usize].minus(own));
                        }
                        totals[index] =
                            if hand.is_last { y[index].plus(sum.scaled(share)) } else { sum };
                    }
                }
            },
        );
    });
}
