"""An availability study as tables, as rows for CSV, and as a page."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from dfgbas.pages.document import document
from dfgbas.pages.markup import Markup, table, tag
from dfgbas.pages.outlines import CREDIT, outline_traces
from dfgbas.pages.plot import BLUE, GREY, MODE_STYLES, ORANGE, RED, Trace, axis, figure, line, values
from dfgbas.studies.common.tables import markdown_table
from dfgbas.text.wording import counted

Result = Mapping[str, Any]
Table = tuple[list[str], list[list[str]]]

_WINDOWS_LISTED = 8
_CLASS_EDGES = (0.95, 0.99, 0.999, 0.9999)
_CLASS_NAMES = ("under 95%", "95 to 99%", "99 to 99.9%", "99.9 to 99.99%", "over 99.99%")
_CLASS_COLOURS = ("#d55e00", "#f2b56b", "#fdf3c4", "#a6d3ee", "#4a9bd1")


def _percent(share: float, decimals: int = 3) -> str:
    """Never rounds nearly all to all."""
    text = f"{share:.{decimals}%}"
    return f">99.{'9' * decimals}%" if share < 1 and text.startswith("100") else text


def _clock(result: Result, offset_s: float) -> str:
    hours, rest_s = divmod(round(offset_s), 3600)
    text = f"{hours:02d}:{rest_s // 60:02d}:{rest_s % 60:02d}"
    if start := result["assumed"]["start"]:
        moment = datetime.fromisoformat(start) + timedelta(seconds=offset_s)
        text = f"{moment:%H:%M:%S}" if f"{moment:%Y-%m-%d}" == start[:10] else f"{moment:%m-%d %H:%M:%S}"
    return text.removesuffix(":00")


def _windows_text(result: Result, windows: Sequence[Mapping[str, float]], most: int | None) -> str:
    texts = [f"{_clock(result, each['start_s'])} to {_clock(result, each['end_s'])}" for each in windows[:most]]
    return ", ".join(texts + [f"and {len(windows) - len(texts)} more"] * (len(texts) < len(windows))) or "none"


def _title(result: Result) -> str:
    site = result.get("site")
    return f"Availability at {site['lat_deg']:g}, {site['lon_deg']:g}" if site else f"Availability over {result['map']}"


def _about(result: Result) -> str:
    given = result["assumed"]
    since = f"from {given['start']} GPS time" if given["start"] else "of nominal orbits"
    grid = (
        f" {counted(len(result['points']), 'point')}, {result['grid_deg']:g} degrees apart."
        if "points" in result
        else ""
    )
    return (
        f"{' + '.join(given['constellation'])}: {counted(given['satellites'], 'satellite')}, "
        f"{given['hours']:g} h {since} "
        f"in steps of {given['step_s']:g} s.{grid}\n"
        f"{'The models of Konno 2007' if given['models'] == 'konno' else 'Every level of the airborne side'}: "
        f"GAD-{given['gad']} with {counted(given['receivers'], 'receiver')}, AAD-{given['aad']}, "
        f"kappa {given['kappa']:g}, "
        f"{given['distance_km']:g} km from the station, VAL {given['val_m']:g} m. The ionosphere is quiet."
        + " Unlike the others, sfcs has no protection against its fronts." * ("sfcs" in result["availability"])
        + f"\nEvery satellite is taken to be tracked on {' or '.join(given['second_frequency'])} too."
        + "".join(f"\nCaution: {each}." for each in given["cautions"])
    )


def _main_table(result: Result, most_windows: int | None) -> Table:
    if "site" in result:
        rows = [
            [mode, _percent(share), _windows_text(result, result["windows_to_avoid"][mode], most_windows)]
            for mode, share in result["availability"].items()
        ]
        return ["Mode", "Availability", "Windows to avoid, with no satellite out"], rows
    over = result["share_of_area_over"]
    rows = [
        [mode, _percent(share), _percent(result["worst"][mode]), *(_percent(each[mode], 1) for each in over.values())]
        for mode, share in result["availability"].items()
    ]
    return ["Mode", "Mean", "Worst", *(f"Area over {float(level) * 100:g}%" for level in over)], rows


def _switching(result: Result) -> str:
    points = result.get("points", [result])
    if "advantaged" not in points[0]:
        return ""
    gained, lost = (sum(point[key] for point in points) for key in ("advantaged", "disadvantaged"))
    text = f"With one satellite flagged, switching to IFree saves {gained:,} geometries and loses {lost:,}."
    ahead = sum(point["advantaged"] > point["disadvantaged"] for point in points)
    return text + f" It gains at {ahead:,} of {len(points):,} points." * ("points" in result)


def availability_text(result: Result) -> str:
    parts = (
        f"{_title(result)}\n{_about(result)}",
        markdown_table(*_main_table(result, _WINDOWS_LISTED)),
        _switching(result),
    )
    return "\n\n".join(filter(None, parts))


def availability_rows(result: Result) -> list[dict[str, Any]]:
    if "site" in result:
        start = result["assumed"]["start"] and datetime.fromisoformat(result["assumed"]["start"])
        return [{"time": start and start + timedelta(seconds=row["offset_s"]), **row} for row in result["epochs"]]
    return [
        {"lat_deg": point["lat_deg"], "lon_deg": point["lon_deg"], **point["availability"]}
        | {key: point[key] for key in ("advantaged", "disadvantaged") if key in point}
        for point in result["points"]
    ]


def _day_sections(result: Result) -> dict[str, list[Markup]]:
    epochs, given, modes = result["epochs"], result["assumed"], list(result["availability"])
    unit_s = 1 if given["start"] else 3600
    x, span = np.array([row["offset_s"] for row in epochs]) / unit_s, [0, 3600 * given["hours"] / unit_s]
    x_axis = axis("GPS time", origin=given["start"], range=span) if given["start"] else axis("Hours", range=span)

    def column(name: str) -> Any:
        return np.array([row[name] for row in epochs], dtype=float)

    levels = [line(mode, x, column(f"{mode}_vpl_m"), *MODE_STYLES[mode]) for mode in modes]
    levels.append(line("VAL", np.array(span), np.full(2, given["val_m"]), GREY, "dash"))
    bars: list[Trace] = []
    for key, name, colour in (
        ("windows_without_margin", "No margin for losing a satellite", ORANGE),
        ("windows_to_avoid", "Avoid", RED),
    ):
        spans = [(mode, each) for mode in modes for each in result[key][mode]]
        times = [time for _, each in spans for time in (each["start_s"] / unit_s, each["end_s"] / unit_s, math.nan)]
        style = {"mode": "lines", "line": {"color": colour, "width": 8 if colour == ORANGE else 18}}
        bars.append(
            {
                "name": name,
                "x": values(times or [math.nan]),
                "y": [y for mode, _ in spans for y in (mode, mode, None)] or [None],
                **style,
            }
        )
    rows = {"type": "category", "categoryarray": modes[::-1], "range": [-0.6, len(modes) - 0.4]}
    # An invisible mark keeps the row of a mode that has no window.
    bars.append(
        {"x": [0] * len(modes), "y": modes, "mode": "markers", "opacity": 0, "showlegend": False, "hoverinfo": "skip"}
    )
    in_view = line("In view", x, column("satellites"), BLUE)
    return {
        "Through the day": [
            figure(
                "windows", "Windows.", bars, "Each runs from the last good epoch to the next.", xaxis=x_axis, yaxis=rows
            ),
            figure(
                "levels",
                "VPL with no satellite out.",
                levels,
                "",
                "square",
                xaxis=x_axis,
                yaxis=axis("Metres", range=[0, 2 * given["val_m"]]),
            ),
            figure(
                "in-view",
                "Satellites above the mask.",
                [in_view],
                xaxis=x_axis,
                yaxis=axis("Count", rangemode="tozero"),
            ),
        ]
    }


def map_sections(result: Result) -> dict[str, list[Markup]]:
    points, step_deg = result["points"], result["grid_deg"]
    lat_deg, lon_deg = (np.array([point[key] for point in points]) for key in ("lat_deg", "lon_deg"))
    rows, columns = (np.rint((each - each.min()) / step_deg).astype(np.int64) for each in (lat_deg, lon_deg))
    box = (lat_deg.min() - step_deg, lon_deg.min() - step_deg, lat_deg.max() + step_deg, lon_deg.max() + step_deg)
    outlines, stretch = outline_traces(*box), 1 / max(math.cos(math.radians(lat_deg.mean())), 0.3)

    def grid(cells: Sequence[Any]) -> list[list[Any]]:
        filled = np.full((rows.max() + 1, columns.max() + 1), None)
        filled[rows, columns] = cells
        return filled.tolist()

    def chart(name: str, title: str, note: str, colours: Trace) -> Markup:
        place = {"x0": float(lon_deg.min()), "dx": step_deg, "y0": float(lat_deg.min()), "dy": step_deg}
        cells = {
            "type": "heatmap",
            "hoverongaps": False,
            "hovertemplate": "%{y}, %{x}: %{text}<extra></extra>",
            **place,
        }
        frame = {"showgrid": False, "zeroline": False, "constrain": "domain"}
        x_axis = axis("Longitude", range=[float(box[1]), float(box[3])], **frame)
        y_axis = axis("Latitude", range=[float(box[0]), float(box[2])], scaleanchor="x", scaleratio=stretch, **frame)
        return figure(
            name, title, [cells | colours, *outlines], note, "map", xaxis=x_axis, yaxis=y_axis, showlegend=False
        )

    count = len(_CLASS_COLOURS)
    scale = [[(n + edge) / count, colour] for n, colour in enumerate(_CLASS_COLOURS) for edge in (0, 1)]
    key = {
        "colorscale": scale,
        "zmin": -0.5,
        "zmax": count - 0.5,
        "colorbar": {"tickvals": [*range(count)], "ticktext": _CLASS_NAMES, "thickness": 14},
    }
    charts = []
    for mode in result["availability"]:
        shares = [point["availability"][mode] for point in points]
        classes = {"z": grid(np.searchsorted(_CLASS_EDGES, shares).tolist()), "text": grid([*map(_percent, shares)])}
        charts.append(chart(f"map-{mode}", f"{mode}.", "", key | classes))
    if "advantaged" in points[0]:
        gains = [point["advantaged"] - point["disadvantaged"] for point in points]
        colours = {
            "colorscale": [[0, _CLASS_COLOURS[0]], [0.5, "#fff"], [1, _CLASS_COLOURS[-1]]],
            "zmid": 0,
            "colorbar": {"thickness": 14},
        }
        note = "Advantaged less disadvantaged geometries, of those with one satellite flagged."
        charts.append(
            chart("map-switching", "Switching to IFree.", note, colours | {"z": grid(gains), "text": grid(gains)})
        )
    return {"Maps": charts}


def availability_page(result: Result) -> str:
    summary = [table(*_main_table(result, None), id="availability"), tag("p", _switching(result))]
    plots = _day_sections(result) if "site" in result else map_sections(result)
    assumed = [
        table(
            ("Key", "Value"),
            (
                (key, ", ".join(map(str, value)) if isinstance(value, list) else value)
                for key, value in result["assumed"].items()
                if value is not None
            ),
        )
    ]
    sections = {"Summary": summary, **plots, "Assumptions": assumed}
    return document(_title(result), [tag("p", _about(result))], sections, CREDIT * ("points" in result))
