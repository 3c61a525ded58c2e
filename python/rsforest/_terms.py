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
from ._options import number
from ._rows import find
from ._series import TimeWeight, columns_of
from ._tables import computed, counts_rows, is_arrow
from ._warnings import warn


def _names_of(table: Any) -> list[Any]:
    """The names of a table's columns. Anything else has none."""
    if is_pandas(table):
        return list(table.columns) if table.ndim == 2 else []
    return list(getattr(table, "column_names", getattr(table, "columns", [])))


def _named(value: Any) -> list[str]:
    """The names that an argument consists of, if it is names."""
    names = [value] if isinstance(value, str) else value if isinstance(value, list | tuple) else []
    return list(names) if all(isinstance(name, str) for name in names) else []


def _select(table: Any, names: list[Any]) -> Any:
    if unknown := [name for name in names if name not in _names_of(table)]:
        raise ValueError(
            f"y has no column {unknown[0]!r}; give the table that has it as y, or give the column "
            "itself in place of its name"
        )
    return table[names] if is_pandas(table) else table.select(names)


def _id_column(graph: Graph, table: Any, taken: list[str], has_response: bool) -> Any:
    """The column that gives each row a node of its own, unless the index does."""
    # An index that only counts the rows gives way, where the column could be no response.
    has_index = is_pandas(table) and not (has_response and counts_rows(table.index))
    if has_index and (find(graph, list(table.index[:100])) >= 0).all():
        return None
    for name in (name for name in _names_of(table)[:16] if name not in taken):
        ids = np.asarray(table[name][:300])
        if ids.dtype.kind != "f" and len(set(find(graph, ids.tolist())) - {-1}) > 0.9 * len(ids):
            return name
    return None


@dataclass
class Terms:
    """The responses, and the way to bring other columns into their order of the nodes."""

    y: Columns
    # What y was made from, and the arguments of the other roles.
    source: Any
    roles: dict[str, Any]
    time_weight: TimeWeight
    id: Any

    @classmethod
    def of(
        cls, graph: Graph, y: Any, response: Any, time_weight: TimeWeight, id: Any, **roles: Any
    ) -> Terms:
        """Where a role or the response is given by name, it is a column of the table y."""
        table, named = computed(y), {role: _named(own) for role, own in roles.items()}
        taken = [name for names in named.values() for name in names]
        if time_weight is not None and (taken or response is not None):
            raise ValueError("a series has no named roles; give each as a table in the form of y")
        if id is None and time_weight is None and len(_names_of(table)) > 1:
            id = _id_column(graph, table, taken + _named(response), response is not None)
        if taken or response is not None:
            roles |= {role: _select(table, names) for role, names in named.items() if names}
            ids = [] if id in (None, "none") else [id]
            rest = [name for name in _names_of(table) if name not in taken + ids]
            y = _select(table, ids + (_named(response) or rest))
        given = columns_of(graph, y, "y", time_weight, id)
        if len(given.names or []) == 1 and isinstance(response, str) and is_pandas(y):
            index = y.index if given.rows.row_ids is None else given.rows.row_ids
            given = replace(given, shape=(), frame=y[response].set_axis(index))
        is_by_position = is_pandas(y) and given.rows.row_ids is None and id is None
        if is_by_position and counts_rows(y.index) and (find(graph, range(len(y))) < 0).any():
            warn(
                "y has no ids, so its rows are taken in the order of graph.ids; if they are in "
                "another, give the whole table as y with response= and id="
            )
        return cls(
            given, table, {role: computed(own) for role, own in roles.items()}, time_weight, id
        )

    def _shares_rows(self, values: Any) -> bool:
        """Whether these are further columns of y's own table, which has the ids."""
        if self.time_weight is not None or self.id in _names_of(values):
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
        if np.isscalar(values):
            return np.full((rows.graph.n_nodes + rows.added, 1), number(role, values), np.float64)
        names = [name for name in _names_of(values) if name != self.id]
        if self.time_weight is None and len(names) > 1 and set(names) == set(self.y.names or []):
            ids = [self.id] if self.id in _names_of(values) else []
            values = _select(values, ids + list(self.y.names or []))
        return self._joined(values, role, self._shares_rows(values))

    def _joined(self, values: Any, role: str, shares_rows: bool) -> Any:
        rows = self.y.rows
        if shares_rows:
            values = values.to_pandas() if hasattr(values, "column_names") else values
            own = real(values.to_numpy(), role, np.float64)
            return rows.in_node_order(own.reshape(len(own), -1), np.nan)
        id = self.id if self.id in _names_of(values) else None
        found = columns_of(rows.graph, values, role, self.time_weight, id)
        rows.warn_if_apart(found.rows, ("y", role))
        known, matrix = rows.graph.n_nodes, real(found.dense(), role, np.float64)
        # The ids that are no nodes of the graph come in the order in which each input has them.
        places = dict(zip(found.rows.added_ids, matrix[known:], strict=True))
        blank = np.full(matrix.shape[1], np.nan)
        return np.vstack([matrix[:known], *(places.get(name, blank) for name in rows.added_ids)])

    def covariates(self) -> tuple[list[str], Any]:
        """The names of the covariates if they have any, and their matrix in node order."""
        table = self.roles["covariates"]
        shares_rows = self._shares_rows(table)
        table = table.to_pandas() if is_arrow(table) else table
        if hasattr(table, "categories"):
            table = sys.modules["pandas"].Series(table, name="x")
        if not is_pandas(table):
            return [], self.matrix("covariates")
        table = table.to_frame() if table.ndim == 1 else table
        if (id := self.id or self.y.rows.id_name) in _names_of(table):
            table, shares_rows = table.set_index(id), False
        names, columns = [], []
        for name, column in table.items():
            if column.dtype.kind in "biuf":
                own, values = [str(name)], column.to_numpy(np.float64, na_value=np.nan)[:, None]
            else:
                codes, levels = column.factorize()
                codes = np.where(codes < 0, np.nan, codes)
                own, values = _native.indicators(str(name), [str(own) for own in levels], codes)
            names += own
            columns.append(values)
        if not columns:
            return [], None
        # The rows are joined by the index alone, so that no covariate is taken for the ids.
        places = sys.modules["pandas"].Series(np.arange(len(table)), index=table.index)
        rows = self._joined(places, "covariates", shares_rows)[:, 0]
        matrix = np.vstack([np.hstack(columns), np.full(len(names), np.nan)])
        return names, matrix[np.where(np.isnan(rows), -1, rows).astype(np.intp)]
