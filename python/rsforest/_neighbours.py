"""Hands points to the search for neighbours, and tells what it could not do."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from . import _native
from ._arrays import real, sparse_columns
from ._options import Options, completed, number, whole
from ._tables import ids_and_numbers, is_arrow
from ._warnings import warn

_POOR_RECALL = 0.95


def nearest(
    points: Any, k: int | None, search: dict[str, Any], options: Options
) -> tuple[_native.Graph, list[Hashable] | None, float | None]:
    """The graph, the ids of an Arrow table, and the recall of an approximate search."""
    is_distances = search["metric"] == "precomputed"
    what, ids = "the distances" if is_distances else "the points", None
    if is_arrow(points):
        ids, points = ids_and_numbers(points, what)
        ids = ids.tolist() if isinstance(ids, np.ndarray) else ids
        if ids is not None and len(set(ids)) < len(ids):
            raise ValueError(f"an id is repeated in {what}; give each once")
    is_sparse = hasattr(points, "tocsc")
    points = points if is_sparse else real(points, what, np.float64)
    if len(points.shape) != 2:
        raise ValueError(f"{what} have shape {points.shape}; give one row a point")
    bandwidth = number("bandwidth", search["bandwidth"])
    search = search | {
        "k": whole("k", max(points.shape[0] - 1, 0) if k is None and is_distances else k),
        "gaussian": bool(search["gaussian"]) or bandwidth is not None,
        "bandwidth": bandwidth,
        "exact": None if search["exact"] is None else bool(search["exact"]),
    }
    matrix = sparse_columns(points, what, np.float64) if is_sparse else points
    core, recall, zero_rows = _native.nearest(matrix, search, completed(options))
    if zero_rows:
        warn(f"{zero_rows:,} point(s) of all zeros have no direction, and stay isolated")
    if recall is not None and recall < _POOR_RECALL:
        warn(
            f"the search found only {recall:.0%} of the nearest neighbours; pass exact=True, or "
            "reduce the dimensions first"
        )
    return core, ids, recall
