import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.sparse.linalg import expm_multiply

import rsforest


@pytest.fixture(scope="module")
def web():
    """Arcs with self-loops and dangling nodes."""
    graph = nx.DiGraph(nx.scale_free_graph(120, seed=3))
    assert nx.number_of_selfloops(graph) and min(dict(graph.out_degree).values()) == 0
    return nx.relabel_nodes(graph, {node: f"page {node}" for node in graph})


@pytest.mark.parametrize("directed", [False, True])
def test_restart_walks_are_networkxs_pagerank(web, directed):
    source = web if directed else web.to_undirected()
    graph = pickle.loads(pickle.dumps(rsforest.Graph(web, directed=True))) if directed else source
    seeds = {"page 50": 0.25, "page 7": 0.75}
    ranks = nx.pagerank(source, personalization=seeds, tol=1e-13, max_iter=1000)
    exact = pd.Series(ranks)
    assert rsforest.propagate(graph, seeds, dangling="restart", tol=1e-9) == pytest.approx(
        exact.to_numpy(), abs=1e-8
    )
    found = rsforest.propagate(graph, pd.Series(seeds), dangling="restart", tol=1e-9)
    pd.testing.assert_series_equal(found, exact, atol=1e-8)


def test_appnp_from_sparse_columns_and_their_largest_values(adjacency):
    seeds = scipy.sparse.random(150, 40, 0.02, "csr", np.float32, 1)
    loops = adjacency.toarray() + np.eye(150)
    step = loops / np.sqrt(np.outer(loops.sum(0), loops.sum(0)))
    exact = 0.1 * np.linalg.solve(np.eye(150) - 0.9 * step, seeds.toarray())
    found = rsforest.propagate(adjacency, seeds, 0.9, 0.5, self_loops=1, tol=1e-5)
    assert found.dtype == np.float32 and found == pytest.approx(exact, abs=1e-5)
    top = rsforest.propagate(adjacency, seeds, 0.9, 0.5, self_loops=1, tol=1e-5, top=4)
    np.testing.assert_array_equal(top.toarray(), found * (found >= np.sort(found, axis=0)[-4]))
    np.testing.assert_array_equal(
        rsforest.smooth(adjacency, seeds, 1), rsforest.smooth(adjacency, seeds.toarray(), 1)
    )


def test_sets_count_what_they_leave_out(adjacency):
    with pytest.warns(rsforest.DataWarning) as caught:
        found = rsforest.propagate(adjacency, {"a": [9, 3, 3, 999], "b": [-1], "c": {4: 2.0}})
    assert ["2 members" in str(caught[0].message), "'b'" in str(caught[1].message)] == [True] * 2
    assert found.sum(axis=0) == pytest.approx([2, 0, 2], abs=0.1)
    with pytest.raises(ValueError, match="no set has a node of the graph"):
        rsforest.propagate(adjacency, {"a": ["x"]})
    with pytest.raises(ValueError, match="alpha"):
        rsforest.propagate(adjacency, {1: 1}, alpha=1)


@pytest.mark.parametrize("t", [0.02, 1, 15])
def test_heat_is_scipys_exponential(network, y, t):
    exact = expm_multiply(-t * nx.laplacian_matrix(network), y)
    errors = np.linalg.norm(rsforest.heat(network, y, t, tol=1e-6) - exact, axis=0)
    assert (errors <= 1e-6 * np.linalg.norm(exact - exact.mean(axis=0), axis=0)).all()


def test_features_may_be_dense_sparse_or_by_id():
    graph = nx.Graph([("a", "b"), ("c", "d")])
    graph.add_node("e")
    words = np.array([[1.0, 0], [0, 0], [0, 0], [0, 1], [0, 1]])
    expected = {"a": "x", "b": "x", "c": "y", "d": "y", "e": "y"}
    for features in (words, scipy.sparse.csr_array(words), pd.DataFrame(words, list(graph))[::-1]):
        assert rsforest.classify(graph, {"a": "x", "d": "y"}, features=features) == expected
    with pytest.raises(ValueError, match="the matrix of features: the array has 4 rows"):
        rsforest.classify(graph, {"a": "x"}, features=words[:4])
