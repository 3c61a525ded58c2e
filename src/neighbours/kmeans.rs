//! Lloyd's k-means, which cuts the points into cells. Its quality affects only the speed.

use super::points::Dense;
use super::products::{PANEL, QUERIES, Targets, any_within, rounding, squared_norm};
use super::sites::Sites;
use crate::Result;
use crate::kernel::{Isa, parallel};
use crate::monitor::Monitor;

const ROUNDS: usize = 6;
const SAMPLED_PER_CELL: usize = 40;
const BLOCK: usize = 64 * QUERIES;
/// Scaled points reach this far, so that `f32` has room for the squares of far smaller ones.
const EXTENT: f64 = 1e12;

/// The sites as the products see them: scaled, taken from some origin, and in `f32`.
pub struct Frame<'a> {
    pub points: &'a Dense<'a>,
    pub sites: &'a Sites<'a>,
    pub scale: f64,
}

impl<'a> Frame<'a> {
    pub fn new(points: &'a Dense<'a>, sites: &'a Sites<'a>) -> Self {
        let origin = points.row(sites.first_row(0));
        let gaps =
            |site| points.row(sites.first_row(site)).iter().zip(origin).map(|(a, b)| (a - b).abs());
        let extent = (0..sites.count() as u32).flat_map(gaps).fold(1e-140, f64::max);
        Self { points, sites, scale: EXTENT / extent }
    }

    pub fn site(&self, site: u32) -> &[f64] {
        self.points.row(self.sites.first_row(site))
    }

    #[inline(always)]
    pub fn place(&self, point: &[f64], origin: &[f64], into: &mut [f32]) {
        for ((into, x), origin) in into.iter_mut().zip(point).zip(origin) {
            *into = ((x - origin) * self.scale) as f32;
        }
    }

    pub fn targets<'p>(
        &self,
        count: usize,
        point: impl Fn(usize) -> &'p [f64],
        origin: &[f64],
    ) -> Targets {
        Targets::new(count, origin.len(), |index, into| self.place(point(index), origin, into))
    }
}

pub struct Cluster {
    pub centre: Vec<f64>,
    pub sites: Vec<u32>,
    /// Rounding can give a site to a centre that is not its nearest. This bounds half the excess of
    /// its squared distance, in the frame's scale.
    pub overlap: f32,
}

/// At most `count` clusters, none of them empty. `shuffled` has all sites in a random order.
pub fn clusters(
    frame: &Frame<'_>,
    shuffled: &[u32],
    count: usize,
    monitor: &Monitor,
) -> Result<Vec<Cluster>> {
    let origin = medians(frame, &shuffled[..shuffled.len().min(101)]);
    let mut sample = shuffled[..shuffled.len().min(count * SAMPLED_PER_CELL)].to_vec();
    sample.sort_unstable();
    let mut centres =
        Vec::from_iter(shuffled[..count].iter().map(|&site| frame.site(site).to_vec()));
    for _ in 0..ROUNDS {
        let clusters = assign(frame, &sample, centres, &origin, monitor)?;
        centres = clusters.iter().map(|cluster| mean(frame, &cluster.sites)).collect();
    }
    assign(frame, &Vec::from_iter(0..shuffled.len() as u32), centres, &origin, monitor)
}

fn medians(frame: &Frame<'_>, sites: &[u32]) -> Vec<f64> {
    let median = |axis| {
        let mut values = Vec::from_iter(sites.iter().map(|&site| frame.site(site)[axis]));
        *values.select_nth_unstable_by(sites.len() / 2, f64::total_cmp).1
    };
    (0..frame.points.dimension).map(median).collect()
}

fn mean(frame: &Frame<'_>, sites: &[u32]) -> Vec<f64> {
    let mut sums = vec![0.0; frame.points.dimension];
    for &site in sites {
        sums.iter_mut().zip(frame.site(site)).for_each(|(sum, x)| *sum += x);
    }
    sums.iter().map(|sum| sum / sites.len() as f64).collect()
}

fn assign(
    frame: &Frame<'_>,
    sites: &[u32],
    centres: Vec<Vec<f64>>,
    origin: &[f64],
    monitor: &Monitor,
) -> Result<Vec<Cluster>> {
    let targets = frame.targets(centres.len(), |index| &centres[index], origin);
    let nearest = parallel::map(sites.chunks(BLOCK), |_, block| {
        monitor.check()?;
        let (mut queries, mut scores, mut nearest) =
            (vec![0.0; QUERIES * origin.len()], Vec::new(), Vec::new());
        for group in block.chunks(QUERIES) {
            for (&site, query) in group.iter().zip(queries.chunks_mut(origin.len())) {
                frame.place(frame.site(site), origin, query);
            }
            targets.score(Isa::best(), &queries, &mut scores);
            let norms = queries.chunks(origin.len()).map(squared_norm).take(group.len());
            nearest.extend(
                norms
                    .enumerate()
                    .map(|(query, norm)| (least(scores.iter().map(|panel| &panel[query])), norm)),
            );
        }
        Ok(nearest)
    });
    let mut clusters = Vec::from_iter(centres.into_iter().map(|centre| Cluster {
        centre,
        sites: Vec::new(),
        overlap: 0.0,
    }));
    for (block, nearest) in sites.chunks(BLOCK).zip(nearest) {
        let nearest: Result<Vec<(usize, f32)>> = nearest;
        for (&site, (index, norm)) in block.iter().zip(nearest?) {
            let overlap = rounding(origin.len()) as f32 * (norm + targets.norms[index]);
            clusters[index].overlap = clusters[index].overlap.max(overlap);
            clusters[index].sites.push(site);
        }
    }
    clusters.retain(|cluster| !cluster.sites.is_empty());
    Ok(clusters)
}

fn least<'a>(panels: impl Iterator<Item = &'a [f32; PANEL]>) -> usize {
    let (mut least, mut place) = (f32::MAX, 0);
    for (scores, first) in panels.zip((0..).step_by(PANEL)) {
        if any_within(scores, least) {
            for (&score, index) in scores.iter().zip(first..) {
                if score < least {
                    (least, place) = (score, index);
                }
            }
        }
    }
    place
}
