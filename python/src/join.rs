//! Joins tables and arrays to the nodes, by the rules that files have.

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rsforest::internal::graph::ids::Interner;
use rsforest::internal::in_memory::{self, Joined};
use rsforest::internal::{LabelRules, MatrixNames, edge_ends, is_matrix};
use rsforest::io::{Account, GraphOptions, MissingIds, NodeIndex, SignalPurpose, TableOptions};

use crate::graph::{Graph, notices};
use crate::interrupt::exception;
use crate::outcome;
use crate::table::Table;

/// What a table is read for, and what is known of it.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Reading {
    /// Its name in messages.
    what: String,
    /// `values`, `series`, `seeds`, `heat`, `features` or `labels`.
    purpose: String,
    id: Option<String>,
    label: Option<String>,
    is_frame: bool,
    index_counts_rows: bool,
    graph_lacks_ids: bool,
}

#[pyfunction]
pub fn join_table<'py>(
    py: Python<'py>,
    graph: &Graph,
    table: &Table,
    reading: Reading,
) -> PyResult<Bound<'py, PyDict>> {
    let mut options = TableOptions::default();
    (options.id, options.columns) = (reading.id, Vec::from_iter(reading.label));
    (options.index_counts_rows, options.graph_lacks_ids) =
        (reading.index_counts_rows, reading.graph_lacks_ids);
    options.layout.missing_ids = MissingIds::Drop;
    options.is_series = reading.purpose == "series";
    options.purpose = match reading.purpose.as_str() {
        "seeds" => SignalPurpose::Propagation(None),
        "heat" => SignalPurpose::Heat(None),
        "features" => SignalPurpose::Features(None),
        _ => SignalPurpose::Smoothing,
    };
    let mut index = NodeIndex::new(graph.0.clone());
    let joined = py.detach(|| match (table.source(&reading.what), reading.purpose.as_str()) {
        (source, "labels") => in_memory::labels(source, &options, &mut index),
        (source, _) => in_memory::signals(source, &options, reading.is_frame, &mut index),
    });
    described(py, joined, &index)
}

#[pyfunction]
pub fn join_array<'py>(
    py: Python<'py>,
    graph: &Graph,
    rows: usize,
    what: &str,
) -> PyResult<Bound<'py, PyDict>> {
    let mut index = NodeIndex::new(graph.0.clone());
    described(py, in_memory::array(what, rows, &mut index), &index)
}

fn described<'py>(
    py: Python<'py>,
    joined: rsforest::Result<(Joined, Account)>,
    index: &NodeIndex,
) -> PyResult<Bound<'py, PyDict>> {
    let (Joined { id, columns, nodes, values, sets, long }, account) = joined.map_err(exception)?;
    outcome!(py,
        id: id,
        columns: columns,
        nodes: Vec::from_iter(nodes.into_iter().map(|node| node as i32 as isize)).into_pyarray(py),
        values: values.map(|values| values.into_pyarray(py)),
        sets: sets,
        long: long.map(|(column, times, of_row)| (column, times, of_row.into_pyarray(py))),
        added: Vec::from_iter((index.in_graph()..index.count()).map(|node| index.name(node))),
        notices: notices(&account),
    )
}

/// The node of each id, or −1.
#[pyfunction]
pub fn find_nodes<'py>(
    py: Python<'py>,
    graph: &Graph,
    ids: Vec<String>,
) -> Bound<'py, PyArray1<isize>> {
    let index = NodeIndex::new(graph.0.clone());
    Vec::from_iter(ids.iter().map(|id| index.find(id).map_or(-1, |node| node as isize)))
        .into_pyarray(py)
}

/// For each of some distinct labels: its class, unless it is a mark, and whether that is doubtful.
#[pyfunction]
pub fn label_classes(labels: Vec<String>, has_marks: bool) -> Vec<(Option<String>, bool)> {
    let rules = LabelRules::of(labels.iter().map(String::as_str), has_marks);
    let classes = labels.iter().map(|label| rules.class(label));
    classes
        .map(|class| {
            (class.as_deref().map(String::from), class.is_some_and(|own| rules.is_doubtful(&own)))
        })
        .collect()
}

/// Whether a table is an adjacency matrix. One that may be either is not.
#[pyfunction]
pub fn holds_matrix(table: &Table) -> bool {
    is_matrix(table.source("the graph"), &GraphOptions::default()).unwrap_or(false)
}

/// The columns of the sources and of the targets.
#[pyfunction]
pub fn end_columns(table: &Table) -> PyResult<[usize; 2]> {
    edge_ends(table.source("the edges"), &GraphOptions::default()).map_err(exception)
}

/// The node of each column of a named matrix, whose row i is node i, and any warning.
#[pyfunction]
pub fn match_names(
    rows: Vec<String>,
    columns: Vec<String>,
) -> PyResult<(Vec<u32>, Option<String>)> {
    let mut names = Interner::default();
    rows.iter().for_each(|name| names.append(name));
    let MatrixNames { of_column, clause, .. } =
        MatrixNames::of(names, &columns).map_err(PyValueError::new_err)?;
    Ok((of_column, clause.map(|clause| clause.replace("WARNING: ", ""))))
}

/// Whether a name is that of a row or a column of totals.
#[pyfunction]
pub fn is_total(name: &str) -> bool {
    rsforest::internal::is_total(name)
}

/// The time of every name, if each is a date, a time or a number.
#[pyfunction]
pub fn times_of(names: Vec<String>) -> Option<Vec<f64>> {
    rsforest::internal::times_of(&names)
}

/// A number among the values that is plainly a mark for a missing one.
#[pyfunction]
pub fn likely_gap_mark(values: numpy::PyReadonlyArray1<'_, f64>) -> Option<f64> {
    rsforest::internal::likely_gap_mark(values.as_array().iter().copied())
}
