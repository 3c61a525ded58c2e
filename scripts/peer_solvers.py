"""Other solvers of (qI + L)x = qy, each stopped by its true error, which favours them.

Each gives its seconds for all columns at each target, set-up included. Those that take one column
at a time are timed on the first, and that time is multiplied by the number of columns.
"""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

TARGETS = [1e-2, 1e-6]
Array = NDArray[Any]
Seconds = list[float]
# SciPy has no types for its sparse matrices and operators.
Operator: TypeAlias = Any


@dataclass
class Problem:
    adjacency: Operator
    q: float
    y: Array
    exact_first_column: Array

    def matrix(self, dtype: type = np.float64) -> Operator:
        degrees = np.ravel(self.adjacency.sum(axis=1))
        return (scipy.sparse.diags(degrees + self.q) - self.adjacency).tocsr().astype(dtype)

    def error(self, x: Array) -> float:
        exact = self.exact_first_column
        return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))


class Done(Exception):
    """Ends an iteration from its callback."""


def trace_cg(
    problem: Problem, matrix: Operator, preconditioner: Operator
) -> list[tuple[float, float]]:
    """The steps and seconds that SciPy's CG takes to each target; infinite if it stalls."""
    reached: list[tuple[float, float]] = []
    errors: list[float] = []
    start = time.perf_counter()

    def watch(x: Array) -> None:
        nonlocal start
        paused = time.perf_counter()
        errors.append(problem.error(x))
        while len(reached) < len(TARGETS) and errors[-1] <= TARGETS[len(reached)]:
            reached.append((len(errors), paused - start))
        if len(reached) == len(TARGETS) or (len(errors) > 20 and errors[-1] > 0.98 * errors[-20]):
            raise Done
        start += time.perf_counter() - paused

    b = (problem.q * problem.y[:, 0]).astype(matrix.dtype)
    with contextlib.suppress(Done):
        scipy.sparse.linalg.cg(matrix, b, rtol=1e-30, M=preconditioner, callback=watch)
    return reached + [(math.inf, math.inf)] * (len(TARGETS) - len(reached))


def in_best_precision(seconds: Callable[[type], Seconds]) -> Seconds:
    """Uses f32 for the targets that it reaches."""
    single = seconds(np.float32)
    return single if max(single) < math.inf else list(map(min, single, seconds(np.float64)))


def scipy_cg(problem: Problem) -> Seconds:
    def seconds(dtype: type) -> Seconds:
        matrix = problem.matrix(dtype)
        trace = trace_cg(problem, matrix, scipy.sparse.diags(1 / matrix.diagonal()))
        return [problem.y.shape[1] * took for _, took in trace]

    return in_best_precision(seconds)


def mkl_block_cg(problem: Problem) -> Seconds:
    """Jacobi CG on all columns. A step is timed in full; the steps are counted on one column."""
    for library in Path(sys.prefix, "lib").glob("libmkl_rt.so*"):
        os.environ.setdefault("MKL_RT", str(library))
    from sparse_dot_mkl import dot_product_mkl

    def seconds(dtype: type) -> Seconds:
        matrix = problem.matrix(dtype)
        inverse = (1 / matrix.diagonal())[:, None]
        r: Array = (problem.q * problem.y).astype(dtype)
        x, p, z, product = np.zeros_like(r), r * inverse, np.empty_like(r), np.zeros_like(r)
        slope, times = np.einsum("ij,ij->j", r, p), []
        for _ in range(5):
            start = time.perf_counter()
            dot_product_mkl(matrix, p, out=product, out_scalar=0)
            alpha = slope / np.einsum("ij,ij->j", p, product)
            x += np.multiply(p, alpha, out=z)
            r -= np.multiply(product, alpha, out=z)
            before, slope = slope, np.einsum("ij,ij->j", r, np.multiply(r, inverse, out=z))
            p *= slope / before
            p += z
            times.append(time.perf_counter() - start)
        assert np.allclose(problem.q * problem.y[:, 0] - matrix @ x[:, 0], r[:, 0], atol=1e-2)
        trace = trace_cg(problem, matrix, scipy.sparse.diags(inverse[:, 0]))
        return [steps * float(np.median(times)) for steps, _ in trace]

    return in_best_precision(seconds)


def pygsp_chebyshev(problem: Problem) -> Seconds:
    """The order is found on one column, up to 256, and the time of an order on all columns."""
    import pygsp

    graph = pygsp.graphs.Graph(problem.adjacency)
    graph.estimate_lmax(method="bounds")
    kernel = pygsp.filters.Filter(graph, lambda eigenvalue: problem.q / (problem.q + eigenvalue))
    start = time.perf_counter()
    kernel.filter(problem.y, order=3)
    per_order = (time.perf_counter() - start) / 3
    coefficients = pygsp.filters.compute_cheby_coeff(kernel, m=2000)
    shifted = (2 / graph.lmax * graph.L - scipy.sparse.identity(graph.N)).tocsr()
    previous = problem.y[:, 0].astype(np.float64)
    current, x = shifted @ previous, coefficients[0] / 2 * previous
    seconds = [math.inf] * len(TARGETS)
    for order in range(1, 257):
        x += coefficients[order] * current
        previous, current = current, 2 * (shifted @ current) - previous
        error = problem.error(x)
        for index, target in enumerate(TARGETS):
            if error <= target:
                seconds[index] = min(seconds[index], order * per_order)
        if order * per_order > 60 or max(seconds) < math.inf:
            break
    return seconds


def pyamg_cg(problem: Problem, method: str) -> Seconds:
    import pyamg

    matrix = problem.matrix()
    start = time.perf_counter()
    hierarchy = getattr(pyamg, method)(matrix)
    setup = time.perf_counter() - start
    trace = trace_cg(problem, matrix, hierarchy.aspreconditioner())
    return [setup + problem.y.shape[1] * took for _, took in trace]


def apxchol_cg(problem: Problem) -> Seconds:
    """The steps are counted through SciPy's CG, and timed in the library's own."""
    import apxchol

    matrix = problem.matrix()
    start = time.perf_counter()
    solver = apxchol.factorize(matrix.tocsc(), keep_factor=False)
    setup = time.perf_counter() - start
    seconds, b = [], problem.q * problem.y[:, 0].astype(np.float64)
    for (steps, _), target in zip(
        trace_cg(problem, matrix, solver.aspreconditioner()), TARGETS, strict=True
    ):
        start = time.perf_counter()
        result = solver.solve(b, rtol=1e-15, maxiter=int(steps))
        seconds.append(setup + problem.y.shape[1] * (time.perf_counter() - start))
        assert problem.error(result.x) < 2 * target
    return seconds


# The first two always run to the end. The others stop once they cannot be the fastest.
SOLVERS: dict[str, Callable[[Problem], Seconds]] = {
    "SciPy CG": scipy_cg,
    "block CG, MKL": mkl_block_cg,
    "PyGSP": pygsp_chebyshev,
    "PyAMG classical": lambda problem: pyamg_cg(problem, "ruge_stuben_solver"),
    "PyAMG aggregation": lambda problem: pyamg_cg(problem, "smoothed_aggregation_solver"),
    "apxchol": apxchol_cg,
}
