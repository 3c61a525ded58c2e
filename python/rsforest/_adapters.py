"""The graphs of other libraries, read through their public attributes. None is imported."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np

from . import _native
from ._arrays import plain
from ._edges import from_ends
from ._warnings import warn

# A graph, and the ids of its nodes.
Named = tuple[_native.Graph, list[Hashable] | None]


def of_networkx(graph: Any, weight: str | None, directed: bool | None) -> Named:
    index = {node: position for position, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    names = {name for _, _, attributes in edges for name in attributes}
    listed = ((index[one], index[other], own.get(weight)) for one, other, own in edges)
    return _added_up(listed, len(index), weight, names, graph.is_directed(), directed), list(index)


def of_igraph(graph: Any, weight: str | None, directed: bool | None) -> Named:
    names = graph.edge_attributes()
    values = graph.es[weight] if weight in names else [None] * graph.ecount()
    listed = ((*ends, value) for ends, value in zip(graph.get_edgelist(), values, strict=True))
    ids = graph.vs["name"] if "name" in graph.vertex_attributes() else None
    if ids is not None and (None in ids or len(set(ids)) < len(ids)):
        warn("some vertex names are missing or repeated, so the nodes go by position")
        ids = None
    return _added_up(listed, graph.vcount(), weight, names, graph.is_directed(), directed), ids


def _added_up(
    edges: Iterable[tuple[Any, ...]],
    nodes: int,
    weight: str | None,
    attributes: Collection[Any],
    has_arcs: bool,
    directed: bool | None,
) -> _native.Graph:
    """From edges with a weight or None each. Parallel ones add up."""
    weights: defaultdict[tuple[int, int], float] = defaultdict(float)
    listed = weighed = 0
    for source, target, value in edges:
        weights[source, target] += 1.0 if value is None else float(value)
        listed, weighed = listed + 1, weighed + (value is not None)
    if listed and not weighed and weight not in (None, "weight"):
        known = ", ".join(sorted(map(repr, attributes))) or "none"
        raise ValueError(
            f"no edge has the attribute {weight!r}; they have {known}. Give None for no weights"
        )
    if 0 < weighed < listed:
        warn(f"{listed - weighed:,} edge(s) have no attribute {weight!r}, and get weight 1")
    if len(weights) < listed:
        warn(f"{listed - len(weights):,} parallel edge(s) merged, and their weights added")
    if directed and not has_arcs:
        weights |= {(target, source): value for (source, target), value in weights.items()}
    ends = np.array(list(weights), dtype=np.int64).reshape(-1, 2)
    core, changes = from_ends(ends[:, 0], ends[:, 1], list(weights.values()), nodes, bool(directed))
    changes = changes.of_arcs(core) if directed or has_arcs else changes
    changes.tell()
    has_lost_arcs = has_arcs and directed is None and (changes.one_way or changes.conflicts)
    return core.with_lost_arcs() if has_lost_arcs else core


def length_attribute(graph: Any) -> str:
    """The attribute that holds the lengths in a graph of NetworkX or igraph."""
    if hasattr(graph, "edge_attributes"):
        names = set(graph.edge_attributes())
    else:
        names = {name for *_, attributes in graph.edges(data=True) for name in attributes}
    return _native.length_attribute([name for name in names if isinstance(name, str)]) or "weight"


def edges_of_data(data: Any) -> tuple[Any, Any, Any]:
    """The m × 2 edges, the weights and the number of nodes of a PyTorch Geometric `Data`."""
    ends = np.asarray(plain(data.edge_index))
    if ends.ndim != 2 or len(ends) != 2:
        raise ValueError(f"edge_index has shape {ends.shape}; give one of shape (2, m)")
    weights = getattr(data, "edge_weight", None)
    if weights is None and getattr(data, "edge_attr", None) is not None:
        warn("edge_attr is not taken for weights; if it holds them, set edge_weight to it")
    return ends.T, weights, getattr(data, "num_nodes", None)


def connectivities(adata: Any, key: str | None) -> Any:
    """The matrix that scanpy's `neighbors` left under `key_added`, or the one of that name."""
    if not hasattr(adata, "obsp"):
        raise TypeError(f"this is a {type(adata).__name__}; give an AnnData object")
    record = adata.uns.get(key or "neighbors")
    name = record.get("connectivities_key") if hasattr(record, "get") else None
    name = name or ("connectivities" if key in (None, "neighbors") else key)
    if name not in adata.obsp:
        known = ", ".join(map(repr, adata.obsp)) or "nothing"
        raise ValueError(
            f"obsp has no {name!r}, but {known}; run scanpy.pp.neighbors, or name one with key="
        )
    if name.endswith("distances"):
        raise ValueError(f"obsp[{name!r}] holds no weights; give it to Graph.from_distances")
    return adata.obsp[name]
