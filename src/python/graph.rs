//! The engine's graph.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyFileNotFoundError;
use pyo3::prelude::*;

use super::interrupt::{beside, exception, read_job};
use super::keywords::Keywords;
use super::signals::{Signals, dense, with_source};
use super::table::Table;
use crate::format::input::source::file_and_member;
use crate::graph::ids::NodeIds;
use crate::graph::lengths::inverse_of;
use crate::graph::origin::OrderKnown;
use crate::io::{Arcs, Cleanup, GraphOptions, Source, read_graph};

pub type Vector<'py, T> = Bound<'py, PyArray1<T>>;
type Triple<'py, Index> = (Vector<'py, Index>, Vector<'py, Index>, Vector<'py, f64>);

#[pyclass(frozen, module = "rsforest._native")]
pub struct Graph(pub rsforest::Graph);

/// What the keywords say of a graph file.
fn graph_options(keywords: &Keywords<'_>) -> PyResult<GraphOptions> {
    let is_denied = |key| keywords.get(key).map(|said: Option<bool>| said == Some(false));
    let arcs = if keywords.get("follows_arcs")? { Arcs::Followed } else { Arcs::Noted };
    Ok(GraphOptions {
        arcs: if is_denied("directed")? { Arcs::Ignored } else { arcs },
        no_distances: is_denied("distances")?,
        layout: keywords.fill()?,
        ..keywords.fill()?
    })
}

/// The repeated listings, the edges with differing weights, and the self-loops.
fn changes(cleanup: Cleanup) -> [u64; 3] {
    [cleanup.repeats, cleanup.conflicts, cleanup.self_loops]
}

#[derive(FromPyObject)]
enum Input {
    Path(PathBuf),
    Table(Py<Table>),
}

#[pymethods]
impl Graph {
    #[staticmethod]
    fn from_edges(
        py: Python<'_>,
        nodes: usize,
        sources: PyReadonlyArray1<'_, u32>,
        targets: PyReadonlyArray1<'_, u32>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        directed: bool,
        are_lengths: bool,
    ) -> PyResult<(Self, [u64; 3])> {
        let (sources, targets) = (sources.as_array(), targets.as_array());
        let weights = weights.as_ref().map(|weights| weights.as_array());
        beside(py, || {
            let weights = weights.iter().flatten().copied().chain(std::iter::repeat(1.0));
            let weights = weights.map(|given| if are_lengths { inverse_of(given) } else { given });
            let ends = sources.iter().zip(targets);
            let edges = ends.zip(weights).map(|((&from, &to), weight)| (from, to, weight));
            let (graph, cleanup) = rsforest::Graph::from_listed_edges(nodes, edges, directed)?;
            let graph =
                if are_lengths { graph.over_median(graph.weights().to_vec())? } else { graph };
            Ok((Self(graph), changes(cleanup)))
        })
    }

    /// `None` unless these contiguous arrays are a graph as they stand. The weights are one column.
    #[staticmethod]
    fn from_sorted_rows(
        py: Python<'_>,
        offsets: PyReadonlyArray1<'_, u64>,
        neighbours: PyReadonlyArray1<'_, u32>,
        weights: Signals<'_>,
    ) -> PyResult<Option<Self>> {
        let (offsets, neighbours) = (offsets.as_slice()?, neighbours.as_slice()?);
        with_source!(weights, weights => beside(py, || {
            let weights = dense(weights)?.to_slice().expect("the weights are contiguous");
            Ok(rsforest::Graph::from_sorted_rows(offsets, neighbours, Some(weights)).map(Self))
        }))
    }

    /// Reads a file or a table. Returns the graph, how it was read, the warnings and the changes.
    #[staticmethod]
    fn read(
        py: Python<'_>,
        input: Input,
        keywords: Keywords<'_>,
    ) -> PyResult<(Self, String, Vec<String>, [u64; 3])> {
        let options = graph_options(&keywords)?;
        if let Input::Path(path) = &input
            && path.as_os_str() != "-"
            && !file_and_member(path).0.exists()
        {
            let message = format!("{}: cannot open it; check the path", path.display());
            return Err(PyFileNotFoundError::new_err(message));
        }
        read_job(py, move |cancel| {
            let source = match input {
                Input::Path(path) => Source::open(path)?,
                Input::Table(table) => table.get().source("the edges"),
            };
            let (graph, account) = read_graph(source.cancel_on(cancel), &options)?;
            Ok((Self(graph), account.to_string(), account.notices(), changes(account.cleanup)))
        })
    }

    fn check_weights(&self) -> PyResult<()> {
        crate::load::graph::check_weights(&self.0, false).map_err(exception)
    }

    fn check_arcs_are_kept(&self) -> PyResult<()> {
        self.0.check_arcs_are_kept().map_err(exception)
    }

    /// Whether the graph has lost its arcs, and whether nobody can know the order of its nodes.
    fn notes(&self) -> [bool; 2] {
        [self.0.origin.has_lost_arcs, self.0.origin.order == OrderKnown::Not]
    }

    fn with_notes(&self, has_lost_arcs: bool, has_unknown_order: bool) -> Self {
        let mut graph = self.0.clone();
        let origin = std::sync::Arc::make_mut(&mut graph.origin);
        origin.has_lost_arcs = has_lost_arcs;
        origin.order = if has_unknown_order { OrderKnown::Not } else { origin.order };
        Self(graph)
    }

    fn with_stated_order(&self) -> Self {
        Self(self.0.clone().with_stated_order())
    }

    fn undirected_if_symmetric(&self, py: Python<'_>) -> PyResult<Self> {
        beside(py, || Ok(Self(self.0.clone().undirected_if_symmetric())))
    }

    /// This graph with its weights taken for lengths.
    fn of_lengths(&self) -> PyResult<Self> {
        self.0.with_weights_from_lengths().map(Self).map_err(exception)
    }

    #[getter]
    fn nodes(&self) -> usize {
        self.0.node_count()
    }

    #[getter]
    fn edges(&self) -> usize {
        self.0.edge_count()
    }

    #[getter]
    fn weighted(&self) -> bool {
        self.0.is_weighted()
    }

    #[getter]
    fn directed(&self) -> bool {
        self.0.is_directed()
    }

    /// The sources, the targets and the weights that `from_edges` makes this graph of, with its self-loops.
    fn listed_edges<'py>(&self, py: Python<'py>) -> Triple<'py, u32> {
        let graph = &self.0;
        let of_node =
            |from: u32| graph.edges_of(from as usize).map(move |(to, weight)| (from, to, weight));
        let arcs = (0..graph.node_count() as u32).flat_map(of_node);
        let edges = arcs.filter(|(from, to, _)| graph.is_directed() || from < to);
        let loops = graph.self_loops().map(|(node, weight)| (node, node, weight));
        let (sources, targets, weights): (Vec<_>, Vec<_>, Vec<_>) = edges.chain(loops).collect();
        (sources.into_pyarray(py), targets.into_pyarray(py), weights.into_pyarray(py))
    }

    /// The first id, if the others count up from it.
    fn first_id(&self) -> Option<u64> {
        if let NodeIds::Consecutive { first, .. } = self.0.ids { Some(first) } else { None }
    }

    fn integer_ids<'py>(&self, py: Python<'py>) -> Option<Vector<'py, i64>> {
        let ids = (0..self.nodes()).map(|node| self.0.ids.integer(node)?.try_into().ok());
        ids.collect::<Option<Vec<_>>>().map(|ids| ids.into_pyarray(py))
    }

    fn text_id(&self, node: usize) -> String {
        self.0.node_id(node).into_owned()
    }

    fn text_ids(&self) -> Vec<String> {
        (0..self.nodes()).map(|node| self.text_id(node)).collect()
    }

    fn padded(&self, count: usize) -> PyResult<Self> {
        let ids = NodeIds::consecutive(0, self.nodes() + count);
        self.0.with_isolated_nodes(ids).map(Self).map_err(exception)
    }

    /// The offsets, the neighbours and the weights of the rows.
    fn csr<'py>(&self, py: Python<'py>) -> Triple<'py, usize> {
        let (offsets, targets, weights) = py.detach(|| self.0.adjacency().into_raw_storage());
        (offsets.into_pyarray(py), targets.into_pyarray(py), weights.into_pyarray(py))
    }

    /// The same graph under these ids: one a node, all different.
    fn renamed(&self, ids: Vec<String>) -> PyResult<Self> {
        let ids = NodeIds::of_names(ids.iter().map(Into::into));
        self.0.with_isolated_nodes(ids).map(Self).map_err(exception)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        beside(py, || self.0.save(path))
    }
}
