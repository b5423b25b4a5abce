"""Where the aircraft and the satellites were."""

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.judging.tables import EMPTY_LABEL, Table, label_text
from dfgbas.pages.markup import Markup, escaped
from dfgbas.pages.plot import BLUE, COLOURS, GREY, INK, RED, Trace, axis, figure, line, thinned, values
from dfgbas.pages.thinning import peak_indices
from dfgbas.text.wording import words
from gnss_models.arrays import FloatArray
from gnss_models.frames import enu_axes, in_axes
from gnss_models.runway import ApproachPath

_TRACK_POINTS = 20_000
_ALERT_MARKS = 2000
_MOST_NAMES = 32  # more would hide each other; pointing at a mark names it
_CROSSES = ("x-thin", "cross-thin", "asterisk", "y-up", "hash")


def _marks(name: str, x: FloatArray, y: FloatArray, colour: str, symbol: str, size: int) -> Trace:
    return {
        "name": name,
        "x": values(x),
        "y": values(y),
        "mode": "markers",
        "marker": {"color": colour, "symbol": symbol, "size": size},
    }


def _flown(run: Run, x: FloatArray, y: FloatArray) -> list[Trace]:
    """Evenly thinned, as peaks alone would cut the corners. The first epoch of every alert is marked."""
    alerted = ~run.track.available & ~np.isnan(x)
    keep = np.unique(np.r_[0 : len(x) : -(-len(x) // _TRACK_POINTS), peak_indices(x, 200), peak_indices(y, 200)])
    marked = np.flatnonzero(alerted)
    marked = np.union1d(marked[:: len(marked) // _ALERT_MARKS + 1], marked[np.diff(marked, prepend=-2) > 1])
    first = np.flatnonzero(~np.isnan(x))[:1]
    traces = [line("Track", x[keep], y[keep], BLUE), _marks("Start", x[first], y[first], INK, "circle-open", 11)]
    return traces + [_marks("Under alert", x[marked], y[marked], RED, "x", 6)] * bool(len(marked))


def _against_deck_m(run: Run, path: ApproachPath) -> FloatArray:
    along_left_m = np.stack([-run.detail["to_threshold_m"], run.detail["lateral_deviation_m"]], axis=1)
    return path.ltp_m + along_left_m @ path.axes[:2]


def plan(run: Run) -> Markup:
    """Needs a position."""
    position_m, path = run.track.position_m, run.path
    is_carried = bool(run.summary["figures"]["epochs_with_moving_reference"])
    if path and is_carried and not np.isnan(run.detail["to_threshold_m"]).all():
        position_m = _against_deck_m(run, path)
    known_m = position_m[~np.isnan(position_m[:, 0])]
    origin_m = path.ltp_m if path else np.median(known_m, axis=0)
    axes = enu_axes(origin_m)
    local_m = in_axes(position_m - origin_m, axes)
    unit_m, unit = (1.0, "m") if np.nanmax(np.abs(local_m[:, :2])) < 1000 else (1000.0, "km")
    traces = _flown(run, local_m[:, 0] / unit_m, local_m[:, 1] / unit_m)
    if path:
        reach_m = max(float(np.nan_to_num(run.detail["to_threshold_m"]).max()), 0.0)
        east, north = np.outer(in_axes(path.axes[0], axes)[:2], [-reach_m, 0, path.length_m]) / unit_m
        traces = [
            line("Centre line", east[:2], north[:2], GREY, "dash", 1),
            line("Runway", east[1:], north[1:], INK, width=5),
            *traces,
        ]
    note = f"From the {'moving ' * is_carried}landing threshold." if path else "From the median position."
    x_axis, y_axis = axis(f"East, {unit}"), axis(f"North, {unit}", scaleanchor="x")
    return figure("plan", "Plan.", traces, note, "square", xaxis=x_axis, yaxis=y_axis)


def profile(run: Run) -> Markup:
    to_threshold_m, path = run.detail["to_threshold_m"], run.path
    if path is None or np.isnan(to_threshold_m).all():
        traces = [thinned("Height", run.elapsed_s / 60, run.detail["height_m"], BLUE)]
        x_axis, y_axis = axis("Minutes from the first epoch"), axis("Above the ellipsoid, m")
    else:
        height_m = run.detail["above_threshold_m"]
        reach_m = min(np.nanmax(to_threshold_m), 1.1 * (np.nanmax(height_m) - path.tch_m) / path.slope)
        ends_m = np.array([0, max(reach_m, 0)])
        traces = [line("Glide path", ends_m / 1000, path.height_on_path_m(ends_m), GREY, "dash", 1)]
        traces += _flown(run, to_threshold_m / 1000, height_m)
        # A downwind leg would otherwise squeeze the approach into a corner.
        far_km = np.nanmax(to_threshold_m) / 1000
        near_km = max(np.nanmin(to_threshold_m), -path.length_m) / 1000
        x_axis = axis("To the threshold, km", range=[1.05 * far_km, near_km - 0.05 * far_km] if far_km > 0 else None)
        y_axis = axis("Above the threshold, m", rangemode="tozero")
    return figure("profile", "Profile.", traces, "", "square", xaxis=x_axis, yaxis=y_axis)


def _on_sky(rows: Table) -> Trace:
    names = [escaped(label_text(label)) for label in rows["satellite"].tolist()]
    where = {"r": values(rows["elevation_deg"], 1), "theta": values(rows["azimuth_deg"], 1)}
    return {"type": "scatterpolar", "mode": "markers", "text": names, **where}


def sky_plot(marks: Table) -> Markup:
    used = marks["exclusion"] == EMPTY_LABEL
    traces = [_on_sky(marks[used]) | {"name": "In use", "marker": {"color": BLUE, "size": 5}}]
    for number, reason in enumerate(np.unique(marks["exclusion"][~used]).tolist()):
        stroke = {"color": COLOURS[1 + number % (len(COLOURS) - 1)], "width": 1.3}
        marker = {"symbol": _CROSSES[number % len(_CROSSES)], "size": 8, "line": stroke}
        traces.append(
            _on_sky(marks[marks["exclusion"] == reason])
            | {"name": escaped(words(label_text(reason))), "marker": marker}
        )
    highest_first = marks[np.argsort(-marks["elevation_deg"], kind="stable")]
    named = highest_first[np.unique(highest_first["satellite"], return_index=True)[1]]
    traces.append(
        _on_sky(named)
        | {
            "mode": "markers+text",
            "textposition": "top center",
            "marker": {"size": 10, "opacity": 0},
            "showlegend": False,
            "hoverinfo": "skip",
        }
    )
    traces = traces if len(named) <= _MOST_NAMES else traces[:-1]
    bearings = {"direction": "clockwise", "rotation": 90, "tickvals": [0, 90, 180, 270], "ticktext": list("NESW")}
    rings = {"range": [90, 0], "tickvals": [60, 30], "ticksuffix": "\N{DEGREE SIGN}", "showline": False, "ticks": ""}
    note = "As the aircraft saw them. Crosses show where a satellite was left out, and why."
    polar, legend = {"angularaxis": bearings, "radialaxis": rings}, {"y": -0.06, "yanchor": "top"}
    return figure(
        "sky", "Satellites.", traces, note, "tall", polar=polar, legend=legend, margin={"t": 30, "b": 30, "l": 30}
    )
