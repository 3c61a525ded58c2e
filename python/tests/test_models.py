"""The choice of a model for features, a user's own predictions, and several labels for a node."""

import json
import os

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.metrics import roc_auc_score

import rsforest

NODES = 900
CLASSES = np.arange(NODES) // 300
NAMES = np.array(["cat", "dog", "emu"])


def blocks(inside, across):
    chances = np.where(np.eye(3), inside, across)
    return nx.to_scipy_sparse_array(nx.stochastic_block_model([300] * 3, chances, seed=1))


def given(classes=CLASSES):
    return np.where(np.arange(NODES) % 2 == 0, classes, -1)


def evidence(strength, seed=0):
    return strength * np.eye(3)[CLASSES] + np.random.default_rng(seed).standard_normal((NODES, 3))


def accuracy(found, truth=CLASSES):
    return (found == truth)[1::2].mean()


@pytest.mark.parametrize(
    ("inside", "across", "strength", "models", "least"),
    [
        (0.03, 0.001, 1, {"blend"}, 0.95),
        (0, 0.03, 1, {"hops"}, 0.8),
        (0.02, 0.02, 3, {"hops", "no graph"}, 0.93),
    ],
)
def test_held_out_labels_choose_the_model_that_suits_the_graph(
    inside, across, strength, models, least
):
    graph, x = blocks(inside, across), evidence(strength)
    found, report = rsforest.classify(graph, given(), features=x, return_report=True)
    assert report["model"] in models and accuracy(found) > least
    assert abs(accuracy(found) - accuracy(x.argmax(1)) - report["graph_gain"]) < 0.06
    assert (
        "model"
        not in rsforest.classify(graph, given(), features=x, alpha=0.9, return_report=True)[1]
    )


@pytest.mark.parametrize("directed", [False, True])
def test_sparse_features_give_the_scores_of_a_dense_ridge_regression(directed):
    """No column is half filled, its values are 1, and empty ones make the matrix large."""
    random, graph = np.random.default_rng(0), blocks(0, 0.03)
    graph = sp.csr_array(graph.multiply(random.random(graph.shape) < 0.7)) if directed else graph
    x = random.random((NODES, 400)) < np.where(np.arange(400) % 3 == CLASSES[:, None], 0.03, 0.01)
    core = rsforest.Graph(graph, directed=directed)

    def run(x):
        return rsforest.classify(core, given(), features=x, return_scores=True, return_report=True)

    wide = sp.csr_array(sp.hstack([sp.csr_array(x), sp.csr_array((NODES, 18_600))]), dtype="f4")
    (_, scores, report), dense = run(wide), run(wide.toarray())
    assert (report["model"], report["correction"]) == ("hops", 0) and np.allclose(
        scores, dense[1], atol=1e-3
    )
    x = x / np.sqrt(x.sum(1) + 16 * wide.mean())[:, None]
    mean = graph / graph.sum(axis=1)[:, None]
    h = np.hstack([x, mean @ x, mean @ (mean @ x)])
    h, targets = h - h[::2].mean(0), np.eye(3)[CLASSES[::2]] - 1 / 3
    gram = h[::2] @ h[::2].T
    exact = (
        h @ h[::2].T @ np.linalg.solve(gram + 0.2 * gram.diagonal().mean() * np.eye(450), targets)
    )
    assert np.linalg.norm(scores - 1 / 3 - exact) < 0.05 * np.linalg.norm(exact)


def test_predictions_are_corrected_and_smoothed_as_the_paper_says():
    graph, logits = blocks(0.012, 0.002), evidence(1)
    chances = np.exp(logits) / np.exp(logits).sum(1, keepdims=True)
    scale = np.maximum(graph.sum(axis=1), 1) ** -0.5
    s = scale[:, None] * graph.toarray() * scale + np.diag(graph.sum(axis=1) == 0)
    spread = 0.2 * np.linalg.inv(np.eye(NODES) - 0.8 * s)
    for predictions in (chances, logits):
        found, scores, report = rsforest.classify(
            graph,
            given(),
            predictions=predictions,
            tol=1e-6,
            return_scores=True,
            return_report=True,
        )
        exact, labels = chances.copy(), np.eye(3)[CLASSES[::2]]
        if "correct" in report["model"]:
            errors = spread[:, ::2] @ (labels - chances[::2])
            sizes = np.abs(labels - chances[::2]).sum(1).mean() / (np.abs(errors).sum(1) + 1e-30)
            exact += np.where(sizes > 1000, 1, sizes)[:, None] * errors
        exact[::2] = labels
        exact = spread @ exact
        assert "smooth" in report["model"] and accuracy(found) > accuracy(logits.argmax(1)) + 0.15
        assert np.allclose(scores, exact / exact.sum(1, keepdims=True), atol=1e-3)


@pytest.mark.parametrize(("inside", "gain"), [(0.03, 0.2), (0.002, -0.02)])
def test_a_model_that_knows_its_labels_by_heart_is_helped_only_by_a_graph_that_can(inside, gain):
    logits = evidence(1)
    logits[::2] += 9 * np.eye(3)[CLASSES[::2]]
    found = rsforest.classify(blocks(inside, 0.002), given(), predictions=logits)
    assert accuracy(found) > accuracy(logits.argmax(1)) + gain


def test_the_columns_of_predictions_go_by_name_on_both_fronts(command, tmp_path):
    graph, logits = blocks(0.012, 0.002), evidence(1)
    labels = pd.Series(NAMES[CLASSES], name="label").rename_axis("node")[::2]
    expected = rsforest.classify(graph, labels, predictions=logits)
    sp.save_npz(tmp_path / "g.npz", graph)
    labels.to_csv(tmp_path / "l.csv")
    for columns, order in [
        (NAMES, [2, 0, 1]),
        (["p_cat", "p_dog", "p_emu"], [1, 2, 0]),
        (["p0", "p1", "p2"], [0, 1, 2]),
    ]:
        table = pd.DataFrame(logits, columns=columns).rename_axis("node").iloc[::-1, order]
        assert rsforest.classify(graph, labels, predictions=table).equals(expected)
        table.to_csv(tmp_path / "p.csv")
        done = command(
            "classify g.npz l.csv --predictions p.csv -o c.csv --probabilities q.npy --memory 100M"
        )
        assert done.returncode == 0 and list(pd.read_csv(tmp_path / "c.csv").label) == list(
            expected
        )
        assert np.allclose(np.load(tmp_path / "q.npy").sum(1), 1)
    table.set_axis(["cat", "dog", "ant"], axis=1).to_csv(tmp_path / "p.csv")
    refusal = command("classify g.npz l.csv --predictions p.csv").stderr
    assert all(word in refusal for word in ("p.csv", "'ant'", "'emu'"))
    with pytest.raises(ValueError, match=r"2 columns.*3 classes"):
        rsforest.classify(graph, labels, predictions=logits[:, :2])


@pytest.mark.parametrize("flags", ["", "--features x.npy", "--predictions x.npy"])
def test_two_classes_have_the_area_under_their_curve(flags, command, tmp_path):
    truth = (CLASSES == 2).astype(int)
    sp.save_npz(tmp_path / "g.npz", blocks(0.012, 0.008))
    for name, values in {"l": given(truth), "t": truth, "x": evidence(1)[:, 2]}.items():
        np.save(tmp_path / f"{name}.npy", values)
    job = f"classify g.npz l.npy {flags} --truth t.npy -o c.npy --report r.json"
    assert command(f"{job} --scores s.npy").returncode == 0 and "AUC" in command(job).stderr
    scores = np.load(tmp_path / "s.npy")[1::2]
    expected = roc_auc_score(truth[1::2], scores[:, 1] / scores.sum(1))
    assert json.loads((tmp_path / "r.json").read_text())["auc"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "a;b", "b"],
        ["a|b", "b|c", "c|a"],
        [["a"], ["a", "b"], ["b"]],
        np.eye(3) + np.eye(3, k=1),
    ],
)
def test_several_labels_for_a_node_point_to_propagate(labels):
    labels = labels if isinstance(labels, np.ndarray) else dict(enumerate(labels))
    with pytest.raises(ValueError, match="propagate"):
        rsforest.classify([(0, 1), (1, 2)], labels)


def test_the_advice_for_several_labels_works_and_a_comma_in_a_name_is_no_list(command, tmp_path):
    (tmp_path / "g.csv").write_text("source,target\nu,v\nv,w\n")
    (tmp_path / "l.csv").write_text("node,label\nu,a\nu,b\nw,b\n")
    assert "propagate GRAPH TABLE --sets yes" in command("classify g.csv l.csv").stderr
    assert command("propagate g.csv l.csv --sets yes").stdout.startswith("node,a,b\n")
    places = {0: "Paris, TX", 1: "Austin, TX", 2: "Paris"}
    assert rsforest.classify([(0, 1), (1, 2)], places) == places


@pytest.mark.skipif("RSFOREST_DATA" not in os.environ, reason="set RSFOREST_DATA")
@pytest.mark.parametrize(("name", "least"), [("minesweeper", 0.83), ("wisconsin", 0.8)])
def test_public_graphs_whose_neighbours_differ(name, least):
    """Minesweeper is scored by its AUC, and Wisconsin by its accuracy."""
    data = np.load(f"{os.environ['RSFOREST_DATA']}/heterophily/{name}.npz")
    truth, x, found = data["node_labels"], data["node_features"], []
    graph = rsforest.Graph.from_edges(data["edges"], n_nodes=len(truth))
    for validation, test in zip(data["val_masks"][:3], data["test_masks"][:3], strict=True):
        labels = np.where(test, -1, truth)
        classes, scores = rsforest.classify(
            graph, labels, features=x, validation=validation, return_scores=True
        )
        is_binary = scores.shape[1] == 2
        found.append(
            roc_auc_score(truth[test], scores[test, 1])
            if is_binary
            else (classes == truth)[test].mean()
        )
    assert np.mean(found) >= least


def test_a_rare_class_and_one_between_others_are_found():
    graph, noise = blocks(0.01, 0.01), np.random.default_rng(0).standard_normal((NODES, 4))
    in_a_row = CLASSES + 0.15 * noise[:, 0]
    assert accuracy(rsforest.classify(graph, given(), features=in_a_row[:, None])) > 0.95
    is_rare = np.arange(NODES) % 50 < 2
    found = rsforest.classify(graph, given(1 * is_rare), features=noise + 2.2 * is_rare[:, None])
    assert found[1::2][is_rare[1::2]].mean() > 0.7


def test_the_labels_tell_whose_a_single_column_is():
    graph, second = blocks(0.01, 0.01), 1 * (CLASSES == 2)
    chances = 1 / (1 + np.exp(-(evidence(3)[:, 2] - 1.5)))
    for column in (chances, 1 - chances):
        assert accuracy(rsforest.classify(graph, given(second), predictions=column), second) > 0.9


def test_a_validation_set_is_the_same_in_any_form():
    graph, labels = blocks(0.03, 0.001), pd.Series(given()).replace(-1, np.nan)
    mask = pd.Series(np.arange(NODES) % 6 == 0)
    ids = pd.Series(np.arange(NODES))[mask]

    def chances(validation):
        return rsforest.classify(graph, labels, validation=validation, return_probabilities=True)[1]

    for form in (ids, mask, 1 * mask, mask.sample(frac=1, random_state=0), 1 * mask.to_numpy()):
        np.testing.assert_array_equal(chances(form), chances(ids.tolist()))


def test_lists_of_labels_are_refused_and_names_of_several_words_are_not():
    path, words = nx.path_graph(7), ["a", "b", "c", "a b", "a c", "b c", "a b c"]
    twice = pd.DataFrame({"node": [0, 0, 3], "label": ["a", "b", "c"]})
    for labels in (words, [word.split() for word in words], twice):
        with pytest.raises(ValueError, match="several labels"):
            rsforest.classify(path, labels)
    for names in (["north", "north east", "east"], ["(0, 10]", "(10, 20]", "(20, 30]", "(30, 40]"]):
        assert set(rsforest.classify(path, dict(enumerate(names))).values()) == set(names)
