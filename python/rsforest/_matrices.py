"""Square tables, of weights or of distances, whose rows and columns are named."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas, real
from ._ids import listed, spelled, spelled_ids
from ._tables import counts_rows, table_of
from ._warnings import warn


def is_matrix(frame: Any) -> bool:
    """Whether a table is a DataFrame of weights by row and column, and no list of edges."""
    if not is_pandas(frame) or frame.ndim != 2:
        return False
    if frame.shape[0] == frame.shape[1] and set(frame.index) == set(frame.columns):
        return True
    if frame.index.name is not None and frame.columns.name is not None:
        return True
    return not counts_rows(frame.index) and _native.holds_matrix(table_of(frame, index=True))


def by_name(
    source: Any, absent: float, bipartite: bool | None = None
) -> tuple[NDArray[Any], list[Hashable] | None]:
    """The square matrix in the order of the rows, and the ids. `absent` fills what is not given."""
    if is_pandas(source):
        ids, columns, values = listed(source.index), list(source.columns), source.to_numpy()
    else:
        table = table_of(source)
        cells = [table.values(place) for place in range(len(table.names))]
        place = next((at for at, column in enumerate(cells) if isinstance(column, list)), None)
        place = 0 if place is None and len(cells) == len(table) + 1 else place
        values = np.column_stack([column for at, column in enumerate(cells) if at != place])
        if place is None:
            return values, None
        ids, columns = listed(cells[place]), table.names[:place] + table.names[place + 1 :]
    values = real(values, "the matrix")
    has_margins = len(ids) > 2 and ids[-1] == columns[-1] and _native.is_total(spelled(ids[-1]))
    if has_margins and np.allclose(values[:-1, :-1].sum(axis=1), values[:-1, -1]):
        warn(f"the row and the column {ids[-1]!r} are taken for totals, and left out")
        ids, columns, values = ids[:-1], columns[:-1], values[:-1, :-1]
    if len(set(ids)) < len(ids):
        raise ValueError("the index gives the nodes their ids, and it has a repeat; reset it")
    kinds = [str(axis.name) for axis in source.axes] if is_pandas(source) else ["", ""]
    if bipartite is None and set(ids) & set(columns) and _native.names_two_kinds(*kinds):
        raise ValueError(
            f"{kinds[0]!r} and {kinds[1]!r} look like two kinds of node, and equal ids would make "
            "one node of two; pass bipartite=True to keep them apart, or bipartite=False"
        )
    if ids == columns and not bipartite:
        return values, ids
    names, spellings = spelled_ids(ids)
    is_symmetric = np.array_equal(values, values.T, equal_nan=True)
    is_adjacency = is_symmetric and not (np.diag(values) > 0).any()
    others = [spelled(name, spellings) for name in columns]
    every_name, nodes, warnings = _native.match_names(names, others, is_adjacency, bipartite)
    for warning in warnings:
        warn(warning)
    ids += [name for name, node in zip(columns, nodes, strict=True) if node >= len(names)]
    ids = list(every_name) if bipartite else ids
    matrix = np.full((len(ids), len(ids)), absent, values.dtype)
    matrix[: len(names), nodes] = values
    return matrix, ids
