//! How forests are dealt into groups.

use std::ops::Range;

use crate::forest::Partition;

/// The forests of a range, dealt so that forest i is in group i mod `count`.
#[derive(Clone, Debug)]
pub struct Groups {
    /// The numbers of the forests.
    pub forests: Range<usize>,
    /// G
    pub count: usize,
}

impl Groups {
    pub fn size(&self, group: usize) -> usize {
        let below = |end: usize| (end + self.count - 1 - group) / self.count;
        below(self.forests.end) - below(self.forests.start)
    }

    /// Share `index`, from 0, of `count` nearly equal ranges of these forests.
    pub fn share(&self, index: usize, count: usize) -> Self {
        let len = self.forests.len() as u128;
        let cut = |index| self.forests.start + (len * index as u128 / count as u128) as usize;
        Self { forests: cut(index)..cut(index + 1), count: self.count }
    }

    /// Turns the means of a share's groups, one after another, into their part of the whole means.
    pub fn weigh(&self, share: &Self, means: &mut [f64]) {
        for (group, means) in means.chunks_mut((means.len() / self.count).max(1)).enumerate() {
            let weight = share.size(group) as f64 / self.size(group) as f64;
            means.iter_mut().for_each(|mean| *mean *= weight);
        }
    }

    /// The forests, one group after another, so that a batch adds to few groups.
    pub fn in_order(&self) -> impl Iterator<Item = usize> {
        (self.forests.clone().take(self.count))
            .flat_map(|first| (first..self.forests.end).step_by(self.count))
    }

    /// The hand of some consecutive forests of one group.
    pub(super) fn hand<'a>(&self, forests: &[usize], partitions: &'a [&'a Partition]) -> Hand<'a> {
        let group = forests[0] % self.count;
        Hand {
            group,
            partitions,
            share: 1.0 / self.size(group) as f64,
            is_first: forests[0] < self.forests.start + self.count,
            is_last: forests[forests.len() - 1] + self.count >= self.forests.end,
        }
    }
}

/// Some consecutive forests of one group.
#[derive(Clone, Copy, Debug)]
pub struct Hand<'a> {
    pub group: usize,
    pub partitions: &'a [&'a Partition],
    /// The weight of one forest in the mean of the whole group.
    pub share: f64,
    /// Whether they begin the group.
    pub is_first: bool,
    /// Whether they complete it.
    pub is_last: bool,
}

impl Hand<'_> {
    /// Takes the first `len` forests away, as a hand of their own.
    pub(super) fn split_off(&mut self, len: usize) -> Self {
        let (partitions, rest) = self.partitions.split_at(len);
        let taken = Self { partitions, is_last: self.is_last && rest.is_empty(), ..*self };
        *self = Self { partitions: rest, is_first: false, ..*self };
        taken
    }
}
