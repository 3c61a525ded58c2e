"""The diagonal and the determinant, against dense algebra."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import rsforest


@pytest.fixture(scope="module")
def matrix(network):
    laplacian = nx.laplacian_matrix(network).toarray()
    return lambda q: np.eye(150) * q + laplacian


def test_variance_with_gaps(network, matrix):
    q = np.where(np.arange(150) % 3, 0.5, 0)
    exact = np.diag(np.linalg.inv(matrix(q)))
    np.testing.assert_allclose(rsforest.variance(network, q), exact)
    known = pd.Series(q)[q > 0]
    np.testing.assert_allclose(rsforest.variance(network, known, noise_sd=2), exact * 4 * 0.5)
    values, errors, report = rsforest.variance(
        network, q, forests=2000, return_stderr=True, return_report=True
    )
    assert np.abs((values - exact) / errors).max() < 4.5
    assert (report["method"], report["exact"], report["forests"]) == ("draws", False, 2000)
    with pytest.warns(rsforest.DataWarning, match="2 variance"):
        assert np.isnan(rsforest.variance([(0, 1), (2, 3)], [1, 0, 0, 0])[2:]).all()


def test_leave_one_out_keeps_the_frame_and_names_the_outlier(network, kernel, y):
    y[17, 2] = 30
    k = kernel(0.7)
    exact = y - (y - k @ y) / (1 - np.diag(k))[:, None]
    named = nx.relabel_nodes(network, lambda node: f"n{node}")
    frame = pd.DataFrame(y, index=list(named)).iloc[::-1]
    found, report = rsforest.leave_one_out(named, frame, 0.7, return_report=True)
    np.testing.assert_allclose(found.loc[list(named)], exact, atol=1e-5)
    assert (report["outliers"][0]["id"], report["outliers"][0]["column"]) == ("n17", 2)
    sampled, report = rsforest.leave_one_out(network, y, 0.7, forests=500, return_report=True)
    error = np.sqrt(np.mean(((y - sampled) / (y - exact) - 1) ** 2))
    assert 0 < error < 1.5 * report["diagonal"]["error"]


def test_logdet(network, matrix, command, tmp_path):
    exact = np.linalg.slogdet(matrix(0.3))[1]
    assert float(rsforest.logdet(network, 0.3)) == pytest.approx(exact)
    estimate = rsforest.logdet(network, 0.3, forests=200, seed=4)
    assert abs(estimate.logdet - exact) < 4 * estimate.stderr
    rsforest.Graph(network).save(tmp_path / "g.rsg")
    assert (
        repr(estimate.logdet) in command("logdet g.rsg -q 0.3 --forests 200 --seed 4 --json").stdout
    )
    with pytest.raises(ValueError, match="zero throughout"):
        rsforest.logdet([(0, 1), (2, 3)], [1, 0, 0, 0])


def test_forests_on_the_residual(network, kernel, y):
    options = {"tol": 0.05, "forests": 8, "method": "cg"}
    exact = kernel(0.5) @ y
    errors = [rsforest.smooth(network, y, 0.5, seed=seed, **options) - exact for seed in range(100)]
    # The mean of 100 is ten times as close, to within the noise of 750 values.
    assert 8 < np.linalg.norm(errors) / 10 / np.linalg.norm(np.mean(errors, axis=0)) < 12.5
    x, report = rsforest.Solver(network, 0.5, **options).smooth(y, return_report=True)
    assert report["unbiased"] and report["error_of_variation"] < report["error_bound"] <= 0.05
    np.testing.assert_allclose(x, exact + errors[0], atol=1e-12)
