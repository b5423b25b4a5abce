"""Replay of the live services' recordings."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from dfgbas.live.recording import Kind, Recording
from dfgbas.live.sessions import AirborneSide, store
from dfgbas.replaying.inputs import fingerprint
from dfgbas.replaying.run import Job
from dfgbas.run_folder.writer import RunWriter, staged_run
from dfgbas.settings.injection import FAULTS_FORMAT
from dfgbas.settings.toml_tables import build_settings, checked_format
from dfgbas.settings.trial import TRIAL_FORMAT, Trial
from dfgbas.truth.files import load_truths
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


def replay_as_flown(
    trial: Trial,
    recording: Recording,
    truth: Path | Sequence[float] | None,
    faults: Faults,
    job: Job,
) -> dict[str, Any]:
    """Feed the aircraft's own bytes, the broadcasts that it heard and its watchdog's ticks in their true order."""
    of_reference = trial.replay.reference_truth
    files = {"rover": recording.path, "truth": truth, "reference truth": of_reference}
    inputs = {role: path for role, path in files.items() if isinstance(path, Path)}
    with staged_run(job.out, job.overwrite, [*inputs.values(), *job.settings_files]) as staged:
        writer = RunWriter(staged, load_truths(truth, of_reference, trial.truth))
        side, now_ns = AirborneSide(trial, faults, job.warnings.append), 0
        for record in recording.records():
            now_ns = record.now_ns
            if update := side.handle(record):
                store(writer, update)
                job.on_progress(recording.share_read)
        failure = None
        if not writer.figures.solved:
            alerts = ", ".join(writer.figures.result()["alerts"])
            failure = (
                f"no epoch has a position: {f'the alerts are {alerts}' if alerts else 'the receiver gave no epoch'}"
            )
        sources = [fingerprint(role, path) for role, path in inputs.items()]
        return side.finish(writer, "replay", now_ns, inputs=sources, warnings=job.warnings, failure=failure)
