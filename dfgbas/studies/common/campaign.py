"""The one way to run a study: independent tasks, on local processes or a Dask cluster, that resume if interrupted."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.studies.common.workers import on_cluster, on_this_computer
from dfgbas.version import __version__
from gnss_models.errors import InputError

JOURNAL_FORMAT = 1


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else str(value)


def task_key(*parts: Any) -> str:
    """The same for the same task in the same release."""
    return hashlib.sha256(json.dumps([__version__, *parts], default=_plain, sort_keys=True).encode()).hexdigest()


def _read_journal(path: Path) -> dict[str, Any]:
    """A line that a crash cut short costs only its task."""
    done = {}
    header, *lines = path.read_bytes().splitlines() or [b""] if path.exists() else [b""]
    if header and header != _HEADER:
        raise InputError(f"{path} is not a journal of format {JOURNAL_FORMAT}; move it away, or choose another --out")
    for line in lines:
        with contextlib.suppress(ValueError, TypeError):
            key, result = json.loads(line)
            done[key] = result
    return done


_HEADER = json.dumps({"format": JOURNAL_FORMAT, "kind": "campaign"}).encode()


@dataclass(frozen=True)
class Campaign:
    """With a `journal`, finished tasks are kept there until the study's own files are written."""

    workers: int | None = None
    scheduler: str | None = None
    journal: Path | None = None
    on_progress: Callable[[float], None] = lambda _: None
    tell: Callable[[str], None] = lambda _: None

    @contextlib.contextmanager
    def _journal(self) -> Iterator[Callable[[bytes], object]]:
        if self.journal is None:
            yield lambda _: None
            return
        with self.journal.open("ab", buffering=0) as file:
            file.write(b"" if file.tell() else _HEADER)
            yield lambda line: file.write(b"\n" + line)

    def run(self, work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """Results are plain JSON values in the order of the tasks, so where and when each ran changes nothing."""
        keys = [task_key(work.__module__, work.__name__, task) for task in tasks]
        done = _read_journal(self.journal) if self.journal else {}
        pending = {key: task for key, task in zip(keys, tasks, strict=True) if key not in done}
        if resumed := sum(key in done for key in keys):
            self.tell(f"resuming: {resumed:,} of {len(tasks):,} tasks were done")
        if self.scheduler and pending:
            finishing = on_cluster(work, pending, self.scheduler, self.tell)
        else:
            finishing = on_this_computer(work, pending, self.workers)
        with self._journal() as keep, contextlib.closing(finishing):
            for count, (key, result) in enumerate(finishing, start=resumed + 1):
                keep(line := json.dumps([key, result]).encode())
                done[key] = json.loads(line)[1]
                self.on_progress(count / len(tasks))
        return [done[key] for key in keys]
