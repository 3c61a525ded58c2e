//! The distinct points, and the final ranking of their candidates.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hashbrown::HashMap;

use super::limits::Limits;
use super::points::Points;
use crate::Result;
use crate::kernel::parallel;
use crate::monitor::{Monitor, Progress};

/// `(squared distance, row)`
pub type Neighbour = (f64, u32);
/// The neighbours of some sites, each list with the nearest first.
pub type Nearest = Vec<Vec<Neighbour>>;
const NO_SITE: u32 = u32::MAX;

/// Sorts by distance and then by row, and keeps the first so many.
pub fn keep_nearest(neighbours: &mut Vec<Neighbour>, count: usize) {
    let key = |&(distance, row): &Neighbour| (distance.to_bits(), row);
    if neighbours.len() > count {
        neighbours.select_nth_unstable_by_key(count, key);
        neighbours.truncate(count);
    }
    neighbours.sort_unstable_by_key(key);
    neighbours.shrink_to_fit();
}

/// The distinct points of one search.
pub struct Sites<'a> {
    points: &'a dyn Points,
    site_of_row: Vec<u32>,
    /// The rows, by site and then ascending.
    by_site: Vec<u32>,
    starts: Vec<usize>,
    pub limits: Limits,
    pub monitor: &'a Monitor,
}

impl<'a> Sites<'a> {
    pub fn of(
        points: &'a dyn Points,
        limits: Limits,
        skips_zero: bool,
        monitor: &'a Monitor,
    ) -> Self {
        let mut seen = HashMap::with_capacity(points.count());
        let site_of_row = Vec::from_iter((0..points.count()).map(|row| {
            let next = seen.len() as u32;
            let (axes, values) = points.entries(row);
            let is_skipped = skips_zero && values.iter().all(|&value| value == 0.0);
            let bits: &[u64] = bytemuck::cast_slice(values);
            if is_skipped { NO_SITE } else { *seen.entry((axes, bits)).or_insert(next) }
        }));
        let site = |row: u32| site_of_row[row as usize];
        let mut by_site =
            Vec::from_iter((0..points.count() as u32).filter(|&row| site(row) != NO_SITE));
        by_site.sort_by_key(|&row| site(row));
        let is_new =
            |&place: &usize| place == 0 || site(by_site[place]) != site(by_site[place - 1]);
        let starts = (0..by_site.len()).filter(is_new).chain([by_site.len()]).collect();
        Self { points, site_of_row, by_site, starts, limits, monitor }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn site_of(&self, row: usize) -> Option<usize> {
        Some(self.site_of_row[row]).filter(|&site| site != NO_SITE).map(|site| site as usize)
    }

    pub fn rows(&self, site: u32) -> &[u32] {
        &self.by_site[self.starts[site as usize]..self.starts[site as usize + 1]]
    }

    pub fn first_row(&self, site: u32) -> usize {
        self.rows(site)[0] as usize
    }

    /// Adds the rows of other sites to a site's nearest, and keeps the wanted number.
    pub fn rank(&self, site: u32, others: impl Iterator<Item = u32>, nearest: &mut Vec<Neighbour>) {
        let wanted = self.limits.count.unwrap_or(usize::MAX);
        for other in others {
            let squared = self.points.squared_distance(self.first_row(site), self.first_row(other));
            let taken = if squared <= self.limits.reach { wanted } else { 0 };
            nearest.extend(self.rows(other).iter().take(taken).map(|&row| (squared, row)));
        }
        keep_nearest(nearest, wanted);
    }

    /// The nearest of every site, from a search of each of the blocks that they are split into. It stops
    /// once the lists outgrow the memory, since a sample of the points may have missed a crowd.
    pub fn by_blocks<'b>(
        &self,
        blocks: impl Iterator<Item = &'b [u32]>,
        search: &(dyn Fn(&[u32]) -> Nearest + Sync),
    ) -> Result<Nearest> {
        let (done, listed) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let rows = self.points.count();
        let check = || self.limits.require_room(rows, listed.load(Relaxed) as f64 / rows as f64);
        let found = parallel::map(blocks, |_, block| {
            self.monitor.check().and_then(|()| check())?;
            let found = Vec::from_iter(block.iter().copied().zip(search(block)));
            let lengths = found
                .iter()
                .map(|(site, list)| self.rows(*site).len() * list.len().saturating_sub(1));
            listed.fetch_add(lengths.sum(), Relaxed);
            let done = done.fetch_add(block.len(), Relaxed) + block.len();
            self.monitor.tell(Progress::Counted { done, total: self.count(), unit: "points" });
            check().map(|()| found)
        });
        let mut nearest = vec![Vec::new(); self.count()];
        for found in found {
            found?.into_iter().for_each(|(site, list)| nearest[site as usize] = list);
        }
        Ok(nearest)
    }
}
