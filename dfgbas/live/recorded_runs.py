"""What a replay takes from the live services' recordings: their settings, faults and receiver logs."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from dfgbas.live.recording import Kind, Recording
from dfgbas.settings.injection import FAULTS_FORMAT
from dfgbas.settings.toml_tables import build_settings, checked_format
from dfgbas.settings.trial import TRIAL_FORMAT
from sim_hw.faults import Faults

# They name files and ports of the computer that made the recording.
_LOCAL_TABLES = ("inject", "replay", "truth", "rover", "ephemerides", "mqtt", "nmea")
_GROUND_TABLES = ("ground", "survey", "troposphere", "anomalies", "approach", "link")


def recorded_settings(airborne: Recording | None, ground: Recording | None) -> dict[str, Any]:
    """Each side's settings come from its own recording."""
    table: dict[str, Any] = {}
    for recording in filter(None, (ground, airborne)):
        table |= checked_format(dict(recording.settings), TRIAL_FORMAT, recording.path)
    table |= {key: ground.settings[key] for key in _GROUND_TABLES if key in ground.settings} if ground else {}
    return {key: value for key, value in table.items() if key not in _LOCAL_TABLES}


def recorded_faults(airborne: Recording | None, ground: Recording | None) -> Faults:
    """The aircraft's if it had any, as a trial's services take the same file."""
    for recording in filter(None, (airborne, ground)):
        table = checked_format(dict(recording.faults), FAULTS_FORMAT, recording.path)
        table["origin"] = table["origin"] and datetime.fromisoformat(table["origin"])
        if (faults := build_settings(Faults, table, recording.path)) != Faults():
            return faults
    return Faults()


@contextlib.contextmanager
def receiver_logs(recording: Recording) -> Iterator[Mapping[int, Path]]:
    """Each receiver's raw bytes as a log file, by its place. A receiver that sent nothing has none.

    The ephemerides that came by another way have the place NAVIGATION_CHANNEL.
    """
    with tempfile.TemporaryDirectory() as folder:
        paths: dict[int, Path] = {}
        with contextlib.ExitStack() as stack:
            files = {}
            for record in recording.records():
                if record.kind in (Kind.RECEIVER, Kind.NAVIGATION):
                    if record.channel not in files:
                        paths[record.channel] = Path(folder) / f"{recording.service}-receiver{record.channel + 1}"
                        files[record.channel] = stack.enter_context(paths[record.channel].open("wb"))
                    files[record.channel].write(record.data)
        yield dict(sorted(paths.items()))
