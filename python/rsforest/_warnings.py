"""Tells of data that was dropped or changed, as the command does on standard error."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataWarning(UserWarning):
    """Some input was dropped, merged or read in a way that may not be meant."""


def warn(message: str) -> None:
    """Warns at the caller's line, however deep in the package this is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
