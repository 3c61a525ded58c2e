"""Gives the papers of Cora their topics, from their words, their citations and 20 labels a topic.

It needs igraph, matplotlib and pandas, and writes citations.png. Its argument is the folder of the
data: by default data/cora, which `scripts/get_linqs.sh cora` fills.
"""

import random
import sys
from pathlib import Path

import igraph
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

import rsforest

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "data/cora")
if not (tables := list(folder.glob("cora.content*"))):
    sys.exit(f"{folder} has no cora.content; run `scripts/get_linqs.sh cora`")
papers = pd.read_csv(tables[0], sep="\t", header=None, index_col=0)
words, topics = papers.iloc[:, :-1], papers.iloc[:, -1]
known = topics.groupby(topics).sample(20, random_state=0)

graph = rsforest.Graph.from_file(folder / "cora.cites", duplicates="sum")
found = rsforest.classify(graph, known, features=words)

unknown = topics.drop(known.index)
print(f"{(found[unknown.index] == unknown).mean():.0%} of {len(unknown):,} papers right")

random.seed(0)
ends = np.column_stack(graph.to_scipy().nonzero())
drawing = igraph.Graph(ends.tolist()).simplify()
places = np.array(drawing.layout_fruchterman_reingold(niter=200, grid=False).coords)
figure, panels = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
for panel, labels in zip(panels, (known, found), strict=True):
    codes = pd.Categorical(labels.reindex(graph.ids), sorted(set(topics))).codes
    panel.add_collection(LineCollection(list(places[ends]), color="0.85", linewidth=0.3, zorder=0))
    panel.scatter(*places[codes >= 0].T, s=7, c=codes[codes >= 0], cmap="tab10", vmin=0, vmax=9)
    panel.set_title(f"{len(labels):,} papers with a topic")
    panel.set_axis_off()
figure.savefig("citations.png", dpi=90)
