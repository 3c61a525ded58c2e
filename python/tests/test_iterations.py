"""A first guess, a limit on the iterations, a prepared propagation, and PageRank."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import rsforest


def test_a_first_guess_goes_by_id_and_a_limit_raises(network, y):
    frame, options = pd.DataFrame(y, columns=list("abcde")), {"method": "cg", "tol": 1e-6}
    close = rsforest.smooth(network, frame, 0.01, tol=1e-11).iloc[::-1, ::-1]
    with pytest.raises(rsforest.ConvergenceError) as caught:
        rsforest.smooth(network, frame, 0.01, max_iter=2, **options)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, RuntimeError) and error.reached > error.tol == 1e-6
    for smooth in (
        lambda: rsforest.smooth(network, frame, 0.01, x0=close, max_iter=2, **options),
        lambda: rsforest.Solver(network, 0.01, max_iter=2, **options).smooth(frame, x0=close),
    ):
        np.testing.assert_allclose(smooth(), close.iloc[::-1, ::-1], atol=1e-7)


@pytest.mark.filterwarnings("ignore::rsforest.DataWarning")
def test_a_solver_propagates_as_a_dense_solve_does(adjacency, y):
    walk = adjacency.toarray() / adjacency.sum(axis=0)
    kernel = 0.2 * np.linalg.inv(np.eye(150) - 0.8 * walk)
    solver = pickle.loads(pickle.dumps(rsforest.Solver(adjacency, alpha=0.8, tol=1e-9)))
    np.testing.assert_allclose(solver.propagate(y), kernel @ y, atol=1e-7)
    np.testing.assert_allclose(solver.propagate({7: 1}), kernel[:, 7], atol=1e-8)
    with pytest.raises(ValueError, match="propagate"):
        solver.smooth(y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"weight": None, "alpha": 0.6},
        {"personalization": {"n1": 2, "n39": 1}, "nstart": {"n2": 1}},
        {"dangling": {"n3": 1, "n39": 3}},
        {"personalization": {"n39": 1, "n4": 1}, "dangling": {"n5": 1}},
    ],
)
def test_pagerank_is_networkxs(directed, arguments):
    graph = nx.gnm_random_graph(39, 60, seed=1, directed=directed)
    graph.add_edge(4, 4)
    graph.add_node(39)
    nx.set_edge_attributes(graph, {edge: 1 + sum(edge) % 3 for edge in graph.edges}, "weight")
    graph = nx.relabel_nodes(graph, "n{}".format)
    expected = nx.pagerank(graph, tol=1e-14, max_iter=1000, **arguments)
    assert rsforest.pagerank(graph, tol=1e-10, **arguments) == pytest.approx(expected, abs=1e-9)


def test_messages_name_keywords_and_leave_the_users_text_alone():
    edges = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "--weight": [1.0, 2.0]})
    with pytest.raises(ValueError, match=r"weight=.*'--id'"):
        rsforest.Graph.from_edges(edges, weight="--id")
