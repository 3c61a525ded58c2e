"""Other solvers of (Q + L)x = Qy. Each gives its seconds for all columns, set-up included.

The terms favour them. An iteration is stopped by its true error, which no user could do. It is
timed on one tile or one column, without moving the signals in or out, and that time is multiplied
up. One that cannot use two threads is counted as solving two columns side by side.
"""

import ctypes
import math
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from peer_jobs import Array, Job

CHECKED_COLUMNS = 16


@dataclass
class Contest:
    job: Job
    # The answer in the first columns.
    exact: Array
    tolerance: float

    def error(self, x: Array) -> float:
        """That of the worst of the first columns, as a share of its variation."""
        exact = self.exact[:, : x.shape[1]]
        variations = np.linalg.norm(exact - exact.mean(axis=0), axis=0)
        errors = np.linalg.norm(x[:, : exact.shape[1]] - exact, axis=0)
        return float((errors[variations > 0] / variations[variations > 0]).max())

    def is_met(self, x: Array) -> bool:
        return self.error(x) <= self.tolerance

    def centred(self, columns: int) -> tuple[Array, Array]:
        """The right-hand side of the first columns without their means, and those means."""
        means = self.job.y[:, :columns].mean(axis=0, dtype=np.float64)
        return self.job.right_hand_side(self.job.y[:, :columns] - means), means


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def on_cache_lines(values: Array, dtype: type) -> Array:
    memory = np.empty(values.size * np.dtype(dtype).itemsize + 64, np.uint8)
    first = -memory.ctypes.data % 64
    copy: Array = memory[first : first + memory.size - 64].view(dtype).reshape(values.shape)
    copy[...] = values
    return copy


def compiled(name: str, lanes: int, dtype: type) -> Any:
    """The function `advance` of a peer in C, built for this machine."""
    with tempfile.TemporaryDirectory() as folder:
        flags = f"-O3 -march=native -fopenmp -shared -fPIC -DLANES={lanes} -o {folder}/peer.so"
        real = "-DREAL=float" if dtype is np.float32 else "-DREAL=double"
        subprocess.run(["cc", *flags.split(), real, Path(__file__).with_name(name)], check=True)
        return ctypes.CDLL(f"{folder}/peer.so").advance


def _block_cg_steps(contest: Contest, columns: int, dtype: type) -> Iterator[tuple[float, Array]]:
    """The seconds of each step of block_cg.c, and the iterate after it."""
    job, lanes = contest.job, 2 ** math.ceil(math.log2(columns))
    advance = compiled("block_cg.c", lanes, dtype)
    b, diagonal = (
        np.pad(contest.centred(columns)[0], ((0, 0), (0, lanes - columns))),
        job.diagonal(),
    )
    direction = b / diagonal[:, None]
    reals = (job.weights.data, diagonal, 1 / diagonal, 0 * b, b, direction, 0 * b)
    arrays = [
        *(
            on_cache_lines(indices, np.int32)
            for indices in (job.weights.indptr, job.weights.indices)
        ),
        *(on_cache_lines(values, dtype) for values in reals),
        (b * direction).sum(axis=0),
    ]
    state = np.array([len(b), *(array.ctypes.data for array in arrays)], np.int64)
    while True:
        yield timed(lambda: advance(ctypes.c_void_p(state.ctypes.data)))[0], arrays[5][:, :columns]


def block_cg(contest: Contest) -> float:
    """In `f32`, unless that stalls."""
    columns = min(contest.job.y.shape[1], CHECKED_COLUMNS)
    means = contest.centred(columns)[1]
    for dtype in (np.float32, np.float64):
        times: list[float] = []
        errors: list[float] = []
        for seconds, x in _block_cg_steps(contest, columns, dtype):
            times.append(seconds)
            # Far from the goal, the check would take longer than the steps.
            if errors and errors[-1] > 3 * contest.tolerance and len(times) > 20 and len(times) % 4:
                continue
            errors.append(contest.error(x + means))
            if errors[-1] <= contest.tolerance:
                tiles: float = contest.job.y.shape[1] / columns
                return tiles * len(times) * statistics.median(times)
            if errors[-1] < 1e-4 and len(errors) > 5 and errors[-1] > 0.98 * errors[-5]:
                break
    return math.inf


def _direct(contest: Contest, solve: Callable[[Array], Array]) -> float:
    b = np.asfortranarray(contest.job.right_hand_side(contest.job.y))
    seconds, x = timed(lambda: solve(b))
    if seconds < 1:
        seconds = statistics.median([seconds, *(timed(lambda: solve(b))[0] for _ in range(2))])
    return seconds if contest.is_met(x.reshape(b.shape)) else math.inf


def cholmod(contest: Contest) -> float:
    from sksparse.cholmod import cholesky

    matrix = contest.job.matrix().tocsc()
    return _direct(contest, lambda b: cholesky(matrix)(b))


def pardiso(contest: Contest) -> float:
    from pypardiso import PyPardisoSolver

    upper = scipy.sparse.triu(contest.job.matrix()).tocsr()
    return _direct(contest, lambda b: PyPardisoSolver(mtype=2).solve(upper, b))


def _by_columns(contest: Contest, set_up: Callable[[], Callable[[Array, float], Array]]) -> float:
    """Asks for ever smaller residuals, until the error is small enough."""
    (b, mean), (fixed, solve) = contest.centred(1), timed(set_up)
    for exponent in range(2, -8, -1):
        start = time.perf_counter()
        x = solve(b[:, 0], contest.tolerance * 10 ** (exponent / 2))
        seconds = time.perf_counter() - start
        if contest.is_met(x[:, None] + mean):
            rounds: int = math.ceil(contest.job.y.shape[1] / 2)
            return fixed + rounds * seconds
    return math.inf


def apxchol(contest: Contest) -> float:
    from apxchol import factorize

    def set_up() -> Callable[[Array, float], Array]:
        factor = factorize(matrix)
        return lambda b, residual: factor.solve(b, tol=residual).x

    matrix = contest.job.matrix().tocsc()
    return _by_columns(contest, set_up)


def hypre(contest: Contest) -> float:
    """One process solves one column. Two are taken to halve both the set-up and the solves."""
    os.environ |= {"OMP_NUM_THREADS": "1", "OMPI_MCA_btl": "self", "OMPI_MCA_pml": "ob1"}
    os.environ |= {"OMPI_MCA_ess_singleton_isolated": "1"}
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("boomer_amg.c")
        flags = f"-O2 -shared -fPIC -I/usr/include/hypre -lHYPRE -o {folder}/peer.so"
        subprocess.run(["mpicc", source, *flags.split()], check=True)
        peer = ctypes.CDLL(f"{folder}/peer.so", ctypes.RTLD_GLOBAL)
    matrix, (b, mean) = contest.job.matrix().tocsr(), contest.centred(1)
    indices = [np.diff(matrix.indptr).astype(np.int32), matrix.indices.astype(np.int32)]
    arrays = [*indices, matrix.data.astype(np.float64), b.astype(np.float64)]
    peer.load(len(b), *(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    fixed, x = timed(peer.set_up)[0], np.empty((len(b), 1))
    for steps in range(2, 60):
        seconds = timed(partial(peer.solve, steps))[0]
        peer.read_solution(ctypes.c_void_p(x.ctypes.data))
        if contest.is_met(x + mean):
            columns: int = contest.job.y.shape[1]
            return (fixed + columns * seconds) / 2
    return math.inf


def scipy_cg(contest: Contest) -> float:
    def solve(b: Array, residual: float) -> Array:
        return np.asarray(scipy.sparse.linalg.cg(matrix, b, rtol=residual, M=inverse)[0])

    matrix, inverse = contest.job.matrix(), scipy.sparse.diags(1 / contest.job.diagonal())
    return _by_columns(contest, lambda: solve)


SOLVERS: dict[str, Callable[[Contest], float]] = {
    "block CG in C": block_cg,
    "hypre": hypre,
    "apxchol": apxchol,
    "CHOLMOD": cholmod,
    "PARDISO": pardiso,
    "SciPy CG": scipy_cg,
}
