"""Plots against time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfgbas.judging.run import ADDED_PARTS, VPL_PARTS, Bounded, Run
from dfgbas.judging.scores import missing_epochs, outages_s, percentile
from dfgbas.pages.markup import Markup, escaped
from dfgbas.pages.plot import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    MODE_STYLES,
    ORANGE,
    RED,
    Trace,
    axis,
    figure,
    line,
    thinned,
    time_axis,
    values,
)
from dfgbas.pages.thinning import BUCKETS, merged_intervals
from dfgbas.report.sky import SkyRecord
from dfgbas.text.wording import words
from gnss_models.arrays import FloatArray
from gnss_models.gps_time import SECOND_NS

_KINDS = {"alert": (RED, "Alert: no guidance"), "notice": (BLUE, "Notice"), "exclusion": (GREY, "Exclusion")}
_ROW_PX = 24


def _close_gaps(intervals_s: list[tuple[float, float]], length_s: float) -> list[tuple[float, float]]:
    """Only a great many are joined, and only across gaps that no screen could show."""
    return merged_intervals(intervals_s, length_s / BUCKETS if len(intervals_s) > BUCKETS else 0)


class TimePlots:
    """Each plot is shaded where there was no guidance, and its lines break where the receiver gave no epoch."""

    def __init__(self, run: Run) -> None:
        self._run, self._gaps = run, np.flatnonzero(missing_epochs(run)) + 1
        self._elapsed_s = np.insert(run.elapsed_s, self._gaps, run.elapsed_s[self._gaps])
        self._span_s = (float(run.elapsed_s.min()), float(run.elapsed_s.max()))
        self._outages_s = _close_gaps(outages_s(run), self._span_s[1])

    def _series(self, name: str, series: FloatArray, colour: str, dash: str = "solid") -> list[Trace]:
        broken = np.insert(series, self._gaps, np.nan)
        return [] if np.isnan(series).all() else [thinned(name, self._elapsed_s, broken, colour, dash)]

    def _figure(self, name: str, title: str, traces: list[Trace], y_axis: dict[str, Any], note: str = "") -> Markup:
        if self._outages_s:
            corners_s = np.array([(start, start, end, end, start, np.nan) for start, end in self._outages_s]).ravel()
            heights = np.tile([-1, 2, 2, -1, -1, np.nan], len(self._outages_s))
            shade = line("No guidance", corners_s, heights, "rgba(213,94,0,0.45)", width=1)
            traces = [*traces, shade | {"fill": "toself", "fillcolor": "rgba(213,94,0,0.13)", "yaxis": "y2"}]
            traces[-1]["hoverinfo"] = "skip"
        shading = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
        x_axis = time_axis(int(self._run.time_ns[0]), self._span_s)
        return figure(name, title, traces, note, xaxis=x_axis, yaxis=y_axis, yaxis2=shading)

    @staticmethod
    def _metres(levels_m: Sequence[FloatArray], whole_m: Sequence[FloatArray]) -> tuple[dict[str, Any], str]:
        """A level can spike to kilometres, which must not flatten the rest."""
        tops_m = [2 * (percentile(each, 0.95) or 0) for each in levels_m]
        peak_m = max(percentile(each, 1.0) or 0 for each in (*levels_m, *whole_m))
        top_m = max(*tops_m, *(percentile(each, 1.0) or 0 for each in whole_m))
        note = f"The peak of {peak_m:,.0f} m is off the scale; double-click to see it." if peak_m > 1.05 * top_m else ""
        return axis("Metres", range=[0, 1.05 * min(top_m, peak_m) or 1]), note

    def bounds(self, name: str, letter: str, bounded: Bounded) -> Markup:
        traces = [
            *self._series(f"{letter}AL", bounded.limit_m, GREY, "dash"),
            *self._series(f"{letter}PL", bounded.level_m, BLUE),
            *self._series("Size of error", np.abs(bounded.error_m), ORANGE),
        ]
        scale = self._metres([bounded.level_m], [bounded.error_m, bounded.limit_m])
        return self._figure(f"{name.lower()}-history", f"{name} protection level and alert limit.", traces, *scale)

    def errors(self) -> Markup:
        parts = zip(("East", "North", "Up"), self._run.track.east_north_up_m.T, (BLUE, GREEN, ORANGE), strict=True)
        traces = [trace for part in parts for trace in self._series(*part)]
        return self._figure("errors", "Position less truth.", traces, axis("Metres"))

    def vpl_parts(self) -> Markup:
        detail = self._run.detail
        parts = [
            (name, detail[key], colour, "solid")
            for (key, name), colour in zip(VPL_PARTS.items(), COLOURS, strict=False)
        ]
        added = zip(ADDED_PARTS.items(), (RED, INK, GREY), strict=True)
        dashed = [(name, detail[key], colour, "dash") for (key, name), colour in added if (detail[key] > 0).any()]
        traces = [trace for part in (*parts, *dashed) for trace in self._series(*part)]
        title = f"The parts of VPL. The largest {'solid line plus the dashed ones ' * bool(dashed)}is the level."
        return self._figure("vpl-parts", title, traces, *self._metres([part[1] for part in (*parts, *dashed)], []))

    def fix_state(self) -> Markup:
        detail = self._run.detail
        traces = self._series("Ambiguities", detail["n_ambiguities"], GREY, "dash") + self._series(
            "Fixed", detail["n_fixed"], GREEN
        )
        note = "The solution is float at 0, fixed where the lines meet, and partly fixed between."
        return self._figure("fix", "Integer fixing.", traces, axis("Count", rangemode="tozero"), note)

    def modes(self) -> list[Markup]:
        run, plots = self._run, []
        tracks = [(mode, track, *MODE_STYLES[mode]) for mode, track in run.tracks.items()]
        levels = [each for mode, track, *style in tracks for each in self._series(mode, track.vertical.level_m, *style)]
        limit_m = np.fmax.reduce([track.vertical.limit_m for track in run.tracks.values()])
        scale = self._metres([track.vertical.level_m for track in run.tracks.values()], [limit_m])
        plots.append(
            self._figure(
                "mode-levels", "VPL of each mode.", levels + self._series("VAL", limit_m, GREY, "dash"), *scale
            )
        )
        errors = [each for mode, track, *style in tracks for each in self._series(mode, track.vertical.error_m, *style)]
        return plots + [self._figure("mode-errors", "Vertical error of each mode.", errors, axis("Metres"))] * bool(
            errors
        )

    def signals(self, sky: SkyRecord) -> list[Markup]:
        weakest, strongest = sky.cn0_db_hz
        plots = (
            ("cn0", "C/N0 on L1, of the satellites in use.", "dB-Hz", {"Strongest": strongest, "Weakest": weakest}),
            ("residuals", "Residuals of the position.", "Metres", {"Largest size": sky.residual_m}),
            ("dop", "Dilution of precision.", "DOP", {"HDOP": sky.dop[0], "VDOP": sky.dop[1]}),
        )
        figures = []
        for key, title, unit, series in plots:
            traces = [
                trace
                for each, colour in zip(series.items(), COLOURS, strict=False)
                for trace in self._series(*each, colour)
            ]
            y_axis = self._metres(list(series.values()), [])[0] | axis(unit) if key == "dop" else axis(unit)
            figures += [self._figure(key, title, traces, y_axis)] * bool(traces)
        return figures

    def monitors(self, sky: SkyRecord) -> list[Markup]:
        detail = self._run.detail
        counts = self._series("In use", detail["n_sats"], BLUE)
        plots = [self._figure("satellites", "Satellites in use.", counts, axis("Count", rangemode="tozero"))]
        if rates := self._series("Worst satellite", sky.iono_ratio, BLUE):
            rates += [line("Threshold", np.array(self._span_s), np.ones(2), INK, "dash")]
            y_axis = axis("Times the threshold", type="log", dtick=1, autorangeoptions={"clipmin": 0.01})
            plots.append(self._figure("iono", "The aircraft's ionosphere rate monitor.", rates, y_axis))
        sizes = [t for n, b_m in enumerate(sky.b_m) for t in self._series(f"reference {n + 1}", b_m, COLOURS[n])]
        y_axis = axis("Metres", rangemode="tozero")
        return plots + [self._figure("b-values", "The largest B-value received.", sizes, y_axis)] * bool(sizes)


def timeline(run: Run) -> Markup:
    """Needs an episode or an epoch."""
    times_ns = [time_ns for each in run.episodes for time_ns in (each.start_ns, each.end_ns) if time_ns is not None]
    times_ns += run.time_ns[[0, -1]].tolist() if len(run.time_ns) else []
    first_ns = int(run.time_ns[0]) if len(run.time_ns) else min(times_ns)
    span_s = ((min(times_ns) - first_ns) / SECOND_NS, (max(times_ns) - first_ns) / SECOND_NS)
    rows: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for each in run.episodes:
        end_s = span_s[1] if each.end_ns is None else (each.end_ns - first_ns) / SECOND_NS
        side = "ground" if each.satellite and each.source != "airborne" else each.source
        label = words(each.reason) + (f" ({side})" if each.kind != "alert" else "")
        rows[each.kind, escaped(label)].append(((each.start_ns - first_ns) / SECOND_NS, end_s))
    traces, labels = [], list[str]()
    for kind, (colour, name) in _KINDS.items():
        x_s, y = list[float](), list[str | None]()
        for label in sorted(label for row_kind, label in rows if row_kind == kind):
            intervals_s = _close_gaps(rows[kind, label], span_s[1] - span_s[0])
            x_s += [time_s for interval_s in intervals_s for time_s in (*interval_s, np.nan)]
            y += [label, label, None] * len(intervals_s)
            labels.append(label)
        marker = {"symbol": "line-ns", "size": 10, "line": {"color": colour, "width": 1.5}}
        bar = {"name": name, "mode": "lines+markers", "line": {"color": colour, "width": 10}, "marker": marker}
        traces += [bar | {"x": values(x_s), "y": y}] * bool(x_s)
    y_axis = {"type": "category", "categoryarray": labels[::-1], "dtick": 1, "range": [-0.7, len(labels) - 0.3]}
    return figure(
        "timeline",
        "Alerts, notices and exclusions.",
        traces,
        "An exclusion's bar stands while any satellite is out for that reason.",
        xaxis=time_axis(first_ns, span_s),
        yaxis=y_axis,
        height=110 + _ROW_PX * len(labels),
    )
