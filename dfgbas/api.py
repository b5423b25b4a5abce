"""The public Python API."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfgbas.replay_inputs import ReferenceInput, ReplayInputs
from dfgbas.replay_run import run_replay
from dfgbas.toml_settings import merged
from dfgbas.trial import load_trial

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


def replay(
    *,
    out: PathLike,
    references: Sequence[Reference] = (),
    rover: Any = None,
    nav: Any = None,
    mode: str | None = None,
    truth: PathLike | Sequence[float] | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Replay recorded data into the run folder `out`, and return what its summary.json holds.

    `rover` and `nav` are each a file, a list of files or a georinex Dataset. `truth` is a .pos file or a
    fixed ECEF position. `settings` has the shape of the TOML file `config` and overrides it; the other
    arguments override both. `on_progress` gets the share done, from 0 to 1.

    Raises InputError for bad input, and NoSolutionError if no epoch has a position for another reason.
    """
    trial = load_trial(Path(config) if config else None, merged(settings or {}, {"mode": mode} if mode else {}))
    given = [ReferenceInput(_sources(each.observations), each.ecef_m, each.llh) for each in _sources(references)]
    inputs = ReplayInputs(
        references=given or [ReferenceInput(each.files, each.ecef_m, each.llh) for each in trial.reference],
        rover=_sources(rover) or trial.replay.rover,
        nav=_sources(nav) or trial.replay.nav,
        truth=trial.replay.truth if truth is None else Path(truth) if isinstance(truth, str | os.PathLike) else truth,
    )
    return run_replay(trial, inputs, Path(out), overwrite, on_progress or (lambda _: None))
