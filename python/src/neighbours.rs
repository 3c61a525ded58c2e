//! Nearest-neighbour graphs.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use rsforest::{Knn, Metric};

use crate::graph::Graph;
use crate::interrupt::job;
use crate::options::{Options, one_of};
use crate::signals::{Signals, View};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Search {
    k: usize,
    gaussian: bool,
    bandwidth: Option<f64>,
    metric: String,
    exact: Option<bool>,
}

/// Also returns the recall, and the number of points that have no direction.
#[pyfunction]
pub fn nearest(
    py: Python<'_>,
    points: Signals<'_>,
    search: Search,
    options: Options,
) -> PyResult<(Graph, Option<f64>, usize)> {
    let Signals::Double(points) = &points else {
        return Err(PyTypeError::new_err("the points must be float64"));
    };
    let metrics = [
        ("euclidean", Metric::Euclidean),
        ("cosine", Metric::Cosine),
        ("precomputed", Metric::Precomputed),
    ];
    let knn = Knn::new(search.k).metric(one_of("metric", &search.metric, &metrics)?);
    let knn = if search.gaussian { knn.gaussian(search.bandwidth) } else { knn };
    let (knn, points) = (search.exact.into_iter().fold(knn, Knn::exact), points.view()?);
    let found = job(py, options.run()?, |settings| {
        let knn = knn.with_settings(settings);
        match points {
            View::Dense(points) => knn.search(points),
            View::Sparse(points) => knn.search_sparse(points),
        }
    })?;
    Ok((Graph(found.graph), found.recall, found.zero_rows))
}
