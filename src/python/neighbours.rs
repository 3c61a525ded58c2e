//! Nearest-neighbour graphs.

use numpy::IntoPyArray;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::graph::Graph;
use super::interrupt::{beside, exception, job};
use super::jobs::Outcome;
use super::join::Reading;
use super::keywords::Keywords;
use super::outcome;
use super::signals::{Signals, View};
use super::table::Table;
use crate::Knn;
use crate::io::{NodeOrder, Points};

/// Also returns the recall, and the number of points that have no direction.
#[pyfunction]
pub fn nearest(
    points: Signals<'_>,
    keywords: Keywords<'_>,
) -> PyResult<(Graph, Option<f64>, usize)> {
    let Signals::Double(points) = &points else {
        return Err(PyTypeError::new_err("the points must be float64"));
    };
    let knn = Knn::stated(
        keywords.get("k")?,
        keywords.get("radius")?,
        keywords.get("gaussian")?,
        keywords.get("bandwidth")?,
    );
    let (mut knn, points) = (knn.metric(keywords.get("metric")?), points.view()?);
    knn.is_exact = keywords.get("exact")?;
    let found = job(keywords.py(), keywords.bar()?, keywords.options()?.host, |host| {
        knn.host = host;
        match points {
            View::Sparse(points) => knn.search_sparse(points),
            _ => knn.search(points.dense()?),
        }
    })?;
    Ok((Graph(found.graph), found.recall, found.zero_rows))
}

/// The coordinates in a table, in the order of its rows, and the metric that suits them.
#[pyfunction]
pub fn read_points<'py>(
    py: Python<'py>,
    table: &Table,
    reading: Reading,
    keywords: Keywords<'_>,
) -> Outcome<'py> {
    let mut options = reading.options();
    (options.order, options.layout.missing_ids) = (NodeOrder::File, keywords.get("missing_ids")?);
    let (points, account) = beside(py, || Points::read(table.source(&reading.what), &options))?;
    let measured = points.measured_by(keywords.get("metric")?).map_err(exception)?;
    outcome!(py,
        id: &points.id_column,
        skipped: &points.skipped,
        metric: pythonize::pythonize(py, &measured.metric)?,
        notices: Vec::from_iter(account.notices().into_iter().chain(measured.notice)),
        coordinates: measured.coordinates.into_owned().into_pyarray(py),
    )
}
