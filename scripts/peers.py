#!/usr/bin/env python3
"""Races runs by accuracy against other libraries, and rewrites that part of docs/performance.md.

Needs scripts/requirements-peers.txt, on x86-64 Linux. It takes about 8 minutes on two cores.
"""

import argparse
import json
import math
import multiprocessing
import os
import statistics
import tempfile
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "2"

import numpy as np  # noqa: E402
import scipy.sparse  # noqa: E402
from common import Record, cargo, replace_block, rsforest, save, table  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from peer_solvers import SOLVERS, TARGETS, Array, Operator, Problem, Seconds  # noqa: E402

PAGE = "performance.md"
WORKLOADS = {
    "social": ("ba --nodes 1000000 --links 10", 1.0),
    "dense": ("ba --nodes 200000 --links 50", 5.0),
    "mesh": ("grid --rows 1000", 0.01),
}


def median_report(arguments: str, folder: Path) -> Record:
    """The report of the median run: of an odd number, over at least eight seconds."""
    reports: list[Record] = []
    end = time.perf_counter() + 8
    while len(reports) % 2 == 0 or time.perf_counter() < end:
        rsforest(f"{arguments} --threads 2 --report r.json", folder)
        reports.append(json.loads((folder / "r.json").read_text()))
    return sorted(reports, key=lambda report: float(report["seconds"]["solve"]))[len(reports) // 2]


def prepare(kind: str, q: float, folder: Path) -> Problem:
    """Writes g.rsg and y.npy. The exact first column is certified by its residual in SciPy."""
    rsforest(f"generate {kind} --seed 1 -o g.rsg --signals y.npy -k 16 -q {q}", folder)
    rsforest("export g.rsg -o g.npz", folder)
    y = np.load(folder / "y.npy")
    np.save(folder / "first.npy", y[:, 0].astype(np.float64))
    rsforest(f"smooth g.rsg first.npy -q {q} --tol 1e-9 -o exact.npy", folder)
    problem = Problem(scipy.sparse.load_npz(folder / "g.npz"), q, y, np.load(folder / "exact.npy"))
    residual = y[:, 0] - problem.matrix() @ problem.exact_first_column / q
    assert np.linalg.norm(residual) < 1e-8 * np.linalg.norm(problem.exact_first_column)
    return problem


def ours(problem: Problem, method: str, folder: Path) -> Seconds:
    """The seconds to each target, with the true error checked."""
    results = []
    for target in TARGETS:
        job = f"smooth g.rsg y.npy -q {problem.q} --tol {target} --method {method} -o x.npy"
        results.append(median_report(job, folder)["seconds"]["solve"])
        assert problem.error(np.load(folder / "x.npy")[:, 0]) <= target
    return results


def within(name: str, problem: Problem, limit: float | None) -> Seconds:
    """Runs a solver in a process of its own. Past the limit, it is slower than another."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: sender.send(SOLVERS[name](problem)))
    child.start()
    sender.close()
    seconds: Seconds = receiver.recv() if receiver.poll(limit) else [math.inf] * len(TARGETS)
    child.kill()
    return seconds


def shown(seconds: float) -> str:
    return f"{seconds:.3g}" if seconds < math.inf else "–"


def smoothing(folder: Path) -> None:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    rows, against_cg = [], []
    panels = figure.subplots(1, len(WORKLOADS), sharex=True, sharey=True)
    for axes, (name, (kind, q)) in zip(panels, WORKLOADS.items(), strict=True):
        problem = prepare(kind, q, folder)
        default, cg = ours(problem, "forest", folder), ours(problem, "cg", folder)
        axes.loglog(default, TARGETS, "ko-", linewidth=2.5, label="rsforest")
        peers: dict[str, Seconds] = {}
        for index, peer in enumerate(SOLVERS):
            limit = 3 + min(seconds[-1] for seconds in peers.values()) if index > 1 else None
            peers[peer] = within(peer, problem, limit)
            label = peer if min(peers[peer]) < math.inf else f"{peer} (cut off)"
            axes.loglog(peers[peer], TARGETS, "o--", label=label)
        axes.set(title=name, xlabel="seconds")
        for index, target in enumerate(TARGETS):
            theirs, own = [seconds[index] for seconds in peers.values()], default[index]
            cells = [name, f"{target:.0e}", shown(own)]
            rows.append([*cells, *map(shown, theirs), f"**{min(theirs) / own:.1f}×**"])
            against_cg.append([*cells, shown(cg[index]), f"{cg[index] / own:.2f}×"])
    panels[0].set_ylabel("relative error asked for")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save(figure, "peers")
    replace_block(PAGE, "peers", table(["graph", "error", "rsforest", *SOLVERS, "speed-up"], rows))

    job = "smooth g.rsg y.npy -q 1e-4 --tol 1e-2 -o x.npy --method"
    own, plain = (median_report(f"{job} {m}", folder)["seconds"]["solve"] for m in ("forest", "cg"))
    against_cg.append(["mesh, q = 1e-4", "1e-02", shown(own), shown(plain), f"{plain / own:.2f}×"])
    headings = ["graph", "error", "default", "`--method cg`", "speed-up"]
    replace_block(PAGE, "against-cg", table(headings, against_cg))


def spreading(adjacency: Operator, labels: Array, truth: Array, goal: float) -> tuple[float, float]:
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
    rsforest(f"generate {kind} -o g.rsg --labels truth.npy", folder)
    rsforest("export g.rsg -o g.npz", folder)
    truth, adjacency = np.load(folder / "truth.npy"), scipy.sparse.load_npz(folder / "g.npz")
    labels = np.full_like(truth, -1)
    for members in (np.flatnonzero(truth == label)[:100] for label in range(16)):
        labels[members] = truth[members]
    np.save(folder / "labels.npy", labels)

    results = {}
    for title, flags in (("rsforest", ""), ("rsforest `--tol 0.3`", "--tol 0.3")):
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


def main() -> None:
    sections = {"smooth": smoothing, "classify": classifying}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="?", choices=list(sections), help="default: both")
    chosen = parser.parse_args().section
    cargo("build", "--release")
    for name, measure in sections.items():
        if chosen in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder))


if __name__ == "__main__":
    main()
