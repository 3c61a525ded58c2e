import json
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pygsp
import pytest

import rsforest


def test_any_layout_type_and_shape_matches_a_dense_solve(adjacency, kernel, y):
    unaligned = np.frombuffer(b"x" + y.tobytes(), offset=1).reshape(y.shape)
    cases = [
        y,
        y[:, 0],
        np.asfortranarray(y),
        y[::-1, ::2],
        y.astype(">f8"),
        unaligned,
        y > 0,
        y.tolist(),
    ]
    for case in [
        *cases,
        (9 * y).astype(np.int16),
        y[:, :4].reshape(150, 2, 2),
        np.broadcast_to(y[:, :1], (150, 4)),
    ]:
        x = rsforest.smooth(adjacency, case, q=0.3, tol=1e-9)
        assert x.dtype == np.float64
        np.testing.assert_allclose(x, np.tensordot(kernel(0.3), case, 1), atol=1e-7)
    q = np.linspace(0.1, 2, 150)
    single = rsforest.smooth(adjacency, y.astype(np.float32), q, tol=1e-5)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, kernel(q) @ y, atol=1e-4)


def test_a_data_frame_is_joined_by_id(network, kernel, y):
    named = nx.relabel_nodes(network, "n{}".format)
    frame = pd.DataFrame(y, index=list(named), columns=list("abcde"))
    shuffled, exact = (
        frame.sample(frac=1, random_state=0),
        pd.DataFrame(kernel(1) @ y, frame.index, frame.columns),
    )
    pd.testing.assert_frame_equal(
        rsforest.smooth(named, shuffled, 1, tol=1e-10), exact.loc[shuffled.index]
    )
    pd.testing.assert_series_equal(
        rsforest.smooth(named, shuffled.b, 1, tol=1e-10), exact.b[shuffled.index]
    )
    np.testing.assert_allclose(
        rsforest.smooth(named, pd.DataFrame(y), 1, tol=1e-10), exact, atol=1e-8
    )

    partial = pd.concat([frame.iloc[10:], frame.iloc[:1].rename({"n0": "stranger"})]).astype(
        "Float64"
    )
    partial.loc["n10"] = pd.NA
    with pytest.warns(UserWarning, match="stranger"):
        x = rsforest.smooth(named, partial, 1, tol=1e-10)
    np.testing.assert_allclose(x, [*(kernel(np.arange(150) > 10) @ y)[10:], y[0]], atol=1e-8)
    for bad, words in (
        (frame.add_prefix("x", axis=0), "no id"),
        (frame.iloc[[0, 0]], "second row"),
    ):
        with pytest.raises(ValueError, match=words):
            rsforest.smooth(named, bad, 1)


@pytest.mark.filterwarnings("ignore:.*stay NaN")
def test_a_graph_from_a_data_frame_keeps_its_rows_with_their_values():
    frame = pd.DataFrame({"x": [0, 10, 0.1, 10.1, 0.2, 10.2], "v": [0, 9.0] * 3}).sort_values("x")
    x = rsforest.smooth(rsforest.Graph.from_points(frame[["x"]], 2), frame.v, 1, tol=1e-9)
    np.testing.assert_allclose(x, frame.v, atol=1e-7)
    # As many rows as nodes, but the index is no row number.
    with pytest.warns(UserWarning, match="such as '7',"):
        x = rsforest.smooth(
            [(1, 2)], pd.Series([0, 3, 7], index=[1, 2, 7], dtype="Sparse[float]"), 1, tol=1e-9
        )
    np.testing.assert_allclose(x, [1, 2, 7], atol=1e-7)


@pytest.mark.parametrize("tau", [0, 0.7])
@pytest.mark.filterwarnings("ignore")
def test_gaps_and_clamping_match_pygsp(adjacency, y, tau):
    known, graph = np.arange(150) % 4 == 0, pygsp.graphs.Graph(adjacency)
    # With a dense Laplacian, PyGSP solves directly.
    graph.L = graph.L.toarray() if tau else graph.L
    solved = [
        pygsp.learning.regression_tikhonov(graph, column * known, known, tau) for column in y.T
    ]
    expected = np.transpose(solved)
    strength = {"q": 1 / tau} if tau else {"clamp": True}
    masked = np.ma.masked_array(y, np.broadcast_to(~known[:, None], y.shape))
    np.testing.assert_allclose(
        rsforest.smooth(adjacency, masked, **strength, tol=1e-10), expected, atol=1e-8
    )
    x, stderr = rsforest.smooth(adjacency, masked, **strength, forests=2000, return_stderr=True)
    # Student's t with 15 degrees of freedom passes 8 once in a million.
    assert np.all(np.abs(x - expected) <= 8 * stderr + 1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"q": 0.5, "forests": 9, "seed": 3},
        {"q": 2, "tol": 1e-4},
        {"q": "auto", "forests": 6, "step": "none", "groups": 3},
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.filterwarnings("ignore:.*stay NaN")
def test_the_bits_and_the_report_are_those_of_the_command(
    command, tmp_path, network, y, options, dtype
):
    # Ids with holes, and an array in which row i is node i.
    nx.write_weighted_edgelist(network.subgraph(set(network) - {70, 71}), tmp_path / "g.txt")
    y[::7, 1] = np.nan
    np.save(tmp_path / "y.npy", y.astype(dtype))
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    assert command(f"smooth g.txt y.npy {flags} -o x.npy --report r.json").returncode == 0
    x, report = rsforest.smooth(
        tmp_path / "g.txt", y.astype(dtype), **options, threads=3, return_report=True
    )
    assert x.tobytes() == np.load(tmp_path / "x.npy").tobytes()
    theirs = json.loads((tmp_path / "r.json").read_text())
    assert all(
        theirs[key] == report[key] for key in report if "seconds" not in key and key != "warnings"
    )


def test_contiguous_input_is_not_copied():
    graph, y = (
        rsforest.Graph.from_edges([(0, 1)], n_nodes=50_000),
        np.ones((50_000, 16), np.float32),
    )

    def peak(signals):
        tracemalloc.start()
        rsforest.smooth(graph, signals, 1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert max(peak(y), peak(np.asfortranarray(y))) < y.nbytes / 20 < peak(y.astype(np.int32))


def test_the_trace_matches_dense_algebra_and_the_command(adjacency, kernel, command, tmp_path):
    estimate = rsforest.trace(adjacency, 0.5, forests=2000, diagonal=True, seed=2)
    assert abs(float(estimate) - kernel(0.5).trace()) < 4 * estimate.stderr
    assert np.abs(estimate.diagonal - kernel(0.5).diagonal()).max() < 4 * 0.5 / 2000**0.5
    rsforest.Graph(adjacency).save(tmp_path / "g.rsg")
    assert (
        json.loads(command("trace g.rsg -q 0.5 --forests 2000 --seed 2 --json").stdout)["trace"]
        == estimate.trace
    )


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"q": -1}, ValueError, "positive"),
        ({}, ValueError, "either q"),
        ({"q": "best"}, ValueError, "auto"),
        ({"q": [1, 2]}, ValueError, "2 rows"),
        ({"q": 1, "forests": 2, "method": "cg"}, ValueError, "give a tolerance"),
        ({"q": 1, "forests": -2}, ValueError, "forests"),
        ({"q": 1, "forests": 2.5}, TypeError, "forests.*integer"),
        ({"q": 1, "forest": 2}, TypeError, "no option"),
        ({"q": 1, "method": "magic"}, ValueError, "multilevel"),
        ({"q": 1e-12, "forests": 2}, RuntimeError, "would not finish"),
        ({"q": 1, "tol": 1e-17}, RuntimeError, "cannot be reached"),
    ],
)
def test_bad_arguments_are_refused(adjacency, y, options, error, words):
    with pytest.raises(error, match=words):
        rsforest.smooth(adjacency, y, **options)


def test_bad_signals_are_refused(adjacency, y):
    for bad, error, words in (
        (y[1:], ValueError, "149 rows"),
        (y * np.inf, ValueError, "inf"),
        (y * 1j, TypeError, "real"),
        (pd.DataFrame({"v": ["high"] * 150}), (TypeError, ValueError), "y"),
    ):
        with pytest.raises(error, match=words):
            rsforest.smooth(adjacency, bad, 1)


def test_few_readings_give_the_choice_of_q_exact_traces():
    nodes, known = 400, np.arange(5, 400, 40)
    y = np.full(nodes, np.nan)
    y[known] = np.sin(known / 60) + 0.2 * np.random.default_rng(0).standard_normal(len(known))
    path = np.eye(nodes, k=1) + np.eye(nodes, k=-1)
    report = rsforest.smooth(path, y, "auto", return_report=True)[1]
    for trial in report["choice"]["curve"]:
        q = trial["value"] * ~np.isnan(y)
        inverse = np.linalg.inv(np.diag(q + path.sum(1)) - path)
        assert trial["trace"] == pytest.approx(q @ inverse.diagonal(), abs=1e-2)
