import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networkx.algorithms import node_classification

import rsforest

GIVEN = {node: "abc"[node % 3] for node in range(5, 150, 11)}


@pytest.mark.parametrize(
    "options", [{"clamp": True, "balance": False}, {"alpha": 0.99}, {"alpha": 0.3}]
)
@pytest.mark.filterwarnings("ignore")
def test_the_classes_are_those_of_networkx_at_convergence(network, options):
    labelled = network.copy()
    nx.set_node_attributes(labelled, GIVEN, "label")
    if "clamp" in options:
        expected = node_classification.harmonic_function(labelled, max_iter=3000)
    else:
        expected = node_classification.local_and_global_consistency(
            labelled, max_iter=3000, **options
        )
    # NetworkX may change a given label.
    assert rsforest.classify(network, GIVEN, **options) == dict(enumerate(expected)) | GIVEN


def test_labels_come_back_in_the_form_that_they_had():
    graph = [(0, 1), (1, 2), (2, 3), (4, 5)]
    for labels, expected in [
        ([7, -1, -1, 3, -1, -1], [7, 7, 3, 3, -1, -1]),
        ([0.5, np.nan, -1, 2.0, np.nan, np.nan], [0.5, 0.5, 2.0, 2.0, -1, -1]),
        (["x", -1, "", "y", -1, -1], ["x", "x", "y", "y", None, None]),
        (["x", None, None, "y", "z", None], ["x", "x", "y", "y", "z", "z"]),
        (np.array([b"x", b"", b"", b"y", b"", b""]), [b"x", b"x", b"y", b"y", None, None]),
        (["x", pd.NA, np.nan, "y", -1.0, ""], ["x", "x", "y", "y", None, None]),
        (np.ma.masked_equal([7, 0, 0, 3, 0, 0], 0), [7, 7, 3, 3, None, None]),
    ]:
        assert rsforest.classify(graph, labels).tolist() == expected
    for dtype in ("category", "string", object):
        series = pd.Series(["y", None, None, "x"], index=[3, 2, 1, 0], name="kind", dtype=dtype)
        classes, scores = rsforest.classify(
            graph, series, clamp=True, balance=False, tol=1e-9, return_scores=True
        )
        assert (classes.to_dict(), classes.name) == ({3: "y", 2: "y", 1: "x", 0: "x"}, "kind")
        np.testing.assert_allclose(scores["x"], [0, 1 / 3, 2 / 3, 1])
    for labels, words in (([-1] * 6, "no labels"), ([1, 2], "2 rows"), ({"q": 1}, "no id")):
        with pytest.raises(ValueError, match=words):
            rsforest.classify(graph, labels)


@pytest.mark.parametrize("options", [{}, {"forests": 7, "seed": 5, "mu": 0.4}, {"mu": "auto"}])
def test_the_bits_are_those_of_the_command(command, tmp_path, adjacency, options):
    labels = np.where(np.arange(150) % 10 == 0, np.arange(150) % 3 + 9, -1)
    rsforest.Graph(adjacency).save(tmp_path / "g.rsg")
    np.save(tmp_path / "l.npy", labels)
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    assert command(f"classify g.rsg l.npy {flags} -o c.npy --scores s.npy").returncode == 0
    classes, scores, report = rsforest.classify(
        adjacency, labels, **options, return_scores=True, return_report=True
    )
    assert np.array_equal(classes, np.load(tmp_path / "c.npy"))
    assert scores.tobytes() == np.load(tmp_path / "s.npy").tobytes()
    assert (report["classes"], report["labelled"]) == ([9, 10, 11], 15)
