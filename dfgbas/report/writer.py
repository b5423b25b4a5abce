"""Writes a run's report.html, track.kml and site.toml."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.judging.approaches import approaches_csv
from dfgbas.judging.judgement import judge
from dfgbas.judging.run import load_run
from dfgbas.replaying.inputs import fingerprint
from dfgbas.report.calibration.site_file import site_toml
from dfgbas.report.kml import track_kml
from dfgbas.report.page import report_html, report_name
from dfgbas.report.site import read_site
from dfgbas.report.site_section import site_section
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.run_folder.writer import REPORT_FILES, replaceable
from dfgbas.settings.truth import TruthSettings
from gnss_models.errors import InputError

_LARGEST_GEOID_HEIGHT_M = 110


def write_report(
    folder: Path,
    *,
    out: Path | None = None,
    truth: Path | Sequence[float] | None = None,
    truth_settings: TruthSettings | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    geoid_height_m: float | None = None,
    overwrite: bool = False,
) -> tuple[list[Path], dict[str, Any]]:
    """Returns the files, and the verdict as a summary holds it; a run with no epoch has none.

    An earlier report that is the same in every byte needs no `overwrite`.
    """
    if not abs(geoid_height_m or 0) <= _LARGEST_GEOID_HEIGHT_M:
        raise InputError(f"the geoid lies within {_LARGEST_GEOID_HEIGHT_M} m of the ellipsoid, not {geoid_height_m} m")
    page, kml, site_file = REPORT_FILES
    try:
        run = load_run(folder, truth, truth_settings)
        judgement = judge(run, start_s, end_s) if len(run.time_ns) else None
        given = fingerprint("truth", truth) if isinstance(truth, Path) else None
        given = given or (None if truth is None else {"role": "truth", "path": f"fixed at {truth}", "sha256": None})
        site = read_site(run)
        settings = site_toml(run, site)
        texts = {page: report_html(run, judgement, given, site_section(run, site, settings)), site_file: settings}
    except KeyError as error:
        raise InputError(f"{folder / 'summary.json'} is not whole: it lacks {error}") from error
    if not np.isnan(run.detail["lat_deg"]).all():
        texts[kml] = track_kml(
            run, report_name(run), run.trial.troposphere.geoid_height_m if geoid_height_m is None else geoid_height_m
        )
    out = out or folder
    names = set(replaceable(out, REPORT_FILES))
    contents = {name: text.encode() for name, text in texts.items() if name in names}
    # A run's own table belongs to its summary.json, and stays as it is.
    if not (out / "summary.json").exists():
        names.add("approaches.csv")
        if judgement and judgement.approaches:
            contents["approaches.csv"] = approaches_csv(run, judgement.approaches)
    changes = any((out / name).is_file() and (out / name).read_bytes() != contents.get(name) for name in names)
    inputs = [truth] if isinstance(truth, Path) else []
    with StagedFiles(out, sorted(names), overwrite or not changes, inputs) as files:
        for name, content in contents.items():
            files.write(name, content)
        files.commit()
    return [out / name for name in contents], judgement.summary_fields() if judgement else {}
