"""Neighbour graphs, against scikit-learn's search."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import load_digits
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import kneighbors_graph

from rsforest import DataWarning, Graph


@pytest.fixture(scope="module")
def points():
    """Real sparse points, whose ties are broken."""
    digits = load_digits().data
    return digits * np.random.default_rng(0).uniform(1, 1.01, digits.shape)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("form", [np.asfortranarray, scipy.sparse.coo_array])
def test_the_edges_and_the_weights(points, metric, form):
    chosen = kneighbors_graph(points, 6, mode="distance", metric=metric)
    chosen.data = np.exp(-0.5 * (chosen.data / chosen.max(axis=1).toarray().mean()) ** 2)
    graph = Graph.from_points(form(points), 6, metric=metric, gaussian=True)
    assert abs(graph.to_scipy() - chosen.maximum(chosen.T)).max() < 1e-9
    assert graph.recall is None


def test_an_approximate_search_tells_its_recall(points):
    one, three = (Graph.from_points(points, 10, exact=False, threads=own) for own in (1, 3))
    assert (one.to_scipy() != three.to_scipy()).nnz == 0
    true = kneighbors_graph(points, 10)
    assert min(one.recall, one.to_scipy().multiply(true).sum() / true.nnz) > 0.98
    assert f"recall {one.recall:.3f}" in repr(pickle.loads(pickle.dumps(one)))


def test_distances_give_the_graph_of_their_points(points):
    points = points[:300]
    expected = Graph.from_points(points, 5, gaussian=True).to_scipy()
    dense = Graph.from_distances(pairwise_distances(points), 5)
    sparse = Graph.from_distances(kneighbors_graph(points, 5, mode="distance"))
    assert max(abs(graph.to_scipy() - expected).max() for graph in (dense, sparse)) < 1e-9


def test_a_stored_zero_is_the_shortest_edge():
    distances = scipy.sparse.csr_array(([0.0, 2.0], ([0, 1], [1, 2])), shape=(3, 3))
    weights = Graph.from_distances(distances, bandwidth=2).to_scipy()
    assert (weights[0, 1], weights[1, 2], weights[0, 2]) == (1, pytest.approx(np.exp(-0.5)), 0)


def test_a_point_without_a_direction():
    with pytest.warns(DataWarning, match="1 point.s. of all zeros"):
        graph = Graph.from_points([[0, 0], [1, 0], [2, 1]], 1, metric="cosine")
    assert graph.n_edges == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Graph.from_points([[0], [np.nan]], 1), "point 1"),
        (lambda: Graph.from_points(np.eye(3), 1, metric="l1"), "cosine"),
        (lambda: Graph.from_points(np.eye(3), 3), "one less than the points"),
        (lambda: Graph.from_distances(np.ones((3, 2))), "square"),
        (lambda: Graph.from_distances(-np.ones((3, 3))), "0 or more"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
