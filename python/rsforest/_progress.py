"""A progress bar of plain text, which terminals and notebooks both redraw."""

import sys
import time

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.2


class ProgressBar:
    """The native module draws it while it waits for a job, and closes it after."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._drawn, self._length = -_SECONDS_BETWEEN_DRAWS, 0

    def draw(self, text: str, share: float | None) -> None:
        seconds = time.monotonic() - self._start
        if seconds - self._drawn >= _SECONDS_BETWEEN_DRAWS:
            self._drawn = seconds
            self._write(text, share)

    def close(self, succeeded: bool) -> None:
        self._write("done" if succeeded else "stopped", 1.0 if succeeded else None, "\n")

    def _write(self, text: str, share: float | None, end: str = "") -> None:
        bar = "" if share is None else f"[{'=' * round(share * _WIDTH):{_WIDTH}}] "
        line = f"{bar}{text}, {time.monotonic() - self._start:.1f} s"
        print(f"\r{line:{self._length}}", end=end, file=sys.stderr, flush=True)
        self._length = len(line)
