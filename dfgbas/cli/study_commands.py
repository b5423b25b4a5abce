"""`dfgbas study ...`."""

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfgbas.cli.progress import progress_bar, tell
from dfgbas.cli.study_inputs import (
    anomalies_result,
    availability_result,
    raim_result,
    shipboard_result,
    tid_result,
    troposphere_result,
)
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.settings.toml_tables import merged
from dfgbas.settings.trial import read_trial_table
from dfgbas.studies.anomalies.study import anomalies_text
from dfgbas.studies.availability.output import availability_page, availability_rows, availability_text
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.tables import csv_text
from dfgbas.studies.faults import study as fault_table
from dfgbas.studies.raim.study import raim_page, raim_rows, raim_text
from dfgbas.studies.shipboard.output import shipboard_page, shipboard_rows, shipboard_text
from dfgbas.studies.threat import study as threat
from dfgbas.studies.tid.output import tid_page, tid_rows, tid_text
from dfgbas.studies.troposphere.output import troposphere_page, troposphere_rows, troposphere_text
from dfgbas.studies.undetectable import study as undetectable

STUDY_FORMAT = 1

# The flown studies bring their own airport, receivers and data.
_TABLES_USED = ("category", "receiver", "iono_monitor", "monitors", "ground", "airborne")

Result = dict[str, Any]


@dataclass(frozen=True)
class _Study:
    run: Callable[[Namespace, Campaign], Result]
    text: Callable[[Result], str]
    rows: Callable[[Result], list[dict[str, Any]]] | None = None
    page: Callable[[Result], str] | None = None


def _settings(arguments: Namespace) -> dict[str, Any]:
    table = read_trial_table(arguments.config)
    table = {key: value for key, value in table.items() if key in _TABLES_USED}
    table.get("airborne", {}).pop("approach", None)
    return merged(table, threat.UNPROTECTED if arguments.unprotected else {})


_STUDIES = {
    "availability": _Study(availability_result, availability_text, availability_rows, availability_page),
    "troposphere": _Study(troposphere_result, troposphere_text, troposphere_rows, troposphere_page),
    "shipboard": _Study(shipboard_result, shipboard_text, shipboard_rows, shipboard_page),
    "anomalies": _Study(anomalies_result, anomalies_text),
    "raim": _Study(raim_result, raim_text, raim_rows, raim_page),
    "tid": _Study(tid_result, tid_text, tid_rows, tid_page),
    "threat": _Study(lambda a, on: threat.study_threat(a.approaches, a.seed, _settings(a), on), threat.threat_text),
    "faults": _Study(lambda a, on: fault_table.study_faults(_settings(a), on), fault_table.faults_text),
    "undetectable": _Study(lambda a, on: undetectable.search_undetectable(a.step, on), undetectable.undetectable_text),
}


def _journal(arguments: Namespace) -> Path:
    return arguments.out / f"{arguments.study}.campaign.jsonl"


def _run(kind: _Study, arguments: Namespace) -> Result:
    with progress_bar("Studying") as on_progress:
        campaign = Campaign(
            arguments.workers, arguments.scheduler, arguments.out and _journal(arguments), on_progress, tell
        )
        try:
            return {"format": STUDY_FORMAT, "study": arguments.study, **kind.run(arguments, campaign)}
        except KeyboardInterrupt:
            tell("the same command resumes this study" if arguments.out else "with --out DIR, a study can be resumed")
            raise


def study(arguments: Namespace) -> None:
    kind, out = _STUDIES[arguments.study], arguments.out
    forms: dict[str, Callable[[Result], str]] = {
        "json": lambda result: json.dumps(result, indent=2, allow_nan=False) + "\n"
    }
    if (rows := kind.rows) and kind.page:
        forms |= {"csv": lambda result: csv_text(rows(result)), "html": kind.page}
    if out is None:
        result = _run(kind, arguments)
    else:
        names = {form: f"{arguments.study}.{form}" for form in forms}
        with StagedFiles(out, names.values(), arguments.overwrite) as files:
            result = _run(kind, arguments)
            for form, name in names.items():
                files.write(name, forms[form](result).encode())
            files.commit()
        _journal(arguments).unlink(missing_ok=True)
        tell(f"wrote {', '.join(str(out / name) for name in names.values())}")
    printed = next((form for form in ("json", "csv") if getattr(arguments, form, False)), None)
    print(forms[printed](result) if printed else kind.text(result) + "\n", end="")
