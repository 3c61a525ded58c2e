import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from rsforest import DataWarning, Graph, classify


def test_every_source_gives_the_same_graph(network, adjacency, tmp_path):
    edges = np.array(network.edges)
    weights = [weight for *_, weight in network.edges(data="weight")]
    nx.write_weighted_edgelist(network, tmp_path / "g.txt.gz")
    Graph(adjacency).save(tmp_path / "g.rsg")
    sources = [
        network,
        network.to_directed(),
        adjacency.toarray(),
        scipy.sparse.triu(adjacency),
        scipy.sparse.csc_matrix(adjacency),
        *(adjacency.asformat(name) for name in ("coo", "lil", "dok", "bsr")),
        list(network.edges(data="weight")),
        nx.to_pandas_adjacency(network),
        Graph.from_edges(edges, weights),
        Graph.from_edges(edges.T.astype(np.uint8), weights),
        tmp_path / "g.txt.gz",
        str(tmp_path / "g.rsg"),
        pickle.loads(pickle.dumps(Graph(network))),
    ]
    for source in sources:
        graph = Graph(source)
        assert (graph.to_scipy() != adjacency).nnz == 0
        assert list(graph.ids) == list(range(150))
    assert (Graph(edges).n_edges, Graph(edges).weighted) == (len(edges), False)


def test_repeated_entries_add_up_as_their_libraries_do():
    repeated = scipy.sparse.coo_array(([1.0, 2.0, 5.0], ([0, 0, 2], [1, 1, 2])), shape=(3, 3))
    multigraph = nx.MultiGraph([(0, 1, {"weight": 2}), (1, 0), (2, 2)])
    for source in (repeated, multigraph):
        with pytest.warns(DataWarning):
            weights = Graph(source).to_scipy()
        assert weights.toarray().tolist() == [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
    assert repeated.nnz == 3


@pytest.mark.parametrize(
    ("ids", "read"),
    [
        (["b", (1, 2), "é"], ["b", "(1, 2)", "é"]),
        ([3, 8, 20], [3, 8, 20]),
        ([8, 3, 20], [8, 3, 20]),
    ],
)
def test_a_saved_graph_keeps_its_ids_and_their_order(ids, read, tmp_path):
    Graph(nx.path_graph(ids)).save(tmp_path / "g.rsg")
    for graph in (Graph(tmp_path / "g.rsg"), pickle.loads(pickle.dumps(Graph(tmp_path / "g.rsg")))):
        assert list(graph.ids) == read
        assert classify(graph, {ids[0]: "a"}) == dict.fromkeys(read, "a")


def test_points_are_joined_to_their_nearest():
    graph = Graph.from_points([[0], [1], [5], [7]], 1, bandwidth=2).to_scipy()
    assert np.allclose([graph[0, 1], graph[2, 3], graph[1, 2]], [np.exp(-1 / 8), np.exp(-1 / 2), 0])


@pytest.mark.parametrize(
    ("source", "error", "words"),
    [
        ([(0, -1)], ValueError, "node -1"),
        ([(0, 2**32)], ValueError, "below"),
        ([(0.5, 1)], ValueError, "integers"),
        ([[0, 1], [1, 0]], ValueError, "2 × 2"),
        (-np.ones((3, 3)), ValueError, "negative"),
        (scipy.sparse.eye(2, 3), ValueError, "square"),
        (scipy.sparse.eye(2, dtype=complex), TypeError, "real"),
        ("absent.txt", FileNotFoundError, "absent.txt"),
        (None, TypeError, "a graph is"),
    ],
)
def test_bad_graphs_are_refused(source, error, words):
    with pytest.raises(error, match=words):
        Graph(source)


def test_a_bad_file_gets_the_commands_message_in_pythons_words(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.txt").write_text("1 2 1\n2 3 -4\n")
    with pytest.raises(ValueError, match="line 2") as caught:
        Graph("g.txt")
    message = command("info g.txt").stderr.replace("--weight none", "weight='none'")
    assert message == f"error: {caught.value}\n"
    assert Graph.from_file("g.txt", weight="none").n_edges == 2


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_an_edge_frame_is_read_by_the_rules_of_a_table(dtype):
    frame = pd.DataFrame({"note": [[], []], "to": ["b", "c"], "from": ["a", "b"], "weight": [2, 3]})
    frame = frame.astype({"to": dtype, "from": dtype, "weight": "Float64"})
    graph = Graph(frame, directed=True)
    assert list(graph.ids) == ["a", "b", "c"]
    assert graph.to_scipy().toarray().tolist() == [[0, 2, 0], [0, 0, 3], [0, 0, 0]]
    assert Graph.from_edges(frame, np.array([[5], [6]])).to_scipy().max() == 6
    frame.loc[1, "to"] = None
    with pytest.raises(ValueError, match="line 2: column 'to' is empty"):
        Graph(frame)


@pytest.mark.parametrize("dtype", ["int64", "Int64", "uint8", "int32[pyarrow]"])
def test_two_integer_columns_are_positions_and_more_are_ids(dtype):
    frame = pd.DataFrame({"a": [1, 2, 1], "b": [2, 5, 5]}, dtype=dtype)
    assert Graph(frame).n_nodes == 6
    named = Graph.from_edges(
        frame.assign(km=[0.5, 2, 1]), "km", source="a", target="b", distances=False
    )
    assert list(named.ids) == [1, 2, 5]
    assert named.to_scipy()[0, 1] == 0.5
