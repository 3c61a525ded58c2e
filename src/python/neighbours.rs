//! Nearest-neighbour graphs.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::Outcome;
use super::graph::Graph;
use super::interrupt::beside;
use super::join::Reading;
use super::keywords::Keywords;
use super::outcome;
use super::signals::{Matrix, dense};
use super::table::Table;
use crate::Knn;
use crate::io::{NodeOrder, Points};

/// Also returns the recall, and the number of points that have no direction.
#[pyfunction]
pub fn nearest(
    points: Matrix<'_, f64>,
    keywords: Keywords<'_>,
) -> PyResult<(Graph, Option<f64>, usize)> {
    let knn: Knn = keywords.fill()?;
    let sparse = if let Matrix::Sparse(matrix) = &points { Some(matrix.view()?) } else { None };
    let points = &*points.source()?;
    let found = keywords.run(|options| {
        let knn = Knn { host: options.host, ..knn };
        sparse.map_or_else(|| knn.search(dense(points)?), |points| knn.search_sparse(points))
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
    let (mut points, account) = beside(py, || Points::read(table.source(&reading.what), &options))?;
    let (metric, notice) = points.settle_metric(keywords.get("metric")?);
    outcome!(py,
        id: &points.id_column,
        skipped: &points.skipped,
        metric: pythonize::pythonize(py, &metric)?,
        notices: Vec::from_iter(account.notices().into_iter().chain(notice)),
        coordinates: points.coordinates.into_pyarray(py),
    )
}
