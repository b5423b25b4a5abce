"""`dfgbas compare`: finished runs side by side on one page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np

from dfgbas.judging.judgement import Judgement, judge
from dfgbas.judging.run import Run, load_run
from dfgbas.judging.scores import accuracy, missing_epochs, percentile, service
from dfgbas.judging.verdict import REQUIREMENTS, availability_text
from dfgbas.pages.document import document
from dfgbas.pages.markup import Markup, escaped, number, table, tag
from dfgbas.pages.plot import COLOURS, axis, figure, thinned
from dfgbas.report.approach_plots import AXES, along_final, distance_axis, error_m, joined
from dfgbas.report.approach_section import outcome_cell
from dfgbas.report.record_sections import flat_settings
from dfgbas.run_folder.staging import StagedFiles
from dfgbas.text.not_covered import not_covered
from dfgbas.text.wording import approach_tally, injected, run_title
from gnss_models.errors import InputError
from gnss_models.gps_time import time_text

PAGE = "compare.html"


@dataclass(frozen=True)
class _Compared:
    name: str
    colour: str
    run: Run
    judgement: Judgement


def _names(folders: Sequence[Path]) -> list[str]:
    """Each folder's own name, or its path if two have the same."""
    names = [folder.resolve().name for folder in folders]
    return names if len(set(names)) == len(names) else [str(folder) for folder in folders]


def _facts(each: _Compared) -> dict[str, Markup | str]:
    run, judgement = each.run, each.judgement
    errors, guidance = accuracy(run, judgement.track, judgement.span), service(run, judgement.track, judgement.span)
    return {
        "Run": run_title(run.summary),
        "First epoch, GPS time": time_text(run.time_ns[0]),
        "Judged": judgement.span_text,
        "Truth": "The one that the run was made with" if run.has_truth.any() else "The run was made without one",
        **{name: outcome_cell(judgement.findings[name].outcome.label) for name in REQUIREMENTS},
        "Approaches": approach_tally(judgement.summary_fields()["verdict_basis"]["approaches"]),
        "Available": availability_text(guidance),
        "Losses of guidance": f"{guidance.losses:,}",
        "Vertical 95%, m": number(errors.vertical_95_m),
        "Lateral or horizontal 95%, m": number(errors.lateral_95_m),
        "Median VPL, m": number(errors.vpl_median_m),
        "Injected faults": injected(run.summary),
        "Warnings": "; ".join([*run.summary["warnings"], *filter(None, [judgement.hint, judgement.gaps])]),
        "Not covered": "; ".join(not_covered(run.summary)),
    }


def _side_by_side(title: str, runs: Sequence[_Compared], columns: Sequence[Mapping[str, str]], key: str) -> Markup:
    labels = dict.fromkeys(label for each in columns for label in each)
    rows = [(label, *(each.get(label, "") for each in columns)) for label in labels]
    return table((title, *(each.name for each in runs)), [row for row in rows if any(row[1:])], id=key, class_="wraps")


def _differing_settings(runs: Sequence[_Compared]) -> Markup:
    columns = [dict(flat_settings(each.run.trial.on_record())) for each in runs]
    differing = [
        {key: text for key, text in each.items() if any(o.get(key) != text for o in columns)} for each in columns
    ]
    return (
        _side_by_side("Setting", runs, differing, "setting-table") if any(differing) else tag("p", "They are the same.")
    )


def _histories(runs: Sequence[_Compared]) -> list[Markup]:
    plots = []
    for key, title in (("level_m", "VPL."), ("error_m", "Vertical error.")):
        traces = []
        for each in runs:
            series_m, gaps = getattr(each.judgement.track.vertical, key), np.flatnonzero(missing_epochs(each.run)) + 1
            elapsed_s = np.insert(each.run.elapsed_s, gaps, each.run.elapsed_s[gaps])
            traces += [thinned(each.name, elapsed_s, np.insert(series_m, gaps, np.nan), each.colour)] * (
                not np.isnan(series_m).all()
            )
        # A level can spike to kilometres, which must not flatten the rest.
        usual_m = max(percentile(each.judgement.track.vertical.level_m, 0.95) or 1 for each in runs)
        y_axis = axis("Metres", range=[0, 2 * usual_m] if key == "level_m" else None)
        plots += [
            figure(f"compare-{key}", title, traces, xaxis=axis("From each run's first epoch, s"), yaxis=y_axis)
        ] * bool(traces)
    return plots


def _finals(runs: Sequence[_Compared]) -> list[Markup]:
    plots = []
    for name in AXES:
        traces = []
        for each in runs:
            finals = [approach.final for approach in each.judgement.approaches if each.run.has_truth.any()]
            lines = [along_final(final, "", error_m(final, name), each.colour, width=1) for final in finals]
            traces += [joined(escaped(each.name), lines)] if lines else []
        title = f"{name} error on final."
        plots += [figure(f"compare-{name.lower()}", title, traces, xaxis=distance_axis(), yaxis=axis("Metres"))] * bool(
            traces
        )
    return [tag("div", *plots, class_="pair")]


def _load(folder: Path, name: str, colour: str) -> _Compared:
    run = load_run(folder)
    if not len(run.time_ns):
        raise InputError(f"{folder} has no solutions to compare: it is a ground station's run, or has no epoch")
    return _Compared(name, colour, run, judge(run))


def write_comparison(folders: Sequence[Path], out: Path, overwrite: bool) -> Path:
    if len({folder.resolve() for folder in folders}) < max(len(folders), 2):
        raise InputError("give two or more different run folders to compare")
    with StagedFiles(out, [PAGE], overwrite) as files:
        try:
            runs = [_load(*each) for each in zip(folders, _names(folders), cycle(COLOURS), strict=False)]
            sections = {
                "Verdicts": [_side_by_side("", runs, [*map(_facts, runs)], "verdict-table")],
                "Errors and levels": [*_histories(runs), *_finals(runs)],
                "Settings that differ": [_differing_settings(runs)],
            }
        except KeyError as error:
            raise InputError(f"the summary.json of a run is not whole: it lacks {error}") from error
        files.write(PAGE, document(f"Comparison of {len(runs)} runs", [], sections).encode())
        files.commit()
    return out / PAGE
