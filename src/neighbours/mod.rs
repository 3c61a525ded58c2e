//! Graphs of nearest neighbours, or of all neighbours within a radius.
//!
//! A search only proposes candidates: an R-tree in few dimensions, matrix products over cells in
//! many, an inverted index for sparse points. The candidates are then ranked by a plain distance and
//! by row, so ties fall the same way whichever search ran. Repeated points are searched for once.

mod cell_search;
mod inverted_index;
mod kmeans;
mod limits;
mod points;
mod products;
mod rtree;
mod shortlist;
mod sites;
#[cfg(test)]
mod tests;
mod weights;

use ndarray::ArrayView2;
use sprs::{CsMatViewI, SpIndex};

use crate::engine::options::{Host, Parameter};
use crate::engine::workers::Workers;
use crate::graph::{Graph, check_node_count};
use crate::kernel::parallel;
use crate::{Error, Result};
use cell_search::CellSearch;
use limits::Limits;
use points::{Dense, Points, Sparse};
use sites::{Nearest, Sites};

/// The mean radius of the Earth, in kilometres.
pub const EARTH_RADIUS: f64 = 6371.0088;
/// The multiply-adds of an exact search that takes about ten seconds if it can skip no cell.
const QUICK_SEARCH: f64 = 5e11;

/// The distance between two points.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[cfg_attr(
    feature = "python",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "lowercase")
)]
#[non_exhaustive]
pub enum Metric {
    /// ‖a − b‖
    #[default]
    Euclidean,
    /// 1 − cos(a, b). A point of all zeros has no direction, and stays isolated.
    Cosine,
    /// The input is a square matrix of distances. An infinite one, or one that a sparse matrix does
    /// not store, is no edge. A stored 0 is.
    #[cfg_attr(feature = "cli", value(skip))]
    Precomputed,
    /// The length of the great circle in kilometres. A point is a latitude and a longitude, in degrees.
    Haversine,
}

/// Builds the graph that joins each point to its k nearest others.
///
/// An edge exists if either end chose the other. Of equally near points the earlier row wins. The
/// graph does not depend on the number of threads.
///
/// ```
/// use rsforest::{Knn, ndarray::array};
///
/// let graph = Knn::new(1).build(array![[0.0], [1.0], [5.0], [5.5]].view())?;
/// assert_eq!((graph.neighbours(0), graph.neighbours(2)), (&[1][..], &[3][..]));
/// # Ok::<(), rsforest::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "python", derive(serde::Deserialize), serde(default))]
#[must_use]
pub struct Knn {
    /// `None` for a search by radius alone.
    pub(crate) k: Option<usize>,
    pub(crate) radius: Option<f64>,
    pub(crate) is_gaussian: bool,
    /// Any bandwidth makes the weights Gaussian, and `auto` gives each point its own.
    pub(crate) bandwidth: Option<Parameter>,
    pub(crate) metric: Metric,
    pub(crate) is_exact: Option<bool>,
    #[cfg_attr(feature = "python", serde(skip))]
    pub(crate) host: Host,
}

/// Finds the nearest of every site, and the recall if it is approximate.
type Search<'a> = dyn Fn(&Sites<'_>) -> Result<(Nearest, Option<f64>)> + 'a;

/// A nearest-neighbour graph, and how right it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Neighbours {
    /// Row i of the points is node i.
    pub graph: Graph,
    /// The share of the true neighbours that a sample of the points got. `None` for an exact search.
    pub recall: Option<f64>,
    /// The points that [`Metric::Cosine`] left isolated.
    pub zero_rows: usize,
}

impl Knn {
    /// Every edge has weight 1.
    pub fn new(k: usize) -> Self {
        Self { k: Some(k), ..Self::default() }
    }

    /// Joins each point to all others within this distance. A radius that would give more edges than
    /// the memory holds is refused before the search.
    pub fn within(radius: f64) -> Self {
        Self::default().radius(radius)
    }

    /// Leaves out the neighbours that are further away than this.
    pub fn radius(self, radius: f64) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// Weighs an edge of length d by exp(−d²/2σ²), and by no less than 10⁻¹². Without a bandwidth,
    /// σ is the mean distance to the k-th neighbour.
    pub fn gaussian(self, bandwidth: Option<f64>) -> Self {
        Self { is_gaussian: true, bandwidth: bandwidth.map(Parameter::Given), ..self }
    }

    /// Gives Gaussian weights a bandwidth for each point, as MAGIC does: the distance to the neighbour a
    /// third of the way down its list. An edge gets the mean of the weights from its two ends.
    pub fn adaptive(self) -> Self {
        Self { bandwidth: Some(Parameter::Auto), ..self }
    }

    /// Euclidean by default.
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric, ..self }
    }

    /// Whether to find the very nearest, or about 99% of them. By default the search is exact while
    /// n²d is at most 5·10¹¹. It always is in up to 8 dimensions, and for very sparse points.
    pub fn exact(self, is_exact: bool) -> Self {
        Self { is_exact: Some(is_exact), ..self }
    }

    /// The number of threads. By default the search runs on the current rayon pool.
    pub fn threads(mut self, threads: usize) -> Self {
        self.host.threads = Some(threads);
        self
    }

    /// The most neighbours that a point may choose.
    fn most(&self) -> usize {
        self.k.unwrap_or(usize::MAX)
    }

    fn is_within(&self, length: f64) -> bool {
        self.radius.is_none_or(|radius| length <= radius)
    }

    /// The squared distance between the stored points that covers the radius, with room for rounding.
    fn squared_reach(&self) -> f64 {
        let radius = self.radius.unwrap_or(f64::INFINITY) * (1.0 + 1e-9);
        let half_angle = (radius / EARTH_RADIUS / 2.0).min(std::f64::consts::FRAC_PI_2);
        match self.metric {
            Metric::Cosine => 2.0 * radius,
            Metric::Haversine => (2.0 * half_angle.sin() + 1e-12).powi(2),
            _ => radius * radius,
        }
    }

    fn workers(&self) -> Result<Workers> {
        let mut workers = Workers::default();
        workers.set_count(self.host.threads).map(|()| workers)
    }

    /// Row i of `points` becomes node i.
    pub fn build(&self, points: ArrayView2<'_, f64>) -> Result<Graph> {
        Ok(self.search(points)?.graph)
    }

    /// Builds the graph of `points`, and tells its recall.
    pub fn search(&self, points: ArrayView2<'_, f64>) -> Result<Neighbours> {
        self.check(points.dim())?;
        self.workers()?.install(|| match self.metric {
            Metric::Precomputed => {
                let upper = filled_triangle(points);
                let distance = |row: usize, to: usize| match upper {
                    Some(upper) => upper[[row.min(to), row.max(to)]],
                    None => points[[row, to]],
                };
                let rows = points.nrows();
                self.by_distances(rows, &|row| {
                    (0..rows).map(|to| distance(row, to)).zip(0..).collect()
                })
            }
            Metric::Haversine => self.search_dense(&Dense::on_the_sphere(points)?),
            metric => self.search_dense(&Dense::new(points, metric == Metric::Cosine)?),
        })
    }

    /// Builds the graph of the rows of a sparse matrix, in CSR or CSC form.
    pub fn search_sparse<I: SpIndex, P: SpIndex>(
        &self,
        points: CsMatViewI<'_, f64, I, P>,
    ) -> Result<Neighbours> {
        self.check(points.shape())?;
        self.workers()?.install(|| self.search_rows(points.to_csr().view()))
    }

    fn search_rows<I: SpIndex, P: SpIndex>(
        &self,
        rows: CsMatViewI<'_, f64, I, P>,
    ) -> Result<Neighbours> {
        if self.metric == Metric::Haversine {
            return self.search_dense(&Dense::on_the_sphere(rows.to_dense().view())?);
        } else if self.metric == Metric::Precomputed {
            let is_above = |above: bool| {
                rows.iter().all(|(_, (row, to))| row == to || (row.index() < to.index()) == above)
            };
            let mirror = (is_above(true) || is_above(false)).then(|| rows.to_csc());
            return self.by_distances(rows.rows(), &|row| {
                let sides = [
                    rows.outer_view(row),
                    mirror.as_ref().and_then(|mirror| mirror.outer_view(row)),
                ];
                let distances = sides.iter().flatten().flat_map(|side| side.iter());
                distances.map(|(to, &distance)| (distance, to as u32)).collect()
            });
        }
        let points = Sparse::new(rows, self.metric == Metric::Cosine)?;
        if points.is_faster_dense() {
            return self.search_dense(&points.to_dense());
        }
        self.by_sites(&points, &|sites| Ok((inverted_index::search(&points, sites)?, None)))
    }

    fn search_dense(&self, points: &Dense<'_>) -> Result<Neighbours> {
        self.by_sites(points, &|sites| {
            let work = (sites.count() as f64).powi(2) * points.dimension as f64;
            let is_exact = points.dimension <= 8 || self.is_exact.unwrap_or(work <= QUICK_SEARCH);
            let nearest = match points.dimension {
                _ if sites.count() == 0 => Vec::new(),
                ..=2 => rtree::search::<2>(points, sites)?,
                3 => rtree::search::<3>(points, sites)?,
                _ if is_exact => CellSearch::new(points, sites)?.search_all(None)?,
                _ => return CellSearch::new(points, sites)?.approximate(),
            };
            Ok((nearest, None))
        })
    }

    /// Runs a search among the distinct points, and joins each row to the neighbours that it finds.
    fn by_sites(&self, points: &dyn Points, search: &Search<'_>) -> Result<Neighbours> {
        let (rows, monitor) = (points.count(), self.host.monitor());
        let limits = Limits::new(points, self.k, self.squared_reach(), self.host.memory)?;
        let sites = Sites::of(points, limits, self.metric == Metric::Cosine, &monitor);
        let (nearest, recall) = search(&sites)?;
        // Between unit vectors, ‖a − b‖² = 2 − 2cos(a, b).
        let length = |squared: f64| match self.metric {
            Metric::Cosine => squared / 2.0,
            Metric::Haversine => 2.0 * EARTH_RADIUS * (squared.sqrt() / 2.0).min(1.0).asin(),
            _ => squared.sqrt(),
        };
        let chosen = |row: usize| {
            let around = sites.site_of(row).into_iter().flat_map(|site| &nearest[site]);
            let others = around.filter(move |other| other.1 as usize != row).take(self.most());
            others.map(|&(squared, to)| (length(squared), to)).filter(|edge| self.is_within(edge.0))
        };
        let zero_rows = (0..rows).filter(|&row| sites.site_of(row).is_none()).count();
        Ok(Neighbours { graph: self.weighted_graph(rows, chosen)?, recall, zero_rows })
    }

    fn by_distances(
        &self,
        rows: usize,
        distances: &(dyn Fn(usize) -> Vec<(f64, u32)> + Sync),
    ) -> Result<Neighbours> {
        let nearest = |row: usize| {
            let mut others = distances(row);
            others.retain(|&(distance, to)| to as usize != row && distance != f64::INFINITY);
            // 1 − cos can round to just below 0.
            let wrong = others.iter().find(|other| other.0.is_nan() || other.0 < -1e-6);
            if let Some((distance, to)) = wrong {
                return Err(Error::invalid(format!(
                    "the distance from point {row} to {to} (counted from 0) is {distance:?}; give 0 or more, or infinity for no edge"
                )));
            }
            others.iter_mut().for_each(|other| other.0 = other.0.max(0.0).abs());
            others.retain(|other| self.is_within(other.0));
            sites::keep_nearest(&mut others, self.most());
            Ok(others)
        };
        let blocks = parallel::ranges(rows, 256, |rows| Vec::from_iter(rows.map(nearest)));
        let nearest = blocks.into_iter().flatten().collect::<Result<Vec<_>>>()?;
        let graph = self.weighted_graph(rows, |row| nearest[row].iter().copied())?;
        Ok(Neighbours { graph, recall: None, zero_rows: 0 })
    }

    fn check(&self, (rows, columns): (usize, usize)) -> Result<()> {
        check_node_count(rows)?;
        let is_wrong = |length: f64| !(length > 0.0 && length.is_finite());
        let problem = if self.metric == Metric::Precomputed && rows != columns {
            format!("the distances are {rows} × {columns}; give a square matrix")
        } else if self.radius.is_some_and(is_wrong) {
            "the radius must be a positive number".into()
        } else if let Some(k) = self.k.or(self.radius.is_none().then_some(0))
            && !(1..rows).contains(&k)
        {
            format!("k is {k} for {rows} points; it must be from 1 to one less than the points")
        } else if columns == 0 {
            "the points have no coordinates; give them at least one column".into()
        } else if self.bandwidth.and_then(Parameter::given).is_some_and(is_wrong) {
            "the bandwidth must be a positive number".into()
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }
}

/// The matrix with its distances above the diagonal, if one triangle has them and the other is blank.
fn filled_triangle(distances: ArrayView2<'_, f64>) -> Option<ArrayView2<'_, f64>> {
    let is_blank_below = |matrix: &ArrayView2<'_, f64>| {
        let below = |row: usize| (0..row).map(move |to| matrix[[row, to]]);
        (1..matrix.nrows()).flat_map(below).all(|entry| entry == 0.0 || !entry.is_finite())
    };
    let sides = [distances, distances.reversed_axes()];
    match sides.each_ref().map(is_blank_below) {
        [true, false] => Some(sides[0]),
        [false, true] => Some(sides[1]),
        _ => None,
    }
}
