//! The distinct points, and the final ranking of their candidates.

use std::sync::atomic::{AtomicUsize, Ordering};

use hashbrown::HashMap;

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
    pub points: &'a dyn Points,
    site_of_row: Vec<u32>,
    /// The rows, by site and then ascending.
    by_site: Vec<u32>,
    starts: Vec<usize>,
    /// The neighbours to find, the point itself included.
    pub wanted: usize,
    pub monitor: &'a Monitor,
}

impl<'a> Sites<'a> {
    pub fn of(
        points: &'a dyn Points,
        wanted: usize,
        skips_zero: bool,
        monitor: &'a Monitor,
    ) -> Self {
        let mut seen = HashMap::with_capacity(points.count());
        let site_of_row = Vec::from_iter((0..points.count()).map(|row| {
            let next = seen.len() as u32;
            let is_skipped = skips_zero && points.is_zero(row);
            if is_skipped { NO_SITE } else { *seen.entry(points.bytes(row)).or_insert(next) }
        }));
        let site = |row: u32| site_of_row[row as usize];
        let mut by_site =
            Vec::from_iter((0..points.count() as u32).filter(|&row| site(row) != NO_SITE));
        by_site.sort_by_key(|&row| site(row));
        let is_new =
            |&place: &usize| place == 0 || site(by_site[place]) != site(by_site[place - 1]);
        let starts = (0..by_site.len()).filter(is_new).chain([by_site.len()]).collect();
        Self { points, site_of_row, by_site, starts, wanted, monitor }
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
        for other in others {
            let squared = self.points.squared_distance(self.first_row(site), self.first_row(other));
            nearest.extend(self.rows(other).iter().take(self.wanted).map(|&row| (squared, row)));
        }
        keep_nearest(nearest, self.wanted);
    }

    /// The nearest of every site, from a search of each of the blocks that they are split into.
    pub fn by_blocks<'b>(
        &self,
        blocks: impl Iterator<Item = &'b [u32]>,
        search: &(dyn Fn(&[u32]) -> Nearest + Sync),
    ) -> Result<Nearest> {
        let done = AtomicUsize::new(0);
        let found = parallel::map(blocks, |_, block| {
            let found = self.monitor.check().map(|()| (block, search(block)));
            let done = done.fetch_add(block.len(), Ordering::Relaxed) + block.len();
            self.monitor.tell(Progress::Counted { done, total: self.count(), unit: "points" });
            found
        });
        let mut nearest = vec![Vec::new(); self.count()];
        for found in found {
            let (block, found) = found?;
            block.iter().zip(found).for_each(|(&site, found)| nearest[site as usize] = found);
        }
        Ok(nearest)
    }
}
