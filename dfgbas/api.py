"""The public Python API."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dfgbas.live.recorded_runs import receiver_logs, recorded_faults, recorded_settings
from dfgbas.live.recording import NAVIGATION_CHANNEL, Recording, is_recording
from dfgbas.replaying.broadcast import BroadcastLog
from dfgbas.replaying.inputs import ReferenceInput, ReplayInputs
from dfgbas.replaying.run import Job, run_replay
from dfgbas.settings.injection import load_faults
from dfgbas.settings.toml_tables import merged
from dfgbas.settings.trial import Trial, load_trial
from dfgbas.text.wording import sentence
from gnss_models.errors import InputError, NoSolutionError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Reference:
    """One reference receiver: a file, a list of files or a georinex Dataset, and its antenna's position.

    Give `ecef_m` or `llh` (degrees, degrees, metres above the ellipsoid). With neither, the header's is used.
    """

    observations: Any
    ecef_m: Sequence[float] | None = None
    llh: Sequence[float] | None = None


def _sources(argument: Any) -> list[Any]:
    """An argument that may be one thing, several or None, as a list in which every file name is a Path."""
    if argument is None:
        return []
    items = argument if isinstance(argument, list | tuple) else [argument]
    return [Path(item) if isinstance(item, str | os.PathLike) else item for item in items]


def _recording(sources: Sequence[Any], service: str, flag: str, warnings: list[str]) -> Recording | None:
    """The live recording among these sources, if there is one."""
    if not any(map(is_recording, sources)):
        return None
    if len(sources) > 1:
        raise InputError(f"a recording must be the only file given as {flag}")
    return Recording(sources[0], warnings.append).expect(service, flag)


@contextlib.contextmanager
def _unpacked(inputs: ReplayInputs, airborne: Recording | None, ground: Recording | None) -> Iterator[ReplayInputs]:
    """The same inputs, with each recording replaced by its receivers' logs in a temporary folder."""
    with contextlib.ExitStack() as stack:
        rover, references, nav = inputs.rover, inputs.references, inputs.nav
        unpacked_from: dict[Path, Path] = {}
        if airborne:
            logs = stack.enter_context(receiver_logs(airborne))
            rover = list(logs.values())
            unpacked_from |= dict.fromkeys(logs.values(), airborne.path)
        if ground:
            if references[0].ecef_m is not None or references[0].llh is not None:
                raise InputError(f"{ground.path} holds its antennas' positions, so give no other")
            logs = stack.enter_context(receiver_logs(ground))
            antennas = ground.settings["reference"]
            references = [
                ReferenceInput([log], antennas[place]["ecef_m"], None)
                for place, log in logs.items()
                if place != NAVIGATION_CHANNEL
            ]
            if NAVIGATION_CHANNEL in logs:
                nav = [*nav, logs[NAVIGATION_CHANNEL]]
            unpacked_from |= dict.fromkeys(logs.values(), ground.path)
        yield replace(inputs, rover=rover, references=references, nav=nav, recordings=unpacked_from)


def _references_of(trial: Trial) -> list[ReferenceInput]:
    """The references that the settings name. Mode raim needs none, so there one without files is passed over."""
    named = [each for each in trial.reference if each.files or trial.mode != "raim"]
    return [ReferenceInput(each.files, each.ecef_m, each.llh) for each in named]


def replay(
    *,
    out: PathLike,
    references: Sequence[Reference] = (),
    rover: Any = None,
    nav: Any = None,
    mode: str | None = None,
    truth: PathLike | Sequence[float] | None = None,
    config: PathLike | Sequence[PathLike] | None = None,
    inject: PathLike | None = None,
    broadcast: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
    on_progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Replay recorded data into the run folder `out`, and return what its summary.json holds.

    `rover` and `nav` are each a file, a list of files or a georinex Dataset. `truth` is a .pos file, a table,
    NMEA or a fixed position. `settings` has the shape of the TOML file `config` and overrides it; the other
    arguments override both. `on_progress` gets the share done, from 0 to 1. With `report`, the other modes
    are solved too, and report.html and track.kml are written.

    An airborne recording as `rover`, with no `references`, replays that flight with the broadcasts that it heard.
    `broadcast` is a log of any station's messages, in place of `references`.

    Raises InputError for bad input, and NoSolutionError if no epoch has a position for another reason.
    """
    job = Job(Path(out), overwrite, warnings=[], on_progress=on_progress or (lambda _: None))
    reference_inputs = [
        ReferenceInput(_sources(each.observations), each.ecef_m, each.llh) for each in _sources(references)
    ]
    reference_sources = [source for each in reference_inputs for source in each.sources]
    airborne = _recording(_sources(rover), "airborne", "--rover", job.warnings)
    ground = _recording(reference_sources, "ground", "--reference", job.warnings)

    overrides = merged(settings or {}, {"mode": mode} if mode else {})
    if inject:
        overrides["inject"] = Path(inject)
    if broadcast:
        overrides = merged(overrides, {"replay": {"broadcast": Path(broadcast)}})
    config_files = [*map(Path, filter(None, [config] if isinstance(config, str | os.PathLike | None) else config))]
    job, recorded = replace(job, settings_files=config_files), recorded_settings(airborne, ground)
    trial = load_trial(config_files, overrides, recorded)
    log = BroadcastLog(trial.replay.broadcast, job.warnings.append) if trial.replay.broadcast else None
    if log:
        trial = load_trial(config_files, overrides, merged(recorded, log.usual_settings))
    true_track = Path(truth) if isinstance(truth, str | os.PathLike) else truth
    if true_track is None:
        true_track = trial.replay.truth
    # Recordings hold the clean bytes, so the faults that a live run had are put in again.
    faults = load_faults(trial.inject) if trial.inject else recorded_faults(airborne, ground)

    if airborne and not (reference_inputs or log):
        from dfgbas.live.as_flown import replay_as_flown  # it loads the decoders, which RINEX does not need

        summary = replay_as_flown(trial, airborne, true_track, faults, job)
    else:
        inputs = ReplayInputs(
            references=reference_inputs or ([] if log else _references_of(trial)),
            rover=_sources(rover) or trial.replay.rover,
            nav=_sources(nav) or trial.replay.nav,
            truth=true_track,
            reference_truth=trial.replay.reference_truth,
            needs_reference=trial.mode != "raim",
            broadcast=log,
        )
        with _unpacked(inputs, airborne, ground) as unpacked:
            summary = run_replay(trial, unpacked, faults, job, compare_modes=report)

    if report:
        from dfgbas.report.writer import write_report

        write_report(job.out)
    if summary["failure"]:
        error = NoSolutionError(
            f"{sentence(summary['failure'])} The run folder {job.out} gives the reason for each epoch"
        )
        error.warnings = summary["warnings"]
        raise error
    return summary
