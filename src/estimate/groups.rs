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
