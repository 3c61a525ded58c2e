"""Hands points to the search for neighbours, and tells what it could not do."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _native
from ._arrays import is_pandas, real, sparse_columns
from ._ids import listed
from ._options import Keywords
from ._reading import Reading
from ._tables import column_of, computed, is_table, table_of
from ._warnings import tell, warn

_POOR_RECALL = 0.95


def read_points(
    source: Any, reading: Reading, search: Keywords
) -> tuple[Any, list[Any] | None, Any]:
    """The coordinates, any ids, and the index of a DataFrame whose ids are in a column.

    The names of a table's columns may settle the metric of the `search`.
    """
    if not is_table(source := computed(source)):
        if not hasattr(source, "tocsc"):
            source = real(source, reading.what, np.float64)
            source = reading.cleared(source) if source.ndim == 2 else source
        return source, None, None
    source = source.to_frame() if is_pandas(source) and source.ndim == 1 else source
    table = table_of(source, index=True, vectors=True)
    found = _native.read_points(table, reading, search)
    tell(reading.what, found)
    search["metric"], skipped = found["metric"], set(found["skipped"])
    if found["id"] is None or (column := column_of(source, table, found["id"])) is None:
        return found["coordinates"], None, None
    ids = [name for row, name in enumerate(listed(column)) if row not in skipped]
    has_index = is_pandas(source) and column is not source.index and not skipped
    return found["coordinates"], ids, source.index if has_index else None


def nearest(points: Any, search: Keywords) -> tuple[_native.Graph, float | None]:
    """The graph, and the recall of an approximate search."""
    is_distances = search.get("metric") == "precomputed"
    what = "the distances" if is_distances else "the points"
    is_sparse = hasattr(points, "tocsc")
    points = points if is_sparse else real(points, what, np.float64)
    if len(points.shape) != 2:
        raise ValueError(f"{what} have shape {points.shape}; give one row a point")
    if is_distances:
        search.setdefault("k", max(points.shape[0] - 1, 0))
    elif "k" not in search and "radius" not in search:
        raise TypeError("give the number of neighbours k, or a radius")
    if search.get("bandwidth") == "adaptive":
        search["bandwidth"] = "auto"
    matrix = sparse_columns(points, what, np.float64) if is_sparse else points
    core, recall, zero_rows = _native.nearest(matrix, search)
    if zero_rows:
        warn(f"{zero_rows:,} point(s) of all zeros have no direction, and stay isolated")
    if recall is not None and recall < _POOR_RECALL:
        warn(
            f"the search found only {recall:.0%} of the nearest neighbours; pass exact=True, or "
            "reduce the dimensions first"
        )
    return core, recall
