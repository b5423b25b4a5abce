"""The report's part on site approval."""

from collections.abc import Mapping
from typing import get_args

import numpy as np

from dfgbas.judging.run import Run
from dfgbas.pages.markup import Markup, number, table, tag
from dfgbas.pages.plot import COLOURS, GREY, INK, SYMBOLS, axis, figure, line, values
from dfgbas.report.sigma_table import LEAST_INDEPENDENT, objections, sigma_table
from dfgbas.report.site import (
    AIRBORNE,
    BAND_EDGES_DEG,
    Samples,
    Site,
    bands,
    model_sigma_m,
)
from gnss_models.arrays import FloatArray
from gnss_models.error_models import Aad, Gad, airborne_sigma_m, ground_receiver_sigma_m
from gnss_models.statistics import normal_quantile, overbound_sigma

_ELEVATIONS_DEG = np.arange(5, 90.1, 0.5)
_DASHES = ("dot", "dash", "solid")
_WITHOUT_MONITORS = " To survey a site that is worse than its model, replay with --no-monitors."
_TAIL_POINTS = 150


def _by_elevation(name: str, title: str, sets: list[Samples], curves_m: Mapping[str, FloatArray]) -> Markup:
    styles = zip(curves_m.items(), (*((GREY, dash) for dash in _DASHES), (INK, "solid")), strict=False)
    traces = [line(label, _ELEVATIONS_DEG, curve_m, *style, width=1.2) for (label, curve_m), style in styles]
    for samples, colour, symbol in zip(sets, COLOURS, SYMBOLS, strict=False):
        found = bands(samples)
        shared = {"x": values([band.elevation_deg for band in found], 1), "mode": "markers", "legendgroup": colour}
        shared["hovertext"] = [f"{band.independent} independent samples" for band in found]
        label, marker = line(samples.receiver, np.zeros(0), np.zeros(0), colour)["name"], {"color": colour, "size": 7}
        rms = {"name": label, "y": values([band.rms_m for band in found]), "marker": marker | {"symbol": symbol}}
        bound = {"name": f"{label} overbound", "y": values([band.overbound_m for band in found]), "showlegend": False}
        traces += [shared | rms, shared | bound | {"marker": marker | {"symbol": f"{symbol}-open", "size": 9}}]
    x_axis, y_axis = axis("Elevation, degrees", range=[0, 90], dtick=15), axis("Sigma, m", rangemode="tozero")
    return figure(
        name, title, traces, "Filled marks are RMS, open ones the overbound.", "square", xaxis=x_axis, yaxis=y_axis
    )


def _tails(run: Run, groups: Mapping[str, list[Samples]]) -> Markup:
    traces = []
    for (name, sets), colour in zip(groups.items(), COLOURS, strict=False):
        ratios = np.concatenate([s.error_m / model_sigma_m(run, s.receiver, s.elevation_deg) for s in sets])
        ranks = np.unique(np.geomspace(1, len(ratios), _TAIL_POINTS).round().astype(np.int64))
        shares, sigma = ranks / len(ratios), overbound_sigma(ratios)
        gaussian = sigma * np.array([normal_quantile(share / 2) for share in shares.tolist()])
        measured = line(f"{name}: {sigma:.2f}", np.sort(np.abs(ratios))[::-1][ranks - 1], shares, colour, width=2)
        bound = line(f"Gaussian, sigma {sigma:.2f}", gaussian, shares, colour, "dash", 1.2)
        traces += [
            each | {"y": values(shares, 9), "legendgroup": colour} for each in (measured, bound | {"showlegend": False})
        ]
    x_axis = axis("Error over the sigma that this run assumed", rangemode="tozero")
    y_axis = axis("Share of samples beyond", type="log", dtick=1, exponentformat="power")
    note = "The key gives each dashed Gaussian's sigma. At 1 or less, the assumed sigmas cover that group."
    return figure("tails", "Tails and their overbounds.", traces, note, "square", xaxis=x_axis, yaxis=y_axis)


def _sigma_table(run: Run, site: Site) -> list[Markup]:
    rows = sigma_table(run, site)
    cells = [
        (
            f"{low_deg} to {high_deg}",
            f"{row.independent:,}",
            number(row.overbound_m),
            number(row.model_m),
            number(row.sigma_m),
            "measured" if row.independent >= LEAST_INDEPENDENT else "too few B-values to lower it",
        )
        for row, low_deg, high_deg in zip(rows, BAND_EDGES_DEG, BAND_EDGES_DEG[1:], strict=False)
    ]
    header = ("Elevation, degrees", "Independent B-values", "Overbound, m", "Assumed, m", "For the table, m", "Basis")
    method = (
        "Each band takes its worst receiver by the worst estimate, raised for 95% confidence. "
        f"It takes {LEAST_INDEPENDENT} independent B-values from every receiver to go under the assumed sigma. "
        "Code minus carrier misses a bias that lasts a whole pass, and B-values miss what all antennas share. "
        "Survey for at least a day before you use the table, which site.toml holds."
    )
    parts = [tag("h3", "Sigma table"), table(header, cells, id="sigma-table", class_="figures")]
    if found := objections(site, rows):
        advice = _WITHOUT_MONITORS * run.trial.monitors.enabled
        return [*parts, tag("p", tag("b", "No table is offered: "), f"{'; '.join(found)}.{advice}", class_="caution")]
    return [*parts, tag("p", method)]


def site_section(run: Run, site: Site, site_toml: str) -> list[Markup]:
    elevation_rad, parts = np.radians(_ELEVATIONS_DEG), []
    gad_m = {f"GAD-{gad}": ground_receiver_sigma_m(elevation_rad, gad) for gad in get_args(Gad)}
    gad_m |= {"Table in use": model_sigma_m(run, "", _ELEVATIONS_DEG)} if run.trial.ground.sigma_table else {}
    aad_m = {f"AAD-{aad}": airborne_sigma_m(elevation_rad, aad) for aad in get_args(Aad)}
    arc_s, receivers = 3 * run.trial.receiver.time_constant_s, run.summary["figures"]["receivers"]
    needs_arcs = f"it takes two frequencies, and unbroken arcs of {arc_s:g} s"
    needs_pair = f"they take two reference receivers that have run for {2 * run.trial.receiver.time_constant_s:g} s"
    has_ground = bool(set(receivers) - {AIRBORNE})
    studies = [
        ("ground-cmc", "Ground code minus carrier", site.ground_cmc, gad_m, has_ground and needs_arcs),
        ("ground-b", "B-values", site.ground_b, gad_m, has_ground and needs_pair),
        ("ifree-cmc", "IFree code minus carrier", site.ifree_cmc, gad_m, False),
        ("ifree-b", "IFree B-values", site.ifree_b, gad_m, False),
        ("airborne-cmc", "Airborne code minus carrier", site.airborne_cmc, aad_m, AIRBORNE in receivers and needs_arcs),
    ]
    plots = [_by_elevation(name, f"{title}.", sets, curves_m) for name, title, sets, curves_m, _ in studies if sets]
    if plots:
        plots.append(_tails(run, {title: sets for _, title, sets, _, _ in studies if sets}))
        parts += [
            tag(
                "p",
                "Values are scaled to one receiver's smoothed L1 code. Those of IFree check the second code too.",
            ),
            tag("div", *plots, class_="pair"),
        ]
    parts += [
        tag("p", f"{title}: not judged, as {need}.", class_="lacking")
        for _, title, sets, _, need in studies
        if need and not sets
    ]
    if not has_ground:
        parts.append(tag("p", "The reference receivers are in the report of the ground's own run.", class_="lacking"))
    parts += _sigma_table(run, site) if site.ground else []
    return [*parts, tag("h3", "Measured noise, as in site.toml"), tag("pre", site_toml, id="site-toml")]
