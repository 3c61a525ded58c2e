//! How forests are dealt into groups.

use std::ops::Range;

/// The forests of a range, dealt so that forest i is in group i mod `count`.
#[derive(Clone, Debug)]
pub struct Groups {
    /// The numbers of the forests.
    pub forests: Range<usize>,
    /// G
    pub count: usize,
}

impl Groups {
    /// The number of forests in a group.
    pub fn size(&self, group: usize) -> usize {
        let below = |end: usize| (end + self.count - 1 - group) / self.count;
        below(self.forests.end) - below(self.forests.start)
    }

    /// Share `index`, from 0, of `count` nearly equal ranges of these forests.
    pub fn share(&self, index: usize, count: usize) -> Self {
        let cut = |index: usize| {
            self.forests.start
                + (self.forests.len() as u128 * index as u128 / count as u128) as usize
        };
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

    /// Splits consecutive forests of that order by group.
    pub(super) fn hands<'a>(&'a self, batch: &'a [usize]) -> impl Iterator<Item = Hand> + 'a {
        batch.chunk_by(|a, b| a % self.count == b % self.count).map(|forests| {
            let group = forests[0] % self.count;
            Hand {
                group,
                len: forests.len(),
                group_size: self.size(group),
                is_first: forests[0] < self.forests.start + self.count,
                is_last: forests[forests.len() - 1] + self.count >= self.forests.end,
            }
        })
    }
}

/// Some consecutive forests of one group.
#[derive(Clone, Copy, Debug)]
pub struct Hand {
    /// The group.
    pub group: usize,
    /// The number of these forests.
    pub len: usize,
    /// The number of forests in the whole group.
    pub group_size: usize,
    /// Whether they begin the group.
    pub is_first: bool,
    /// Whether they complete it.
    pub is_last: bool,
}
