"""The columns that go with the responses of a model: exposures, trials, weights and covariates."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _native
from ._arrays import is_pandas, real
from ._columns import Columns
from ._graph import Graph
from ._ids import spelled
from ._options import number
from ._reading import Reading, names_in
from ._rows import find
from ._tables import computed, counts_rows, is_arrow, is_table, table_of
from ._warnings import tell, warn


def _names_of(table: Any) -> list[Any]:
    """The names of a table's columns. Anything else has none."""
    if is_pandas(table):
        return list(table.columns) if table.ndim == 2 else []
    return list(getattr(table, "column_names", getattr(table, "columns", [])))


def _named(value: Any) -> list[str]:
    """The names that an argument consists of, if it is names."""
    names = [value] if isinstance(value, str) else value if isinstance(value, list | tuple) else []
    return list(names) if all(isinstance(name, str) for name in names) else []


@dataclass
class Terms:
    """The responses, and the way to bring other columns into their order of the nodes."""

    y: Columns
    # What y was made from, how it was read, and the arguments of the other roles.
    source: Any
    reading: Reading
    roles: dict[str, Any]

    @classmethod
    def of(cls, graph: Graph, y: Any, response: Any, reading: Reading, **roles: Any) -> Terms:
        """Where a role or the response is given by name, it is a column of the table y."""
        table, taken = computed(y), [name for role in roles.values() for name in _named(role)]
        if unknown := [name for name in taken + _named(response) if name not in _names_of(table)]:
            raise ValueError(
                f"y has no column {unknown[0]!r}; give the table that has it as y, or give the "
                "column itself in place of its name"
            )
        reading = reading._replace(columns=names_in(response), reserved=taken, precision="f64")
        given = replace(Columns.of(graph, y, reading), every_node=True)
        if given.frame is not None and (taken or response is not None):
            given = _without_other_columns(given, isinstance(response, str))
        is_by_position = given.frame is not None and given.rows.row_ids is None and not reading.id
        is_counted = is_by_position and counts_rows(table.index)
        if is_counted and (find(graph, range(len(table))) < 0).any():
            warn("y has no ids, so its rows are taken in the order of graph.ids")
        return cls(given, table, reading, {role: computed(data) for role, data in roles.items()})

    def _shares_rows(self, values: Any) -> bool:
        """Whether these are further columns of y's own table, which has the ids."""
        if self.reading.purpose == "series" or self.y.rows.id_name in _names_of(values):
            return False
        if is_pandas(values):
            return is_pandas(self.source) and bool(values.index.equals(self.source.index))
        is_column = is_arrow(values) or hasattr(values, "to_frame")
        return is_column and is_arrow(self.source) and len(values) == len(self.source)

    def matrix(self, role: str) -> Any:
        """The numbers of a role, in the order of y's nodes and columns."""
        values, rows = self.roles[role], self.y.rows
        if values is None:
            return None
        if names := _named(values):
            if self.y.timed is not None:
                taken = (*self.reading.columns, *self.reading.reserved)
                others = [name for name in taken if name not in names]
                reading = self.reading._replace(columns=names, reserved=others)
                return self._joined(self.source, reading)
            found = self._design(self.source, names, role)
            if any(found["references"]):
                raise ValueError(f"{role} names a column of text; give one of numbers")
            return rows.in_node_order(found["matrix"], np.nan)
        if np.isscalar(values):
            return np.full((rows.graph.n_nodes + rows.added, 1), number(role, values), np.float64)
        names = [name for name in _names_of(values) if name != rows.id_name]
        is_wide = len(names) > 1 and self.y.timed is None
        is_paired = is_wide and set(names) == set(self.y.names or [])
        if self._shares_rows(values):
            values = values.to_pandas() if hasattr(values, "column_names") else values
            raw = real((values[self.y.names] if is_paired else values).to_numpy(), role, np.float64)
            cleared = self.reading.for_other(role).cleared(raw.reshape(len(raw), -1))
            return rows.in_node_order(cleared, np.nan)
        id = self.reading.id if self.reading.id in _names_of(values) else None
        columns = names_in(self.y.names) if is_paired else []
        reading = self.reading._replace(what=role, id=id, columns=columns, reserved=[])
        return self._joined(values, reading)

    def _joined(self, values: Any, reading: Reading) -> Any:
        rows = self.y.rows
        reading = reading if is_table(values) else reading._replace(time=[])
        found = Columns.of(rows.graph, values, reading)
        if self.y.timed is None or found.timed is None:
            rows.check_together(found.rows, ("y", reading.what))
        known, matrix = rows.graph.n_nodes, real(found.dense(), reading.what, np.float64)
        # The ids that are no nodes of the graph come in the order in which each input has them.
        places = dict(zip(found.rows.added_ids, matrix[known:], strict=True))
        blank = np.full(matrix.shape[1], np.nan)
        return np.vstack([matrix[:known], *(places.get(name, blank) for name in rows.added_ids)])

    def _design(self, table: Any, names: list[Any], what: str) -> dict[str, Any]:
        """Some columns of a table by the rules of a file, with one row for each of its rows."""
        if is_pandas(table):
            # A category has levels, even if they are numbers.
            table = table[names].apply(
                lambda data: data.map(str, "ignore") if data.dtype.name == "category" else data
            )
        reading = self.reading.for_other(what)._replace(columns=[spelled(name) for name in names])
        found = _native.read_covariates(self.y.rows.graph._core, table_of(table), reading)
        tell(what, found)
        return found

    def _placed(self, matrix: Any) -> Any:
        """The rows of y's table in node order, or in a long table at each time in turn."""
        rows = self.y.rows
        if self.y.timed is None:
            return rows.in_node_order(matrix, np.nan)
        if self.y.is_transposed:
            raise ValueError("the columns of y are nodes; give the covariates in their own table")
        found, nodes = self.y.timed[1], rows.graph.n_nodes + rows.added
        cells = np.full((self.y.shape[0], nodes, matrix.shape[1]), np.nan)
        of_rows = found["nodes"] if len(found["nodes"]) else np.arange(len(matrix))
        cells[found["time_of_row"], of_rows[of_rows >= 0]] = matrix[of_rows >= 0]
        return cells.reshape(-1, matrix.shape[1])

    def _unnamed_covariates(self, values: Any) -> Any:
        """From an array of nodes × covariates, or of nodes × times × covariates."""
        if np.ndim(values) == 3:
            by_node = self.y.rows.in_node_order(real(values, "covariates", np.float64), np.nan)
            return self.reading.cleared(by_node.swapaxes(0, 1).reshape(-1, by_node.shape[2]))
        is_empty = isinstance(values, list | tuple) and not values
        return None if is_empty else self.matrix("covariates")

    def covariates(self) -> dict[str, Any]:
        """The matrix of the covariates, with any names and reference levels."""
        table, rows = self.roles["covariates"], self.y.rows
        if hasattr(table, "categories"):
            table = sys.modules["pandas"].Series(table, name="x")
        if names := _named(table):
            found = self._design(self.source, names, "the covariates")
            return found | {"matrix": self._placed(found["matrix"])}
        if not is_table(table):
            return {"names": [], "references": [], "matrix": self._unnamed_covariates(table)}
        shares_rows = self._shares_rows(table)
        table = table.to_pandas() if is_arrow(table) else table
        table = table.to_frame() if table.ndim == 1 else table
        if (id := self.reading.id or rows.id_name) in _names_of(table):
            table = table.set_index(id)
        if table.shape[1] == 0:
            return {"names": [], "references": [], "matrix": None}
        found = self._design(table, _names_of(table), "the covariates")
        if shares_rows:
            return found | {"matrix": rows.in_node_order(found["matrix"], np.nan)}
        # The rows are joined by the index alone, so that no covariate is taken for the ids.
        places = sys.modules["pandas"].Series(np.arange(len(table)), index=table.index)
        row = self._joined(places, Reading("covariates", na=["none"]))[:, 0]
        matrix = np.vstack([found["matrix"], np.full(len(found["names"]), np.nan)])
        return found | {"matrix": matrix[np.where(np.isnan(row), -1, row).astype(np.intp)]}


def _without_other_columns(given: Columns, is_single: bool) -> Columns:
    """Results take the form of the responses with their ids. A single response gives a Series."""
    frame, places, ids = given.frame, given.places, given.rows.row_ids
    if is_single:
        series = frame.iloc[:, places[0]].set_axis(frame.index if ids is None else ids)
        return replace(given, shape=(), frame=series)
    first = [place for place, name in enumerate(frame.columns) if name == given.rows.id_name][:1]
    kept = first + places
    return replace(given, frame=frame.iloc[:, kept], places=list(range(len(first), len(kept))))
