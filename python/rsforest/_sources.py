"""Tells what kind of object holds a graph, and calls the constructor for it."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _adapters
from ._arrays import plain
from ._matrices import is_matrix
from ._tables import computed, is_table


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
    is_graph = isinstance(source, cls) or _adapters.has_own_arcs(source)
    if not (is_graph or hasattr(source, "obsp") or hasattr(source, "edge_index")):
        return _of_array(cls, np.asanyarray(plain(source)), **said)
    if said["bipartite"]:
        raise ValueError("this graph has nodes of its own; leave bipartite out")
    graph = _of_object(cls, source, said["directed"], said["distances"])
    return graph._of_lengths() if said["distances"] else graph


def _of_object(cls: Any, source: Any, directed: bool | None, distances: bool | None) -> Any:
    if isinstance(source, cls):
        if directed and not source.directed:
            raise ValueError("this Graph has lost its directions; make it again from its source")
        return source
    if _adapters.has_own_arcs(source):
        weight = _adapters.length_attribute(source) if distances else "weight"
        return cls._of(*_adapters.of_library(source, weight, directed))
    if hasattr(source, "obsp"):
        return cls.from_anndata(source, directed=directed)
    edges, weights, nodes = _adapters.edges_of_data(source)
    return cls.from_edges(edges, weights, n_nodes=nodes, directed=directed)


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
    if array.shape[0] == array.shape[1]:
        return cls.from_scipy(array, **said)
    return cls.from_edges(array, **said)


def _of_pairs(cls: Any, edges: list[Any], **said: bool | None) -> Any:
    """Tuples are edges whatever their number, and a third entry is a weight."""
    weights = [edge[2] for edge in edges] if {len(edge) for edge in edges} == {3} else None
    if weights is None and any(len(edge) != 2 for edge in edges):
        raise ValueError("give all edges as (node, node), or all as (node, node, weight)")
    return cls.from_edges([edge[:2] for edge in edges], weights, **said)
