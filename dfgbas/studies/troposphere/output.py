"""A troposphere study as tables, as rows for CSV, and as a page."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfgbas.pages.document import document
from dfgbas.pages.markup import number, table, tag
from dfgbas.pages.plot import BLUE, COLOURS, GREY, Trace, axis, figure, line
from dfgbas.studies.common.tables import markdown_table
from dfgbas.studies.troposphere.study import ELEVATIONS_DEG, LOW_M

Result = Mapping[str, Any]

_HEIGHTS_SHOWN_M = (0, 1500, 6000)


def _title(result: Result) -> str:
    return f"Troposphere models at latitude {result['lat_deg']:.2f}, on day {result['day']}"


def _benchmark(result: Result) -> str:
    return "UNB3 with the measured weather" if result["benchmark"] == "measured" else "UNB3, as no weather is given"


def _delay_table(result: Result) -> tuple[list[str], list[list[str]]]:
    header, places = ["Model"], [result["heights_m"].index(height_m) for height_m in _HEIGHTS_SHOWN_M]
    for deg in ELEVATIONS_DEG:
        header += [*(f"{deg} deg, {height_m / 1000:g} km" for height_m in _HEIGHTS_SHOWN_M), "Step at 1.5 km"]
    rows = [
        [
            name,
            *(
                f"{x:.3f}"
                for deg, delays_m in each["delay_m"].items()
                for x in (*(delays_m[p] for p in places), each["step_at_1500_m"][deg])
            ),
        ]
        for name, each in result["models"].items()
    ]
    return header, rows


def _position_table(result: Result) -> tuple[list[str], list[list[str]]]:
    wanted = [("position_difference", name, "sigma_m") for name in ("east", "north")]
    wanted += [
        (key, "up", each)
        for key in ("position_difference", "position_difference_when_low")
        for each in ("mean_m", "sigma_m", "range_m")
    ]
    header = [
        "Model",
        "East sigma",
        "North sigma",
        "Up mean",
        "Up sigma",
        "Up range",
        f"Under {LOW_M / 1000:g} km: mean",
        "sigma",
        "range",
    ]
    rows = [
        [name, *(number(each[key] and each[key][axis_name][what]) for key, axis_name, what in wanted)]
        for name, each in result["models"].items()
        if name != result["benchmark"]
    ]
    return header, rows


def troposphere_text(result: Result) -> str:
    return (
        f"{_title(result)}. Delays in metres, by elevation and height above sea level:\n\n"
        f"{markdown_table(*_delay_table(result))}\n\n"
        f"Position along the flight, in metres, less that by {_benchmark(result)}:\n\n"
        f"{markdown_table(*_position_table(result))}"
    )


def troposphere_rows(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "height_m": height_m,
            "elevation_deg": deg,
            **{f"{name}_m": each["delay_m"][str(deg)][place] for name, each in result["models"].items()},
        }
        for deg in ELEVATIONS_DEG
        for place, height_m in enumerate(result["heights_m"])
    ]


def troposphere_page(result: Result) -> str:
    models, heights_m, flight = result["models"], np.array(result["heights_m"]), result["flight"]

    def lines(x: Any, pick: Any, less: Any = 0.0) -> list[Trace]:
        styles = zip(models.items(), (*COLOURS, GREY), strict=False)
        return [
            line(name, np.array(x), np.array(pick(each), dtype=float) - less, colour) for (name, each), colour in styles
        ]

    by_height, plots = axis("Height above sea level, m"), []
    for deg in map(str, ELEVATIONS_DEG):
        pick, base_m = (
            (lambda each, deg=deg: each["delay_m"][deg]),
            np.array(models[result["benchmark"]]["delay_m"][deg]),
        )
        for name, title, less_m in (("delay", "Delay", 0.0), ("difference", "Less the benchmark", base_m)):
            traces = lines(heights_m, pick, less_m)
            plots.append(
                figure(
                    f"{name}-{deg}",
                    f"{title}, at {deg} degrees.",
                    traces,
                    "",
                    "square",
                    xaxis=by_height,
                    yaxis=axis("Metres"),
                )
            )
    minutes = np.array(flight["elapsed_s"]) / 60
    moved = lines(flight["height_m"], lambda each: each["up_difference_m"])
    moved = [trace | {"mode": "markers", "marker": {"size": 4, "color": trace["line"]["color"]}} for trace in moved]
    along = [
        table(*_position_table(result), id="positions", class_="figures"),
        figure("up", "Height less the benchmark's.", moved, "", "square", xaxis=by_height, yaxis=axis("Metres")),
        figure(
            "flight",
            "The flight.",
            [line("Height", minutes, np.array(flight["height_m"]), BLUE)],
            xaxis=axis("Minutes"),
            yaxis=axis("Metres"),
        ),
    ]
    delays = [table(*_delay_table(result), id="delays", class_="figures"), tag("div", *plots, class_="pair")]
    lead = tag("p", f"The benchmark is {_benchmark(result)}. All figures are in metres.")
    return document(_title(result), [lead], {"Delays": delays, "Along the flight": along})
