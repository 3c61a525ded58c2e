"""Signals of any kind as the engine reads them: dense, sparse, or sets of nodes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas, numbers, real, sparse_columns
from ._forms import Form
from ._graph import Graph
from ._ids import spelled, spelled_ids
from ._reading import Reading
from ._rows import Rows, check_first_column
from ._tables import computed, is_dask_frame, is_table
from ._warnings import tell


@dataclass(kw_only=True)
class Columns(Form):
    # In node order: an array, or the rows and the arrays of a CSC matrix.
    matrix: Any

    def dense(self) -> NDArray[Any]:
        """The values as an array in node order."""
        if not isinstance(self.matrix, tuple):
            return np.asarray(self.matrix)
        nodes, ends, rows, values = self.matrix
        matrix = np.zeros((nodes, len(ends) - 1), values.dtype)
        matrix[rows, np.repeat(np.arange(len(ends) - 1), np.diff(ends).astype(np.intp))] = values
        return matrix

    @classmethod
    def of(cls, graph: Graph, y: Any, reading: Reading) -> Columns:
        """A sparse matrix stays sparse. Among "seeds", a node without a row is 0."""
        columns = cls._as_given(graph, y, reading)
        columns.every_node = reading.purpose in ("seeds", "heat")
        if not isinstance(matrix := columns.matrix, tuple):
            columns.matrix = reading.cleared(matrix)
        elif not columns.is_sets:
            columns.matrix = (*matrix[:3], reading.cleared(matrix[3][:, None])[:, 0])
        return columns

    @classmethod
    def _as_given(cls, graph: Graph, y: Any, reading: Reading) -> Columns:
        what, purpose = reading.what, reading.purpose
        # SciPy's DOK matrix is a mapping too.
        is_named = isinstance(y, Mapping | set | frozenset) and not hasattr(y, "tocsc")
        if is_named and purpose in ("seeds", "heat", "guess"):
            return cls.of_sets(graph, y if isinstance(y, Mapping) else dict.fromkeys(y, 1), reading)
        if hasattr(type(y), "obsp"):
            raise TypeError(f"{what} is an AnnData object; give its .X, or one of its layers")
        if is_table(table := computed(y)):
            if purpose == "series" and is_pandas(table) and table.index.nlevels > 1:
                table = table.reset_index()
            columns = cls._of_table(graph, table, reading)
            columns.frame = None if is_dask_frame(y) else columns.frame
            return columns
        if reading.id not in (None, "none") or reading.columns or reading.time:
            raise ValueError(f"{what} has no named columns; leave their names out")
        if hasattr(y, "tocsc") and len(y.shape) == 2 and math.prod(y.shape) > 0:
            rows = Rows.of_array(graph, range(y.shape[0]), what)
            ordered = y if rows.nodes is None else y.tocsr()[np.argsort(rows.nodes)]
            return cls(rows, y.shape[1:], matrix=sparse_columns(ordered, what))
        is_half = type(y) in (np.ndarray, np.memmap) and y.dtype == np.float16 and y.ndim * y.size
        values = np.asarray(y) if is_half and reading.takes_half else numbers(y, what)
        rows = Rows.of_array(graph, values, what)
        if rows.image is None and reading.id is None:
            check_first_column(graph, values)
        return cls._of_rows(rows, values, purpose)

    @classmethod
    def _of_rows(cls, rows: Rows, values: NDArray[Any], purpose: str) -> Columns:
        ordered = rows.in_node_order(values, 0 if purpose == "seeds" else np.nan)
        matrix = ordered.reshape(len(ordered), math.prod(ordered.shape[1:]))
        return cls(rows, ordered.shape[1:], matrix=matrix)

    @classmethod
    def _of_table(cls, graph: Graph, y: Any, reading: Reading) -> Columns:
        rows, found = Rows.of_table(graph, y, reading)
        if found["sets"] is not None:
            return cls._of_members(graph, *found["sets"])
        if found["time"]:
            names, values = found["times"][0], found["values"]
            is_single = is_pandas(y) and all(
                y.dtypes.iloc[place - 1] == np.float32 for place, _ in found["columns"]
            )
            values = values.astype(np.float32) if is_single and found["id"] is None else values
            return cls(rows, (len(names),), names, matrix=values, timed=(y, found))
        places = [place - 1 for place, _ in found["columns"]]
        if found["values"] is None:
            is_whole = y.ndim == 1 or len(places) == y.shape[1]
            values = numbers(y if is_whole else y.iloc[:, places], reading.what)
            columns = cls._of_rows(rows, values, reading.purpose)
        else:
            columns = cls(rows, (len(places),), matrix=found["values"])
        if is_pandas(y):
            columns.frame, columns.places = y, places
            columns.names = [y.name] if y.ndim == 1 else list(y.columns[places])
        else:
            columns.names = [name for _, name in found["columns"]]
        return columns

    @classmethod
    def of_sets(cls, graph: Graph, y: Mapping[Any, Any], reading: Reading) -> Columns:
        """From a name to its nodes, or to their values; or, for one column, from node to value."""
        is_vector = all(
            isinstance(value, SupportsFloat) and getattr(value, "ndim", 0) == 0
            for value in y.values()
        )
        sets = {"y": y} if is_vector else y
        if any(isinstance(members, str) for members in sets.values()):
            raise TypeError("a set is a list of nodes, not text; put a single node in a list")
        core, spellings = graph._spelled

        def members(given: Any) -> list[tuple[str, float]]:
            by_id = given if isinstance(given, Mapping) else dict.fromkeys(given, 1.0)
            values = real(list(by_id.values()), "y", np.float64).tolist()
            return list(zip((spelled(name, spellings) for name in by_id), values, strict=True))

        listed = list(zip(spelled_ids(sets)[0], map(members, sets.values()), strict=True))
        joined = _native.join_sets(core, listed, reading)
        tell(reading.what, joined)
        found = cls._of_members(graph, list(sets), joined["members"])
        if is_vector:
            found.shape, found.names = (), None
        return found

    @classmethod
    def _of_members(cls, graph: Graph, names: list[Any], members: list[list[Any]]) -> Columns:
        """`members` has the nodes of each set, each with its value."""
        nodes, values = np.array([entry for listed in members for entry in listed]).reshape(-1, 2).T
        ends = np.append(0, np.cumsum(list(map(len, members)))).astype(np.uint64)
        matrix = (graph.n_nodes, ends, nodes.astype(np.uint32), np.ascontiguousarray(values))
        return cls(Rows(graph), (len(names),), names, matrix=matrix, is_sets=True)
