//! Nearest-neighbour graphs.

use numpy::IntoPyArray;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rsforest::io::{NodeOrder, Points};
use rsforest::{Knn, Metric, Settings};

use crate::graph::notices;
use crate::graph::{Graph, missing_ids};
use crate::interrupt::{exception, job};
use crate::join::Reading;
use crate::options::{Options, one_of};
use crate::outcome;
use crate::signals::{Signals, View};
use crate::table::Table;

const METRICS: [(&str, Metric); 4] = [
    ("euclidean", Metric::Euclidean),
    ("cosine", Metric::Cosine),
    ("haversine", Metric::Haversine),
    ("precomputed", Metric::Precomputed),
];

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Search {
    k: Option<usize>,
    radius: Option<f64>,
    adaptive: bool,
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
    let knn = search.k.map_or_else(|| Knn::within(1.0), Knn::new);
    let knn = search.radius.into_iter().fold(knn, Knn::radius);
    let knn = knn.metric(one_of("metric", &search.metric, &METRICS)?);
    let knn = if search.gaussian { knn.gaussian(search.bandwidth) } else { knn };
    let knn = if search.adaptive { knn.adaptive() } else { knn };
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

/// The coordinates in a table, in the order of its rows, and the metric that suits them.
#[pyfunction]
pub fn read_points<'py>(
    py: Python<'py>,
    table: &Table,
    metric: Option<&str>,
    reading: Reading,
    missing: &str,
) -> PyResult<Bound<'py, PyDict>> {
    let mut options = reading.options();
    (options.order, options.layout.missing_ids) = (NodeOrder::File, missing_ids(missing)?);
    let metric = metric.map(|name| one_of("metric", name, &METRICS)).transpose()?;
    let (points, account) =
        job(py, Settings::default(), |_| Points::read(table.source(&reading.what), &options))?;
    let (measured, (id, skipped)) =
        (points.measured_by(metric).map_err(exception)?, points.places_in_table());
    outcome!(py,
        id: id,
        skipped: skipped,
        metric: METRICS.iter().find(|own| own.1 == measured.metric).map(|own| own.0),
        notices: Vec::from_iter(notices(&account).into_iter().chain(measured.notice)),
        coordinates: measured.coordinates.into_owned().into_pyarray(py),
    )
}
