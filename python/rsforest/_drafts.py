"""Replaces a file only once its successor is whole."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator


@contextlib.contextmanager
def draft_of(path: str) -> Iterator[str]:
    """A path to write to. If all goes well, the file then takes the place, the mode and, where
    that is allowed, the owner of the one at `path`. A link stays, and its target is replaced."""
    target = os.path.realpath(path)
    old = os.stat(target) if os.path.lexists(target) else None
    if old is not None and not stat.S_ISREG(old.st_mode):
        raise ValueError(f"{path}: workers can write only to a regular file; choose another path")
    with tempfile.TemporaryDirectory(prefix=".rsforest-", dir=os.path.dirname(target)) as folder:
        draft = os.path.join(folder, "draft")
        yield draft
        if old is not None:
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if os.name == "posix" else ():
                with contextlib.suppress(OSError):
                    os.chown(draft, owner, group)
            os.chmod(draft, stat.S_IMODE(old.st_mode))
        os.replace(draft, target)
