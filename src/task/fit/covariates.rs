//! The covariates of one fit. In a series, those that stay the same at each node explain its level, and the others its changes.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis, aview1};

use super::model::Model;
use crate::engine::model::posterior::Estimates;
use crate::engine::model::vectors::group_means;

/// Some of a model's covariates.
#[derive(Clone, Default)]
pub struct Covariates {
    /// Their places among the model's.
    pub places: Vec<usize>,
    /// One row for each node, or for each cell.
    pub values: Arc<Array2<f64>>,
}

impl Covariates {
    /// All that a model has.
    pub fn of(model: &Model) -> Self {
        let values = model.covariates.clone().unwrap_or_default();
        Self { places: (0..values.ncols()).collect(), values }
    }

    /// Whether a row has all its covariates.
    pub fn describes(&self, row: usize) -> bool {
        self.places.is_empty() || !self.values.row(row).iter().any(|value| value.is_nan())
    }

    /// Splits the covariates of a series into the steady and the changing ones.
    pub fn split(&self, nodes: usize) -> [Self; 2] {
        let x = &self.values;
        let of_node = Vec::from_iter((0..x.nrows()).map(|cell| (cell % nodes) as u32));
        let of_time = Vec::from_iter((0..x.nrows()).map(|cell| (cell / nodes) as u32));
        let mut parts = [nodes, x.nrows()]
            .map(|rows| Self { places: Vec::new(), values: Array2::zeros((rows, 0)).into() });
        for (&place, column) in self.places.iter().zip(x.columns()) {
            // A long table has no row at a gap, but a value that a whole node or time shares holds there too.
            let shared_by = |groups: &[u32]| {
                let means =
                    group_means(groups, |cell| [column[cell], f64::from(!column[cell].is_nan())]);
                let agrees = |(value, &group): (&f64, &u32)| {
                    value.is_nan() || *value == means[group as usize]
                };
                column.iter().zip(groups).all(agrees).then_some(means)
            };
            let (part, values) = match (shared_by(&of_node), shared_by(&of_time)) {
                (Some(of_nodes), _) => (&mut parts[0], of_nodes),
                (_, Some(of_times)) => {
                    (&mut parts[1], of_time.iter().map(|&time| of_times[time as usize]).collect())
                }
                _ => (&mut parts[1], column.to_vec()),
            };
            part.places.push(place);
            Arc::make_mut(&mut part.values).push_column(aview1(&values)).expect("a value a row");
        }
        parts
    }

    /// The changing covariates at some times, less each node's mean, which its level takes up.
    pub fn centred_at(&self, nodes: usize, times: &[usize]) -> Self {
        if self.places.is_empty() {
            return Self::default();
        }
        let cells = Vec::from_iter(times.iter().flat_map(|time| time * nodes..(time + 1) * nodes));
        let of_node = Vec::from_iter(cells.iter().map(|cell| (cell % nodes) as u32));
        let mut x = self.values.select(Axis(0), &cells);
        for mut column in x.columns_mut() {
            let means =
                group_means(&of_node, |cell| [column[cell], f64::from(!column[cell].is_nan())]);
            column -= &Array1::from_iter(of_node.iter().map(|&node| means[node as usize]));
        }
        Self { places: self.places.clone(), values: x.into() }
    }

    /// Adds what a fit with these covariates has found to the coefficients of the whole model.
    pub fn add_to(&self, whole: &mut Estimates, found: &Estimates) {
        for (covariate, &place) in self.places.iter().enumerate().take(found.coefficients.len()) {
            whole.coefficients[place] += found.coefficients[covariate];
            whole.coefficient_stderr[place] = found.coefficient_stderr[covariate];
        }
    }
}
