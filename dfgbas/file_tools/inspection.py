"""What a data file holds."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gnss_models.arrays import FloatArray, IntArray
from gnss_models.constellations import SAT_NAMES
from gnss_models.errors import Warn
from gnss_models.gps_time import GAP_INTERVALS, SECOND_NS, time_text, usual_interval_s
from receiver.formats.rinex.header import Header, read_header
from receiver.formats.rinex.lines import Lines
from receiver.formats.rinex.navigation_file import read_navigation
from receiver.formats.rinex.observation_file import ObservationFile
from receiver.formats.signal_choice import ObservationTable
from receiver.formats.sources import rinex_or_log
from receiver.settings import LogOptions

if TYPE_CHECKING:
    from receiver.formats.binary.log_file import LogFile

SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "R": "GLONASS", "C": "BeiDou", "J": "QZSS", "I": "NavIC", "S": "SBAS"}


def _timing(time_ns: IntArray) -> dict[str, Any]:
    interval_s = usual_interval_s(time_ns)
    steps_s = np.diff(time_ns) / SECOND_NS
    gaps = np.flatnonzero(steps_s > GAP_INTERVALS * interval_s)
    return {
        "epochs": len(time_ns),
        "first_epoch": time_text(time_ns[0]) if len(time_ns) else None,
        "last_epoch": time_text(time_ns[-1]) if len(time_ns) else None,
        "interval_s": interval_s if np.isfinite(interval_s) else None,
        "gaps": [{"after": time_text(time_ns[gap]), "length_s": round(float(steps_s[gap]), 3)} for gap in gaps],
    }


def _measurements(tables: Iterable[ObservationTable]) -> dict[str, Any]:
    times_ns = [np.zeros(0, dtype=np.int64)]
    signals: dict[str, Counter[str]] = defaultdict(Counter)
    satellites: set[str] = set()
    for table in tables:
        times_ns.append(table.time_ns)
        for letter, rows in table.systems.items():
            satellites.update(f"{letter}{prn:02d}" for prn in set(rows.prn.tolist()))
            counts = {name: int(np.count_nonzero(~np.isnan(rows.read(name)[0]))) for name in rows.types}
            signals[SYSTEM_NAMES.get(letter, letter)].update(counts)
    return {
        **_timing(np.concatenate(times_ns)),
        "satellites": sorted(satellites),
        "signals": {system: dict(+counts) for system, counts in signals.items()},
    }


def _rounded(position_m: FloatArray | None) -> tuple[float, ...] | None:
    return None if position_m is None else tuple(position_m.round(4).tolist())


def _observations(path: Path, warn: Warn) -> dict[str, Any]:
    file = ObservationFile(path, warn)
    header, content = file.header, _measurements(file.tables())
    station: dict[str, Any] = {
        "marker": header.marker,
        "receiver": header.receiver,
        "header_position_m": header.position_m,
    }
    station["antenna_position_m"] = _rounded(header.antenna_m)
    return {**station, **content, "ephemerides": {}}


def _log(file: "LogFile", warn: Warn) -> dict[str, Any]:
    content = _measurements(file.tables())
    if not content["epochs"]:
        warn(str(file.no_epochs_error()))
    return {
        "format": f"{file.decoder.protocol} log",
        "marker": "",
        "receiver": "",
        "header_position_m": _rounded(file.antenna_m),
        "antenna_position_m": _rounded(file.antenna_m),
        **content,
        "ephemerides": dict(Counter(record.system.label for record in file.navigation.ephemerides)),
    }


def _navigation(path: Path, warn: Warn) -> dict[str, Any]:
    data = read_navigation(path, warn)
    records = data.ephemerides
    return {
        "epochs": 0,
        "satellites": sorted({SAT_NAMES[record.sat] for record in records}),
        "ephemerides": dict(Counter(record.system.label for record in records)),
        "unhealthy": sorted({SAT_NAMES[record.sat] for record in records if not record.healthy}),
        "first_toe": time_text(min(record.toe_ns for record in records)) if records else None,
        "last_toe": time_text(max(record.toe_ns for record in records)) if records else None,
        "other_records": data.other_records + len(data.l5_health),
    }


def inspect_file(path: Path, gps_week: int | None = None) -> dict[str, Any]:
    warnings: list[str] = []
    header = rinex_or_log(
        path, lambda _: read_header(Lines(path, lambda _: None)), warnings.append, LogOptions(gps_week)
    )
    if not isinstance(header, Header):
        return {"file": str(path), **_log(header, warnings.append), "warnings": warnings}
    content = (_observations if header.kind == "observation" else _navigation)(path, warnings.append)
    return {"file": str(path), "format": f"RINEX {header.version:.2f} {header.kind}", **content, "warnings": warnings}
