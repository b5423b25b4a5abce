"""The parts that plots are built from, as plotly.js takes them."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfgbas.pages.markup import Markup, escaped, tag
from dfgbas.pages.thinning import peak_indices
from gnss_models.arrays import FloatArray
from gnss_models.gps_time import time_text

Trace = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK)
GREY = "#8a8f98"
MODE_STYLES = {
    "sfcs": (GREEN, "solid"),
    "gast-d": (PURPLE, "solid"),
    "carrier": (SKY, "solid"),
    "raim": (RED, "dot"),
    "dfree": (SKY, "solid"),
    "dfree_l5": (PURPLE, "solid"),
    "ifree": (ORANGE, "solid"),
    "hybrid": (INK, "dot"),  # it always lies on another
}
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "cross")


def values(numbers: FloatArray | Sequence[float], decimals: int = 3) -> list[float | None]:
    array = np.asarray(numbers, dtype=float)
    return np.where(np.isfinite(array), array.round(decimals), None).tolist()  # type: ignore[call-overload]


def line(name: str, x: FloatArray, y: FloatArray, colour: str, dash: str = "solid", width: float = 1.5) -> Trace:
    """plotly.js reads markup in names, so they are escaped too."""
    style = {"color": colour, "dash": dash, "width": width, "simplify": False}
    return {"name": escaped(name), "x": values(x), "y": values(y), "mode": "lines", "line": style}


def thinned(name: str, x: FloatArray, y: FloatArray, colour: str, dash: str = "solid", width: float = 1.5) -> Trace:
    """A value with no neighbour gets a marker, as a line could not show it."""
    keep = peak_indices(y)
    trace, known = line(name, x[keep], y[keep], colour, dash, width), np.pad(~np.isnan(y[keep]), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        trace |= {"mode": "lines+markers", "marker": {"size": (alone * 5).tolist(), "line": {"width": 0}}}
    return trace


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **more}


def figure(
    name: str, title: str, traces: Sequence[Trace], note: str = "", shape: str = "wide", **layout: Any
) -> Markup:
    text = json.dumps({"data": traces, "layout": layout}, separators=(",", ":"), allow_nan=False)
    data = tag("script", Markup(text.replace("<", "\\u003c")), type="application/json")
    caption = tag("figcaption", tag("b", title), f" {note}")
    return tag("figure", caption, tag("div", class_="plot"), data, id=name, class_=shape)


def time_axis(first_ns: int, span_s: tuple[float, float]) -> dict[str, Any]:
    """Traces give seconds from the first epoch, which are shorter than dates. The page turns them into dates."""
    margin_s = (span_s[1] - span_s[0]) / 200 or 1
    return axis("GPS time", origin=time_text(first_ns), range=[span_s[0] - margin_s, span_s[1] + margin_s])
