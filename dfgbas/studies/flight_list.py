"""`dfgbas replay --flights`: many trials, each replayed into a folder of its own."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfgbas.api import replay
from dfgbas.judging.judgement import judge
from dfgbas.judging.run import load_run
from dfgbas.judging.verdict import REQUIREMENTS
from dfgbas.settings.toml_tables import merged
from dfgbas.settings.trial import load_trial, read_trial_table
from dfgbas.studies.common.campaign import Campaign, task_key
from dfgbas.studies.common.tables import markdown_table
from dfgbas.text.wording import OUTCOME_WORDS, approach_tally, share
from gnss_models.errors import InputError, NoSolutionError

_MARK, _MARK_FORMAT = "flight.json", 1


@dataclass(frozen=True)
class _Flight:
    settings: Mapping[str, Any]
    out: Path
    report: bool
    overwrite: bool
    key: str


def _names(files: Sequence[Path]) -> list[str]:
    """By the file, or else by its folder, as in flight1/trial.toml."""
    for names in ([file.stem for file in files], [file.resolve().parent.name for file in files]):
        if len({name.casefold() for name in names}) == len(names) and all(name.strip(".") for name in names):
            return names
    raise InputError("each of --flights needs a file name, or else a folder name, that no other has")


def _inputs(settings: Mapping[str, Any]) -> list[tuple[int, int] | None]:
    trial = load_trial(None, settings)
    files = [
        *trial.replay.rover,
        *trial.replay.nav,
        trial.replay.truth,
        trial.replay.reference_truth,
        trial.inject,
        *filter(None, [trial.replay.broadcast]),
        *(f for r in trial.reference for f in r.files),
    ]
    return [(file.stat().st_size, file.stat().st_mtime_ns) if file and file.exists() else None for file in files]


def _mark(flight: _Flight, summary: Path | None) -> bytes:
    done = task_key(summary.read_text()) if summary and summary.exists() else None
    return json.dumps({"format": _MARK_FORMAT, "key": flight.key, "done": done}).encode() + b"\n"


def _replay(flight: _Flight) -> dict[str, Any]:
    """A folder's mark says whether this very flight made it, so a task can be run again without harm."""
    mark, summary = flight.out / _MARK, flight.out / "summary.json"
    try:
        found = mark.read_bytes() if mark.exists() else b""
        is_whole = summary.exists() and (flight.out / "solution.csv").exists()
        if not is_whole or found != _mark(flight, summary):
            is_ours = found == _mark(flight, None) or {path.name for path in flight.out.glob("*")} <= {_MARK}
            if not (is_ours or flight.overwrite):
                raise InputError(f"{flight.out} holds another run; choose another --out, or pass --overwrite")
            flight.out.mkdir(parents=True, exist_ok=True)
            mark.write_bytes(_mark(flight, None))
            try:
                replay(settings=flight.settings, out=flight.out, report=flight.report, overwrite=True)
            except InputError:
                # Nothing was written, and a run made here later is not ours to replace.
                mark.unlink()
                raise
            mark.write_bytes(_mark(flight, summary))
        stored = json.loads(summary.read_text())
        # A folder of an earlier release has no verdict.
        return stored if "verdict" in stored else stored | judge(load_run(flight.out)).summary_fields()
    except (InputError, NoSolutionError, OSError) as error:
        return {"failure": str(error), "is_bad_input": isinstance(error, InputError)}


def replay_flights(
    files: Sequence[Path],
    common: Sequence[Path] | None,
    overrides: Mapping[str, Any],
    out: Path,
    report: bool,
    overwrite: bool,
    campaign: Campaign,
) -> dict[str, dict[str, Any]]:
    """Each flight's summary, or only its `failure`. Every file is checked before any flight starts."""
    base, flights = read_trial_table([each.absolute() for each in common or ()]), []
    for file, name in zip(files, names := _names(files), strict=True):
        settings = merged(merged(base, read_trial_table(file.absolute())), overrides)
        flights.append(
            _Flight(settings, out.absolute() / name, report, overwrite, task_key(settings, report, _inputs(settings)))
        )
    return dict(zip(names, campaign.run(_replay, flights), strict=True))


_FIGURES = ("Epochs", "Available", "95% H / V", "Beyond VPL / LPL", "Hazardously misleading")


def _figure_cells(figures: Mapping[str, Any]) -> list[str]:
    """Over the whole run."""
    errors = figures["errors"]
    cells = [f"{figures['epochs']:,}", share(figures["status"]["available"], figures["epochs"])]
    if not (errors and errors["epochs"]):
        return [*cells, "no truth", "", ""]
    accuracy = f"{errors['horizontal_m']['p95']:.2f} / {errors['vertical_m']['p95']:.2f} m"
    beyond = f"{errors['beyond_vpl']:,} / {errors['beyond_lpl']:,}"
    return [*cells, accuracy, beyond, f"{errors['hazardously_misleading']:,}"]


def flights_text(summaries: Mapping[str, Mapping[str, Any]]) -> str:
    header = ("Flight", *_FIGURES, "Approaches", *REQUIREMENTS, "Those four are judged")
    rows = []
    for name, summary in summaries.items():
        cells = ["failed", *[""] * (len(header) - 2)]
        if not summary["failure"]:
            outcomes = [OUTCOME_WORDS[label].lower() for label in summary["verdict"].values()]
            basis = summary["verdict_basis"]
            cells = [*_figure_cells(summary["figures"]), approach_tally(basis["approaches"]), *outcomes, basis["span"]]
        rows.append(["".join(each if each.isprintable() else "?" for each in name), *cells])
    return markdown_table(header, rows)
