#!/usr/bin/env python3
"""Measures the engine, and rewrites the tables of docs/performance.md.

Needs scripts/requirements.txt, GNU time, and 12 GB in the temporary folder. The real graphs are
included when RSFOREST_DATA is set. All sections take about 15 minutes on two cores.
"""

import json
import os
import platform
import statistics
import subprocess
import textwrap
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
from common import (
    Record,
    Usage,
    bench,
    cargo,
    replace_block,
    rsforest,
    run_sections,
    table,
)

PAGE = "performance.md"
WORKLOADS = ["social", "dense", "mesh"]
REAL_GRAPHS = ["enron", "ddi", "pubmed", "4elt"]
FORESTS = 32
PHASES = ["sampling", "part means", "reduction", "step"]


def machine(_: Path) -> None:
    """The hardware and the compiler."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (s.partition(":") for s in lines)}
    cpu = facts.get("model name", platform.processor())
    if "cpu family" in facts:  # Virtual machines often hide the generation from the name.
        cpu += f" (family {facts['cpu family']}, model {facts['model']})"
    version = " ".join(cargo("--version").split()[:2])
    replace_block(PAGE, "machine", f"{cpu}, {os.cpu_count()} cores, {version}.")


def baseline(_: Path) -> None:
    """Against the textbook estimator, and against the memory system."""
    names = WORKLOADS + (REAL_GRAPHS if "RSFOREST_DATA" in os.environ else [])
    results = bench("baseline", *(f"{name}:1,16" for name in names))
    alone = {r["workload"]: r["speedup"] for r in results if r["columns"] == 1}
    at_16 = {r["workload"]: r for r in results if r["columns"] == 16}
    rows = (
        [
            name,
            f"{r['nodes']:,}",
            f"{r['edges']:,}",
            f"{r['q']:.3g}",
            f"{r['textbook_seconds']:.3g}",
            f"{r['seconds']:.3g}",
            f"**{r['speedup']:.1f}×**",
            f"{alone[name]:.1f}×",
            f"{r['plain_error']:.3f}",
            f"{r['stepped_seconds']:.3g}",
            f"{r['error']:.3f}",
        ]
        for name, r in at_16.items()
    )
    headings = ["graph", "nodes", "edges", "q", "textbook s", "rsforest s", "speed-up"]
    headings += ["with one column", "error", "stepped s", "its error"]
    replace_block(PAGE, "baseline", table(headings, rows))
    limit([at_16[name] for name in WORKLOADS])


def least_bytes(result: Record) -> list[float]:
    """What each phase must move at least: every array once, as if the cache held all the rest."""
    nodes, signals = result["nodes"], 4 * result["nodes"] * result["columns"]
    graph, partitions = 8 * nodes + 8 * result["edges"], 4 * nodes * FORESTS
    return [graph + partitions, partitions + signals, partitions + 3 * signals, graph + 4 * signals]


def limit(results: list[Record]) -> None:
    """Each phase against the time that its bytes take at the measured bandwidth."""
    [rates] = bench("ratios", "memory")
    rows = []
    for result in results:
        limits = [size / rates["streaming"] for size in least_bytes(result)]
        pairs = zip(result["phases"], limits, strict=True)
        gather = 2 * result["edges"] * 64 / rates["random"]
        cells = (f"{1e3 * took:.0f} / {1e3 * least:.0f}" for took, least in pairs)
        rows.append(
            [
                result["workload"],
                *cells,
                f"{result['stepped_seconds'] / sum(limits):.0f}×",
                f"{1e3 * gather:.0f}",
            ]
        )
    bandwidth = (
        f"Two threads read {rates['streaming'] / 1e9:.1f} GB/s in order, and "
        f"{rates['random'] / 1e9:.1f} GB/s as cache lines at random. In ms, measured / limit:"
    )
    headings = ["graph", *PHASES, "all, over the limit", "one random line an arc"]
    replace_block(PAGE, "limit", f"{bandwidth}\n\n{table(headings, rows)}")


def ratios(_: Path) -> None:
    """The engine against itself."""
    titles = {
        "threads": "one thread / two threads",
        "one forest": "the same, with a single forest",
        "columns": "64 runs of one column / one run of 64",
        "weights": "weighted / unweighted",
        "labels": "40 classes as a dense signal / as labels",
    }
    results = bench("ratios", "threads", "columns", "weights", "labels")
    values = {(r["ratio"], r["workload"]): f"{r['value']:.2f}" for r in results}
    names = [*WORKLOADS, "hub"]
    rows = ([title, *(values.get((key, n), "") for n in names)] for key, title in titles.items())
    replace_block(PAGE, "ratios", table(["ratio of times", *names], rows))


def scipy_import(path: Path) -> tuple[float, int]:
    """The seconds that pandas and SciPy take, and the edges that they find."""
    start = time.perf_counter()
    ends = pd.read_csv(path, dtype=np.int32).to_numpy()
    size = ends.max() + 1
    listed = (np.ones(len(ends), dtype=bool), (ends[:, 0], ends[:, 1]))
    directed = scipy.sparse.csr_matrix(listed, shape=(size, size))
    edges = directed.maximum(directed.T).nnz // 2
    return time.perf_counter() - start, edges


def importing(folder: Path) -> None:
    """10⁷ text edges, sorted and shuffled."""
    rsforest("generate ba --nodes 1000000 -o sorted.csv", folder)
    shuffled = pd.read_csv(folder / "sorted.csv").sample(frac=1, random_state=0)
    shuffled.to_csv(folder / "shuffled.csv", index=False)
    rows = []
    for name in ("sorted", "shuffled"):
        theirs, ours = [], []
        for turn in range(9):
            theirs.append(scipy_import(folder / f"{name}.csv"))
            ours.append(rsforest(f"import {name}.csv -o {name}{turn}.rsg --threads 2", folder))
        info = json.loads(
            cargo("run", "--release", "--", "info", "--json", "--quiet", folder / f"{name}0.rsg")
        )
        assert info["edges"] == theirs[0][1]
        slow = statistics.median(seconds for seconds, _ in theirs)
        fast = statistics.median(usage.seconds for usage in ours)
        rows.append([name, f"{slow:.2f}", f"{fast:.2f}", f"**{slow / fast:.1f}×**"])
    replace_block(
        PAGE, "import", table(["edges", "pandas + SciPy s", "import s", "speed-up"], rows)
    )


def memory(folder: Path) -> None:
    """Whole commands on social."""
    rsforest("generate ba --nodes 1000000 -o g.rsg --signals y.npy -k 16 -q 1", folder)
    rows, digests = [], set()
    for flags in (
        "--forests 64 --threads 2",
        "--forests 64 --threads 16",
        "--forests 64 --memory 400M",
        "--tol 1e-2",
    ):
        usage = rsforest(f"smooth g.rsg y.npy -q 1 {flags} -o x.npy --report r.json", folder)
        load = json.loads((folder / "r.json").read_text())["seconds"]["load"]
        rows.append([f"`{flags}`", f"{usage.seconds:.1f}", f"{load:.3f}", f"{usage.megabytes:.0f}"])
        digests.add(hash((folder / "x.npy").read_bytes()))
    assert len(digests) == 2, "the runs by budget must agree"
    headings = ["flags", "whole command s", "of which loading", "peak MB"]
    replace_block(PAGE, "memory", table(headings, rows))


def streaming(folder: Path) -> None:
    """More columns and more classes than the memory limit holds."""
    nodes, columns = 62_500, 8_000
    rsforest(f"generate ba --nodes {nodes} -o g.rsg", folder)
    y = np.lib.format.open_memmap(folder / "y.npy", "w+", np.float32, (nodes, columns))
    for seed, block in enumerate(np.array_split(y, 100)):
        np.random.default_rng(seed).standard_normal(dtype=np.float32, out=block)
    y.flush()
    np.save(folder / "last.npy", y[:, -1].astype(np.float64))
    rsforest("smooth g.rsg last.npy -q 1 --tol 1e-9 -o exact.npy", folder)
    exact = np.load(folder / "exact.npy")
    job = "smooth g.rsg y.npy -q 1 --memory 500M -o x.npy"
    # A fortieth of the columns make one panel, which nothing overlaps.
    np.save(folder / "part.npy", y[:, : columns // 40])
    rounds = []
    for _ in range(3):
        start = time.perf_counter()
        copy = "cp --reflink=never y.npy x.npy; sync x.npy"
        subprocess.run(copy, shell=True, cwd=folder, check=True)
        copying = time.perf_counter() - start
        (folder / "x.npy").unlink()
        whole = rsforest(job, folder)
        last = np.load(folder / "x.npy", mmap_mode="r")[:, -1].copy()
        assert np.linalg.norm(last - exact) <= 1e-2 * np.linalg.norm(exact - exact.mean())
        (folder / "x.npy").unlink()
        rsforest("smooth g.rsg part.npy -q 1 -o p.npy --report r.json", folder)
        solving = 40 * json.loads((folder / "r.json").read_text())["solve_seconds"]["steps"]
        rounds.append([whole.megabytes, solving, copying, whole.seconds])
    peak, solving, copying, seconds = np.median(rounds, axis=0)
    row = [f"{peak:.0f}", *(f"{value:.1f}" for value in (solving, copying, seconds))]
    row.append(f"**{seconds / (solving + copying):.2f}**")

    rsforest("generate ba --nodes 70000 --links 2 -o small.rsg", folder)
    np.save(folder / "labels.npy", np.where(np.arange(70_000) < 60_000, np.arange(70_000), -1))
    usage = rsforest("classify small.rsg labels.npy --forests 8 --memory 1G -o c.npy", folder)
    classes = np.load(folder / "c.npy")
    assert np.array_equal(classes[:60_000], np.arange(60_000)) and classes.min() == 0
    text = (
        "Under `--memory 1G`, `classify --forests 8` takes 60,000 classes on 70,000 nodes in "
        f"{usage.seconds:.0f} s, with a peak of {usage.megabytes:.0f} MB."
    )
    headings = ["peak MB", "solving alone s", "copying the file s", "whole command s"]
    times = table([*headings, "over solving and copying"], [row])
    replace_block(PAGE, "streaming", f"{times}\n\n{textwrap.fill(text, 100)}")


def scale(folder: Path) -> None:
    """From a text file to a result, at 10⁶ and at 10⁷ nodes."""
    commands = {
        "`import`": "import g.csv -o g.rsg",
        "`import --memory 250M`": "import g.csv -o g.rsg --memory 250M",
        "`smooth --forests 32`": "smooth g.rsg y.npy -q 1 --forests 32 -o x.npy --report r.json",
    }
    columns = []
    for nodes in (10**6, 10**7):
        rsforest(f"generate ba --nodes {nodes} -o g.csv", folder)
        y = np.random.default_rng(0).standard_normal((nodes, 16), dtype=np.float32)
        np.save(folder / "y.npy", y)
        columns.append([rsforest(command, folder) for command in commands.values()])
        # Smoothing keeps the sum of a column, and the Jacobi step does so on average.
        assert np.allclose(np.load(folder / "x.npy").mean(axis=0), y.mean(axis=0), atol=1e-3)
    rows = (
        [
            title,
            *(f"{usage.seconds:.1f} s, {usage.megabytes:,.0f} MB" for usage in (small, large)),
            f"{large.seconds / small.seconds:.1f}×",
        ]
        for title, small, large in zip(commands, *columns, strict=True)
    )
    headings = ["command", "10⁶ nodes, 10⁷ edges", "10⁷ nodes, 10⁸ edges", "growth in time"]
    replace_block(PAGE, "scale", table(headings, rows))
    projection(folder, importing=columns[-1][1], smoothing=columns[-1][2])


def projection(folder: Path, importing: Usage, smoothing: Usage) -> None:
    """The largest job of `scale`, which is still in the folder, a hundred times over."""
    phases = json.loads((folder / "r.json").read_text())["solve_seconds"]
    forest = (phases["sampling"] + phases["part_means"] + phases["reduction"]) / FORESTS
    job = "smooth g.rsg y.npy -q 1 --forests 2"
    rsforest(f"{job} --shard 1/1 -o 1.rss", folder)
    merging = rsforest("merge g.rsg y.npy 1.rss -o x.npy", folder)
    np.save(folder / "one.npy", np.load(folder / "y.npy", mmap_mode="r")[:, 0])
    narrow = rsforest("smooth g.rsg one.npy -q 1 --forests 32 -o x.npy", folder)
    graph, shard = ((folder / name).stat().st_size / 1e9 for name in ("g.rsg", "1.rss"))
    link = 1.25  # gigabytes a second
    seconds = {
        "`import`, sorting on disk": importing.seconds,
        "one forest": forest,
        "the step": phases["steps"],
        "merging one shard, with the step and the output": merging.seconds,
        "sending one shard at 10 Gbit/s": shard / link,
    }
    gigabytes = {
        "the graph file": graph,
        "peak memory, the graph included": smoothing.megabytes / 1e3,
        "the same for one column": narrow.megabytes / 1e3,
        "one shard": shard,
    }
    rows = [
        [name, f"{value:.2g} s", f"{100 * value / 60:.2g} min"] for name, value in seconds.items()
    ]
    rows += [
        [name, f"{value:.2g} GB", f"{100 * value:.0f} GB"] for name, value in gigabytes.items()
    ]
    alone, sending = 100 * 1024 * forest / 3600, 100 * 8 * shard / link / 3600
    example = (
        f"So 1,024 forests would take {alone:.0f} hours on one such machine. "
        f"As 8 shards they would take {alone / 8:.1f} hours, "
        f"and the merge would read {0.8 * shard:.1f} TB, "
        f"which is {sending:.1f} hours on that link. "
        f"Sending a shard costs as much as {shard / link / forest:.0f} forests on two cores, "
        "and more on more cores."
    )
    headings = ["", "measured at 10⁷ nodes", "projected to 10⁹ nodes, 10¹⁰ edges"]
    replace_block(
        "cluster.md", "projection", f"{table(headings, rows)}\n\n{textwrap.fill(example, 100)}"
    )


SECTIONS: dict[str, Callable[[Path], None]] = {
    "machine": machine,
    "baseline": baseline,
    "ratios": ratios,
    "import": importing,
    "memory": memory,
    "streaming": streaming,
    "scale": scale,
}


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
