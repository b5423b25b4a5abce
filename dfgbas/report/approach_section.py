"""The report's part on each approach."""

import math

from dfgbas.judging.approaches import GATES_FT, THRESHOLD, FlownApproach, Gate
from dfgbas.judging.run import Run
from dfgbas.judging.verdict import Outcome
from dfgbas.pages.markup import Markup, number, table, tag
from dfgbas.report.approach_plots import AXES, all_approaches_plot, deviation_plot, level_plot
from dfgbas.text.wording import OUTCOME_WORDS, runway_lines, words
from gnss_models.gps_time import time_text

_ENDINGS = {"threshold": "Threshold", "go_around": "Go-around", "unfinished": "Unfinished"}
_GATE_TITLES = {name: f"{height_ft:,} ft" for name, height_ft in GATES_FT.items()} | {THRESHOLD: "Threshold"}
_MOST_OPEN = 3


def _metres(value_m: float) -> str:
    return number(None if math.isnan(value_m) else value_m)


def outcome_cell(label: str) -> Markup | str:
    return tag("strong", OUTCOME_WORDS[label]) if label == Outcome.FAILED.label else OUTCOME_WORDS[label]


def _why(approach: FlownApproach) -> str:
    short = [
        name.lower() for name, each in approach.findings.items() if each.outcome == approach.outcome != Outcome.MET
    ]
    return ", ".join(short)


def _overview(run: Run, approaches: list[FlownApproach]) -> Markup:
    rows = [
        (
            tag("a", each.number, href=f"#approach-{each.number}"),
            each.final.runway.name,
            time_text(run.time_ns[each.final.first])[11:19],
            _ENDINGS[each.final.ending],
            outcome_cell(each.outcome.label),
            _why(each),
            _metres(each.true_crossing_height_m),
            each.losses,
            ", ".join(map(words, each.causes)),
        )
        for each in approaches
    ]
    header = ("No.", "Approach", "Began, GPS time", "Ended", "Verdict", "Because of", "True crossing height, m")
    return tag("div", table((*header, "Losses", "Causes"), rows, id="approach-table"), class_="long")


def _gate_row(title: str, gate: Gate) -> tuple[Markup | str, ...]:
    return title, "Available" if gate.is_available else tag("strong", "None"), *map(_metres, gate.figures.values())


def _details(approach: FlownApproach, is_open: bool) -> Markup:
    header = ("Gate", "Guidance", "Vertical error, m", "VPL, m", "VAL, m", "Lateral error, m", "LPL, m", "LAL, m")
    gates = [_gate_row(_GATE_TITLES[name], gate) for name, gate in approach.gates.items()]
    found = [(name, outcome_cell(each.outcome.label), each.measured) for name, each in approach.findings.items()]
    title = f"Approach {approach.number}, {approach.final.runway.name}: {OUTCOME_WORDS[approach.outcome.label].lower()}"
    return tag(
        "details",
        tag("summary", title),
        table(("Requirement", "Verdict", "Measured"), found),
        table(header, gates, id=f"approach-{approach.number}-gates", class_="figures"),
        tag("div", *(plot(approach, name) for plot in (deviation_plot, level_plot) for name in AXES), class_="pair"),
        id=f"approach-{approach.number}",
        **{"open": ""} if is_open else {},
    )


def approach_section(run: Run, approaches: list[FlownApproach]) -> list[Markup]:
    offered = [tag("p", f"{each}.") for each in runway_lines(run.summary)]
    if not approaches:
        return [*offered, tag("p", "The aircraft descends along no final approach path in this run.", class_="lacking")]
    together = [plot for name in AXES if (plot := all_approaches_plot(approaches, name))]
    failed = [each.number for each in approaches if each.outcome == Outcome.FAILED]
    opened = (failed or [1])[:_MOST_OPEN]
    details = [_details(each, each.number in opened) for each in approaches]
    return [*offered, _overview(run, approaches), tag("div", *together, class_="pair"), *details]
