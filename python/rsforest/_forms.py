"""Gives a result the form of its input, or makes a table of it that carries the ids."""

from __future__ import annotations

import importlib
import sys
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas
from ._ids import listed
from ._rows import Rows
from ._tables import column_of
from ._warnings import warn

Output: TypeAlias = Literal["pandas", "polars", "arrow"] | None

_MODULES = {"pandas": "pandas", "polars": "polars", "arrow": "pyarrow"}


@dataclass
class Form:
    """How an input was laid out, and what the caller wants of its results."""

    rows: Rows
    # The shape of one row, as it was given.
    shape: tuple[int, ...] = ()
    # The name of each column, if they have names.
    names: list[Any] | None = None
    # The pandas object whose form a result takes, and the positions of the values in it.
    frame: Any = None
    places: list[int] = field(default_factory=list)
    # Whether the nodes were named, and in no order that a result could follow.
    is_sets: bool = False
    # For a table with columns of times: that table, and what its reader found.
    timed: tuple[Any, dict[str, Any]] | None = None
    # Whether the nodes that had no row get one in a result.
    every_node: bool = False
    output: Output | Literal["dictionary"] = None
    # The nodes whose rows are wanted, if not all are.
    picked: NDArray[np.intp] | None = None

    @property
    def is_transposed(self) -> bool:
        """Whether the table had one row for each time, so that results are transposed back."""
        return self.timed is not None and self.timed[1]["time_of_row"] is None

    def ask_for(self, output: Output, rows: Any = None) -> None:
        """Takes the arguments of these names. It fails before the work, not after it."""
        if output is not None:
            if output not in _MODULES:
                raise ValueError(f"output is {output!r}; use 'pandas', 'polars' or 'arrow'")
            importlib.import_module(_MODULES[output])
            self.output = output
        if rows is not None:
            self.picked = self.rows.nodes_in(rows, "rows")

    def give(self, values: NDArray[Any], outside: float | None = None) -> Any:
        """The result for values in node order. `outside` is for the pixels outside a mask."""
        rows, frame, values = self.rows, self.frame, values.reshape(-1, *self.shape)
        if self.picked is not None:
            return self.give_picked(values[self.picked])
        if self.timed is not None:
            layout = self._by_columns if self.is_transposed else self._long_table
            return layout(values, *self.timed)
        if self.output == "dictionary":
            return self._with_ids(rows.ids_of_rows() if rows.nodes is None else rows.ids(), values)
        if self.output is not None:
            return self._with_ids(*self._in_order_of_input(values))
        is_extended = self.every_node and not rows.has_every_node
        values = values if is_extended else rows.in_row_order(values, outside)
        if frame is None:
            if is_extended or self.is_sets:
                warn_of_node_order(rows)
            return values
        index = _index(rows.ids(), rows.id_name) if is_extended else frame.index
        if frame.ndim == 1:
            return _pandas(values, index, [frame.name] if values.ndim == 1 else self.names)
        result = _pandas(values, index, frame.columns[self.places])
        return result if is_extended else _with_other_columns(result, frame, self.places)

    def give_picked(self, values: NDArray[Any]) -> Any:
        """The result for values that have only the rows of the picked nodes."""
        values = values.reshape(-1, *self.shape)
        if self.picked is None or (self.output is None and self.frame is None):
            return values
        return self._with_ids(list(map(self.rows.id_of, self.picked)), values)

    def ranking(self, outcome: dict[str, Any]) -> Any:
        """The long table of `top=`: the ranked nodes of each column, with any tests of them."""
        counts, nodes = outcome["counts"], outcome["rows"]
        columns, ids = np.repeat(np.arange(len(counts)), counts), self.rows.ids()
        names = self.names or range(len(counts))
        table = {
            "column": [names[column] for column in columns],
            "node": [ids[node] for node in nodes],
            "value": outcome["values"],
            "rank": np.arange(len(nodes)) - (np.cumsum(counts) - counts)[columns] + 1,
        }
        tests = {key: outcome[key] for key in ("z", "p", "fdr") if key in outcome}
        return _table(table | tests, self.output)

    def _unlisted(self, nodes: NDArray[np.intp], count: int) -> NDArray[np.intp]:
        """The nodes that a result adds to those of its input, of so many in all."""
        return np.setdiff1d(np.arange(count * self.every_node), nodes)

    def _in_order_of_input(self, values: NDArray[Any]) -> tuple[list[Any], NDArray[Any]]:
        """The ids and the values of the input's rows, and then of the nodes that it lacks."""
        nodes, ids = self.rows.nodes, self.rows.ids_of_rows()
        if nodes is None:
            return ids, values
        kept, rest = np.flatnonzero(nodes >= 0), self._unlisted(nodes, len(values))
        every_id = self.rows.ids()
        ids = [ids[row] for row in kept] + [every_id[node] for node in rest]
        return ids, values[np.append(nodes[kept], rest)]

    def _with_ids(self, ids: list[Any], values: NDArray[Any]) -> Any:
        if self.output == "dictionary":
            return dict(zip(ids, values.tolist(), strict=True))
        matrix, names = values.reshape(len(values), -1), self.names
        if names is None or names == [None]:
            count = matrix.shape[1]
            names = ["value"] if count == 1 else [f"value{place + 1}" for place in range(count)]
        id_name = "node" if self.rows.id_name is None else self.rows.id_name
        if self.output in (None, "pandas"):
            return _pandas(values if values.ndim == 1 else matrix, _index(ids, id_name), names)
        columns = {
            str(name): column.tolist() if column.dtype == object else column
            for name, column in zip(names, matrix.T, strict=True)
        }
        return _table({str(id_name): ids} | columns, self.output)

    def _by_columns(self, values: NDArray[Any], table: Any, found: dict[str, Any]) -> Any:
        """A table with one column a node: those of the input, and then any that it lacks."""
        rest = self._unlisted(found["nodes"], len(values))
        matrix, more = values[np.append(found["nodes"], rest)].T, list(map(self.rows.id_of, rest))
        if not is_pandas(table) or self.output not in (None, "pandas"):
            names = [name for _, name in found["columns"]] + [str(name) for name in more]
            times = {found["time"][0][1] or "time": self.names}
            columns = times | dict(zip(names, matrix.T, strict=True))
            return matrix if self.output is None else _table(columns, self.output)
        if len(table) > len(matrix):
            stamps = listed(column_of(table, found["table"], found["time"][0]))
            table = table[[not _native.is_total(str(stamp)) for stamp in stamps]]
        places = [place - 1 for place, _ in found["columns"]]
        names = table.columns[places]
        names = names.append(_index(more, names.name)) if more else names
        return _with_other_columns(_pandas(matrix, table.index, names), table, places)

    def _long_table(self, values: NDArray[Any], table: Any, found: dict[str, Any]) -> Any:
        """The rows of a long table, and then the pairs of node and time that it lacks."""
        rows, output, times = self.rows, self.output, found["time_of_row"]
        kept = np.flatnonzero(found["nodes"] >= 0)
        nodes, is_listed = found["nodes"][kept], np.zeros(values.shape, bool)
        is_listed[nodes, times] = True
        more_times, more_nodes = np.nonzero(~is_listed.T)
        row_of_time = np.zeros(values.shape[1], np.intp)
        row_of_time[times] = kept
        time_rows = np.append(kept, row_of_time[more_times])
        nodes, times = np.append(nodes, more_nodes), np.append(times, more_times)
        ids = np.fromiter(rows.ids(), object)
        ids[nodes[: len(kept)]] = np.fromiter(listed(rows.row_ids), object)[kept]

        def stamps(column: tuple[int, str]) -> Any:
            if hasattr(table, "lazy") and output in (None, "polars"):
                # NumPy would drop the zone.
                return table[column[1]].gather(time_rows)
            whole = column_of(table, found["table"], column)
            return (whole.array if is_pandas(table) else np.asarray(whole))[time_rows]

        # Each column has its place and name in the input, a name if it had none, and its data.
        parts = [(*column, "time", stamps(column)) for column in found["time"]]
        parts.append((*found["id"], "node", ids[nodes].tolist()))
        parts.append((*found["columns"][0], "value", values[nodes, times]))
        parts.sort(key=lambda part: part[0])
        columns = {name or usual: data for _, name, usual, data in parts}
        if not is_pandas(table) or output not in (None, "pandas"):
            return _table(columns, output or ("polars" if hasattr(table, "lazy") else "arrow"))
        frame = _table(columns, "pandas")
        if parts[0][0] == 0:
            return frame.set_index(frame.columns[0])
        return frame.set_axis(table.index) if len(frame) == len(table) == len(kept) else frame


def warn_of_node_order(rows: Rows, even_for_positions: bool = False) -> None:
    """For a bare result of input by id. Where node i has the id i, the order is plain to see."""
    if even_for_positions or rows.added or rows.graph._spelled[0].first_id() != 0:
        warn(
            "the input has ids, but the result is an array in the order of graph.ids; pass "
            "output='pandas', 'polars' or 'arrow' for a table that carries them"
        )


def _with_other_columns(result: Any, frame: Any, places: list[int]) -> Any:
    """The ids, and any other column that holds no values, stay where they were."""
    for place in sorted(set(range(frame.shape[1])) - set(places)):
        column = frame.iloc[:, place].array
        result.insert(place, frame.columns[place], column, allow_duplicates=True)
    return result


def _index(ids: list[Any], name: Any) -> Any:
    return sys.modules["pandas"].Index(ids, name=name, tupleize_cols=False)


def _pandas(values: NDArray[Any], index: Any, names: Any) -> Any:
    if values.ndim == 1:
        return sys.modules["pandas"].Series(values, index, name=names[0], copy=False)
    return sys.modules["pandas"].DataFrame(values, index, names, copy=False)


def _table(columns: dict[str, Any], output: str | None) -> Any:
    module = sys.modules[_MODULES[str(output)]]
    return module.table(columns) if output == "arrow" else module.DataFrame(columns)
