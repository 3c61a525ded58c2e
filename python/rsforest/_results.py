"""Gives a result the form of its input, or makes a table of it that carries the ids."""

import importlib
import sys
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas
from ._columns import Columns
from ._ids import listed
from ._rows import Rows
from ._tables import column_of
from ._warnings import warn

Output: TypeAlias = Literal["pandas", "polars", "arrow"] | None

_MODULES = {"pandas": "pandas", "polars": "polars", "arrow": "pyarrow"}


def check_output(output: Output) -> None:
    """Fails before the work, not after it."""
    if output is not None:
        if output not in _MODULES:
            raise ValueError(f"output is {output!r}; use 'pandas', 'polars' or 'arrow'")
        importlib.import_module(_MODULES[output])


def of_only(outcome: dict[str, Any], nodes: NDArray[np.intp]) -> dict[str, Any]:
    """An outcome with only these rows of its arrays."""
    return {key: own[nodes] if isinstance(own, np.ndarray) else own for key, own in outcome.items()}


def like_input(
    given: Columns,
    values: NDArray[Any],
    output: Output,
    outside: float | None = None,
    every_node: bool = False,
) -> Any:
    """`values` are in node order. With `every_node`, nodes that had no row get one too."""
    rows, frame, values = given.rows, given.frame, values.reshape(-1, *given.shape)
    if given.is_transposed:
        return _by_columns(given, values, output, every_node)
    if given.timed is not None:
        return _long_table(given, values, output)
    is_extended = every_node and not rows.has_every_node
    if output is not None:
        return with_ids(rows, values, given.names, output, every_node)
    if frame is None:
        if is_extended or given.is_sets:
            warn_of_node_order(rows)
        return values if is_extended else rows.in_row_order(values, outside)
    if is_extended:
        index = node_index(rows.ids(), rows.id_name)
    else:
        values, index = rows.in_row_order(values, outside), frame.index
    pandas = sys.modules["pandas"]
    if frame.ndim == 1:
        return pandas.Series(values, index=index, name=frame.name, copy=False)
    result = pandas.DataFrame(values, index=index, columns=frame.columns[given.places], copy=False)
    return result if is_extended else _with_other_columns(result, frame, given.places or [])


def _with_other_columns(result: Any, frame: Any, places: list[int]) -> Any:
    """The ids, and any other column that holds no values, stay where they were."""
    for place in sorted(set(range(frame.shape[1])) - set(places)):
        column = frame.iloc[:, place].array
        result.insert(place, frame.columns[place], column, allow_duplicates=True)
    return result


def _by_columns(given: Columns, values: NDArray[Any], output: Output, every_node: bool) -> Any:
    """A table with one column a node: those of the input, and with `every_node` then the rest."""
    assert given.timed is not None
    (table, found), ids = given.timed, given.rows.ids()
    rest = np.setdiff1d(np.arange(len(values) * every_node), found["nodes"])
    matrix, more = values[np.append(found["nodes"], rest)].T, [ids[node] for node in rest]
    if not is_pandas(table) or output not in (None, "pandas"):
        names = [name for _, name in found["columns"]] + [str(name) for name in more]
        times = {found["time"][0][1] or "time": given.names}
        columns = times | dict(zip(names, matrix.T, strict=True))
        return matrix if output is None else _table(columns, output)
    if len(table) > len(matrix):
        stamps = listed(column_of(table, found["table"], found["time"][0]))
        table = table[[not _native.is_total(str(stamp)) for stamp in stamps]]
    places = [place - 1 for place, _ in found["columns"]]
    names = table.columns[places]
    names = names.append(node_index(more, names.name)) if more else names
    result = sys.modules["pandas"].DataFrame(matrix, table.index, names)
    return _with_other_columns(result, table, places)


def _long_table(given: Columns, values: NDArray[Any], output: Output) -> Any:
    """The rows of a long table, and then the pairs of node and time that it lacks."""
    assert given.timed is not None
    (table, found), rows = given.timed, given.rows
    times = found["time_of_row"]
    every_row = found["nodes"] if len(found["nodes"]) else np.arange(len(times))
    kept = np.flatnonzero(every_row >= 0)
    nodes, is_listed = every_row[kept], np.zeros(values.shape, bool)
    is_listed[nodes, times] = True
    more_times, more_nodes = np.nonzero(~is_listed.T)
    row_of_time = np.zeros(values.shape[1], np.intp)
    row_of_time[times] = kept
    time_rows = np.append(kept, row_of_time[more_times])
    nodes, times = np.append(nodes, more_nodes), np.append(times, more_times)
    ids = np.fromiter(rows.ids(), object)
    ids[every_row[kept]] = np.fromiter(listed(rows.row_ids), object)[kept]

    def stamps(column: tuple[int, str]) -> Any:
        if hasattr(table, "lazy") and output in (None, "polars"):
            # NumPy would drop the zone.
            return table[column[1]].gather(time_rows)
        whole = column_of(table, found["table"], column)
        return (whole.array if is_pandas(table) else np.asarray(whole))[time_rows]

    # Each column has its place and name in the input, a name for where it had none, and its data.
    parts = [(*column, "time", stamps(column)) for column in found["time"]]
    parts.append((*found["id"], "node", ids[nodes].tolist()))
    parts.append((*found["columns"][0], "value", values[nodes, times]))
    parts.sort(key=lambda part: part[0])
    columns = {name or usual: data for _, name, usual, data in parts}
    if not is_pandas(table) or output not in (None, "pandas"):
        return _table(columns, output or ("polars" if hasattr(table, "lazy") else "arrow"))
    frame = sys.modules["pandas"].DataFrame(columns)
    if parts[0][0] == 0:
        return frame.set_index(frame.columns[0])
    return frame.set_axis(table.index) if len(frame) == len(table) == len(kept) else frame


def node_index(ids: list[Any], name: Any) -> Any:
    return sys.modules["pandas"].Index(ids, name=name, tupleize_cols=False)


def warn_of_node_order(rows: Rows, even_for_positions: bool = False) -> None:
    """For a bare result of input by id. Where node i has the id i, the order is plain to see."""
    if even_for_positions or rows.added or rows.graph._spelled[0].first_id() != 0:
        warn(
            "the input has ids, but the result is an array in the order of graph.ids; pass "
            "output='pandas', 'polars' or 'arrow' for a table that carries them"
        )


def with_ids(
    rows: Rows, values: NDArray[Any], names: list[Any] | None, output: Output, every_node: bool
) -> Any:
    """A table with the rows of the input, and with `every_node` then the nodes that it lacks."""
    ids = rows.ids_of_rows()
    if rows.nodes is not None:
        has_node = rows.nodes >= 0
        rest = np.setdiff1d(np.arange(len(values)), rows.nodes) if every_node else rows.nodes[:0]
        values, every_id = values[np.append(rows.nodes[has_node], rest)], rows.ids()
        ids = [name for name, is_kept in zip(ids, has_node, strict=True) if is_kept]
        ids += [every_id[node] for node in rest]
    matrix = values.reshape(len(values), -1)
    if names is None or names == [None]:
        count = matrix.shape[1]
        names = ["value"] if count == 1 else [f"value{place + 1}" for place in range(count)]
    id_name = "node" if rows.id_name is None else rows.id_name
    if output == "pandas":
        pandas, index = sys.modules["pandas"], node_index(ids, id_name)
        if values.ndim == 1:
            return pandas.Series(values, index=index, name=names[0], copy=False)
        return pandas.DataFrame(matrix, index=index, columns=names, copy=False)
    columns = {
        str(name): column.tolist() if column.dtype == object else column
        for name, column in zip(names, matrix.T, strict=True)
    }
    return _table({str(id_name): ids} | columns, output)


def ranking(given: Columns, outcome: dict[str, Any], output: Output) -> Any:
    """The long table of `top=`: the ranked nodes of each column, with any tests of their values."""
    counts, nodes = outcome["counts"], outcome["rows"]
    columns, ids = np.repeat(np.arange(len(counts)), counts), given.rows.ids()
    names = given.names or range(len(counts))
    table = {
        "column": [names[column] for column in columns],
        "node": [ids[node] for node in nodes],
        "value": outcome["values"],
        "rank": np.arange(len(nodes)) - (np.cumsum(counts) - counts)[columns] + 1,
    }
    tests = {key: outcome[key] for key in ("z", "p", "fdr") if key in outcome}
    return _table(table | tests, output)


def _table(columns: dict[str, Any], output: Output) -> Any:
    module = sys.modules[_MODULES[str(output)]]
    return module.table(columns) if output == "arrow" else module.DataFrame(columns)
