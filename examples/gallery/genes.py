"""Smooths the genes of 700 blood cells over their neighbour graph, and transfers cell types.

It needs scanpy, which has the data, and writes genes.png.
"""

import matplotlib.pyplot as plt
import scanpy

import rsforest

cells = scanpy.datasets.pbmc68k_reduced()
counts, types = cells.raw.X, cells.obs["bulk_labels"]

graph = rsforest.Graph.from_anndata(cells)
cells.layers["smoothed"] = rsforest.smooth(graph, counts, q=1)
known = types.sample(frac=0.2, random_state=0)
found = rsforest.classify(graph, known)

unknown = types.drop(known.index)
print(f"{(found[unknown.index] == unknown).mean():.0%} of {len(unknown)} cells right")

gene = cells.var_names.get_loc("CD3D")
colours = {
    "CD3D, as measured": (counts[:, [gene]].toarray(), "viridis"),
    "CD3D, smoothed": (cells.layers["smoothed"][:, gene], "viridis"),
    "Types, from a fifth of them": (found.factorize()[0], "tab10"),
}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for panel, (title, (values, palette)) in zip(panels, colours.items(), strict=True):
    panel.scatter(*cells.obsm["X_umap"].T, s=9, c=values, cmap=palette)
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig("genes.png", dpi=90)
