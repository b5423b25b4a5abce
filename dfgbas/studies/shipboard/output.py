"""The shipboard study as text, rows and a page, with the published figures beside ours."""

from itertools import product
from typing import Any

import numpy as np

from dfgbas.pages.document import document
from dfgbas.pages.markup import table, tag
from dfgbas.pages.plot import BLUE, GREEN, RED, axis, figure, line
from dfgbas.studies.common.tables import markdown_table
from dfgbas.studies.shipboard.study import CASES, HIS_CASES

Result = dict[str, Any]
Table = tuple[list[str], list[list[str]]]

_METHODS = {
    "bias": ("Bounding bias", BLUE, "solid"),
    "A": ("Inflation A", GREEN, "dash"),
    "B": ("Inflation B", RED, "dot"),
}
# Zhang 2018, tables 2 and 3, by case. The nominal VPL is the duct's increment over its percentage.
_PUBLISHED_M = {
    "GPS": (0.583, 0.083, 0.127, 0.188),
    "BeiDou": (0.852, 0.085, 0.332, 0.398),
    "GPS + BeiDou": (0.545, 0.079, 0.173, 0.230),
}
_PUBLISHED_PERCENT = {
    "GPS": (100, 100, 99.541, 99.449),
    "BeiDou": (100, 99.950, 89.931, 86.979),
    "GPS + BeiDou": (100, 100, 99.506, 99.344),
}
_PUBLISHED_BEHIND = (85.20, 98.69, 100, 98.83, 90.39)  # section 5, from west to east
_RULES = {"Worst case, as in operation": CASES, "Zhang's rule": HIS_CASES}
_KHANAFSEH = (
    "Published: the bounding bias loses at most 1% up to 30 mm; A is under 95% beyond 5 mm; B is at 6% by 4 mm."
)


def _tables(result: Result) -> dict[str, Table]:
    ducts, skies = result["ducts"], result["anomalies"]["constellations"]
    by_method = [[_METHODS[m][0], *(f"{x:.1%}" for x in shares)] for m, shares in ducts["availability"].items()]
    behind, levels, shares = result["anomalies"]["geostationary_behind_zhangs_wall"], [], []
    for (sky, cases), (rule, names) in product(skies.items(), _RULES.items()):
        nominal_m, *others_m = (cases[case]["mean_vpl_m"] for case in names)
        ours_m = [nominal_m, *(each_m - nominal_m for each_m in others_m)]
        levels.append([sky, rule, *(f"{a:.3f} ({b:.3f})" for a, b in zip(ours_m, _PUBLISHED_M[sky], strict=True))])
        pairs = zip(names, _PUBLISHED_PERCENT[sky], strict=True)
        shares.append([sky, rule, *(f"{100 * cases[case]['availability']:.2f} ({b:.2f})" for case, b in pairs)])
    return {
        "Approaches available, by zenith duct error at 200 m (Khanafseh 2011, figure 10)": (
            ["Method", *(f"{size} mm" for size in ducts["zenith_mm"])],
            by_method,
        ),
        "Mean VPL and what each anomaly adds, in metres (Zhang 2018, table 2, in brackets)": (
            ["Constellation", "Side of the wall", "Nominal", "Duct", "Wall", "Both"],
            levels,
        ),
        "Epochs available, in percent (Zhang 2018, table 3, in brackets)": (
            ["Constellation", "Side of the wall", "Nominal", "Duct", "Wall", "Both"],
            shares,
        ),
        "Epochs behind the wall by Zhang's rule, in percent (his in brackets)": (
            ["Geostationary BeiDou", "C05", "C02", "C03", "C01", "C04"],
            [["", *(f"{100 * a:.0f} ({b:.0f})" for a, b in zip(behind, _PUBLISHED_BEHIND, strict=True))]],
        ),
    }


def _about(result: Result) -> str:
    first, second = (result[part]["assumed"]["prefilter_s"] for part in ("ducts", "anomalies"))
    return (
        f"{result['approaches']:,} approaches over a day. "
        f"The prefilter leads by {first:,.0f} s for Khanafseh and {second:,.0f} s for Zhang."
    )


def shipboard_text(result: Result) -> str:
    first, *others = (f"{title}:\n\n{markdown_table(*each)}" for title, each in _tables(result).items())
    return "\n\n".join([_about(result), first, _KHANAFSEH, *others])


def shipboard_rows(result: Result) -> list[dict[str, Any]]:
    ducts, rows = result["ducts"], list[tuple[Any, ...]]()
    for method, shares in ducts["availability"].items():
        rows += [
            ("khanafseh", "GPS", method, size, share, "")
            for size, share in zip(ducts["zenith_mm"], shares, strict=True)
        ]
    for sky, cases in result["anomalies"]["constellations"].items():
        rows += [("zhang", sky, case, "", each["availability"], each["mean_vpl_m"]) for case, each in cases.items()]
    names = ("paper", "constellation", "case", "duct_mm", "availability", "mean_vpl_m")
    return [dict(zip(names, row, strict=True)) for row in rows]


def shipboard_page(result: Result) -> str:
    ducts = result["ducts"]
    traces = [
        line(
            _METHODS[method][0],
            np.array(ducts["zenith_mm"], dtype=float),
            100 * np.array(shares),
            *_METHODS[method][1:],
        )
        for method, shares in ducts["availability"].items()
    ]
    axes: dict[str, Any] = {
        "xaxis": axis("Zenith duct error at 200 m, mm"),
        "yaxis": axis("Approaches available, %", range=[-2, 102]),
    }
    plot = figure("duct-availability", "Availability against duct size.", traces, _KHANAFSEH, **axes)
    first, *others = (
        [tag("p", f"{title}."), table(*each, class_="figures")] for title, each in _tables(result).items()
    )
    sections = {"Ducts": [plot, *first], "Duct and wall": [part for each in others for part in each]}
    return document("Shipboard landing under tropospheric anomalies", [tag("p", _about(result))], sections)
