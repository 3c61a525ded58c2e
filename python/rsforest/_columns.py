"""Signals of any kind as the engine reads them: dense, sparse, or sets of nodes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from ._arrays import is_pandas, numbers, real, sparse_columns
from ._graph import Graph
from ._rows import Rows, find, warn_of_id_column
from ._tables import ids_and_numbers, is_arrow
from ._warnings import warn


class Columns(NamedTuple):
    rows: Rows
    # In node order: an array, or the rows and the arrays of a CSC matrix.
    matrix: Any
    # That of one row, as it was given.
    shape: tuple[int, ...]

    @classmethod
    def of(cls, graph: Graph, y: Any, what: str = "y", absent: float = np.nan) -> Columns:
        """A node without a row gets the value `absent`. A sparse matrix stays sparse."""
        if hasattr(y, "tocsc") and len(y.shape) == 2 and math.prod(y.shape) > 0:
            return cls._of_sparse(Rows.of(graph, range(y.shape[0]), what), y, what)
        ids, values = ids_and_numbers(y, what) if is_arrow(y) else (None, numbers(y))
        if ids is not None:
            rows = Rows.by_id(graph, ids, what)
        else:
            rows = Rows.of(graph, y if is_pandas(y) else values, what)
            if rows.image is None:
                warn_of_id_column(graph, y, values)
        ordered = rows.in_node_order(values, absent)
        matrix = ordered.reshape(len(ordered), math.prod(ordered.shape[1:]))
        return cls(rows, matrix, ordered.shape[1:])

    @classmethod
    def _of_sparse(cls, rows: Rows, y: Any, what: str) -> Columns:
        ordered = y if rows.nodes is None else y.tocsr()[np.argsort(rows.nodes)]
        return cls(rows, sparse_columns(ordered, what), y.shape[1:])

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
        return cls(Rows(graph), matrix, () if is_vector else (len(sets),))
