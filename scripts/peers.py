#!/usr/bin/env python3
"""Races runs by accuracy against other libraries, and rewrites that part of docs/performance.md.

Needs scripts/requirements-peers.txt and RSFOREST_DATA, on an idle x86-64 Linux machine with two
cores. All sections take about 15 minutes.
"""

import ctypes
import json
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import peer_jobs
import scipy.sparse
from common import Record, bench, replace_block, run_sections, table
from common import rsforest as command
from peer_jobs import Array, Job, Matrix
from peer_solvers import CHECKED_COLUMNS, SOLVERS, Contest, compiled, on_cache_lines, timed

import rsforest

PAGE = "performance.md"
TOLERANCE = 1e-3
KEPT_GRAPHS = {"ba --nodes 40000 --links 5": 1, "grid --rows 300": 0.1, "grid --rows 1000": 0.01}


def medians(*works: Callable[[], Any]) -> list[float]:
    """The median seconds of jobs that take turns: at least five each, over at least two seconds."""
    turns: list[list[float]] = []
    end = time.perf_counter() + 2
    while len(turns) < 5 or time.perf_counter() < end:
        turns.append([timed(work)[0] for work in works])
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def shown(seconds: float) -> str:
    return f"{seconds:.3g}" if seconds < math.inf else "–"


def contest_of(job: Job, tolerance: float) -> Contest:
    """The exact answer is certified by its residual in SciPy."""
    y = job.y[:, :CHECKED_COLUMNS].astype(np.float64)
    exact, b = rsforest.smooth(job.weights, y, job.q, tol=1e-10), job.right_hand_side(y)
    assert np.linalg.norm(b - job.matrix() @ exact) < 1e-7 * np.linalg.norm(b)
    return Contest(job, exact, tolerance)


def _run_peer(name: str, connection: Connection) -> None:
    contest = connection.recv()
    connection.send("ready")
    connection.send(SOLVERS[name](contest))


def peer_seconds(name: str, contest: Contest, limit: float) -> float:
    """Runs a peer in a process of its own, whose threads disturb no other. It may be cut off."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["peer_solvers"])
    ours, theirs = context.Pipe()
    child = context.Process(target=_run_peer, args=(name, theirs))
    child.start()
    theirs.close()
    ours.send(contest)
    ours.recv()
    seconds: float = ours.recv() if ours.poll(limit) else math.inf
    child.kill()
    child.join()
    return seconds


def race(name: str, contest: Contest) -> tuple[list[str], float]:
    """A row of the table, and our speed-up over the fastest peer."""
    job, graph = contest.job, rsforest.Graph(contest.job.weights)
    smooth = partial(rsforest.smooth, graph, job.y, job.q, tol=contest.tolerance)
    x, report = smooth(return_report=True)
    assert contest.is_met(x)
    error = contest.error(x)
    del x
    [ours] = medians(smooth)
    theirs: list[float] = []
    for peer in SOLVERS:
        best = min(theirs, default=math.inf)
        # hypre is solved afresh for each number of steps, until that is enough.
        patience = 4 if peer == "hypre" else 1
        theirs.append(peer_seconds(peer, contest, patience * min(2 + 1.5 * best, 10 + 10 * ours)))
    size = [f"{graph.n_nodes:,}", f"{graph.n_edges:,}", str(job.y.shape[1])]
    outcome = [report["plan"], f"{error:.0e}", shown(ours), *map(shown, theirs)]
    print(name, *outcome, flush=True)
    return [name, *size, *outcome, f"**{min(theirs) / ours:.1f}×**"], min(theirs) / ours


def publish(block: str, results: list[tuple[list[str], float]]) -> None:
    headings = ["job", "nodes", "edges", "columns", "plan", "true error", "rsforest"]
    rows, speedups = zip(*results, strict=True)
    mean = f"The geometric mean of the speed-ups is {statistics.geometric_mean(speedups):.1f}."
    replace_block(PAGE, block, f"{table([*headings, *SOLVERS, 'speed-up'], rows)}\n\n{mean}")


def race_all(block: str, jobs: dict[str, Callable[[], Job]], _: Path) -> None:
    publish(block, [race(name, contest_of(make(), TOLERANCE)) for name, make in jobs.items()])


def synthetic(folder: Path) -> None:
    results = []
    for name, (kind, q) in peer_jobs.SYNTHETIC.items():
        contest = contest_of(peer_jobs.generated(kind, q, folder), 0)
        for contest.tolerance in (1e-2, 1e-6):
            results.append(race(f"{name}, to {contest.tolerance:.0e}", contest))
    publish("synthetic", results)


def cores(folder: Path) -> None:
    """The real jobs on one thread and on two, and against the memory system."""
    [rates], rows = bench("ratios", "memory"), []
    for name, make in peer_jobs.REAL.items():
        job = make()
        (nodes, columns), graph = job.y.shape, rsforest.Graph(job.weights)
        graph.save(folder / "g.rsg")
        np.save(folder / "q.npy", job.q * np.ones(nodes))
        np.save(folder / "y.npy", job.y)
        [found] = bench("ratios", "cores", str(folder))
        matrix = 8 * nodes + job.weights.nnz * (4 if job.weights.max() == 1 else 8)
        least = (math.ceil(columns / 16) * matrix + 2 * job.y.nbytes) / rates["streaming"]
        rows.append([name, f"{found['threads']:.2f}×", f"{found['pass_seconds'] / least:.0f}×"])
    headings = ["job", "two threads"]
    replace_block(PAGE, "cores", table([*headings, "a pass, over its limit"], rows))


def scattered_gaps() -> list[float]:
    job = peer_jobs.fashion()
    whole = job.y[:, 360:424].copy()
    holed = np.where(np.random.default_rng(0).random(whole.shape) < 0.3, np.nan, whole)
    smooth = partial(rsforest.smooth, rsforest.Graph(job.weights), q=job.q, tol=TOLERANCE)
    first = Job(job.weights, job.q * ~np.isnan(holed[:, 0]), whole[:, :1])
    exact = rsforest.smooth(job.weights, holed[:, :1].astype(np.float64), job.q, tol=1e-10)
    assert np.allclose(first.matrix() @ exact, first.right_hand_side(first.y), atol=1e-6)
    assert Contest(first, exact, TOLERANCE).is_met(smooth(holed))
    return medians(lambda: smooth(holed), lambda: smooth(whole))


def ten_decades() -> list[float]:
    """A cube from the brain scan, held at 0 and 1 on two faces."""
    from sksparse.cholmod import cholesky

    cube = peer_jobs.brain_scan()[70:110, 90:130, 70:110].astype(np.float64)
    light = (cube / cube.std()).ravel()
    weights = peer_jobs.pixel_graph(
        cube >= 0, lambda a, b: np.exp(-130 * (light[a] - light[b]) ** 2) + 1e-10
    )
    y, graph = np.full(cube.size, np.nan), rsforest.Graph(weights)
    y[: cube[0].size], y[-cube[0].size :] = 0, 1
    free, laplacian = np.isnan(y), Job(weights, 0, y).matrix()
    matrix, b = laplacian[free][:, free].tocsc(), weights[free] @ np.nan_to_num(y)
    exact, x = cholesky(matrix)(b), rsforest.smooth(graph, y, clamp=True)[free]
    assert np.linalg.norm(x - exact) <= 1e-2 * np.linalg.norm(exact - exact.mean())
    return medians(lambda: rsforest.smooth(graph, y, clamp=True), lambda: cholesky(matrix)(b))


def pairs(folder: Path) -> None:
    """Ratios of two times that a user can choose between."""
    social = peer_jobs.generated(*peer_jobs.SYNTHETIC["social"], folder)
    graph, surface = rsforest.Graph(social.weights), peer_jobs.REAL["surface"]()
    mesh, tile = rsforest.Graph(surface.weights), surface.y[:, :16].copy()
    solver = rsforest.Solver(mesh, surface.q, tol=TOLERANCE)
    times = {
        "64 columns of fashion, each with its own 30% missing / with none": scattered_gaps(),
        "64,000 clamped voxels with weights from 1e-10 to 1 / CHOLMOD": ten_decades(),
        "`Graph(csr)` of social / its solve to 1e-2": medians(
            lambda: rsforest.Graph(social.weights), lambda: rsforest.smooth(graph, social.y, 1)
        ),
        "16 columns of surface: `smooth` / a later call of a `Solver`": medians(
            lambda: rsforest.smooth(mesh, tile, surface.q, tol=TOLERANCE),
            lambda: solver.smooth(tile),
        ),
    }
    rows = ([title, shown(a), shown(b), f"**{a / b:.2f}**"] for title, (a, b) in times.items())
    replace_block(PAGE, "pairs", table(["first / second", "first s", "second s", "ratio"], rows))


def plain_part_means(y: Array, folder: Path) -> tuple[Callable[[], None], Array]:
    """part_means.c on ready tiles of y, with the forests in f.npy, and its first tile's result."""
    drawn, nodes = np.load(folder / "f.npy"), len(y)
    roots = drawn[:, 3] * nodes + drawn[:, 2]
    # Trees are numbered as they first appear, which keeps those in use close together.
    _, firsts, trees = np.unique(roots, return_index=True, return_inverse=True)
    tree_of, forests = firsts.argsort().argsort()[trees], len(roots) // nodes
    shared = [
        on_cache_lines(tree_of, np.int32),
        on_cache_lines(1 / forests / np.bincount(tree_of), np.float32),
    ]
    means = on_cache_lines(np.zeros((len(firsts), 16)), np.float32)
    advance = compiled("part_means.c", 16, np.float32)
    tiles = [
        [*shared, on_cache_lines(tile, np.float32), means, on_cache_lines(tile, np.float32)]
        for tile in np.hsplit(y, y.shape[1] // 16)
    ]

    def apply() -> None:
        for arrays in tiles:
            addresses = (array.ctypes.data for array in arrays)
            state = np.array([nodes, forests, len(firsts), *addresses], np.int64)
            advance(ctypes.c_void_p(state.ctypes.data))

    return apply, tiles[0][-1]


def kept_forests(folder: Path) -> None:
    """32 kept forests on 64 columns and one thread, over the bare arithmetic in C."""
    rows = []
    for kind, q in KEPT_GRAPHS.items():
        command(f"generate {kind} -o g.rsg", folder)
        command(f"sample g.rsg -q {q} --forests 32 -o f.npy", folder)
        graph = rsforest.Graph(folder / "g.rsg")
        y = np.random.default_rng(0).standard_normal((graph.n_nodes, 64), np.float32)
        plain, expected = plain_part_means(y, folder)
        bare = rsforest.Solver(graph, q, forests=32, threads=1, step="none", groups=1)
        usual = rsforest.Solver(graph, q, forests=32, threads=1)
        theirs, *ours = medians(plain, partial(bare.smooth, y), partial(usual.smooth, y))
        assert np.allclose(bare.smooth(y)[:, :16], expected, atol=1e-4)
        ratios = [f"{seconds / theirs:.1f}" for seconds in ours]
        rows.append([f"`{kind}`", str(q), shown(theirs), *ratios])
    headings = ["graph", "q", "C, seconds", "no step", "with the step and the error"]
    replace_block(PAGE, "plain", table(headings, rows))


def median_report(arguments: str, folder: Path) -> Record:
    """The report of the median run: of an odd number, over at least eight seconds."""
    reports: list[Record] = []
    end = time.perf_counter() + 8
    while len(reports) % 2 == 0 or time.perf_counter() < end:
        command(f"{arguments} --threads 2 --report r.json", folder)
        reports.append(json.loads((folder / "r.json").read_text()))
    return sorted(reports, key=lambda report: float(report["seconds"]["solve"]))[len(reports) // 2]


def spreading(adjacency: Matrix, labels: Array, truth: Array, goal: float) -> tuple[float, float]:
    """F ← αWD⁻¹F + Y in f32, until the accuracy reaches the goal. The checks are not timed."""
    start, unknown = time.perf_counter(), labels < 0
    degrees = np.maximum(np.ravel(adjacency.sum(axis=1)), 1)
    walk = (adjacency @ scipy.sparse.diags(2 / 3 / degrees)).astype(np.float32).tocsr()
    known = np.flatnonzero(~unknown)
    scores = np.zeros((len(labels), truth.max() + 1), dtype=np.float32)
    scores[known, labels[known]] = 1
    for _ in range(100):
        scores = walk @ scores
        scores[known, labels[known]] += 1
        paused = time.perf_counter()
        classes = scores.argmax(axis=1)
        seconds, accuracy = time.perf_counter() - start, np.mean((classes == truth)[unknown])
        if accuracy >= goal:
            break
        start += time.perf_counter() - paused
    return seconds, float(accuracy)


def classifying(folder: Path) -> None:
    from sknetwork.classification import DiffusionClassifier

    kind = "planted --nodes 1000000 --classes 16 --degree 20 --mixing 0.2"
    command(f"generate {kind} -o g.rsg --labels truth.npy", folder)
    command("export g.rsg -o g.npz", folder)
    truth, adjacency = np.load(folder / "truth.npy"), scipy.sparse.load_npz(folder / "g.npz")
    labels = np.full_like(truth, -1)
    for members in (np.flatnonzero(truth == label)[:100] for label in range(16)):
        labels[members] = truth[members]
    np.save(folder / "labels.npy", labels)

    results = {}
    for title, flags in (("rsforest", ""), ("rsforest `--tol 0.03`", "--tol 0.03")):
        report = median_report(
            f"classify g.rsg labels.npy --truth truth.npy -o c.npy {flags}", folder
        )
        results[title] = report["seconds"]["solve"], report["accuracy"]
    goal = results["rsforest"][1] - 0.001
    runs = [spreading(adjacency, labels, truth, goal) for _ in range(3)]
    results["SciPy loop"] = statistics.median(run[0] for run in runs), runs[0][1]
    for steps in (3, 4, 5, 7, 10):
        start = time.perf_counter()
        classes = DiffusionClassifier(n_iter=steps).fit_predict(adjacency, labels)
        seconds, accuracy = time.perf_counter() - start, np.mean((classes == truth)[labels < 0])
        if accuracy >= goal:
            break
    results[f"scikit-network diffusion, {steps} steps"] = seconds, accuracy
    rows = (
        [
            title,
            shown(seconds),
            f"{100 * accuracy:.2f}%",
            f"{seconds / results['rsforest'][0]:.1f}×",
        ]
        for title, (seconds, accuracy) in results.items()
    )
    replace_block(PAGE, "classify", table(["", "seconds", "accuracy", "time over ours"], rows))


SECTIONS: dict[str, Callable[[Path], None]] = {
    "real": partial(race_all, "real", peer_jobs.REAL),
    "further": partial(race_all, "further", peer_jobs.FURTHER),
    "synthetic": synthetic,
    "cores": cores,
    "pairs": pairs,
    "plain": kept_forests,
    "classify": classifying,
}


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
