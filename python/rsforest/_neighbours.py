"""Hands points to the search for neighbours, and tells what it could not do."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._arrays import is_pandas, real, sparse_columns
from ._ids import listed
from ._options import Options, keywords
from ._reading import Reading
from ._tables import column_of, computed, is_table, table_of
from ._warnings import tell, warn

_POOR_RECALL = 0.95


class Points(NamedTuple):
    """What an array or a table of points holds."""

    coordinates: Any
    ids: list[Hashable] | None = None
    metric: str = "euclidean"
    # The index of a DataFrame whose ids are in a column.
    index: Any = None

    @classmethod
    def of(cls, source: Any, metric: str | None, reading: Reading, missing_ids: str) -> Points:
        if not is_table(source := computed(source)):
            if not hasattr(source, "tocsc"):
                source = real(source, reading.what, np.float64)
                source = reading.cleared(source) if source.ndim == 2 else source
            return cls(source, metric=metric or "euclidean")
        source = source.to_frame() if is_pandas(source) and source.ndim == 1 else source
        table = table_of(source, index=True, vectors=True)
        said = keywords({}, metric=metric, missing_ids=missing_ids)
        found = _native.read_points(table, reading, said)
        tell(reading.what, found)
        column = None if found["id"] is None else column_of(source, table, found["id"])
        ids, skipped = None, set(found["skipped"])
        if column is not None:
            ids = [name for row, name in enumerate(listed(column)) if row not in skipped]
        has_index = is_pandas(source) and column is not source.index and ids and not skipped
        index = source.index if has_index else None
        return cls(found["coordinates"], ids, found["metric"], index)


def nearest(
    points: Any, k: int | None, search: dict[str, Any], options: Options
) -> tuple[_native.Graph, float | None]:
    """The graph, and the recall of an approximate search."""
    is_distances = search["metric"] == "precomputed"
    what = "the distances" if is_distances else "the points"
    is_sparse = hasattr(points, "tocsc")
    points = points if is_sparse else real(points, what, np.float64)
    if len(points.shape) != 2:
        raise ValueError(f"{what} have shape {points.shape}; give one row a point")
    if k is None and is_distances:
        k = max(points.shape[0] - 1, 0)
    elif k is None and search["radius"] is None:
        raise TypeError("give the number of neighbours k, or a radius")
    if search["bandwidth"] == "adaptive":
        search["bandwidth"] = "auto"
    matrix = sparse_columns(points, what, np.float64) if is_sparse else points
    core, recall, zero_rows = _native.nearest(matrix, keywords(options, k=k, **search))
    if zero_rows:
        warn(f"{zero_rows:,} point(s) of all zeros have no direction, and stay isolated")
    if recall is not None and recall < _POOR_RECALL:
        warn(
            f"the search found only {recall:.0%} of the nearest neighbours; pass exact=True, or "
            "reduce the dimensions first"
        )
    return core, recall
