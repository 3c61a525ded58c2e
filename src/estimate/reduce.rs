//! The ordered reduction: forests are drawn a batch at a time and added in their order, so memory
//! does not grow with their number.

use super::{Groups, Hand};
use crate::Result;
use crate::forest::{Partition, Sampler};
use crate::kernel::{Float, Span, Tile, parallel};
use crate::watch::{Phase, Watch};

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
pub trait Averager<T> {
    /// The tiles of Y.
    fn spans(&self) -> Vec<Span>;

    /// Adds a hand of forests to the totals of its group. These may hold anything before the
    /// group's first hand, and hold its mean after the last.
    fn add(
        &mut self,
        hand: Hand,
        partitions: &[&Partition],
        totals: &mut [Tile<'static, T>],
        watch: &Watch,
    );
}

/// Averages forests, `batch` at a time.
#[derive(Clone, Copy, Debug)]
pub struct Reduction<'a> {
    /// The forests.
    pub forests: Forests<'a>,
    /// How many are held at once.
    pub batch: usize,
    /// The number of nodes.
    pub nodes: usize,
    /// Hears of each batch.
    pub watch: &'a Watch,
}

impl Reduction<'_> {
    /// x̄ of every group.
    pub fn group_means<T: Float>(
        &self,
        averager: &mut dyn Averager<T>,
        groups: &Groups,
    ) -> Result<GroupMeans<T>> {
        let mut means = self.zeros(&averager.spans(), groups);
        let stretch_len = LONGEST_SUM * groups.count;
        if groups.forests.len() <= stretch_len || T::ROUNDING == f64::ROUNDING {
            self.average(averager, groups, groups, &mut means)?;
            return Ok(means);
        }
        let mut carried = self.zeros::<f64>(&averager.spans(), groups);
        for start in groups.forests.clone().step_by(stretch_len) {
            let forests = start..groups.forests.end.min(start + stretch_len);
            let stretch = Groups { forests, count: groups.count };
            self.average(averager, &stretch, groups, &mut means)?;
            for (group, (carried, means)) in carried.iter_mut().zip(&means).enumerate() {
                let share = stretch.size(group) as f64 / groups.size(group) as f64;
                carried
                    .iter_mut()
                    .zip(means)
                    .for_each(|(carried, means)| carry(carried, means, share));
            }
        }
        drop(means);
        let narrowed =
            |tiles: Vec<Tile<'_, f64>>| tiles.into_iter().map(|tile| tile.map(|_, x| x)).collect();
        Ok(carried.into_iter().map(narrowed).collect())
    }

    fn zeros<T: Float>(&self, spans: &[Span], groups: &Groups) -> GroupMeans<T> {
        let tiles = |_| spans.iter().map(|&span| Tile::zeroed(span, self.nodes)).collect();
        (0..groups.count).map(tiles).collect()
    }

    fn average<T: Float>(
        &self,
        averager: &mut dyn Averager<T>,
        stretch: &Groups,
        whole: &Groups,
        means: &mut GroupMeans<T>,
    ) -> Result<()> {
        let (mut order, mut drawn) = (stretch.in_order(), Vec::new());
        let mut done = stretch.forests.start - whole.forests.start;
        loop {
            let batch: Vec<_> = order.by_ref().take(self.batch).collect();
            let partitions: Vec<_> = match self.forests {
                _ if batch.is_empty() => return Ok(()),
                Forests::Kept(kept) => batch.iter().map(|&forest| &kept[forest]).collect(),
                Forests::Sampled(sampler) => {
                    drawn.resize_with(batch.len(), Partition::default);
                    self.watch.time(Phase::Sampling, || sampler.fill(&batch, &mut drawn))?;
                    drawn.iter().collect()
                }
            };
            let mut rest = &partitions[..];
            for hand in stretch.hands(&batch) {
                let partitions = rest.split_off(..hand.len).expect("the hands make up the batch");
                averager.add(hand, partitions, &mut means[hand.group], self.watch);
            }
            done += batch.len();
            self.watch.forests(done, whole.forests.len());
            self.watch.check()?;
        }
    }
}

fn carry<T: Float>(carried: &mut Tile<'_, f64>, means: &Tile<'_, T>, share: f64) {
    let blocks = carried.values_mut().chunks_mut(1 << 16).zip(means.values().chunks(1 << 16));
    parallel::map(blocks, |_, (sums, means)| {
        sums.iter_mut().zip(means).for_each(|(sum, mean)| *sum += share * mean.widen());
    });
}
