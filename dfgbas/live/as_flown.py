"""Replays an airborne recording through the session that made it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dfgbas.live.recording import Recording
from dfgbas.live.sessions import AirborneSide, store
from dfgbas.replaying.inputs import fingerprint
from dfgbas.replaying.run import Job
from dfgbas.run_folder.writer import RunWriter, staged_run
from dfgbas.settings.trial import Trial
from dfgbas.truth.files import load_truths
from sim_hw.faults import Faults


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
