#!/usr/bin/env python3
"""Races the neighbour search and the random walker, and rewrites that part of docs/performance.md.

It needs what scripts/peers.py needs, and takes about ten minutes.
"""

import statistics
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import peer_jobs
import scipy.sparse
import skimage.data
import skimage.segmentation
from common import chosen_sections, replace_block, table
from peer_jobs import Array
from peer_solvers import timed
from peers import PAGE, shown
from sklearn.neighbors import NearestNeighbors

import rsforest
from rsforest.skimage import random_walker

K = 15


def median_of_some(work: Callable[[], Any]) -> tuple[float, Any]:
    """Up to five runs, but no more after ten seconds."""
    runs = [timed(work)]
    while len(runs) < 5 and sum(run[0] for run in runs) < 10:
        runs.append(timed(work))
    return statistics.median(run[0] for run in runs), runs[-1][1]


def point_sets() -> Iterator[tuple[str, Array]]:
    (pixels, axes), random = peer_jobs.fashion_pixels(), np.random.default_rng(0)
    yield "fashion, 70,000 × 50", pixels @ axes
    shifts = [(down, right) for down in range(-2, 2) for right in range(-2, 2)]
    moved = (np.roll(pixels.reshape(-1, 28, 28), shift, (1, 2)) for shift in shifts)
    many = np.concatenate([own.reshape(pixels.shape) @ axes for own in moved])
    yield "shifted copies, 10⁶ × 50", many[: 10**6]
    yield "normal noise, 200,000 × 50", random.standard_normal((200_000, 50), np.float32)


def descent(points: Array) -> Any:
    """With the point itself among its neighbours, and without the index for later queries."""
    from pynndescent import NNDescent

    return NNDescent(points, n_neighbors=K + 1, n_jobs=-1).neighbor_graph[0]


def recall(points: Array, sample: Array, kth: Array, candidates: Any) -> float:
    """The share of the true neighbours among the sample's candidates. A tie counts."""
    found = 0
    for point, limit, others in zip(sample, kth, candidates, strict=True):
        gaps = points[others[others != point]].astype(np.float64) - points[point]
        found += min(K, int(np.sum(np.linalg.norm(gaps, axis=1) <= limit * (1 + 1e-5))))
    return found / (K * len(sample))


def neighbours() -> None:
    # Numba compiles on the first call.
    descent(np.random.default_rng(0).random((5000, 50), np.float32))
    rows = []
    for name, points in point_sets():
        sample = np.random.default_rng(1).choice(len(points), 2000, replace=False)
        search = NearestNeighbors(n_neighbors=K + 1).fit(points.astype(np.float64))
        score = partial(recall, points, sample, search.kneighbors(points[sample])[0][:, -1])
        ours, graph = median_of_some(partial(rsforest.Graph.from_points, points, K))
        theirs, chosen = median_of_some(partial(descent, points))
        # Both graphs are made symmetric, which finds some more.
        arcs = (np.ones(chosen.size), chosen.ravel(), np.arange(0, chosen.size + 1, K + 1))
        directed = scipy.sparse.csr_array(arcs, shape=(len(points), len(points)))
        recalls = [
            f"{score(np.split(own.indices, own.indptr[1:-1])):.3f}"
            for own in (graph.to_scipy()[sample], (directed + directed.T).tocsr()[sample])
        ]
        told = "exact" if graph.recall is None else f"{graph.recall:.3f}"
        ratio = f"{theirs / ours:.1f}"
        rows.append([name, shown(ours), told, recalls[0], shown(theirs), recalls[1], ratio])
    headings = ["points", "seconds", "reported", "recall", "pynndescent", "recall", "ratio"]
    replace_block(PAGE, "neighbours", table(headings, rows))


def pictures() -> Iterator[tuple[str, Array, Array, dict[str, Any]]]:
    strokes = np.zeros((512, 512), int)
    strokes[20:30, 20:30], strokes[250:260, 90:100], strokes[430:440, 420:430] = 1, 2, 3
    yield "camera, 512², 3 seeds", skimage.data.camera(), strokes, {}
    yield (
        "astronaut, 512² in colour, 3 seeds",
        skimage.data.astronaut(),
        strokes,
        {"channel_axis": 2},
    )
    coins = skimage.data.coins()
    yield "coins, 303 × 384, seeds by threshold", coins, (coins < 30) + 2 * (coins > 150), {}
    blobs = skimage.data.binary_blobs(48, 0.3, 3, rng=0)
    noisy = blobs + np.random.default_rng(0).normal(0, 0.2, blobs.shape)
    seeds = np.where(np.random.default_rng(1).random(blobs.shape) < 0.002, blobs + 1, 0)
    yield "noisy blobs, 48³, 0.2% seeds", noisy, seeds, {"beta": 10}


def walker() -> None:
    rows = []
    for name, data, labels, keywords in pictures():
        theirs = partial(skimage.segmentation.random_walker, data, labels, **keywords)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            modes = {own: median_of_some(partial(theirs, mode=own)) for own in ("cg_j", "cg_mg")}
            # Its direct solver takes many minutes on a volume.
            if labels.ndim == 2:
                modes["bf"] = median_of_some(partial(theirs, mode="bf"))
            exact = modes["bf"][1] if "bf" in modes else theirs(mode="cg_j", tol=1e-12)
        seconds, found = median_of_some(partial(random_walker, data, labels, **keywords))
        mode, (least, rough) = min(modes.items(), key=lambda item: item[1][0])
        same = [f"{np.mean(own == exact):.2%}" for own in (found, rough)]
        ratio = f"{least / seconds:.1f}"
        rows.append([name, shown(seconds), same[0], f"{shown(least)} (`{mode}`)", same[1], ratio])
    headings = ["image", "seconds", "exact labels", "scikit-image", "exact labels", "ratio"]
    replace_block(PAGE, "walker", table(headings, rows))


if __name__ == "__main__":
    sections = {"neighbours": neighbours, "walker": walker}
    for section in chosen_sections(__doc__, sections):
        sections[section]()
