"""Tells what kind of object holds a graph, and calls the constructor for it.

The graphs of other libraries are read through their public attributes. None is imported.
"""

import os
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import plain
from ._edges import from_ends
from ._matrices import is_matrix
from ._tables import computed, is_table
from ._warnings import warn

Ids = list[Hashable] | None
# Each edge with its weight or None, and the ids of the nodes.
Listing = tuple[Iterable[tuple[Any, ...]], Ids]


def graph_of(cls: Any, source: Any, **said: bool | None) -> Any:
    """The `Graph` of any source. `cls` is that class, and `said` are the keywords of `Graph()`."""
    if isinstance(source, str | os.PathLike):
        return cls.from_file(source, **said)
    if is_table(source := computed(source)):
        return (cls.from_scipy if is_matrix(source) else cls.from_edges)(source, **said)
    if hasattr(source, "tocoo"):
        return cls.from_scipy(source, **said)
    if isinstance(source, list) and source and isinstance(source[0], tuple):
        return _of_pairs(cls, source, **said)
    is_graph = isinstance(source, cls) or has_own_arcs(source)
    if not (is_graph or hasattr(source, "obsp") or hasattr(source, "edge_index")):
        return _of_array(cls, np.asanyarray(plain(source)), **said)
    if said["bipartite"]:
        raise ValueError("this graph has nodes of its own; leave bipartite out")
    return _of_object(cls, source, said["directed"], said["distances"])


def _of_object(cls: Any, source: Any, directed: bool | None, distances: bool | None) -> Any:
    if has_own_arcs(source):
        attributes = _edge_attributes(source) if distances else ()
        length = _native.length_attribute([name for name in attributes if isinstance(name, str)])
        return cls._of(*of_library(source, length or "weight", directed, bool(distances)))
    if hasattr(source, "edge_index"):
        return _of_geometric_data(cls, source, directed, distances)
    graph = source if isinstance(source, cls) else cls.from_anndata(source, directed=directed)
    if directed and not graph.directed:
        raise ValueError("this Graph has lost its directions; make it again from its source")
    return (
        cls._of(graph._core.of_lengths(), graph._own_ids, graph._is_named) if distances else graph
    )


def _of_geometric_data(cls: Any, data: Any, directed: bool | None, distances: bool | None) -> Any:
    """From a `Data` object of PyTorch Geometric."""
    ends = np.asarray(plain(data.edge_index))
    if ends.ndim != 2 or len(ends) != 2:
        raise ValueError(f"edge_index has shape {ends.shape}; give one of shape (2, m)")
    weights = getattr(data, "edge_weight", None)
    if weights is None and getattr(data, "edge_attr", None) is not None:
        warn("edge_attr is not taken for weights; if it holds them, set edge_weight to it")
    nodes = getattr(data, "num_nodes", None)
    return cls.from_edges(ends.T, weights, n_nodes=nodes, directed=directed, distances=distances)


def _of_array(cls: Any, array: NDArray[Any], **said: bool | None) -> Any:
    if array.ndim != 2:
        raise TypeError(
            "a graph is a sparse matrix, an array or table of edges, a path, or a graph of "
            "NetworkX or igraph; for other data see Graph.from_points and Graph.from_image"
        )
    if array.shape == (2, 2):
        raise ValueError(
            "a 2 × 2 array may be edges or weights; use Graph.from_edges or Graph.from_scipy"
        )
    return (cls.from_scipy if array.shape[0] == array.shape[1] else cls.from_edges)(array, **said)


def _of_pairs(cls: Any, edges: list[Any], **said: bool | None) -> Any:
    """Tuples are edges whatever their number, and a third entry is a weight."""
    weights = [edge[2] for edge in edges] if {len(edge) for edge in edges} == {3} else None
    if weights is None and any(len(edge) != 2 for edge in edges):
        raise ValueError("give all edges as (node, node), or all as (node, node, weight)")
    return cls.from_edges([edge[:2] for edge in edges], weights, **said)


def has_own_arcs(source: Any) -> bool:
    """Whether this is a graph of NetworkX or igraph, which says if it is directed."""
    return hasattr(source, "is_multigraph") or hasattr(source, "get_edgelist")


def of_library(
    graph: Any, weight: str | None, directed: bool | None, are_lengths: bool = False
) -> tuple[_native.Graph, Ids]:
    """From NetworkX or igraph. Parallel edges add their weights, or keep the least length."""
    is_networkx, has_arcs = hasattr(graph, "is_multigraph"), graph.is_directed()
    edges, ids = _of_networkx(graph, weight) if is_networkx else _of_igraph(graph, weight)
    nodes = len(graph) if is_networkx else graph.vcount()
    weights: dict[tuple[int, int], float] = {}
    merge = min if are_lengths else sum
    listed = weighed = 0
    for source, target, value in edges:
        number, earlier = 1.0 if value is None else float(value), weights.get((source, target))
        weights[source, target] = number if earlier is None else merge([earlier, number])
        listed, weighed = listed + 1, weighed + (value is not None)
    if listed and not weighed and weight not in (None, "weight"):
        known = ", ".join(sorted(map(repr, _edge_attributes(graph)))) or "none"
        raise ValueError(
            f"no edge has the attribute {weight!r}; they have {known}. Give None for no weights"
        )
    if 0 < weighed < listed:
        warn(f"{listed - weighed:,} edge(s) have no attribute {weight!r}, and get weight 1")
    if len(weights) < listed and not are_lengths:
        warn(f"{listed - len(weights):,} parallel edge(s) merged, and their weights added")
    if directed and not has_arcs:
        weights |= {(target, source): value for (source, target), value in weights.items()}
    ends = np.array(list(weights), dtype=np.int64).reshape(-1, 2)
    core, changes = from_ends(
        ends[:, 0], ends[:, 1], list(weights.values()), nodes, bool(directed), are_lengths
    )
    changes = changes.of_arcs(core) if directed or has_arcs else changes
    changes.tell()
    has_lost_arcs = has_arcs and directed is None and (changes.one_way or changes.conflicts)
    return core.with_notes(bool(has_lost_arcs), False), ids


def _of_networkx(graph: Any, weight: str | None) -> Listing:
    index = {node: position for position, node in enumerate(graph)}
    edges = graph.edges(data=True)
    return ((index[one], index[other], data.get(weight)) for one, other, data in edges), list(index)


def _of_igraph(graph: Any, weight: str | None) -> Listing:
    values = graph.es[weight] if weight in graph.edge_attributes() else [None] * graph.ecount()
    ids = graph.vs["name"] if "name" in graph.vertex_attributes() else None
    if ids is not None and (None in ids or len(set(ids)) < len(ids)):
        warn("some vertex names are missing or repeated, so the nodes go by position")
        ids = None
    return ((*ends, value) for ends, value in zip(graph.get_edgelist(), values, strict=True)), ids


def _edge_attributes(graph: Any) -> set[Any]:
    if hasattr(graph, "edge_attributes"):
        return set(graph.edge_attributes())
    return {name for *_, attributes in graph.edges(data=True) for name in attributes}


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
