"""The objects of other libraries, the progress bar, and the wording of errors."""

import re
import warnings
from types import SimpleNamespace

import igraph
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import rsforest
from rsforest import DataWarning, Graph


@pytest.fixture(scope="module")
def cells():
    """700 blood cells from 10x Genomics, with the graph that scanpy left."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import scanpy

        return scanpy.datasets.pbmc68k_reduced()


def test_a_sparse_layer_is_smoothed_over_the_cells(cells):
    graph, counts = Graph.from_anndata(cells), cells.raw.X
    assert graph.ids == cells.obs_names.tolist() and scipy.sparse.issparse(counts)
    weights = cells.obsp["connectivities"].toarray().astype(float)
    expected = np.linalg.solve(np.diag(2 + weights.sum(axis=1)) - weights, 2 * counts.toarray())
    np.testing.assert_allclose(rsforest.smooth(cells, counts, 2, tol=1e-5), expected, atol=1e-3)
    top = rsforest.smooth(graph, counts, 2, tol=1e-5, top=3)
    assert top.nnz == 3 * counts.shape[1]
    np.testing.assert_allclose(top.max(axis=0).toarray().ravel(), expected.max(axis=0), atol=1e-3)


def test_labels_are_transferred_by_the_names_of_the_cells(cells):
    types = cells.obs["bulk_labels"]
    found = rsforest.classify(cells, types.iloc[::-5])
    by_position = np.where(np.arange(700) % 5 == 4, types, None)
    expected = rsforest.classify(cells.obsp["connectivities"], by_position)
    assert found.index.equals(types.index) and np.array_equal(found, expected)
    assert np.mean(expected == types) > 0.75


def test_the_keys_of_anndata(cells):
    own = cells.copy()
    own.obsp["rna_connectivities"] = own.obsp.pop("connectivities")
    own.uns["rna"] = {"connectivities_key": "rna_connectivities"}
    for key in ("rna", "rna_connectivities"):
        assert Graph.from_anndata(own, key).n_edges == Graph(cells).n_edges
    with pytest.raises(ValueError, match="'rna_connectivities'.*scanpy.pp.neighbors"):
        Graph(own)
    with pytest.raises(ValueError, match="from_distances"):
        Graph.from_anndata(own, "distances")


def test_igraph(network, adjacency):
    own = igraph.Graph.from_networkx(network)
    assert (Graph(own).to_scipy() != adjacency).nnz == 0
    arcs = igraph.Graph.TupleList([("a", "b", 1), ("a", "b", 2), ("c", "a", 5)], True, weights=True)
    with pytest.warns(DataWarning, match="1 parallel"):
        graph = Graph(arcs, directed=True)
    assert graph.ids == ["a", "b", "c"]
    assert graph.to_scipy().toarray().tolist() == [[0, 3, 0], [0, 0, 0], [5, 0, 0]]
    with pytest.raises(ValueError, match="they have 'weight'"):
        Graph.from_igraph(arcs, "length")


class Stream:
    """Only the protocol, in several batches."""

    def __init__(self, columns):
        self._table = pa.Table.from_batches(pa.table(columns).to_batches(max_chunksize=2))

    def __arrow_c_stream__(self, requested_schema=None):
        return self._table.__arrow_c_stream__(requested_schema)


def categorical(columns):
    return pl.DataFrame(columns).cast({pl.String: pl.Categorical})


@pytest.mark.parametrize("table", [pa.table, pl.DataFrame, categorical, Stream])
def test_arrow_tables_are_read_as_pandas_frames_are(table):
    edges = {"from": ["a", "b", "c"], "to": ["b", "c", "d"], "weight": [1.0, 2.0, 0.5]}
    graph, expected = Graph(table(edges)), Graph(pd.DataFrame(edges))
    assert graph.ids == expected.ids and (graph.to_scipy() != expected.to_scipy()).nnz == 0
    numbered = table({"target": [5, 1, 2], "source": [0, 2, 3]})
    assert list(Graph(numbered).ids) == [0, 1, 2, 3, 5]
    assert Graph.from_edges(numbered, n_nodes=6, directed=True).to_scipy()[0, 5]

    y = {"x": [1, None, 4], "place": ["d", "a", "b"], "z": [0.5, 2.0, 1.0]}
    expected = rsforest.smooth(graph, pd.DataFrame(y).set_index("place"), 1, tol=1e-9)
    np.testing.assert_array_equal(rsforest.smooth(graph, table(y), 1, tol=1e-9), expected)
    seeds = rsforest.propagate(graph, table({"id": ["c"], "mass": [2]}))
    np.testing.assert_allclose(seeds[:, 0], rsforest.propagate(graph, {"c": 2}), atol=0.02)
    labels = table({"id": ["d", "a", "b"], "class": ["y", "x", None]})
    assert rsforest.classify(graph, labels) == rsforest.classify(graph, {"d": "y", "a": "x"})
    points = Graph.from_points(table({"name": ["p", "q", "r"], "x": [0, 1, 5]}), 1)
    assert (points.ids, points.n_edges) == (["p", "q", "r"], 2)
    with pytest.warns(rsforest.DataWarning, match="'to' ignored"):
        rsforest.smooth(graph, table(edges), 1)


@pytest.mark.parametrize("column", [pl.Series, pa.array, lambda own: pa.chunked_array([own])])
def test_an_arrow_column_is_an_array_with_gaps(column):
    path = [(0, 1), (1, 2)]
    found = rsforest.smooth(path, column([1, None, 3]), clamp=True, tol=1e-9)
    np.testing.assert_allclose(found, [1, 2, 3])
    assert rsforest.classify(path, column(["a", None, "a"])).tolist() == ["a"] * 3


class Tensor:
    """Only DLPack, and only once it is detached."""

    def __init__(self, values, tracks=True):
        self._values, self._tracks = np.asarray(values), tracks

    def detach(self):
        return Tensor(self._values, False)

    def __dlpack__(self, **keywords):
        if self._tracks:
            raise BufferError("it requires a gradient")
        return self._values.__dlpack__(**keywords)

    def __dlpack_device__(self):
        return self._values.__dlpack_device__()


def test_tensors_with_an_edge_index():
    data = SimpleNamespace(
        edge_index=Tensor([[0, 1], [2, 3]]), edge_weight=Tensor([1.0, 3.0]), num_nodes=5
    )
    found = rsforest.smooth(data, Tensor(np.float32([3, 7, 0, 0, 9])), Tensor(1.0), tol=1e-5)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, [2, 4, 1, 3, 9], rtol=1e-4)
    assert rsforest.classify(data, Tensor([7, 8, -1, -1, -1])).tolist() == [7, 8, 7, 8, -1]


def test_the_progress_bar(adjacency, y, capsys):
    quiet = rsforest.smooth(adjacency, y, 1, forests=8)
    assert capsys.readouterr().err == ""
    assert np.array_equal(rsforest.smooth(adjacency, y, 1, forests=8, progress=True), quiet)
    assert re.search(r"\r\[=+\] done, [\d.]+ s *\n$", capsys.readouterr().err)


def test_a_long_job_draws_its_progress(adjacency, monkeypatch):
    """The job ends only when the bar, having been told of forests, raises."""

    def draw(_, text, share):
        if share:
            raise InterruptedError(text)

    monkeypatch.setattr(rsforest._progress.ProgressBar, "draw", draw)
    with pytest.raises(InterruptedError, match=rf"\d+/{2**40} forests"):
        rsforest.smooth(adjacency, np.arange(150), 1, forests=2**40, progress=True)


@pytest.mark.parametrize(
    ("text", "keywords", "remedy"),
    [
        ("a,b,-1\nb,c,2\n", {}, "weight='none'"),
        ("a,b,1\nb,a,2\n", {"duplicates": "error"}, "duplicates='max', 'sum' or 'mean'"),
        ("from,to,p,r\na,b,1,2\nb,c,2,3\n", {"weight": "w"}, "weight="),
    ],
)
def test_errors_name_arguments_and_not_flags(text, keywords, remedy, tmp_path):
    (tmp_path / "edges--source.csv").write_text(text)
    with pytest.raises(ValueError, match="edges--source.csv") as error:
        Graph.from_file(tmp_path / "edges--source.csv", **keywords)
    assert remedy in str(error.value) and " --" not in str(error.value)


def test_errors_of_jobs_and_tables_do_too(adjacency, y):
    with pytest.raises(ValueError, match=r"pass memory='\d+M' on"):
        rsforest.smooth(adjacency, y, 1, memory="1M")
    with pytest.raises(ValueError, match="weight='none'"):
        Graph(pd.DataFrame({"from": ["a"], "to": ["b"], "weight": [-1.0]}))


def test_the_reprs():
    graph = Graph(pd.DataFrame({"from": ["a"], "to": ["b"], "weight": [2.0]}))
    assert repr(graph) == "Graph(2 nodes, 1 edges, weighted, ids like 'a')"
    solver = rsforest.Solver(graph, 0.5, method="direct")
    assert repr(solver) == f"Solver({graph!r}, q=0.5, method='direct', plan={solver.plan!r})"
