//! The ordered reduction: forests are drawn a batch at a time and added in their order, so memory
//! does not grow with their number.

use super::{Groups, Hand};
use crate::Result;
use crate::forest::{Partition, Sampler};
use crate::kernel::{Float, Tile, parallel};
use crate::monitor::{Monitor, Phase};

/// A group's `f32` sum takes this many terms before it is carried into `f64`.
pub const LONGEST_SUM: usize = 256;

/// x̄ of every group: `[group][tile]`.
pub type GroupMeans<T> = Vec<Vec<Tile<'static, T>>>;

/// Where partitions come from.
#[derive(Clone, Copy, Debug)]
pub enum Forests<'a> {
    /// Drawn as needed.
    Sampled(&'a Sampler<'a>),
    /// Drawn earlier.
    Kept(&'a [Partition]),
}

/// A Y that can be averaged over partitions.
pub trait Averager<T: Float> {
    /// Tiles for the totals of one group. They hold zeros, unless their memory is recycled.
    fn blank_totals(&self) -> Vec<Tile<'static, T>>;

    /// Adds a hand of forests to the totals of its group. These may hold anything before the
    /// group's first hand, and hold its mean after the last.
    fn add(&mut self, hand: Hand<'_>, totals: &mut [Tile<'static, T>], monitor: &Monitor);
}

/// Averages forests, `batch` at a time.
#[derive(Clone, Copy, Debug)]
pub struct Reduction<'a> {
    pub forests: Forests<'a>,
    /// How many are held at once.
    pub batch: usize,
    /// Hears of each batch.
    pub monitor: &'a Monitor,
}

/// A reduction on its way. Taking it up again from any such state gives the same bits.
#[derive(Debug)]
pub struct Tally<T: 'static> {
    /// The forests so far.
    pub done: usize,
    /// The totals of the groups over the current stretch; at the end, their means.
    pub means: GroupMeans<T>,
    /// The share of the earlier stretches. Empty if there is only one, and at the end.
    pub carried: GroupMeans<f64>,
}

impl<T: Float> Tally<T> {
    /// A blank tally, in the shape that it has after `done` forests.
    pub fn new(averager: &dyn Averager<T>, groups: &Groups, done: usize) -> Self {
        let forests = groups.forests.len();
        let means = Vec::from_iter((0..groups.count).map(|_| averager.blank_totals()));
        let carries = done < forests && Self::stretch(groups) < forests;
        let zeros = |tile: &Tile<'_, T>| Tile::zeroed(tile.span, tile.height());
        let carried =
            means.iter().filter(|_| carries).map(|tiles| tiles.iter().map(zeros).collect());
        Self { done, carried: carried.collect(), means }
    }

    /// The forests that are summed in `T`.
    fn stretch(groups: &Groups) -> usize {
        let is_double = T::ROUNDING == f64::ROUNDING;
        if is_double { groups.forests.len() } else { LONGEST_SUM.saturating_mul(groups.count) }
    }

    fn carry(&mut self, stretch: &Groups, whole: &Groups) {
        for (group, (carried, means)) in self.carried.iter_mut().zip(&self.means).enumerate() {
            let share = stretch.size(group) as f64 / whole.size(group) as f64;
            carried.iter_mut().zip(means).for_each(|(carried, means)| carry(carried, means, share));
        }
        if stretch.forests.end == whole.forests.end && !self.carried.is_empty() {
            self.means.clear();
            for tiles in self.carried.drain(..) {
                self.means.push(tiles.into_iter().map(|tile| tile.map(|_, x| x)).collect());
            }
        }
    }
}

impl Reduction<'_> {
    /// x̄ of every group, from a tally and the forests that it lacks. `offer` sees the tally between any
    /// two batches, and at the end.
    pub fn complete<T: Float>(
        &self,
        averager: &mut dyn Averager<T>,
        groups: &Groups,
        mut tally: Tally<T>,
        offer: &dyn Fn(&Tally<T>) -> Result<()>,
    ) -> Result<GroupMeans<T>> {
        let total = groups.forests.len();
        let length = Tally::<T>::stretch(groups);
        let mut drawn = Vec::new();
        while tally.done < total {
            let start = groups.forests.start + tally.done - tally.done % length;
            let end = groups.forests.end.min(start.saturating_add(length));
            let stretch = Groups { forests: start..end, count: groups.count };
            let batch =
                Vec::from_iter(stretch.in_order().skip(tally.done % length).take(self.batch));
            let partitions: Vec<_> = match self.forests {
                Forests::Kept(kept) => batch.iter().map(|&forest| &kept[forest]).collect(),
                Forests::Sampled(sampler) => {
                    let drawn = at_least(&mut drawn, batch.len());
                    self.monitor.time(Phase::Sampling, || sampler.fill(&batch, drawn))?;
                    drawn.iter().collect()
                }
            };
            let mut rest = &partitions[..];
            for forests in batch.chunk_by(|a, b| a % groups.count == b % groups.count) {
                let partitions = rest.split_off(..forests.len()).expect("one for each forest");
                let hand = stretch.hand(forests, partitions);
                averager.add(hand, &mut tally.means[hand.group], self.monitor);
            }
            tally.done += batch.len();
            if groups.forests.start + tally.done == end {
                tally.carry(&stretch, groups);
            }
            self.monitor.forests(tally.done, total);
            self.monitor.check()?;
            if tally.done < total {
                offer(&tally)?;
            }
        }
        offer(&tally).map(|()| tally.means)
    }
}

/// The first `len` slots, with new ones added as needed. Later ones keep their memory.
pub(super) fn at_least<S: Default>(slots: &mut Vec<S>, len: usize) -> &mut [S] {
    slots.resize_with(slots.len().max(len), S::default);
    &mut slots[..len]
}

fn carry<T: Float>(carried: &mut Tile<'_, f64>, means: &Tile<'_, T>, share: f64) {
    let blocks = carried.values_mut().chunks_mut(1 << 16).zip(means.values().chunks(1 << 16));
    parallel::map(blocks, |_, (sums, means)| {
        sums.iter_mut().zip(means).for_each(|(sum, mean)| *sum += share * mean.widen());
    });
}
