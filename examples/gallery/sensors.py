"""Fills and denoises four days of simulated readings on Minnesota's roads, and finds five faults.

It needs matplotlib and pygsp, and writes sensors.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pygsp
from matplotlib.collections import LineCollection

import rsforest

roads, random = pygsp.graphs.Minnesota(), np.random.default_rng(0)
(east, north), hours = roads.coords.T[:, :, None], np.arange(96)
weather = 3 * np.sin(1.3 * east - hours / 8) * np.cos(1.1 * north)
truth = 15 - 1.5 * (north - 46) + weather + 3 * np.sin((hours - 9) * np.pi / 12)
readings = truth + random.normal(0, 1.5, truth.shape)
# Each sensor is out for eight hours, and loses a fifth of its other readings.
outages = (hours - random.integers(0, 96, east.shape)) % 96 < 8
readings[outages | (random.random(truth.shape) < 0.2)] = np.nan
faulty = random.choice(np.flatnonzero(np.isfinite(readings)), 5, replace=False)
readings.flat[faulty] += 14

result = rsforest.fit(roads.W, readings, time_weight="auto")
low, high = result.interval(0.95, predictive=True)
suspects = np.argsort(-np.nan_to_num(np.abs(readings - result.mean)), axis=None)[:5]

before, after = (np.sqrt(np.nanmean((own - truth) ** 2)) for own in (readings, result.mean))
print(f"error {before:.1f} -> {after:.1f}; {np.isin(suspects, faulty).sum()} of 5 faults found")

figure, (*maps, series) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
sensor, hour = np.unravel_index(faulty[0], truth.shape)
titles = f"Noisy readings with gaps, at hour {hour}", "Smoothed and filled"
limits = truth[:, hour].min(), truth[:, hour].max()
for panel, values, title in zip(maps, (readings, result.mean), titles, strict=True):
    lines = roads.coords[np.column_stack(roads.W.nonzero())]
    panel.add_collection(LineCollection(list(lines), color="0.8", linewidth=0.5, zorder=0))
    dots = panel.scatter(east, north, 7, values[:, hour], cmap="turbo", clim=limits)
    panel.scatter(east[sensor], north[sensor], 120, "none", edgecolors="black")
    panel.set_title(title)
    panel.set_axis_off()
figure.colorbar(dots, label="°C", shrink=0.7)
series.fill_between(hours, low[sensor], high[sensor], color="0.9", label="95% of readings")
series.plot(hours, readings[sensor], "k.", label="readings")
series.plot(hours, result.mean[sensor], label="estimate")
series.set(title="The ringed sensor over four days", xlabel="hour")
series.legend(frameon=False, ncols=2)
figure.savefig("sensors.png", dpi=90)
