//! The exact search among sparse points: each one's products with all, summed axis by axis.

use super::points::{Points, Sparse};
use super::shortlist::Shortlist;
use super::sites::{Nearest, Sites};
use crate::Result;

pub fn search(points: &Sparse, sites: &Sites<'_>) -> Result<Nearest> {
    let mut on_axis =
        Vec::from_iter(points.axis_sizes.iter().map(|&size| Vec::with_capacity(size)));
    let (mut norms, mut longest) = (Vec::new(), 0);
    for site in 0..sites.count() as u32 {
        let (axes, values) = points.entries(sites.first_row(site));
        axes.iter().zip(values).for_each(|(&axis, &value)| on_axis[axis].push((site, value)));
        norms.push(values.iter().map(|value| value * value).sum::<f64>());
        longest = longest.max(axes.len());
    }
    let rounding = 4.0 * (longest + 4) as f64 * f64::EPSILON;
    let all = Vec::from_iter(0..sites.count() as u32);
    sites.by_blocks(all.chunks(128), &|block| {
        let mut scores = vec![0.0; norms.len()];
        let search = |&site: &u32| {
            // A score is the least that the squared distance can be, less the site's own part.
            for (score, norm) in scores.iter_mut().zip(&norms) {
                *score = norm * (1.0 - rounding);
            }
            let (axes, values) = points.entries(sites.first_row(site));
            for (&axis, value) in axes.iter().zip(values) {
                on_axis[axis]
                    .iter()
                    .for_each(|&(other, its)| scores[other as usize] -= 2.0 * value * its);
            }
            let (mut list, norm) = (Shortlist::new(sites, site, 1.0), norms[site as usize]);
            for (scores, first) in scores.chunks(16).zip((0..).step_by(16)) {
                let lower = |score: f64| score + norm * (1.0 - rounding);
                if scores.iter().fold(false, |any, &score| any | (lower(score) <= list.cutoff)) {
                    for (&score, other) in scores.iter().zip(first..) {
                        let error = 2.0 * rounding * (norm + norms[other]);
                        list.offer(other as u32, lower(score), lower(score) + error);
                    }
                }
            }
            list.finish()
        };
        block.iter().map(search).collect()
    })
}
