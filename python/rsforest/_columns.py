"""Signals of any kind as the engine reads them: dense, sparse, or sets of nodes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from ._arrays import is_pandas, numbers, real
from ._graph import Graph
from ._rows import Rows, find, warn_of_id_column
from ._warnings import warn


class Columns(NamedTuple):
    rows: Rows
    # In node order: an array, or the rows and the arrays of a CSC matrix.
    matrix: Any
    # As they were given.
    shape: tuple[int, ...]

    @classmethod
    def of(cls, graph: Graph, y: Any, what: str = "y", absent: float = np.nan) -> Columns:
        """A node without a row gets the value `absent`. A sparse matrix stays sparse."""
        if hasattr(y, "tocsc") and len(y.shape) == 2 and math.prod(y.shape) > 0:
            return cls._of_sparse(Rows.of(graph, range(y.shape[0]), what), y, what)
        values = numbers(y)
        warn_of_id_column(graph, y, values)
        rows = Rows.of(graph, y if is_pandas(y) else values, what)
        matrix = values.reshape(len(values), math.prod(values.shape[1:]))
        return cls(rows, rows.in_node_order(matrix, absent), values.shape)

    @classmethod
    def _of_sparse(cls, rows: Rows, y: Any, what: str) -> Columns:
        matrix = y.tocsc()
        if rows.nodes is not None:
            matrix = matrix.tocsr()[np.argsort(rows.nodes)].tocsc()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        values = np.ascontiguousarray(real(matrix.data, what))
        arrays = (matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), values)
        return cls(rows, (y.shape[0], *arrays), y.shape)

    @classmethod
    def of_sets(cls, graph: Graph, y: Mapping[Any, Any]) -> Columns:
        """From a name to its nodes, or to their values; or, for one column, from node to value."""
        is_vector = all(
            isinstance(value, SupportsFloat) and getattr(value, "ndim", 0) == 0
            for value in y.values()
        )
        sets = {"y": y} if is_vector else y
        if any(isinstance(members, str) for members in sets.values()):
            raise TypeError("a set is a list of nodes, not text; put a single node in a list")
        columns = [
            own if isinstance(own, Mapping) else dict.fromkeys(own, 1.0) for own in sets.values()
        ]
        names = [name for column in columns for name in column]
        nodes, sizes = find(graph, names), [len(column) for column in columns]
        known = np.flatnonzero(nodes >= 0)
        if len(known) == 0:
            like = f"it has ids like {names[:1]}, and the graph like {list(graph.ids[:1])}"
            raise ValueError(f"y names no node of the graph: {like}")
        if strangers := len(names) - len(known):
            example = names[int(np.argmin(nodes))]
            warn(f"{strangers:,} member(s) not in the graph, such as {example!r}, left out")
        places = np.repeat(np.arange(len(columns)), sizes)
        known = known[np.lexsort((nodes[known], places[known]))]
        counts = np.bincount(places[known], minlength=len(columns))
        if empty := [name for name, count in zip(sets, counts, strict=True) if count == 0]:
            warn(
                f"{len(empty):,} set(s) with no known node, such as {empty[0]!r}, will be all zeros"
            )
        values = real([value for column in columns for value in column.values()], "y", np.float64)
        ends = np.append(0, np.cumsum(counts)).astype(np.uint64)
        matrix = (graph.n_nodes, ends, nodes[known].astype(np.uint32), values[known])
        return cls(
            Rows(graph), matrix, (graph.n_nodes,) if is_vector else (graph.n_nodes, len(sets))
        )
