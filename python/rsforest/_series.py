"""The times of a series."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np

from . import _native
from ._columns import Columns
from ._ids import spelled
from ._options import Keywords
from ._reading import Reading

TimeWeight: TypeAlias = float | Literal["auto"] | None


def reading_of(options: Any, time_weight: TimeWeight, times: Any, **said: Any) -> Reading:
    """With a time weight, y may also be a long table, or have one row for each time."""
    if time_weight is None and (times is not None or said["time"] is not None):
        raise ValueError("the times go with a time weight; give time_weight too")
    # Given times take the place of the names of the columns.
    said["time_format"] = said["time_format"] if times is None else "none"
    return Reading.of(options, "values" if time_weight is None else "series", **said)


def timing(
    given: Columns, time_weight: TimeWeight, times: Any, time_format: str | None
) -> Keywords:
    """The keywords that give the time weight and the times."""
    if time_weight is None:
        return {}
    if times is None and given.timed is not None:
        return {"time_weight": time_weight, "times": given.timed[1]["times"][1]}
    names = [_spelled_time(time) for time in (given.names or [""] if times is None else times)]
    found = _native.series_times(names, Reading(time_format=time_format))
    if found is None and times is not None:
        raise ValueError("some of the times are neither dates nor numbers; give one kind")
    return {"time_weight": time_weight, "times": found}


def _spelled_time(time: Any) -> str:
    if isinstance(time, np.datetime64 | np.timedelta64):
        time = time.astype(f"{time.dtype.char}8[us]").item()
    return spelled(time.total_seconds() if hasattr(time, "total_seconds") else time)
