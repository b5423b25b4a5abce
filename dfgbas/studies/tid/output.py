"""The study of ionospheric waves as text, rows and a page."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.pages.document import document
from dfgbas.pages.markup import Markup, table, tag
from dfgbas.pages.plot import BLUE, ORANGE, axis, figure, line, values
from dfgbas.studies.common.tables import markdown_table
from dfgbas.studies.tid.segments import MASK_DEG
from dfgbas.studies.tid.study import DISTURBED_M, MODELS
from dfgbas.text.wording import share
from gnss_models.distributions import normal_tail

Result = dict[str, Any]

_TITLES = {"10min": "10 minutes", "750km": "750 km"}
_ABOUT = (
    f"Above {MASK_DEG:g} degrees, a sample each 30 s. A segment is disturbed if the linear model misses by over "
    f"{DISTURBED_M:g} m.\nA wavelength is along the pierce point's path in the sun-fixed frame, not over the ground."
)


def _table(result: Result) -> tuple[list[str], list[list[str]]]:
    def cells(span: str, found: dict[str, Any]) -> dict[str, str]:
        count, wave = found["segments"], found["median_wave"]
        # Ten minutes hold less than one wave, so they cannot size it.
        is_sized = span == "750km" and wave["amplitude_m"] is not None
        return {
            "Segments": f"{count:,}",
            "Samples in a segment": f"{found['share_of_samples']:.0%}",
            "Disturbed": f"{found['disturbed']:,} ({share(found['disturbed'], count)})",
            "Not converged": f"{found['not_converged']:,} ({share(found['not_converged'], count)})",
            **{f"Overbound, {model}": f"{found[model]['overbound_m']:.3f} m" for model in MODELS},
            **{f"Largest residual, {model}": f"{found[model]['largest_m']:.3f} m" for model in MODELS},
            "Median wave where disturbed": "{amplitude_m:.2f} m, {wavelength_km:.0f} km".format(**wave)
            if is_sized
            else "",
        }

    columns = [cells(*each) for each in result["spans"].items()]
    return ["", *map(_TITLES.__getitem__, result["spans"])], [
        [key, *(each[key] for each in columns)] for key in columns[0]
    ]


def tid_text(result: Result) -> str:
    name = "".join(each if each.isprintable() else "?" for each in result["file"])
    return f"Ionospheric waves in {name}\n{_ABOUT}\n\n{markdown_table(*_table(result))}"


def tid_rows(result: Result) -> list[dict[str, Any]]:
    return result["segments"]


def _folded(span: str, found: dict[str, Any]) -> Markup:
    traces, least = [], min(found["linear"]["folded"]["share"])
    reach_m = 1.2 * max(found[model]["largest_m"] for model in MODELS)
    at_m = np.linspace(-reach_m, reach_m, 201)
    for model, colour in zip(MODELS, (BLUE, ORANGE), strict=True):
        folded, sigma_m = found[model]["folded"], max(found[model]["overbound_m"], 1e-6)
        tails = normal_tail(np.abs(at_m) / sigma_m).tolist()
        for name, x_m, y, dash in (
            (model, folded["residual_m"], folded["share"], "solid"),
            ("its overbound", at_m, tails, "dash"),
        ):
            traces.append(line(name, at_m, at_m, colour, dash) | {"x": values(x_m, 5), "y": values(y, 10)})
    y_axis = axis("Share in the tail", type="log", range=[math.log10(least) - 0.5, 0], exponentformat="power", dtick=1)
    title = f"Residuals over {_TITLES[span]}."
    return figure(
        f"folded-{span}", title, traces, "", "square", xaxis=axis("Slant delay less the model, m"), yaxis=y_axis
    )


def tid_page(result: Result) -> str:
    plots = tag("div", *(_folded(*each) for each in result["spans"].items()), class_="pair")
    sections = {"Summary": [table(*_table(result), class_="figures")], "Folded distributions": [plots]}
    return document(f"Ionospheric waves in {Path(result['file']).name}", [tag("p", _ABOUT)], sections)
