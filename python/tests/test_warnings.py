"""Nothing is dropped, merged or misread without a word, and sound input draws none."""

import contextlib
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import rsforest
from rsforest import DataWarning, Graph

CHAIN = Graph([(node, node + 1) for node in range(5)])


@contextlib.contextmanager
def silence():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def arcs(*entries):
    rows, columns, weights = zip(*entries, strict=True)
    return scipy.sparse.csr_array((weights, (rows, columns)), shape=(3, 3))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (nx.DiGraph([(0, 1), (1, 2), (2, 1)]), "1 one-way"),
        (arcs((0, 1, 1), (2, 1, 1)), "2 one-way"),
        (arcs((0, 1, 1), (1, 0, 1), (1, 2, 1)).toarray(), "1 one-way"),
        (arcs((0, 1, 1), (1, 0, 2)), "1 edge.* differing weights"),
        (arcs((0, 1, 1), (1, 1, 2)), "1 self-loop"),
        ([(0, 1), (1, 2), (1, 0)], "1 repeated"),
        (nx.MultiGraph([(0, 1), (0, 1)]), "1 parallel"),
        (nx.Graph([(0, 1, {"weight": 3}), (1, 2)]), "1 edge.* no attribute"),
    ],
)
def test_a_changed_graph_is_told_of_at_the_callers_line(source, words):
    with pytest.warns(DataWarning, match=words) as caught:
        rsforest.trace(source, 1, forests=1)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_file_is_told_of_by_name(tmp_path):
    (tmp_path / "g.txt").write_text("a b 1\nb a 2\nb c 1\nc c 1\n")
    with pytest.warns(DataWarning, match="g.txt") as caught:
        Graph(tmp_path / "g.txt")
    assert len(caught) == 3
    with pytest.warns(DataWarning, match="self-loop") as caught:
        Graph.from_file(tmp_path / "g.txt", duplicates="sum")
    assert len(caught) == 1


def test_the_usual_ways_to_write_an_undirected_graph_draw_no_warning(network, adjacency):
    one_way = np.array(network.edges)
    rounded = adjacency + 1e-13 * scipy.sparse.triu(adjacency)
    with silence():
        for source in (
            *(network, network.to_directed(), adjacency, scipy.sparse.tril(adjacency), rounded),
            *(one_way, np.vstack([one_way, one_way[:, ::-1]])),
        ):
            assert Graph(source).n_edges == len(one_way)
        assert Graph([(0, 1, 2.0), (1, 1, 0.0)]).n_edges == 1


def test_a_misspelt_weight_is_refused_with_the_names_that_exist():
    graph = nx.Graph([(0, 1, {"strength": 5.0})])
    with pytest.raises(ValueError, match="'strength'"):
        Graph.from_networkx(graph, weight="strenght")
    assert not Graph.from_networkx(graph, weight=None).weighted


def test_masks_and_booleans_mean_what_their_libraries_mean():
    weights = np.ma.masked_equal([[0, 1, 9.0], [1, 0, 2], [9, 2, 0]], 9)
    listed = Graph.from_edges([(0, 1), (1, 2), (0, 2)], np.ma.masked_equal([1, 2, 9], 9))
    for graph in (Graph(weights), Graph.from_scipy(weights), listed):
        assert graph.to_scipy().toarray().tolist() == weights.filled(0).tolist()
    with pytest.raises(ValueError, match="masked"):
        Graph(np.ma.masked_equal([(0, 1), (1, 9), (1, 2)], 9))
    repeated = scipy.sparse.coo_array(([True] * 3, ([0, 0, 1], [1, 1, 2])), shape=(3, 3))
    assert not Graph(repeated).weighted


@pytest.mark.parametrize("dtype", ["category", object, "Int64", "uint8", float])
def test_an_index_of_any_type_joins_by_id(dtype):
    y = pd.Series([6.0, 0, 0, 0, 0, 1], index=[5, 4, 3, 2, 1, 9])
    with pytest.warns(DataWarning, match="isolated"):
        x = rsforest.smooth(CHAIN, y.set_axis(y.index.astype(dtype)), clamp=True)
    assert x.tolist() == y.tolist()
    with pytest.warns(DataWarning, match="isolated"):
        x = rsforest.smooth(CHAIN, y.set_axis(y.index.astype(dtype)), q=1e-9)
    np.testing.assert_allclose(x, [1.2] * 5 + [1], atol=1e-6)


def test_ids_among_the_values_of_an_array_are_refused(adjacency, y):
    frame = pd.DataFrame({"v": y[:, 0], "node": np.arange(150)[::-1]})
    with pytest.raises(ValueError, match="column 0"):
        rsforest.smooth(adjacency, frame.to_numpy()[:, ::-1], 1)
    with silence():
        rsforest.smooth(adjacency, frame.to_numpy()[:, ::-1], 1, id="none")
        rsforest.smooth(adjacency, frame.set_index("node").assign(count=np.arange(150) % 40), 1)


@pytest.mark.parametrize(
    ("labels", "said", "expected"),
    [
        ([1, np.nan, np.nan, np.nan, np.nan, -1], {}, [1, 1, 1, -1, -1, -1]),
        ([1, 0, 0, 0, 0, -1], {"unlabelled": 0}, [1, 1, 1, -1, -1, -1]),
        (pd.Series(["a", "-1", "?", "-1", "-1", "b"]), {}, list("aaabbb")),
        (["a", "", "", "", "?", "-1"], {"unlabelled": ["", "?"]}, ["a"] * 3 + ["-1"] * 3),
    ],
)
def test_minus_one_is_a_class_or_a_mark_as_the_other_labels_show(labels, said, expected):
    with silence():
        assert list(rsforest.classify(CHAIN, labels, **said)) == expected
    with pytest.raises(ValueError, match="unlabelled="):
        rsforest.classify(CHAIN, [1, 0, 0, 0, 0, -1])


def test_the_usual_minus_one_draws_no_warning_and_another_mark_comes_back():
    with silence():
        for labels in ([0, -1, -1, -1, -1, 1], ["a", -1, -1, -1, -1, "b"]):
            assert len(set(rsforest.classify(CHAIN, labels))) == 2
    apart = [(0, 1), (2, 3)]
    assert rsforest.classify(apart, [-1, 1, 0, 0], unlabelled=0).tolist() == [-1, 1, 0, 0]
    assert np.isnan(rsforest.classify(apart, pd.Series({0: -1, 1: 1}), unlabelled=None)[3])


def test_a_series_of_known_labels_is_treated_as_a_dictionary_is():
    graph, known = nx.path_graph("abcdef"), {"f": "y", "a": "x"}
    classes, scores = rsforest.classify(graph, pd.Series(known), return_scores=True)
    assert classes.to_dict() == rsforest.classify(graph, known)
    assert list(scores.index) == list("abcdef")


def test_what_rounding_or_the_graph_keeps_from_the_result_is_told_of(adjacency, y):
    with pytest.warns(DataWarning, match="f64"):
        rsforest.smooth(adjacency, (y + 1e6).astype(np.float32), 0.1, precision="f32")
    with silence():
        assert rsforest.smooth(adjacency, (y + 1e6).astype(np.float32), 0.1).dtype == np.float64
    with pytest.warns(DataWarning, match="2 cells left empty"):
        rsforest.smooth([(0, 1), (2, 3)], [1, 2, np.nan, np.nan], 1)
