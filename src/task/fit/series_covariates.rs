//! The covariates of a series. Those that stay the same at each node explain its level, and the others its changes.

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};

use crate::engine::model::newton::Failure;
use crate::engine::model::posterior::Estimates;
use crate::engine::model::vectors::group_means;

/// Some of a model's covariates.
pub struct Covariates {
    /// Their places among the model's.
    pub places: Vec<usize>,
    /// One row for each node, or for each cell.
    pub values: Array2<f64>,
}

impl Covariates {
    /// Splits the covariates into the steady and the changing ones. `x` has a row for each node, or for each cell.
    pub fn split(x: ArrayView2<'_, f64>, nodes: usize) -> [Self; 2] {
        let of_node = Vec::from_iter((0..x.nrows()).map(|cell| (cell % nodes) as u32));
        let of_time = Vec::from_iter((0..x.nrows()).map(|cell| (cell / nodes) as u32));
        let mut parts = [nodes, x.nrows()]
            .map(|rows| Self { places: Vec::new(), values: Array2::zeros((rows, 0)) });
        for (place, column) in x.columns().into_iter().enumerate() {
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
            part.values.push_column(aview1(&values)).expect("it has a value for each row");
        }
        parts
    }

    /// The changing covariates at some times, less each node's mean, which its level takes up.
    pub fn centred_at(&self, nodes: usize, times: &[usize]) -> Array2<f64> {
        if self.places.is_empty() {
            return Array2::zeros((nodes * times.len(), 0));
        }
        let cells = Vec::from_iter(times.iter().flat_map(|time| time * nodes..(time + 1) * nodes));
        let of_node = Vec::from_iter(cells.iter().map(|cell| (cell % nodes) as u32));
        let mut x = self.values.select(Axis(0), &cells);
        for mut column in x.columns_mut() {
            let means =
                group_means(&of_node, |cell| [column[cell], f64::from(!column[cell].is_nan())]);
            column -= &Array1::from_iter(of_node.iter().map(|&node| means[node as usize]));
        }
        x
    }

    /// A failure of a fit with these covariates, in terms of the model's.
    pub fn renumbered(&self, mut failure: Failure) -> Failure {
        match &mut failure {
            Failure::RunsAway(Some(covariate)) => *covariate = self.places[*covariate],
            Failure::Dependent { covariate, on } => {
                let all = on.iter_mut().chain([covariate]);
                all.for_each(|covariate| *covariate = self.places[*covariate]);
            }
            _ => {}
        }
        failure
    }

    /// Adds what a fit with these covariates has found to the coefficients of the whole model.
    pub fn add_to(&self, whole: &mut Estimates, found: &Estimates) {
        for (covariate, &place) in self.places.iter().enumerate().take(found.coefficients.len()) {
            whole.coefficients[place] += found.coefficients[covariate];
            whole.coefficient_stderr[place] = found.coefficient_stderr[covariate];
        }
    }
}
