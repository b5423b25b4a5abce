"""Plots against the distance to the threshold: each approach, and all of them together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from airborne.guidance import deviations_m
from dfgbas.judging.approaches import FlownApproach
from dfgbas.judging.finding import Final
from dfgbas.judging.run import Bounded
from dfgbas.pages.markup import Markup
from dfgbas.pages.plot import BLUE, GREY, INK, ORANGE, Trace, axis, figure, line
from dfgbas.pages.thinning import peak_indices
from gnss_models.arrays import FloatArray

AXES = ("Vertical", "Lateral")

_STRETCHES = 150  # of one approach; each keeps its highest and lowest value, and any gap
_BAND_STEPS = 40
_LEAST_SCALE_M = 2.0


def _bounded(final: Final, name: str) -> Bounded:
    track = final.runway.track
    return track.vertical if name == "Vertical" else track.lateral


def to_go_km(final: Final) -> FloatArray:
    return final.runway.where_m[final.epochs, 0] / 1000


def error_m(final: Final, name: str) -> FloatArray:
    return _bounded(final, name).error_m[final.epochs]


def along_final(
    final: Final, name: str, values_m: FloatArray, colour: str, dash: str = "solid", width: float = 1.5
) -> Trace:
    keep = peak_indices(values_m, _STRETCHES)
    return line(name, to_go_km(final)[keep], values_m[keep], colour, dash, width)


def distance_axis() -> dict[str, Any]:
    return axis("To the threshold, km", autorange="reversed")


def _mirrored(final: Final, name: str, size_m: FloatArray, colour: str, dash: str) -> list[Trace]:
    upper, lower = (along_final(final, name, sign * size_m, colour, dash) for sign in (1, -1))
    return [upper | {"legendgroup": name}, lower | {"legendgroup": name, "showlegend": False}]


def deviation_plot(approach: FlownApproach, name: str) -> Markup:
    final, runway = approach.final, approach.final.runway
    shown_m, true_m = (
        deviations_m(runway.path, each[final.epochs])[AXES.index(name)] for each in (runway.shown_m, runway.true_m)
    )
    # Under an alert the needles are flagged, so nothing is indicated.
    traces = [along_final(final, "Indicated", np.where(runway.track.available[final.epochs], shown_m, np.nan), BLUE)]
    traces += [along_final(final, "True", true_m, INK, "dot")] * (not np.isnan(true_m).all())
    # The turn onto final and the capture of the glide path must not flatten the rest.
    sizes_m = np.fmax(np.abs(shown_m), np.abs(true_m))[len(shown_m) // 4 :]
    top_m = 1.3 * float(np.nanmax(sizes_m, initial=_LEAST_SCALE_M))
    y_axis = axis("Above the path, m" if name == "Vertical" else "Left of the path, m", range=[-top_m, top_m])
    key = f"approach-{approach.number}-{name.lower()}-deviation"
    return figure(key, f"{name} deviation.", traces, xaxis=distance_axis(), yaxis=y_axis)


def level_plot(approach: FlownApproach, name: str) -> Markup:
    final, bounded = approach.final, _bounded(approach.final, name)
    level_m, limit_m = bounded.level_m[final.epochs], bounded.limit_m[final.epochs]
    traces = [
        *_mirrored(final, f"{name[0]}AL", np.where(np.isnan(level_m), np.nan, limit_m), GREY, "dash"),
        *_mirrored(final, f"{name[0]}PL", level_m, BLUE, "solid"),
        along_final(final, "Error", error_m(final, name), ORANGE),
    ]
    # The limit widens to tens of metres far out, which must not flatten the rest.
    sizes_m = np.concatenate(
        [np.fmin(level_m, limit_m), np.abs(error_m(final, name)), [np.nanmin(limit_m, initial=99)]]
    )
    top_m = 1.1 * float(np.nanmax(sizes_m))
    key, title = f"approach-{approach.number}-{name.lower()}-level", f"{name} error within its level."
    return figure(key, title, traces, xaxis=distance_axis(), yaxis=axis("Metres", range=[-top_m, top_m]))


def _band(distances_km: FloatArray, errors_m: FloatArray) -> Trace:
    """The 2.5th and the 97.5th percentile of all errors in each step of distance."""
    edges_km = np.linspace(distances_km.min(), distances_km.max(), _BAND_STEPS + 1)
    step = np.minimum(np.searchsorted(edges_km, distances_km, side="right") - 1, _BAND_STEPS - 1)
    steps = np.unique(step)
    low_m, high_m = np.array([np.percentile(errors_m[step == each], [2.5, 97.5]) for each in steps]).T
    ends_km = np.column_stack([edges_km[steps], edges_km[steps + 1]]).ravel()
    outline_m = np.concatenate([np.repeat(high_m, 2), np.repeat(low_m, 2)[::-1]])
    band = line("95% band", np.concatenate([ends_km, ends_km[::-1]]), outline_m, BLUE, width=0.5)
    return band | {"fill": "toself", "fillcolor": "rgba(0,114,178,0.18)", "hoverinfo": "skip"}


def joined(name: str, traces: Sequence[Trace]) -> Trace:
    """One trace with breaks, as a hundred would be slow to draw."""
    points = {key: [value for each in traces for value in (*each[key], None)] for key in "xy"}
    return traces[0] | points | {"name": name}


def all_approaches_plot(approaches: Sequence[FlownApproach], name: str) -> Markup | None:
    """None without truth."""
    finals = [each.final for each in approaches]
    distances_km = np.concatenate([to_go_km(each) for each in finals])
    errors_m = np.concatenate([error_m(each, name) for each in finals])
    if not (known := ~np.isnan(distances_km + errors_m)).any():
        return None
    each_one = joined("Each approach", [along_final(each, "", error_m(each, name), ORANGE, width=1) for each in finals])
    traces = [each_one, _band(distances_km[known], errors_m[known])]
    title = f"{name} error on all approaches."
    return figure(f"approaches-{name.lower()}", title, traces, xaxis=distance_axis(), yaxis=axis("Metres"))
