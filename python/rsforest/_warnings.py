"""Tells of data that was dropped or changed, as the command does on standard error."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

_PACKAGE = os.path.dirname(__file__) + os.sep
_TOLD = ContextVar[list[str] | None]("told", default=None)
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class DataWarning(UserWarning):
    """Some input was dropped, merged or read in a way that may not be meant."""


def warn(message: str) -> None:
    """Warns at the caller's line, however deep in the package this is."""
    told().append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def tell(what: str, found: Mapping[str, Any]) -> None:
    """Warns of the notices of a native reader."""
    for notice in found["notices"]:
        warn(f"{what}: {notice}")


def told() -> list[str]:
    """The warnings of the current job, for its report. Later ones are added to this list."""
    return [] if (messages := _TOLD.get()) is None else messages


def reporting(job: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Gives each call of a job its own list of warnings."""

    @functools.wraps(job)
    def run(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        token = _TOLD.set([])
        try:
            return job(*arguments, **keywords)
        finally:
            _TOLD.reset(token)

    return run
