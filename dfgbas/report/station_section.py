"""The report's part on the reference antennas: their survey, their baselines and the gradient monitor."""

from collections.abc import Mapping, Sequence
from typing import Any

from dfgbas.pages.markup import Markup, number, table, tag
from dfgbas.text.wording import words

Table = Mapping[str, Any]

_VERDICTS = {"agrees": "Agrees", "differs": "Differs from the survey", "unknown": "Could not be tested"}


def _cells(values: Sequence[float] | None, count: int, decimals: int) -> list[Markup | str]:
    return [number(each, decimals) for each in values] if values else [number(None)] * count


def _survey_table(antennas: Table) -> Markup:
    rows = []
    for name, each in antennas.items():
        state = "In use" if each["offset_enu_m"] else "Not checked"
        rows.append(
            (
                name,
                tag("strong", f"Out: {words(each['exclusion'])}") if each["exclusion"] else state,
                *_cells(each["offset_enu_m"], 3, 1),
                *_cells(each.get("limit_m"), 2, 1),
                number(each.get("measured_s"), 0),
            )
        )
    header = ("Antenna", "At the end", "East, m", "North, m", "Up, m", "Horizontal limit, m", "Vertical limit, m")
    return table((*header, "Measured for, s"), rows, id="survey-table", class_="figures")


def _baseline_table(baselines: Sequence[Table]) -> Markup:
    rows = [
        (
            f"{each['from']} to {each['to']}",
            _VERDICTS[each["verdict"]],
            number(each["length_m"], 1),
            *_cells(each["offset_enu_m"], 3, 3),
        )
        for each in baselines
    ]
    header = ("Baseline", "At the end", "Length, m", "East, m", "North, m", "Up, m")
    return table(header, rows, id="baseline-table", class_="figures")


def _gradient_text(station: Table) -> str:
    text = "No pair of antennas can see an ionosphere gradient here."
    if gradient := station["gradient_m_per_km"]:
        text = f"The gradient monitor catches about {gradient:g} m/km or more, on a satellite at 45 degrees."
    if e_ig := station["e_ig"]:
        backs = "backs" if e_ig["is_backed"] else "does not back"
        text += f" That {backs} the broadcast E_IG of {e_ig['broadcast_m']:g} m."
    return text


def station_section(station: Table) -> list[Markup]:
    about = "Each antenna's own position, less the one that was typed. A few metres are the error of the measurement."
    parts = [tag("p", about), _survey_table(station["antennas"])]
    if station["baselines"]:
        parts += [
            tag("p", "Each baseline by carrier phase, less the surveyed one."),
            _baseline_table(station["baselines"]),
        ]
    return [*parts, tag("p", _gradient_text(station))]
