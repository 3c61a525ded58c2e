//! Exact k-nearest-neighbour graphs.
//!
//! A search only proposes candidates: an R-tree in few dimensions, matrix products in many. The
//! candidates are then ranked by a plain distance and by row, so ties fall the same way whichever
//! search ran. Repeated points are searched for once.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::{Graph, check_node_count};
use crate::kernel::parallel;
use crate::{Error, Result};

/// Keeps the edges of an outlier from vanishing.
const LEAST_WEIGHT: f64 = 1e-12;
const QUERY_BLOCK: usize = 128;
const TARGET_BLOCK: usize = 2048;

/// Builds the graph that joins each point to its k nearest others, by Euclidean distance.
///
/// An edge exists if either end chose the other. Of equally near points the earlier row wins.
///
/// ```
/// use rsforest::{Knn, ndarray::array};
///
/// let graph = Knn::new(1).build(array![[0.0], [1.0], [5.0], [5.5]].view())?;
/// assert_eq!((graph.neighbours(0), graph.neighbours(2)), (&[1][..], &[3][..]));
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Knn {
    k: usize,
    is_gaussian: bool,
    bandwidth: Option<f64>,
}

/// `(squared distance, row)`
type Neighbour = (f64, u32);

impl Knn {
    /// Every edge has weight 1.
    pub fn new(k: usize) -> Self {
        Self { k, is_gaussian: false, bandwidth: None }
    }

    /// Weighs an edge of length d by exp(−d²/2σ²), and by no less than 10⁻¹². Without a bandwidth,
    /// σ is the mean distance to the k-th neighbour.
    #[must_use]
    pub fn gaussian(self, bandwidth: Option<f64>) -> Self {
        Self { is_gaussian: true, bandwidth, ..self }
    }

    /// Row i of `points` becomes node i.
    pub fn build(&self, points: ArrayView2<'_, f64>) -> Result<Graph> {
        self.check(points)?;
        let sites = Sites::of(points, self.k + 1);
        let nearest = match points.ncols() {
            ..=2 => sites.search_tree::<2>(),
            3 => sites.search_tree::<3>(),
            4..=8 => sites.search_tree::<8>(),
            _ => sites.search_products(),
        };
        let chosen = |site: usize, row: u32| {
            nearest[site].iter().filter(move |other| other.1 != row).take(self.k)
        };
        let rows = || {
            (0..nearest.len()).flat_map(|site| sites.rows(site).iter().map(move |&row| (site, row)))
        };
        let reach = |(site, row)| chosen(site, row).last().map_or(0.0, |kth| kth.0.sqrt());
        let sigma = self
            .bandwidth
            .unwrap_or_else(|| rows().map(reach).sum::<f64>() / points.nrows() as f64);
        let weight = |squared: f64| match self.is_gaussian && squared > 0.0 {
            true => (-squared / (2.0 * sigma * sigma)).exp().max(LEAST_WEIGHT),
            false => 1.0,
        };
        let edges = rows().flat_map(|(site, row)| {
            chosen(site, row).map(move |&(squared, to)| (row, to, weight(squared)))
        });
        Graph::from_weighted_edges(points.nrows(), edges)
    }

    fn check(&self, points: ArrayView2<'_, f64>) -> Result<()> {
        check_node_count(points.nrows())?;
        let problem = if !(1..points.nrows()).contains(&self.k) {
            format!(
                "k is {} for {} points; it must be from 1 to one less than the points",
                self.k,
                points.nrows()
            )
        } else if points.ncols() == 0 {
            "the points have no coordinates; give them at least one column".into()
        } else if self.bandwidth.is_some_and(|sigma| !(sigma > 0.0 && sigma.is_finite())) {
            "the bandwidth must be a positive number".into()
        } else if let Some(((row, _), value)) =
            points.indexed_iter().find(|(_, x)| x.is_nan() || x.abs() > 1e100)
        {
            format!(
                "point {row} (counted from 0) has the coordinate {value:?}; give finite numbers below 1e100"
            )
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }
}

/// The distinct points.
struct Sites {
    positions: Array2<f64>,
    /// The rows, by site and then ascending.
    by_site: Vec<u32>,
    starts: Vec<usize>,
    /// The neighbours to find, the point itself included.
    wanted: usize,
}

impl Sites {
    fn of(points: ArrayView2<'_, f64>, wanted: usize) -> Self {
        let point = |row: u32| points.row(row as usize);
        let mut by_site: Vec<_> = (0..points.nrows() as u32).collect();
        by_site.sort_by(|&a, &b| {
            point(a).iter().partial_cmp(point(b)).expect("coordinates are finite")
        });
        let is_new =
            |&place: &usize| place == 0 || point(by_site[place]) != point(by_site[place - 1]);
        let mut starts: Vec<_> = (0..by_site.len()).filter(is_new).collect();
        let positions = Array2::from_shape_fn((starts.len(), points.ncols()), |(site, axis)| {
            point(by_site[starts[site]])[axis]
        });
        starts.push(by_site.len());
        Self { positions, by_site, starts, wanted }
    }

    fn rows(&self, site: usize) -> &[u32] {
        &self.by_site[self.starts[site]..self.starts[site + 1]]
    }

    fn rank(&self, site: usize, candidates: impl Iterator<Item = usize>) -> Vec<Neighbour> {
        let mut nearest = Vec::with_capacity(self.wanted + 1);
        for other in candidates {
            let gaps = self.positions.row(site).into_iter().zip(self.positions.row(other));
            let squared: f64 = gaps.map(|(a, b)| (a - b) * (a - b)).sum();
            nearest.extend(self.rows(other).iter().take(self.wanted).map(|&row| (squared, row)));
        }
        nearest.sort_unstable_by_key(|&(squared, row)| (squared.to_bits(), row));
        nearest.truncate(self.wanted);
        nearest
    }

    fn search_tree<const D: usize>(&self) -> Vec<Vec<Neighbour>> {
        let padded = |site: usize| -> [f64; D] {
            std::array::from_fn(|axis| self.positions.get((site, axis)).copied().unwrap_or(0.0))
        };
        let tree = RTree::bulk_load(
            (0..self.positions.nrows()).map(|site| GeomWithData::new(padded(site), site)).collect(),
        );
        let search = |site: usize| {
            let (mut found, mut radius) = (0, 0.0);
            let around = tree.nearest_neighbor_iter_with_distance_2(padded(site));
            let candidates = around.take_while(|&(other, squared)| {
                if found < self.wanted {
                    (found, radius) = (found + self.rows(other.data).len(), squared);
                }
                squared <= radius * (1.0 + 1e-12)
            });
            self.rank(site, candidates.map(|(other, _)| other.data))
        };
        self.by_blocks(&|sites| sites.map(search).collect())
    }

    /// ‖a − b‖² = ‖a‖² + ‖b‖² − 2a·b, which cancels digits; so whatever could be near enough
    /// within that error stays a candidate.
    fn search_products(&self) -> Vec<Vec<Neighbour>> {
        let centred =
            &self.positions - &self.positions.mean_axis(Axis(0)).expect("there are points");
        let norms: Array1<f64> = centred.rows().into_iter().map(|row| row.dot(&row)).collect();
        let (sites, rounding) =
            (centred.nrows(), 4.0 * (centred.ncols() + 4) as f64 * f64::EPSILON);
        let search = |queries: Range<usize>| {
            let mut lists =
                vec![Shortlist { entries: Vec::new(), cutoff: f64::INFINITY }; queries.len()];
            for start in (0..sites).step_by(TARGET_BLOCK) {
                let targets = start..sites.min(start + TARGET_BLOCK);
                let dots = centred
                    .slice(s![queries.clone(), ..])
                    .dot(&centred.slice(s![targets.clone(), ..]).t());
                for ((list, dots), query) in lists.iter_mut().zip(dots.rows()).zip(queries.clone())
                {
                    list.offer(
                        start,
                        dots,
                        norms[query],
                        norms.slice(s![targets.clone()]),
                        rounding,
                    );
                    list.prune(self.wanted);
                }
            }
            let rank = |(list, site): (Shortlist, usize)| {
                self.rank(site, list.entries.iter().map(|entry| entry.2))
            };
            lists.into_iter().zip(queries).map(rank).collect::<Vec<_>>()
        };
        self.by_blocks(&search)
    }

    /// The neighbours of all sites, from those of each block.
    fn by_blocks(
        &self,
        search: &(dyn Fn(Range<usize>) -> Vec<Vec<Neighbour>> + Sync),
    ) -> Vec<Vec<Neighbour>> {
        let sites = self.positions.nrows();
        let blocks = parallel::map((0..sites).step_by(QUERY_BLOCK), |_, first| {
            search(first..sites.min(first + QUERY_BLOCK))
        });
        blocks.into_iter().flatten().collect()
    }
}

/// The sites that may be among one site's nearest.
#[derive(Clone)]
struct Shortlist {
    /// The least and the most that the squared distance can be, and the site.
    entries: Vec<(f64, f64, usize)>,
    cutoff: f64,
}

impl Shortlist {
    fn offer(
        &mut self,
        first: usize,
        dots: ArrayView1<'_, f64>,
        norm: f64,
        norms: ArrayView1<'_, f64>,
        rounding: f64,
    ) {
        for ((dot, other), site) in dots.iter().zip(norms).zip(first..) {
            let (squared, error) = (norm + other - 2.0 * dot, rounding * (norm + other));
            if squared - error <= self.cutoff {
                self.entries.push((squared - error, squared + error, site));
            }
        }
    }

    fn prune(&mut self, wanted: usize) {
        if self.entries.len() > wanted {
            self.cutoff =
                self.entries.select_nth_unstable_by(wanted - 1, |a, b| a.1.total_cmp(&b.1)).1.1;
            self.entries.retain(|entry| entry.0 <= self.cutoff);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::random::Random;

    fn brute_force(points: &Array2<f64>, k: usize) -> Graph {
        let chosen = |from: usize| {
            let mut others: Vec<_> = (0..points.nrows()).filter(|&to| to != from).collect();
            others.sort_by_cached_key(|&to| {
                (&points.row(from) - &points.row(to)).pow2().sum().to_bits()
            });
            others.into_iter().take(k).map(move |to| (from as u32, to as u32))
        };
        Graph::from_edges(points.nrows(), (0..points.nrows()).flat_map(chosen)).unwrap()
    }

    #[test]
    fn every_search_matches_brute_force_under_ties_and_repeats() {
        let mut random = Random::new(1);
        for (dimension, levels) in
            [(1, 50), (2, 12), (2, 1000), (3, 5), (6, 2), (9, 2), (40, 3), (2, 1)]
        {
            // Two clusters far apart make the matrix products cancel most of their digits.
            let coordinate = |(row, _)| random.below(levels) as f64 + (row % 2) as f64 * 1e8;
            let points = Array2::from_shape_fn((300, dimension), coordinate);
            let graph = Knn::new(4).build(points.view()).unwrap();
            assert!(
                graph.adjacency() == brute_force(&points, 4).adjacency(),
                "{dimension} dimensions"
            );
        }
    }

    #[test]
    fn gaussian_weights_follow_the_formula() {
        let points = ndarray::array![[0.0], [1.0], [4.0]];
        for (bandwidth, sigma) in [(Some(2.0), 2.0f64), (None, 5.0 / 3.0)] {
            let graph = Knn::new(1).gaussian(bandwidth).build(points.view()).unwrap();
            assert!((graph.degree(2) - (-4.5 / (sigma * sigma)).exp()).abs() < 1e-15);
        }
    }
}
