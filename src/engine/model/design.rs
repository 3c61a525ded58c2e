//! The covariates of one response, made orthonormal so that their units and offsets cost no digits.

use ndarray::{Array1, Array2, s};

use super::islands::Islands;
use super::readings::Reading;
use super::rules::Failure;
use super::vectors::group_means;
use crate::monitor::Monitor;

/// A covariate is taken to depend on the others if no more than this share of it is left beside them.
const LEAST_SHARE: f64 = 1e-7;

/// An orthonormal basis of the covariates, over the nodes that have a reading.
pub struct Design {
    /// One row for each covariate. Every row sums to zero over the readings that share a free level.
    /// Where the components have a common level, a last row of ones stands for that.
    pub basis: Array2<f64>,
    /// Multiplies coefficients of the basis into those of the covariates.
    pub to_original: Array2<f64>,
}

impl Design {
    /// `basis` starts with the covariates as its rows, and may hold NaN where there is no reading.
    pub(super) fn of(
        mut basis: Array2<f64>,
        readings: &[Reading],
        islands: &Islands<'_>,
        monitor: &Monitor,
    ) -> Result<Self, Failure> {
        let (count, mut to_original) = (basis.nrows(), Array2::eye(basis.nrows()));
        let is_used =
            Array1::from_iter(readings.iter().map(|reading| f64::from(reading.weight > 0.0)));
        let common = islands.have_common_level.then(|| vec![0; readings.len()]);
        let groups = common.as_deref().unwrap_or(islands.of_node);
        let is_live =
            Array1::from_shape_fn(readings.len(), |node| f64::from(islands.is_live(node)));
        let mut lengths = Vec::new();
        for covariate in 0..count {
            monitor.check().map_err(Failure::Solver)?;
            let means = group_means(groups, |node| [basis[[covariate, node]], is_used[node]]);
            let mut row = Array1::from_shape_fn(readings.len(), |node| {
                let centred = basis[[covariate, node]] - means[groups[node] as usize];
                if centred.is_nan() { 0.0 } else { is_live[node] * centred }
            });
            let length = |row: &Array1<f64>| (row * &is_used).dot(row).sqrt();
            lengths.push(length(&row));
            // Gram–Schmidt's method needs a second round to be accurate.
            for _ in 0..2 {
                let earlier = basis.slice(s![..covariate, ..]);
                let overlaps = earlier.dot(&(&row * &is_used));
                row -= &overlaps.dot(&earlier);
                let change = to_original.slice(s![.., ..covariate]).dot(&overlaps);
                to_original.column_mut(covariate).scaled_add(-1.0, &change);
            }
            let left = length(&row);
            if left <= LEAST_SHARE * lengths[covariate] {
                let takes_part = |&other: &usize| {
                    to_original[[other, covariate]].abs() * lengths[other]
                        > 1e-4 * lengths[covariate]
                };
                let on = (0..covariate).filter(takes_part).collect();
                return Err(Failure::Dependent { covariate, on });
            }
            basis.row_mut(covariate).assign(&(row / left));
            to_original.column_mut(covariate).mapv_inplace(|value| value / left);
        }
        if islands.have_common_level {
            basis.push_row((is_live / is_used.sum().sqrt()).view()).expect("a value a node");
            to_original.push_column(Array1::zeros(count).view()).expect("a value a covariate");
        }
        Ok(Self { basis, to_original })
    }
}

/// The upper triangular C with CCᵀ = S⁻¹, if the small matrix S is positive definite.
pub fn inverse_root(s: &Array2<f64>) -> Option<Array2<f64>> {
    let mut root = Array2::<f64>::eye(s.nrows());
    for column in 0..s.nrows() {
        let earlier = root.slice(s![.., ..column]);
        let orthogonal = &root.column(column) - &earlier.dot(&s.column(column).dot(&earlier));
        let square = orthogonal.dot(&s.dot(&orthogonal));
        (square > 1e-14 * s[[column, column]]).then_some(())?;
        root.column_mut(column).assign(&(orthogonal / square.sqrt()));
    }
    Some(root)
}
