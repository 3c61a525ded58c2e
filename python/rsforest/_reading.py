"""What an input is read for, and what the user says of it, as the native module takes that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._ids import spelled
from ._options import number
from ._warnings import tell

_TYPES = {"f16": np.float32, "f32": np.float32, "f64": np.float64}


def names_in(value: Any) -> list[str]:
    """The texts of an argument that is one name or mark, several, or None."""
    is_one = isinstance(value, str) or np.ndim(value) == 0
    return [] if value is None else [spelled(own) for own in ([value] if is_one else value)]


class Reading(NamedTuple):
    what: str = "y"
    # "values", "series", "seeds", "heat", "guess", "features", "labels", or "complete" for no gaps.
    purpose: str = "values"
    id: str | None = None
    columns: Sequence[str] = ()
    # The columns that have other roles.
    reserved: Sequence[str] = ()
    time: Sequence[str] = ()
    time_format: str | None = None
    na: Sequence[str] = ()
    keep_case: bool = False
    precision: str | None = None
    tol: float | None = None
    # Whether the job reads an array of 16 bits as it is.
    takes_half: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any], purpose: str = "values", **said: Any) -> Reading:
        """From the options of a job, and the arguments of its own that are about its input."""
        said.update({key: names_in(said.get(key)) for key in ("columns", "time")})
        return cls(
            **said,
            purpose=purpose,
            na=names_in(options.get("na")),
            keep_case=bool(options.get("keep_case")),
            precision=options.get("precision"),
            tol=number("tol", options.get("tol")),
        )

    def for_other(self, what: str, purpose: str = "values", id: str | None = None) -> Reading:
        """For a second input of the same job, which has columns of its own."""
        return Reading(what, purpose, id, na=self.na, keep_case=self.keep_case)

    def cleared(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """The matrix with NaN for its marks, in the precision that it needs or is asked for."""
        found = _native.survey(matrix, self)
        tell(self.what, found)
        if found["marks"] or found["given"]:
            is_mark = np.isin(matrix, np.array(found["given"], matrix.dtype))
            for column, mark in found["marks"]:
                is_mark[:, column] |= matrix[:, column] == mark
            matrix = np.where(is_mark, np.nan, matrix)
        usual = np.float64 if found["needs_double"] else matrix.dtype
        wanted = _TYPES.get(self.precision or "", usual)
        is_widened_as_read = matrix.dtype == np.float16 and wanted == np.float32
        return matrix if is_widened_as_read else matrix.astype(wanted, copy=False)
