"""Estimates the rates of a simulated disease in 900 districts, and finds those above a limit.

It needs matplotlib and SciPy, and writes disease_map.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import Delaunay, KDTree

import rsforest

random = np.random.default_rng(0)
centres = random.random((900, 2))
triangles = Delaunay(centres).simplices
borders = np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])
borders = np.unique(np.sort(borders), axis=0)
people, poverty = random.lognormal(7.5, 0.8, 900).round(), random.random(900)
source = np.exp(-((centres - [0.7, 0.6]) ** 2).sum(axis=1) / 0.02)
truth = 0.001 * np.exp(0.5 * poverty + 1.2 * source + 0.4 * np.sin(7 * centres[:, 0]))
cases = random.poisson(people * truth)

result = rsforest.fit(borders, cases, "poisson", exposure=people, covariates=poverty)
chance_above = (np.exp(result.sample(1000)) > 0.002).mean(axis=1)

before, after = (
    1000 * np.sqrt(np.mean((own - truth) ** 2)) for own in (cases / people, result.mean)
)
effect = f"{result.coefficients[0]:.2f} ± {result.coefficient_stderr[0]:.2f}"
print(f"error {before:.1f} -> {after:.1f} in 1,000; effect of poverty {effect}")

district_at = KDTree(centres).query(np.mgrid[0:1:300j, 0:1:300j].T)[1]
figure, panels = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
maps = {
    "Cases in 1,000 people": (1000 * cases / people, "viridis", 4),
    "The fitted rates": (1000 * result.mean, "viridis", 4),
    "The chance of a rate above 2": (chance_above, "Reds", 1),
}
for panel, (title, (values, colours, top)) in zip(panels, maps.items(), strict=True):
    figure.colorbar(panel.imshow(values[district_at], colours, vmin=0, vmax=top), shrink=0.8)
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig("disease_map.png", dpi=90)
