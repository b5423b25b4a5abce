"""How errors are distributed: Stanford diagrams and histograms."""

from typing import Any

import numpy as np

from dfgbas.judging.run import Bounded
from dfgbas.judging.scores import percentile
from dfgbas.pages.markup import Markup
from dfgbas.pages.plot import BLUE, INK, Trace, axis, figure, line, values
from dfgbas.text.wording import counted
from gnss_models.arrays import BoolArray, FloatArray

_CELLS = 100
_REACH = 2.0  # of the axes, in alert limits
# Each region's corners, the place of its label, both in alert limits, and its colour.
_REGIONS = {
    "Nominal": ([(0, 0), (1, 1), (0, 1)], (0.52, 0.86), "#e3f4ec"),
    "Misleading": ([(0, 0), (1, 0), (1, 1)], (0.66, 0.11), "#fbe3c8"),
    "Hazardously<br>misleading": ([(1, 0), (2, 0), (2, 1), (1, 1)], (1.5, 0.5), "#f6c3b0"),
    "Unavailable": ([(0, 1), (1, 1), (2, 2), (0, 2)], (0.85, 1.7), "#fdf7d2"),
    "Unavailable,<br>not bounded": ([(1, 1), (2, 1), (2, 2)], (1.68, 1.2), "#fbe3c8"),
}


def stanford_counts(error_m: FloatArray, level_m: FloatArray, limit_m: FloatArray) -> list[int]:
    """In the order of the regions."""
    over, beyond, hazardous = level_m > limit_m, error_m > level_m, error_m > limit_m
    inside = [~over & ~beyond, ~over & beyond & ~hazardous, ~over & hazardous, over & ~beyond, over & beyond]
    return [int(np.count_nonzero(each)) for each in inside]


def _density(across: FloatArray, up: FloatArray, unit_m: float) -> Trace:
    cells = np.minimum(np.stack([across, up]) / _REACH * _CELLS, _CELLS - 1).astype(np.int64)
    cells, counts = np.unique(cells, axis=1, return_counts=True)
    x, y = (cells + 0.5) * _REACH / _CELLS * unit_m
    decades = int(np.log10(counts.max(initial=1))) + 1
    ticks = {"tickvals": [*range(decades + 1)], "ticktext": [f"{10**power:,}" for power in range(decades + 1)]}
    scale = {"colorscale": "Viridis", "cmin": 0, "cmax": decades, "colorbar": axis("Epochs", thickness=10, **ticks)}
    marker = {"symbol": "square", "size": 5, "color": values(np.log10(counts)), **scale}
    hover = {"customdata": counts.tolist(), "hovertemplate": "%{customdata} near (%{x}, %{y})<extra></extra>"}
    return {"x": values(x), "y": values(y), "mode": "markers", "marker": marker, **hover}


def stanford(name: str, letter: str, bounded: Bounded, available: BoolArray) -> Markup:
    known = ~np.isnan(bounded.error_m + bounded.level_m + bounded.limit_m)
    # Under another alert an epoch misleads nobody, and has no place in the diagram.
    shown = known & (available | (bounded.level_m > bounded.limit_m))
    error_m, level_m, limit_m = np.abs(bounded.error_m[shown]), bounded.level_m[shown], bounded.limit_m[shown]
    is_fixed = len(np.unique(limit_m)) == 1
    unit_m, suffix = (float(limit_m[0]), ", m") if is_fixed else (1.0, f" over {letter}AL")
    shapes, labels = list[dict[str, Any]](), list[dict[str, Any]]()
    for (title, (corners, place, colour)), count in zip(
        _REGIONS.items(), stanford_counts(error_m, level_m, limit_m), strict=True
    ):
        path = "M" + "L".join(f"{x * unit_m},{y * unit_m}" for x, y in corners) + "Z"
        shapes.append({"type": "path", "path": path, "fillcolor": colour, "layer": "below", "line": {"width": 1}})
        labels.append(
            {
                "x": place[0] * unit_m,
                "y": place[1] * unit_m,
                "text": f"{title}<br><b>{count:,}</b>",
                "showarrow": False,
                "bgcolor": f"{colour}b0",
            }
        )
    left_out, off_scale = int(np.count_nonzero(known & ~shown)), (np.maximum(error_m, level_m) > _REACH * limit_m).any()
    notes = ["Scaled by the limit, which varies along the approach."] * (not is_fixed and len(limit_m) > 0)
    notes += [f"Left out: {counted(left_out, 'epoch')} under another alert."] * bool(left_out)
    notes += ["Epochs off the scale lie on its edge."] * bool(off_scale)
    scale = {"range": [0, _REACH * unit_m], "showgrid": False, "constrain": "domain"}
    return figure(
        f"{name.lower()}-stanford",
        f"{name}.",
        [_density(error_m / limit_m, level_m / limit_m, unit_m)],
        " ".join(notes),
        "square",
        xaxis=axis(f"{name} error{suffix}", **scale),
        yaxis=axis(f"{letter}PL{suffix}", scaleanchor="x", **scale),
        shapes=shapes,
        annotations=labels,
        showlegend=False,
    )


def histogram(name: str, error_m: FloatArray, required_m: float) -> Markup:
    """Needs a known error."""
    error_m = error_m[~np.isnan(error_m)]
    counts, edges_m = np.histogram(error_m, int(np.clip(2 * len(error_m) ** 0.5, 5, 60)))
    bars = {"type": "bar", "name": "Epochs", "x": values((edges_m[:-1] + edges_m[1:]) / 2, 4), "y": counts.tolist()}
    size_m = percentile(error_m, 0.95) or 0.0
    sides_m = [side_m for side_m in (-size_m, size_m) if side_m >= 0 or error_m.min() < 0]
    marks = line("95%", np.repeat(sides_m, 3), np.tile([0, counts.max(), np.nan], len(sides_m)), INK, "dash")
    note = f"Mean {error_m.mean():+.2f} m, sigma {error_m.std():.2f} m. "
    note += f"95% are within {size_m:.2f} m; {required_m:g} m is allowed."
    return figure(
        f"{name.lower()}-histogram",
        f"{name}.",
        [bars | {"marker": {"color": BLUE}}, marks],
        note,
        xaxis=axis(f"{name} error, m", autorangeoptions={"include": [1.1 * side_m for side_m in sides_m]}),
        yaxis=axis("Epochs"),
        bargap=0.05,
    )
