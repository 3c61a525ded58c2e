#!/usr/bin/env python3
"""Measures models, series and null sets, and rewrites that part of docs/performance.md.

It needs what scripts/peers.py needs, and takes about ten minutes.
"""

import json
import os
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.sparse
import scipy.spatial
from common import replace_block, run_sections, table
from common import rsforest as command
from peer_jobs import Array, Job, Matrix, degrees, public, symmetric
from peer_solvers import timed
from peers import PAGE, medians, shown

import rsforest

NULLS, ALPHA = 1000, 0.5


def data(name: str) -> Path:
    return Path(os.environ["RSFOREST_DATA"]) / name


def simulated_map(regions: int, responses: int = 1) -> tuple[Matrix, Array, Array]:
    """Random points with their Delaunay neighbours, counts of a few each, and their exposures."""
    random = np.random.default_rng(0)
    triangles = scipy.spatial.Delaunay(random.random((regions, 2))).simplices
    weights = symmetric(np.concatenate([triangles[:, pair] for pair in ([0, 1], [1, 2], [2, 0])]))
    field = rsforest.heat(weights, random.standard_normal((regions, responses)), t=2)
    exposure = random.lognormal(1.5, 0.7, regions)
    counts = random.poisson(exposure[:, None] * np.exp(0.4 * field / field.std()))
    return weights, counts.astype(np.float64), exposure


def laplace_on_cholmod(weights: Matrix, counts: Array, exposure: Array) -> Array:
    """The log rates, by Newton's method within Brent's search for q. The ordering is made once."""
    from sksparse.cholmod import analyze

    laplacian = Job(weights, 0, counts).matrix().tocsc()
    links = np.full(len(counts), np.log(counts.sum() / exposure.sum()))
    factor = analyze(Job(weights, 1, counts).matrix().tocsc())

    def criterion(log_q: float) -> float:
        q = np.exp(log_q)
        while True:
            means = exposure * np.exp(links)
            factor.cholesky_inplace((laplacian + scipy.sparse.diags(q * means)).tocsc())
            change = factor(q * (counts - means) - laplacian @ links)
            links[:] += change
            if np.abs(change).max() < 1e-3:
                loss = exposure @ np.exp(links) - counts @ links
                return float(2 * loss + links @ (laplacian @ links) / q + factor.logdet() - log_q)

    found = scipy.optimize.minimize_scalar(criterion, bounds=(-6, 2), options={"xatol": 0.05})
    criterion(found.x)
    return links


def counts(folder: Path) -> None:
    rows = []
    for regions, responses in ((10**5, 1), (10**6, 1), (10**5, 8), (3000, 1), (3000, 2000)):
        weights, y, exposure = simulated_map(regions, responses)
        graph = rsforest.Graph(weights)
        fit = partial(rsforest.fit, graph, y, "poisson", exposure=exposure)
        runs = [timed(fit) for _ in range(5 if y.size <= 10**5 else 3)]
        ours, result = statistics.median(run[0] for run in runs), runs[0][1]
        assert np.isfinite(result.stderr).all()
        graph.save(folder / "g.rsg")
        np.save(folder / "y.npy", y)
        pd.DataFrame({"size": exposure}).rename_axis("id").to_csv(folder / "t.csv")
        job = "fit g.rsg y.npy --family poisson --table t.csv --exposure size -o x.npy"
        peer = ["", ""]
        if responses == 1 and regions <= 10**5:
            rivals = [timed(partial(laplace_on_cholmod, weights, y[:, 0], exposure)) for _ in "123"]
            # The rival's model has no own effects.
            assert (np.abs(rivals[0][1] - result.link[:, 0]) < 0.5 * result.stderr[:, 0]).all()
            theirs = statistics.median(run[0] for run in rivals)
            peer = [shown(theirs), f"**{theirs / ours:.0f}×**"]
        peak = f"{command(job, folder).megabytes:,.0f}"
        times = [shown(ours), shown(ours / responses)]
        rows.append([f"{regions:,}", f"{responses:,}", *times, peak, *peer])
    headings = ["regions", "responses", "seconds", "for each", "peak MB"]
    replace_block(PAGE, "counts", table([*headings, "Newton on CHOLMOD", "speed-up"], rows))


def series(folder: Path) -> None:
    """Five-minute readings on Minnesota's roads, a tenth of them missing."""
    command(f"import {data('minnesota/road-minnesota.mtx')} -o g.rsg", folder)
    graph, random, rows = rsforest.Graph(folder / "g.rsg"), np.random.default_rng(0), []
    job = {"q": 1, "time_weight": 3}
    for times in (4032, 40_320):
        y = random.standard_normal((graph.n_nodes, times), np.float32)
        y += 5 * np.sin(np.arange(times, dtype=np.float32) * 2 * np.pi / 288)
        y[random.random(y.shape, np.float32) < 0.1] = np.nan
        np.save(folder / "y.npy", y)
        usage = command("smooth g.rsg y.npy -q 1 --time-weight 3 --memory 1G -o x.npy", folder)
        # Two days far from the start are solved closely. A level is then its node's mean.
        stretch, levels = slice(3000, 3576), np.load(folder / "x.npy").mean(1, np.float64)[:, None]
        chain = scipy.sparse.diags([job["time_weight"]] * 2, [-1, 1], (576, 576), dtype=float)
        product = scipy.sparse.kronsum(chain, graph.to_scipy())
        exact = rsforest.smooth(product, (y[:, stretch] - levels).ravel(), job["q"], tol=1e-6)
        exact = exact.reshape(-1, 576)[:, 50:-50]
        x = (np.load(folder / "x.npy", mmap_mode="r")[:, stretch] - levels)[:, 50:-50]
        error = np.linalg.norm(x - exact) / np.linalg.norm(exact - exact.mean())
        assert error <= 1e-2
        sizes = [f"{graph.n_nodes:,}", f"{times:,}"]
        rows.append([*sizes, shown(usage.seconds), f"{usage.megabytes:.0f}", f"{error:.0e}"])
    headings = ["nodes", "times", "whole command s", "peak MB", "true error"]
    replace_block(PAGE, "series", table(headings, rows))


def traffic(_: Path) -> None:
    speeds = pd.read_csv(data("metr_la/speed.csv.gz"), index_col=0, parse_dates=True)
    graph, random = rsforest.Graph(data("metr_la/edges.csv")), np.random.default_rng(0)
    hidden = random.random(speeds.shape) < 0.1
    for sensor, start in enumerate(random.integers(0, len(speeds) - 48, speeds.shape[1])):
        hidden[start : start + 48, sensor] = True
    y, truth = speeds.mask(hidden), speeds.to_numpy()[hidden]
    seconds, result = timed(partial(rsforest.fit, graph, y, time_weight="auto"))
    low, high = (end.to_numpy()[hidden] for end in result.interval(predictive=True))
    runs = {
        "pandas, in time alone": timed(partial(y.interpolate, limit_direction="both")),
        "`smooth`, in space alone": timed(lambda: rsforest.smooth(graph, y.T, "auto").T),
        "`smooth --time-weight auto`": timed(
            partial(rsforest.smooth, graph, y, "auto", time_weight="auto")
        ),
        "`fit --time-weight auto`": (seconds, result.mean),
    }
    rows = (
        [name, f"{np.sqrt(np.nanmean((x.to_numpy()[hidden] - truth) ** 2)):.2f}", shown(took)]
        for name, (took, x) in runs.items()
    )
    covered = np.mean((low <= truth) & (truth <= high))
    note = f"The 95% predictive intervals of `fit` hold {covered:.1%} of the hidden readings."
    replace_block(PAGE, "traffic", f"{table(['', 'error, mph', 'seconds'], rows)}\n\n{note}")


def scipy_walks(weights: Matrix, seeds: Array, error: float) -> float:
    """A power iteration in f32 on 64 columns at a time, until its true error is so small."""
    walk = (weights @ scipy.sparse.diags(ALPHA / degrees(weights).clip(min=1))).tocsr()
    y = np.ascontiguousarray((1 - ALPHA) * np.repeat(seeds[:, None], 64, axis=1), np.float32)
    exact, walk32 = y[:, 0].astype(np.float64), walk.astype(np.float32)
    for _ in range(60):
        exact = walk @ exact + y[:, 0]
    scores, seconds = y, 0.0
    while np.linalg.norm(scores[:, 0] - exact) > error * np.linalg.norm(exact):
        took, scores = timed(partial(lambda own: walk32 @ own + y, scores))
        seconds += took
    return seconds * (NULLS + 1) / 64


def nulls(_: Path) -> None:
    rows = []
    for name, folder in (("diseases", "ppi_diseases"), ("tumours", "tcga_humannet")):
        weights = public(f"{folder}/graph.npz")
        seeds = public(f"{folder}/signals.npz").tocsc()[:, 0].toarray().ravel() * (
            degrees(weights) > 0
        )
        graph, single = rsforest.Graph(weights), seeds.astype(np.float32)
        run = partial(rsforest.significance, graph, single, ALPHA, NULLS)
        [ours], found = medians(run), run()
        exact = rsforest.significance(graph, seeds, ALPHA, NULLS, tol=1e-9)
        error = np.linalg.norm(found.values - exact.values) / np.linalg.norm(exact.values)
        is_usual = np.abs(exact.z) < 10
        assert error <= 1e-3 and np.median(np.abs(found.z - exact.z)[is_usual]) < 0.01
        row = [name, f"{graph.n_nodes:,}", f"{error:.0e}", shown(ours)]
        for goal in (float(error), 1e-3):
            theirs = statistics.median(scipy_walks(weights, seeds, goal) for _ in range(5))
            row.append(f"{shown(theirs)} (**{theirs / ours:.1f}×**)")
        rows.append(row)
    headings = [
        "graph",
        "nodes",
        "true error",
        "rsforest",
        "SciPy, to that error",
        "SciPy, to 1e-3",
    ]
    replace_block(PAGE, "nulls", table(headings, rows))


def planetoid(folder: Path) -> None:
    rows = []
    for name, title, flags in (
        ("cora", "Cora, with features", "--features @/features.npz"),
        ("citeseer", "Citeseer, with features", "--features @/features.npz"),
        ("pubmed", "Pubmed", ""),
        ("pubmed", "Pubmed, `--clamp --no-balance`", "--clamp --no-balance"),
        ("pubmed", "Pubmed, `--clamp`", "--clamp"),
    ):
        job = f"classify @/edges.tsv @/labels.tsv --train @/train.txt --test @/test.txt {flags}"
        job = job.replace("@", str(data(f"planetoid_{name}")))
        usage = command(f"{job} -o c.npy --probabilities p.npy --report r.json", folder)
        report = json.loads((folder / "r.json").read_text())
        scores = [f"{report['accuracy']:.1%}", f"{report['calibration_error']:.3f}"]
        rows.append([title, *scores, shown(usage.seconds)])
    headings = ["split", "accuracy", "calibration error", "whole command s"]
    replace_block(PAGE, "planetoid", table(headings, rows))


SECTIONS: dict[str, Callable[[Path], None]] = {
    "counts": counts,
    "series": series,
    "traffic": traffic,
    "nulls": nulls,
    "planetoid": planetoid,
}


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
