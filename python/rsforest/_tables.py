"""Tables as the engine holds them: from pandas, or from anything that streams Arrow."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas

_ID_NAMES = ("id", "node", "node_id")


def is_arrow(value: Any) -> bool:
    """A single column streams Arrow too, but has no schema, and is read as an array."""
    is_table = hasattr(value, "schema") or not hasattr(value, "__array__")
    return is_table and hasattr(value, "__arrow_c_stream__") and not is_pandas(value)


def table_of(source: Any) -> _native.Table:
    if is_arrow(source):
        return _native.Table.from_stream(source.__arrow_c_stream__())
    table = _native.Table()
    for name, column in source.items():
        table.append(str(name), _typed(column.infer_objects()))
    return table


def _typed(column: Any) -> Any:
    """Floats, integers with their nulls, or codes with their text."""
    if column.dtype.kind == "f":
        return column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind in "ib":
        return column.to_numpy(np.int64, na_value=0), np.require(column.isna(), bool)
    try:
        codes, names = column.factorize()
    except (TypeError, NotImplementedError):
        # Lists and the like can be no ids, but they may stand beside them.
        codes, names = np.full(len(column), -1), []
    return codes.astype(np.int64), [str(name) for name in names]


def ids_and_numbers(source: Any, what: str) -> tuple[Any, NDArray[np.float64]]:
    """The ids of an Arrow table, or None, and its other columns.

    The ids are the one column of text, or else a column of integers with a name such as `id`.
    """
    table = table_of(source)
    kinds = table.kinds()
    texts = [place for place, (_, kind) in enumerate(kinds) if kind == "U"]
    if len(texts) > 1:
        names = " and ".join(repr(kinds[place][0]) for place in texts[:2])
        raise TypeError(f"{what} has the text columns {names}; keep only the one with the ids")
    named = [
        at for at, (name, kind) in enumerate(kinds) if kind == "i" and name.lower() in _ID_NAMES
    ]
    place = next(iter(texts or named), None)
    columns = [table.values(other) for other in range(len(kinds)) if other != place]
    if not columns:
        raise ValueError(f"{what} has no column of numbers; add one")
    ids = None if place is None else table.values(place)
    if isinstance(ids, list) and None in ids:
        raise ValueError(f"row {ids.index(None)} of {what} has no id; leave it out")
    return ids, np.array(columns, np.float64).T


def labels_in(source: Any) -> Any:
    """One column of an Arrow table as an array, or two as a dictionary from id to label."""
    table = table_of(source)
    names = [name for name, _ in table.kinds()]
    if len(names) not in (1, 2):
        raise ValueError(f"the labels have the columns {names}; select the ids and the labels")
    *ids, labels = (np.array(table.values(place), object) for place in range(len(names)))
    if not ids:
        return labels
    by_id = dict(zip(ids[0].tolist(), labels.tolist(), strict=True))
    if len(by_id) < len(labels):
        raise ValueError(f"an id is repeated in column {names[0]!r}; put the ids first, each once")
    return by_id


def ends_or_table(source: Any) -> NDArray[Any] | _native.Table:
    """An array, if the table is no more than one: integers, in two columns or two bare rows."""
    if is_pandas(source):
        names = list(source.columns)
        is_wide = len(source) == 2 and all(isinstance(name, int) for name in names)
        is_integer = all(own.kind in "iu" for own in source.dtypes)
        if not (is_integer and (len(names) == 2 or is_wide)) or source.isna().any(axis=None):
            return table_of(source)
        ends: NDArray[Any] = source.to_numpy(np.int64)
    else:
        table = table_of(source)
        kinds = table.kinds()
        if [kind for _, kind in kinds] != ["i", "i"]:
            return table
        names = [name for name, _ in kinds]
        ends = np.column_stack([table.values(0), table.values(1)])
    is_reversed = [str(name).lower() for name in names] == ["target", "source"]
    return ends[:, ::-1] if is_reversed else ends
