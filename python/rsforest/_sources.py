"""Tells what kind of object holds a graph, and calls the constructor for it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _adapters
from ._arrays import is_pandas, plain
from ._matrices import is_matrix


def holds_weights(table: Any) -> bool:
    """Whether a table is a matrix of weights, and no list of edges."""
    return is_pandas(table) and table.ndim == 2 and is_matrix(table)


def has_own_arcs(source: Any) -> bool:
    """Whether this is a graph of NetworkX or igraph, which says if it is directed."""
    return hasattr(source, "is_multigraph") or hasattr(source, "get_edgelist")


def graph_of(
    cls: Any, source: Any, directed: bool | None, distances: bool | None, bipartite: bool | None
) -> Any:
    """The `Graph` of anything but a path or a table of edges. `cls` is that class."""
    if is_pandas(source) or hasattr(source, "tocoo"):
        return cls.from_scipy(source, directed=directed, distances=distances, bipartite=bipartite)
    if isinstance(source, list) and source and isinstance(source[0], tuple):
        return _of_pairs(cls, source, directed=directed, distances=distances, bipartite=bipartite)
    if (
        not isinstance(source, cls)
        and not has_own_arcs(source)
        and not hasattr(source, "obsp")
        and not hasattr(source, "edge_index")
    ):
        array = np.asanyarray(plain(source))
        return _of_array(cls, array, directed=directed, distances=distances, bipartite=bipartite)
    if bipartite:
        raise ValueError("this graph has nodes of its own; leave bipartite out")
    return _of_object(cls, source, directed, distances)._of_lengths(distances)


def _of_object(cls: Any, source: Any, directed: bool | None, distances: bool | None) -> Any:
    if isinstance(source, cls):
        if directed and not source.directed:
            raise ValueError("this Graph has lost its directions; make it again from its source")
        return source
    if has_own_arcs(source):
        make = cls.from_networkx if hasattr(source, "is_multigraph") else cls.from_igraph
        return make(
            source, _adapters.length_attribute(source) if distances else "weight", directed=directed
        )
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
