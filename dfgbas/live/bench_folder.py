"""The folder of a simulator's ports. One simulator uses it at a time, and a later one loses nothing of an earlier."""

import contextlib
import itertools
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from dfgbas.live.runtime import log
from gnss_models.errors import InputError


@contextlib.contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Keep a second simulator from taking over the links to this one's ports. The lock ends with the process."""
    if sys.platform == "win32":  # which has no such links
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a simulator is running in {folder} already; stop it, or choose another --out") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def set_aside(file: Path) -> None:
    """Rename the file to the first free one of NAME-1, NAME-2 and so on, and say so."""
    names = (file.with_stem(f"{file.stem}-{number}") for number in itertools.count(1))
    kept = file.rename(next(name for name in names if not os.path.lexists(name)))
    log.warning("the earlier %s had other settings, and is kept as %s", file.name, kept)
