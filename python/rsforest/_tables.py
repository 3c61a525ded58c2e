"""Hands tables to the engine's readers: those of pandas, and anything that streams Arrow."""

import sys
from typing import Any

import numpy as np

from . import _native
from ._arrays import is_pandas
from ._ids import Spellings, spelled


def is_arrow(value: Any) -> bool:
    """A single column streams Arrow too, but has no schema, and is read as an array."""
    is_table = hasattr(type(value), "schema") or not hasattr(value, "__array__")
    return is_table and hasattr(value, "__arrow_c_stream__") and not is_pandas(value)


def is_table(value: Any) -> bool:
    return is_pandas(value) or is_arrow(value)


def is_dask_frame(value: Any) -> bool:
    return hasattr(type(value), "map_partitions")


def computed(value: Any) -> Any:
    """The table behind a lazy one of Dask or Polars. Anything else stays as it is."""
    if is_dask_frame(value):
        frame = value.compute()
        # Dask numbers the rows of each partition from 0.
        is_numbered = frame.index.name is None and frame.index.dtype.kind == "i"
        return frame.reset_index(drop=True) if is_numbered and not frame.index.is_unique else frame
    return value.collect() if hasattr(type(value), "collect") else value


def counts_rows(index: Any) -> bool:
    """Whether an index is pandas' default."""
    return bool(index.equals(sys.modules["pandas"].RangeIndex(len(index))))


def table_of(
    source: Any, *, index: bool = False, spellings: Spellings | None = None, vectors: bool = False
) -> _native.Table:
    """With `index`, that of a DataFrame is the first column. `vectors` allows lists in cells."""
    if is_arrow(source):
        return _native.Table.of_stream(source.__arrow_c_stream__())

    def fetch(start: int, stop: int, places: list[int]) -> list[Any]:
        has_index = index and places[:1] == [0]
        columns = [_typed_index(source.index[start:stop], spellings)] if has_index else []
        rows = source.iloc[start:stop, [place - index for place in places[len(columns) :]]]
        if all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in rows.dtypes):
            return columns + list(rows.to_numpy(np.float64).T)
        return columns + [_typed(column, spellings, vectors) for _, column in rows.items()]

    names = [spelled(name, spellings) for name in source.columns]
    # Durations arrive as seconds, so only their name says that they are times.
    is_duration = source.index.name is None and source.index.dtype.kind == "m"
    names = ["time" if is_duration else spelled(source.index.name)] * index + names
    return _native.Table.of_frame(names, len(source), index, fetch)


def _typed_index(index: Any, spellings: Spellings | None) -> Any:
    column = sys.modules["pandas"].Series(index.to_flat_index())
    return _as_text(column, spellings) if spellings else _typed(column, None, False)


def _typed(column: Any, spellings: Spellings | None, vectors: bool) -> Any:
    """Floats, integers with their nulls, codes with their text, or the rows of vectors."""
    if column.dtype.name == "category" and column.cat.categories.dtype.kind != "O":
        column = column.astype(object)
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    column = column.infer_objects()
    first = next(iter(column.iloc[:100].dropna()), None) if column.dtype.kind == "O" else None
    # A null among numbers makes pandas keep them as objects.
    infer_dtype = sys.modules["pandas"].api.types.infer_dtype
    content = "" if isinstance(first, str | None) else infer_dtype(column)
    if content in ("integer", "boolean") and not column.map(abs, "ignore").ge(2**63).any():
        column = column.astype("Int64" if content == "integer" else "boolean")
    if column.dtype.kind == "f" or content in ("floating", "mixed-integer-float", "decimal"):
        return column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind in "ib" or (column.dtype.kind == "u" and not (column >= 2**63).any()):
        return column.to_numpy(np.int64, na_value=0), np.require(column.isna(), bool)
    if vectors and isinstance(first, list | np.ndarray):
        return np.array(column.tolist(), np.float64)
    return _as_text(column, spellings)


def _as_text(column: Any, spellings: Spellings | None) -> Any:
    try:
        codes, names = column.factorize()
    except (TypeError, NotImplementedError):
        # Lists and the like can be no ids, but they may stand beside them.
        codes, names = np.full(len(column), -1), []
    return codes.astype(np.int64), [spelled(name, spellings) for name in names]


def column_of(source: Any, table: _native.Table, column: tuple[int, str]) -> Any:
    """A column that a reader has named, in its own type. A DataFrame was read with its index."""
    place, name = column
    if is_pandas(source):
        return source.index if place == 0 else source.iloc[:, table.names.index(name, 1) - 1]
    # Arrow stores the index of pandas under a made-up name, or only as a range.
    stored = [key for key in table.names if key == name or (not name and key.startswith("__"))]
    if not stored:
        return None
    has_columns = hasattr(source, "__getitem__")
    return source[stored[0]] if has_columns else table.values(table.names.index(stored[0]))


def bare_ends(source: Any) -> Any:
    """The m × 2 or 2 × m edges of a table that holds only integers in that shape, or else None."""
    if is_pandas(source):
        is_wide = len(source) == 2 and all(isinstance(name, int) for name in source.columns)
        is_shaped = source.shape[1] == 2 or is_wide
        is_whole = is_shaped and all(dtype.kind in "iu" for dtype in source.dtypes)
        return source.to_numpy(np.int64) if is_whole and not source.isna().any(axis=None) else None
    if len((table := table_of(source)).names) != 2:
        return None
    columns = [table.values(place) for place in (0, 1)]
    is_whole = all(getattr(column, "dtype", None) == np.int64 for column in columns)
    return np.column_stack(columns) if is_whole else None


def table_of_ends(ends: Any) -> _native.Table:
    """A table of the two columns of an m × 2 array of integers."""

    def fetch(start: int, stop: int, places: list[int]) -> list[Any]:
        nulls = np.zeros(stop - start, bool)
        return [(ends[start:stop, place].astype(np.int64), nulls) for place in places]

    return _native.Table.of_frame(["source", "target"], len(ends), False, fetch)
