#!/usr/bin/env python3
"""Races whole commands on graphs of 10⁸ arcs, and rewrites that part of docs/performance.md.

The peers use MKL's threaded sparse product. They start from a normalised matrix in memory, and are
told when to stop. It needs what scripts/peers.py needs, and takes about a quarter of an hour.
"""

import os
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from common import Usage, replace_block, run_sections, table
from common import rsforest as command
from peer_jobs import Array, Job, Matrix, degrees
from peer_solvers import Contest, block_cg, timed
from peers import PAGE, shown
from sparse_dot_mkl import dot_product_mkl

import rsforest

NODES, COMMUNITIES, CLASSES, FEATURES, REPEATS = 2_400_000, 12_000, 40, 100, 3
PLANTED = f"planted --nodes {NODES} --classes {COMMUNITIES} --degree 50 --mixing 0.4"
HEADINGS = ["job", "rsforest s", "peak GB", "peer s", "speed-up"]


def median_run(arguments: str, folder: Path) -> Usage:
    runs = [command(arguments, folder) for _ in range(REPEATS)]
    seconds = statistics.median(run.seconds for run in runs)
    return Usage(seconds, max(run.megabytes for run in runs))


def median_time(work: Callable[[], Any]) -> float:
    return statistics.median(timed(work)[0] for _ in range(REPEATS))


def row(name: str, ours: Usage, peer: float) -> list[str]:
    peak, ratio = ours.megabytes / 1000, peer / ours.seconds
    return [name, shown(ours.seconds), f"{peak:.1f}", shown(peer), f"**{ratio:.1f}×**"]


def normalised(folder: Path, sigma: float, loops: float) -> Matrix:
    """D^(−σ) W D^(σ−1) of g.rsg, in `f32`."""
    weights = scipy.sparse.csr_matrix(rsforest.Graph(folder / "g.rsg").to_scipy())
    weights = weights + loops * scipy.sparse.eye(NODES, format="csr")
    totals = np.where((totals := degrees(weights)) > 0, totals, 1)
    weights.data *= np.repeat(totals**-sigma, np.diff(weights.indptr))
    weights.data *= (totals ** (sigma - 1))[weights.indices]
    return weights.astype(np.float32)


def error(values: Array, exact: Array) -> float:
    off = np.linalg.norm(values.astype(float) - exact, axis=0)
    return float((off / np.linalg.norm(exact, axis=0)).max())


def hops(folder: Path, sigma: float = 0.5) -> tuple[Usage, float]:
    """Three hops of x.npy, from a file to a synced file."""
    flags = f"--hops 3 --sigma {sigma} --self-loops 1"
    ours = median_run(f"propagate g.rsg x.npy {flags} -o h.npy", folder)
    step = normalised(folder, sigma, 1)

    def peer() -> None:
        x = np.load(folder / "x.npy")
        for _ in range(3):
            x = dot_product_mkl(step, x)
        with open(folder / "peer.npy", "wb") as file:
            np.save(file, x)
            os.fsync(file.fileno())

    seconds = median_time(peer)
    found, exact = (np.load(folder / name, mmap_mode="r")[::50] for name in ("h.npy", "peer.npy"))
    assert error(found, exact) < 1e-5
    return ours, seconds


def listed_rows(folder: Path, rows: Array) -> tuple[Usage, float]:
    """Three hops of some rows, from 16 bits. The peer's last product has only those rows."""
    x, step = np.load(folder / "x.npy").astype(np.float16), normalised(folder, 0.5, 1)
    np.save(folder / "half.npy", x)
    np.save(folder / "rows.npy", rows)
    flags = "--hops 1,2,3 --sigma 0.5 --self-loops 1 --rows rows.npy --memory 1G"
    ours, last = median_run(f"propagate g.rsg half.npy {flags} -o h.npy", folder), step[rows]

    def peer() -> list[Array]:
        first = dot_product_mkl(step, np.load(folder / "half.npy").astype(np.float32))
        second = dot_product_mkl(step, first)
        return [first[rows], second[rows], dot_product_mkl(last, second)]

    assert max(map(error, np.load(folder / "h.npy"), peer())) < 2e-3
    return ours, median_time(peer)


def spreading(folder: Path, labels: Array) -> tuple[Usage, float]:
    """The peer stops once it has 99.5% of our classes."""
    ours = median_run("classify g.rsg labels.npy --alpha 0.9 -o c.npy", folder)
    step, classes = normalised(folder, 0.5, 0), np.load(folder / "c.npy")
    seeds = (labels[:, None] == np.arange(CLASSES)).astype(np.float32)
    scores, times = seeds, []
    while np.mean(np.where(labels < 0, scores.argmax(axis=1), labels) == classes) < 0.995:
        seconds, scores = timed(lambda: dot_product_mkl(step, scores))  # noqa: B023
        scores = 0.9 * scores + seeds
        times.append(seconds)
        assert len(times) < 100
    return ours, len(times) * statistics.median(times)


def smoothing(folder: Path) -> tuple[Usage, float]:
    """Against the block CG in C."""
    weights = rsforest.Graph(folder / "g.rsg").to_scipy()
    job = Job(weights, 2.0, np.load(folder / "x.npy", mmap_mode="r")[:, :16])
    np.save(folder / "y.npy", job.y)
    command("smooth g.rsg y.npy -q 2 --tol 1e-7 --precision f64 -o h.npy", folder)
    contest = Contest(job, np.load(folder / "h.npy"), 1e-3)
    assert error(job.matrix() @ contest.exact[:, :1], job.right_hand_side(job.y[:, :1])) < 1e-5
    ours = median_run("smooth g.rsg y.npy -q 2 --tol 1e-3 -o h.npy", folder)
    assert contest.is_met(np.load(folder / "h.npy"))
    return ours, block_cg(contest)


def importing(folder: Path) -> tuple[Usage, float]:
    """From an array of edges in any order. SciPy writes no file."""
    upper = scipy.sparse.triu(rsforest.Graph(folder / "g.rsg").to_scipy())
    edges = np.column_stack([upper.row, upper.col]).astype(np.int32)
    np.save(folder / "edges.npy", edges[np.random.default_rng(0).permutation(len(edges))])

    def peer() -> Matrix:
        ends = np.load(folder / "edges.npy").T
        half = scipy.sparse.csr_matrix((np.ones(ends.shape[1], bool), tuple(ends)), (NODES, NODES))
        return half + half.T

    ours = median_run("import edges.npy -o g.rsg", folder)
    assert rsforest.Graph(folder / "g.rsg").n_edges == len(edges)
    return ours, median_time(peer)


def large(folder: Path) -> None:
    command(f"generate {PLANTED} -o g.rsg --labels communities.npy", folder)
    random, truth = np.random.default_rng(0), np.load(folder / "communities.npy") % CLASSES
    labels = np.where(random.random(NODES) < 0.08, truth, -1)
    centres = 0.25 * random.standard_normal((CLASSES, FEATURES), np.float32)
    np.save(folder / "labels.npy", labels)
    np.save(
        folder / "x.npy", centres[truth] + random.standard_normal((NODES, FEATURES), np.float32)
    )

    rows = [row("`import`", *importing(folder))]
    rows.append(row("3 hops of 100 features", *(of_hops := hops(folder))))
    rows.append(
        row("each of those, `f16`, 1% of the rows", *listed_rows(folder, np.arange(0, NODES, 100)))
    )
    rows.append(row("`classify`, 40 classes", *(of_labels := spreading(folder, labels))))
    ours = median_run("classify g.rsg labels.npy --features x.npy -o c.npy", folder)
    assert np.mean(np.load(folder / "c.npy") == truth) > 0.99
    rows.append(row("`classify --features`", ours, of_hops[1] + of_labels[1]))
    rows.append(row("`smooth`, 16 columns to 1e-3", *smoothing(folder)))
    command("import edges.npy --directed -o g.rsg", folder)
    rows.append(row("3 hops, directed", *hops(folder, 1)))
    for name, kind in [
        ("weighted", f"{PLANTED} --weights 1"),
        ("no communities", f"ba --nodes {NODES} --links 25"),
    ]:
        command(f"generate {kind} -o g.rsg", folder)
        rows.append(row(f"3 hops, {name}", *hops(folder)))
    replace_block(PAGE, "large", table(HEADINGS, rows))


def sparse_features(folder: Path) -> None:
    """22,000 nodes with 15 of 4,700 words each, against a logistic regression with C&S."""
    from sklearn.linear_model import LogisticRegression

    nodes, words, random = 22_000, 4700, np.random.default_rng(0)
    kind = f"planted --nodes {nodes} --degree 15 --mixing 0.45"
    command(f"generate {kind} -o g.rsg --labels truth.npy", folder)
    graph, truth = rsforest.Graph(folder / "g.rsg"), np.load(folder / "truth.npy")
    topics = random.lognormal(0, 0.6, (4, words)) / np.arange(1, words + 1)
    drawn = [random.choice(words, (nodes, 15), p=topic / topic.sum()) for topic in topics]
    places = np.repeat(np.arange(nodes), 15), np.array(drawn)[truth, np.arange(nodes)].ravel()
    x = scipy.sparse.csr_matrix((np.ones(15 * nodes, np.float32), places), (nodes, words))
    is_given = random.random(nodes) < 0.6
    scale = scipy.sparse.diags(np.maximum(degrees(graph.to_scipy()), 1) ** -0.5)
    step, known = 0.8 * (scale @ graph.to_scipy() @ scale).tocsr(), np.eye(4)[truth[is_given]]

    def spread(seeds: Array) -> Array:
        values = seeds
        for _ in range(50):
            values = step @ values + 0.2 * seeds
        return values

    def peer() -> Array:
        scores = LogisticRegression(max_iter=200).fit(x[is_given], truth[is_given]).predict_proba(x)
        errors = np.zeros_like(scores)
        errors[is_given] = known - scores[is_given]
        size, errors = np.abs(errors).sum() / len(known), spread(errors)
        scores += size * errors / np.abs(errors).sum(axis=1, keepdims=True).clip(size / 1000)
        scores[is_given] = known
        return np.asarray(spread(scores).argmax(axis=1))

    def ours() -> Array:
        return np.asarray(rsforest.classify(graph, np.where(is_given, truth, -1), features=x))

    rows = (
        [name, shown(median_time(work)), f"{np.mean((work() == truth)[~is_given]):.1%}"]
        for name, work in [("rsforest", ours), ("scikit-learn, then Correct and Smooth", peer)]
    )
    replace_block(PAGE, "sparse features", table(["", "seconds", "accuracy"], rows))


if __name__ == "__main__":
    run_sections(__doc__, {"large": large, "sparse": sparse_features})
