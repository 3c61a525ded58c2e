"""Ids of any Python type, as the text by which the engine joins them."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

Spellings = dict[Hashable, str]
"""The text of those ids of a graph that `str` does not tell apart, or may spell in several ways."""


def spelled(name: Any, spellings: Spellings | None = None) -> str:
    """The text of an id. That of a missing one is empty."""
    if spellings and isinstance(name, Hashable) and name in spellings:
        return spellings[name]
    if isinstance(name, int | np.integer):
        return str(int(name))
    return "" if name is None else str(name)


def spelled_ids(ids: Iterable[Hashable]) -> tuple[list[str], Spellings]:
    """A different text for each of a graph's ids."""
    names: list[str] = []
    spellings: Spellings = {}
    taken = {""}
    for node, given in enumerate(ids):
        name = spelled(given)
        is_taken = name in taken
        if is_taken:
            name = f"{given!r} (node {node})"
        if is_taken or not isinstance(given, str | int | np.integer):
            spellings[given] = name
        names.append(name)
        taken.add(name)
    return names, spellings


def listed(column: Any) -> list[Any]:
    """The values of a column of pandas, Polars, Arrow or NumPy, as Python objects."""
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(column, method):
            return list(getattr(column, method)())
    return list(column)


def as_integers_if_all_are(names: Sequence[str]) -> list[Any]:
    """Ids that have been kept as text."""
    is_plain = (name.isascii() and name.isdigit() and str(int(name)) == name for name in names)
    return [int(name) for name in names] if all(is_plain) else list(names)
