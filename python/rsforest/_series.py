"""Signals whose columns are times, and marks for missing values."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np

from . import _native
from ._arrays import is_pandas, real
from ._columns import Columns
from ._graph import Graph
from ._ids import spelled
from ._options import number
from ._rows import find
from ._warnings import warn

TimeWeight: TypeAlias = float | Literal["auto"] | None

# A mark is looked for in so many blocks of so many values.
_BLOCKS, _BLOCK_VALUES = 8, 1 << 13


def columns_of(
    graph: Graph, y: Any, what: str, time_weight: TimeWeight, id: str | None = None
) -> Columns:
    """With a time weight, y may also be a long table, or have one row for each time."""
    if time_weight is None:
        return Columns.of(graph, y, what, id=id)
    if is_pandas(y) and y.index.nlevels == 2:
        y = y.reset_index()
    is_dated = is_pandas(y) and y.ndim == 2
    if is_dated and y.index.dtype.kind != "M":
        is_dated = (
            bool(np.mean(find(graph, list(y.index[:1000])) >= 0) < 0.5)
            and y.index.dtype.kind == "O"
        )
    if is_dated and np.mean(find(graph, list(y.columns)) >= 0) > 0.5:
        columns = Columns.of(graph, y.T, what)
        columns.is_transposed = True
        return columns
    return Columns.of(graph, y, what, "series", id)


def timing(given: Columns, time_weight: TimeWeight, times: Any) -> tuple[Any, Any] | None:
    """The time weight and the times, as the native module takes them."""
    if time_weight is None:
        if times is not None:
            raise ValueError("the times go with a time weight; give time_weight too")
        return None
    is_chosen = isinstance(time_weight, str) and time_weight == "auto"
    weight = None if is_chosen else number("time_weight", time_weight)
    if times is None:
        return weight, _native.times_of([spelled(name) for name in given.names or [""]])
    if (found := _native.times_of([spelled(own) for own in times])) is None:
        raise ValueError("some of the times are neither dates nor numbers; give one kind")
    return weight, found


def clear_marks(given: Columns, na: Any) -> None:
    """Puts NaN in place of these numbers, and warns of one that plainly is such a mark too."""
    if isinstance(given.matrix, tuple):
        if na is not None:
            raise ValueError("a sparse matrix takes no marks; store NaN for a missing value")
        return
    if na is not None:
        marks = real(np.ravel(na), "na", given.matrix.dtype)
        given.matrix = np.where(np.isin(given.matrix, marks), np.nan, given.matrix)
    nodes, width = given.matrix.shape
    rows = max(_BLOCK_VALUES // max(width, 1), 1)
    for first in range(0, nodes, max(rows, nodes // _BLOCKS)):
        block = np.asarray(given.matrix[first : first + rows], np.float64)
        # The columns of a narrow table may each have their own units.
        found = map(_native.likely_gap_mark, block.T if width <= 64 else [block.ravel()])
        if (mark := next(filter(None, found), None)) is not None:
            warn(f"{mark:g} looks like a mark for a missing value; if it is one, pass na={mark:g}")
            return
