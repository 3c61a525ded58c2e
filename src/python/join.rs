//! Joins tables and arrays to the nodes, by the rules that files have.

use ndarray::Array2;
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
use crate::io::{self, GraphOptions, MissingIds, NodeIndex, SignalPurpose, Source, TableOptions};
use crate::load::calendar::Calendar;
use crate::load::classes::Classes;
use crate::load::covariates::{Covariate, Design};
use crate::load::labels::{self, has_few_rows};
use crate::load::node_table::NodeTable;
use crate::load::read_summary::notices;
use crate::load::sets::Sets;
use crate::load::signal_source::read_table;
use crate::load::survey::{Survey, mark_clause};
use crate::terms::{COVARIATES, NA_NONE};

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

/// Reads a table by the rules of a file, and tells which of its rows and columns are what, so that a result can
/// take the same form. `facts` says whether the table is of pandas, whether it has the default index, and whether
/// the graph has no ids.
#[pyfunction]
pub fn join_table(
    py: Python<'_>,
    graph: &Graph,
    table: &Table,
    reading: Reading,
    facts: (bool, bool, bool),
) -> PyResult<Py<PyDict>> {
    let (is_frame, counts_rows, graph_lacks_ids) = facts;
    let mut options = reading.options();
    (options.index_counts_rows, options.graph_lacks_ids) = (counts_rows, graph_lacks_ids);
    let join = || {
        let (source, index) = (table.source(&reading.what), &mut NodeIndex::new(graph.0.clone()));
        let (input, signals) = if reading.purpose == "labels" {
            // The caller takes the labels from their column, in their own type.
            let mut input = labels::open(source, &options, index)?;
            while input.next_node()?.is_some() {}
            input.finish(&mut Vec::new())?;
            (input, io::Signals::default())
        } else {
            read_signals(source, &options, &reading.reserved, is_frame, index)?
        };
        let width = signals.names.len();
        let is_dense = width > 0 && signals.sparse().is_none();
        let values = is_dense.then(|| signals.columns(0..width, input.index)).transpose()?;
        let is_timed = signals.is_transposed || signals.long.is_some();
        let times = if is_timed { signals.series_times()? } else { None };
        Ok(Python::attach(|py| described(py, &input, &signals, values, times).map(Bound::unbind)))
    };
    beside(py, || join().map_err(|error: crate::Error| error.in_file(reading.what.as_ref())))?
}

/// Reads signals or sets. `reserved` are the columns that have other roles. A frame keeps values that are numbers.
fn read_signals<'a>(
    source: Source,
    options: &'a TableOptions,
    reserved: &[String],
    is_frame: bool,
    index: &'a mut NodeIndex,
) -> crate::Result<(NodeTable<'a>, io::Signals)> {
    let mut input = NodeTable::open(source, options, &[], index)?;
    let table = &mut input.table;
    let mut also_values = table.claim(COVARIATES, reserved)?;
    also_values.retain(|&column| options.columns.iter().any(|name| name == table.name_of(column)));
    table.release(also_values);
    read_table(&mut input, is_frame).map(|signals| (input, signals))
}

/// What a table holds. A column is given by its position, with any index first, and its name. `values` are
/// in node order, unless they were left in the table. If they are a series, they have these `times`.
fn described<'py>(
    py: Python<'py>,
    input: &NodeTable,
    signals: &io::Signals,
    values: Option<Array2<f64>>,
    times: Option<Vec<f64>>,
) -> Outcome<'py> {
    let NodeTable { table, time_of_row, .. } = input;
    let named = |&column: &usize| (column, table.name_of(column));
    let outcome: Outcome<'py> = outcome!(py,
        id: input.id.as_ref().map(named),
        columns: Vec::from_iter(input.values.iter().map(named)),
        time: Vec::from_iter(input.time.iter().flat_map(|time| &time.columns).map(named)),
        values: values.map(|values| values.into_pyarray(py)),
        sets: signals.sparse().map(|members| (&signals.names, members)),
        times: (&signals.names, times),
        // In a long table, the time of each row that has a node.
        time_of_row: (!time_of_row.is_empty()).then(|| time_of_row.clone().into_pyarray(py)),
        notices: notices(&[&input.clauses[..], &signals.clauses].concat()),
    );
    with_nodes(outcome?, &input.node_of_row, input.index)
}

/// Adds the ids that the graph lacks, and the node of each row or −1. There are no `nodes` where row i is
/// node i. In a table with one column a node, they are those of its columns.
fn with_nodes<'py>(outcome: Bound<'py, PyDict>, nodes: &[u32], index: &NodeIndex) -> Outcome<'py> {
    let nodes = Vec::from_iter(nodes.iter().map(|&node| node as i32 as isize));
    let added = Vec::from_iter((index.in_graph()..index.count()).map(|node| index.name(node)));
    outcome.set_item("nodes", nodes.into_pyarray(outcome.py()))?;
    outcome.set_item("added", added)?;
    Ok(outcome)
}

/// Matches so many rows of an array to the nodes.
#[pyfunction]
pub fn join_array<'py>(py: Python<'py>, graph: &Graph, rows: usize, what: &str) -> Outcome<'py> {
    let mut index = NodeIndex::new(graph.0.clone());
    let nodes = index.nodes_of_rows(what.as_ref(), rows, false).map_err(exception)?;
    with_nodes(PyDict::new(py), &nodes.unwrap_or_default(), &index)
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
    let joined = sets.finish(&reading.options(), &index);
    let signals = joined.map_err(|error| exception(error.in_file(reading.what.as_ref())))?;
    outcome!(py, members: signals.sparse(), notices: notices(&signals.clauses))
}

/// The names, the reference levels and the matrix of the covariates in some columns of a table. The matrix has
/// one row for each row of the table.
#[pyfunction]
pub fn read_covariates<'py>(
    py: Python<'py>,
    graph: &Graph,
    table: &Table,
    reading: Reading,
) -> Outcome<'py> {
    let (options, mut clauses) = (&reading.options(), Vec::new());
    let mut read = || {
        let index = &mut NodeIndex::new(graph.0.clone());
        let mut table = NodeTable::open(table.source(&reading.what), options, &[], index)?.table;
        let columns = table.claim(COVARIATES, &options.columns)?;
        table.keep(&columns);
        let mut covariates =
            Vec::from_iter(columns.iter().map(|&column| Covariate::new(&table, column)));
        while table.advance()? {
            covariates.iter_mut().try_for_each(|covariate| covariate.read(&table))?;
        }
        Design::of(covariates, options, &mut clauses)
    };
    let design = read().map_err(exception)?;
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
    let found = with_source!(values, source => beside(py, || Ok(Survey::of_source(source, is_series, &given))))?;
    let mark = found.marks.first().map(|&(_, mark)| mark);
    if let Some(mark) = mark.filter(|_| reading.purpose == "complete") {
        return Err(PyValueError::new_err(mark_refusal(mark, &reading.what, NA_NONE)));
    }
    outcome!(py,
        needs_double: found.needs_double(reading.tol),
        marks: found.marks,
        given: found.given.numbers,
        notices: notices(mark.map(mark_clause).as_slice()),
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
