//! Checked points, dense or sparse, and the plain distance that ranks them.

use std::borrow::Cow;

use ndarray::ArrayView2;
use sprs::{CsMatViewI, SpIndex};

use crate::terms::METRIC_EUCLIDEAN;
use crate::{Error, Result};

/// The multiply-adds of a dense product in the time of one of a sparse product.
const DENSE_ADVANTAGE: f64 = 30.0;
/// How many times its entries a sparse matrix may take when it is made dense.
const MOST_GROWTH: usize = 16;

pub trait Points: Sync {
    fn count(&self) -> usize;
    /// The axes of a point's stored values, or none if it has them all, and those values.
    fn entries(&self, row: usize) -> (&[usize], &[f64]);
    fn squared_distance(&self, from: usize, to: usize) -> f64;
}

fn check(row: usize, coordinates: &[f64]) -> Result<()> {
    match coordinates.iter().find(|x| x.is_nan() || x.abs() > 1e100) {
        Some(value) => Err(Error::invalid(format!(
            "point {row} (counted from 0) has the coordinate {value:?}; give finite numbers below 1e100"
        ))),
        None => Ok(()),
    }
}

fn normalise(coordinates: &mut [f64]) {
    let largest = coordinates.iter().fold(0.0, |largest, x| x.abs().max(largest));
    if largest > 0.0 {
        let length = coordinates.iter().map(|x| (x / largest).powi(2)).sum::<f64>().sqrt();
        coordinates.iter_mut().for_each(|x| *x = *x / largest / length);
    }
}

pub struct Dense<'a> {
    values: Cow<'a, [f64]>,
    pub dimension: usize,
}

impl<'a> Dense<'a> {
    pub fn new(points: ArrayView2<'a, f64>, has_unit_rows: bool) -> Result<Self> {
        let mut values =
            points.to_slice().map_or_else(|| points.iter().copied().collect(), Cow::from);
        let dimension = points.ncols();
        values.chunks(dimension).enumerate().try_for_each(|(row, point)| check(row, point))?;
        if has_unit_rows {
            values.to_mut().chunks_mut(dimension).for_each(normalise);
        }
        Ok(Self { values, dimension })
    }

    /// Unit vectors for latitudes and longitudes. Their chords rank as the great circles do.
    pub fn on_the_sphere(places: ArrayView2<'_, f64>) -> Result<Self> {
        if places.ncols() != 2 {
            return Err(Error::invalid(format!(
                "the points have {} coordinates; on the sphere, give the latitude and the longitude",
                places.ncols()
            )));
        }
        let mut values = Vec::with_capacity(3 * places.nrows());
        for (row, place) in places.rows().into_iter().enumerate() {
            let (latitude, longitude) = (place[0], place[1]);
            if !(latitude.abs() <= 90.0 && longitude.abs() <= 360.0) {
                return Err(Error::invalid(format!(
                    "point {row} (counted from 0) has the latitude {latitude} and the longitude {longitude}, which are no degrees; mend it, check that the two are not swapped, or pass {METRIC_EUCLIDEAN}"
                )));
            }
            // One place must get one vector: at a pole, and at −180° and 180°.
            let radius = if latitude.abs() == 90.0 { 0.0 } else { latitude.to_radians().cos() };
            let (sine, cosine) = longitude.rem_euclid(360.0).to_radians().sin_cos();
            let height = latitude.to_radians().sin();
            values.extend([radius * cosine + 0.0, radius * sine + 0.0, height]);
        }
        Ok(Self { values: values.into(), dimension: 3 })
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.dimension..][..self.dimension]
    }
}

impl Points for Dense<'_> {
    fn count(&self) -> usize {
        self.values.len() / self.dimension
    }

    fn entries(&self, row: usize) -> (&[usize], &[f64]) {
        (&[], self.row(row))
    }

    fn squared_distance(&self, from: usize, to: usize) -> f64 {
        self.row(from).iter().zip(self.row(to)).map(|(a, b)| (a - b) * (a - b)).sum()
    }
}

/// Rows of nonzero entries. The axes that no point uses are left out.
pub struct Sparse {
    starts: Vec<usize>,
    axes: Vec<usize>,
    values: Vec<f64>,
    /// The entries on each axis.
    pub axis_sizes: Vec<usize>,
}

impl Sparse {
    pub fn new<I: SpIndex, P: SpIndex>(
        rows: CsMatViewI<'_, f64, I, P>,
        has_unit_rows: bool,
    ) -> Result<Self> {
        let (mut starts, mut axes, mut values) = (vec![0], Vec::new(), Vec::new());
        for (row, entries) in rows.outer_iterator().enumerate() {
            for (axis, &value) in entries.iter().filter(|entry| *entry.1 != 0.0) {
                axes.push(axis);
                values.push(value);
            }
            check(row, &values[starts[row]..])?;
            if has_unit_rows {
                normalise(&mut values[starts[row]..]);
            }
            starts.push(values.len());
        }
        let mut used = Vec::from_iter(hashbrown::HashSet::<usize>::from_iter(axes.iter().copied()));
        used.sort_unstable();
        let mut axis_sizes = vec![0; used.len()];
        for axis in &mut axes {
            *axis = used.partition_point(|other| other < axis);
            axis_sizes[*axis] += 1;
        }
        Ok(Self { starts, axes, values, axis_sizes })
    }

    /// A sparse product also costs about one multiply-add for each pair of points.
    pub fn is_faster_dense(&self) -> bool {
        let (pairs, dimension) = ((self.count() as f64).powi(2), self.axis_sizes.len());
        let sparse_work =
            self.axis_sizes.iter().map(|&size| (size as f64).powi(2)).sum::<f64>() + pairs;
        pairs * dimension as f64 <= DENSE_ADVANTAGE * sparse_work
            && self.count() * dimension <= MOST_GROWTH * (self.values.len() + 2 * self.count())
    }

    pub fn to_dense(&self) -> Dense<'static> {
        let dimension = self.axis_sizes.len().max(1);
        let mut dense = vec![0.0; self.count() * dimension];
        for (row, point) in dense.chunks_mut(dimension).enumerate() {
            let (axes, values) = self.entries(row);
            axes.iter().zip(values).for_each(|(&axis, &value)| point[axis] = value);
        }
        Dense { values: dense.into(), dimension }
    }
}

impl Points for Sparse {
    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn entries(&self, row: usize) -> (&[usize], &[f64]) {
        let entries = self.starts[row]..self.starts[row + 1];
        (&self.axes[entries.clone()], &self.values[entries])
    }

    /// The terms of the dense sum that are not 0, in its order, and so with its bits.
    fn squared_distance(&self, from: usize, to: usize) -> f64 {
        let ((from_axes, from), (to_axes, to)) = (self.entries(from), self.entries(to));
        let (mut sum, mut i, mut j) = (0.0, 0, 0);
        while i < from.len() || j < to.len() {
            let here = from_axes.get(i).copied().unwrap_or(usize::MAX);
            let there = to_axes.get(j).copied().unwrap_or(usize::MAX);
            let gap =
                if here <= there { from[i] } else { 0.0 } - if there <= here { to[j] } else { 0.0 };
            sum += gap * gap;
            i += usize::from(here <= there);
            j += usize::from(there <= here);
        }
        sum
    }
}
