"""Fills and denoises simulated readings on Minnesota's roads, and finds the faulty sensors.

It needs matplotlib and pygsp, and writes sensors.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pygsp
from matplotlib.collections import LineCollection

import rsforest

roads, random = pygsp.graphs.Minnesota(), np.random.default_rng(0)
east, north = roads.coords.T
truth = 15 - 1.5 * (north - 46) + 3 * np.sin(1.3 * east) * np.cos(1.1 * north)
readings = truth + random.normal(0, 1.5, len(truth))
readings[random.random(len(truth)) < 0.5] = np.nan
faulty = random.choice(np.flatnonzero(np.isfinite(readings)), 5, replace=False)
readings[faulty] += 12

graph = rsforest.Graph(roads.W)
smoothed, report = rsforest.smooth(graph, readings, q="auto", return_report=True)
surprises = np.abs(readings - rsforest.leave_one_out(graph, readings, q=report["q"]))
suspects = np.argsort(-surprises)[:5]

before, after = (np.sqrt(np.nanmean((own - truth) ** 2)) for own in (readings, smoothed))
print(f"error {before:.1f} -> {after:.1f}; {np.isin(suspects, faulty).sum()} of 5 faults found")

figure, panels = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
titles = "Noisy readings, half of them missing", "Smoothed and filled; suspect sensors ringed"
for panel, values, title in zip(panels, (readings, smoothed), titles, strict=True):
    lines = roads.coords[np.column_stack(roads.W.nonzero())]
    panel.add_collection(LineCollection(lines, color="0.8", linewidth=0.5, zorder=0))
    dots = panel.scatter(east, north, 9, values, cmap="turbo", vmin=8, vmax=22)
    panel.set_title(title)
    panel.set_axis_off()
panels[1].scatter(east[suspects], north[suspects], 120, "none", edgecolors="black")
figure.colorbar(dots, label="°C", shrink=0.7)
figure.savefig("sensors.png", dpi=90)
