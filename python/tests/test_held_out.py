"""Probabilities, validation sets, hops and null sets, as Python gives them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control
from sklearn.metrics import f1_score

import rsforest


@pytest.fixture(scope="module")
def blocks():
    graph = nx.empty_graph(180)
    graph.add_edges_from(nx.planted_partition_graph(3, 60, 0.1, 0.02, seed=1).edges)
    return graph, np.arange(180) // 60


def test_a_validation_set_may_be_ids_a_mask_or_labels(blocks):
    graph, truth = blocks
    nodes = np.arange(180)
    is_training, is_held = nodes % 10 == 0, nodes % 10 > 6
    training, both = (np.where(own, truth, -1) for own in (is_training, is_training | is_held))
    ways = [
        (both, nodes[is_held]),
        (both, is_held),
        (training, np.where(is_held, truth, -1)),
        (training, dict(zip(nodes[is_held].tolist(), truth[is_held].tolist(), strict=True))),
    ]
    job = {"return_probabilities": True, "return_confidence": True}
    results = [rsforest.classify(graph, labels, validation=own, **job) for labels, own in ways]
    classes, confidence, chances = results[0]
    assert all((own[2] == chances).all() for own in results)
    assert (classes == rsforest.classify(graph, training)).all()
    assert (chances.argmax(axis=1) == classes).all() and (chances.max(axis=1) == confidence).all()
    with pytest.raises(ValueError, match="node 7, which has no label"):
        rsforest.classify(graph, training, validation=[0, 7])


def test_a_collapse_is_told_of_and_balancing_ends_it(blocks):
    graph, truth = blocks
    graph = nx.compose(graph, nx.star_graph(179))
    labels = np.where(np.arange(180) % 30 == 0, truth, -1)
    with pytest.warns(rsforest.DataWarning, match="balance=True"):
        rsforest.classify(graph, labels, clamp=True, balance=False)
    assert (rsforest.classify(graph, labels, clamp=True) == 0).mean() < 0.8


def test_the_commands_macro_f1_is_scikit_learns(blocks, command, tmp_path):
    graph, truth = blocks
    nx.write_edgelist(graph, tmp_path / "g.txt", data=False)
    np.save(tmp_path / "l.npy", truth)
    np.savetxt(tmp_path / "test.txt", np.arange(5, 170, 2), "%d")
    done = command("classify g.txt l.npy --test test.txt --labels-per-class 2 -o c.npy")
    score = f1_score(truth[5:170:2], np.load(tmp_path / "c.npy")[5:170:2], average="macro")
    assert f"Macro-F1 is {100 * score:.2f}%" in done.stderr


def test_hops_are_powers_of_the_walk(adjacency, y):
    walk = adjacency.toarray() / adjacency.sum(axis=1)[:, None]
    due = np.linalg.matrix_power(walk, 3) @ y
    np.testing.assert_allclose(rsforest.propagate(adjacency, y, sigma=1, hops=3), due, atol=1e-12)


def test_significance_has_the_form_of_a_propagation_or_is_a_ranking(network):
    sets = {"a": [3, 40, 41], "b": [100, 7]}
    job = {"alpha": 0.5, "nulls": 200, "exclude_seeds": True}
    found = rsforest.significance(network, sets, **job, output="pandas")
    scores = rsforest.propagate(network, sets, 0.5, tol=1e-8, output="pandas")
    pd.testing.assert_frame_equal(found.values, scores, atol=1e-3)
    assert found.z.a.index[found.z.a.isna()].tolist() == sets["a"]
    np.testing.assert_allclose(found.fdr.b.dropna(), false_discovery_control(found.p.b.dropna()))
    table = rsforest.significance(network, sets, **job, top=4)
    assert table.node[4:].tolist() == found.z.b.nlargest(4).index.tolist()
    assert table["rank"].tolist() == [1, 2, 3, 4] * 2
