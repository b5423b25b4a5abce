"""A service's recording: every input in the order of arrival, appended and never rewritten."""

import json
import struct
import time
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import IO, Any, Self

from dfgbas.live.storage import LiveFiles
from dfgbas.run_folder.writer import SOFTWARE
from dfgbas.settings.injection import FAULTS_FORMAT
from dfgbas.settings.toml_tables import parse_document
from dfgbas.settings.trial import TRIAL_FORMAT, Trial
from gnss_models.errors import InputError, Warn
from gnss_models.input_limits import RECORD
from sim_hw.faults import Faults

_SIGNATURE = b"dfgbas recording "
_FIRST_LINE = _SIGNATURE + b"1\n"
_HEAD = struct.Struct("<BBqqI")
_CRC = struct.Struct("<I")

NAVIGATION_CHANNEL = 255


class Kind(IntEnum):
    START = 0
    RECEIVER = 1
    BROADCAST = 2
    TICK = 3
    GAP = 4  # the disk took nothing from this time until the next record's
    NAVIGATION = 5  # bytes with ephemerides, from no receiver of the service's own


@dataclass(frozen=True)
class Record:
    kind: Kind
    channel: int  # the receiver's place, from 0
    now_ns: int  # the service's clock
    data: bytes = b""


def recording_name(service: str) -> str:
    return f"{service}.rec"


def _packed(record: Record) -> bytes:
    body = _HEAD.pack(record.kind, record.channel, record.now_ns, time.time_ns(), len(record.data)) + record.data
    return body + _CRC.pack(zlib.crc32(body))


class Recorder:
    def __init__(self, files: LiveFiles, service: str, trial: Trial, faults: Faults) -> None:
        self._files, self._name, self._gap = files, recording_name(service), b""
        settings = {"format": TRIAL_FORMAT, **trial.on_record()}
        injected = {"format": FAULTS_FORMAT, **asdict(faults)}
        start = {"service": service, "software": SOFTWARE, "settings": settings, "faults": injected}
        self.append(Record(Kind.START, 0, 0, json.dumps(start, default=str).encode()))

    def append(self, record: Record) -> None:
        """Handed to the system at once, so a killed process loses at most this record."""
        is_kept = self._files.write(self._name, self._gap + _packed(record), _FIRST_LINE)
        self._gap = b"" if is_kept else self._gap or _packed(Record(Kind.GAP, 0, record.now_ns))


def is_recording(source: object) -> bool:
    if not (isinstance(source, Path) and source.is_file()):
        return False
    with source.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def refuse_recording(file: Path, expected: str) -> None:
    """Read as a receiver's log, a recording would pass for one receiver with the epochs of several."""
    if is_recording(file):
        raise InputError(
            f"{file} is a live service's recording, not {expected}. To run it again, use: "
            "dfgbas replay --rover airborne.rec --reference ground.rec --out DIR"
        )


class Recording:
    def __init__(self, path: Path, warn: Warn) -> None:
        self.path, self._warn, self.share_read = path, warn, 0.0
        start = next(self.records(), None)
        if start is None or start.kind != Kind.START:
            raise InputError(f"{path}: the recording ends before its settings")
        content = parse_document(json.loads, start.data.decode(errors="replace"), path, "JSON")
        for key, kind in (("service", str), ("settings", dict), ("faults", dict)):
            if not (isinstance(content, dict) and isinstance(content.get(key), kind)):
                raise InputError(f"{path}: the recording's first record lacks `{key}`")
        try:
            if (origin := content["faults"].setdefault("origin", None)) is not None:
                datetime.fromisoformat(origin)
        except (TypeError, ValueError):
            raise InputError(f"{path}: the origin of the recording's faults is no date and time") from None
        self.service: str = content["service"]
        self.settings: dict[str, Any] = content["settings"]
        self.faults: dict[str, Any] = content["faults"]

    def expect(self, service: str, flag: str) -> Self:
        if self.service != service:
            raise InputError(f"{self.path} is the recording of the {self.service} side, which {flag} cannot take")
        return self

    def records(self) -> Iterator[Record]:
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            if file.readline(64) != _FIRST_LINE:
                raise InputError(f"{self.path}: this recording has a format version that this release does not know")
            while (start := file.tell()) < size:
                record = _read_record(file)
                if record is None:
                    lost = f"its last {size - start:,} bytes are left out"
                    self._warn(f"{self.path}: the recording is cut off or damaged at byte {start:,}; {lost}")
                    return
                if record.kind == Kind.GAP:
                    self._warn(f"{self.path}: the recording has a gap at byte {start:,}, as the disk took no more")
                self.share_read = file.tell() / size
                yield record


def _read_record(file: IO[bytes]) -> Record | None:
    head = file.read(_HEAD.size)
    if len(head) < _HEAD.size:
        return None
    kind, channel, now_ns, _, length = _HEAD.unpack(head)
    data = file.read(min(length, RECORD.most))
    if kind >= len(Kind) or file.read(_CRC.size) != _CRC.pack(zlib.crc32(head + data)):
        return None
    return Record(Kind(kind), channel, now_ns, data)
