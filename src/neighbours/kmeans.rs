//! Lloyd's k-means, which cuts the points into cells. Its quality affects only the speed.

use super::points::Dense;
use super::products::{PANEL, QUERIES, Targets, any_within, rounding, squared_norm};
use super::sites::Sites;
use crate::Result;
use crate::kernel::{Isa, parallel};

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

/// The queries of the last product, end to end, and their scores.
#[derive(Default)]
pub struct Scratch {
    pub queries: Vec<f32>,
    pub scores: Vec<[[f32; PANEL]; QUERIES]>,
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
    fn place(&self, point: &[f64], origin: &[f64], into: &mut [f32]) {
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

    /// Scores up to [`QUERIES`] points against targets that were taken from the same origin.
    #[inline(always)]
    pub fn score<'p>(
        &self,
        points: impl Iterator<Item = &'p [f64]>,
        origin: &[f64],
        targets: &Targets,
        Scratch { queries, scores }: &mut Scratch,
    ) {
        queries.resize(QUERIES * origin.len(), 0.0);
        for (point, query) in points.zip(queries.chunks_mut(origin.len())) {
            self.place(point, origin, query);
        }
        targets.score(Isa::best(), queries, scores);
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
pub fn clusters(frame: &Frame<'_>, shuffled: &[u32], count: usize) -> Result<Vec<Cluster>> {
    let origin = medians(frame, &shuffled[..shuffled.len().min(101)]);
    let mut sample = shuffled[..shuffled.len().min(count * SAMPLED_PER_CELL)].to_vec();
    sample.sort_unstable();
    let mut centres =
        Vec::from_iter(shuffled[..count].iter().map(|&site| frame.site(site).to_vec()));
    for _ in 0..ROUNDS {
        let clusters = assign(frame, &sample, centres, &origin)?;
        centres = clusters.iter().map(|cluster| mean(frame, &cluster.sites)).collect();
    }
    assign(frame, &Vec::from_iter(0..shuffled.len() as u32), centres, &origin)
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
) -> Result<Vec<Cluster>> {
    let targets = frame.targets(centres.len(), |index| &centres[index], origin);
    let nearest = parallel::map(sites.chunks(BLOCK), |_, block| -> Result<_> {
        frame.sites.monitor.check()?;
        let mut scratch = Scratch::default();
        let mut nearest = Vec::new();
        for group in block.chunks(QUERIES) {
            frame.score(group.iter().map(|&site| frame.site(site)), origin, &targets, &mut scratch);
            let queries = group.iter().zip(scratch.queries.chunks(origin.len()));
            for (place, (&site, query)) in queries.enumerate() {
                let centre = least(scratch.scores.iter().map(|panel| &panel[place]));
                nearest.push((site, centre, squared_norm(query)));
            }
        }
        Ok(nearest)
    });
    let empty = |centre| Cluster { centre, sites: Vec::new(), overlap: 0.0 };
    let mut clusters = Vec::from_iter(centres.into_iter().map(empty));
    for block in nearest {
        for (site, index, norm) in block? {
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
