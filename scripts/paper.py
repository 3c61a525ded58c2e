#!/usr/bin/env python3
"""Runs the paper's experiments, and rewrites the plots, CSV files and tables of docs/paper.md.

Needs scripts/requirements.txt. Data sets are looked for under RSFOREST_DATA, or else in data/.
"""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from common import DOCS, ROOT, cargo, chosen_sections, replace_block, save, table
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

PAGE = "paper.md"
RESULTS = DOCS / "results"
DATA = ROOT / Path(os.environ.get("RSFOREST_DATA", "data"))
NAMES = {
    "noisy": "noisy y",
    "exact": "exact",
    "none": "x̄ (no step)",
    "safe": "z̄, safe α",
    "adaptive": "z̄, α̂",
    "adaptive-2-groups": "z̄, α̂ from two groups",
    "best": "z̄, α*",
    "jacobi": "z̄, jacobi",
    "default": "rsforest default",
}
COLOURS = {"noisy": "0.6", "exact": "black", "none": "C0", "safe": "C1", "adaptive": "C2"}
COLOURS |= {"best": "C4", "jacobi": "C3", "default": "C3"}


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{name}.csv")


def step_size() -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rows = []
    results = read("step_size").groupby("graph", sort=False)
    for axes, (graph, result) in zip(figure.subplots(1, 2), results, strict=True):
        curve = result[result.rule == "fixed"]
        rules = result[result.rule != "fixed"].set_index("rule")
        error = rules.squared_error
        axes.plot(curve.alpha, curve.squared_error, color="black", label="z̄, fixed α")
        for rule in ("none", "jacobi"):
            axes.axhline(error[rule], color=COLOURS[rule], linestyle="--", label=NAMES[rule])
        for rule, marker, size in (("safe", "s", 9), ("adaptive", "o", 7), ("best", "x", 10)):
            point = rules.alpha[rule], error[rule]
            axes.plot(*point, marker, color=COLOURS[rule], markersize=size, label=NAMES[rule])
        axes.set(title=graph, xlabel="step size α", ylabel="squared error", yscale="log")
        axes.set_yticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
        axes.set_yticks([], minor=True)
        gains = (f"{error['none'] / error[rule]:.2f}" for rule in rules.index[1:])
        rows.append([graph, *gains, f"{rules.alpha['safe']:.4f}", f"{rules.alpha['best']:.4f}"])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    save(figure, "step_size")
    headings = ["graph", *(NAMES[rule] for rule in rules.index[1:]), "safe α", "α*"]
    replace_block(PAGE, "step-size", table(headings, rows))


def taxi() -> None:
    zones, edges, psnr = read("taxi_map"), read("taxi_edges"), read("taxi_psnr")
    for name in ("taxi_map", "taxi_edges"):
        (RESULTS / f"{name}.csv").unlink()
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    maps = figure.subplots(1, 3, sharey=True)
    titles = {"clean": "median fare", "noisy": "with noise", "exact": "exact solution, q = 0.32"}
    segments = list(zones[["longitude", "latitude"]].to_numpy()[edges.to_numpy()])
    for axes, (column, title) in zip(maps, titles.items(), strict=True):
        axes.add_collection(LineCollection(segments, color="0.8", linewidth=0.5, zorder=0))
        dots = axes.scatter(zones.longitude, zones.latitude, 16, zones[column], vmin=5, vmax=80)
        axes.set(title=title, xlabel="longitude", aspect=1.32)
    maps[0].set_ylabel("latitude")
    figure.colorbar(dots, ax=maps, label="dollars", extend="both", shrink=0.8)
    save(figure, "taxi_maps")

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    methods = list(psnr.columns[1:])
    for method in methods:
        style = ":" if method == "jacobi" else "-"
        axes.plot(psnr.q, psnr[method], style, color=COLOURS[method], label=NAMES[method])
    axes.set(xlabel="q", ylabel="PSNR (dB), N = 2", xscale="log")
    figure.legend(loc="outside right center")
    save(figure, "taxi_psnr")
    chosen = psnr[psnr.q.isin([0.32, 3])].to_numpy()
    rows = ([f"{q:g}", *(f"{value:.2f}" for value in values)] for q, *values in chosen)
    replace_block(PAGE, "taxi", table(["q", *(NAMES[method] for method in methods)], rows))


def citations() -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    results = read("citations")
    methods = list(results.columns[3:])
    graphs = results.groupby("graph", sort=False)
    for axes, (graph, result) in zip(figure.subplots(1, 2), graphs, strict=True):
        for method in methods:
            style = "--" if method in ("adaptive", "default") else "-"
            x = result.labels_per_class
            axes.plot(x, result[method], style, color=COLOURS[method], label=NAMES[method])
        axes.set(title=f"{graph}, {result.nodes.iloc[0]:,} nodes", xticks=[1, 5, 10, 15, 20])
        axes.set(xlabel="labels a class", ylabel="accuracy (%)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    save(figure, "citations")
    chosen = results[results.labels_per_class.isin([2, 20])].to_numpy()
    rows = ([graph, count, *(f"{v:.1f}" for v in values)] for graph, _, count, *values in chosen)
    headings = ["graph", "labels a class", *(NAMES[method] for method in methods)]
    replace_block(PAGE, "citations", table(headings, rows))


def speed() -> None:
    labels = {"forests": "z̄ of N forests", "default": "--tol"}
    labels |= {"residual": "--tol, then 8 forests"}
    labels |= {"cg": "--method cg"}
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    workloads = read("error_time").groupby("workload", sort=False)
    for axes, (name, result) in zip(figure.subplots(1, 3, sharey=True), workloads, strict=True):
        for method, points in result.groupby("method", sort=False):
            axes.semilogy(points.seconds, points.error, "o-", label=labels[str(method)])
        axes.set(title=name, xlabel="seconds", xlim=(0, None))
    figure.axes[0].set_ylabel("true relative error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save(figure, "error_time")

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    of_alpha, of_result = figure.subplots(1, 2)
    for graph, result in read("alpha_bias").groupby("graph", sort=False):
        bias = 100 * (result.mean_alpha / result.alpha_star - 1)
        spread = 200 * result.standard_error / result.alpha_star
        of_alpha.errorbar(result.forests, bias, spread, marker="o", label=graph)
        of_result.loglog(result.forests, result.bias_of_result, "o-", label=graph)
    slope = 0.3 * result.bias_of_result.iloc[0] * result.forests.iloc[0] / result.forests
    of_result.loglog(result.forests, slope, "k:", label="slope of 1/N")
    of_alpha.axhline(0, color="black", linewidth=0.8)
    of_alpha.set(ylabel="mean α̂ over α* (%, ± 2 s.e.)", xscale="log")
    of_result.set(ylabel="relative bias of z̄")
    for axes in (of_alpha, of_result):
        axes.set_xticks(result.forests, result.forests)
        axes.set_xticks([], minor=True)
        axes.set_xlabel("forests N")
        axes.legend()
    save(figure, "alpha_bias")


TAXI_HELP = (
    "it needs a table of New York's taxi zones, by id, with the columns zone_id, name, longitude, "
    "latitude, median_total_amount and trips; docs/paper.md says how to make it"
)
# The plots of each experiment, the files that it needs, and how to get them.
EXPERIMENTS: dict[str, tuple[Callable[[], None], list[str], str]] = {
    "step-size": (step_size, [], ""),
    "taxi": (taxi, ["nyc_taxi/zones.csv"], TAXI_HELP),
    "citations": (
        citations,
        ["cora/cora.cites", "citeseer/citeseer.cites"],
        "run scripts/get_linqs.sh",
    ),
    "speed": (speed, [], ""),
}


def main() -> None:
    names = chosen_sections(__doc__, EXPERIMENTS)
    RESULTS.mkdir(exist_ok=True)
    for name in names:
        plot, files, advice = EXPERIMENTS[name]
        if absent := [file for file in files if not (DATA / file).exists()]:
            print(f"{name}: skipped, since {DATA / absent[0]} is absent; {advice}.")
            continue
        print(f"{name}: running", flush=True)
        cargo("run", "--release", "--example", "paper", "--", RESULTS, name)
        plot()


if __name__ == "__main__":
    main()
