#!/usr/bin/env python3
"""Races the diagonal and the determinant, and rewrites that part of docs/performance.md.

It needs what scripts/peers.py needs, and takes about five minutes.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import peer_jobs
import scipy.linalg
from common import replace_block, run_sections, table
from peer_jobs import Array, Job, Matrix
from peer_solvers import timed
from peers import PAGE, contest_of, medians, shown
from sksparse.cholmod import analyze, cholesky

import rsforest

CHECKED_NODES = 2048
PROBES = 16


def real_graph(name: str) -> Matrix:
    file = {"Enron": "snap_email_enron/email-Enron.txt.gz", "4elt": "metis/4elt.graph"}[name]
    return peer_jobs.symmetric(Path(os.environ["RSFOREST_DATA"]) / file)


def signs(nodes: int, columns: int) -> Array:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (nodes, columns))


def networkit_diagonal(weights: Matrix) -> tuple[float, Array]:
    """ForestCentrality with its default error. It knows only q = 1."""
    import networkit

    graph = networkit.Graph(weights.shape[0])
    ends = scipy.sparse.triu(weights).nonzero()
    graph.addEdges(tuple(end.astype(np.uint64) for end in ends))
    centrality = networkit.centrality.ForestCentrality(
        *networkit.graphtools.createAugmentedGraph(graph)
    )
    return timed(centrality.run)[0], np.array(centrality.getDiagonal())[: weights.shape[0]]


def hutchinson_diagonal(graph: rsforest.Graph, q: float) -> tuple[float, Array]:
    probes = signs(graph.n_nodes, 256)
    seconds, x = timed(lambda: rsforest.smooth(graph, probes, q))
    return seconds, (probes * x).mean(axis=1) / q


def diagonal_row(name: str, q: float) -> list[str]:
    """Each method's seconds to an error of 1%, from one run and the law of 1/√N."""
    weights = real_graph(name)
    graph, count = rsforest.Graph(weights), weights.shape[0]
    nodes = np.random.default_rng(0).choice(count, CHECKED_NODES, replace=False)
    units = scipy.sparse.eye(count, format="csc")[:, nodes].toarray()
    exact = (units * cholesky(Job(weights, q, units).matrix().tocsc())(units)).sum(axis=0)

    def error(values: Array) -> float:
        return float(np.sqrt(np.mean((values[nodes] / exact - 1) ** 2)))

    def to_one_percent(seconds: float, values: Array) -> float:
        return seconds * (error(values) / 0.01) ** 2

    sample = partial(rsforest.variance, graph, q, forests=64)
    ours = to_one_percent(medians(sample)[0], sample())
    direct = partial(rsforest.variance, graph, q, method="direct")
    seconds, values = timed(direct)
    assert error(values) < 1e-9
    rivals = [
        to_one_percent(*networkit_diagonal(weights)) if q == 1 else math.inf,
        to_one_percent(*hutchinson_diagonal(graph, q)),
    ]
    one, report = rsforest.variance(graph, q, forests=1, return_report=True)
    ratios = [f"{rival / ours:,.0f}×" if rival < math.inf else "–" for rival in rivals]
    return [
        name,
        str(q),
        report["method"],
        f"{error(one):.2g}",
        shown(ours),
        *ratios,
        shown(seconds),
    ]


def diagonal(_: Path) -> None:
    headings = ["graph", "q", "estimator", "error of one forest", "seconds to 1%"]
    headings += ["NetworKit, time over ours", "Hutchinson", "`--method direct` s"]
    cases = [("Enron", 1.0), ("Enron", 0.01), ("4elt", 1.0)]
    replace_block(PAGE, "diagonal", table(headings, (diagonal_row(*case) for case in cases)))


def lanczos_samples(matrix: Matrix, probes: Array) -> Array:
    """zᵀ log(M) z for each probe z, by Gauss quadrature, until their mean has settled."""
    now, before = probes / math.sqrt(len(probes)), np.zeros_like(probes)
    diagonals, lengths = [], [np.zeros(probes.shape[1], np.float32)]
    samples = np.full(probes.shape[1], np.inf)
    while True:
        product = matrix @ now - lengths[-1] * before
        diagonals.append(np.einsum("ij,ij->j", now, product, dtype=np.float64))
        product -= diagonals[-1].astype(np.float32) * now
        last, found = samples, []
        for own, beside in zip(np.transpose(diagonals), np.transpose(lengths), strict=True):
            values, vectors = scipy.linalg.eigh_tridiagonal(own, beside[1:])
            found.append(len(probes) * vectors[0] ** 2 @ np.log(values))
        samples = np.array(found)
        if abs(np.mean(samples - last)) < 0.03 * samples.std():
            return samples
        squares = np.einsum("ij,ij->j", product, product, dtype=np.float64)
        lengths.append(np.sqrt(squares).astype(np.float32))
        now, before = product / lengths[-1], now


def stochastic_lanczos(matrix: Matrix) -> tuple[float, float]:
    """log det and its standard error, on two threads."""
    halves = map(np.ascontiguousarray, np.hsplit(signs(matrix.shape[0], PROBES), 2))
    with ThreadPoolExecutor(2) as pool:
        samples = np.concatenate(list(pool.map(partial(lanczos_samples, matrix), halves)))
    return samples.mean(), samples.std(ddof=1) / math.sqrt(PROBES)


def logdet_row(name: str, job: Job, can_factor: bool) -> list[str]:
    graph, matrix = rsforest.Graph(job.weights), job.matrix().tocsc()
    sample = partial(rsforest.logdet, graph, job.q, forests=64)
    scale = scipy.sparse.diags(job.diagonal() ** -0.5)
    lanczos = partial(stochastic_lanczos, (scale @ job.matrix() @ scale).astype(np.float32))
    ours, (value, error) = sample(), lanczos()
    value += np.log(job.diagonal()).sum()
    assert ours.stderr and abs(ours.logdet - value) < 5 * math.hypot(ours.stderr, error)
    seconds, theirs = medians(sample, lanczos)
    exact = ["–", "–"]
    if can_factor:
        direct = partial(rsforest.logdet, graph, job.q, method="direct")
        assert math.isclose(direct().logdet, cholesky(matrix).logdet(), rel_tol=1e-9)
        exact = [shown(time) for time in medians(direct, lambda: analyze(matrix).cholesky(matrix))]
    ratio = theirs * error**2 / (seconds * ours.stderr**2)
    return [
        name,
        str(job.q),
        shown(seconds),
        f"{ours.stderr / abs(ours.logdet):.4%}",
        f"{ratio:.1f}×",
        *exact,
    ]


def logdet(folder: Path) -> None:
    rows = [
        logdet_row(name, Job(real_graph(name), q, np.zeros(0)), True)
        for name, q in [("Enron", 1.0), ("4elt", 1.0), ("4elt", 0.01)]
    ]
    rows.append(
        logdet_row("social", peer_jobs.generated(*peer_jobs.SYNTHETIC["social"], folder), False)
    )
    headings = ["graph", "q", "64 forests s", "standard error", "Lanczos, time over ours"]
    replace_block(PAGE, "logdet", table([*headings, "`--method direct` s", "CHOLMOD s"], rows))


def residual(folder: Path) -> None:
    rows = []
    for name in ("social", "mesh"):
        contest = contest_of(peer_jobs.generated(*peer_jobs.SYNTHETIC[name], folder), 1e-3)
        job = contest.job
        solve = partial(rsforest.smooth, rsforest.Graph(job.weights), job.y, job.q, tol=1e-3)
        x, report = solve(forests=8, return_report=True)
        assert contest.is_met(x) and report["unbiased"]
        alone, both = medians(solve, partial(solve, forests=8))
        errors = [contest.error(solve()), contest.error(x), report["error_of_variation"]]
        rows.append(
            [
                name,
                shown(alone),
                shown(both),
                f"**{both / alone:.2f}**",
                *(f"{error:.1e}" for error in errors),
            ]
        )
    headings = ["graph", "`--tol 1e-3` s", "with `--forests 8` s", "ratio"]
    replace_block(
        PAGE, "residual", table([*headings, "error alone", "with forests", "reported"], rows)
    )


if __name__ == "__main__":
    run_sections(__doc__, {"diagonal": diagonal, "logdet": logdet, "residual": residual})
