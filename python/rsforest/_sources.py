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


def graph_of(cls: Any, source: Any, directed: bool) -> Any:
    """The `Graph` of anything but a path or a table of edges. `cls` is that class."""
    if isinstance(source, cls):
        if directed and not source.directed:
            raise ValueError("this Graph has lost its directions; make it again from its source")
        return source
    if is_pandas(source) or hasattr(source, "tocoo"):
        return cls.from_scipy(source, directed=directed)
    if hasattr(source, "is_multigraph"):
        return cls.from_networkx(source, directed=directed)
    if hasattr(source, "get_edgelist"):
        return cls.from_igraph(source, directed=directed)
    if hasattr(source, "obsp"):
        return cls.from_anndata(source, directed=directed)
    if hasattr(source, "edge_index"):
        edges, weights, nodes = _adapters.edges_of_data(source)
        return cls.from_edges(edges, weights, n_nodes=nodes, directed=directed)
    if isinstance(source, list) and source and isinstance(source[0], tuple):
        return _of_pairs(cls, source, directed)
    return _of_array(cls, np.asanyarray(plain(source)), directed)


def _of_array(cls: Any, array: NDArray[Any], directed: bool) -> Any:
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
        return cls.from_scipy(array, directed=directed)
    return cls.from_edges(array, directed=directed)


def _of_pairs(cls: Any, edges: list[Any], directed: bool) -> Any:
    """Tuples are edges whatever their number, and a third entry is a weight."""
    weights = [edge[2] for edge in edges] if {len(edge) for edge in edges} == {3} else None
    if weights is None and any(len(edge) != 2 for edge in edges):
        raise ValueError("give all edges as (node, node), or all as (node, node, weight)")
    return cls.from_edges([edge[:2] for edge in edges], weights, directed=directed)
