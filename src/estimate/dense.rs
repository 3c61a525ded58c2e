//! x̄ for dense signals: part means, then one pass that adds several forests' means to each row.

use super::{Averager, Hand, PartMeans};
use crate::forest::{Partition, Problem};
use crate::kernel::{Float, Lanes, Span, Tile, parallel, prefetch, with_width};
use crate::watch::{Phase, Watch};

const ROWS_PER_TASK: usize = 8192;
const LOOKAHEAD: usize = 24;

/// Averages the tiles of a dense Y.
#[derive(Debug)]
pub struct DenseAverager<'a, T> {
    problem: Problem<'a>,
    y: &'a [Tile<'a, T>],
    part_means: PartMeans<T>,
}

impl<'a, T: Float> DenseAverager<'a, T> {
    /// An averager of `y`.
    pub fn new(problem: Problem<'a>, y: &'a [Tile<'a, T>]) -> Self {
        Self { problem, y, part_means: PartMeans::default() }
    }
}

impl<T: Float> Averager<T> for DenseAverager<'_, T> {
    fn spans(&self) -> Vec<Span> {
        self.y.iter().map(|tile| tile.span).collect()
    }

    fn add(
        &mut self,
        mut hand: Hand,
        mut rest: &[&Partition],
        totals: &mut [Tile<'static, T>],
        watch: &Watch,
    ) {
        while !rest.is_empty() {
            let partitions = take_affordable(&mut rest);
            let taken = Hand { is_last: hand.is_last && rest.is_empty(), ..hand };
            for (y, totals) in self.y.iter().zip(&mut *totals) {
                with_width!(y.span.width(), W => {
                    let (y, totals) = (y.rows::<W>(), totals.rows_mut::<W>());
                    let means = watch.time(Phase::PartMeans, || self.part_means.of(&self.problem, partitions, y));
                    watch.time(Phase::Reduction, || add_means(&self.problem, taken, partitions, &means, y, totals));
                });
            }
            hand.is_first = false;
        }
    }
}

/// Splits off partitions whose means take at most twice the memory of y. A large q makes nearly
/// as many parts as nodes.
fn take_affordable<'a, 'b>(batch: &mut &'a [&'b Partition]) -> &'a [&'b Partition] {
    let mut room = (2 * batch[0].part_of.len()).max(1 << 16);
    let fits =
        |next: &&&Partition| room.checked_sub(next.parts()).map(|left| room = left).is_some();
    let (taken, rest) = batch.split_at(batch.iter().take_while(fits).count());
    *batch = rest;
    taken
}

/// Each row adds its forests one by one in their order, so neither the batch size nor the thread
/// count changes a bit. It adds their differences from its own y, which keeps a large offset
/// from using up the digits of an `f32` sum.
pub fn add_means<T: Float, const W: usize>(
    problem: &Problem<'_>,
    hand: Hand,
    partitions: &[&Partition],
    means: &[&[[T; W]]],
    y: &[[T; W]],
    totals: &mut [[T; W]],
) {
    let tables: Vec<_> =
        partitions.iter().zip(means).map(|(p, &means)| (&p.part_of[..], means)).collect();
    let share = T::narrow(1.0 / hand.group_size as f64);
    parallel::map(totals.chunks_mut(ROWS_PER_TASK), |task, totals| {
        problem.isa.run(
            #[inline(always)]
            || {
                let (tables, lookahead) = (&tables[..], LOOKAHEAD.div_ceil(tables.len()));
                for (total, node) in totals.iter_mut().zip(task * ROWS_PER_TASK..) {
                    let (own, soon) = (y[node], (node + lookahead).min(y.len() - 1));
                    let mut sum = if hand.is_first { [T::ZERO; W] } else { *total };
                    for &(part_of, means) in tables {
                        prefetch(means, part_of[soon] as usize);
                        sum = sum.plus(means[part_of[node] as usize].minus(own));
                    }
                    *total = if hand.is_last { own.plus(sum.scaled(share)) } else { sum };
                }
            },
        );
    });
}
