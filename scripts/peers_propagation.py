#!/usr/bin/env python3
"""Races PageRank, heat and features, and rewrites that part of docs/performance.md.

It needs what scripts/peers.py needs, and takes about five minutes.
"""

import ctypes
import json
import math
import os
import statistics
from functools import partial
from pathlib import Path

import numpy as np
import peer_jobs
import scipy.sparse
import scipy.sparse.linalg
from common import replace_block, run_sections, table
from common import rsforest as command
from peer_jobs import Array, Matrix, degrees, public
from peer_solvers import compiled, on_cache_lines, timed
from peers import PAGE, medians, shown

import rsforest

ALPHA, TOLERANCE, COLUMNS = 0.85, 1e-6, 16


def error(values: Array, exact: Array) -> float:
    return float((np.linalg.norm(values - exact, axis=0) / np.linalg.norm(exact, axis=0)).max())


def power_iteration(arcs: Matrix, seeds: Array, exact: Array, dtype: type) -> float:
    """Its steps alone, until the true error is small enough. Leaked mass is put back."""
    advance, into, out = (
        compiled("power_iteration.c", COLUMNS, dtype),
        arcs.T.tocsr(),
        degrees(arcs).clip(min=1),
    )
    fixed = [
        into.indptr,
        into.indices,
        *(on_cache_lines(own, dtype) for own in (1 / out, (1 - ALPHA) * seeds)),
    ]
    shares = [on_cache_lines((1 - ALPHA) * seeds / out[:, None], dtype) for _ in range(2)]
    times: list[float] = []
    while len(times) < 150:
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (*fixed, *shares))
        step = partial(advance, ctypes.c_int64(len(out)), *pointers, ctypes.c_double(ALPHA))
        times.append(timed(step)[0])
        shares.reverse()
        ranks = shares[0] * out[:, None]
        if error(ranks / ranks.sum(axis=0), exact) <= TOLERANCE:
            # Back to back, the steps find their rows in the cache.
            return min(sum(times), statistics.median(timed(step)[0] for _ in range(9)) * len(times))
    return math.inf


def igraph_pagerank(arcs: Matrix, seeds: Array, exact: Array) -> float:
    """PRPACK has no tolerance. Two columns count as one, and four are timed."""
    import igraph

    graph = igraph.Graph(arcs.shape[0], np.column_stack(arcs.nonzero()).tolist(), directed=True)
    runs = [timed(partial(graph.personalized_pagerank, reset=own.tolist())) for own in seeds.T[:4]]
    assert error(np.transpose([run[1] for run in runs]), exact[:, :4]) < TOLERANCE
    return statistics.mean(run[0] for run in runs) * COLUMNS / 2


def scikit_network_pagerank(arcs: Matrix, seeds: Array) -> float:
    """Its power iteration to a change of 1e-6. It treats dangling nodes in its own way."""
    from sknetwork.ranking import PageRank

    ranker = PageRank(damping_factor=ALPHA, n_iter=200, tol=TOLERANCE)
    times = [timed(partial(ranker.fit, arcs, own.copy()))[0] for own in seeds.T[:4]]
    return statistics.mean(times) * COLUMNS / 2


def pagerank(_: Path) -> None:
    arcs = scipy.sparse.csr_matrix(public("cnr2000/arcs.npz") != 0, dtype=np.float64)
    graph, random, rows = rsforest.Graph(arcs, directed=True), np.random.default_rng(0), []
    walk = arcs.T @ scipy.sparse.diags(1 / degrees(arcs).clip(min=1))
    for count in (1, 20, 10_000):
        seeds = np.zeros((graph.n_nodes, COLUMNS))
        for column in seeds.T:
            column[random.choice(np.flatnonzero(degrees(arcs)), count, replace=False)] = 1 / count
        exact = seeds
        for _step in range(180):
            exact = ALPHA * (walk @ exact) + (1 - ALPHA) * seeds
        exact /= exact.sum(axis=0)
        run = partial(rsforest.propagate, graph, seeds, ALPHA, dangling="restart", tol=TOLERANCE)
        ours, true_error = medians(run)[0], error(run(), exact)
        assert true_error <= TOLERANCE
        peers = [
            min(power_iteration(arcs, seeds, exact, dtype) for dtype in (np.float32, np.float64)),
            igraph_pagerank(arcs, seeds, exact),
            scikit_network_pagerank(arcs, seeds),
        ]
        rows.append(
            [
                f"{count:,}",
                f"{true_error:.0e}",
                *map(shown, [ours, *peers]),
                f"**{min(peers) / ours:.1f}×**",
            ]
        )
    headings = ["seeds a vector", "true error", "rsforest", "power iteration in C", "igraph"]
    uniform = np.full(graph.n_nodes, 1 / graph.n_nodes)
    single = partial(rsforest.propagate, graph, uniform, ALPHA, dangling="restart", tol=TOLERANCE)
    one, two = medians(partial(single, threads=1), partial(single, threads=2))
    text = f"One vector of plain PageRank takes {two:.2f} s, and {one:.2f} s on one thread."
    times = table([*headings, "scikit-network", "speed-up"], rows)
    replace_block(PAGE, "pagerank", f"{times}\n\n{text}")


def heat_row(name: str, weights: Matrix, time: float, columns: int, tolerance: float) -> list[str]:
    """PyGSP gets the least order that reaches our true error, and its largest eigenvalue."""
    import pygsp

    y = np.random.default_rng(0).standard_normal((weights.shape[0], columns))
    laplacian = scipy.sparse.diags(degrees(weights)) - weights
    exact = scipy.sparse.linalg.expm_multiply(-time * laplacian, y[:, :2])
    ours = partial(rsforest.heat, rsforest.Graph(weights), y, time, tol=tolerance)
    values, report = ours(return_report=True)
    reached, theirs = error(values[:, :2], exact), pygsp.graphs.Graph(weights)
    assert reached <= tolerance
    theirs.estimate_lmax()
    kernel = pygsp.filters.Heat(theirs, time * theirs.lmax)
    order = max(report["laplacian_passes"] // 2, 2)
    while error(kernel.filter(y[:, :2], order=order).reshape(exact.shape), exact) > reached:
        order += 1 + order // 30
    seconds = medians(ours, partial(kernel.filter, y, order=order))
    facts = [name, str(time), str(columns), f"{tolerance:.0e}", f"{reached:.0e}"]
    return [*facts, *map(shown, seconds), f"**{seconds[1] / seconds[0]:.1f}×**"]


def heat(_: Path) -> None:
    enron = peer_jobs.symmetric(
        Path(os.environ["RSFOREST_DATA"]) / "snap_email_enron/email-Enron.txt.gz"
    )
    mesh = peer_jobs.symmetric(peer_jobs.MESHES / "mdual.graph")
    jobs = [("mdual", mesh, 10, 16), ("mdual", mesh, 10, 1), ("Enron", enron, 0.5, 64)]
    rows = [heat_row(*job, tolerance) for job in jobs for tolerance in (1e-3, 1e-8)]
    headings = ["graph", "t", "columns", "tolerance", "true error", "rsforest", "PyGSP", "speed-up"]
    replace_block(PAGE, "heat", table(headings, rows))


def features(folder: Path) -> None:
    """Whole commands, from the files."""

    def row(name: str, job: str, features: str, seeds: int) -> list[str]:
        def run(flags: str, seed: int) -> tuple[float, float]:
            usage = command(
                f"classify {job} {flags} --seed {seed} --report r.json -o c.npy", folder
            )
            return 100 * json.loads((folder / "r.json").read_text())["accuracy"], usage.seconds

        alone, both = (
            [run(flags, seed) for seed in range(seeds)] for flags in ("", f"--features {features}")
        )
        shares = (f"{statistics.mean(own[0] for own in runs):.1f}%" for runs in (alone, both))
        return [name, *shares, shown(statistics.median(own[1] for own in both))]

    rows = []
    for name in ("cora", "citeseer"):
        stem = Path(os.environ["RSFOREST_DATA"]).absolute() / name / name
        job = f"{stem}.cites {stem}.content.gz --labels-per-class 20"
        rows.append(row(name.title(), job, f"{stem}.content.gz", 10))
    command("generate planted --nodes 1000000 --classes 16 -o g.rsg --labels all.npy", folder)
    truth, random = np.load(folder / "all.npy"), np.random.default_rng(0)
    centres = 0.15 * random.standard_normal((16, 128), np.float32)
    np.save(
        folder / "x.npy", centres[truth] + random.standard_normal((len(truth), 128), np.float32)
    )
    job = "g.rsg all.npy --labels-per-class 6250"
    rows.append(row("planted: 10⁶ nodes, 128 features, 10⁵ labels", job, "x.npy", 1))
    replace_block(
        PAGE, "features", table(["graph", "labels alone", "with features", "seconds"], rows)
    )


if __name__ == "__main__":
    run_sections(__doc__, {"pagerank": pagerank, "heat": heat, "features": features})
