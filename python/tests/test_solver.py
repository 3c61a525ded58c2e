import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import eigsh

import rsforest
from rsforest import Solver


@pytest.mark.parametrize("method", ["auto", "direct", "multilevel", "cg"])
def test_every_call_gets_the_dense_answer_from_any_thread(adjacency, kernel, y, method):
    solver = Solver(adjacency, 0.3, tol=1e-9, method=method)
    signals = [y, y[:, 0] + 273, y[:, ::-2]] * 3
    with ThreadPoolExecutor(3) as threads:
        for own, x in zip(signals, threads.map(solver.smooth, signals), strict=True):
            np.testing.assert_allclose(x, kernel(0.3) @ own, atol=1e-8)
    _, report = pickle.loads(pickle.dumps(solver)).smooth(y, return_report=True)
    assert report["plan"] == solver.plan and report["q"] == 0.3
    assert method in ("auto", solver.plan)


def test_it_keeps_the_forests_of_a_direct_run(adjacency, y):
    solver = Solver(adjacency, 0.3, forests=20, seed=4)
    *ours, report = solver.smooth(y, return_stderr=True, return_report=True)
    direct = rsforest.smooth(adjacency, y, 0.3, forests=20, seed=4, return_stderr=True)
    assert np.array_equal(ours, direct) and report["solve_seconds"]["sampling"] == 0


def test_it_joins_by_id_and_fills_gaps():
    solver = Solver([(0, 1), (1, 2), (2, 3)], clamp=True, tol=1e-9)
    for last in (3.0, 6.0):
        with pytest.warns(rsforest.DataWarning, match="isolated"):
            x = solver.smooth(pd.Series({3: last, 9: 7.0, 1: np.nan, 0: 0.0}))
        np.testing.assert_allclose(x, [last, 7, last / 3, 0])
    with pytest.raises(ValueError, match="give a q"):
        solver.as_linear_operator()
    with pytest.raises(ValueError, match="give a q"):
        Solver([(0, 1)], "auto")


def test_scipy_can_use_it_and_its_transpose(adjacency, kernel, y):
    operator = Solver(adjacency, 0.3, tol=1e-11).as_linear_operator()
    np.testing.assert_allclose(
        eigsh(operator, 3, v0=y[:, 0])[0], np.linalg.eigvalsh(kernel(0.3))[-3:], atol=1e-8
    )
    q = np.linspace(0.1, 3, 150)
    operator = Solver(adjacency, q, tol=1e-11).as_linear_operator()
    np.testing.assert_allclose(operator @ y, kernel(q) @ y, atol=1e-9)
    np.testing.assert_allclose(operator.T @ y[:, 0], kernel(q).T @ y[:, 0], atol=1e-9)


def test_a_memory_limit_is_kept_or_refused_with_a_size(adjacency, y):
    x = rsforest.smooth(adjacency, y, 1, forests=4, memory="1000G")
    assert np.array_equal(x, rsforest.smooth(adjacency, y, 1, forests=4))
    with pytest.raises((ValueError, RuntimeError), match="needs .* of memory"):
        rsforest.smooth(adjacency, y, 1, memory=2**20)
    with pytest.raises(ValueError, match="memory is 'much'"):
        rsforest.smooth(adjacency, y, 1, memory="much")
