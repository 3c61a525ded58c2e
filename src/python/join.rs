//! Joins tables and arrays to the nodes, by the rules that files have.

use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::Outcome;
use super::graph::{Graph, Vector};
use super::interrupt::{beside, exception};
use super::outcome;
use super::signals::{Signals, with_source};
use super::table::Table;
use crate::format::edge_list::is_matrix;
use crate::format::edge_list::matrix_names::MatrixNames;
use crate::format::table::GapMarks;
use crate::format::table::column_names::are_two_kinds;
use crate::format::table::marks::mark_refusal;
use crate::graph::ids::Interner;
use crate::io::{GraphOptions, MissingIds, NodeIndex, SignalPurpose, TableOptions};
use crate::load::calendar::Calendar;
use crate::load::classes::Classes;
use crate::load::in_memory::{self, Joined};
use crate::load::labels::has_few_rows;
use crate::load::read_summary::notices;
use crate::load::sets::Sets;
use crate::load::survey::{Survey, mark_clause};
use crate::terms::NA_NONE;

/// What an input is read for, and what the user says of it.
#[derive(FromPyObject)]
pub struct Reading {
    /// Its name in messages.
    pub what: String,
    /// `values`, `series`, `seeds`, `heat`, `features`, `labels`, or a role that allows no gap.
    purpose: String,
    id: Option<String>,
    columns: Vec<String>,
    /// The columns that have other roles.
    reserved: Vec<String>,
    time: Vec<String>,
    time_format: Option<String>,
    na: Vec<String>,
    keep_case: bool,
    tol: Option<f64>,
}

impl Reading {
    pub fn options(&self) -> TableOptions {
        let mut options = TableOptions::default();
        (options.id, options.columns) = (self.id.clone(), self.columns.clone());
        (options.time, options.time_format) = (self.time.clone(), self.time_format.clone());
        (options.gap_marks, options.keeps_case) = (self.na.clone(), self.keep_case);
        options.layout.missing_ids = MissingIds::Drop;
        options.is_series = self.purpose == "series";
        options.purpose = match self.purpose.as_str() {
            "seeds" => SignalPurpose::Propagation(None),
            "heat" => SignalPurpose::Heat(None),
            "features" => SignalPurpose::Features(None),
            _ => SignalPurpose::Smoothing,
        };
        options
    }
}

/// `facts` says whether the table is of pandas, whether it has the default index, and whether the graph has no ids.
#[pyfunction]
pub fn join_table<'py>(
    py: Python<'py>,
    graph: &Graph,
    table: &Table,
    reading: Reading,
    facts: (bool, bool, bool),
) -> Outcome<'py> {
    let (is_frame, counts_rows, graph_lacks_ids) = facts;
    let mut options = reading.options();
    (options.index_counts_rows, options.graph_lacks_ids) = (counts_rows, graph_lacks_ids);
    let mut index = NodeIndex::new(graph.0.clone());
    let joined = beside(py, || {
        let source = table.source(&reading.what);
        let joined = match reading.purpose.as_str() {
            "labels" => in_memory::labels(source, &options, &mut index),
            _ => in_memory::signals(source, &options, &reading.reserved, is_frame, &mut index),
        };
        joined.map_err(|error| error.in_file(reading.what.as_ref()))
    });
    described(py, joined?, &index)
}

/// Joins the members of some named sets to the nodes. Each member has a value.
#[pyfunction]
pub fn join_sets<'py>(
    py: Python<'py>,
    graph: &Graph,
    listed: Vec<(String, Vec<(String, f64)>)>,
    reading: Reading,
) -> Outcome<'py> {
    let (index, mut sets) = (NodeIndex::new(graph.0.clone()), Sets::default());
    for (set, members) in &listed {
        sets.add(set, None, 0.0, &index);
        members.iter().for_each(|(id, value)| sets.add(set, Some(id), *value, &index));
    }
    let joined = Joined::of_sets(sets, &reading.options(), &index);
    described(py, joined.map_err(|error| exception(error.in_file(reading.what.as_ref())))?, &index)
}

/// Matches so many rows of an array to the nodes.
#[pyfunction]
pub fn join_array<'py>(py: Python<'py>, graph: &Graph, rows: usize, what: &str) -> Outcome<'py> {
    let mut index = NodeIndex::new(graph.0.clone());
    let nodes = index.nodes_of_rows(what.as_ref(), rows, false).map_err(exception)?;
    described(py, Joined { nodes: nodes.unwrap_or_default(), ..Joined::default() }, &index)
}

/// The names, the reference levels and the matrix of the covariates in some columns of a table.
#[pyfunction]
pub fn read_covariates<'py>(
    py: Python<'py>,
    graph: &Graph,
    table: &Table,
    reading: Reading,
) -> Outcome<'py> {
    let (source, mut index) = (table.source(&reading.what), NodeIndex::new(graph.0.clone()));
    let (design, clauses) =
        in_memory::covariates(source, &reading.options(), &mut index).map_err(exception)?;
    outcome!(py,
        names: design.names,
        references: design.references,
        matrix: design.matrix.into_pyarray(py),
        notices: notices(&clauses),
    )
}

/// The usual marks in a matrix with their columns, a warning of them, and whether `f32` is too coarse for it.
#[pyfunction]
pub fn survey<'py>(py: Python<'py>, values: Signals<'py>, reading: Reading) -> Outcome<'py> {
    let (given, is_series) = (GapMarks::of(&reading.na), reading.purpose == "series");
    let found = with_source!(values, source => beside(py, || Ok(match source.whole() {
        Some(view) => Survey::of_view(view, is_series, &given),
        None => Survey::of_rows(source, is_series, &given),
    })))?;
    let mark = found.marks.first().map(|&(_, mark)| mark);
    if let Some(mark) = mark.filter(|_| reading.purpose == "complete") {
        return Err(PyValueError::new_err(mark_refusal(mark, &reading.what, NA_NONE)));
    }
    outcome!(py,
        needs_double: found.needs_double(reading.tol),
        marks: found.marks,
        given: given.numbers,
        notices: notices(mark.map(mark_clause).as_slice()),
    )
}

fn described<'py>(py: Python<'py>, joined: Joined, index: &NodeIndex) -> Outcome<'py> {
    let Joined { id, columns, nodes, values, sets, time, times, time_of_row, clauses } = joined;
    outcome!(py,
        id: id,
        columns: columns,
        nodes: Vec::from_iter(nodes.into_iter().map(|node| node as i32 as isize)).into_pyarray(py),
        values: values.map(|values| values.into_pyarray(py)),
        sets: sets,
        time: time,
        times: times,
        time_of_row: time_of_row.map(|times| times.into_pyarray(py)),
        added: Vec::from_iter((index.in_graph()..index.count()).map(|node| index.name(node))),
        notices: notices(&clauses),
    )
}

/// The node of each id, or −1.
#[pyfunction]
pub fn find_nodes<'py>(py: Python<'py>, graph: &Graph, ids: Vec<String>) -> Vector<'py, isize> {
    let index = NodeIndex::new(graph.0.clone());
    let nodes = ids.iter().map(|id| index.find(id).map_or(-1, |node| node as isize));
    Vec::from_iter(nodes).into_pyarray(py)
}

/// For some distinct labels with their counts: the one that names each class, and the class of each.
#[pyfunction]
pub fn label_classes<'py>(
    py: Python<'py>,
    labels: Vec<(String, usize)>,
    marks: Option<Vec<String>>,
    nodes: usize,
    keep_case: bool,
) -> Outcome<'py> {
    let tallies = Vec::from_iter(labels.iter().map(|(label, count)| (label.as_str(), *count)));
    let rows = tallies.iter().map(|label| label.1).sum();
    let found = Classes::of(&tallies, marks.as_deref(), has_few_rows(rows, nodes), keep_case);
    let Classes { named_by, of_label, clauses } = found.map_err(PyValueError::new_err)?;
    outcome!(py,
        named_by: named_by,
        of_label: Vec::from_iter(of_label.iter().map(|class| class.map_or(-1, i64::from))),
        notices: notices(&clauses),
    )
}

/// Whether a table is an adjacency matrix. One that may be either is not.
#[pyfunction]
pub fn holds_matrix(table: &Table) -> bool {
    is_matrix(table.source("the graph"), &GraphOptions::default()).unwrap_or(false)
}

/// The columns of the sources and of the targets, if they have usual names.
#[pyfunction]
pub fn named_ends(table: &Table) -> PyResult<Option<[usize; 2]>> {
    crate::format::edge_list::named_ends(table.source("the edges")).map_err(exception)
}

/// Whether two names are those of different kinds of node.
#[pyfunction]
pub fn names_two_kinds(first: &str, second: &str) -> bool {
    are_two_kinds(first, second) == Some(true)
}

/// The attribute among these that gives the lengths of the edges.
#[pyfunction]
pub fn length_attribute(names: Vec<String>) -> Option<String> {
    let rank = crate::format::attributes::rank_as_length;
    names.into_iter().filter_map(|name| Some((rank(&name)?, name))).min().map(|best| best.1)
}

/// The id of every node of a named matrix whose row i is node i, the node of each column, and any warning.
#[pyfunction]
pub fn match_names(
    rows: Vec<String>,
    columns: Vec<String>,
    is_adjacency: bool,
    bipartite: Option<bool>,
) -> PyResult<(Vec<String>, Vec<u32>, Vec<String>)> {
    let mut names = Interner::default();
    rows.iter().for_each(|name| names.append(name));
    let matched = MatrixNames::of(names, &columns, is_adjacency, bipartite);
    let MatrixNames { names, of_column, clause } = matched.map_err(PyValueError::new_err)?;
    Ok((names.names().map(String::from).collect(), of_column, notices(clause.as_slice())))
}

/// Whether a name is that of a row or a column of totals.
#[pyfunction]
pub fn is_total(name: &str) -> bool {
    crate::format::table::marks::is_total(name)
}

/// The times that these names stand for, or `None` for even steps.
#[pyfunction]
pub fn series_times(names: Vec<String>, reading: Reading) -> PyResult<Option<Vec<f64>>> {
    Calendar::new(&reading.options()).series_times(&names).map_err(PyValueError::new_err)
}
