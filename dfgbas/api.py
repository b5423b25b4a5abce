"""The public Python API."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfgbas.live.recorded_runs import receiver_logs, recorded_faults, recorded_settings, replay_as_flown
from dfgbas.live.recording import Recording, is_recording
from dfgbas.replaying.diagnosis import NoSolutionError
from dfgbas.replaying.inputs import ReferenceInput, ReplayInputs
from dfgbas.replaying.run import run_replay
from dfgbas.settings.injection import load_faults
from dfgbas.settings.toml_tables import merged
from dfgbas.settings.trial import load_trial
from gnss_models.errors import InputError

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Reference:
    """One reference receiver: a file, a list of files or a georinex Dataset, and its antenna's position.

    Give `ecef_m` or `llh` (degrees, degrees, metres above the ellipsoid). With neither, the header's is used.
    """

    observations: Any
    ecef_m: Sequence[float] | None = None
    llh: Sequence[float] | None = None


def _sources(given: Any) -> list[Any]:
    items = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [Path(item) if isinstance(item, str | os.PathLike) else item for item in items]


def _recording(sources: Sequence[Any], service: str, flag: str, warnings: list[str]) -> Recording | None:
    if not any(map(is_recording, sources)):
        return None
    if len(sources) > 1:
        raise InputError(f"a recording must be the only file given as {flag}")
    return Recording(sources[0], warnings.append).expect(service, flag)


def _concluded(summary: dict[str, Any], out: Path, report: bool) -> dict[str, Any]:
    if report:
        from dfgbas.report.writer import write_report

        write_report(out)
    if summary["failure"]:
        raise NoSolutionError(f"{summary['failure']}. The run folder {out} gives the reason for each epoch")
    return summary


def replay(
    *,
    out: PathLike,
    references: Sequence[Reference] = (),
    rover: Any = None,
    nav: Any = None,
    mode: str | None = None,
    truth: PathLike | Sequence[float] | None = None,
    config: PathLike | None = None,
    inject: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
    on_progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Replay recorded data into the run folder `out`, and return what its summary.json holds.

    `rover` and `nav` are each a file, a list of files or a georinex Dataset. `truth` is a .pos or CSV file,
    or a fixed position. `settings` has the shape of the TOML file `config` and overrides it; the other
    arguments override both. `on_progress` gets the share done, from 0 to 1. With `report`, the other modes
    are solved too, and report.html and track.kml are written.

    An airborne recording as `rover`, with no `references`, replays that flight with the broadcasts that it heard.

    Raises InputError for bad input, and NoSolutionError if no epoch has a position for another reason.
    """
    warnings: list[str] = []
    given = [ReferenceInput(_sources(each.observations), each.ecef_m, each.llh) for each in _sources(references)]
    airborne = _recording(_sources(rover), "airborne", "--rover", warnings)
    ground = _recording([source for each in given for source in each.sources], "ground", "--reference", warnings)
    overrides = merged(settings or {}, {"mode": mode} if mode else {})
    overrides |= {"inject": Path(inject)} if inject else {}
    trial = load_trial(Path(config) if config else None, overrides, recorded_settings(airborne, ground))
    track = trial.replay.truth if truth is None else Path(truth) if isinstance(truth, str | os.PathLike) else truth
    # Recordings hold the clean bytes, so the faults that a live run had are put in again.
    faults = load_faults(trial.inject) if trial.inject else recorded_faults(airborne, ground)
    job = (faults, Path(out), overwrite, warnings, on_progress or (lambda _: None))
    if airborne and not given:
        return _concluded(replay_as_flown(trial, airborne, track, *job), Path(out), report)

    with contextlib.ExitStack() as stack:
        rovers, unpacked = _sources(rover) or trial.replay.rover, dict[Path, Path]()
        if airborne:
            rovers = list(stack.enter_context(receiver_logs(airborne)).values())
            unpacked |= dict.fromkeys(rovers, airborne.path)
        if ground:
            if given[0].ecef_m is not None or given[0].llh is not None:
                raise InputError(f"{ground.path} holds its antennas' positions, so give no other")
            logs, antennas = stack.enter_context(receiver_logs(ground)), ground.settings["reference"]
            given = [ReferenceInput([log], antennas[place]["ecef_m"], None) for place, log in logs.items()]
            unpacked |= dict.fromkeys(logs.values(), ground.path)
        given = given or [
            ReferenceInput(each.files, each.ecef_m, each.llh)
            for each in trial.reference
            if each.files or trial.mode != "raim"
        ]
        inputs = ReplayInputs(
            given,
            rovers,
            _sources(nav) or trial.replay.nav,
            track,
            unpacked,
            trial.replay.reference_truth,
            trial.mode != "raim",
        )
        return _concluded(run_replay(trial, inputs, *job, compare_modes=report), Path(out), report)
