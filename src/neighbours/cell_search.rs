//! The search in many dimensions: an inverted file of k-means cells, scanned by matrix products.
//!
//! A cell lies behind the plane halfway between its centre and that of the query's own cell. An
//! exact search skips it if that plane is beyond the k-th neighbour so far. An approximate one also
//! skips it if the plane is beyond a multiple, the *reach*, of the query's distance from its centre.
//! One sample of exact answers sets the reach, and another measures the recall.

use super::kmeans::{self, Cluster, Frame, Scratch};
use super::points::Dense;
use super::products::{PANEL, QUERIES, Targets, any_within, rounding, squared_norm};
use super::shortlist::Shortlist;
use super::sites::{Nearest, Neighbour, Sites};
use crate::Result;
use crate::graph::random::Random;
use crate::kernel::{Isa, parallel};

const RECALL: f64 = 0.995;
/// The sites that an average query may scan, so that points without any structure take linear time.
const MOST_SCANNED: f64 = 60_000.0;
/// The points in each of the two samples. The recall then has a standard error of about 0.002.
const SAMPLE: usize = 96 * QUERIES;
const BLOCK: usize = 48 * QUERIES;
/// What squares can lose below the range of `f32`.
const UNDERFLOW: f64 = 1e-30;

pub struct CellSearch<'a> {
    frame: Frame<'a>,
    cells: Vec<Cluster>,
    /// Each cell's sites, taken from its centre so that few digits cancel.
    packed: Vec<Targets>,
    cell_of: Vec<u32>,
    shuffled: Vec<u32>,
}

/// Where some sites of one cell lie among the other cells.
struct Surroundings {
    /// The cells, the nearest first.
    order: Vec<usize>,
    /// For each cell and then each site, the least that its distance from that cell's plane can be.
    heights: Vec<f32>,
    /// Each site's distance from the centre.
    offsets: Vec<f32>,
}

impl<'a> CellSearch<'a> {
    pub fn new(points: &'a Dense<'a>, sites: &'a Sites<'a>) -> Result<Self> {
        let frame = Frame::new(points, sites);
        let mut shuffled = Vec::from_iter(0..sites.count() as u32);
        Random::new(0).shuffle(&mut shuffled);
        let count = ((sites.count() as f64).sqrt() * 1.5) as usize;
        let count = count.min(sites.count().div_ceil(4 * PANEL));
        let cells = kmeans::clusters(&frame, &shuffled, count)?;
        let packed = parallel::map(cells.iter(), |_, cell| {
            frame.targets(cell.sites.len(), |index| frame.site(cell.sites[index]), &cell.centre)
        });
        let mut cell_of = vec![0; sites.count()];
        for (cell, index) in cells.iter().zip(0..) {
            cell.sites.iter().for_each(|&site| cell_of[site as usize] = index);
        }
        Ok(Self { frame, cells, packed, cell_of, shuffled })
    }

    /// The nearest of every site, approximately, and the recall.
    pub fn approximate(&self) -> Result<(Nearest, Option<f64>)> {
        // The first ones have seeded the cells, and so lie nearer to a centre than the rest.
        let sample = &self.shuffled[self.shuffled.len().saturating_sub(2 * SAMPLE)..];
        let truth = parallel::map(sample.chunks(12 * QUERIES), |_, block| {
            self.frame.sites.monitor.check().map(|()| self.search(block, None))
        });
        let truth = truth.into_iter().collect::<Result<Vec<_>>>()?.concat();
        let answers = Vec::from_iter(sample.iter().copied().zip(&truth));
        let (setting, testing) = answers.split_at(answers.len() / 2);

        let nearest = self.search_all(Some(self.choose_reach(setting)))?;

        // One as near as the true k-th neighbour counts, and the point itself does not.
        let (mut found, mut wanted) = (0, 0);
        for &(site, truth) in testing {
            let is_near = |other: &&Neighbour| other.0 <= truth[truth.len() - 1].0;
            found += nearest[site as usize].iter().filter(is_near).count() - 1;
            wanted += truth.len() - 1;
        }
        Ok((nearest, Some(if wanted == 0 { 1.0 } else { found as f64 / wanted as f64 })))
    }

    /// The least that gives the recall on these exact answers, or the most that is affordable.
    fn choose_reach(&self, answers: &[(u32, &Vec<Neighbour>)]) -> f32 {
        let reaches = parallel::map(answers.iter(), |_, &(site, _)| {
            let home = self.cell_of[site as usize] as usize;
            let Surroundings { heights, offsets, .. } =
                self.surroundings(home, &[self.frame.site(site)]);
            Vec::from_iter(heights.iter().map(|height| (height / offsets[0]).max(0.0)))
        });
        let (mut needed, mut scans) = (Vec::new(), Vec::new());
        let site_of = |other: &Neighbour| self.frame.sites.site_of(other.1 as usize);
        for ((_, nearest), reaches) in answers.iter().zip(&reaches) {
            let cells = nearest[1..].iter().filter_map(site_of).map(|site| self.cell_of[site]);
            needed.extend(cells.map(|cell| (reaches[cell as usize], 1)));
            let sizes = self.cells.iter().map(|cell| cell.sites.len());
            scans.extend(reaches.iter().copied().zip(sizes));
        }
        let enough = reach_for(RECALL * needed.len() as f64, needed);
        let affordable = reach_for(MOST_SCANNED * answers.len() as f64, scans);
        enough.min(affordable)
    }

    /// The nearest of every site. Without a reach, the search is exact.
    pub fn search_all(&self, reach: Option<f32>) -> Result<Nearest> {
        let even = |sites: usize| sites.div_ceil(sites.div_ceil(BLOCK)).next_multiple_of(QUERIES);
        let blocks = self.cells.iter().flat_map(|cell| cell.sites.chunks(even(cell.sites.len())));
        self.frame.sites.by_blocks(blocks, &|block| self.search(block, reach))
    }

    /// With a reach, the sites must be of one cell. Without, they are best so.
    fn search(&self, block: &[u32], reach: Option<f32>) -> Nearest {
        let list = |&site: &u32| Shortlist::new(self.frame.sites, site, self.frame.scale.powi(2));
        let mut lists = Vec::from_iter(block.iter().map(list));
        let points = Vec::from_iter(block.iter().map(|&site| self.frame.site(site)));
        let (mut scratch, mut visitors) = (Scratch::default(), Vec::new());
        let home = self.cell_of[block[0] as usize] as usize;
        let Surroundings { order, heights, offsets } = self.surroundings(home, &points);
        let mut radii = vec![f32::INFINITY; block.len()];
        let share = rounding(self.frame.points.dimension);
        for cell in order {
            let heights = &heights[cell * block.len()..][..block.len()];
            let queries = heights.iter().zip(&radii);
            if !queries.fold(false, |any, (height, radius)| any | (height <= radius)) {
                continue;
            }
            visitors.clear();
            visitors.extend((0..block.len()).filter(|&query| heights[query] <= radii[query]));
            for group in visitors.chunks(QUERIES) {
                Isa::best().run(
                    #[inline(always)]
                    || self.scan(cell, group, &points, &mut lists, &mut scratch),
                );
            }
            for &query in visitors.iter().filter(|&&query| lists[query].cutoff.is_finite()) {
                let sure = ((1.0 + share) * lists[query].cutoff.sqrt()) as f32;
                radii[query] = reach.map_or(sure, |reach| sure.min(reach * offsets[query]));
            }
        }
        lists.into_iter().map(Shortlist::finish).collect()
    }

    fn surroundings(&self, home: usize, points: &[&[f64]]) -> Surroundings {
        let origin = &self.cells[home].centre;
        let centres = self.frame.targets(self.cells.len(), |cell| &self.cells[cell].centre, origin);
        let length = |norm: f32| norm.sqrt().max(f32::MIN_POSITIVE);
        let inverses = Vec::from_iter(centres.norms.iter().map(|&norm| length(norm).recip()));
        let share = rounding(origin.len()) as f32;
        let mut heights = vec![0.0; self.cells.len() * points.len()];
        let mut offsets = Vec::new();
        let mut scratch = Scratch::default();
        for (group, first) in points.chunks(QUERIES).zip((0..).step_by(QUERIES)) {
            self.frame.score(group.iter().copied(), origin, &centres, &mut scratch);
            let mut errors = [0.0; QUERIES];
            let norms = scratch.queries.chunks(origin.len()).take(group.len()).map(squared_norm);
            for (norm, error) in norms.zip(&mut errors) {
                *error = share * norm + UNDERFLOW as f32;
                offsets.push(length(norm));
            }
            for (cell, (row, inverse)) in
                heights.chunks_mut(points.len()).zip(&inverses).enumerate()
            {
                let (scores, overlap) = (&scratch.scores[cell / PANEL], self.cells[cell].overlap);
                for ((height, scores), error) in row[first..].iter_mut().zip(scores).zip(errors) {
                    *height = (scores[cell % PANEL] - error - overlap) * inverse;
                }
            }
        }
        let mut order = Vec::from_iter(0..self.cells.len());
        order.sort_unstable_by_key(|&cell| (centres.norms[cell].to_bits(), cell));
        Surroundings { order, heights, offsets }
    }

    /// Offers a cell's sites to a group of queries.
    #[inline(always)]
    fn scan(
        &self,
        cell: usize,
        group: &[usize],
        points: &[&[f64]],
        lists: &mut [Shortlist<'_>],
        scratch: &mut Scratch,
    ) {
        let (Cluster { centre, sites, .. }, targets) = (&self.cells[cell], &self.packed[cell]);
        self.frame.score(group.iter().map(|&query| points[query]), centre, targets, scratch);
        let share = rounding(centre.len());
        let queries = group.iter().zip(scratch.queries.chunks(centre.len()));
        for (place, (&query, point)) in queries.enumerate() {
            let (list, norm) = (&mut lists[query], f64::from(squared_norm(point)));
            let query_part = (1.0 - share) * norm - UNDERFLOW;
            let limit_of =
                |cutoff: f64| (((cutoff - query_part) / 2.0) as f32).next_up().min(f32::MAX);
            let mut limit = limit_of(list.cutoff);
            for (panel, scores) in scratch.scores.iter().enumerate() {
                if !any_within(&scores[place], limit) {
                    continue;
                }
                let mut lanes = (0..PANEL).fold(0_u32, |lanes, lane| {
                    lanes | u32::from(scores[place][lane] <= limit) << lane
                });
                while lanes != 0 {
                    let lane = lanes.trailing_zeros() as usize;
                    let lower = query_part + 2.0 * f64::from(scores[place][lane]);
                    let error =
                        share * (norm + f64::from(targets.norms[panel * PANEL + lane])) + UNDERFLOW;
                    list.offer(sites[panel * PANEL + lane], lower, lower + 2.0 * error);
                    lanes &= lanes - 1;
                }
                limit = limit_of(list.cutoff);
            }
        }
    }
}

/// The least reach at which the counts add up to `total`.
fn reach_for(mut total: f64, mut counts: Vec<(f32, usize)>) -> f32 {
    counts.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let last = counts.iter().find(|&&(_, count)| {
        total -= count as f64;
        total <= 0.0
    });
    last.map_or(f32::INFINITY, |last| last.0)
}
